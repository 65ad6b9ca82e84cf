"""The exported C at run time: set-points, loads, missed samples, outputs, and a solver's budget."""

import dataclasses
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from soaking import compiled as soak
from support.exports import code_of

from safeskip import (
    InputError,
    LinearFeedback,
    LinearSystem,
    Monitor,
    Polytope,
    RobustMPC,
    Scenario,
    bang_bang,
    compile_c,
    no_skip,
    periodic,
)
from safeskip.controllers.feedback import Feedback
from safeskip.export.compiled import LOST, RESCUED, SOLVING, CMonitor, CompiledMonitor
from safeskip.export.generation import generate, write

long = pytest.mark.long
box = Polytope.box
QUICK = ("-std=c99", "-O0")
SENSORS = {
    "exact": {},
    "late": {"delay": 2},
    "noisy": {"noise": box([-0.01, -0.02], [0.02, 0.01]), "delay": 1},
    "outputs": {"measured": [[1, 0]], "noise": box(-0.001, 0.002)},
    "rate": {"input_rate": 1.0},
}
sensors = pytest.mark.parametrize(
    "kind", ["exact", *(pytest.param(kind, marks=long) for kind in list(SENSORS)[1:])]
)


def cart(kind="exact"):
    X, W = box([-1, -1], [1, 1]), box([0, -0.01], [0, 0.02])
    return LinearSystem([[1, 0.1], [0, 1]], [[0], [0.1]], X, box(-2, 2), W, **SENSORS[kind])


def quick(monitor, float32=False, *flags):
    return CMonitor(generate(monitor, float32), (*QUICK, *flags))


@cache
def guarded_cart(kind, float32=False):
    law = LinearFeedback(cart(kind))
    return generate(Monitor(law.sets, law, bang_bang), float32)


def closed_loop(monitor, system, steps, start=(0, 0), load=(0, 0)):
    """Return the states and the inputs of a run with no noise and a constant load."""
    state = np.r_[start, np.zeros(len(system.A) - len(start))]
    in_flight, states, inputs = [system.idle_input] * system.delay, [], []
    measured = np.eye(len(start)) if system.measured is None else system.measured
    bias = 0 if system.noise is None else np.mean(system.noise.bounds, axis=0)
    for _ in range(steps):
        inputs.append(monitor.step(measured @ state[: len(start)] + bias).input)
        in_flight.append(inputs[-1])
        state = system.step(state, in_flight.pop(0), load)
        states.append(state)
    return np.array(states), np.array(inputs)


def test_a_compiled_monitor_decides_and_counts_as_python_does():
    law = LinearFeedback(cart())
    python = Monitor(law.sets, law, periodic(9), skips=[[0.0], "hold"])
    compiled, rng, state = compile_c(python), np.random.default_rng(0), np.array([0.6, 0.2])
    for _ in range(300):
        ours, theirs = compiled.step(state), python.step(state)
        assert (ours.action, ours.forced) == (theirs.action, theirs.forced)
        assert ours.input == pytest.approx(theirs.input, abs=1e-9)
        state = law.sets.system.step(state, ours.input, [0, rng.choice([0.02, 0.02, -0.01])])
    assert compiled.tally == python.tally and compiled.tally.skips > 0

    compiled.step([5, 0])
    assert (compiled.tally.lost_at, compiled.tally.outside_invariant) == (300, 1)
    compiled.reset()
    assert compiled.tally.steps == 0 and compiled.tally.lost_at is None
    for bad in (None, [0], np.zeros(3), "ab"):
        with pytest.raises(InputError, match=r"the state|needs a measurement"):
            compiled.step(bad)
    with pytest.raises(InputError, match="iterations_per_step"):
        compile_c(python, iterations_per_step=0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"cost": "quadratic", "gain": "lqr"}, marks=long),
        pytest.param({"solver": "warm", "set_point": [0.2, 0]}, marks=long),
    ],
)
def test_a_set_point_at_run_time_is_reached_as_in_python(options):
    mpc = RobustMPC(system := cart(), 5, **options)
    python = Monitor(mpc.sets, mpc, no_skip)
    compiled = quick(python)
    own = closed_loop(python, system, 20, (0.5, 0))[1]
    for target in ([0.6, None], [-0.4, 0]):
        mpc.set_point = compiled.set_point = target
        python.reset(), compiled.reset()
        states, inputs = closed_loop(compiled, system, 120)
        assert states[-1] == pytest.approx([target[0], 0], abs=2e-3)
        assert inputs == pytest.approx(closed_loop(python, system, 120)[1], abs=1e-4)
        assert compiled.tally.rescues == 0
    with pytest.raises(InputError, match="cannot follow a reference"):
        compiled.reference = [[0.1, 0]]
    compiled.set_point = None
    compiled.reset()
    assert closed_loop(compiled, system, 20, (0.5, 0))[1] == pytest.approx(own, abs=1e-4)


