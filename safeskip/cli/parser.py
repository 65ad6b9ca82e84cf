"""Commands and their options. This imports nothing heavy."""

import argparse
import os
import re
from pathlib import Path
from typing import NoReturn

from safeskip import __version__

TRACE_OPTIONS = {
    "time_column": ("C", "the time's column: a name, or a number from 1"),
    "speed_column": ("C", "the speed's column"),
    "unit": ("U", "the speed's unit: m/s, km/h, mph, ft/s or knots"),
    "time_unit": ("U", "the time's unit: s, ms, us, ns, min, h or d"),
    "time_step": ("SECONDS", "the time between samples, if no column holds the time"),
    "sheet": ("S", "a workbook's sheet or a MATLAB variable: a name, or a number from 1"),
    "grade_column": ("C", "the road grade's column, or none"),
    "grade_unit": ("U", "the grade's unit: percent, ratio, deg or rad"),
    "run": ("NAME", "keep one run, or one vehicle of an FCD file"),
    "run_column": ("C", "the column that tells runs apart"),
    "smooth": ("SECONDS", "the width of a moving average (default: none)"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"safeskip: {message}. See '{self.prog} --help'.\n")


def parser() -> argparse.ArgumentParser:
    root = _Parser(
        prog="safeskip",
        description="Skip control steps with a proof of safety.",
        epilog="Start with: safeskip sweep ex1",
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=f"safeskip {__version__}")
    commands = root.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, module: str, text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(command=f"{module}.{name}_command")
        return sub

    sweep = command("sweep", "running", "compare policies over many cases")
    _experiment_options(sweep, ", or all")
    sweep.add_argument("--shard", type=_shard, metavar="I/N", help="run share I of N, from 1")
    group = sweep.add_argument_group("on a cluster")
    group.add_argument("--cluster", choices=["slurm"], help="submit a job array")
    group.add_argument("--partition", metavar="P", help="the partition (default: Slurm's)")
    group.add_argument("--time", type=_count, metavar="MINUTES", help="per task (default: 60)")
    group.add_argument("--memory", metavar="SIZE", help="per task (default: 2G)")
    group.add_argument("--tasks", type=_count, metavar="N", help="the most tasks (default: 10)")
    group.add_argument("--no-wait", action="store_true", help="return once submitted")

    run = command("run", "running", "run one case, and write every step")
    _experiment_options(run)
    run.add_argument("--policy", required=True, metavar="P", help="the policy")
    run.add_argument("--case", type=_whole, default=0, metavar="N", help="the case (default: 0)")
    run.add_argument("--gui", action="store_true", help="watch it in sumo-gui")
    run.add_argument("--gif", type=Path, metavar="FILE", help="record sumo-gui's view")
    run.add_argument("--delay", type=_whole, default=100, metavar="MS", help="per step in the GUI")

    _network_options(command("network", "network", "measure what the pilot saves in a network"))

    sets = command("sets", "preparing", "certify and draw a scenario's sets")
    _scenario_options(sets)
    sets.add_argument("--json", action="store_true", help="print H and h of each set")
    sets.add_argument("--out", type=Path, metavar="DIR", help="for drawing and certificate")

    verify = command("verify", "verifying", "check a certificate that sets --out stored")
    verify.add_argument("file", type=Path, metavar="FILE", help="certificate.json, or its folder")

    train = command("train", "preparing", "train a policy for a scenario")
    _scenario_options(train)
    train.add_argument("--policy", required=True, choices=["dqn", "eco"])
    train.add_argument("--seed", type=_whole, metavar="S", help="the training seed")
    train.add_argument("--out", type=Path, metavar="FILE", help="default: where sweeps find it")

    trace = command("trace", "preparing", "show how a recorded drive is read")
    trace.add_argument("trace", type=Path, metavar="FILE")
    _trace_options(trace)

    merge = command("merge", "running", "write the results of a sharded or submitted sweep")
    merge.add_argument("folders", type=Path, nargs="+", metavar="DIR")
    merge.add_argument("--out", type=Path, metavar="DIR", help="default: the first folder")
    merge.add_argument("--no-report", action="store_true", help="leave out report and figures")
    resume = command("resume", "running", "finish a sweep from what its folder holds")
    resume.add_argument("folder", type=Path, metavar="DIR")
    _running_options(resume)
    status = command("status", "running", "show how far sweeps have come")
    status.add_argument("folders", type=Path, nargs="+", metavar="DIR")

    command("list", "preparing", "list the scenarios and policies")
    new = command("new", "preparing", "write a commented scenario file to edit")
    new.add_argument("file", type=Path, metavar="FILE")
    new.add_argument("--extends", default="ex1", metavar="SCENARIO", help="default: ex1")
    command("doctor", "doctor", "check SUMO, the solvers and the display")
    return root


def _scenario_options(sub: argparse.ArgumentParser, also: str = "") -> None:
    sub.add_argument("scenario", metavar="SCENARIO", help=f"a shipped name or a YAML file{also}")
    _set_option(sub, "controller.horizon=5")


def _set_option(sub: argparse.ArgumentParser, example: str) -> None:
    sub.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help=f"override a key, as in {example}",
    )


