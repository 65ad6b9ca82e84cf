"""The verifier accepts true certificates, and no false one, however its evidence is forged."""

import json
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from support.commands import FIXTURES, shell
from support.plants import cruise_control

from safeskip import LinearFeedback, LinearSystem, Polytope, SafeSets, Scenario, SetError
from safeskip.certificates import certificate, evidence, verifier
from safeskip.certificates.verifier import Ball, FalseProofError

box = Polytope.box
exact = np.vectorize(Fraction, otypes=[object])


@pytest.fixture
def entries(mpc):
    return verifier.parse(mpc.sets.certificate())


@pytest.fixture
def linear(system):
    return verifier.parse(LinearFeedback(system, [[1, -2]]).sets.certificate())


def refused(entries, message):
    with pytest.raises(FalseProofError, match=message):
        verifier.verify(entries)


def forged(entries):
    """Add the best evidence that the solvers find for a changed statement."""
    return entries | certificate._evidence(entries)


@pytest.mark.parametrize("seed", range(10))
def test_a_ball_holds_the_exact_result(seed):
    rng = np.random.default_rng(seed)
    a, b, c, d = rng.normal(size=(4, 6, 6)) * 10 ** rng.uniform(-8, 8, (4, 6, 6))
    A, B, C, D = map(exact, (a, b, c, d))
    ab, cd = a @ b, c @ d
    for ball, truth in [
        (Ball(a) + b, A + B),
        (Ball(a) @ b - ab, A @ B - exact(ab)),  # Only the rounding is left.
        (-(Ball(a) @ b - ab)[1:] @ c, (exact(ab) - A @ B)[1:] @ C),
        (Ball(c) @ (Ball(a) @ b - ab), C @ (A @ B - exact(ab))),
        (Ball(0 * a) + (Ball(c) @ d - cd), C @ D - exact(cd)),
        ((Ball(a) @ b - ab) @ (Ball(c) @ d - cd), (A @ B - exact(ab)) @ (C @ D - exact(cd))),
    ]:
        assert (exact(ball.lower()) <= truth).all() and (abs(truth) <= exact(ball.size())).all()


def test_the_witnesses_hold_in_rational_arithmetic(entries):
    p = {name: exact(array) for name, array in entries.items()}
    reached = p["cover.points"] @ p["A"].T + p["witnesses"] @ p["B"].T + p["operating_state"]
    for w in (-1, 1):
        assert ((reached + exact([w, 0])) @ p["X_I.H"].T <= p["X_I.h"] - 2 * p["aim"]).all()
    assert (abs(p["witnesses"] + 8) <= 40).all()


def test_the_stored_file_is_checked_with_numpy_alone(cli):
    cli("sets", "satellite", "--out", "sets")
    assert cli("verify", "sets").out.count("proved") == 4
    blocked = "import sys, runpy; sys.modules.update(scipy=None, highspy=None, safeskip=None)"
    script = f"{blocked}; runpy.run_path({verifier.__file__!r}, run_name='__main__')"
    assert "robustly invariant" in shell(sys.executable, "-c", script, "sets/certificate.json")
    stored = json.loads(Path("sets/certificate.json").read_text())
    assert stored["A"] == Scenario("satellite").system.A.tolist()
    stored["W.h"][2] *= 1.001
    Path("more.json").write_text(json.dumps(stored))
    assert "exceeds its stated bound" in cli("verify", "more.json", status=1).err
    for text in ("", "[1]", '{"A": "x"}', '{"format": [1]}', '{"format": [[1], 2]}'):
        Path("odd.json").write_text(text)
        assert "proves nothing" in cli("verify", "odd.json", status=1).err


@pytest.mark.parametrize("name", ["ex1", "satellite"])
def test_any_missing_vertex_is_noticed(name):
    entries = verifier.parse(Scenario(name).sets.certificate())
    for vertex in range(0, len(entries["cover.points"]), 1 if name == "ex1" else 97):
        kept = entries["cover.owners"] != vertex
        fewer = {key: entries[key][kept] for key in ("cover.cells", "cover.owners")}
        refused(entries | fewer, "leave a gap")


def test_no_other_cover_hides_a_vertex(entries):
    cells, owners, points = (entries[f"cover.{name}"] for name in ("cells", "owners", "points"))
    far = (points[owners] @ entries["cover.direction"]).argmax()
    for one in (far, far - 1):  # Each face is shared, but all is at one vertex.
        twice = {"cover.cells": cells[[one, one]], "cover.owners": owners[[one, one]]}
        refused(entries | twice, "all the way round")
    refused(entries | {"cover.points": points * (1 - 1e-12)}, "short of one of its rows")
    refused(entries | {"cover.owners": np.roll(owners, 1)}, "short of one of its rows")
    refused(entries | {"cover.inner": 2 * points[0]}, "not inside")
    refused(entries | {"cover.cells": cells - len(entries["X_I.h"])}, "malformed")
    refused(entries | {"cover.cells": cells[:, :1]}, "malformed")
    refused(entries | {"cover.direction": entries["X_I.H"][0]}, "general position")
    refused(entries | {"witnesses": entries["witnesses"][:1]}, "no input")


