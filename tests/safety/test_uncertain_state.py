"""The true state stays in X under noise, delays, partial outputs and missing measurements."""

import copy
import itertools
from collections import deque
from functools import partial

import numpy as np
import pytest
from support.commands import long_if

from safeskip import (
    CONTROL,
    InputError,
    LinearFeedback,
    LinearSystem,
    Monitor,
    Polytope,
    RobustMPC,
    SafeSets,
    Scenario,
    SetError,
    bang_bang,
    no_skip,
)
from safeskip.certificates import verifier
from safeskip.sets.diagnosis import without_advice

box = Polytope.box


def cube(half):
    return box(-np.array(half, dtype=float), half)


def integrator(**imperfections):
    plant = [[1, 0.1], [0, 1]], [[0], [0.1]], cube([1, 1]), cube([2]), cube([0, 0.02])
    return LinearSystem(*plant, **imperfections)


def random_plant(rng, kind):
    """The arguments of a plant that may be unstable, in units far apart, and its imperfections."""
    n = rng.integers(2 if "outputs" in kind else 1, 4)
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, 1))
    A *= rng.uniform(0.9, 1.15) / np.abs(np.linalg.eigvals(A)).max()
    unit = 10 ** rng.uniform(-2, 2, n)
    w = unit * rng.uniform(0.002, 0.01, (2, n))
    plant = A * unit[:, None] / unit, B * unit[:, None], cube(unit), cube([1]), box(-w[0], w[1])
    imperfections = {"delay": int(rng.integers(1, 4))} if "delay" in kind else {}
    if "outputs" in kind:
        imperfections |= {"measured": rng.normal(size=(n - 1, n)) / unit}
        imperfections |= {"noise": cube(rng.uniform(0.002, 0.01, n - 1))}
    elif "noise" in kind:
        v = unit * rng.uniform(0.005, 0.04, (2, n))
        imperfections |= {"noise": box(-v[0], v[1])}
    return plant, imperfections


def pushing(situation):
    """A policy that holds the first of its inputs that is allowed, and so rides the edge."""
    return situation.allowed.index(True)


def hostile_run(monitor, system, rng, steps=150, dropouts=0.0):
    """How many true states leave X. The disturbance pushes outwards, and the noise hides that."""
    C = np.eye(len(system.A)) if system.measured is None else system.measured
    errors = np.zeros((1, len(C))) if system.noise is None else system.noise.vertices
    H, h, state = system.X.H, system.X.h, system.operating_state
    in_flight, outside, missing = deque([system.idle_input] * system.delay), 0, 0
    for step in range(steps):
        outwards = H[(H @ state / h).argmax()]
        error = errors[(errors @ np.linalg.pinv(C).T @ outwards).argmin()]
        error = errors[rng.integers(len(errors))] if rng.random() < 0.2 else error
        if step and not missing and rng.random() < dropouts:
            missing = min(monitor.blind_steps(), rng.integers(1, 70))
        in_flight.append(monitor.step(None if missing else C @ state + error).input)
        missing = max(missing - 1, 0)
        assert system.U.contains(in_flight[-1])
        reached = system.step(state, in_flight.popleft(), system.W.vertices)
        state = reached[(reached @ H.T / h).max(axis=1).argmax()]
        outside += not system.X.contains(state)
        if outside > 3:
            break
    return outside


KINDS = ["noise", "delay", "noise and delay", "outputs", "outputs and delay"]


