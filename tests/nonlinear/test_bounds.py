"""Each enclosure holds the exact value, as decimals, fractions or closed forms give it."""

import decimal
import itertools
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from support.commands import FIXTURES
from support.nonlinear_plants import true_step, within

from safeskip import Monitor, NonlinearSystem, SafeSets, SetError, no_skip
from safeskip.nonlinear.dynamics import Dynamics
from safeskip.nonlinear.formula import DERIVATIVES, LookupTable
from safeskip.nonlinear.intervals import Interval
from safeskip.nonlinear.linearisation import Flow, linearise
from safeskip.nonlinear.remainder import bound_remainder
from safeskip.nonlinear.tracing import _COMPOSITIONS, trace


def sine(a, power=1):
    """Taylor's series of sin a, or with `power=0` of cos a."""
    term = total = a if power else Decimal(1)
    for k in range(power + 2, 200, 2):
        term *= -a * a / (k * (k - 1))
        total += term
    return total


def arctan(a):
    for _ in range(4):  # Each halves the angle.
        a /= 1 + (1 + a * a).sqrt()
    return 16 * sum((-1) ** k * a ** (2 * k + 1) / (2 * k + 1) for k in range(50))


def pi():
    return 4 * arctan(Decimal(1))


def arcsin(a):
    return 2 * arctan(a / (1 + (1 - a * a).sqrt()))


EXACT = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "negative": lambda a: -a,
    "reciprocal": lambda a: 1 / a,
    "square": lambda a: a * a,
    "sqrt": Decimal.sqrt,
    "hypot": lambda a, b: (a * a + b * b).sqrt(),
    "exp": Decimal.exp,
    "exp2": lambda a: 2**a,
    "expm1": lambda a: a.exp() - 1,
    "log": Decimal.ln,
    "log2": lambda a: a.ln() / Decimal(2).ln(),
    "log10": Decimal.log10,
    "log1p": lambda a: (1 + a).ln(),
    "sin": sine,
    "cos": lambda a: sine(a, 0),
    "tan": lambda a: sine(a) / sine(a, 0),
    "arcsin": arcsin,
    "arccos": lambda a: pi() / 2 - arcsin(a),
    "arctan": arctan,
    "arctan2": lambda y, x: arctan(y / x) + (pi().copy_sign(y) if x < 0 else 0),
    "sinh": lambda a: (a.exp() - (-a).exp()) / 2,
    "cosh": lambda a: (a.exp() + (-a).exp()) / 2,
    "tanh": lambda a: ((2 * a).exp() - 1) / ((2 * a).exp() + 1),
    "clip": lambda a, least, greatest: min(max(a, least), greatest),
    **dict.fromkeys(["positive", "conjugate"], lambda a: a),
    **dict.fromkeys(["absolute", "fabs"], abs),
    **dict.fromkeys(["maximum", "fmax"], max),
    **dict.fromkeys(["minimum", "fmin"], min),
    **dict.fromkeys(["power", "float_power"], lambda a, b: a**b),
    **dict.fromkeys(["deg2rad", "radians"], lambda a: a * pi() / 180),
    **dict.fromkeys(["rad2deg", "degrees"], lambda a: a * 180 / pi()),
}
# At these, the true value lies so near a float that mpmath's own intervals of 53 bits miss it.
HARD = [0.923949818410972, *(2.0**-k for k in (20, 26, 30, 40, 52)), 1 + 2.0**-52, 1 - 2.0**-53]


def assert_encloses(function, exact, arguments):
    """On intervals that are single points, and on wide ones around the same points."""
    with np.errstate(all="ignore"):
        arguments = arguments[:, np.isfinite(function(*arguments))]
    count, rng = len(arguments), np.random.default_rng(1)
    formula = trace(lambda x, u: [function(*x)] * count, count, 0, [], arguments[:, 0])
    below, above = np.abs(arguments) * rng.uniform(0, 0.3, (2, *arguments.shape))
    (tight, *_), (wide, *_) = (
        formula(Interval.of(arguments)),
        formula(Interval(arguments - below, arguments + above)),
    )
    assert (tight.width < 1e-12 * (1 + tight.magnitude)).mean() > 0.8
    assert np.isfinite(wide.width).mean() > 0.5
    with decimal.localcontext(prec=90):
        for i, point in enumerate(arguments.T):
            value = exact(*(+Decimal(entry) for entry in point))
            for found in (tight[i], wide[i]):
                if not np.isnan(found.width):
                    assert Decimal(found.lower.item()) <= value <= Decimal(found.upper.item()), (
                        point
                    )


