"""The options that several commands have, and the kinds of number that they take."""

import argparse
import os
import re


def set_option(sub: argparse.ArgumentParser, example: str) -> None:
    sub.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help=f"override a key, as in {example}",
    )


def running_options(sub: argparse.ArgumentParser, backend: bool = True) -> None:
    jobs = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 2, 4)
    sub.add_argument("--jobs", type=count, default=jobs, metavar="N", help=f"default: {jobs}")
    if backend:
        sub.add_argument("--backend", choices=["libsumo", "traci"], default="libsumo")
    sub.add_argument("--no-report", action="store_true", help="leave out report and figures")


def whole(text: str, least: int = 0) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text.strip()) or int(text) < least:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} up")
    return int(text)


def count(text: str) -> int:
    return whole(text, 1)


def _shard(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise argparse.ArgumentTypeError(f"{text!r} is not I/N with I from 1 to N, such as 1/4")
    return int(found[1]), int(found[2])


def cluster_options(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--shard", type=_shard, metavar="I/N", help="run share I of N, from 1")
    group = sub.add_argument_group("on a cluster")
    group.add_argument("--cluster", choices=["slurm"], help="submit a job array")
    group.add_argument("--partition", metavar="P", help="the partition (default: Slurm's)")
    group.add_argument("--time", type=count, metavar="MINUTES", help="per task (default: 60)")
    group.add_argument("--memory", metavar="SIZE", help="per task (default: 2G)")
    group.add_argument("--tasks", type=count, metavar="N", help="the most tasks (default: 10)")
    group.add_argument("--no-wait", action="store_true", help="return once submitted")