def test_cones_by_hand():
    rows = np.array([[0.0, 1.0], [2.0, 1.0]])
    inside = [verifier.in_cone(rows, np.array(d)) for d in ([1, 1], [1, 0.4], [-0.1, 1], [-1, -1])]
    assert inside == [True, False, False, False]
    assert not verifier.in_cone(np.array([[1.0, 1.0], [2.0, 2.0]]), np.ones(2))


def test_false_statements_are_refused_with_the_best_evidence(entries, linear):
    for p in (entries, linear):
        assert verifier.verify(forged(p))
        refused(forged(p | {"X.h": p["X.h"] - 1e-10}), "lies in X")
        refused(forged(p | {"W.h": p["W.h"] * (1 + 1e-9)}), "robustly invariant")
        refused(forged(p | {"U.h": p["U.h"] * (1 - 1e-6)}), "robustly invariant|lie in U")
        refused(forged(p | {"aim": 4.2 * p["aim"]}), "robustly invariant")  # 8 ε was left.
        refused(forged(p | {"aim": p["aim"] / 4}), "rounding|lies in X")
        refused(p | {"aim": -p["aim"]}, "positive")
        refused(p | {"A": p["A"] * np.nan}, "finite")
        refused(p | {"format": np.array([2])}, "format 1")


def test_forged_evidence_is_refused(entries, linear):
    refused(entries | {"witnesses": entries["witnesses"] * 0}, "robustly invariant")
    refused(entries | {"U.h": entries["U.h"] - 1}, "lie in U")
    refused(entries | {"worst": entries["worst"] - 1e-12}, "exceeds its stated bound")
    for name in ("stays", "in_U", "in_X", "worst", "X_I.box", "U.box"):
        rows, weights = f"{name}.rows", f"{name}.multipliers"
        refused(linear | {weights: 0 * linear[weights]}, "not shown|exceeds its stated bound")
        refused(linear | {weights: -linear[weights]}, "negative")
        refused(linear | {rows: linear[rows][:1], weights: linear[weights][:1]}, "no evidence")
    refused(linear | {"X_I.box": linear["X_I.box"] * 0.98}, "bounded")
    refused(linear | {"X_I.box": -linear["X_I.box"]}, "box is empty")


def test_a_solver_that_stops_short_is_not_believed(system, monkeypatch, tmp_path):
    monkeypatch.setenv("SAFESKIP_CACHE", str(tmp_path))
    monkeypatch.setattr(evidence.LinearProgram, "row_duals", lambda lp: np.zeros(len(lp._g)))
    with pytest.raises(SetError, match="certificate failed"):
        LinearFeedback(system)


def test_a_state_that_never_changes_needs_no_rounding_margin():
    X, W = box([-1, -1], [1, 1]), box([0, -0.1], [0, 0.1])
    sets = SafeSets(LinearSystem([[1, 0], [0.3, 1]], [[0], [1]], X, box(-1, 1), W))
    assert sets.invariant.volume == pytest.approx(4)
    assert verifier.verify(verifier.parse(sets.certificate()))
    for drifting in ({"E": np.ones((2, 2))}, {"B": np.ones((2, 1))}, {"A": np.ones((2, 2))}):
        refused(verifier.parse(sets.certificate()) | drifting, "no evidence")


def test_each_margin_by_hand():
    """x⁺ = x / 2 + u + w under u = −x / 4, with |w| ≤ 1/4 and X_I = [−1, 1] in X = [−2, 2]."""
    system = LinearSystem([[0.5]], [[1]], box(-2, 2), box(-1, 1), box(-0.25, 0.25))
    entries = verifier.parse(SafeSets(system, box(-1, 1), gain=[[-0.25]]).certificate())
    epsilon = 0.01  # Rows of X_I count in half-widths of X, and the boxes are 1 % too large.
    rounding = 13 * 2.0**-52 * ((0.5 * 1.01 + 1.01) / 2 + 0.5 + 0.125)
    in_X, stays, in_U, spare = verifier.verify(entries | {"aim": np.array([epsilon])}).values()
    assert in_X == pytest.approx((2 - (1 - epsilon)) / 1.01)
    assert stays == pytest.approx((1 - 0.25 - 0.25) / 2 - 2 * epsilon)
    assert in_U == pytest.approx(0.75 / 1.01)
    assert epsilon / 4 - spare == pytest.approx(rounding, rel=1e-3, abs=0)


def test_cones_whose_rows_must_be_swapped():
    rows = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, 1.0, 1.0]])
    assert verifier.in_cone(rows, np.array([1.0, 1.0, 2.0]))
    assert not verifier.in_cone(rows, np.array([1.0, 2.0, 1.0]))