def arguments_for(count):
    rng = np.random.default_rng(0)
    first = np.r_[HARD, np.negative(HARD), rng.uniform(-1, 1, 30), rng.uniform(-12, 12, 30)]
    return np.vstack([first, rng.uniform(-3, 3, (count - 1, len(first)))])


@pytest.mark.parametrize("name", [*(ufunc.__name__ for ufunc in DERIVATIVES), *_COMPOSITIONS])
def test_each_function_encloses_its_exact_value(name):
    function = getattr(np, name)
    arguments = arguments_for(getattr(function, "nin", 3))
    if "power" in name:
        arguments[0] = np.abs(arguments[0])
    assert_encloses(function, EXACT[name], arguments)


@pytest.mark.parametrize("exponent", [-3, -1.5, 0.5, 1.7, 2.5, 3, 4])
def test_a_constant_power_encloses_its_exact_value(exponent):
    assert_encloses(lambda a: a**exponent, lambda a: a ** Decimal(exponent), arguments_for(1))


def test_the_precision_that_a_user_gives_mpmath_does_not_matter(monkeypatch):
    monkeypatch.setattr(mpmath.iv, "prec", 5)
    assert np.exp(Interval.of([0.123456])).width < 1e-15


@pytest.mark.parametrize(
    "radicand",
    [
        *(np.sin, np.tan, np.arctan, np.tanh, np.expm1),
        *(lambda a: 1 - np.cos(a), lambda a: 1 - np.exp(-a), lambda a: 1 - a**1.5),
        lambda a: np.interp(a, [0, 0.3, 1], [0, 0.7, 0]),
    ],
)
def test_widening_leaves_a_root_defined_where_its_argument_just_reaches_zero(radicand):
    formula = trace(lambda x, u: np.sqrt(radicand(x)), 1, 0, [], np.ones(1))
    assert formula(Interval([[0.0]], [[1.0]]))[0].lower == 0


def exact_table(breakpoints, values, at):
    at = min(max(Fraction(at), Fraction(breakpoints[0])), Fraction(breakpoints[-1]))
    rows = [tuple(map(Fraction, row)) for row in zip(breakpoints, values, strict=True)]
    for (start, first), (end, last) in itertools.pairwise(rows):
        if at <= end:
            return first + (last - first) * (at - start) / (end - start)
    return rows[0][1]


@pytest.mark.parametrize("size", [1, 2, 3, 7])
def test_a_table_encloses_its_exact_values_and_slopes_and_no_more(size):
    rng = np.random.default_rng(size)
    breakpoints, values = np.sort(rng.uniform(-1, 1, size)), rng.normal(size=size)
    table = LookupTable(breakpoints, values)
    ends = np.sort([*breakpoints, *np.nextafter(breakpoints, 2), *rng.uniform(-1, 1, 5), -3, 3])
    boxes = Interval(*np.transpose(list(itertools.combinations_with_replacement(ends, 2))))
    found, slopes, step = table(boxes), table.slope(boxes), Fraction(1, 10**30)
    for i, (lower, upper) in enumerate(zip(boxes.lower, boxes.upper, strict=True)):
        points = [Fraction(at) for at in (lower, upper, *breakpoints) if lower <= at <= upper]
        exact = [exact_table(breakpoints, values, at) for at in points]
        one_sided = [
            (exact_table(breakpoints, values, at + side) - value) / side
            for at, value in zip(points, exact, strict=True)
            for side in (-step, step)
        ]
        for bound, truths in ((found[i], exact), (slopes[i], one_sided)):
            assert 0 <= min(truths) - Fraction(bound.lower.item()) < 1e-12
            assert 0 <= Fraction(bound.upper.item()) - max(truths) < 1e-12
    undefined = Interval([np.nan], [np.nan])
    assert np.isnan(table(undefined).width) and np.isnan(table.slope(undefined).width)


KINKS = {  # Each with its slopes to the left and to the right of 0.25.
    "abs": (lambda a: abs(a - 0.25), -1, 1),
    "maximum": (lambda a: np.maximum(2 * a, 0.5), 0, 2),
    "maximum of two": (lambda a: np.maximum(0.75 - a, 2 * a), -1, 2),
    "minimum": (lambda a: np.minimum(a, 0.25), 1, 0),
    "clip": (lambda a: np.clip(a, 0.25, 5), 0, 1),
    "table": (lambda a: np.interp(a, [-1.75, 0.25, 1.25], [0, 2, -1]), 1, -3),
    "end of a table": (lambda a: np.interp(a, [-1.75, 0.25], [0, 2]), 1, 0),
}


