"""Rounded measurements get a margin, whether or not their precision was declared."""

import copy

import numpy as np
import pytest
from support.nonlinear_plants import build

from safeskip import (
    InputError,
    LinearFeedback,
    LinearSystem,
    Monitor,
    Polytope,
    RobustMPC,
    SafeSets,
    Scenario,
    SetError,
    no_skip,
)
from safeskip.certificates import verifier
from safeskip.driving.cars import HeadwayCar
from safeskip.plants.system import RoundingMargin

box = Polytope.box
CENTRE, PUSH, NOISE = 50.0, 0.005, 0.003
SENSORS = {
    "exact": {},
    "delayed": {"delay": 1},
    "noisy": {"noise": box(-NOISE, NOISE)},
    "output": {"measured": [[3.0]]},
    "noisy output": {"measured": [[3.0]], "noise": box(-NOISE, NOISE)},
}


def unstable(**options):
    X = box(CENTRE - 1, CENTRE + 1)
    return LinearSystem(
        [[1.1]], [[0.2]], X, box(-1, 1), box(-PUSH, PUSH), operating_state=[CENTRE], **options
    )


def highest_state(monitor, rounded, steps=80):
    """The disturbance pushes upwards, and the noise at its bound hides that."""
    system, states = monitor.sets.system, [CENTRE]
    gain = 1.0 if system.measured is None else system.measured.item()
    noise, in_flight = NOISE * (system.noise is not None), [0.0] * system.delay
    for _ in range(steps):
        in_flight.append(monitor.step(rounded([gain * states[-1] - noise])).input.item())
        states.append(CENTRE + 1.1 * (states[-1] - CENTRE) + 0.2 * in_flight.pop(0) + PUSH)
    return max(states) - CENTRE


def upwards(_):
    return [1.0]


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize(
    ("precision", "rounded"),
    [
        pytest.param(None, np.float32, id="undeclared"),
        pytest.param("float64", np.float32, id="declared wrongly"),
        pytest.param("float32", lambda y: np.float32(y).tolist(), id="declared, and converted"),
    ],
)
def test_rounding_does_not_take_the_state_out_of_X(sensor, precision, rounded):
    sets = SafeSets(unstable(**SENSORS[sensor]))
    monitor = Monitor(sets, upwards, no_skip, precision=precision)
    with pytest.warns(UserWarning, match="has replaced 10"):
        assert 0.99 < highest_state(monitor, rounded) <= 1
    assert monitor.tally.lost_at is None
    assert monitor.sets is not sets
    assert verifier.verify(verifier.parse(monitor.sets.certificate()))


@pytest.mark.parametrize("sensor", SENSORS)
def test_with_a_declared_precision_no_step_finds_sets(sensor, monkeypatch):
    sets = SafeSets(unstable(**SENSORS[sensor]))
    monitor = Monitor(sets, lambda _: [0.0], no_skip, precision=np.float32)
    in_use = monitor.sets
    monkeypatch.setattr(SafeSets, "__init__", lambda *_, **__: pytest.fail("sets were found"))
    highest_state(monitor, np.float32, steps=5)
    assert monitor.sets is in_use is not sets


@pytest.mark.parametrize("precision", [None, "float64", float])
def test_doubles_keep_the_sets_that_were_given(precision):
    sets = SafeSets(unstable())
    monitor = Monitor(sets, lambda _: [0.0], no_skip, precision=precision)
    highest_state(monitor, np.array, steps=5)
    assert monitor.sets is sets


@pytest.mark.parametrize("sensor", SENSORS)
def test_the_precision_may_change_during_a_run(sensor):
    sets = SafeSets(unstable(**SENSORS[sensor]))
    monitor, types = Monitor(sets, upwards, no_skip), iter([float, float, "f4"] * 30)
    with pytest.warns(UserWarning, match="has replaced 10"):
        assert 0.99 < highest_state(monitor, lambda y: np.array(y, next(types))) <= 1
    assert monitor.tally.lost_at is None