@pytest.mark.parametrize("kind", [long_if(kind != "outputs and delay", kind) for kind in KINDS])
def test_random_plants_stay_in_X_only_if_the_monitor_allows_for_their_imperfections(kind):
    built = left_when_not_told = unmeasured = 0
    for seed in itertools.count():
        rng = np.random.default_rng([KINDS.index(kind), seed])
        plant, imperfections = random_plant(rng, kind)
        system = LinearSystem(*plant, **imperfections)
        try:
            with without_advice():
                sets = LinearFeedback(system).sets
        except InputError:
            continue
        wild = partial(lambda rng, _: rng.normal(size=1), rng)
        skips = [rng.choice([-1.0, 1.0], 1), "hold", [0.0]]
        for dropouts in (0.0, 0.02):
            monitor = Monitor(sets, wild, pushing, skips=skips)
            assert hostile_run(monitor, system, rng, dropouts=dropouts) == 0
            assert monitor.tally.lost_at is None
            assert monitor.tally.outside_disturbances == 0
            unmeasured += monitor.tally.unmeasured
        if "outputs" not in kind:
            untold = LinearFeedback(LinearSystem(*plant)).sets
            monitor = Monitor(untold, wild, pushing, skips=skips)
            left_when_not_told += hostile_run(monitor, system, rng) > 0
        if (built := built + 1) == 6:
            break
    assert unmeasured > 0 and (left_when_not_told >= 2 or "outputs" in kind)


@pytest.mark.parametrize("build", [SafeSets, LinearFeedback, RobustMPC])
def test_with_neither_noise_nor_delay_nothing_changes(build):
    plain, assumed = (build(integrator(**given)) for given in ({}, {"noise": None, "delay": 0}))
    assert (
        getattr(plain, "sets", plain).certificate()
        == getattr(assumed, "sets", assumed).certificate()
    )


def test_the_tightening_by_hand():
    """x⁺ = x + u + w. Two steps of ±0.1 and an error of ±0.3 leave ±0.5 of ±1."""
    system = LinearSystem(
        [[1]], [[1]], cube([1]), cube([1]), cube([0.1]), noise=cube([0.3]), delay=2
    )
    sets = SafeSets(system)
    assert sets.system is system and sets.safe is system.X
    assert sets.invariant.bounds[1] == pytest.approx([0.5])
    assert verifier.verify(verifier.parse(sets.certificate()))


def test_an_input_acts_after_the_delay_and_the_idle_one_until_then():
    system, seen = integrator(delay=2, idle_input=[0.5]), []
    monitor = Monitor(SafeSets(system), lambda z: seen.append(z) or [-1], no_skip)
    states = [np.zeros(2)]
    for applied in (0.5, 0.5, -1, -1, -1):
        monitor.step(states[-1])
        states.append(system.step(states[-1], [applied]))
    assert np.array(seen[:4]) == pytest.approx(np.array(states[2:]))
    assert monitor.tally.lost_at is None


def test_a_start_that_the_delay_dooms_is_reported():
    system = LinearSystem([[-1.2]], [[1]], box(-0.5, 1), cube([2]), cube([0.01]), delay=2)
    for start, lost_at in ((0.3, None), (0.5, 0)):  # −0.6 comes before 0.72, which is in X_I.
        monitor = Monitor(SafeSets(system), lambda z: 1.2 * z, no_skip)
        monitor.step([start])
        assert monitor.tally.lost_at == lost_at


@pytest.mark.parametrize(("jump", "explained"), [(0.09, True), (0.11, False)])
def test_a_measurement_beyond_the_bounds_loses_the_guarantee(jump, explained):
    feedback = LinearFeedback(integrator(noise=cube([0.05, 0.01])))
    monitor = Monitor(feedback.sets, feedback, bang_bang)
    monitor.step([0, 0])
    monitor.step([jump, 0])
    assert (monitor.tally.lost_at is None) == explained
    assert explained or all(part in monitor.tally.lost_because for part in ("W", "noise", "delay"))


def test_a_slow_drift_is_found_out_too():
    feedback = LinearFeedback(integrator(noise=cube([0.05, 0.01])))
    monitor = Monitor(feedback.sets, feedback, bang_bang)
    for step in range(30):
        monitor.step([0.01 * step, 0])  # The speed says that it stands.
    assert monitor.tally.lost_at == 12  # 0.12 > 2 × 0.05 + 12 × 0.001


