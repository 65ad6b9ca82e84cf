"""Large plants in `make bench`: building them, and skipping beside solving at every step.

Each row is what, our figure in each turn, its reference, the target and the unit. Times are CPU
time. A run starts far enough out for constraints to be active, and meets random disturbances.
"""

import multiprocessing
import os
import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from benchmarks import qp_peers
from safeskip import (
    LinearSystem,
    Monitor,
    Polytope,
    RobustMPC,
    RunError,
    Scenario,
    balanced,
    no_skip,
)
from safeskip.arrays import Array
from safeskip.polytopes.operations import uniform_point

RUNS, STEPS, TURNS = 4, 200, 3
ACCURACY = 0.01  # A solver's input may be off by this share of the half-width of U.
Row = tuple[str, Any, Any, str, str]


def quadcopter() -> RobustMPC:
    controller = Scenario("quadcopter").controller
    assert isinstance(controller, RobustMPC)
    return controller


def chain(masses: int = 15) -> RobustMPC:
    """Unit masses and springs between two walls. An input pulls each pair of masses together."""
    identity, inputs = np.eye(masses), masses // 2
    springs = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * identity
    forces = np.vstack([0 * identity, identity])
    system = LinearSystem.sampled(
        A=np.block([[0 * identity, identity], [springs, 0 * identity]]),
        B=forces @ (identity[:, 0::2][:, :inputs] - identity[:, 1::2]),
        X=Polytope.box([-4] * 2 * masses, [4] * 2 * masses),
        U=Polytope.box([-0.5] * inputs, [0.5] * inputs),
        W=Polytope.box([-0.01] * masses, [0.01] * masses),
        period=0.5,
        E=forces,
    )
    return RobustMPC(
        system, 15, cost="quadratic", input_weight=1, terminal_weight="lqr", gain="auto"
    )


def rows() -> Iterator[Row]:
    """All rows, from an empty cache."""
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, SAFESKIP_CACHE=cache):
        for build, name, limit in ((quadcopter, "12 states", 5), (chain, "30 states", 60)):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                seconds, megabytes = fresh.submit(_built, build).result()
            yield f"{name}, building and certifying, over the limit", [seconds], limit, "≤ 1", "s"
            if build is chain:
                yield f"{name}, its memory, over the limit", [megabytes], 2000, "≤ 1", "MB"
            yield from _skipping(build(), name, "≤ 0.5" if build is chain else "")


def _built(build: Callable[[], RobustMPC]) -> tuple[float, float]:
    start = time.process_time()
    build()
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def _skipping(mpc: RobustMPC, name: str, target: str) -> Iterator[Row]:
    system, rng = mpc.sets.system, np.random.default_rng(0)
    starts = [_start(mpc, rng) for _ in range(RUNS)]
    lower, upper = system.W.bounds
    disturbances = rng.uniform(lower, upper, (RUNS, STEPS, system.W.dimension))
    monitor = Monitor(mpc.sets, mpc, balanced(mpc.sets, mpc))
    states, inputs = _closed_loops(monitor, starts, disturbances)
    solved, optimal = _closed_loops(Monitor(mpc.sets, mpc, no_skip), starts, disturbances)
    costs = _cost(mpc, states, inputs), _cost(mpc, solved, optimal)
    yield f"{name}, the MPC's cost, `balanced` over `no-skip`", [costs[0]], costs[1], "≤ 1.1", ""

    def skipping() -> None:
        for run in states:
            monitor.reset()
            for state in run:
                monitor.step(state)

    problems = mpc.scaling.state.scaled(np.vstack([*solved]))
    answers = mpc.scaling.input.scaled(np.vstack([*optimal]))
    works: dict[str, Callable[[], object]] = {"ours": skipping}
    for solver, setups in qp_peers.peers(mpc).items():
        works[solver] = partial(_solve_all, _fastest(setups, problems, answers), problems)
    turns = [
        [1e6 * _seconds(work) / len(problems) for work in works.values()] for _ in range(TURNS)
    ]
    ours, *others = np.transpose(turns)
    for solver, theirs in zip(list(works)[1:], others, strict=True):
        goal = "≤ 0.2" if solver == "OSQP" else ""
        yield f"{name}, a step of `balanced` over {solver}", ours, theirs, goal, "µs"
    yield f"{name}, the same over the fastest", ours, np.min(others, axis=0), target, "µs"


def _start(mpc: RobustMPC, rng: np.random.Generator) -> Array:
    """A state of X_I, twice as far out as one from which the gain alone would do."""
    while True:
        state = 2 * uniform_point(mpc.sets.invariant, rng)
        try:
            mpc.plan(state)
        except RunError:
            continue
        return state


def _closed_loops(
    monitor: Monitor, starts: list[Array], disturbances: Array
) -> tuple[Array, Array]:
    """The states and the inputs, by run and step."""
    states, inputs = [], []
    for state, run in zip(starts, disturbances, strict=True):
        monitor.reset()
        for disturbance in run:
            states.append(state)
            inputs.append(monitor.step(state).input)
            state = monitor.sets.system.step(state, inputs[-1], disturbance)
        if monitor.tally.rescues or monitor.tally.lost_at is not None:
            raise RuntimeError(f"a benchmark run went wrong: {monitor.tally}")
    return np.reshape(states, (RUNS, STEPS, -1)), np.reshape(inputs, (RUNS, STEPS, -1))


def _cost(mpc: RobustMPC, states: Array, inputs: Array) -> float:
    """The stage cost, summed over a run."""
    x, u, cost = (
        mpc.scaling.state.scaled(states),
        mpc.scaling.input.scaled(inputs),
        mpc.program.cost,
    )
    return float((x @ cost.state.matrix * x).sum() + (u @ cost.input.matrix * u).sum()) / RUNS


def _fastest(setups: list[qp_peers.Solve], problems: Array, answers: Array) -> qp_peers.Solve:
    """Of the setups that are accurate on the start of a run, the one that is fastest there."""
    problems, answers = problems[:60], answers[:60]
    accurate = [s for s in setups if np.abs(_solve_all(s, problems) - answers).max() <= ACCURACY]
    return min(accurate, key=lambda solve: _seconds(partial(_solve_all, solve, problems)))


def _solve_all(solve: qp_peers.Solve, problems: Array) -> list[Array]:
    return [solve(state) for state in problems]


def _seconds(work: Callable[[], object]) -> float:
    """The CPU time of one call, from enough calls for a coarse clock."""
    start, calls = time.process_time(), 0
    while time.process_time() - start < 0.2:
        work()
        calls += 1
    return (time.process_time() - start) / calls


if __name__ == "__main__":
    for what, ours, beside, target, unit in rows():
        ratio = np.median(np.divide(ours, beside))
        print(
            f"{what}: {np.median(ours):.4g} / {np.median(beside):.4g} {unit} = {ratio:.3g} {target}"
        )
