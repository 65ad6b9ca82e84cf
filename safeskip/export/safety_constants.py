"""The numbers that safety rests on: the plant, its estimate, X_I, plans, and a car's limits."""

import numpy as np

from safeskip.arrays import Array
from safeskip.certificates import evidence, verifier
from safeskip.driving.cars import Car, HeadwayCar
from safeskip.driving.sensed_car import SensedCar
from safeskip.errors import InputError
from safeskip.export import claims, releases
from safeskip.export.numbers import UNBOUNDED, Numbers, ends_of, firsts_of, tightest, two_sided
from safeskip.export.rounding import Rounding, input_bounds
from safeskip.plants.scaling import INPUT_TOLERANCE, STATE_TOLERANCE
from safeskip.plants.system import RoundingMargin
from safeskip.polytopes.polytope import enclosing
from safeskip.sets.safe_sets import SafeSets
from safeskip.storage import Arrays, cached

_MOST_SEARCHED = 4  # inputs. The bound on a search's trials is exponential in their number.


def sizes(sets: SafeSets, car: Car | None) -> dict[str, int]:
    """What the monitor's struct must hold for the check."""
    plant = sets.system.linear
    return {
        "NAME_STATES": plant.plant_states,
        "NAME_INPUTS": plant.B.shape[1],
        "NAME_ORDER": len(plant.A),
        "NAME_NOISY": plant.noise is not None,
        "NAME_DELAY": plant.delay,
        "NAME_MEMORY": len(sets.proof.get("plans.memory", ())),
        "NAME_CAR": car is not None,
        "NAME_COMMANDS": car.offsets.shape[1] if isinstance(car, SensedCar) else 0,
    }


def assumptions(sets: SafeSets, car: Car | None) -> Arrays:
    """The certificate's entries for what the C assumes of the plant, beyond its model."""
    plant = sets.system.linear
    found = {"code.states": np.array([plant.plant_states]), "code.idle_input": plant.idle_input}
    if car is not None:
        found["code.car"] = np.ones(1)
    if isinstance(car, SensedCar):
        found |= {"code.car.offsets": car.offsets, "code.car.response": np.array([car.response])}
    return found


def write(
    out: Numbers, sets: SafeSets, car: Car | None, measurement_precision: float
) -> tuple[Arrays, RoundingMargin]:
    """Returns the certificate with its entries for the C, and the room that rounding needs."""
    plant = sets.system.linear
    proof = sets.proof | {"code.format": np.array([max(releases.recorded())])}
    proof |= assumptions(sets, car)
    if (
        measurement_precision > np.finfo(out.real).eps
    ):  # The measurements are coarser than the C's numbers.
        proof["code.measurement_epsilon"] = np.array([measurement_precision])
    _plant(out, sets, proof)
    if car is not None:
        _car(out, sets, car, proof)
    rounding = Rounding(proof, out.values)
    epsilon = _listed(out, proof, rounding)
    plan_epsilon = _plans(out, sets, proof, rounding) if sets.has_plans else 0.0
    _inputs(out, sets, proof, rounding)
    (_disturbances if plant.noise is None else _estimator)(out, sets, proof, rounding)
    if plant.delay:
        _starts(out, sets)
    return proof, RoundingMargin(epsilon, plan_epsilon, 4.5 * rounding.estimator_error)