@long
@pytest.mark.parametrize("build", [LinearFeedback, lambda s: RobustMPC(s, solver="explicit")])
def test_a_controller_with_no_solver_reaches_a_set_point_by_feedback(build):
    controller = build(system := cart())
    compiled = quick(Monitor(controller.sets, controller, no_skip), True)
    compiled.set_point = [0.5, None]
    assert closed_loop(compiled, system, 200)[0][-1] == pytest.approx([0.5, 0], abs=2e-3)


@sensors
@pytest.mark.parametrize("float32", [False, pytest.param(True, marks=long)])
def test_an_offset_free_controller_rejects_a_load_as_in_python(kind, float32):
    mpc = RobustMPC(system := cart(kind), 5, cost="quadratic", gain="lqr", offset_free=True)
    python = Monitor(mpc.sets, mpc, periodic(7), skips=[Feedback(mpc.sets.model, mpc.gain)])
    compiled = quick(python, float32)
    mpc.set_point = compiled.set_point = [0.3, None]
    states, inputs = closed_loop(compiled, system, 300, load=(0, 0.016))
    assert states[-1, 0] == pytest.approx(0.3, abs=1e-3)
    assert compiled.tally.lost_at is None and compiled.tally.skips > 200
    expected = closed_loop(python, system, 300, load=(0, 0.016))[1]
    # While an observer is young, Python has a tighter box around its estimate than the C.
    first = 150 if kind == "outputs" else 0
    assert inputs[first:] == pytest.approx(expected[first:], abs=0.02 if float32 else 1e-4)


@sensors
@pytest.mark.parametrize("float32", [pytest.param(False, marks=long), True])
def test_the_worst_case_stays_in_X_through_dropouts_sleep_and_set_points(kind, float32):
    found = soak.attack(guarded_cart(kind, float32), np.random.default_rng(0), 20, 1000, QUICK)
    assert (found.outside, found.lost) == (0, 0) and found.set_points > 0
    assert (found.blind > 0 and found.slept > 0) == (kind != "outputs")


@long
def test_the_count_of_blind_steps_holds_while_the_estimate_of_a_load_changes():
    """On this unstable plant, a blind step that was counted but cannot be taken leaves X."""
    code = generate(soak.random_monitor(np.random.default_rng(41)), True)
    assert code.constants["NAME_OFFSET_FREE"]
    found = soak.attack(code, np.random.default_rng(0), 50, 4000, QUICK)
    assert (found.outside, found.lost) == (0, 0) and found.blind > 1000

    following = code.files["NAME_blind.c"].replace(
        "m->blind_shift[j]", "shift_of(m, j, BLIND_GAIN[j])"
    )
    weakened = dataclasses.replace(code, files=code.files | {"NAME_blind.c": following})
    assert soak.attack(weakened, np.random.default_rng(0), 50, 4000, QUICK).lost


@long
@pytest.mark.parametrize("kind", ["exact", "noisy"])
def test_the_attack_finds_a_check_that_underrates_a_gap(kind):
    code = guarded_cart(kind, True)
    lax = code.files["NAME_blind.c"].replace("+ support(", "+ 0.5f * support(")
    weakened = dataclasses.replace(code, files=code.files | {"NAME_blind.c": lax})
    found = soak.attack(weakened, np.random.default_rng(0), 50, 1000, QUICK)
    assert found.outside or found.lost


def test_blind_steps_and_sleep_last_as_long_as_the_disturbances_allow():
    """For x⁺ = x + u + w with |w| ≤ 0.09 in |x| ≤ 1, the k-th step from 0 has 0.09 k to fear."""
    law = LinearFeedback(LinearSystem([[1.0]], [[1.0]], box(-1, 1), box(-1, 1), box(-0.09, 0.09)))
    compiled = quick(Monitor(law.sets, law, bang_bang))
    compiled.step([0])
    assert compiled.blind_steps() == 10
    for _ in range(10):
        compiled.step(None)
    assert compiled.tally.lost_at is None and compiled.blind_steps() == 0
    compiled.step(None)
    assert compiled.tally.lost_at == 11 and "no measurement" in compiled.tally.lost_because

    for last, is_explained in ((0.5 + 5 * 0.09, True), (0.5 + 5 * 0.095, False)):
        compiled.reset()
        compiled.step([0.5])
        assert compiled.sleep().tolist() == [[0]] * 4
        compiled.step([last])
        assert (compiled.tally.lost_at is None) == is_explained


