"""X_I and X′ agree with independent computations, and a set that fails says why."""

import numpy as np
import pytest
from scipy.optimize import linprog
from support.plants import distance, scalar

from safeskip import (
    InputError,
    LinearFeedback,
    LinearSystem,
    Polytope,
    RobustMPC,
    SafeSets,
    SetError,
)
from safeskip.polytopes import operations
from safeskip.sets import invariant_sets

box = Polytope.box


def test_the_papers_sets_match_the_reference(mpc, reference):
    found = {
        "terminal": mpc.terminal,
        "invariant": mpc.sets.invariant,
        "strengthened_trim": mpc.sets.strengthened(),
        "strengthened_coast": mpc.sets.strengthened([0]),
    }
    for name, polytope in found.items():
        assert distance(polytope.vertices, reference[name]["vertices"]) < 1e-6
        assert polytope.volume == pytest.approx(reference[name]["area"], abs=1e-6)


def test_each_step_tightens_the_gap_by_a_metre(mpc):
    for k, tightened in enumerate(mpc.tightened):
        assert np.array(tightened.bounds) == pytest.approx(np.array([[120 + k, 25], [180 - k, 55]]))


def test_maximal_set_of_a_linear_law(system):
    assert LinearFeedback(system, [[1, -2]]).sets.invariant.volume == pytest.approx(
        1482.59, abs=5e-3
    )


def test_minkowski_set_is_invariant_for_a_flat_disturbance(system):
    law = LinearFeedback(system, [[1, -2]], invariant="minkowski")
    found = law.sets.invariant
    for x in found.vertices:
        assert found.contains(system.step(x, law(x), [[1, 0], [-1, 0]]), 1e-9).all()
    assert found.volume < LinearFeedback(system, [[1, -2]]).sets.invariant.volume


def test_minkowski_set_is_near_the_geometric_series():
    reach = LinearFeedback(scalar(), [[-1.5]], invariant="minkowski").sets.invariant.bounds[1]
    assert reach == pytest.approx(0.25 / (1 - 0.5))


def test_a_set_reached_only_in_the_limit_is_approached_from_inside():
    reach = SafeSets(scalar()).invariant.bounds[1][0]
    assert 0.75 - 1e-4 < reach < 0.75  # 2 r − 1 + 0.25 ≤ r


def test_singular_dynamics():
    system = LinearSystem(
        [[0, 2], [0, 0]], [[0], [1]], box([-1, -1], [1, 1]), box(-1, 1), box([-0.2, 0], [0.2, 0])
    )
    expected = [[a, b] for a in (-1, 1) for b in (-0.4, 0.4)]  # |2 x₂| + 0.2 ≤ 1
    assert distance(RobustMPC(system, 3).sets.strengthened().vertices, expected) < 1e-9


@pytest.mark.parametrize("linear", [False, True])
def test_certificate_rejects_any_facet_moved_out(system, mpc, linear):
    gain = [[1, -2]] if linear else None
    sound = LinearFeedback(system, gain).sets.invariant if linear else mpc.sets.invariant
    SafeSets(system, sound, gain=gain)
    for row in np.eye(len(sound.h)):
        with pytest.raises(SetError, match="certificate failed"):
            SafeSets(system, (sound.H, sound.h + 1e-4 * row), gain=gain)


def test_certificate_on_flat_empty_and_unbounded_sets():
    quiet = LinearSystem(
        np.eye(2) / 2, [[1], [0]], box([-1, -1], [1, 1]), box(-1, 1), box([-0.1, 0], [0.1, 0])
    )
    assert SafeSets(quiet, box([-1, 0], [1, 0])).invariant.volume < 1e-6
    for candidate, cause in [
        (box([0, -1], [0, 1]), "invariant"),
        (box([1, 1], [0, 0]), "empty"),
        (([[1, 0]], [1]), "unbounded"),
    ]:
        with pytest.raises(SetError, match=cause):
            SafeSets(quiet, candidate)


def test_units_do_not_matter(system, reference):
    unit = np.array([1e-3, 1e3])  # kilometres, and millimetres a second
    rescaled = LinearSystem(
        system.A * unit[:, None] / unit,
        system.B * unit[:, None],
        box(*(unit * system.X.bounds)),
        system.U,
        box(*(unit * system.W.bounds)),
        operating_state=unit * system.operating_state,
        operating_input=[8],
    )
    found = RobustMPC(rescaled, solver="warm").sets.invariant
    assert distance(found.vertices / unit, reference["invariant"]["vertices"]) < 1e-6
    grown = found.h + 1e-4 * np.linalg.norm(found.H * unit, axis=1) * (found.H != 0).all(axis=1)
    with pytest.raises(SetError, match="robustly invariant"):
        SafeSets(rescaled, (found.H, grown))


def test_many_nearly_parallel_facets():
    road = LinearSystem(
        [[1, 0.1], [0, 1]],
        [[-0.12], [-0.1]],
        box([0, -12], [40, 12]),
        box(-6, 4.5),
        box([0, -0.4], [0, 0.4]),
        operating_state=[10, 0],
    )
    assert RobustMPC(road, solver="warm").sets.invariant.volume == pytest.approx(853.9, abs=0.05)


