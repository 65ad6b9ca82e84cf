"""Commands and their options. This imports nothing heavy."""

import argparse
from pathlib import Path
from typing import NoReturn

from safeskip import __version__
from safeskip.cli.common_options import cluster_options, count, running_options, set_option, whole
from safeskip.cli.network_options import network_options
from safeskip.cli.trace_options import fit_options, trace_options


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
    sweep.add_argument(
        "--compiled", choices=["double", "float32"], help="drive with the C that export writes"
    )
    cluster_options(sweep)

    run = command("run", "running", "run one case, and write every step")
    _experiment_options(run)
    run.add_argument("--policy", required=True, metavar="P", help="the policy")
    run.add_argument("--case", type=whole, default=0, metavar="N", help="the case (default: 0)")
    run.add_argument("--gui", action="store_true", help="watch it in sumo-gui")
    run.add_argument("--gif", type=Path, metavar="FILE", help="record sumo-gui's view")
    run.add_argument("--delay", type=whole, default=100, metavar="MS", help="per step in the GUI")

    network_options(command("network", "network", "measure what the pilot saves in a network"))

    sets = command("sets", "preparing", "certify and draw a scenario's sets")
    _scenario_options(sets)
    sets.add_argument("--json", action="store_true", help="print H and h of each set")
    sets.add_argument("--out", type=Path, metavar="DIR", help="for drawing and certificate")

    verify = command("verify", "verifying", "check a certificate that sets or export stored")
    verify.add_argument("file", type=Path, metavar="FILE", help="certificate.json, or its folder")
    verify.add_argument("--scenario", metavar="SCENARIO", help="require it to be of this plant")
    set_option(verify, "plant.delay=1")

    export = command("export", "exporting", "write a monitor as C, with its proof")
    _scenario_options(export)
    export.add_argument("--policy", required=True, metavar="P", help="the policy")
    export.add_argument("--name", help="begins each file and identifier (default: the scenario's)")
    export.add_argument("--float32", action="store_true", help="in single precision")
    export.add_argument(
        "--out", required=True, type=Path, metavar="DIR", help="a folder of its own"
    )

    train = command("train", "preparing", "train a policy for a scenario")
    _scenario_options(train)
    train.add_argument("--policy", required=True, choices=["dqn", "eco"])
    train.add_argument("--seed", type=whole, metavar="S", help="the training seed")
    train.add_argument("--out", type=Path, metavar="FILE", help="default: where sweeps find it")

    trace = command("trace", "preparing", "show how a recorded drive is read")
    trace.add_argument("trace", type=Path, metavar="FILE")
    trace_options(trace)
    fit_options(command("fit", "fitting", "fit the physical meter to logs of your own car"))

    merge = command("merge", "folders", "write the results of sharded or submitted work")
    merge.add_argument("folders", type=Path, nargs="+", metavar="DIR")
    merge.add_argument("--out", type=Path, metavar="DIR", help="default: the first folder")
    merge.add_argument("--no-report", action="store_true", help="leave out report and figures")
    resume = command("resume", "folders", "finish a sweep or a network from its folder")
    resume.add_argument("folder", type=Path, metavar="DIR")
    running_options(resume)
    status = command("status", "folders", "show how far sweeps and networks have come")
    status.add_argument("folders", type=Path, nargs="+", metavar="DIR")

    command("list", "preparing", "list the scenarios and policies")
    new = command("new", "preparing", "write a commented scenario file to edit")
    new.add_argument("file", type=Path, metavar="FILE")
    new.add_argument("--extends", default="ex1", metavar="SCENARIO", help="default: ex1")
    command("doctor", "doctor", "check SUMO, the solvers and the display")
    return root


def _scenario_options(sub: argparse.ArgumentParser, also: str = "") -> None:
    sub.add_argument("scenario", metavar="SCENARIO", help=f"a shipped name or a YAML file{also}")
    set_option(sub, "controller.horizon=5")


def _experiment_options(sub: argparse.ArgumentParser, also: str = "") -> None:
    _scenario_options(sub, also)
    sub.add_argument("--cases", type=count, metavar="N", help="the number of cases")
    sub.add_argument("--steps", type=count, metavar="N", help="the steps of each")
    sub.add_argument("--seed", type=whole, metavar="S", help="the seed of the cases")
    sub.add_argument(
        "--policies", metavar="A,B", help="names, files or module:name (runs its code)"
    )
    sub.add_argument(
        "--meters", metavar="A,B", help="further fuel models, or none (default: physical)"
    )
    running_options(sub)
    sub.add_argument("--out", type=Path, metavar="DIR", help="default: a folder in results/")
    sub.add_argument("--overwrite", action="store_true", help="replace another experiment there")
    sub.add_argument("--emission-output", action="store_true", help="keep SUMO's emission files")
    sub.add_argument("--trace", type=Path, metavar="FILE", help="replay a recorded front car")
    trace_options(sub)