def test_it_goes_on_blind_for_as_long_as_it_said():
    """x⁺ = x + u + w within ±1, with w up to 0.12: eight unseen steps add up to 0.96."""
    sets = SafeSets(LinearSystem([[1]], [[1]], cube([1]), cube([1]), cube([0.12])))
    monitor = Monitor(sets, lambda x: [0], lambda _: CONTROL)
    monitor.step([0.5])
    assert monitor.blind_steps() == 7
    state = np.array([0.38, 0.62])
    for left in range(6, -1, -1):
        state += monitor.step(None).input + np.array([-0.12, 0.12])
        assert abs(state).max() <= 1 and monitor.blind_steps() == left
    recovered = copy.deepcopy(monitor)
    recovered.step(state[1:])
    assert (recovered.tally.lost_at, recovered.tally.unmeasured) == (None, 7)
    monitor.step(None)
    assert monitor.tally.lost_at == 8 and "measurement" in monitor.tally.lost_because


def test_sleeping_uses_up_the_skip_budget(system, mpc):
    monitor, state = Monitor(mpc.sets, mpc, bang_bang), np.array([150.0, 43.0])
    inputs = [monitor.step(state).input, *monitor.sleep()]
    assert len(inputs) == mpc.sets.skip_budget(state) > 10
    for u in inputs:
        state = system.step(state, u, [-1, 0])
    assert mpc.sets.invariant.contains(state)
    monitor.step(state)
    tally = monitor.tally
    assert (tally.slept, tally.steps, tally.lost_at) == (len(inputs) - 1, len(inputs) + 1, None)
    assert len(monitor.sleep(limit=0)) == 0


def test_a_rough_start_is_allowed_for():
    system = integrator(measured=[[1, 0]], noise=cube([0.005]))
    feedback = LinearFeedback(system)
    for assumed, lost in (({}, True), ({"estimate": [0.3, 0], "error": [0.05, 0.25]}, False)):
        monitor, state = Monitor(feedback.sets, feedback, no_skip), np.array([0.33, 0.2])
        monitor.reset(**assumed)
        for _ in range(60):
            state = system.step(state, monitor.step(state[:1]).input)
        assert (monitor.tally.lost_at is not None) == lost and abs(state).max() < 0.1


def test_a_limit_on_the_rate_holds_too():
    system = integrator(noise=cube([0.01, 0.01]), delay=1, input_rate=0.5)
    feedback = LinearFeedback(system)
    monitor, state, last = Monitor(feedback.sets, lambda _: [2], no_skip), np.zeros(2), [0.0]
    for step in range(60):
        u = monitor.step(None if step == 2 else state - 0.01).input
        assert abs(u - last) <= 0.5
        state, last = system.step(state, last, [0, 0.02]), u
        assert abs(state).max() <= 1
    assert monitor.tally.lost_at is None


