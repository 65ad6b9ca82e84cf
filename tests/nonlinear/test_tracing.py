"""The formula that is bounded is the user's function, or else the function is refused."""

import contextlib
import copy
import math
import pickle
import sys
import threading

import numpy as np
import pytest
import scipy.linalg
from support.nonlinear_plants import build, within

from safeskip import InputError, NonlinearSystem, Polytope
from safeskip.nonlinear.tracing import trace


def narrow_bump(position):
    """No sample point falls on it."""
    return 0.6 if 0.75 < position < 0.75 + 1e-9 else 0.0


def except_exception(function, position):
    try:
        return function(position)
    except Exception:
        return 0.0


def bare_except(function, position):
    try:
        return function(position)
    except:  # noqa: E722
        return 0.0


def return_in_finally(function, position):
    result = 0.0
    try:
        result = function(position)
    finally:
        return result  # noqa: B012


def suppress(function, position):
    with contextlib.suppress(BaseException):
        return function(position)
    return 0.0


def in_a_thread(function, position):
    results = [0.0]
    thread = threading.Thread(target=lambda: results.append(bare_except(function, position)))
    thread.start()
    thread.join()
    return results[-1]


@pytest.mark.parametrize(
    "swallow", [except_exception, bare_except, return_in_finally, suppress, in_a_thread]
)
def test_a_refusal_cannot_be_swallowed(swallow):
    with pytest.raises(InputError, match=r"at `return 0.6 if .* it branches .* Catching this"):
        NonlinearSystem(lambda x, u: x + u + swallow(narrow_bump, x[0]), within(1), within(1))


FAIL_ONLY_FOR_SYMBOLS = {
    "math": lambda a: math.exp(-1e20 * (a - 0.75) ** 2),
    "a jump": lambda a: np.heaviside(a - 2, 0),
    "round": lambda a: round(a, 9) == 0.75,
    "a dictionary": lambda a: {0.75: 0.6}.get(a, 0.0),
    "formatting": lambda a: f"{a:.9f}" == "0.750000000",
    "an attribute": lambda a: (a + 0.25).is_integer(),
    "getattr": lambda a: getattr(a + 0.25, "is_integer", lambda: 0.0)(),
    "linalg": lambda a: 1e-30 * np.linalg.inv([[a - 0.75]])[0, 0],
    "scipy": lambda a: 1e-30 * scipy.linalg.inv([[a - 0.75]])[0, 0],
}


@pytest.mark.parametrize("function", FAIL_ONLY_FOR_SYMBOLS.values(), ids=FAIL_ONLY_FOR_SYMBOLS)
def test_no_other_failure_of_symbols_can_be_swallowed(function):
    with pytest.raises(InputError, match=r"test_tracing.py, line .* Catching this"):
        NonlinearSystem(lambda x, u: x + u + bare_except(function, x[0]), within(1), within(1))


def test_an_error_that_numbers_raise_too_does_not_excuse_another_in_the_same_place():
    def f(x, u):
        return x + u + bare_except(len, x[0]) + bare_except(round, x[0] / 10)

    with pytest.raises(InputError, match="Catching this"):
        NonlinearSystem(f, within(1), within(1))


def test_f_may_catch_what_numbers_raise_too_and_a_debugger_stays_attached():
    gains = {}

    def f(x, u):
        try:
            gain = gains["cached"]
        except KeyError:
            gain = gains["cached"] = 0.5
        return gain * x + u + except_exception(len, x[0])

    def debugger(*_):
        return None

    before = sys.gettrace()
    sys.settrace(debugger)
    try:
        formula = trace(f, 1, 1, [], np.zeros(2))
        assert sys.gettrace() is debugger
    finally:
        sys.settrace(before)
    assert formula([1.0, 0.25]) == [0.75]


@pytest.mark.parametrize(
    ("centre", "size", "period"),
    [(0, 1e-9, None), (0, 1e9, None), (1e6, 1, None), (0, 1e-9, 0.1), (0, 1, 1e9)],
)
def test_a_random_f_is_refused_in_any_units(centre, size, period):
    rng = np.random.default_rng(0)

    def f(x, u):
        change = size * (0.3 * u + 2e-4 * rng.uniform(-1, 1))
        return change / period if period else x + change

    with pytest.raises(InputError, match="may not draw random numbers"):
        NonlinearSystem(f, Polytope.box(centre - size, centre + size), within(1), period=period)


def test_a_plant_in_nanometres_is_accepted_and_its_pole_is_named():
    system = NonlinearSystem(lambda x, u: np.expm1(x) / 2 + 1e-9 * u, within(1e-9), within(1))
    assert system.linear.A.item() == pytest.approx(0.5)
    with pytest.raises(InputError, match=r"x = \[3.137e-10\]"):
        NonlinearSystem(lambda x, u: 1e-20 / (x - 3.137e-10) + u, within(1e-9), within(1))


