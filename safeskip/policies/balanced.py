"""The policy `balanced`, which suits any plant and trades off energy, tracking error and solves.

To rest is to apply the idle input. That saves a solve but often costs energy, because the plant
drifts and must be brought back. This policy therefore rests only where little input is needed.
Elsewhere it saves only the solve, by following the controller's last plan with linear feedback. Its
three settings, which make a `Rule`, are found by simulation.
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
from safeskip.controllers.feedback import Feedback, LinearFeedback, bryson_gain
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

REST, FOLLOW = 0, 1  # The two skips: apply the idle input, or follow the last plan.
NEVER = 2**62  # With this period, only the first step and the forced steps solve.
PERIODS = (2, 3, 5, 10, 30, NEVER)
LEVELS = (-1.0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, np.inf)  # At −1 the policy never rests.
# The input weights of the candidate LQR gains, as multiples of those of Bryson's rule.
_INPUT_WEIGHTS = 10.0 ** np.array([-2, -1, 0, 1, 2, 3, 4, 6, 8])
_ROUNDS = 2  # The search passes over the three settings this many times.
_CASES = 12  # The number of cases in each of the two groups.
_STEPS = 100  # The length of a case.
_STEPS_IF_LARGE = 50  # The length for a large plant, whose solves take milliseconds each.


def balanced(
    sets: SafeSets,
    controller: Controller,
    *,
    energy: float = 1.0,
    error: float = 1.0,
    solves: float = 1.0,
    extra_energy: float = 0.05,
) -> Policy:
    """Return a policy tuned to minimise a weighted sum of energy, tracking error and solves.

    Each of the three counts as a fraction of its value with no skipping. All are measured on
    simulated runs, with disturbances scattered over W. The policy brings its own skips, so give its
    monitor no `skips`.

    Parameters
    ----------
    sets : SafeSets
        The system and its certified sets.
    controller : callable
        The controller that the monitor will run. It maps a state of shape (n,) to an input of shape
        (m,).
    energy : float, default 1
        The weight of the energy, which is the sum of ‖u − idle input‖₁ over a run.
    error : float, default 1
        The weight of the tracking error, which is the mean distance from the set-point. Each
        coordinate is divided by its scale, normally the half-width of X.
    solves : float, default 1
        The weight of the number of steps at which the controller runs.
    extra_energy : float, default 0.05
        The largest fraction by which the energy may exceed that with no skipping. The simulated
        runs must keep this limit with three standard errors to spare.

    Returns
    -------
    callable
        A policy for a `Monitor`. It never skips if the search finds nothing better than that.

    Raises
    ------
    InputError
        If a weight or `extra_energy` is negative or is not a finite number.
    """
    weights = BalancedWeights(energy, error, solves, extra_energy)
    if (frozen("the weights", weights, None) < 0).any():
        raise InputError("energy, error, solves and extra_energy must not be negative")

    estimate_sets = sets.of_estimate
    return Balanced(
        estimate_sets.system,
        controller,
        tune(scattered_problem(estimate_sets, controller), weights),
    )


class BalancedWeights(NamedTuple):
    """The weights of energy, tracking error and solves, each relative to no skipping."""

    energy: float = 1.0
    error: float = 1.0
    solves: float = 1.0
    extra_energy: float = 0.05
    """Energy may exceed that with no skipping by this fraction at most, whatever is gained."""


class Rule(NamedTuple):
    """The settings of the policy `balanced`: its gain, when it solves, and when it idles."""

    gain: Array
    """The feedback gain K, of shape (m, n), that corrects deviations from the MPC's last plan."""
    period: int
    """The number of steps from one scheduled solve to the next."""
    level: float
    """The threshold below which the policy applies the idle input.

    It does so if the feedback differs from that input by at most this fraction of the input's
    scale.
    """