def test_bounds_that_are_too_large_are_named_with_a_remedy():
    def build(noise):
        plant = [[1]], [[1]], cube([1]), cube([1]), cube([0.1])
        return SafeSets(LinearSystem(*plant, noise=cube([noise]), delay=2))

    with pytest.raises(SetError, match="cut noise to about 50%") as caught:
        build(1.2)
    assert "delay" not in str(caught.value) and build(0.6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: integrator(delay=-1), "whole number of steps"),
        (lambda: integrator(delay=0.2), "whole number of steps"),
        (lambda: integrator(noise=cube([1])), "noise has 1 coordinates"),
        (lambda: integrator(noise=box([0, 0], [1, np.inf])), "noise is unbounded"),
        (lambda: SafeSets(integrator(measured=[[0, 1]])), "cannot be estimated"),
        (lambda: Monitor(SafeSets(integrator()), abs, no_skip).step(None), "needs a measurement"),
        (lambda: Monitor(SafeSets(integrator(delay=1)), abs, no_skip).step([np.nan] * 2), "finite"),
        (lambda: Monitor(SafeSets(integrator()), abs, no_skip).reset([0, 0]), "all measured"),
        (lambda: Monitor(integrator(), abs, no_skip), "takes SafeSets"),
        (lambda: RobustMPC(SafeSets(integrator())), "takes a LinearSystem"),
        (lambda: Monitor(SafeSets(integrator()), abs, no_skip, limits=3), "limits must be a func"),
        (lambda: Monitor(SafeSets(integrator()), abs, no_skip).step([0, 0], "a"), "signal must"),
        (lambda: integrator(measured=np.array([[1j, 1]])), "real numbers"),
    ],
)
def test_bad_input_names_the_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("noisy", "name", "change", "message"),
    [
        (True, "true.X.h", lambda h: h - 1e-6, "true state is in X"),
        (False, "true.X.h", lambda h: h - [0, 0, 0, 1e-6], "true state is in X"),
        (True, "W.h", lambda h: h - [1e-6, 0, 0, 0], "move further"),
        (True, "W.h", lambda h: h - [0, 1e-6, 0, 0], "move further"),
        (True, "true.W.h", lambda h: h * 1.001, "move further"),
        (True, "true.delay", lambda d: d + 1, "malformed"),
        (True, "true.noise.h", lambda h: h + 1e-6, "noise is larger"),
        (True, "true.error", lambda e: -e, "no box"),
        (True, "operating_disturbance", lambda w: w + 1e-14, "count from 0"),
        (False, "true.W.h", lambda h: h * 0.9, "not the true ones"),
        (False, "true.E", lambda E: E * (1 - 1e-9), "rounding the estimate's prediction"),
    ],
)
def test_the_certificate_covers_the_true_plant(noisy, name, change, message):
    sets = SafeSets(integrator(noise=cube([0.05, 0.01]) if noisy else None, delay=1))
    proof = verifier.parse(sets.certificate())
    assert {"X_I lies in X", "the true state is in X"} < set(verifier.verify(proof))
    with pytest.raises(verifier.FalseProofError, match=message):
        verifier.verify(proof | {name: change(proof[name])})


def test_an_observers_error_is_stated_as_an_assumption():
    sets = SafeSets(integrator(measured=[[1, 0]], noise=cube([0.005])))
    claims = verifier.verify(verifier.parse(sets.certificate()))
    assert "the true state is in X, if its estimate errs by at most true.error" in claims


@pytest.mark.parametrize("origin", [0, 1e5])
@pytest.mark.parametrize("measured", [None, [[1]]])
def test_rounding_does_not_lose_a_state_on_the_edge_of_the_box(origin, measured):
    """Noise and disturbance sit on their bounds, and the plant magnifies any miss by 1.2 a step."""
    plant = [[1.2]], [[1]], box(origin - 1, origin + 1), cube([1]), cube([0.02])
    system = LinearSystem(*plant, noise=cube([0.01]), measured=measured, operating_state=[origin])
    feedback = LinearFeedback(system)
    monitor, state = Monitor(feedback.sets, feedback, bang_bang), system.operating_state
    for _ in range(500):
        state = system.step(state, monitor.step(state - 0.01).input, [0.02])
        assert system.X.contains(state)
    assert monitor.tally.lost_at is None


@pytest.mark.parametrize(("w", "delay"), [(0.01, 0), (0, 0), (0, 2)])
def test_a_plant_that_forgets_its_error_faster_than_it_is_disturbed(w, delay):
    plant = [[0.5]], [[1]], cube([1]), cube([1]), cube([w])
    sets = SafeSets(LinearSystem(*plant, noise=cube([0.05]), delay=delay))
    assert sets.invariant.bounds[1] == pytest.approx([1 - 0.05 * 0.5**delay])


def test_a_delay_is_advised_in_whole_steps():
    with pytest.raises(SetError, match="cut delay to 0, or W"):
        SafeSets(LinearSystem([[1]], [[1]], cube([1]), cube([2]), cube([0.6]), delay=1))


