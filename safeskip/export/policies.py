"""The constants of the exported skip inputs, and of the policy that chooses among them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.controllers.feedback import Feedback
from safeskip.controllers.interface import Steering
from safeskip.errors import InputError
from safeskip.export.numbers import Numbers
from safeskip.monitor.interface import Controller, Policy
from safeskip.monitor.skips import Change, Skip
from safeskip.plants.system import LinearSystem
from safeskip.policies import eco, rules
from safeskip.policies.balanced import Balanced
from safeskip.policies.neural_network import SUFFIX, NeuralPolicy, with_unit
from safeskip.policies.value_iteration import TablePolicy

NAMES = (
    "no-skip",
    "bang-bang",
    "periodic",
    "threshold",
    "balanced",
    "dqn",
    "value-iteration",
    "eco",
)
_LONGEST_PERIOD = 2**32 - 1


class ExportedPolicy(NamedTuple):
    """What the rest of an export must know of its policy."""

    file: str
    """The name of the policy's file in c/policies, without its suffix."""
    history: int = 0
    """The number of past signals that the policy remembers."""
    signals: int = 0
    """The length of the signal that the policy reads."""
    needs_signal: bool = False


def followed_feedback(system: LinearSystem, skips: Sequence[Skip]) -> Feedback | None:
    """Return the feedback with which a skip tracks the controller's plan, or None if none does.

    A replay follows the plan with zero gain. Two skips with different gains raise InputError.
    """
    replay = Feedback(system, np.zeros(system.B.T.shape))
    feedbacks = [
        skip if isinstance(skip, Feedback) else replay for skip in skips if _follows_plan(skip)
    ]
    if any(not np.array_equal(other.gain, feedbacks[0].gain) for other in feedbacks):
        raise InputError(
            "two ways to skip that follow a plan under different gains cannot be exported"
        )
    return feedbacks[0] if feedbacks else None


def write_skips(
    constants: Numbers, system: LinearSystem, controller: Controller, skips: Sequence[Skip]
) -> None:
    """Add the constants from which the C computes each skip input."""
    steering = controller if isinstance(controller, Steering) else None
    inputs = np.zeros((len(skips), len(system.idle_input)))
    holds = [
        isinstance(skip, Change) or (isinstance(skip, str) and skip == "hold") for skip in skips
    ]
    for index, skip in enumerate(skips):
        if isinstance(skip, Change):
            inputs[index] = skip.step
        elif isinstance(skip, Feedback):
            inputs[index] = skip.steady_offset(steering) + skip.gain @ system.operating_state
        elif not isinstance(skip, str):  # An input on a bound of U must stay within it.
            inputs[index] = np.ravel(skip).clip(constants["U_LOWER"], constants["U_UPPER"])
        elif skip == "replay":
            inputs[index] = np.nan
    constants.define(WAYS=len(skips))
    constants.add(SKIP_INPUTS=inputs)
    constants.whole(SKIP_HOLDS=holds)
    if feedback := followed_feedback(system, skips):
        constants.whole(SKIP_FOLLOWS=[*map(_follows_plan, skips)])
        constants.add(FOLLOWING_GAIN=feedback.gain)


def write(
    constants: Numbers, system: LinearSystem, controller: Controller, policy: Policy
) -> ExportedPolicy:
    """Add the policy's constants, or raise InputError if the policy has no C."""
    if policy is rules.no_skip or policy is rules.bang_bang:
        return ExportedPolicy(policy.__name__)
    if type(policy) is rules.Periodic:
        _add_period(constants, policy.period)
        return ExportedPolicy("periodic")
    if type(policy) is rules.Threshold:
        bounds = policy.frame.physical(np.array([[-policy.level], [policy.level]]))
        constants.add(
            NEAR_LOWER=bounds[0] - system.operating_state,
            NEAR_UPPER=bounds[1] - system.operating_state,
        )
        return ExportedPolicy("threshold")
    if type(policy) is Balanced:
        return _add_balanced(constants, system, controller, policy)
    if type(policy) is NeuralPolicy:
        return _add_dqn(constants, system, policy)
    if type(policy) is TablePolicy:
        return _add_table(constants, system, policy)
    if type(policy) is eco.EcoPolicy or type(policy) is eco.StringStableEco:
        return _add_eco(constants, system, policy)
    raise _refusal(getattr(policy, "__name__", type(policy).__name__))