def _plant(out: Numbers, sets: SafeSets, proof: Arrays) -> None:
    plant, estimation = sets.system.linear, sets.estimation
    (n, m), own = plant.B.shape, plant.plant_states
    out.add(A=plant.A, B=plant.B, OPERATING_INPUT=plant.operating_input)
    bias = proof.get("true.bias", 0.0)
    at_rest = np.r_[np.zeros(own), plant.idle_input - plant.operating_input, np.zeros(m)][:n]
    out.add(MEASURED_AT_REST=plant.operating_state[:own] + bias, AT_REST=at_rest)
    lower, upper = input_bounds(proof)
    out.at_least(U_LOWER=lower)
    out.at_most(U_UPPER=upper)
    out.add(IDLE_INPUT=plant.idle_input.clip(out["U_LOWER"], out["U_UPPER"]))
    out.add(INPUT_SCALE=plant.input_scale)
    if own < n:
        rates = np.abs(np.array(plant.X.bounds)[:, own + m :]).min(axis=0)
        out.at_most(RATE=rates - 2 * np.finfo(out.real).eps * np.maximum(-lower, upper))

    farthest = np.maximum(proof["X_I.box"], proof.get("plans.X_I.box", proof["X_I.box"])[:n])
    if estimation:  # The true state is where z was, but for errors and disturbances.
        off = estimation.error
        for _ in range(plant.delay):
            off = np.abs(plant.A) @ off + np.abs(estimation.pushes).max(axis=0)
        ends = np.abs(np.array(plant.X.bounds) - plant.operating_state).max(axis=0)
        farthest = np.maximum(farthest + off, np.where(ends < 10 * farthest, ends, 0))
        farthest = 1.01 * farthest + estimation.error
    out.at_least(FARTHEST=farthest)


def _car(out: Numbers, sets: SafeSets, car: Car, proof: Arrays) -> None:
    A, B = sets.model.A, sets.model.B
    out.add(STOPPING_GAIN=-abs(A[1, 1] / B[1, 0]))
    out.define(SPEED_IS_RELATIVE=isinstance(car, HeadwayCar))
    if isinstance(car, HeadwayCar):
        out.at_most(DEEPEST_PUSH=proof["W.h"] @ (proof["W.H"] < 0))
        out.at_least(PUSH_PER_FRONT_SPEED=A[:, 1])
        out.add(LEAST_SIGNAL=-UNBOUNDED if isinstance(car, SensedCar) else 0)
    if isinstance(car, SensedCar):
        out.add(VIRTUAL_OFFSETS=car.offsets, RESPONSE=car.response)


def _listed(out: Numbers, proof: Arrays, rounding: Rounding) -> float:
    H, h = proof["X_I.H"], proof["X_I.h"] - proof["X_I.H"] @ proof["operating_state"]
    nearest_first = np.argsort(h / np.linalg.norm(H * proof["X_I.box"], axis=1), kind="stable")
    table, sides = two_sided(H[nearest_first], out.real)
    proof["code.X_I.rows"] = sides = sides[nearest_first.argsort()]
    out.define(X_I_ROWS=len(table))
    out.add(X_I=table)
    error = rounding.product(H.astype(out.real), H, rounding.states, rounding.state_error)
    lower, upper = tightest(len(table), sides, h + STATE_TOLERANCE + error)
    out.at_most(X_I_LOWER=lower)
    out.at_least(X_I_UPPER=upper)

    rows = claims.listed_rows(proof, out.values, rounding)
    lower, upper = tightest(rows.joined, rows.sides, rows.safe)
    out.at_least(NEXT_LOWER=lower)
    out.at_most(NEXT_UPPER=upper)
    out.add(DISTANCE_WEIGHT=1 / proof["X_I.box"])
    out.at_most(CLEAR_WITHIN=0.999 * claims.clearances(out.values))
    out.define(SEARCHES="gain" not in proof or len(rounding.inputs) == 1)
    if out["SEARCHES"]:
        out.at_least(SEARCH_ROOM=rows.error.max())
    else:
        out.add(GAIN=proof["gain"])
    return float(rows.error.max())