def test_a_symbol_that_is_kept_from_an_earlier_trace_is_refused():
    kept = []

    def f(x, u):
        kept.append(x[0] * 3)
        return [u[0] + kept[min(1, len(kept) - 1)]]

    trace(f, 1, 1, [], np.zeros(2))
    with pytest.raises(InputError, match="keeps a state"):
        trace(f, 1, 1, [], np.zeros(2))


def through_pickle(value):
    return pickle.loads(pickle.dumps(value))


COPIERS = [copy.copy, copy.deepcopy, through_pickle]


@pytest.mark.parametrize("copier", COPIERS)
def test_f_may_copy_its_arguments(copier):
    def f(x, u):
        following = copier(x)
        following[0] += 0.5 * following[1]
        following[1] += 0.25 * copier(u[0]) * x[0]
        return following

    assert trace(f, 2, 1, [], np.zeros(3))([1.0, 2.0, 3.0]) == [2.0, 2.75]
    with pytest.raises(InputError, match="it branches"):
        trace(lambda x, u: [in_a_thread(narrow_bump, copier(x)[0])], 1, 1, [], np.zeros(2))


@pytest.mark.parametrize("copier", COPIERS)
def test_a_system_may_be_copied(copier):
    system = NonlinearSystem(
        lambda x, u: np.interp(x, [-1, 0, 1], [-0.5, 0, 0.75]) + u, within(1), within(1)
    )
    other = copier(system)
    assert other.step([0.5], [0.125]).tolist() == [0.5]
    assert np.array_equal(other.linear.W.h, system.linear.W.h)
    assert copier(build("pendulum")).step([0, 1], [0]).tolist() == [0.05, 1]


SPEEDS, FORCES = [-0.5, 0.0, 0.25, 0.75], [1.0, -2.0, 0.5, 0.25]
ACCEPTED = {
    "clip": lambda x, u: np.clip(u[0], -0.3, 0.5),
    "clip above": lambda x, u: np.clip(u[0], None, 0.5),
    "clip by keywords": lambda x, u: np.clip(u[0], a_min=-0.3, a_max=None),
    "clip as a method": lambda x, u: (2 * u[0]).clip(max=0.5),
    "clip to the state": lambda x, u: np.clip(u[0], x[0] - 1, x[1]) + np.clip(0.1, x[0], 2),
    "clip a joined array": lambda x, u: np.clip(np.hstack([x, u[0]]), -0.3, 0.5).sum(),
    "interp": lambda x, u: np.interp(x[0] * u[0], SPEEDS, FORCES),
    "interp an array": lambda x, u: np.interp(x, xp=np.array(SPEEDS), fp=FORCES) @ [1, 2],
    "interp with its own ends": lambda x, u: np.interp(x[0], SPEEDS, FORCES, left=1, right=0.25),
    "interp one entry": lambda x, u: np.interp(x[0], [0], [3]),
    "interp varying values": lambda x, u: np.interp(x[0], SPEEDS, [u[0], 1, x[1], 2 * u[0]]),
    "interp a constant": lambda x, u: np.interp(0.1, SPEEDS, u * FORCES),
    "array to a power": lambda x, u: (np.array([2.0, 3.0]) ** x[0]).sum(),
    "shapes": lambda x, u: np.ndim(x[0]) + np.size(u[0]) + np.sum(x[0]) + np.dot(x[0], u[0]),
}


@pytest.mark.parametrize("f", ACCEPTED.values(), ids=ACCEPTED)
def test_the_formula_gives_what_numpy_gives(f):
    formula = trace(lambda x, u: [f(x, u), 0], 2, 1, [], np.zeros(3))
    for point in np.random.default_rng(0).uniform(-1, 1, (50, 3)):
        assert formula(point)[0] == pytest.approx(f(point[:2], point[2:]), abs=1e-14)


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda x, u: np.interp(x, [0, 0, 1], [0, 1, 2]), "must increase strictly"),
        (lambda x, u: np.interp(x, [1, 0], [0, 1]), "must increase strictly"),
        (lambda x, u: np.interp(x, [0, np.inf], [0, 1]), "must be finite"),
        (lambda x, u: np.interp(x, [0, 1], [0, np.nan]), "must be finite"),
        (lambda x, u: np.interp(x, [0, 1], [0, 1, 2]), "one value for each"),
        (lambda x, u: np.interp(x, [0, 1], [0, 1], right=0), "jump at the end"),
        (lambda x, u: np.interp(x, [0, 1], [0, 1], left=u[0]), "jump at the end"),
        (lambda x, u: np.interp(x, [0, 1], [0, 1], period=2), "given a period"),
        (lambda x, u: np.interp(x, [u[0], 2], [0, 1]), "Keep them constant"),
        (lambda x, u: np.interp(1 / (x - 0.3137), [0, 1], [0, 1]), "infinite or undefined"),
        (lambda x, u: np.clip([u[0]], -0.5, 0.5), "not to a list"),
    ],
)
def test_a_table_that_cannot_be_bounded_gets_one_message(f, message):
    with pytest.raises(InputError, match=message):
        NonlinearSystem(f, within(1), within(1))
