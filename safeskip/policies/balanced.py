"""A policy for any plant, tuned to weigh energy, tracking error and solves.

Resting on the idle input saves a solve, but often costs energy: the plant drifts, and must be
brought back. This policy rests only where little input is called for. Elsewhere it saves the solve
alone, by following the last plan with linear feedback. Its three settings are found by simulation.
"""

import contextlib
import copy
import functools
import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from safeskip.arrays import Array, Indices, frozen
from safeskip.controllers.feedback import Feedback, LinearFeedback, lqr
from safeskip.controllers.interface import Steering
from safeskip.errors import InputError
from safeskip.monitor.interface import CONTROL, Controller, Policy, Situation, Situations
from safeskip.monitor.skips import Skip
from safeskip.plants.system import LinearSystem
from safeskip.policies.training import TRAINING, TrainingProblem
from safeskip.polytopes.operations import has_exact_sets, uniform_point
from safeskip.sets.safe_sets import SafeSets
from safeskip.simulation.disturbances import scattered
from safeskip.simulation.plant import Case, Plant

REST, FOLLOW = 0, 1
NEVER = 2**62  # A period that leaves the first solve and the forced ones alone.
PERIODS = (2, 3, 5, 10, 30, NEVER)
LEVELS = (-1.0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, np.inf)  # Below 0, it never rests.
_INPUT_WEIGHTS = 10.0 ** np.array(
    [-2, -1, 0, 1, 2, 3, 4, 6, 8]
)  # of the LQR gains to try, beside Bryson's
_ROUNDS = 2
_CASES = 12
_STEPS = 100
_STEPS_IF_LARGE = 50  # Its solves take milliseconds each.


class BalancedWeights(NamedTuple):
    """The price of energy and of tracking error, each as a share of no-skip's, and of solves."""

    energy: float = 1.0
    error: float = 1.0
    solves: float = 1.0
    extra_energy: float = 0.05
    """The share by which energy may pass no-skip's, whatever else is gained."""


class Rule(NamedTuple):
    """Solve once in `period` steps. Rest if `gain` asks for at most `level` scales of input."""

    gain: Array
    period: int
    level: float


class Balanced:
    """Runs the controller once a period, and between solves rests or follows the plan.

    A linear controller is no dearer than following it would be, so there the last input is held.
    """

    def __init__(self, system: LinearSystem, controller: Controller, rule: Rule) -> None:
        self.rule, self._system = rule, system
        self._steering = controller if isinstance(controller, Steering) else None
        self._feedback = Feedback(system, rule.gain)
        follow: Skip = "hold" if isinstance(controller, LinearFeedback) else self._feedback
        self.ways_to_skip: list[Skip] = [system.idle_input, follow]
        self._aim()

    def __call__(self, situation: Situation) -> int:
        if self._steering and self._steering.steady is not self._steady:
            self._aim()
            return CONTROL  # The set-point has changed, and needs a new plan.
        if situation.step % self.rule.period == 0:
            return CONTROL
        if situation.allowed[REST] and self.rule.level >= 0 and self._is_calm(situation.state):
            return REST
        return FOLLOW if situation.allowed[FOLLOW] else CONTROL

    def batch(self, seen: Situations) -> Indices:
        steps = np.array([tally.steps for tally in seen.tallies])
        actions = np.where(seen.allowed[:, FOLLOW], FOLLOW, CONTROL)
        actions[seen.allowed[:, REST] & self._is_calm(seen.states)] = REST
        actions[steps % self.rule.period == 0] = CONTROL
        return actions

    def _aim(self) -> None:
        self._steady = self._steering and self._steering.steady
        self._offset = self._feedback.steady_offset(self._steering) - self._system.idle_input

    def _is_calm(self, states: Array) -> Any:
        effort = np.vecmat(states, self.rule.gain.T) + self._offset
        return np.abs(effort / self._system.input_scale).max(axis=-1) <= self.rule.level


def balanced(
    sets: SafeSets,
    controller: Controller,
    *,
    energy: float = 1.0,
    error: float = 1.0,
    solves: float = 1.0,
    extra_energy: float = 0.05,
) -> Policy:
    """A policy that minimises the weighted sum of energy, tracking error and solves.

    Each counts as a share of what it is with no skipping. The tracking error is the mean distance
    from the set-point, in the state's scales. Energy may grow by the share `extra_energy` at most,
    with three standard errors to spare. All are measured on simulated runs with disturbances
    scattered over W. The policy brings its own ways to skip, so give its monitor no `skips`.
    """
    weights = BalancedWeights(energy, error, solves, extra_energy)
    if (frozen("the weights", weights, None) < 0).any():
        raise InputError("energy, error, solves and extra_energy must not be negative")

    exact = sets.of_estimate
    return Balanced(exact.system, controller, tune(scattered_problem(exact, controller), weights))