def check_named(policy: str) -> None:
    """Raise InputError if the policy of this name has no C, without building the policy."""
    if policy not in NAMES and not policy.endswith(SUFFIX):
        raise _refusal(policy)


def _refusal(policy: str) -> InputError:
    return InputError(
        f"the policy {policy} cannot be exported. Use {', '.join(NAMES)} or a policy's file."
    )


def _follows_plan(skip: Skip) -> bool:
    return isinstance(skip, Feedback) or (isinstance(skip, str) and skip == "replay")


def _add_period(constants: Numbers, period: int) -> None:
    constants.whole(SOLVING_PERIOD=min(period, _LONGEST_PERIOD))


def _add_balanced(
    constants: Numbers, system: LinearSystem, controller: Controller, policy: Balanced
) -> ExportedPolicy:
    gain, period, level = policy.rule
    steady = Feedback(system, gain).steady_offset(
        controller if isinstance(controller, Steering) else None
    )
    is_adaptive = isinstance(controller, Steering) and controller.is_adaptive
    _add_period(constants, period)
    constants.define(MAY_REST=level >= 0 and not is_adaptive)
    constants.add(EFFORT_AT_REST=steady + gain @ system.operating_state - system.idle_input)
    constants.add(EFFORT_GAIN=gain, CALM_EFFORT=level * system.input_scale)
    return ExportedPolicy("balanced")


def _add_dqn(constants: Numbers, system: LinearSystem, policy: NeuralPolicy) -> ExportedPolicy:
    (n, m), memory = system.B.shape, policy.memory
    features, first, *rest = (layer.astype(float) for layer in policy.network.layers)
    first = _on_deviations(first @ with_unit(features), system)
    history = first[:, n + m : -1].reshape(len(first), memory, -1)
    # The C keeps its history with the newest signal first.
    first[:, n + m : -1] = history[:, ::-1].reshape(len(first), -1).copy()
    _add_neural_network(constants, [first, *rest])
    _add_signal_source(constants, system, policy.needs_signal)
    return ExportedPolicy("dqn", memory, history.shape[2], policy.needs_signal)


def _add_table(constants: Numbers, system: LinearSystem, policy: TablePolicy) -> ExportedPolicy:
    """Add the grid and the table of `value-iteration`.

    Neighbouring cells mostly decide alike, so only those at which the decision changes are kept.
    """
    table, n = policy.table, len(system.A)
    lower = table.lower.copy()
    lower[-n:] -= system.operating_state
    constants.whole(GRID_SIZE=table.decisions.shape)
    constants.add(GRID_LOWER=lower, GRID_DENSITY=table.density)
    decisions = table.decisions.ravel().astype(int)
    starts = np.flatnonzero(np.diff(decisions, prepend=-1))
    constants.define(RANGES=len(starts))
    constants.whole(RANGE_START=starts, RANGE_SKIPS=table.preferences[decisions[starts]])
    _add_signal_source(constants, system, policy.needs_signal)
    return ExportedPolicy("value_iteration", 0, len(lower) - n, policy.needs_signal)


def _add_signal_source(constants: Numbers, system: LinearSystem, needs_signal: bool) -> None:
    """Add the constants from which the C computes the last disturbance, in place of a signal.

    They are added only for a policy that needs no signal from the user.
    """
    constants.define(SEES_DISTURBANCE=not needs_signal)
    if not needs_signal:
        from_innovation = np.linalg.pinv(system.E) * system.is_ideal
        constants.add(CALM_DISTURBANCE=system.operating_disturbance, DISTURBANCE_OF=from_innovation)