class Balanced:
    """This policy runs the controller once a period, and chooses between two skips in between.

    The first skip is the idle input. The second follows the MPC's last plan with linear feedback.
    Following a linear controller would cost as much as running it, so with such a controller the
    second skip holds the last input instead.
    """

    def __init__(self, system: LinearSystem, controller: Controller, rule: Rule) -> None:
        self.rule, self._system = rule, system
        self._steering = controller if isinstance(controller, Steering) else None
        self._feedback = Feedback(system, rule.gain)
        follow: Skip = "hold" if isinstance(controller, LinearFeedback) else self._feedback
        self.ways_to_skip: list[Skip] = [system.idle_input, follow]
        self._follow_set_point()

    def __call__(self, situation: Situation) -> int:
        if self._steering and self._steering.requests != self._requests:
            self._follow_set_point()
            return CONTROL  # The set-point or the reference has changed, and needs a new plan.
        if situation.step % self.rule.period == 0:
            return CONTROL
        if (
            situation.allowed[REST]
            and self.rule.level >= 0
            and self._needs_little_input(situation.state)
        ):
            return REST
        return FOLLOW if situation.allowed[FOLLOW] else CONTROL

    def batch(self, situations: Situations) -> Indices:
        """Return the actions of many runs, one for each row of `situations`."""
        steps = np.array([tally.steps for tally in situations.tallies])
        actions = np.where(situations.allowed[:, FOLLOW], FOLLOW, CONTROL)
        actions[situations.allowed[:, REST] & self._needs_little_input(situations.states)] = REST
        actions[steps % self.rule.period == 0] = CONTROL
        return actions

    def _follow_set_point(self) -> None:
        """Record the controller's set-point, and recompute the feedback law's constant term."""
        self._requests = self._steering and self._steering.requests
        self._offset = self._feedback.steady_offset(self._steering) - self._system.idle_input

    def _needs_little_input(self, states: Array) -> Any:
        """Return, for each state, whether the feedback asks for so little that the plant may idle.

        The rule's `level` is the threshold. The answer is never yes if the controller removes
        steady offsets (`offset_free`) or tracks a reference, since the idle input would leave an
        offset.
        """
        if self._steering and self._steering.is_adaptive:
            return np.zeros(states.shape[:-1], dtype=bool)
        effort = np.vecmat(states, self.rule.gain.T) + self._offset
        return np.abs(effort / self._system.input_scale).max(axis=-1) <= self.rule.level


def scattered_problem(sets: SafeSets, controller: Controller) -> TrainingProblem:
    """Return a tuning problem with random initial states in X_I and disturbances all over W.

    The initial states are drawn from the explicit X_I, which is given by its facets.
    """

    def draw(rng: np.random.Generator, steps: int) -> Case:
        return Case(uniform_point(sets.invariant, rng), scattered(rng, steps + 1, sets.system.W))

    return TrainingProblem(Plant(sets.system), sets, controller, [], draw)


