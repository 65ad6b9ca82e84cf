"""The commands and their options. This module imports nothing heavy, so that --help is instant."""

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
    "grade_column": ("C", "the column of the road's grade or of heights, or none"),
    "grade_unit": ("U", "the grade's unit: percent, ratio, deg or rad"),
    "run": ("NAME", "keep one run, or one vehicle of an FCD file"),
    "run_column": ("C", "the column that tells runs apart"),
    "smooth": ("SECONDS", "the width of a moving average (default: {smooth})"),
}


def parser() -> argparse.ArgumentParser:
    """Build the parser. Its option `command` names the function to call, as "module.function"."""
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

    sweep = command("sweep", "sweep", "compare policies over many cases")
    _experiment_options(sweep, "; several, as in ex1,ex2,ex3; or all")
    sweep.add_argument(
        "--compiled", choices=["double", "float32"], help="drive with the C that export writes"
    )
    _study_options(sweep, "controller.horizon=5,10,20")
    _cluster_options(sweep)

    run = command("run", "sweep", "run one case, and write every step")
    _experiment_options(run)
    run.add_argument("--policy", required=True, metavar="P", help="the policy")
    run.add_argument(
        "--case", type=_whole_number, default=0, metavar="N", help="the case (default: 0)"
    )
    run.add_argument("--gui", action="store_true", help="watch it in sumo-gui")
    run.add_argument("--gif", type=Path, metavar="FILE", help="record sumo-gui's view")
    run.add_argument(
        "--delay", type=_whole_number, default=100, metavar="MS", help="per step in the GUI"
    )

    _network_options(command("network", "network", "measure what the pilot saves in a network"))

    sets = command("sets", "sets", "certify and draw a scenario's sets")
    _scenario_options(sets)
    sets.add_argument("--json", action="store_true", help="print H and h of each set")
    sets.add_argument("--out", type=Path, metavar="DIR", help="for drawing and certificate")

    verify = command("verify", "verify", "check a certificate that sets or export stored")
    verify.add_argument("file", type=Path, metavar="FILE", help="certificate.json, or its folder")
    verify.add_argument("--scenario", metavar="SCENARIO", help="require it to be of this plant")
    _set_option(verify, "plant.delay=1")

    export = command("export", "export", "write a monitor as C, with its certificate")
    _scenario_options(export)
    export.add_argument("--policy", required=True, metavar="P", help="the policy")
    export.add_argument("--name", help="begins each file and identifier (default: the scenario's)")
    export.add_argument("--float32", action="store_true", help="in single precision")
    export.add_argument(
        "--out", required=True, type=Path, metavar="DIR", help="a folder of its own"
    )

    train = command("train", "scenarios", "train a policy for a scenario")
    _scenario_options(train)
    train.add_argument("--policy", required=True, choices=["dqn", "eco", "value-iteration"])
    train.add_argument("--seed", type=_whole_number, metavar="S", help="the training seed")
    train.add_argument("--out", type=Path, metavar="FILE", help="default: where sweeps find it")

    trace = command("trace", "fit", "show how a recorded drive is read")
    trace.add_argument("trace", type=Path, metavar="FILE")
    _trace_options(trace)
    _fit_options(command("fit", "fit", "fit the physical meter to logs of your own car"))

    merge = command("merge", "folders", "write the results of sharded or submitted work")
    merge.add_argument("folders", type=Path, nargs="+", metavar="DIR")
    merge.add_argument("--out", type=Path, metavar="DIR", help="default: the first folder")
    merge.add_argument("--no-report", action="store_true", help="leave out report and figures")
    merge.set_defaults(jobs=1)
    resume = command("resume", "folders", "finish a sweep or a network from its folder")
    resume.add_argument("folder", type=Path, metavar="DIR")
    _running_options(resume)
    compare = command("compare", "study", "compare finished folders in one table and report")
    compare.add_argument("folders", type=Path, nargs="+", metavar="DIR")
    compare.add_argument("--out", type=Path, metavar="DIR", help="default: a folder in results/")
    compare.add_argument("--overwrite", action="store_true", help="replace another study there")
    compare.add_argument("--no-report", action="store_true", help="leave out report and figures")
    status = command("status", "folders", "show how far sweeps and networks have come")
    status.add_argument("folders", type=Path, nargs="+", metavar="DIR")

    command("list", "scenarios", "list the scenarios and policies")
    new = command("new", "scenarios", "write a commented scenario file to edit")
    new.add_argument("file", type=Path, metavar="FILE")
    new.add_argument("--extends", default="ex1", metavar="SCENARIO", help="default: ex1")
    command("doctor", "doctor", "check SUMO, the solvers and the display")
    return root