def test_a_sweep_starts_a_limited_rate_where_the_monitor_takes_it_to_be():
    noise = {"lower": [-0.002, -0.002], "upper": [0.002, 0.002]}
    scenario = Scenario("pendulum", {"plant.noise": noise, "plant.input_rate": [3]})
    starts = np.array([scenario.case(number).state for number in range(5)])
    assert starts[:, :2].all() and not starts[:, 2:].any()


def test_an_observer_can_always_settle_after_the_gaps_that_it_was_promised():
    system = integrator(measured=[[1, 0]], noise=cube([0.005]))
    sets, rng, blind = LinearFeedback(system).sets, np.random.default_rng(0), 0
    monitor, state = Monitor(sets, lambda _: [2], no_skip), np.zeros(2)
    for _ in range(4):
        for measured in (True, False):
            for _ in range(3 if measured else monitor.blind_steps()):
                y = state[:1] + rng.choice([-0.005, 0.005]) if measured else None
                state = system.step(state, monitor.step(y).input, [0, 0.02])
                blind += not measured
                assert abs(state).max() <= 1
    assert monitor.tally.lost_at is None and blind >= 10


def test_asking_how_long_it_may_go_blind_does_not_hide_the_last_input():
    sets = LinearFeedback(integrator(input_rate=0.5)).sets
    for asks in (False, True):
        monitor = Monitor(sets, lambda _: [-2], no_skip)
        monitor.step([0, 0])
        if asks:
            monitor.blind_steps()
        monitor.reset()
        assert monitor.step([0, 0, 0.7, 0]).input == pytest.approx([0.2])


def test_a_state_in_single_precision_keeps_the_guarantee_where_E_W_is_flat():
    B, W = [[0.005], [0.1]], cube([0.1])
    system = LinearSystem([[1, 0.1], [0, 1]], B, cube([1, 1]), cube([2]), W, E=B)
    monitor, state = Monitor(SafeSets(system), lambda _: [2], no_skip), np.zeros(2)
    for _ in range(60):
        state = system.step(state, monitor.step(state.astype(np.float32)).input, [0.1])
        assert abs(state).max() <= 1
    assert monitor.tally.lost_at is None and state[0] > 0.99
    monitor.step(state - [1e-3, 0])
    assert "varies within a period" in monitor.tally.lost_because
    monitor.reset()
    monitor.step(system.step([0, 0], monitor.step([0, 0]).input, [0.2]))  # along W, but too far
    assert monitor.tally.lost_because == "a disturbance was outside W"


@pytest.mark.parametrize(("push", "explained"), [([0.04, 0.04], True), ([0.08, 0.08], False)])
def test_under_a_delay_a_W_that_is_no_box_is_tested_by_its_own_sides(push, explained):
    diamond = Polytope([[1, 1], [1, -1], [-1, 1], [-1, -1]], [0.1] * 4)
    system = LinearSystem(np.eye(2) / 2, np.eye(2), cube([1, 1]), cube([1, 1]), diamond, delay=1)
    monitor = Monitor(SafeSets(system), abs, bang_bang)
    monitor.step([0, 0])
    monitor.step(push)
    assert (monitor.tally.lost_at is None) == explained


@pytest.mark.parametrize(("start", "lost_at"), [(0.33, None), (0.37, 0)])
def test_a_start_that_the_delay_may_doom_by_its_noise_is_reported(start, lost_at):
    """The next state is −1.2 × (start ± 0.05) ± 0.01, whatever the input. X ends at −0.5."""
    plant = [[-1.2]], [[1]], box(-0.5, 1), cube([2]), cube([0.01])
    monitor = Monitor(SafeSets(LinearSystem(*plant, delay=2, noise=cube([0.05]))), abs, no_skip)
    monitor.step([start])
    assert monitor.tally.lost_at == lost_at
