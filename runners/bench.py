"""Measure safeskip's speed, and compare each figure with a reference from the same run.

`make bench` runs this script. safeskip and its reference are timed in turns, and the ratio that is
reported is the median over the turns. With --write, the tables replace those in
docs/performance.md. The exit status is 1 if a target is missed.
"""

import argparse
import importlib.util
import math
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from benchmarks import in_c, plants
from benchmarks.do_mpc_peer import do_mpc_controller
from benchmarks.network import networks
from benchmarks.timing import closed_loops, decision_times, experiment, latencies, visited_states
from tables.pages import ROOT, replace_section

from safeskip import RobustMPC, Scenario
from safeskip.reports.tables import as_markdown
from safeskip.sumo import installation
from safeskip.sumo.following import Following
from safeskip.sweeps.experiment import Experiment

TURNS, SHORT_TURNS = 7, 35  # In short turns, both sides meet the same load on the machine.


class Ratio(NamedTuple):
    """A figure of safeskip, `ours`, and its reference, `beside`, as measured in each turn.

    The ratio is ours / beside, and `target` is its upper bound, such as "≤ 3" or "≤ 1/200".
    """

    what: str
    ours: Any
    beside: Any
    target: str
    unit: str

    def row(self) -> list[str]:
        least, ratio, most = np.percentile(np.divide(self.ours, self.beside), [0, 50, 100])
        met = bool(self.target) and ratio <= Fraction(self.target.removeprefix("≤ "))
        return [
            self.what,
            *(f"{_short(np.median(side))} {self.unit}" for side in (self.ours, self.beside)),
            _short(ratio),
            f"{_short(least)}–{_short(most)}",
            self.target,
            self.target and ("yes" if met else "**no**"),
        ]


def _for_manual(row: list[str]) -> list[str]:
    """Return a row as the manual shows it, without its target or the limit it is compared with."""
    what, has_limit, _ = row[0].partition(", against the limit")
    return [what, row[1], "", "", ""] if has_limit else row[:-2]


def _short(value: float) -> str:
    if 0 < value < 0.1:
        return f"{value:.{1 - math.floor(math.log10(value))}f}"  # Two significant digits.
    return f"{value:,.{0 if value > 99 else 2}f}"


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def decisions(ratios: list[Ratio]) -> list[list[str]]:
    """Tabulate the time of one MPC input by each solver, and of one decision by each policy.

    The comparisons with cvxpy are appended to `ratios`.
    """
    trial = experiment("ex1")
    calls: dict[str, tuple[Callable[[Any], list[float]], Sequence[Any]]] = {}
    states = visited_states(trial, 20)
    for solver in ("explicit", "warm", "cvxpy"):
        controller = Scenario("ex1", {"controller.solver": solver}).controller
        some = states[:: 10 if solver == "cvxpy" else 1]
        calls[f"RMPC input, {solver}"] = partial(latencies, controller), some
    for policy in ("bang-bang", "dqn", "eco"):
        monitor, runs = trial.scenario.monitor(policy), closed_loops(trial, policy, 20)
        calls[f"monitor and {policy}"] = partial(decision_times, monitor), runs
    if importlib.util.find_spec("do_mpc"):
        assert isinstance(controller, RobustMPC)
        peer = do_mpc_controller(controller)
        calls["RMPC input, do-mpc (IPOPT)"] = partial(latencies, peer), states[:100]
    times: dict[str, list[float]] = {name: [] for name in calls}
    for turn in range(SHORT_TURNS):
        for name, (timed, arguments) in calls.items():
            fifth = len(arguments) // 5
            times[name] += timed(arguments[turn % 5 * fifth :][:fifth])
    linear = experiment("sine-linear")
    times["monitor and mip (sine-linear)"], times["the same, when it must solve"] = mip(linear)

    def medians(name: str) -> Any:
        return 1e6 * np.median(np.reshape(times[name], (SHORT_TURNS, -1)), axis=1)

    beside = medians("RMPC input, cvxpy")
    for name, target in (
        ("RMPC input, explicit", "≤ 1/200"),
        ("monitor and dqn", "≤ 1/100"),
        ("monitor and eco", "≤ 1/100"),
    ):
        ratios.append(Ratio(f"{name}, against cvxpy", medians(name), beside, target, "µs"))
    rows = [["One call", "Median µs", "99th percentile µs", "Worst µs"]]
    for name, values in times.items():
        rows.append([name, *(f"{1e6 * t:,.1f}" for t in np.percentile(values, [50, 99, 100]))])
    return rows


def mip(trial: Experiment) -> tuple[list[float], list[float]]:
    """Return the seconds of all decisions of `mip` in closed loop, and of those above 1 ms."""
    built, times = trial.monitored["mip"], []
    assert built.for_case
    for number, run in enumerate(closed_loops(trial, "mip", 20)):
        policy = built.for_case(number, trial.case(number))
        times += decision_times(trial.scenario.monitor(policy), [run])
    return times, [t for t in times if t > 1e-3]


