import doctest
import itertools
import json
import math
import pickle
import re
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy.ndimage import map_coordinates
from support.nonlinear_plants import PLANTS, build, pendulum, true_step, van_der_pol, within

from safeskip import (
    InputError,
    Limits,
    Monitor,
    NonlinearSystem,
    Polytope,
    RobustMPC,
    SafeSets,
    Scenario,
    SetError,
    bang_bang,
    no_skip,
)
from safeskip.nonlinear.intervals import Interval
from safeskip.nonlinear.remainder import bound_remainder, fit_slopes
from safeskip.nonlinear.tracing import trace

pytestmark = pytest.mark.filterwarnings("ignore:X_I is the invariant set of a linear gain")
long = pytest.mark.long


def extremes(system):
    """Every pair of a corner of W and ends of the parameters."""
    ends = [
        dict(zip(system.parameters, values, strict=True))
        for values in itertools.product(*system.parameters.values())
    ]
    return list(itertools.product(system.W.vertices, ends))


OPERATIONS = {
    "sum": (lambda a, b, _: a + b - 0.1),
    "product": (lambda a, b, _: a * b),
    "quotient": (lambda a, b, _: a / (b * b + 10)),
    "powers": (lambda a, b, _: a**3 * b**2 + (abs(a) + 1) ** -2),
    "roots": (lambda a, b, m: m.sqrt(abs(a)) + abs(b) ** 1.7),
    "exp": (lambda a, b, m: m.exp(a) * m.log(abs(b) + 0.5)),
    "waves": (lambda a, b, m: m.sin(a) * m.cos(b) + m.tan(a / 3) + m.tanh(b)),
}


@pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)
def test_intervals_hold_the_exact_result_even_of_single_points(operation):
    rng = np.random.default_rng(0)
    a, b = rng.uniform(-3, 3, (2, 40))
    radius = rng.random(40) * (np.arange(40) % 2)
    found = operation(Interval(a - radius, a), Interval(b, b + radius), np)
    with mpmath.workprec(200):
        for i in range(40):
            exact = operation(mpmath.mpf(a[i]), mpmath.mpf(b[i]), mpmath)
            assert found.lower[i] <= exact <= found.upper[i]
    assert (found.width[::2] < 1e-12).all()


def in_place(x, u):
    result = np.zeros_like(x)
    result += np.array([[1, 2], [3, 4]]) @ np.sin(x)
    total = result[0]
    total *= np.linalg.norm(x + 2)
    return total + u


FUNCTIONS = {
    "kinks": lambda x, u: abs(x[0]) * x[1] + np.clip(u, -0.3, 0.5) + np.minimum(x[0], x[1]),
    "inverses": lambda x, u: np.arctan2(x[0], x[1] + 2) + np.arccos(u / 2) + np.arcsin(x[0] / 2),
    "root at 0": lambda x, u: np.sqrt(2 * (x[0] + 1)) + (x[1] + 1) ** 1.5,
    "exponentials": lambda x, u: 2 ** x[0] + np.cosh(u) - np.log10(x[1] + 2) + np.tanh(5 * x[0]),
    "quotient": lambda x, u: np.tan(x[0]) / (x[1] * x[1] + 0.5) + np.exp(x[1]),
    "arrays": in_place,
}


@pytest.mark.parametrize("f", FUNCTIONS.values(), ids=FUNCTIONS)
def test_the_bound_holds_the_remainder_and_little_more(f):
    formula = trace(lambda x, u: [f(x, u), 0], 2, 1, [], np.zeros(3))
    box = Interval.around_zero(np.ones(3))
    slopes = fit_slopes(formula, box, 3)
    bound = bound_remainder(formula, slopes, box)[0]
    points = np.array(list(itertools.product(np.linspace(-1, 1, 61), repeat=3)))
    values = formula(points.T)[0]
    for i in range(0, len(points), 9973):
        assert values[i] == pytest.approx(np.ravel(f(points[i, :2], points[i, 2:]))[0], abs=1e-12)
    rest = values - points @ slopes[0]
    assert bound.lower <= rest.min() and rest.max() <= bound.upper
    assert bound.width < 1.03 * np.ptp(rest)


def test_a_spike_that_no_sample_finds_is_bounded():
    def f(x, u):
        return [x[0] + u[0] + 0.1 * np.exp(-(((x[0] - 0.3137) / 1e-7) ** 2))]

    assert 0.1 <= NonlinearSystem(f, within(1), within(1)).linear.W.bounds[1].item() < 0.102