def scattered_problem(sets: SafeSets, controller: Controller) -> TrainingProblem:
    """Cases that start anywhere in the listed X_I, and meet disturbances scattered over W."""

    def draw(rng: np.random.Generator, steps: int) -> Case:
        return Case(uniform_point(sets.invariant, rng), scattered(rng, steps + 1, sets.system.W))

    return TrainingProblem(Plant(sets.system), sets, controller, [], draw)


def tune(problem: TrainingProblem, weights: BalancedWeights) -> Rule:
    """The best rule that a search finds, changing one setting at a time.

    Half of the cases start as drawn, and half at rest. Each half is judged by itself, since a
    start far out would otherwise hide all that happens in a long run.
    """
    sets, system, controller = problem.sets, problem.sets.system, problem.controller
    rng = np.random.default_rng([TRAINING, 0])
    steps = _STEPS if has_exact_sets(*system.B.shape) else _STEPS_IF_LARGE
    drawn = [problem.draw(rng, steps) for _ in range(2 * _CASES)]
    resting = _target(system, controller)
    resting = resting if sets.invariant.contains(resting) else system.operating_state
    cases = drawn[:_CASES] + [case._replace(state=resting) for case in drawn[_CASES:]]
    options: tuple[Sequence[Any], ...] = (_gains(system, controller), PERIODS, LEVELS)

    def rule(choice: tuple[int, ...]) -> Rule:
        return Rule(*(values[index] for values, index in zip(options, choice, strict=True)))

    def measured(rule: Rule) -> Array:
        policy = Balanced(system, controller, rule)
        return _measures(problem, policy, cases).reshape(2, _CASES, 3)

    no_skip = Rule(options[0][0], period=1, level=-1.0)
    baseline = measured(no_skip)
    negligible = 1e-6 * baseline.max(axis=(0, 1)) + 1e-300
    usual = baseline.mean(axis=1, keepdims=True) + negligible

    @functools.cache
    def price(choice: tuple[int, ...]) -> float:
        """What the rule costs more than no-skip."""
        changes = (measured(rule(choice)) - baseline) / usual
        extra = changes[:, :, 0].mean(axis=1, keepdims=True)
        scatter = changes[:, :, 0] - extra * (baseline / usual)[:, :, 0]  # as for any ratio
        at_most = extra[:, 0] + 3 * scatter.std(axis=1, ddof=1) / np.sqrt(_CASES)
        excess = at_most.max() - weights.extra_energy
        if excess > 0:  # Dearer than any rule within the limit, but it still guides the search.
            return 1e9 * (1 + excess)
        return float(changes.mean(axis=(0, 1)) @ weights[:3])

    best: tuple[int, ...] = (0, PERIODS.index(10), 0)
    for _ in range(_ROUNDS):
        for setting, values in enumerate(options):
            changed = [
                (*best[:setting], index, *best[setting + 1 :]) for index in range(len(values))
            ]
            best = min([best, *changed], key=price)
    return rule(best) if price(best) <= 0 else no_skip


def _target(system: LinearSystem, controller: Controller) -> Array:
    return controller.steady[0] if isinstance(controller, Steering) else system.operating_state


def _gains(system: LinearSystem, controller: Controller) -> list[Array]:
    """The controller's own gains, LQR gains from brisk to lazy, and none."""
    if isinstance(controller, LinearFeedback):
        return [controller.gain]
    gains = list(controller.own_gains) if isinstance(controller, Steering) else []
    for weight in _INPUT_WEIGHTS:
        with contextlib.suppress(InputError):
            gains.append(lqr(system, input_weight=weight / system.input_scale**2))
    return [*gains, np.zeros(system.B.T.shape)]


def _measures(problem: TrainingProblem, policy: Balanced, cases: list[Case]) -> Array:
    """For each case: its energy, its tracking error and its solves."""
    plant, system, controller = problem.plant, problem.sets.system, problem.controller
    monitor = plant.batch_monitor(problem.sets, policy.ways_to_skip)
    monitor.start([copy.copy(controller) for _ in cases], [policy] * len(cases))
    target = _target(system, controller)
    states = np.array([case.state for case in cases])
    signals = np.stack([case.signals for case in cases], axis=1)
    totals = np.zeros((len(cases), 3))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of rescues, which the real runs will show.
        for now, following in pairwise(signals):
            inputs, actions, _ = monitor.step(states, now)
            states = system.step(states, inputs, plant.disturbance(now, following))
            errors = np.linalg.norm((states - target) / system.state_scale, axis=1)
            totals += np.c_[system.energy(inputs), errors, actions == CONTROL]
    return totals
