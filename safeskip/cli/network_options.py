"""The options of the command network."""

import argparse
import re
from pathlib import Path

from safeskip.cli.common_options import count, running_options, set_option, whole


def network_options(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("file", metavar="FILE.sumocfg", help="a SUMO configuration, or town")
    sub.add_argument(
        "--share", type=_shares, default=[0.2], metavar="F,G", help="of vehicles (default: 0.2)"
    )
    sub.add_argument("--policy", dest="policies", metavar="A,B", help="the pilot's (default: eco)")
    sub.add_argument("--seconds", type=count, metavar="N", help="of a run (default: up to 600)")
    sub.add_argument("--seeds", type=count, default=5, metavar="N", help="default: 5")
    sub.add_argument("--seed", type=whole, metavar="S", help="the first of them (default: 0)")
    sub.add_argument("--scenario", default="commute", metavar="S", help="default: commute")
    set_option(sub, "plant.sensors.delay=0.2")
    sub.add_argument(
        "--meters", metavar="A,B", help="further fuel models, or none (default: physical)"
    )
    sub.add_argument("--gui", action="store_true", help="watch the first piloted run in sumo-gui")
    sub.add_argument("--delay", type=whole, default=20, metavar="MS", help="per step in the GUI")
    running_options(sub, backend=False)
    sub.add_argument("--out", type=Path, metavar="DIR", help="default: a folder in results/")
    sub.add_argument("--overwrite", action="store_true", help="replace another experiment there")


def _shares(text: str) -> list[float]:
    parts = [part.strip() for part in text.split(",")]
    if not all(re.fullmatch(r"[0-9]*\.?[0-9]+", part) and 0 < float(part) <= 1 for part in parts):
        raise argparse.ArgumentTypeError(f"{text!r}: a share is above 0 and at most 1, as in 0.2,1")
    return sorted(set(map(float, parts)))