MOTIONS = {
    "van der Pol": PLANTS["van der Pol"],
    "car": PLANTS["car"],
    "long period": (
        *(lambda x, u: [x[1], np.sin(3 * x[0]) + u[0]], within(0.5, 2), within(8)),
        *(within(0.1, 0.5), 0.3),
    ),
    "stiff": (
        *(lambda x, u: [x[1] + x[0] ** 3, 2000 * (u[0] - x[1])], within(1, 2), within(2)),
        *(within(0.1, 20), 0.05),
    ),
    "a whole turn": (
        *(lambda x, u: [math.tau * x[1], u[0] - math.tau * x[0]], within(1, 1), within(1)),
        *(within(0.1, 0.1), 1.0),
    ),
}


@pytest.mark.filterwarnings("ignore:no part of X")
@pytest.mark.parametrize("arguments", MOTIONS.values(), ids=MOTIONS)
def test_the_model_explains_steps_whose_disturbance_varies_within_them(arguments):
    system, rng = NonlinearSystem(*arguments), np.random.default_rng(0)
    model, choices, explained = system.linear, extremes(system), []
    for _ in range(150):
        x, u = (rng.uniform(*S.bounds) for S in (model.X, model.U))
        x = np.where(rng.random(2) < 0.5, x, model.X.vertices[rng.integers(4)])
        pieces = [choices[k] for k in rng.integers(len(choices), size=2)]
        following = true_step(arguments[0], system.period, x, u, pieces)
        if model.X.contains(following):
            explained.append(np.linalg.solve(model.E, following - model.step(x, u)))
    assert len(explained) > 30 and model.W.contains(explained).all()


def viable_area(name, system, count=101):
    """Where V ≤ 0, for V(x) = max(how far x is outside X, min over u of max over w of V(x⁺))."""
    f, period = PLANTS[name][0], system.period
    lower, upper = (end[:, None] for end in system.X.bounds)
    middle, radius = (upper + lower) / 2, (upper - lower) / 2 * 1.1
    unit = np.reshape(np.meshgrid(*[np.linspace(-1, 1, count)] * 2, indexing="ij"), (2, -1))
    x = middle + radius * unit

    def following(u, w, parameters):
        def rate(x):
            return np.array(f(x, u, **parameters)) + w[:, None]

        return rate(x) if period is None else x + period * rate(x + period / 2 * rate(x))

    inputs = np.linspace(*system.U.bounds, 3)
    ends = np.array([[following(u, *case) for case in extremes(system)] for u in inputs])
    places = np.moveaxis(((ends - middle) / radius + 1) * (count - 1) / 2, 2, 0)
    value = outside = 1.1 * np.abs(unit).max(axis=0) - 1
    for _ in range(120):
        later = map_coordinates(value.reshape(count, count), places, order=1, mode="nearest")
        value = np.maximum(outside, later.max(axis=1).min(axis=0))
    finer = np.meshgrid(*[np.linspace(0, count - 1, 800)] * 2)
    return (
        (map_coordinates(value.reshape(count, count), finer, order=1) <= 0).mean()
        * 4
        * radius.prod()
    )


@pytest.mark.parametrize("name", ["pendulum", pytest.param("car", marks=long), "van der Pol"])
def test_the_safe_set_is_nearly_the_viability_kernel(name):
    system = build(name)
    share = SafeSets(system).invariant.volume / viable_area(name, system)
    print(f"{name}: {share:.3f}")
    assert 0.85 <= share <= 1.02  # More than all of it would be unsound, or too coarse a grid.


def hostile_run(f, sets, controller, policy, rng, steps):
    """The corner of W that hurts most, and parameters at their ends. Some periods end otherwise."""
    system, H, h = sets.system, sets.invariant.H, sets.invariant.h
    monitor, choices = Monitor(sets, controller, policy), extremes(system)
    parameters = choices[rng.integers(len(choices))][1]
    x = system.operating_state[: system.plant_states]
    if system.is_ideal and len(x) == len(system.A):  # Start at the very edge of X_I.
        away = rng.normal(size=len(x)) * system.state_scale
        x = x + (1 - 1e-9) * away / (H @ away / (h - H @ x)).max()
    in_flight = [system.idle_input] * system.delay
    for _ in range(steps):
        error = 0 if system.noise is None else rng.choice(system.noise.vertices)
        in_flight.append(monitor.step(x + error).input)
        u = in_flight.pop(0)
        pushed = x + system.W.vertices * 5 * (system.period or 1)
        w = system.W.vertices[(pushed @ H[:, : len(x)].T - h).max(axis=1).argmax()]
        pieces = [(w, parameters)] * 2
        if rng.random() < 0.2:
            pieces.append(choices[rng.integers(len(choices))])
        x = true_step(f, system.period, x, u, pieces)
        assert Polytope.box(*np.array(system.X.bounds)[:, : len(x)]).contains(x)
    assert monitor.tally.lost_at is None, monitor.tally.lost_because
    return monitor.tally