def _plans(out: Numbers, sets: SafeSets, proof: Arrays, rounding: Rounding) -> float:
    pairs, (n, m) = verifier.with_memory(proof), sets.model.B.shape
    H, h = pairs["X_I.H"], pairs["X_I.h"] - pairs["X_I.H"] @ pairs["operating_state"]
    if out.real is np.float32:
        proof |= cached(
            "certificates", ["plans' box", H, h], lambda: evidence.box(H, h, "code.plans")
        )
    table, sides = two_sided(H, out.real)
    proof["code.plans.rows"] = sides
    assert sets.tube is not None
    out.define(PLAN_ROWS=len(table), HORIZON=len(sets.tube.states) - 1)
    out.add(PLANS=table)
    out.whole(PLANS_END=ends_of(out["PLANS"]))
    out.at_least(MEMORY_BOUND=1.001 * claims.plan_box(proof))
    rows = claims.plan_rows(proof, out.values, rounding)
    lower, upper = tightest(len(table), sides, h + 2 * pairs["aim"])
    out.add(PLANS_LOWER=lower, PLANS_UPPER=upper)
    lower, upper = tightest(rows.joined, rows.sides, rows.safe)
    out.at_least(NEXT_PLANS_LOWER=lower)
    out.at_most(NEXT_PLANS_UPPER=upper)

    out.add(PLANNED_INPUT=pairs["gain"][:m], TAIL=pairs["gain"][m:, n:])
    out.whole(TAIL_FIRST=firsts_of(out["TAIL"]), TAIL_END=ends_of(out["TAIL"]))
    return float(rows.error.max()) / 2


def _inputs(out: Numbers, sets: SafeSets, proof: Arrays, rounding: Rounding) -> None:
    H, h = claims.slanted_sides(proof)
    out.define(SIDES=len(h))
    if len(h):
        out.add(SIDE=H, SIDE_UPPER=h)
        out.at_least(SIDE_ROUNDING=2 * claims.side_error(proof, out.values, rounding))
    halvings = claims.HALVINGS[out["NAME_DIGITS"]]
    out.define(HALVINGS=halvings)
    if out["SEARCHES"]:
        if len(rounding.inputs) > _MOST_SEARCHED:
            raise InputError(
                f"a set with more than {_MOST_SEARCHED} inputs cannot be exported without the gain "
                "that keeps it: give SafeSets that `gain`"
            )
        out.define(MAX_TRIALS=halvings ** len(rounding.inputs))
    out.add(NEGLIGIBLE=max(INPUT_TOLERANCE, 8 * proof.get("plans.aim", proof["aim"]).item()))


def _disturbances(out: Numbers, sets: SafeSets, proof: Arrays, rounding: Rounding) -> None:
    plant = sets.system.linear
    W = enclosing(np.diag(1 / plant.state_scale) @ plant.disturbances)
    H = W.H / plant.state_scale
    size, error = out["FARTHEST"], rounding.told_error
    unsure = 2 * (error + rounding.step(size, error))
    pushes = np.abs(plant.disturbances.bounds).max(axis=0)
    ends = W.h + STATE_TOLERANCE + rounding.product(H.astype(out.real), H, pushes, unsure)
    table, sides = two_sided(H, out.real)
    lower, upper = tightest(len(table), sides, ends)
    out.define(W_ROWS=len(table))
    out.add(W=table)
    out.whole(W_FIRST=firsts_of(out["W"]), W_END=ends_of(out["W"]))
    out.at_most(W_LOWER=lower)
    out.at_least(W_UPPER=upper)


def _estimator(out: Numbers, sets: SafeSets, proof: Arrays, rounding: Rounding) -> None:
    assert sets.estimation is not None
    own, error = rounding.own, proof["true.error"]
    noise, (up, down) = claims.noise_and_pushes(proof)
    slip: Array = sets.estimation.rounding[:own] / 3.5
    out.at_least(NOISE=noise + slip)
    out.at_most(ERROR_BOUND=error[:own] - slip)
    out.at_least(REACH=(np.abs(proof["A"]) @ error)[:own] + slip / 10)
    out.at_most(PUSH_LOWER=-down - slip)
    out.at_least(PUSH_UPPER=up + slip)


def _starts(out: Numbers, sets: SafeSets) -> None:
    estimation, plant = sets.estimation, sets.system.linear
    assert estimation is not None
    ahead = [estimation.tightened(steps, estimation.error) for steps in range(1, plant.delay + 1)]
    out.define(X_ROWS=len(plant.X.h))
    out.add(X=plant.X.H)
    out.at_most(X_UPPER_AHEAD=[S.h - S.H @ plant.operating_state for S in ahead])
