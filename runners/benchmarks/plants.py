"""Benchmarks of large plants: building their sets, and skipping against solving at every step."""

import multiprocessing
import os
import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest import mock

import numpy as np

from benchmarks import qp_peers
from benchmarks.runs import Runs, chain, quadcopter
from benchmarks.timing import Row, cpu_seconds
from safeskip import Monitor, RobustMPC, balanced, compile_c
from safeskip.arrays import Array
from safeskip.export.compiled import CMonitor

TURNS = 3
ACCURACY = 0.01  # A solver's input may be off by this fraction of the half-width of U.


def rows() -> Iterator[Row]:
    """Yield the measurements of both large plants in Python, starting from an empty cache."""
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, SAFESKIP_CACHE=cache):
        for build, name, limit in ((quadcopter, "12 states", 5), (chain, "30 states", 60)):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                seconds, megabytes = fresh.submit(_built, build).result()
            yield f"{name}, building, against the limit", [seconds], limit, "≤ 1", "s"
            if build is chain:
                yield f"{name}, its memory, against the limit", [megabytes], 2000, "≤ 1", "MB"
            yield from _skipping(Runs(build()), name)


def _built(build: Callable[[], RobustMPC]) -> tuple[float, float]:
    start = time.process_time()
    build()
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def _skipping(runs: Runs, name: str) -> Iterator[Row]:
    mpc = runs.mpc
    monitor = Monitor(mpc.sets, mpc, balanced(mpc.sets, mpc))

    def law(run: int, step: int, state: Array) -> Array:
        if step == 0:
            monitor.reset()
        input = monitor.step(state).input
        if monitor.tally.rescues or monitor.tally.lost_at is not None:
            raise RuntimeError(f"a benchmark run went wrong: {monitor.tally}")
        return input

    def skipping(monitor: Monitor | CMonitor) -> None:
        for run in states:
            monitor.reset()
            for state in run:
                monitor.step(state)

    (states, inputs), (solved, optimal) = runs.loops.closed(law), runs.solved
    costs = runs.cost(states, inputs), runs.cost(solved, optimal)
    yield f"{name}, cost of `balanced` against the MPC's", [costs[0]], costs[1], "≤ 1.1", ""

    problems = mpc.scaling.state.scaled(np.vstack([*solved]))
    answers = mpc.scaling.input.scaled(np.vstack([*optimal]))
    works: dict[str, Callable[[], object]] = {
        "ours": partial(skipping, monitor),
        "compiled": partial(skipping, in_c := compile_c(monitor)),
    }
    for solver, setups in qp_peers.peers(runs.plain).items():
        works[solver] = partial(_solve_all, _fastest(setups, problems, answers), problems)
    turns = [
        [1e6 * cpu_seconds(work) / len(problems) for work in works.values()] for _ in range(TURNS)
    ]
    if in_c.tally.rescues or in_c.tally.lost_at is not None:
        raise RuntimeError(f"a compiled benchmark run went wrong: {in_c.tally}")
    ours, compiled, *others = np.transpose(turns)
    for solver, theirs in zip(list(works)[2:], others, strict=True):
        goal = "≤ 0.2" if solver == "OSQP" else ""
        yield f"{name}, `balanced` against {solver}", ours, theirs, goal, "µs"
        if solver == "DAQP":
            yield f"{name}, `compile_c` against DAQP", compiled, theirs, "≤ 0.5", "µs"


def _fastest(setups: list[qp_peers.Solve], problems: Array, answers: Array) -> qp_peers.Solve:
    """Return the setup that is fastest on the first 60 problems, among those accurate on them."""
    problems, answers = problems[:60], answers[:60]
    accurate = [s for s in setups if np.abs(_solve_all(s, problems) - answers).max() <= ACCURACY]
    return min(accurate, key=lambda solve: cpu_seconds(partial(_solve_all, solve, problems)))


def _solve_all(solve: qp_peers.Solve, problems: Array) -> list[Array]:
    return [solve(state) for state in problems]