def test_an_observer_is_flagged_until_it_has_settled():
    code, system = guarded_cart("outputs"), cart("outputs")
    compiled, settling = CMonitor(code, QUICK), code.constants["SETTLING_STEPS"]
    allowed = code.constants["START_ERROR"]
    compiled.reset([0.2, 0], 0.49 * allowed)
    closed_loop(compiled, system, 50, [0.2, 0] + 0.49 * allowed, (0, 0.02))
    assert compiled.tally.lost_at is None and compiled.blind_steps() == 0
    compiled.reset([0.2, 0], 0.51 * allowed)
    compiled.step([0.2])
    assert compiled.tally.lost_at == 0

    raw = CompiledMonitor(code, QUICK)
    outputs = [0.0005, None, *[0.0005] * (settling + 5)]
    flagged = [bool(raw.call("filter", y, [-0.05])[1] & LOST) for y in outputs]
    assert flagged == [False, *[True] * (settling + 1), *[False] * 5]


@long
def test_the_recovery_is_pythons():
    system = Scenario("pendulum").system
    law = LinearFeedback(system)
    python = Monitor(law.sets, law, no_skip)
    compiled, rng, compared = quick(python), np.random.default_rng(0), 0
    for state in system.state_scale * rng.uniform(-2, 2, (40, 2)):
        python.reset(), compiled.reset()
        if not system.X.contains(0.8 * state):
            compared += 1
            assert compiled.step(state).input == pytest.approx(python.step(state).input, abs=1e-6)
    assert compared > 10


@long
@pytest.mark.parametrize("cost", ["quadratic", "1-norm"])
@pytest.mark.parametrize("float32", [False, True])
def test_a_paused_solve_goes_on_and_ends_at_the_optimum(cost, float32):
    weights = {"state_weight": [100, 1], "input_weight": 1e-3}
    mpc = RobustMPC(system := cart(), 8, cost=cost, gain="lqr", solver="warm", **weights)
    code = generate(Monitor(mpc.sets, mpc, no_skip), float32)
    limited = CompiledMonitor(code, (*QUICK, "-DNAME_ITERATIONS_PER_STEP=2"))
    rng, state, paused, resumed = np.random.default_rng(0), np.array([-0.9, -0.2]), 0, 0
    for _ in range(200):
        was_paused, (input, flags) = paused, limited.call("step", state, None)
        paused = flags & SOLVING
        assert not flags & (LOST | RESCUED)
        if was_paused and not paused:
            resumed += 1
            assert input == pytest.approx(mpc(state), abs=0.02 if float32 else 1e-4)
        state = system.step(state, input, [0, rng.uniform(-0.01, 0.02)])
    assert resumed > 0


@long
@pytest.mark.parametrize("name", ["satellite", "quadcopter"])
def test_the_worst_case_stays_in_X_under_a_budget(name):
    flags = (*QUICK, "-DNAME_ITERATIONS_PER_STEP=1")
    found = soak.attack(code_of(name, True), np.random.default_rng(0), 3, 300, flags)
    assert (found.outside, found.lost) == (0, 0)


@long
def test_the_header_gives_the_period_and_the_readme_what_is_refused(cli):
    write(code_of("road"), Path("car"), "car")
    assert "#define car_PERIOD 0.1\n" in Path("car/car_sizes.h").read_text()
    assert "because the car may come to a standstill" in Path("car/README.md").read_text()
    law = LinearFeedback(LinearSystem.sampled([[0]], [[1]], *[box(-1, 1)] * 2, box(0, 0.1), 0.025))
    write(generate(Monitor(law.sets, law, bang_bang), True), Path("tank"), "tank")
    assert "#define tank_PERIOD 0.025\n" in Path("tank/tank_sizes.h").read_text()
    write(guarded_cart("outputs"), Path("cart"), "cart")
    assert "define cart_PERIOD" not in Path("cart/cart_sizes.h").read_text()
    assert "proved: the C's observer keeps to its bounds" in cli("verify", "cart").out
    assert "C: car" in cli("verify", "car").out