def saturating(system, rng):
    """A controller that holds one corner of U for a while, and then another."""
    inputs = iter(np.repeat(rng.choice(system.U.vertices, 40), 60, axis=0))
    return lambda _: next(inputs)


@pytest.mark.filterwarnings("ignore:over all of X and U")
@pytest.mark.parametrize(
    ("name", "runs"),
    [
        *((name, 1) for name in ("pendulum", "van der Pol")),
        *(pytest.param(n, 6, marks=long) for n in PLANTS),
    ],
)
def test_hostile_runs_stay_in_X(name, runs):
    sets, rng = SafeSets(build(name)), np.random.default_rng(runs)
    for run in range(runs):
        controller, policy = saturating(sets.system, rng), (no_skip, bang_bang)[run % 2]
        tally = hostile_run(
            PLANTS[name][0], sets, controller, policy, rng, 180 if runs == 1 else 400
        )
        assert tally.rescues or policy is bang_bang


@long
@pytest.mark.filterwarnings("ignore:over all of X and U")
@pytest.mark.parametrize("name", PLANTS)
def test_the_robust_mpc_guards_each_plant(name):
    mpc = RobustMPC(build(name), gain="auto", cost="quadratic")
    tally = hostile_run(PLANTS[name][0], mpc.sets, mpc, bang_bang, np.random.default_rng(0), 200)
    assert 0 < tally.skips < 200 and not tally.rescues


@pytest.mark.parametrize(
    "options",
    [{"noise": within(0.003, 0.01), "delay": 1}, pytest.param({"input_rate": 1.0}, marks=long)],
    ids=["noise and delay", "rate limit"],
)
def test_sensors_and_actuators_may_be_imperfect(options):
    system = NonlinearSystem(van_der_pol, within(1, 1), within(2), None, 0.05, **options)
    rng = np.random.default_rng(0)
    assert hostile_run(
        van_der_pol, SafeSets(system), saturating(system, rng), no_skip, rng, 150
    ).rescues


@long
def test_too_wide_an_X_is_cut_to_a_part_that_works():
    with pytest.warns(UserWarning, match=r"kept to the part .* x1 from -1\.\d+ to 1\.\d+"):
        system = NonlinearSystem(van_der_pol, within(2, 2), within(2), None, 0.05)
    sets, rng = SafeSets(system), np.random.default_rng(0)
    assert system.X.volume == sets.safe.volume == 16
    assert 4 < sets.invariant.volume <= system.fitted_on[0].volume < 16
    assert hostile_run(van_der_pol, sets, saturating(system, rng), no_skip, rng, 150).rescues


@long
def test_a_plant_that_no_part_saves_says_so():
    with pytest.warns(UserWarning, match="no part of X"):
        system = NonlinearSystem(
            lambda x, u: [x[0] ** 3 + u[0]], within(1), within(1), within(3), 0.1
        )
    with pytest.raises(SetError):
        SafeSets(system)


def test_limits_cannot_take_the_remainder_out_of_W():
    sets, calm = SafeSets(build("pendulum")), Limits(-np.inf, np.zeros((1, 2)))
    monitor, x = Monitor(sets, lambda _: [2.0], no_skip, limits=lambda *_: calm), [0.0, 0.0]
    for _ in range(60):
        x = pendulum(x, monitor.step(x).input)
    assert monitor.tally.rescues and monitor.tally.lost_at is None


def test_step_is_the_true_function():
    system = pickle.loads(pickle.dumps(build("car")))
    x, u, w = np.array([[30.0, 16.0], [70.0, 34.0]]), [-3000.0], [0.5, -0.1]
    for given, mass in ((None, 1500), ({"mass": 1200}, 1200)):
        expected = [true_step(PLANTS["car"][0], 0.1, row, u, [(w, {"mass": mass})]) for row in x]
        np.testing.assert_allclose(system.step(x, u, w, given), expected, rtol=1e-10)
    np.testing.assert_allclose(system.operating_input, 0.4 * 25**2 + 150)
    with pytest.raises(InputError, match="'weight' is not among the parameters"):
        system.step(x, u, parameters={"weight": 1})
    limited = build("pendulum", input_rate=3)
    following = pendulum([0.5, 1], [2])
    assert limited.step([0.5, 1], 2).tolist() == following
    assert limited.step([0.5, 1, 0.5, 0], 2).tolist() == [*following, 2, 1.5]


def test_the_example_in_the_docstring_runs():
    (example,) = doctest.DocTestFinder(recurse=False).find(NonlinearSystem, globs={})
    result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed


def branching(x, u):
    return [x[0] + u[0] if x[0] > 0 else u[0]]