def test_a_cover_that_goes_round_four_times_shows_nothing(entries):
    repeated = {
        name: np.concatenate([entries[name]] * 4) for name in ("cover.cells", "cover.owners")
    }
    refused(entries | repeated, "all the way round")


def constant_state(reach, **options):
    """The first state never changes. X holds it within ±1, and X_I within ± `reach`."""
    X, W = box([-1, -1], [1, 1]), box([0, -0.1], [0, 0.1])
    system = LinearSystem([[1, 0], [0, 0.5]], [[0], [1]], X, box(-1, 1), W)
    return SafeSets(system, box([-reach, -0.9], [reach, 0.9]), **options)


@pytest.mark.parametrize("options", [{}, {"gain": [[0, -0.2]]}])
def test_a_state_that_never_changes_must_lie_in_X_too(options):
    entries = verifier.parse(constant_state(1, **options).certificate())
    assert verifier.verify(entries)
    refused(entries | {"X.h": entries["X.h"] * [1, 1, 1 - 1e-6, 1]}, "lies in X")
    with pytest.raises(SetError, match="lies in X"):
        constant_state(5, **options)


@pytest.mark.parametrize("scale", [1.79e308, 1e300, 1e200, 1e-200, 1e-300])
def test_no_scale_of_a_row_makes_a_false_claim_pass(scale):
    system = LinearSystem([[0.5]], [[1]], box(-2, 2), box(-1, 1), box(-0.25, 0.25))
    entries = verifier.parse(SafeSets(system, box(-1, 1), gain=[[-0.25]]).certificate())
    for name, evidence_of in (("X", "in_X"), ("U", "in_U")):
        tight = {f"{name}.H": scale * entries[f"{name}.H"], f"{name}.h": np.full(2, scale / 10)}
        with np.errstate(over="ignore"):
            for weights in (scale * entries[f"{evidence_of}.multipliers"], np.zeros((2, 1))):
                refused(
                    entries | tight | {f"{evidence_of}.multipliers": weights.clip(0, 1e308)},
                    "overflows|not shown|lie|finite",
                )


def test_an_empty_set_proves_nothing():
    """x⁺ = 2 x + w cannot be held. Two rows that contradict each other bound every direction."""
    system = LinearSystem([[0.5]], [[1]], box(-2, 2), box(-1, 1), box(-0.25, 0.25))
    entries = verifier.parse(SafeSets(system, box(-1, 1), gain=[[0]]).certificate())
    both = {"rows": np.array([[0, 1], [0, 1]]), "multipliers": np.full((2, 2), 1e3)}
    for empty, names, message in [("X_I", ["stays"], "any state"), ("W", ["worst"], "centre")]:
        weights = {f"{name}.{part}": array for name in names for part, array in both.items()}
        refused(
            entries | weights | {f"{empty}.h": -entries[f"{empty}.h"], "A": 4 * entries["A"]},
            message,
        )


def test_a_statement_must_be_of_one_plant(linear):
    late = verifier.parse(LinearFeedback(cruise_control(delay=2), [[1, -2]]).sets.certificate())
    assert verifier.verify(late)
    for delay in (2.9, -1.0):
        refused(late | {"true.delay": np.array([delay])}, "whole number")
    for name in ("X.h", "operating_state"):
        refused(linear | {name: linear[name][:1]}, f"size of {name}")


def test_verify_says_what_it_proved(cli):
    late = ["--set", "plant.delay=1"]
    cli("sets", "pendulum", *late, "--out", "sets")
    said = dict(line.split(": ", 1) for line in cli("verify", "sets").out.splitlines())
    system = Scenario("pendulum").system
    (lowest,), (highest,) = system.U.bounds
    assert said["plant"].startswith("2 states, 1 input, ")
    assert (said["U"], said["noise"], said["delay"]) == (
        f"[{lowest:g}, {highest:g}]",
        "none",
        "1 step",
    )
    assert "the plant of pendulum" in cli("verify", "sets", "--scenario", "pendulum", *late).out
    assert "delay" in cli("verify", "sets", "--scenario", "pendulum", status=1).err
    assert "differ in A, B" in cli("verify", "sets", "--scenario", "ex1", status=1).err
    assert "needs --scenario" in cli("verify", "sets", *late, status=2).err

    stored = json.loads(Path("sets/certificate.json").read_text())
    Path("same.json").write_text(json.dumps(stored, indent=1, sort_keys=True))
    Path("other.json").write_text(json.dumps(stored | {"true.X.h": [9.0] * 4}))
    assert said["digest"] in cli("verify", "same.json").out
    assert said["digest"] not in cli("verify", "other.json").out


@pytest.mark.parametrize("path", sorted((FIXTURES / "format-1").glob("certificate-*.json")))
def test_released_certificates_still_hold(path):
    assert min(verifier.verify(verifier.parse(path.read_text())).values()) >= 0
