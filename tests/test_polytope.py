from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

from safeskip import InputError, Polytope, SetError

TRIANGLE = Polytope([[-1, 0], [0, -1], [1, 1], [1, 0]], [0, 0, 2, 5])


def distance(found, expected):
    apart = np.linalg.norm(np.asarray(found)[:, None] - np.asarray(expected), axis=2)
    return max(apart.min(axis=0).max(), apart.min(axis=1).max())


def test_triangle():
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


def test_empty_and_unbounded():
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


def test_millimetres_beside_kilometres():
    diamond = Polytope([[a * 1e3, b * 1e-3] for a in (1, -1) for b in (1, -1)], np.ones(4))
    assert distance(diamond.vertices * [1e3, 1e-3], [[1, 0], [-1, 0], [0, 1], [0, -1]]) < 1e-12
    assert diamond.volume == pytest.approx(2)


@pytest.mark.parametrize("seed", range(12))
def test_random_sets_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    n = 1 + seed % 4
    H = np.vstack([np.eye(n), -np.eye(n), rng.normal(size=(5, n))])
    h = rng.uniform(0.5, 2, len(H))
    meetings = [list(rows) for rows in combinations(range(len(H)), n)]
    points = [np.linalg.solve(H[r], h[r]) for r in meetings if abs(np.linalg.det(H[r])) > 1e-9]
    polytope = Polytope(H, h)
    assert distance(polytope.vertices, [x for x in points if (H @ x <= h + 1e-9).all()]) < 1e-9
    direction = rng.normal(size=n)
    best = -linprog(-direction, H, h, bounds=(None, None)).fun
    assert Polytope.from_vertices(polytope.vertices).support(direction) == pytest.approx(best)


def test_exchange_with_arrays_and_the_polytope_package():
    theirs = TRIANGLE.to_polytope()
    assert [0.5, 0.5] in theirs and [2, 2] not in theirs
    for given in (theirs, (TRIANGLE.H, TRIANGLE.h)):
        assert distance(Polytope.of(given).vertices, TRIANGLE.vertices) < 1e-12
    with pytest.raises(InputError, match=r"Polytope\.box"):
        Polytope.of(([-1], [1]))


def test_it_is_immutable():
    with pytest.raises(ValueError, match="read-only"):
        TRIANGLE.h[0] = 1