class _Parser(argparse.ArgumentParser):
    """A parser that reports a bad option in one line, without the usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"safeskip: {message}. See '{self.prog} --help'.\n")


def _scenario_options(sub: argparse.ArgumentParser, also: str = "") -> None:
    """Add the argument SCENARIO and the option --set. `also` is appended to the former's help."""
    sub.add_argument("scenario", metavar="SCENARIO", help=f"a shipped name or a YAML file{also}")
    _set_option(sub, "controller.horizon=5")


def _experiment_options(sub: argparse.ArgumentParser, also: str = "") -> None:
    """Add the options that sweep and run share."""
    _scenario_options(sub, also)
    sub.add_argument("--cases", type=_positive_integer, metavar="N", help="the number of cases")
    sub.add_argument("--steps", type=_positive_integer, metavar="N", help="the steps of each")
    sub.add_argument("--seed", type=_whole_number, metavar="S", help="the seed of the cases")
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
    """Add the options of the command network."""
    sub.add_argument("file", metavar="FILE.sumocfg", help="a SUMO configuration, town or ring")
    sub.add_argument(
        "--share", type=_shares, metavar="F,G", help="of vehicles (default: 0.2; in ring, one car)"
    )
    sub.add_argument(
        "--policy",
        dest="policies",
        metavar="A,B",
        help="the pilot's, or glosa, sumo-acc, sumo-cacc or sumo-idm (default: eco; in ring, calm)",
    )
    sub.add_argument(
        "--types", type=_names, default=[], metavar="A,B", help="choose only these; * is any text"
    )
    sub.add_argument(
        "--classes", type=_names, default=[], metavar="A,B", help="choose only these vClasses"
    )
    sub.add_argument(
        "--slower", type=_factor, metavar="F", help="a further baseline, at F times its speedFactor"
    )
    sub.add_argument(
        "--baselines-from", type=Path, metavar="DIR", help="reuse the baselines' runs there"
    )
    sub.add_argument("--time-price", type=float, metavar="G", help="g of fuel that 1 s is worth")
    sub.add_argument(
        "--signal-range", type=float, metavar="M", help="m within which signal timing is known"
    )
    sub.add_argument(
        "--warm-up",
        type=_whole_number,
        metavar="N",
        help="seconds not scored (default: 0; in ring, 120)",
    )
    sub.add_argument(
        "--seconds", type=_positive_integer, metavar="N", help="scored (default: up to 600)"
    )
    sub.add_argument("--seeds", type=_positive_integer, default=5, metavar="N", help="default: 5")
    sub.add_argument(
        "--seed", type=_whole_number, metavar="S", help="the first of them (default: 0)"
    )
    sub.add_argument("--scenario", default="commute", metavar="S", help="default: commute")
    _set_option(sub, "plant.sensors.delay=0.2")
    sub.add_argument(
        "--meters", metavar="A,B", help="further fuel models, or none (default: physical)"
    )
    sub.add_argument(
        "--route",
        metavar="ID|EDGES",
        help="a route, or edges A,B,…, for the time-space diagram (default: the busiest route)",
    )
    sub.add_argument(
        "--keep-outputs", action="store_true", help="keep the configuration's outputs of each run"
    )
    sub.add_argument("--gui", action="store_true", help="watch the first piloted run in sumo-gui")
    sub.add_argument(
        "--delay", type=_whole_number, default=20, metavar="MS", help="per step in the GUI"
    )
    _running_options(sub, backend=False)
    sub.add_argument("--out", type=Path, metavar="DIR", help="default: a folder in results/")
    sub.add_argument("--overwrite", action="store_true", help="replace another experiment there")
    _study_options(sub, "plant.time_price=0.5,1,2")
    _cluster_options(sub)


def _fit_options(sub: argparse.ArgumentParser) -> None:
    """Add the options of the command fit."""
    sub.add_argument("logs", type=Path, nargs="+", metavar="LOG", help="tables of speed and fuel")
    sub.add_argument("--out", type=Path, required=True, metavar="CAR.yaml", help="the scenario")
    sub.add_argument("--overwrite", action="store_true", help="replace that file")
    sub.add_argument(
        "--kind",
        choices=["petrol", "diesel", "electric"],
        help="default: electric for a power, else petrol",
    )
    sub.add_argument(
        "--fuel-column",
        metavar="C",
        help="the fuel rate, mass air flow or battery power, or VOLTAGE,CURRENT",
    )
    sub.add_argument("--fuel-unit", metavar="U", help="l/h, cc/s, g/s, air-g/s, kW, W, …")
    sub.add_argument(
        "--extends", default="road", metavar="SCENARIO", help="default: road; commute for networks"
    )
    sub.add_argument("--meters", default="", metavar="A,B", help="further meters to compare")
    _set_option(sub, "vehicle.mass=1450")
    _trace_options(sub, smooth="2")


