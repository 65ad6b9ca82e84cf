"""The numbers of the ways to skip, and of the policy that chooses among them."""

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

NAMES = ("no-skip", "bang-bang", "periodic", "threshold", "balanced", "dqn", "eco")
_LONGEST_PERIOD = 2**32 - 1


class Written(NamedTuple):
    """A policy in C."""

    file: str
    """In c/policies."""
    history: int = 0
    signals: int = 0
    """How many numbers of a signal it reads."""
    needs_signal: bool = False


def following(system: LinearSystem, skips: Sequence[Skip]) -> Feedback | None:
    """The feedback under which a skip follows the controller's plan. A replay has none of it."""
    replay = Feedback(system, np.zeros(system.B.T.shape))
    found = [skip if isinstance(skip, Feedback) else replay for skip in skips if _follows(skip)]
    if any(not np.array_equal(other.gain, found[0].gain) for other in found):
        raise InputError(
            "two ways to skip that follow a plan under different gains cannot be exported"
        )
    return found[0] if found else None


def write_skips(
    out: Numbers, system: LinearSystem, controller: Controller, skips: Sequence[Skip]
) -> None:
    steering = controller if isinstance(controller, Steering) else None
    inputs = np.zeros((len(skips), len(system.idle_input)))
    holds = [
        isinstance(skip, Change) or (isinstance(skip, str) and skip == "hold") for skip in skips
    ]
    for way, skip in enumerate(skips):
        if isinstance(skip, Change):
            inputs[way] = skip.step
        elif isinstance(skip, Feedback):
            inputs[way] = skip.steady_offset(steering) + skip.gain @ system.operating_state
        elif not isinstance(skip, str):  # An input on a bound of U must stay within it.
            inputs[way] = np.ravel(skip).clip(out["U_LOWER"], out["U_UPPER"])
        elif skip == "replay":
            inputs[way] = np.nan
    out.define(WAYS=len(skips))
    out.add(SKIP_INPUTS=inputs)
    out.whole(SKIP_HOLDS=holds)
    if feedback := following(system, skips):
        out.whole(SKIP_FOLLOWS=[*map(_follows, skips)])
        out.add(FOLLOWING_GAIN=feedback.gain)


def write(out: Numbers, system: LinearSystem, controller: Controller, policy: Policy) -> Written:
    """Raises InputError for a policy that has no C."""
    if policy is rules.no_skip or policy is rules.bang_bang:
        return Written(policy.__name__)
    if type(policy) is rules.Periodic:
        _period(out, policy.period)
        return Written("periodic")
    if type(policy) is rules.Threshold:
        ends = policy.frame.physical(np.array([[-policy.level], [policy.level]]))
        out.add(
            NEAR_LOWER=ends[0] - system.operating_state, NEAR_UPPER=ends[1] - system.operating_state
        )
        return Written("threshold")
    if type(policy) is Balanced:
        return _balanced(out, system, controller, policy)
    if type(policy) is NeuralPolicy:
        return _dqn(out, system, policy)
    if type(policy) is eco.EcoPolicy:
        return _eco(out, system, policy)
    raise _refusal(getattr(policy, "__name__", type(policy).__name__))


def check_named(policy: str) -> None:
    """The same for a policy as the command line names it, before it is built."""
    if policy not in NAMES and not policy.endswith(SUFFIX):
        raise _refusal(policy)


def _refusal(policy: str) -> InputError:
    return InputError(
        f"the policy {policy} cannot be exported. Use {', '.join(NAMES)} or a policy's file."
    )


def _follows(skip: Skip) -> bool:
    return isinstance(skip, Feedback) or (isinstance(skip, str) and skip == "replay")


def _period(out: Numbers, period: int) -> None:
    out.whole(SOLVING_PERIOD=min(period, _LONGEST_PERIOD))


def _balanced(
    out: Numbers, system: LinearSystem, controller: Controller, policy: Balanced
) -> Written:
    gain, period, level = policy.rule
    steady = Feedback(system, gain).steady_offset(
        controller if isinstance(controller, Steering) else None
    )
    _period(out, period)
    out.define(MAY_REST=level >= 0)
    out.add(EFFORT_AT_REST=steady + gain @ system.operating_state - system.idle_input)
    out.add(EFFORT_GAIN=gain, CALM_EFFORT=level * system.input_scale)
    return Written("balanced")


def _dqn(out: Numbers, system: LinearSystem, policy: NeuralPolicy) -> Written:
    (n, m), memory = system.B.shape, policy.memory
    features, first, *rest = (layer.astype(float) for layer in policy.network.layers)
    first = _on_deviations(first @ with_unit(features), system)
    history = first[:, n + m : -1].reshape(len(first), memory, -1)
    first[:, n + m : -1] = (
        history[:, ::-1].reshape(len(first), -1).copy()
    )  # The C's is newest first.
    _network(out, [first, *rest])
    out.define(SEES_DISTURBANCE=not policy.needs_signal)
    if not policy.needs_signal:
        of_push = np.linalg.pinv(system.E) * system.is_ideal
        out.add(CALM_DISTURBANCE=system.operating_disturbance, DISTURBANCE_OF=of_push)
    return Written("dqn", memory, history.shape[2], policy.needs_signal)


def _eco(out: Numbers, system: LinearSystem, policy: eco.EcoPolicy) -> Written:
    settings, memory = policy.settings, policy.memory
    laws, first, *rest = (layer.astype(float) for layer in policy.network.layers)
    laws = _on_deviations(laws, system)
    _network(out, [_on_deviations(first, system), *rest])
    out.add(LAWS_AT_REST=laws[:, -1], LINEAR_LAWS=laws[:, :-1])
    spans, intervals = eco.spans(memory), max(eco.intervals(memory), 1)
    out.define(MEANS=len(spans), INTERVAL=eco.INTERVAL)
    out.whole(SPANS=spans)
    per_square = bool(settings.steady) / (intervals * (eco.INTERVAL * PERIOD) ** 2)
    out.add(UNREST_PER_SQUARE=per_square, STEADY=settings.steady)
    share = PERIOD / settings.response_time
    out.add(
        WISH_OF_AIM=1 if settings.inputs else share, WISH_OF_LAST=0 if settings.inputs else -share
    )
    return Written("eco", memory, 1, needs_signal=True)


def _on_deviations(layer: Array, system: LinearSystem) -> Array:
    """A layer that begins with the state and ends with its bias, for the state's deviation."""
    moved = layer.copy()
    moved[:, -1] += layer[:, : len(system.A)] @ system.operating_state
    return moved


def _network(out: Numbers, layers: list[Array]) -> None:
    """Each layer has its bias as last column. All hidden ones are padded to one width."""
    *hidden, last = layers
    units = -(-max(map(len, hidden)) // 4) * 4

    def padded(matrix: Array, rows: int, columns: int) -> Array:
        return np.pad(matrix, ((0, rows - len(matrix)), (0, columns - matrix.shape[1])))

    features = hidden[0].shape[1] - 1
    out.define(FEATURES=features, UNITS=units, DEPTH=len(hidden), OUTPUTS=len(last))
    out.add(FIRST_WEIGHTS=padded(hidden[0][:, :-1].T, features, units))
    if hidden[1:]:
        out.add(HIDDEN_WEIGHTS=[padded(layer[:, :-1].T, units, units) for layer in hidden[1:]])
    out.add(BIASES=[np.pad(layer[:, -1], (0, units - len(layer))) for layer in hidden])
    out.add(LAST_WEIGHTS=padded(last[:, :-1], len(last), units), LAST_BIASES=last[:, -1])
