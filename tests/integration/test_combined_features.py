"""The guarantee holds where features meet. No combination is exempt."""

import itertools

import numpy as np
import pytest
from soaking import combinations
from support.commands import long_if

SEEDS = range(40)


def generator(seed):
    return np.random.default_rng([seed, 2])


def test_the_seeds_draw_every_pair_of_features_in_every_way_and_every_three_together():
    drawn = [combinations.drawn(generator(seed)) for seed in SEEDS]
    for pair in itertools.combinations(combinations.FEATURES, 2):
        assert len({frozenset(features & set(pair)) for features in drawn}) == 4
    for three in itertools.combinations(combinations.FEATURES, 3):
        assert any(set(three) <= features for features in drawn)


@pytest.mark.parametrize("seed", [long_if(seed not in range(6, 16), seed) for seed in SEEDS])
def test_no_combination_leaves_X_or_loses_the_guarantee(seed):
    rng = generator(seed)
    features = combinations.drawn(rng)
    found = combinations.hostile_run(combinations.random_mpc(features, rng), features, rng, 80)
    assert (found.outside, found.lost, found.changed) == (0, 0, 0), features
    assert found.blind or "dropouts" not in features


@pytest.mark.parametrize("seed", [long_if(seed not in (6, 7), seed) for seed in range(12)])
def test_offset_free_and_references_keep_the_guarantee_in_any_combination(seed):
    rng = generator(seed)
    features = combinations.drawn(rng) | set(combinations.OF_COST)
    found = combinations.hostile_run(combinations.random_mpc(features, rng), features, rng, 80)
    assert (found.outside, found.lost, found.changed) == (0, 0, 0), features


@pytest.mark.parametrize(
    ("seed", "feature"),
    [
        pytest.param(15, "outputs only", id="the observer settles one step before the plan ends"),
        pytest.param(876, "queries", id="asking about a missing measurement loses nothing"),
        pytest.param(298, "single precision", id="a small state is followed by one at the edge"),
        pytest.param(445, "single precision", id="the same, under a rate limit"),
        pytest.param(1525, "single precision", id="facets need unlike margins for rounding"),
        pytest.param(9041, "single precision", id="a margin that is too small wears away"),
    ],
)
def test_rare_runs_of_the_soak(seed, feature):
    rng = np.random.default_rng([seed, 3])
    features = combinations.drawn(rng)
    assert feature in features
    found = combinations.hostile_run(combinations.random_mpc(features, rng), features, rng, 100)
    assert (found.outside, found.lost, found.changed) == (0, 0, 0)