def _add_eco(constants: Numbers, system: LinearSystem, policy: eco.EcoPolicy) -> ExportedPolicy:
    settings, memory = policy.settings, policy.memory
    laws, first, *rest = (layer.astype(float) for layer in policy.network.layers)
    laws = _on_deviations(laws, system)
    _add_neural_network(constants, [_on_deviations(first, system), *rest])
    constants.add(LAWS_AT_REST=laws[:, -1], LINEAR_LAWS=laws[:, :-1])
    spans, intervals = eco.spans(memory), max(eco.intervals(memory), 1)
    constants.define(MEANS=len(spans), INTERVAL=eco.INTERVAL)
    constants.whole(SPANS=spans)
    per_square = bool(settings.steady) / (intervals * (eco.INTERVAL * PERIOD) ** 2)
    constants.add(UNREST_PER_SQUARE=per_square, STEADY=settings.steady)
    fraction = PERIOD / settings.response_time
    constants.add(
        WISH_OF_AIM=1 if settings.inputs else fraction,
        WISH_OF_LAST=0 if settings.inputs else -fraction,
    )
    constants.define(STRING_STABLE=isinstance(policy, eco.StringStableEco))
    if isinstance(policy, eco.StringStableEco):
        _add_speed_range(constants, system, policy)
    return ExportedPolicy("eco", memory, 1, needs_signal=True)


def _add_speed_range(constants: Numbers, system: LinearSystem, policy: eco.StringStableEco) -> None:
    """Add the constants with which `eco` keeps within the front car's recent range of speeds.

    The relative speed needs no shift, because it is 0 at the time-headway model's operating point.
    """
    operating_gap = system.operating_state[0]
    constants.add(
        RANGE_GAIN=eco.RANGE_GAIN,
        SETTLING_LAG=policy.lag,
        FRONT_SPEED_ERROR=policy.speed_error,
        NARROWING=eco.NARROWING,
        MAXIMUM_NARROWING=eco.MAXIMUM_NARROWING,
        OPENING=eco.OPENING,
        SHORTEST_GAP=policy.shortest_gap - operating_gap,
        LONGEST_GAP=policy.longest_gap - operating_gap,
    )


def _on_deviations(layer: Array, system: LinearSystem) -> Array:
    """Shift a neural layer's bias so that it takes the deviation from the operating state.

    The layer's first columns are for the state, and its last column is its bias.
    """
    moved = layer.copy()
    moved[:, -1] += layer[:, : len(system.A)] @ system.operating_state
    return moved


def _add_neural_network(constants: Numbers, layers: list[Array]) -> None:
    """Add the weights of layers whose last column is their bias.

    All hidden layers are padded to one width, which is a multiple of four.
    """
    *hidden, last = layers
    units = 4 * math.ceil(max(map(len, hidden)) / 4)

    def padded(matrix: Array, rows: int, columns: int) -> Array:
        return np.pad(matrix, ((0, rows - len(matrix)), (0, columns - matrix.shape[1])))

    features = hidden[0].shape[1] - 1
    constants.define(FEATURES=features, UNITS=units, DEPTH=len(hidden), OUTPUTS=len(last))
    constants.add(FIRST_WEIGHTS=padded(hidden[0][:, :-1].T, features, units))
    if hidden[1:]:
        constants.add(
            HIDDEN_WEIGHTS=[padded(layer[:, :-1].T, units, units) for layer in hidden[1:]]
        )
    constants.add(BIASES=[np.pad(layer[:, -1], (0, units - len(layer))) for layer in hidden])
    constants.add(LAST_WEIGHTS=padded(last[:, :-1], len(last), units), LAST_BIASES=last[:, -1])
