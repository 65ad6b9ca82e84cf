"""The large plants of `make bench`, their runs, and the program that other solvers are given.

A run starts far enough out for constraints to be active, and meets random disturbances.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from safeskip import LinearFeedback, LinearSystem, Polytope, RobustMPC, RunError, Scenario
from safeskip.arrays import Array
from safeskip.controllers.program import Program
from safeskip.controllers.solvers import QuadraticSolver
from safeskip.polytopes.operations import uniform_point
from safeskip.sets.tube import tube

RUNS, STEPS = 4, 200
Law = Callable[[int, int, Array], Array]
"""A function that maps the number of a run, the number of a step and the state to the input."""


def quadcopter() -> RobustMPC:
    controller = Scenario("quadcopter").controller
    assert isinstance(controller, RobustMPC)
    return controller


def chain(masses: int = 15) -> RobustMPC:
    """Return the MPC of a chain of unit masses and springs between two walls.

    Each input pulls one pair of neighbouring masses together.
    """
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


class Loops(NamedTuple):
    """A plant with the initial state of each run, and the disturbances indexed by [run, step]."""

    system: LinearSystem
    starts: list[Array]
    disturbances: Array

    def closed(self, law: Law) -> tuple[Array, Array]:
        """Simulate every run under `law`, and return the states and the inputs by [run, step]."""
        states, inputs, shape = [], [], (*self.disturbances.shape[:2], -1)
        for run, state in enumerate(self.starts):
            for step, disturbance in enumerate(self.disturbances[run]):
                states.append(state)
                inputs.append(law(run, step, state))
                state = self.system.step(state, inputs[-1], disturbance)
        return np.reshape(states, shape), np.reshape(inputs, shape)


class Runs:
    """The benchmark's runs of one MPC, and the program `plain` that other solvers are given.

    `plain` is the MPC's program with plans that end at the origin, under the gain of its own cost.
    It has fewer rows than safeskip's program, whose plans reach further, and so it favours the
    other solvers.
    """

    def __init__(self, mpc: RobustMPC) -> None:
        self.mpc, self.system, scaling = mpc, mpc.sets.system.linear, mpc.scaling
        gain, spare = mpc.unconstrained_gains[0], 8 * scaling.plan_epsilon
        recipe = mpc.program.horizon, scaling.gain(gain), self.system.state_names, spare
        self.plain = Program(tube(scaling.system, scaling.margin, *recipe), mpc.program.cost)
        self._solver = QuadraticSolver(self.plain)
        self._unconstrained = LinearFeedback(self.system, gain=gain).sets.invariant
        self.loops = self.draw_loops(RUNS, seed=0)
        self.solved = self.loops.closed(lambda run, step, state: self._solve(state))
        """The states and the inputs when `plain` is solved at every step."""

    def draw_loops(self, count: int, seed: int) -> Loops:
        """Draw the initial states and the disturbances of `count` runs."""
        rng, (lower, upper) = np.random.default_rng(seed), self.system.W.bounds
        starts = [self._start(rng) for _ in range(count)]
        return Loops(self.system, starts, rng.uniform(lower, upper, (count, STEPS, len(lower))))

    def _start(self, rng: np.random.Generator) -> Array:
        """Draw an initial state that has a plan.

        It is twice a random point of the set in which the linear feedback alone satisfies the
        constraints.
        """
        while True:
            state = 2 * uniform_point(self._unconstrained, rng)
            try:
                self._solve(state)
            except RunError:
                continue
            return state

    def _solve(self, state: Array) -> Array:
        scaling = self.mpc.scaling
        solution = self._solver(scaling.state.scaled(state), self.mpc.target)
        return scaling.input.physical(solution.inputs[0])

    def cost(self, states: Array, inputs: Array) -> float:
        """Return the stage cost summed over each run, as a mean over the runs."""
        scaling, cost = self.mpc.scaling, self.plain.cost
        x, u = scaling.state.scaled(states), scaling.input.scaled(inputs)
        return float((x @ cost.state.matrix * x).sum() + (u @ cost.input.matrix * u).sum()) / RUNS