@pytest.mark.parametrize(("function", "left", "right"), KINKS.values(), ids=KINKS)
def test_a_kink_has_the_slopes_of_both_its_sides(function, left, right):
    formula = trace(lambda x, u: function(x), 1, 0, [], np.zeros(1))
    around = Interval([[-1, 0.25, -1, 0.25]], [[1, 0.25, 0.25, 1]])
    slope = formula.with_slopes(around)[1][0]
    assert (slope.lower <= min(left, right)).all() and (slope.upper >= max(left, right)).all()
    # Less the mean of those slopes, the function has an extreme at the kink.
    mean = (left + right) / 2
    bound = bound_remainder(formula, np.array([[mean]]), Interval([-1], [1]))
    assert bound.lower <= function(0.25) - mean * 0.25 <= bound.upper


def test_a_spike_in_a_table_that_no_sample_finds_is_bounded():
    def f(x, u):
        return x + u + np.interp(x, [0.3137, 0.3137 + 1e-8, 0.3137 + 2e-8], [0, 0.1, 0])

    assert 0.1 <= NonlinearSystem(f, within(1), within(1)).linear.W.bounds[1].item() < 0.102


@pytest.mark.parametrize("period", [None, 0.2])
def test_a_plant_with_tables_and_a_clipped_input_is_explained_and_kept_in_X(period):
    def f(x, u):
        drag = np.interp(x[0], [-0.6, -0.1, 0.1, 0.5], [-0.3, -0.2, 0.2, 0.1])
        rate = np.clip(u[0], -0.9, 0.8) - drag
        return [rate if period else x[0] + 0.2 * rate]

    system = NonlinearSystem(f, within(1), within(1), within(0.02), period)
    model, rng = system.linear, np.random.default_rng(0)
    for x, u, w in itertools.product([-0.7, -0.6, -0.1, 0.05, 0.1, 0.5], [-1, 0, 0.8, 1], [-1, 1]):
        following = true_step(f, period, [x], [u], [([0.02 * w], {})])
        np.testing.assert_allclose(system.step([x], [u], [0.02 * w]), following, atol=1e-9)
        assert model.W.contains(np.linalg.solve(model.E, following - model.step([x], [u])))
    monitor, x = Monitor(SafeSets(system), lambda _: [1.0], no_skip), np.zeros(1)
    for w in rng.choice([-0.02, 0.02], 40):
        x = true_step(f, period, x, monitor.step(x).input, [([w], {})])
        assert abs(x.item()) <= 1
    assert monitor.tally.rescues and monitor.tally.lost_at is None


def test_the_motion_between_samples_includes_what_the_disturbance_adds():
    """dx/dt = d with |d| ≤ 1 can go out for half a period, and come back in the other half."""
    flow, zero = Flow(np.zeros((1, 1)), 1.0, np.ones(1)), Interval.of([0.0])
    reached = flow.between_samples(Interval([-0.1], [0.1]), zero, np.ones(1))
    assert -0.62 < reached.lower <= -0.6 and 0.6 <= reached.upper < 0.62


@pytest.mark.filterwarnings("ignore:no part of X", "ignore:over all of X and U")
def test_the_model_covers_what_f_does_outside_X_between_samples():
    """The first state can leave X and return within a period, and only then drives the second."""

    def f(x, u):
        return [0.1 * u[0], u[1] - x[1] + np.maximum(x[0] - 1.1, 0)]

    system = NonlinearSystem(f, within(1, 1), within(1, 1), within(1, 0), 1.0)
    x, u = system.linear.X.bounds[1] * [1, 0], np.zeros(2)
    assert x.tolist() == [1, 0]
    following = true_step(f, 1.0, x, u, [([1, 0], {}), ([-1, 0], {})])
    assert following[0] == pytest.approx(1) and following[1] > 0.05
    model = system.linear
    assert model.W.contains(np.linalg.solve(model.E, following - model.step(x, u)))


def test_a_motion_that_escapes_within_a_period_is_refused():
    """Under dx/dt = x² + u, the state is infinite after π/4 from x = 1 with u = 1."""
    one, none = Interval([-1], [1]), Interval([], [])
    formula = trace(lambda x, u: x**2 + u, 1, 1, [], np.zeros(2))
    with pytest.raises(SetError, match="the motion within a period has no bound"):
        linearise(Dynamics(formula, 1.2, one, one, none, 0 * one), np.zeros(1), np.zeros(1))


RELEASED = FIXTURES / "format-1" / "certificate-nonlinear.json"


def test_a_released_certificate_verifies_and_is_that_of_its_scenario(cli):
    assert "interval arithmetic" in " ".join(cli("verify", RELEASED).out.split())
    compare = "verify", RELEASED, "--scenario", "van-der-pol"
    assert "this is the plant of van-der-pol" in cli(*compare).out