def filling(x, u):
    result = np.zeros(1)
    result[0] = x[0] + u[0]
    return result


@pytest.mark.parametrize(
    ("f", "options", "message"),
    [
        (branching, {}, r"at `return .*` \(test_nonlinear_system.py, line \d+\): it branches"),
        (lambda x, u: np.where(x > 0, x, u), {}, "it branches"),
        (lambda x, u: [max(x[0], 0) + u[0]], {}, "it branches"),
        (lambda x, u: [math.sin(x[0]) + u[0]], {}, "numpy's functions in place of math's"),
        (filling, {}, "return a list"),
        (lambda x, u: x + u + np.random.default_rng().normal(), {}, "may not draw random"),
        (lambda x, u: u + (x if isinstance(x[0], float) else 0), {}, "other results for numbers"),
        (lambda x, u: np.sign(x) + u, {}, "np.sign is not among the continuous"),
        (lambda x, u: 0.01 / (x - 0.3137) + u, {}, r"infinite or undefined .* x = \[0.3137\]"),
        (lambda x, u: np.tanh(1 / (x - 0.3137)) + u, {}, r"x = \[0.3137\]"),
        (lambda x, u: np.tan(2 * x) + u, {}, r"x = \[-?0.7854\]"),
        (lambda x, u: np.sqrt(x) + u, {}, r"undefined .* x = \[-"),
        (lambda x, u, m: u / m, {"parameters": {"m": (-1, 2)}}, "m = 0.0"),
        (lambda x, u: [x[0], u[0]], {}, "must return 1 values, as X has, but returns 2"),
        (lambda x, u: None, {}, "gives None"),
        (lambda x, u, m: x + u, {}, "missing 1 required positional argument: 'm'"),
        (lambda x, u, m: x + u, {"parameters": {"m": (2, 1)}}, "least value first"),
        (lambda x, u, m: x + u, {"parameters": {"m": 2}}, "least and greatest value of m"),
        (lambda x, u: x + u + 5, {}, "no steady state"),
        (lambda x, u: x + u, {"period": 0}, "period must be positive"),
        (lambda x, u: u - 1e9 * x, {"period": 1}, "too fast"),
        (lambda x, u: x + u, {"X": Polytope.box([-1], [None])}, "X is unbounded in coordinate 1"),
        ([[1.0]], {}, "f must be a function"),
    ],
)
def test_what_cannot_be_bounded_gets_one_message(f, options, message):
    with pytest.raises(InputError, match=message):
        NonlinearSystem(f, **{"X": within(1), "U": within(1), **options})


@long
def test_the_shipped_scenario_is_certified_with_its_premise(cli):
    cli("sets", "van-der-pol", "--out", "sets")
    premise = json.loads(Path("sets/certificate.json").read_text())["premise"]
    assert re.search(r"mu from 0.9 to 1.1 .* period of 0.05.* interval arithmetic", premise)
    assert "interval arithmetic" in " ".join(cli("verify", "sets").out.split())


def test_a_scenario_runs_a_users_function_with_each_cases_own_parameters(cli):
    Path("own_tank.py").write_text("def f(x, u, leak):\n    return u - leak * x**0.5\n")
    Path("tank.yaml").write_text(
        "plant: {kind: nonlinear, function: 'own_tank:f', parameters: {leak: [0.4, 0.6]},\n"
        "  X: {lower: [0.5], upper: [2]}, U: {lower: [0], upper: [2]}, period: 0.2,\n"
        "  disturbance: extremes}\n"
    )
    leaks = set()
    for case in range(4):
        cli(
            "run", "tank.yaml", "--policy", "bang-bang", "--case", case, "--steps", 3, "--out", case
        )
        _, level, input = np.loadtxt(
            f"{case}/steps.csv", delimiter=",", skiprows=1, usecols=range(3)
        ).T
        assert input[0] == 0  # Then √level falls by leak / 2 a second.
        leaks.add(round((level[0] ** 0.5 - level[1] ** 0.5) * 10, 3))
    assert leaks == {0.4, 0.6}
    with pytest.raises(InputError, match=r"plant: 'own_tank:g' cannot be imported"):
        Scenario("tank.yaml", {"plant.function": "own_tank:g"})


def test_a_start_outside_the_invariant_set_is_advised_and_reported():
    system = build("pendulum")
    monitor = Monitor(SafeSets(system), lambda state: [0.0], no_skip)
    with pytest.warns(UserWarning, match="outside X_I.*linear fit"):
        decision = monitor.step([0.9, 7])
    assert system.U.contains(decision.input) and monitor.tally.lost_at == 0
    assert "outside X, in" in monitor.sets.advice([2, 0])