def _experiment_options(sub: argparse.ArgumentParser, also: str = "") -> None:
    _scenario_options(sub, also)
    sub.add_argument("--cases", type=_count, metavar="N", help="the number of cases")
    sub.add_argument("--steps", type=_count, metavar="N", help="the steps of each")
    sub.add_argument("--seed", type=_whole, metavar="S", help="the seed of the cases")
    sub.add_argument(
        "--policies", metavar="A,B", help="names, files or module:name (runs its code)"
    )
    sub.add_argument(
        "--meters", metavar="A,B", help="further fuel models, or none (default: physical)"
    )
    _running_options(sub)
    sub.add_argument("--out", type=Path, metavar="DIR", help="default: a folder in results/")
    sub.add_argument("--overwrite", action="store_true", help="replace another experiment there")
    sub.add_argument("--emission-output", action="store_true", help="keep SUMO's emission files")
    sub.add_argument("--trace", type=Path, metavar="FILE", help="replay a recorded front car")
    _trace_options(sub)


def _network_options(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("file", metavar="FILE.sumocfg", help="a SUMO configuration, or town")
    sub.add_argument(
        "--share", type=_shares, default=[0.2], metavar="F,G", help="of vehicles (default: 0.2)"
    )
    sub.add_argument("--policy", dest="policies", metavar="A,B", help="the pilot's (default: eco)")
    sub.add_argument("--seconds", type=_count, metavar="N", help="of a run (default: up to 600)")
    sub.add_argument("--seeds", type=_count, default=5, metavar="N", help="default: 5")
    sub.add_argument("--seed", type=_whole, metavar="S", help="the first of them (default: 0)")
    sub.add_argument("--scenario", default="commute", metavar="S", help="default: commute")
    _set_option(sub, "plant.sensors.delay=0.2")
    sub.add_argument(
        "--meters", metavar="A,B", help="further fuel models, or none (default: physical)"
    )
    sub.add_argument("--gui", action="store_true", help="watch the first piloted run in sumo-gui")
    sub.add_argument("--delay", type=_whole, default=20, metavar="MS", help="per step in the GUI")
    _running_options(sub, backend=False)
    sub.add_argument("--out", type=Path, metavar="DIR", help="default: a folder in results/")
    sub.add_argument("--overwrite", action="store_true", help="replace another experiment there")


def _running_options(sub: argparse.ArgumentParser, backend: bool = True) -> None:
    jobs = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 2, 4)
    sub.add_argument("--jobs", type=_count, default=jobs, metavar="N", help=f"default: {jobs}")
    if backend:
        sub.add_argument("--backend", choices=["libsumo", "traci"], default="libsumo")
    sub.add_argument("--no-report", action="store_true", help="leave out report and figures")


def _trace_options(sub: argparse.ArgumentParser) -> None:
    group = sub.add_argument_group("reading a trace")
    for name, (value, text) in TRACE_OPTIONS.items():
        kind = float if value == "SECONDS" else str
        group.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=value, help=text)


def _whole(text: str, least: int = 0) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text.strip()) or int(text) < least:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} up")
    return int(text)


def _count(text: str) -> int:
    return _whole(text, 1)


def _shares(text: str) -> list[float]:
    parts = [part.strip() for part in text.split(",")]
    if not all(re.fullmatch(r"[0-9]*\.?[0-9]+", part) and 0 < float(part) <= 1 for part in parts):
        raise argparse.ArgumentTypeError(f"{text!r}: a share is above 0 and at most 1, as in 0.2,1")
    return sorted(set(map(float, parts)))


def _shard(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise argparse.ArgumentTypeError(f"{text!r} is not I/N with I from 1 to N, such as 1/4")
    return int(found[1]), int(found[2])