def simulation(ratios: list[Ratio]) -> None:
    """Time a sweep's simulation, and append the comparisons to `ratios`.

    The time covers drawing the cases, deciding, stepping SUMO and computing the metrics.
    """
    trial, numbers = experiment("ex1"), range(100)
    steps = len(numbers) * len(trial.policies) * trial.steps
    with trial.world("libsumo") as world:
        assert isinstance(world, Following)
        runs = []
        for policy in trial.policies:
            for first in numbers[:: (width := trial.width(policy))]:
                cases = {number: trial.case(number) for number in numbers[first : first + width]}
                trial.trajectories(world, policy, cases)
                egos = [readings.speeds for readings in world.readings()]
                fronts = [case.signals[:, 0] for case in cases.values()]
                runs.append((list(cases.values()), np.transpose(egos + fronts)[1:].copy()))

        def replay() -> None:
            vehicle, clock = world.connection.vehicle, world.connection.simulation
            for cases, speeds in runs:
                world.start(cases)
                cars = world.egos + world.fronts
                for commands in speeds:
                    list(map(vehicle.setSpeed, cars, commands.tolist()))
                    clock.step()
                    clock.getCollidingVehiclesNumber()
                    list(map(vehicle.getFuelConsumption, world.egos))
                    list(map(vehicle.getSpeed, cars))
                    list(map(vehicle.getLanePosition, cars))

        def singly() -> None:
            for number in numbers:
                trial.rows(world, [number])

        sweep = partial(trial.rows, world, numbers)
        turns = [(seconds(sweep), seconds(replay)) for _ in range(SHORT_TURNS)]
        narrow = [(seconds(singly), seconds(sweep)) for _ in range(TURNS)]
    ours, alone = 1e6 * np.transpose(turns) / steps
    ratios.append(Ratio("a sweep's step, against libsumo alone", ours, alone, "≤ 2.5", "µs"))
    single, wide = 1e6 * np.transpose(narrow) / steps
    ratios.append(Ratio("cases one at a time, against side by side", single, wide, "", "µs"))
    plain = experiment("ex1", {"controller.solver": "cvxpy"})
    with plain.world("traci") as slow:
        plain.rows(slow, range(1))
        beside = 1e6 * seconds(lambda: plain.rows(slow, numbers[:10])) / (steps / 10)
    ratios.append(Ratio("a sweep's step, against TraCI and cvxpy", ours, beside, "≤ 1/30", "µs"))


def command(*arguments: object) -> tuple[float, float]:
    """Run a safeskip command in an empty folder, and return its seconds and peak memory in MB.

    The memory is the sum over all of the command's processes.
    """
    with tempfile.TemporaryDirectory() as folder:
        line, peak = [sys.executable, "-m", "safeskip", *map(str, arguments)], 0.0
        start = time.perf_counter()
        process = subprocess.Popen(
            line, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        while process.poll() is None:
            peak = max(peak, sum(megabytes([process.pid])))
            time.sleep(0.005 if time.perf_counter() - start < 0.5 else 0.05)
        if process.returncode:
            raise RuntimeError(f"{line} failed")
        return time.perf_counter() - start, peak


def megabytes(processes: Iterable[int]) -> Iterator[float]:
    """Yield the resident memory in MB of these processes and their descendants, on Linux."""
    for pid in processes:
        try:
            yield (
                int(Path(f"/proc/{pid}/statm").read_text().split()[1])
                * os.sysconf("SC_PAGESIZE")
                / 1e6
            )
            yield from megabytes(
                map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())
            )
        except OSError:
            continue  # The process has just ended.


def commands(ratios: list[Ratio]) -> None:
    """Time whole commands, with start-up and report, and append the comparisons to `ratios`."""
    sizes = ((500, 2), (5000, 2), (5000, 1))
    turns = [
        [command("sweep", "ex1", "--cases", n, "--jobs", j) for n, j in sizes] for _ in range(TURNS)
    ]
    small, two, one = np.transpose(turns, (1, 2, 0))
    helping = [command("--help")[0] for _ in range(TURNS)]
    ratios += [
        Ratio("5,000 cases, `--jobs 2` against `--jobs 1`", two[0], one[0], "≤ 10/17", "s"),
        Ratio("time of 5,000 cases, against 500", two[0], small[0], "≤ 11", "s"),
        Ratio("memory of 5,000 cases, against 500", two[1], small[1], "≤ 1.5", "MB"),
        Ratio("`safeskip --help`, against the limit", helping, 0.3, "≤ 1", "s"),
    ]


def machine() -> str:
    info = Path("/proc/cpuinfo").read_text().splitlines()
    name = next((x.split(": ")[1] for x in info if x.startswith("model name")), platform.machine())
    gcc = subprocess.check_output(["cc", "-dumpversion"], text=True).strip()
    versions = f"Python {platform.python_version()}, SUMO {installation.version()}, GCC {gcc}"
    return f"{name}, {os.cpu_count()} cores, {versions}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    parser.add_argument("--c", action="store_true", help="measure the exported C alone")
    options, ratios, exports = parser.parse_args(), list[Ratio](), [in_c.HEADER]
    if options.c and options.write:
        parser.error("--write needs all figures: leave --c out")
    ratios += [Ratio(*row) for row in (*in_c.large_plants(exports), *in_c.decisions(exports))]
    tables = [exports]
    if not options.c:
        tables.append(decisions(ratios))
        simulation(ratios)
        ratios += [Ratio(*turns) for turns in networks()]
        commands(ratios)
        ratios += [Ratio(*row) for row in plants.rows()]
    rows = [["Measure", "safeskip", "Reference", "Ratio", "Range of the ratio", "Target", "Met"]]
    rows += [ratio.row() for ratio in ratios]

    def page(ratio_rows: list[list[str]]) -> str:
        return "\n\n".join([f"Measured on {machine()}.", *map(as_markdown, [ratio_rows, *tables])])

    print(page(rows))
    if options.write:
        replace_section(ROOT / "docs" / "performance.md", "bench", page([*map(_for_manual, rows)]))
    return int(any(row[-1] == "**no**" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
