"""Timing single calls along closed-loop runs, for the benchmarks and the reproduction."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from safeskip.scenarios.scenario import Scenario
from safeskip.sweeps.closed_loop import ModelWorld
from safeskip.sweeps.experiment import Experiment


def experiment(name: str, changes: Mapping[str, Any] | None = None) -> Experiment:
    return Experiment(Scenario(name, changes))


def closed_loop(
    trial: Experiment, policy: str, cases: int, first: int = 0
) -> list[tuple[Any, ...]]:
    """The state and the front speed at each step of some cases."""
    world, steps = ModelWorld(trial.scenario.plant), []
    for number in range(first, first + cases):
        trajectory = trial.trajectory(world, policy, number, trial.case(number))
        steps += [*zip(trajectory.states[:-1], trajectory.signals[:-1, 0].tolist(), strict=True)]
    return steps


def latencies(function: Callable[..., object], calls: Sequence[tuple[Any, ...]]) -> list[float]:
    """The seconds that each call takes."""
    times = []
    for arguments in calls:
        start = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - start)
    return times
