"""Timing single calls along closed-loop runs, for the benchmarks and the reproduction."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from safeskip import Monitor, Scenario
from safeskip.sweeps.closed_loop import ModelWorld
from safeskip.sweeps.experiment import Experiment

Calls = Sequence[tuple[Any, ...]]
"""The arguments of each call."""
Row = tuple[str, Any, Any, str, str]
"""A measurement's name, our figure in each turn, its reference, the target and the unit."""


def experiment(name: str, changes: Mapping[str, Any] | None = None) -> Experiment:
    return Experiment(Scenario(name, changes))


def closed_loops(trial: Experiment, policy: str, cases: int) -> list[Calls]:
    """Run the first cases under a policy, and return the state and front speed at every step."""
    world, runs = ModelWorld(trial.scenario.plant), list[Calls]()
    for number in range(cases):
        run = trial.trajectory(world, policy, number, trial.case(number))
        runs.append([*zip(run.states[:-1], run.signals[:-1, 0].tolist(), strict=True)])
    return runs


def visited_states(trial: Experiment, cases: int) -> Calls:
    """Return the states at which the controller is called in runs that never skip."""
    return [(state,) for run in closed_loops(trial, "no-skip", cases) for state, _ in run]


def latencies(function: Callable[..., object], calls: Calls) -> list[float]:
    """Call the function with each tuple of arguments, and return the seconds of each call."""
    times = []
    for arguments in calls:
        start = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - start)
    return times


def decision_times(monitor: Monitor, runs: Sequence[Calls]) -> list[float]:
    """Return the seconds of each step, as the monitor repeats runs that its policy has driven."""
    times = []
    for run in runs:
        monitor.reset()
        times += latencies(monitor.step, run)
        if monitor.tally.lost_at is not None:
            raise RuntimeError(f"the monitor did not repeat a run: {monitor.tally}")
    return times


def cpu_seconds(work: Callable[[], object]) -> float:
    """Return the CPU seconds of one call, averaged over enough calls to suit a coarse clock."""
    start, calls = time.process_time(), 0
    while time.process_time() - start < 0.2:
        work()
        calls += 1
    return (time.process_time() - start) / calls
