"""The options of the command network."""

import argparse
import re
from pathlib import Path

from safeskip.cli.common_options import cluster_options, count, running_options, set_option, whole


def network_options(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("file", metavar="FILE.sumocfg", help="a SUMO configuration, or town")
    sub.add_argument(
        "--share", type=_shares, default=[0.2], metavar="F,G", help="of vehicles (default: 0.2)"
    )
    sub.add_argument("--policy", dest="policies", metavar="A,B", help="the pilot's (default: eco)")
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
        "--signal-range", type=float, metavar="M", help="m within which lights tell their timing"
    )
    sub.add_argument("--warm-up", type=whole, default=0, metavar="N", help="seconds not scored")
    sub.add_argument("--seconds", type=count, metavar="N", help="scored (default: up to 600)")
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
    cluster_options(sub)


def _shares(text: str) -> list[float]:
    parts = [part.strip() for part in text.split(",")]
    if not all(_is_decimal(part) and 0 < float(part) <= 1 for part in parts):
        raise argparse.ArgumentTypeError(f"{text!r}: a share is above 0 and at most 1, as in 0.2,1")
    return sorted(set(map(float, parts)))


def _factor(text: str) -> float:
    if not (_is_decimal(text) and 0 < float(text) < 1):
        raise argparse.ArgumentTypeError(f"{text!r}: give a factor between 0 and 1, such as 0.9")
    return float(text)


def _is_decimal(text: str) -> bool:
    return bool(re.fullmatch(r"[0-9]*\.?[0-9]+", text))


def _names(text: str) -> list[str]:
    if not (names := sorted(set(text.replace(",", " ").split()))):
        raise argparse.ArgumentTypeError("give one name or more, as in passenger,bus")
    return names