def _trace_options(sub: argparse.ArgumentParser, smooth: str = "none") -> None:
    """Add the options for reading a log. `smooth` is the default shown for --smooth."""
    group = sub.add_argument_group("reading a trace")
    for name, (value, text) in TRACE_OPTIONS.items():
        kind = float if value == "SECONDS" else str
        group.add_argument(
            f"--{name.replace('_', '-')}", type=kind, metavar=value, help=text.format(smooth=smooth)
        )


def _running_options(sub: argparse.ArgumentParser, backend: bool = True) -> None:
    """Add the options that say how work is done, on which no result depends."""
    jobs = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 2, 4)
    sub.add_argument(
        "--jobs", type=_positive_integer, default=jobs, metavar="N", help=f"default: {jobs}"
    )
    if backend:
        sub.add_argument("--backend", choices=["libsumo", "traci"], default="libsumo")
    else:
        sub.set_defaults(backend="libsumo")
    sub.add_argument("--no-report", action="store_true", help="leave out report and figures")


def _study_options(sub: argparse.ArgumentParser, example: str) -> None:
    """Add the options that make a study of several runs."""
    sub.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=V1,V2",
        help=f"run once for each value of a key, as in {example}; several make a grid",
    )
    sub.add_argument(
        "--max-runs",
        type=_positive_integer,
        default=200,
        metavar="N",
        help="refuse a study of more runs than this (default: 200)",
    )


def _cluster_options(sub: argparse.ArgumentParser) -> None:
    """Add --shard and the options for Slurm."""
    sub.add_argument("--shard", type=_shard, metavar="I/N", help="run shard I of N, from 1")
    group = sub.add_argument_group("on a cluster")
    group.add_argument("--cluster", choices=["slurm"], help="submit a job array")
    group.add_argument("--partition", metavar="P", help="the partition (default: Slurm's)")
    group.add_argument(
        "--time", type=_positive_integer, metavar="MINUTES", help="per task (default: 60)"
    )
    group.add_argument("--memory", metavar="SIZE", help="per task (default: 2G)")
    group.add_argument(
        "--tasks", type=_positive_integer, metavar="N", help="the most tasks (default: 10)"
    )
    group.add_argument("--account", metavar="A", help="the account to charge")
    group.add_argument("--qos", metavar="Q", help="the quality of service")
    group.add_argument(
        "--slurm",
        action="append",
        default=[],
        metavar="OPTION=VALUE",
        help="any other option of sbatch, as in constraint=avx2",
    )
    group.add_argument(
        "--setup",
        action="append",
        default=[],
        metavar="LINE",
        help="a shell line that each task runs first, as in 'module load gcc'",
    )
    group.add_argument("--no-wait", action="store_true", help="return once submitted")


def _set_option(sub: argparse.ArgumentParser, example: str) -> None:
    """Add --set, with this example in its help text."""
    sub.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help=f"override a key, as in {example}",
    )


def _whole_number(text: str, minimum: int = 0) -> int:
    """Parse a whole number that is at least `minimum`."""
    if not re.fullmatch(r"[0-9]{1,18}", text.strip()) or int(text) < minimum:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {minimum} up")
    return int(text)


def _positive_integer(text: str) -> int:
    """Parse a whole number that is at least 1."""
    return _whole_number(text, 1)


def _shard(text: str) -> tuple[int, int]:
    """Parse I/N into the number of a shard and the number of shards."""
    found = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise argparse.ArgumentTypeError(f"{text!r} is not I/N with I from 1 to N, such as 1/4")
    return int(found[1]), int(found[2])


def _shares(text: str) -> list[float]:
    """Parse shares of piloted vehicles, and return them sorted and without repeats."""
    parts = [part.strip() for part in text.split(",")]
    if not all(_is_decimal(part) and 0 < float(part) <= 1 for part in parts):
        raise argparse.ArgumentTypeError(f"{text!r}: a share is above 0 and at most 1, as in 0.2,1")
    return sorted(set(map(float, parts)))


def _factor(text: str) -> float:
    """Parse a factor strictly between 0 and 1."""
    if not (_is_decimal(text) and 0 < float(text) < 1):
        raise argparse.ArgumentTypeError(f"{text!r}: give a factor between 0 and 1, such as 0.9")
    return float(text)


def _is_decimal(text: str) -> bool:
    return bool(re.fullmatch(r"[0-9]*\.?[0-9]+", text))


def _names(text: str) -> list[str]:
    """Parse names separated by commas or spaces, and return them sorted and without repeats."""
    if not (names := sorted(set(text.replace(",", " ").split()))):
        raise argparse.ArgumentTypeError("give one name or more, as in passenger,bus")
    return names