@pytest.mark.parametrize(
    "options",
    [{}, {"noise": box([-1e-3, -1e-3], [1e-3, 1e-3])}, {"measured": np.eye(2)}],
    ids=["exact", "noisy", "outputs"],
)
def test_the_users_mpc_keeps_steering_and_the_margin_is_not_counted_as_its_fault(options):
    X, W = box([-9, -0.5], [9, 0.5]), box([-1e-3, -0.01], [1e-3, 0.01])
    system = LinearSystem([[1, 0.1], [0, 1]], [0, 0.1], X, box(-2, 2), W, **options)
    mpc = RobustMPC(system, 5, cost="quadratic", gain="lqr", state_weight=[100, 0.01])
    monitor, state = Monitor(mpc.sets, mpc, no_skip, precision="float32"), np.zeros(2)
    mpc.set_point = [8, 0]
    for _ in range(40):  # It cruises at the speed limit.
        measurement = np.float32(state - 1e-3 * ("noise" in options))
        state = system.step(state, monitor.step(measurement).input, [0, 0.01])
    assert 0.499 < state[1] <= 0.5
    assert (monitor.tally.rescues, monitor.tally.lost_at) == (0, None)


def test_a_precision_that_leaves_no_set_is_refused_if_declared_and_warned_of_if_not():
    sets = SafeSets(unstable())
    with pytest.raises(SetError, match="no X_I leaves a margin for the rounding"):
        Monitor(sets, upwards, no_skip, precision="float16")
    monitor = Monitor(sets, upwards, no_skip)
    with pytest.warns(UserWarning, match="no X_I leaves a margin for the rounding"):
        monitor.step(np.float16([CENTRE]))
    assert monitor.sets is sets


@pytest.mark.parametrize("precision", ["float24", int, 32, True, 1e-7])
def test_a_precision_is_a_type_of_float(precision):
    with pytest.raises(InputError, match="precision must be 'float64', 'float32' or 'float16'"):
        Monitor(SafeSets(unstable()), upwards, no_skip, precision=precision)


def test_a_non_linear_plant_keeps_its_premise_and_a_copy_its_sets():
    sets = SafeSets(build("pendulum"))
    monitor = Monitor(sets, upwards, no_skip, precision="float32")
    assert monitor.sets.system is sets.system and monitor.sets is not sets
    twin = copy.deepcopy(monitor)
    assert twin.step([0.1, 0.2]).input == monitor.step([0.1, 0.2]).input


def test_a_controller_is_built_anew_only_with_the_sets_that_come_from_it():
    feedback, margin = LinearFeedback(unstable()), RoundingMargin(1e-3, 1e-3)
    sets, controller = Monitor(feedback.sets, feedback, no_skip).with_rounding_margin(margin)
    assert controller is not feedback and controller.sets is sets and sets.certified.epsilon == 1e-3
    monitor = Monitor(SafeSets(unstable()), feedback, no_skip, precision="float32")
    sets, controller = monitor.with_rounding_margin(margin)
    assert controller is feedback and sets.certified.epsilon == 1e-3


@pytest.mark.parametrize(
    "changes",
    [{}, pytest.param({"plant.sensors.gap_error": 0.1}, marks=pytest.mark.long)],
    ids=["exact", "radar"],
)
def test_a_cars_standstill_is_certified_for_the_sets_in_use(changes, monkeypatch):
    scenario, certified = Scenario("road", changes), []
    given, certify = scenario.sets, HeadwayCar.certify_standstill
    monkeypatch.setattr(
        HeadwayCar, "certify_standstill", lambda car, s: certified.append(s) or certify(car, s)
    )
    monitor = scenario.monitor(no_skip, precision="float32")
    assert certified == [monitor.sets] and monitor.sets is not given
    monitor.step(np.float32(given.system.operating_state), 10.0)
    assert monitor.tally.lost_at is None
