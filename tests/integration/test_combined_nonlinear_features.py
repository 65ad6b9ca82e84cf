"""The guarantee holds where a non-linear plant meets the other features."""

import itertools
import warnings

import numpy as np
import pytest
from soaking import combinations
from support.commands import long_if
from support.nonlinear_plants import true_step

from safeskip import NonlinearSystem, Polytope, RobustMPC, SetError
from safeskip.sets.diagnosis import without_advice

SEEDS = (0, 1, 3, 5, 11, 16, 17, 20, 21, 24, 36, 38, 42)


def bent(linear, period):
    """This plant, with waves, products and an uncertain input that together outweigh its W."""
    n, m = linear.plant_states, len(linear.idle_input)
    A, B, ends = linear.A[:n, :n], linear.B[:n], linear.X.bounds[1]
    size, bend = ends[:n], 2 * linear.W.bounds[1]

    def f(x, u, strength):
        unit = x / size
        motion = A @ x + B @ u + bend * (np.sin(4 * np.roll(unit, 1)) + unit * u[0] * strength)
        return (motion - x) / period if period else motion

    return f, NonlinearSystem(
        *(f, Polytope.box(-size, size), linear.U, linear.W * (1 / (period or 1)), period),
        parameters={"strength": (0.5, 1.5)},
        input_rate=ends[n + m :] if len(ends) > n else None,
        measured=None if linear.measured is None else linear.measured[:, :n],
        noise=linear.noise,
        delay=linear.delay,
    )


def guarded(features, period, rng):
    """The first random plant with these features that has a safe set."""
    while True:
        try:
            with without_advice(), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                f, system = bent(combinations.random_system(features, rng), period)
                return f, RobustMPC(system, 3, cost="quadratic", gain="lqr", solver="warm")
        except SetError as error:
            if "certificate" in str(error):
                raise


def drawn(seed):
    rng = np.random.default_rng([seed, 3])
    return combinations.drawn(rng), (None, 0.1)[seed % 2], rng


def test_the_seeds_draw_every_pair_of_features_in_each_kind_of_time():
    for period in (None, 0.1):
        seen = [features for features, its, _ in map(drawn, SEEDS) if its == period]
        for pair in itertools.combinations(combinations.FEATURES, 2):
            assert any(set(pair) <= features for features in seen), pair


@pytest.mark.parametrize("seed", [long_if(seed not in (20, 38), seed) for seed in SEEDS])
def test_no_combination_leaves_X_or_loses_the_guarantee(seed):
    features, period, rng = drawn(seed)
    f, mpc = guarded(features, period, rng)

    def plant(x, u, w):
        pieces = [(w, {"strength": end}) for end in rng.choice([0.5, 1.5], 2)]
        return true_step(f, period, x, u, pieces)

    found = combinations.hostile_run(mpc, features, rng, 80, plant)
    assert (found.outside, found.lost, found.changed) == (0, 0, 0), features
