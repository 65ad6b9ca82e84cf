"""Measure what `eco` saves behind every recorded drive in a folder, under every meter.

    .venv/bin/python runners/recorded_drives.py drives/waves --smooth 1

The script needs the `fastsim` extra. A saving is per km, against whichever of no-skip, sumo-acc and
sumo-idm uses least on that drive under that meter. The time gap is shown as a drive's median and
its 95th percentile, at speeds above 8 m/s. A file that needs options to be read can first be
converted by `safeskip trace`.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from tables.pages import ROOT, replace_section
from tqdm import tqdm

from safeskip import InputError, Scenario
from safeskip.arrays import Array
from safeskip.reports.sweep_tables import problems, unmatched_gaps
from safeskip.reports.tables import as_markdown, number
from safeskip.scenarios.policies import SAME_GAP
from safeskip.sweeps import replay
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.summary import SweepSummary, Table, is_unsafe, summarise
from safeskip.traces import read_trace

BASELINES = ("no-skip", "sumo-acc", "sumo-idm")
POLICIES = (*BASELINES, "eco", SAME_GAP, "hindsight")
METERS = {
    "PHEMlight5": "PHEMlight5/PC_EU4_G",
    "physical": "physical",
    "FASTSim petrol": "fastsim-petrol",
    "FASTSim hybrid": "fastsim-hybrid",
    "FASTSim electric": "fastsim-electric",
}
HEADINGS = ("HBEFA4", *METERS, "Time gap s")  # HBEFA4 is SUMO's own reading of the fuel.


def replayed(scenario: Scenario, file: Path, smooth: float) -> SweepSummary:
    trace = read_trace(file, smooth=smooth)
    for note in replay.broken_assumptions(trace, scenario.plant):
        print(note, file=sys.stderr)
    trial = Experiment(scenario, replay.cut(trace, None, None))
    table = Table(trial.policies, trial.cases)
    with trial.world("libsumo") as world:
        table.add(trial.rows(world, range(trial.cases)))
    return summarise(table, trial, trial.identity)


def savings(summary: SweepSummary, policy: str, baselines: Sequence[str] = BASELINES) -> Array:
    """Return a policy's saving per km against the best baseline, in per cent, under each meter.

    The saving is NaN where the meter's car could not follow the drive.
    """

    def per_km(name: str) -> Array:
        result = summary["policies"][name]
        others = (result["meters"][meter]["used_per_km"] for meter in METERS.values())
        return np.array([result["fuel_g_per_km"], *others], dtype=float)

    return 100 * (1 - per_km(policy) / np.fmin.reduce([*map(per_km, baselines)]))


def figures(drives: Sequence[SweepSummary], policy: str, key: str) -> Array:
    """Return a policy's result of this key for each drive, leaving out drives that have none."""
    values = (dict(summary["policies"][policy])[key] for summary in drives)
    return np.array([value for value in values if value is not None])


def saving_and_gap(
    drives: Sequence[SweepSummary], policy: str, baselines: Sequence[str] = BASELINES
) -> list[str]:
    """Return a policy's cells under `HEADINGS`: its savings and time gap, averaged over drives."""
    saved = np.mean([savings(summary, policy, baselines) for summary in drives], axis=0)
    gaps = [figures(drives, policy, key) for key in ("median_time_gap_s", "p95_time_gap_s")]
    gap = "{:.2f} / {:.2f}".format(*np.mean(gaps, axis=1)) if len(gaps[0]) else "–"
    return [*map(_percent, saved), gap]


def by_drive(drives: dict[str, SweepSummary]) -> Iterator[list[str]]:
    every = [*drives.values()]
    yield ["eco's saving, %", *HEADINGS]
    for name, summary in drives.items():
        yield [name, *saving_and_gap([summary], "eco")]
    yield ["**Mean**", *saving_and_gap(every, "eco")]
    yield [f"**Against {SAME_GAP}**", *saving_and_gap(every, "eco", [SAME_GAP])]
    yield ["hindsight's mean", *saving_and_gap(every, "hindsight")]


def by_policy(drives: dict[str, SweepSummary]) -> Iterator[list[str]]:
    yield [
        *("Mean saving, %", *HEADINGS, "RMS acceleration m/s²", "RMS jerk m/s³"),
        *("Least time gap s", "Solves skipped %", "Violations", "Drives with the guarantee lost"),
    ]
    every = [*drives.values()]
    for policy in POLICIES:
        of = partial(figures, every, policy)
        yield [
            policy,
            *saving_and_gap(every, policy),
            f"{of('rms_acceleration_mps2').mean():.2f}",
            f"{of('rms_jerk_mps3').mean():.2f}",
            number(min(of("min_time_gap_s"), default=None)),
            f"{100 * of('skips').sum() / of('steps').sum():.2f}",
            str(of("violations").sum()),
            str(of("cases_with_guarantee_lost").astype(bool).sum()),
        ]


def _percent(value: float) -> str:
    return "not scored" if np.isnan(value) else f"{value:z.1f}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--smooth", type=float, default=0.0, metavar="SECONDS")
    parser.add_argument("--scenario", default="road")
    parser.add_argument("--write", metavar="SECTION", help="put the last table in docs/road.md")
    options = parser.parse_args()
    files = sorted(path for path in options.folder.glob("[!.]*") if path.is_file())
    if not files:
        parser.error(f"there are no drives in {options.folder}")

    changes = {"policies": POLICIES, "meters": [*METERS.values()]}
    changes["emission_class"] = "HBEFA4/PC_petrol_Euro-4"
    try:
        scenario = Scenario(options.scenario, changes)
        drives = {file.stem: replayed(scenario, file, options.smooth) for file in tqdm(files)}
    except InputError as error:
        parser.error(str(error))
    tables = [as_markdown([*table(drives)]) for table in (by_policy, by_drive)]
    print(*tables, sep="\n\n")
    for name, summary in drives.items():
        for problem in [*problems(summary), *unmatched_gaps(summary)]:
            print(f"{name}: {problem}", file=sys.stderr)
    if options.write:
        replace_section(ROOT / "docs" / "road.md", options.write, tables[-1])
    return any(map(is_unsafe, drives.values()))


if __name__ == "__main__":
    sys.exit(main())
