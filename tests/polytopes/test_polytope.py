"""Polytopes and their algebra, checked against shapes worked by hand and brute force."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog
from support.plants import distance

from safeskip import InputError, Polytope, SetError
from safeskip.polytopes.polytope import enclosing

TRIANGLE = Polytope([[-1, 0], [0, -1], [1, 1], [1, 0]], [0, 0, 2, 5])


def test_a_triangle_has_the_vertices_volume_and_support_worked_by_hand():
    assert distance(TRIANGLE.vertices, [[0, 0], [2, 0], [0, 2]]) < 1e-12
    assert TRIANGLE.volume == pytest.approx(2)
    assert len(TRIANGLE.without_redundancy().h) == 3
    assert TRIANGLE.contains([[1, 1 - 1e-9], [1, 1 + 1e-9]]).tolist() == [True, False]
    assert TRIANGLE.support([[1, 3], [-1, -1]]) == pytest.approx([6, 0])


@pytest.mark.parametrize(
    "points",
    [
        [[-1, 0], [1, 0]],
        [[1, 2], [3, 5]],
        [[4, 4]],
        [[0, 0, 0], [1, 0, 1], [0, 1, 1]],
        [[0, 0], [1e-3, 1e3]],
    ],
)
def test_flat_sets_keep_their_vertices(points):
    flat = Polytope.from_vertices(points)
    assert not flat.is_empty and not flat.has_interior and flat.volume == 0
    assert distance(flat.vertices, points) < 1e-9


def test_empty_and_unbounded_sets_refuse_to_give_vertices():
    contradiction = Polytope([[1, 0], [-1, 0]], [0, -1e-6])
    assert contradiction.is_empty and Polytope([[0, 0]], [-1]).is_empty
    with pytest.raises(SetError, match="empty"):
        _ = contradiction.vertices
    with pytest.raises(SetError, match="unbounded"):
        _ = Polytope([[1, 0], [-1, 0]], [1, 1]).vertices


def test_nearly_parallel_facets_are_not_merged():
    roof = Polytope([[1e-6, 1], [-1e-6, 1]], [0.5, 0.5])
    house = Polytope.box([-1, -1], [1, 1]).intersection(roof).without_redundancy()
    assert len(house.h) == 5
    assert house.volume == pytest.approx(3 - 1e-6, abs=1e-12)


def test_coordinates_may_differ_in_scale_by_a_million():
    diamond = Polytope([[a * 1e3, b * 1e-3] for a in (1, -1) for b in (1, -1)], np.ones(4))
    assert distance(diamond.vertices * [1e3, 1e-3], [[1, 0], [-1, 0], [0, 1], [0, -1]]) < 1e-12
    assert diamond.volume == pytest.approx(2)


@pytest.mark.parametrize("seed", range(12))
def test_random_sets_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    n = 1 + seed % 4
    H = np.vstack([np.eye(n), -np.eye(n), rng.normal(size=(5, n))])
    h = rng.uniform(0.5, 2, len(H))
    row_choices = [list(rows) for rows in combinations(range(len(H)), n)]
    points = [np.linalg.solve(H[r], h[r]) for r in row_choices if abs(np.linalg.det(H[r])) > 1e-9]
    polytope = Polytope(H, h)
    assert distance(polytope.vertices, [x for x in points if (H @ x <= h + 1e-9).all()]) < 1e-9
    direction = rng.normal(size=n)
    best = -linprog(-direction, H, h, bounds=(None, None)).fun
    assert Polytope.from_vertices(polytope.vertices).support(direction) == pytest.approx(best)


def test_exchange_with_arrays_and_the_polytope_package():
    converted = TRIANGLE.to_polytope()
    assert [0.5, 0.5] in converted and [2, 2] not in converted
    for given in (converted, (TRIANGLE.H, TRIANGLE.h)):
        assert distance(Polytope.of(given).vertices, TRIANGLE.vertices) < 1e-12
    with pytest.raises(InputError, match=r"Polytope\.box"):
        Polytope.of(([-1], [1]))


def test_a_polytope_is_immutable():
    with pytest.raises(ValueError, match="read-only"):
        TRIANGLE.h[0] = 1


def test_a_box_may_lack_bounds():
    half = Polytope.box([-np.inf, None], [None, 2])
    assert half.contains([[1e30, 2], [0, 2.001]]).tolist() == [True, False]
    assert half.has_interior and not half.is_bounded
    assert half.support([[0, 3], [1, 0], [0, 0]]).tolist() == [6, np.inf, 0]
    assert Polytope.box([None], [None]).contains([-1e300])
    for lower, upper in (([np.nan], [1]), ([np.inf], [np.inf])):
        with pytest.raises(InputError, match="lower"):
            Polytope.box(lower, upper)


def test_sum_difference_and_image_on_shapes_checked_by_hand():
    square = Polytope.box([0, 0], [1, 1])
    assert distance((TRIANGLE + square).vertices, [[0, 0], [3, 0], [3, 1], [1, 3], [0, 3]]) < 1e-12
    assert distance((TRIANGLE - 0.5 * square).vertices, [[0, 0], [1, 0], [0, 1]]) < 1e-12
    assert distance((np.array([1, 2]) + -TRIANGLE).vertices, [[1, 2], [-1, 2], [1, 0]]) < 1e-12
    assert np.ravel(([[1, -2]] @ TRIANGLE).bounds) == pytest.approx([-4, 2])
    assert (np.array([[1, 1], [0, 3]]) @ TRIANGLE).volume == pytest.approx(6)
    assert (square - TRIANGLE).is_empty and ((square - TRIANGLE) + square).is_empty
    assert (square - Polytope.box([0, 0], [None, 0])).is_empty
    with pytest.raises(InputError, match="2 and 1 coordinates"):
        square + Polytope.box([0], [1])


@pytest.mark.parametrize("seed", range(24))
def test_the_algebra_at_any_scale_against_points(seed):
    rng = np.random.default_rng(seed)
    n, rows = 1 + seed % 3, 1 + seed // 3 % 4
    unit = 10.0 ** (rng.uniform(-9, 9) + rng.uniform(-2, 2, n))
    first, second = rng.normal(size=(2, 7, n)) * unit
    P, Q = Polytope.from_vertices(first), Polytope.from_vertices(second)
    d = rng.normal(size=(20, n)) / unit
    expected = (d @ first.T).max(axis=1)
    assert (P + Q).support(d) == pytest.approx(expected + (d @ second.T).max(axis=1))
    assert (P + Q - Q).support(d) == pytest.approx(expected)
    M = rng.normal(size=(rows, n)) / unit
    image, d = M @ P, rng.normal(size=(20, rows))
    for same in (image, Polytope(image.H, image.h), Polytope.from_vertices(image.vertices)):
        assert same.support(d) == pytest.approx((d @ M @ first.T).max(axis=1))


def test_support_in_thirty_coordinates_needs_no_vertices():
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(30, 30)))[0]
    cube, d = Polytope(np.vstack([rotation, -rotation]), np.ones(60)), rng.normal(size=(5, 30))
    assert cube.has_interior and cube.support(d) == pytest.approx(
        np.abs(d @ rotation.T).sum(axis=1)
    )
    with pytest.raises(SetError, match="up to 12 coordinates"):
        _ = cube.vertices


@pytest.mark.parametrize("noise", [1e-40, 1e-18, 1e-15, 1e-12, 1e-10, 1e-8, 1e-6])
def test_a_segment_tilted_by_rounding_noise_keeps_its_ends(noise):
    ends = [[1, noise], [-1, -noise]]
    for segment in (Polytope.from_vertices(ends), [[1], [noise]] @ Polytope.box(-1, 1)):
        assert distance(segment.vertices, ends) < 1e-12 and segment.volume == 0
        restated = Polytope(segment.H, segment.h)
        assert distance(restated.vertices, ends) < 1e-9


def test_volume_where_many_vertices_share_a_facet():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    widths = 10.0 ** -np.arange(6)
    slab = Polytope(np.vstack([rotation, -rotation]), np.tile(widths, 2))
    assert slab.volume == pytest.approx((2 * widths).prod(), rel=1e-6)


def test_an_image_with_too_many_facets_has_a_support_and_an_outer_approximation():
    rng = np.random.default_rng(0)
    M, corners = rng.normal(size=(8, 14)), rng.choice([-1, 1], (200, 14))
    image = M @ Polytope.box([-1] * 14, [1] * 14)
    assert image.support(np.eye(8)) == pytest.approx(np.abs(M).sum(axis=1))
    with pytest.raises(SetError, match="too many facets"):
        _ = image.H
    around = enclosing(image)
    assert around.contains(corners @ M.T, 1e-12).all()
    assert not around.contains(1.01 * np.sign(M) @ M.T).any()