def tune(problem: TrainingProblem, weights: BalancedWeights) -> Rule:
    """Return the best settings of `balanced` that a search finds, changing one at a time.

    Half of the cases start where they were drawn, and half at the set-point. Each group is judged
    by itself, since a distant start would otherwise hide all that happens in a long run.
    """
    sets, system, controller = problem.sets, problem.sets.system, problem.controller
    rng = np.random.default_rng([TRAINING, 0])
    steps = _STEPS if has_exact_sets(*system.B.shape) else _STEPS_IF_LARGE
    drawn = [problem.draw(rng, steps) for _ in range(2 * _CASES)]
    resting = _set_point(system, controller)
    resting = resting if sets.invariant.contains(resting) else system.operating_state
    cases = drawn[:_CASES] + [case._replace(state=resting) for case in drawn[_CASES:]]
    gains, levels = _candidate_gains(system, controller), list(LEVELS)
    if isinstance(controller, Steering) and controller.is_adaptive:
        levels = levels[:1]
    options: tuple[Sequence[Any], ...] = (gains, PERIODS, levels)

    def rule(choice: tuple[int, ...]) -> Rule:
        """Return the settings that these indices pick from the gains, periods and thresholds."""
        return Rule(*(values[index] for values, index in zip(options, choice, strict=True)))

    def simulated(rule: Rule) -> Array:
        """Return each case's energy, tracking error and solves, with shape (2, cases, 3).

        The first group of cases starts at random states, and the second at the set-point.
        """
        policy = Balanced(system, controller, rule)
        return _simulate(problem, policy, cases).reshape(2, _CASES, 3)

    no_skip = Rule(options[0][0], period=1, level=-1.0)
    baseline = simulated(no_skip)
    negligible = 1e-6 * baseline.max(axis=(0, 1)) + 1e-300
    baseline_mean = baseline.mean(axis=1, keepdims=True) + negligible

    @functools.cache
    def cost(choice: tuple[int, ...]) -> float:
        """Return by how much the weighted cost with these settings exceeds that of no skipping."""
        changes = (simulated(rule(choice)) - baseline) / baseline_mean
        extra = changes[:, :, 0].mean(axis=1, keepdims=True)
        # The standard error of a ratio of means comes from these residuals (the delta method).
        residuals = changes[:, :, 0] - extra * (baseline / baseline_mean)[:, :, 0]
        upper_bound = extra[:, 0] + 3 * residuals.std(axis=1, ddof=1) / np.sqrt(_CASES)
        excess = upper_bound.max() - weights.extra_energy
        if excess > 0:
            # This exceeds the cost of any rule within the limit, but still guides the search.
            return 1e9 * (1 + excess)
        return float(changes.mean(axis=(0, 1)) @ weights[:3])

    best: tuple[int, ...] = (0, PERIODS.index(10), 0)
    for _ in range(_ROUNDS):
        for setting, values in enumerate(options):
            changed = [
                (*best[:setting], index, *best[setting + 1 :]) for index in range(len(values))
            ]
            best = min([best, *changed], key=cost)
    return rule(best) if cost(best) <= 0 else no_skip


def _set_point(system: LinearSystem, controller: Controller) -> Array:
    """Return the state that the controller steers to, which by default is the operating state."""
    return controller.steady[0] if isinstance(controller, Steering) else system.operating_state


def _candidate_gains(system: LinearSystem, controller: Controller) -> list[Array]:
    """Return the controller's own gains, LQR gains from aggressive to gentle, and the zero gain."""
    if isinstance(controller, LinearFeedback):
        return [controller.gain]
    gains = list(controller.unconstrained_gains) if isinstance(controller, Steering) else []
    for weight in _INPUT_WEIGHTS:
        with contextlib.suppress(InputError):
            gains.append(bryson_gain(system, weight))
    return [*gains, np.zeros(system.B.T.shape)]


def _simulate(problem: TrainingProblem, policy: Balanced, cases: list[Case]) -> Array:
    """Simulate the cases, and return their energy, error and solves with shape (cases, 3)."""
    plant, system, controller = problem.plant, problem.sets.system, problem.controller
    monitor = plant.batch_monitor(problem.sets, policy.ways_to_skip)
    monitor.start([copy.copy(controller) for _ in cases], [policy] * len(cases))
    set_point = _set_point(system, controller)
    states = np.array([case.state for case in cases])
    signals = np.stack([case.signals for case in cases], axis=1)
    totals = np.zeros((len(cases), 3))
    with warnings.catch_warnings():
        # The monitor warns when it replaces an unsafe input. The real runs will show that.
        warnings.simplefilter("ignore")
        for now, following in pairwise(signals):
            inputs, actions, _ = monitor.step(states, now)
            states = system.step(states, inputs, plant.disturbance(now, following))
            errors = np.linalg.norm((states - set_point) / system.state_scale, axis=1)
            totals += np.c_[system.energy(inputs), errors, actions == CONTROL]
    return totals
