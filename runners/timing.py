"""Timing single calls along closed-loop runs, for the benchmarks and the reproduction."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from safeskip.experiments.episode import ModelWorld
from safeskip.experiments.experiment import Experiment
from safeskip.experiments.loader import load_settings
from safeskip.experiments.study import Study


def experiment(name: str, changes: Mapping[str, Any] | None = None) -> Experiment:
    return Experiment(Study(load_settings(name, changes)))


def closed_loop(
    trial: Experiment, policy: str, cases: int, first: int = 0
) -> list[tuple[Any, ...]]:
    """The state and the front speed at each step of some cases."""
    world, steps = ModelWorld(trial.study.plant), []
    for number in range(first, first + cases):
        episode = trial.episode(world, policy, number, trial.case(number))
        steps += [*zip(episode.states[:-1], episode.signals[:-1, 0].tolist(), strict=True)]
    return steps


def latencies(function: Callable[..., object], calls: Sequence[tuple[Any, ...]]) -> list[float]:
    """The seconds that each call takes."""
    times = []
    for arguments in calls:
        start = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - start)
    return times