def test_skip_budget_against_the_two_extreme_front_cars(system, mpc):
    rng = np.random.default_rng(0)
    for state in rng.uniform([118, 24], [182, 56], (60, 2)):
        for u in ([8], [0]):
            reached, steps = np.array([state, state]), -1
            while mpc.sets.invariant.contains(reached).all():
                reached, steps = system.step(reached, u, [[1, 0], [-1, 0]]), steps + 1
            assert mpc.sets.skip_budget(state, u) == max(steps, 0)
    assert mpc.sets.skip_budget([150, 40], limit=7) == 7


def test_feasible_set_is_where_the_program_has_a_solution(mpc):
    """An uncondensed program, built here, is feasible just inside each vertex, not outside."""
    A, B, N = np.array([[1, -0.1], [0, 0.98]]), np.array([[0], [0.1]]), 10
    dynamics = np.hstack([np.eye(2 * N) - np.kron(np.eye(N, k=-1), A), -np.kron(np.eye(N), B)])
    bounds = [b for k in range(1, N + 1) for b in ((120 + k, 180 - k), (25, 55))] + [(-40, 40)] * N
    final = np.zeros((len(mpc.terminal.h), 3 * N))
    final[:, 2 * N - 2 : 2 * N] = mpc.terminal.H

    def solvable(x):
        right = np.tile([4.0, 0.0], N) + np.pad(A @ x, (0, 2 * N - 2))
        found = linprog(np.zeros(3 * N), final, mpc.terminal.h, dynamics, right, bounds)
        return found.success and mpc.sets.safe.contains(x)

    for vertex in mpc.sets.invariant.vertices:
        outwards = 1e-5 * (vertex - [150, 40])
        assert solvable(vertex - outwards) and not solvable(vertex + outwards)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: LinearSystem([[1, 0]], [[1]], None, None, None), "A must have shape 1 × 1"),
        (lambda: LinearSystem(np.eye(2), [[1]], None, None, None), "B .* 2 × n, not 1 × 1"),
        (lambda: LinearSystem([[np.nan]], [[1]], None, None, None), "A must be finite"),
        (
            lambda: LinearSystem([[1]], [[1]], box([0, 0], [1, 1]), None, None),
            "X has 2 coordinates",
        ),
        (lambda: scalar(x=-1), "X is empty"),
        (lambda: scalar(u=0), "U is flat"),
        (lambda: SafeSets(scalar(w=0.9)), "W is too large"),
        (lambda: LinearFeedback(scalar(w=0.9)), "W is too large"),
        (lambda: LinearFeedback(scalar(), [[1.5]]), "does not stabilise"),
        (lambda: RobustMPC(scalar(w=0.9)), "W is too large"),
        (
            lambda: RobustMPC(scalar(), gain=[[-1.1]]),
            r"U\(\d+\) is empty.*input 1.*the gain \[\[",
        ),
        (lambda: LinearFeedback(scalar(), [[-1.1]]), r"empty: this gain .* but the gain \[\["),
        (lambda: LinearFeedback(scalar(), invariant="minkowski", accuracy=0), "accuracy"),
        (lambda: RobustMPC(scalar(), 0), "horizon"),
        (lambda: RobustMPC(scalar(), 2, state_weight=[1, 2]), "state_weight"),
        (
            lambda: LinearFeedback(LinearSystem([[2]], [[0]], *[box(-1, 1)] * 3)),
            "no stabilising gain",
        ),
    ],
)
def test_errors_name_the_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_where_the_largest_set_is_out_of_reach_that_of_a_gain_takes_its_place(
    system, monkeypatch, tmp_path
):
    largest = SafeSets(system).invariant
    for module, limit, cause in (
        (invariant_sets, "MAX_ITERATIONS", "did not converge"),
        (operations, "MAX_FACETS", "limit of 3 facets"),
    ):
        with monkeypatch.context() as patch, pytest.warns(UserWarning, match=cause):
            patch.setenv("SAFESKIP_CACHE", str(tmp_path / limit))
            patch.setattr(module, limit, 3)
            assert largest.contains(SafeSets(system).invariant.vertices, 1e-6).all()


def test_a_set_with_too_many_facets_is_refused_with_advice(system, monkeypatch, tmp_path):
    monkeypatch.setenv("SAFESKIP_CACHE", str(tmp_path))
    monkeypatch.setattr(invariant_sets, "MAX_FACETS", 8)
    for build in (LinearFeedback, RobustMPC):
        with pytest.raises(SetError, match=r"limit of 8 facets: .* settles in fewer steps"):
            build(system, gain=[[0.2, -0.5]])


def test_the_cache_goes_by_content_and_is_never_trusted(monkeypatch, tmp_path):
    from safeskip import storage

    monkeypatch.setenv("SAFESKIP_CACHE", str(tmp_path))
    first = SafeSets(scalar()).invariant
    (path,) = tmp_path.glob("sets/*")
    written = path.stat().st_mtime_ns
    assert (SafeSets(scalar()).invariant.h == first.h).all() and path.stat().st_mtime_ns == written
    assert SafeSets(scalar(w=0.2)).invariant.h[0] > first.h[0]

    path.write_bytes(path.read_bytes()[:-1] + b"\x01")
    with pytest.warns(UserWarning, match=f"{path.name} is damaged"):
        assert (SafeSets(scalar()).invariant.h == first.h).all()
    arrays, record = storage.load_arrays(path)
    storage.save_arrays(path, {**arrays, "h": 2 * arrays["h"]}, record)
    with pytest.raises(SetError, match="certificate failed"):
        SafeSets(scalar())
