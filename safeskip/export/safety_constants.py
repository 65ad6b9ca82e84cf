"""The constants of the C that safety rests on: the plant, its estimator, X_I and a car's limits.

Each bound is moved by the rounding error of the value that it is compared with, and is then rounded
in the safe direction. `claims` checks the result, and `numbers` says what each constant means.
"""

import contextlib

import numpy as np

from safeskip.arrays import Array
from safeskip.certificates import evidence
from safeskip.controllers.feedback import lqr
from safeskip.driving.cars import Car
from safeskip.errors import InputError
from safeskip.export import claims, releases, unmeasured
from safeskip.export.certificate import ExportCertificate
from safeskip.export.numbers import (
    UNBOUNDED,
    Numbers,
    join_opposite_rows,
    nonzero_ends,
    nonzero_starts,
    tightest_bounds,
)
from safeskip.export.rounding import Rounding
from safeskip.plants.scaling import INPUT_TOLERANCE, STATE_TOLERANCE
from safeskip.plants.system import RoundingMargin
from safeskip.polytopes.polytope import enclosing
from safeskip.sets.safe_sets import SafeSets
from safeskip.storage import Arrays, cached

_MAX_SEARCHED_INPUTS = 4  # A search's trials grow exponentially with the number of inputs.
_HEADROOM = 1.0001  # Another machine, which rounds otherwise, finds the claims to hold too.


def sizes(sets: SafeSets, car: Car | None) -> dict[str, int]:
    """Return the array sizes that the C's safety check needs in the monitor's struct, by macro."""
    plant, plans = sets.system.linear, sets.certified.plans
    return {
        "NAME_STATES": plant.plant_states,
        "NAME_INPUTS": plant.B.shape[1],
        "NAME_ORDER": len(plant.A),
        "NAME_NOISY": plant.noise is not None or plant.measured is not None,
        "NAME_OBSERVED": plant.measured is not None,
        "NAME_MEASURED": plant.plant_states if plant.measured is None else len(plant.measured),
        "NAME_DELAY": plant.delay,
        "NAME_MEMORY": len(plans.memory_bounds) if plans else 0,
        "NAME_CAR": car is not None,
        "NAME_COMMANDS": car.offsets.shape[1] if car else 0,
    }


def assumptions(sets: SafeSets, car: Car | None) -> Arrays:
    """Return the certificate's entries for what the C assumes beyond the plant's model."""
    plant = sets.system.linear
    entries = {"code.states": np.array([plant.plant_states]), "code.idle_input": plant.idle_input}
    if plant.measured is not None:
        added_states = len(plant.A) - plant.plant_states
        no_noise = np.zeros((2, len(plant.measured)))
        entries["code.outputs"] = np.pad(plant.measured, ((0, 0), (0, added_states)))
        entries["code.outputs.noise"] = (
            np.array(plant.noise.bounds) if plant.noise is not None else no_noise
        )
    if car is not None:
        entries["code.car"] = np.ones(1)
    if car is not None and car.has_sensors:
        entries |= {"code.car.offsets": car.offsets, "code.car.response": np.array([car.response])}
    return entries


def write(
    constants: Numbers, sets: SafeSets, car: Car | None, measurement_precision: float
) -> tuple[Arrays, RoundingMargin]:
    """Add the constants that safety rests on to `constants`.

    Return the sets' certificate, extended by the evidence about the C, and the rounding margin that
    the sets need for these constants. `measurement_precision` is the machine epsilon of the
    measurements.
    """
    plant = sets.system.linear
    entries: Arrays = {**sets.certified.arrays, "code.format": np.array([max(releases.recorded())])}
    entries |= assumptions(sets, car)
    if measurement_precision > np.finfo(constants.real).eps:  # The sensor is coarser than the C.
        entries["code.measurement_epsilon"] = np.array([measurement_precision])
    # The record shares `entries`, so it also sees those that are added below.
    certificate = ExportCertificate.from_arrays(entries)
    _add_plant(constants, sets, certificate)
    if car is not None:
        _add_car(constants, sets, car, certificate)
    rounding = Rounding(certificate, constants.values)
    epsilon = _add_explicit_set(constants, entries, certificate, rounding)
    plan_epsilon = 0.0
    if sets.has_plans:
        plan_epsilon = _add_plans(constants, entries, sets, certificate, rounding)
    _add_input_constants(constants, sets, certificate, rounding)
    constants.at_most(STATE_BOX=rounding.states)
    estimator_error = rounding.estimator_error
    if certificate.error_bound is None:
        _add_disturbance_test(constants, sets, certificate, rounding)
    else:
        _add_estimator(constants, sets, certificate, rounding)
    if plant.measured is not None:
        estimator_error = estimator_error + _add_observer(constants, sets, certificate, rounding)
    _add_blind_steps(constants, sets, certificate, rounding)
    if plant.delay:
        _add_start_test(constants, sets)
    return entries, RoundingMargin(epsilon, plan_epsilon, 4.5 * estimator_error)


def _add_plant(constants: Numbers, sets: SafeSets, certificate: ExportCertificate) -> None:
    """Add the model, the bounds on the input and its rate, and the range of a measurement."""
    plant, estimation = sets.system.linear, sets.estimation
    (n, m), plant_states = plant.B.shape, plant.plant_states
    constants.add(A=plant.A, B=plant.B, OPERATING_INPUT=plant.operating_input)
    constants.add(MEASURED_AT_REST=plant.operating_state[:plant_states] + certificate.bias)
    # A rate limit adds the last input and its change as states. A run begins at the idle input.
    idle_deviation = plant.idle_input - plant.operating_input
    constants.add(AT_REST=np.r_[np.zeros(plant_states), idle_deviation, np.zeros(m)][:n])
    lower, upper = certificate.input_bounds
    constants.at_least(U_LOWER=lower)
    constants.at_most(U_UPPER=upper)
    constants.add(IDLE_INPUT=plant.idle_input.clip(constants["U_LOWER"], constants["U_UPPER"]))
    constants.add(INPUT_SCALE=plant.input_scale)
    if plant_states < n:
        rates = np.abs(np.array(plant.X.bounds)[:, plant_states + m :]).min(axis=0)
        constants.at_most(RATE=rates - 2 * np.finfo(constants.real).eps * np.maximum(-lower, upper))

    farthest = np.maximum(certificate.state_box, (certificate.plans or certificate).state_box[:n])
    if estimation:  # The true state differs from the predicted z by errors and disturbances.
        offset = estimation.error
        for _ in range(plant.delay):
            offset = np.abs(plant.A) @ offset + np.abs(estimation.pushes).max(axis=0)
        bounds = np.abs(np.array(plant.X.bounds) - plant.operating_state).max(axis=0)
        farthest = np.maximum(farthest + offset, np.where(bounds < 10 * farthest, bounds, 0))
        farthest = 1.01 * farthest + estimation.error
    constants.at_least(FARTHEST=farthest)


def _add_car(constants: Numbers, sets: SafeSets, car: Car, certificate: ExportCertificate) -> None:
    """Add the constants for a car's standstill, and for its engine's lag and delay."""
    A, B = sets.model.A, sets.model.B
    constants.add(STOPPING_GAIN=-abs(A[1, 1] / B[1, 0]))
    constants.define(SPEED_IS_RELATIVE=car.speed_is_relative)
    if car.speed_is_relative:
        constants.at_most(DEEPEST_PUSH=certificate.W.h @ (certificate.W.H < 0))
        constants.at_least(PUSH_PER_FRONT_SPEED=A[:, 1])
        constants.add(LEAST_SIGNAL=-UNBOUNDED if car.has_sensors else 0)
    if car.has_sensors:
        constants.add(VIRTUAL_OFFSETS=car.offsets, RESPONSE=car.response)


def _add_explicit_set(
    constants: Numbers, entries: Arrays, certificate: ExportCertificate, rounding: Rounding
) -> float:
    """Add the inequalities of the explicit X_I, and return the margin ε that their rounding needs.

    The rows nearest to the operating point come first, so that the check can stop early.
    """
    H, h = certificate.X_I.H, certificate.X_I.h - certificate.X_I.H @ certificate.operating_state
    nearest_first = np.argsort(h / np.linalg.norm(H * certificate.state_box, axis=1), kind="stable")
    table, sides = join_opposite_rows(H[nearest_first], constants.real)
    entries["code.X_I.rows"] = sides = sides[nearest_first.argsort()]
    constants.define(X_I_ROWS=len(table))
    constants.add(X_I=table)
    error = rounding.product(H.astype(constants.real), H, rounding.states, rounding.state_error)
    lower, upper = tightest_bounds(len(table), sides, h + STATE_TOLERANCE + error)
    constants.at_most(X_I_LOWER=lower)
    constants.at_least(X_I_UPPER=upper)

    rows = claims.explicit_rows(certificate, constants.values, rounding)
    lower, upper = tightest_bounds(rows.row_count, rows.sides, rows.safe)
    constants.at_least(NEXT_LOWER=lower)
    constants.at_most(NEXT_UPPER=upper)
    constants.add(DISTANCE_WEIGHT=1 / certificate.state_box)
    constants.at_most(CLEAR_WITHIN=0.999 * claims.clearances(constants.values))
    constants.define(SEARCHES=certificate.gain is None or len(rounding.inputs) == 1)
    if constants["SEARCHES"]:
        constants.at_least(SEARCH_ROOM=rows.error.max())
    else:
        assert certificate.gain is not None
        constants.add(GAIN=certificate.gain)
    return float(rows.error.max())


def _add_plans(
    constants: Numbers,
    entries: Arrays,
    sets: SafeSets,
    certificate: ExportCertificate,
    rounding: Rounding,
) -> float:
    """Add the inequalities on (state, plan), and return the margin ε that their rounding needs."""
    plans, (n, m) = certificate.plans, sets.model.B.shape
    assert plans is not None
    H, h = plans.X_I.H, plans.X_I.h - plans.X_I.H @ plans.operating_state
    if constants.real is np.float32:
        entries |= cached(
            "certificates", ["plans' box", H, h], lambda: evidence.box(H, h, "code.plans")
        )
    table, sides = join_opposite_rows(H, constants.real)
    entries["code.plans.rows"] = sides
    assert sets.tube is not None
    constants.define(PLAN_ROWS=len(table), HORIZON=len(sets.tube.states) - 1)
    constants.add(PLANS=table)
    constants.whole(PLANS_END=nonzero_ends(constants["PLANS"]))
    constants.at_least(MEMORY_BOUND=1.001 * claims.plan_box(certificate))
    rows = claims.plan_rows(certificate, constants.values, rounding)
    lower, upper = tightest_bounds(len(table), sides, h + 2 * plans.epsilon)
    constants.add(PLANS_LOWER=lower, PLANS_UPPER=upper)
    lower, upper = tightest_bounds(rows.row_count, rows.sides, rows.safe)
    constants.at_least(NEXT_PLANS_LOWER=lower)
    constants.at_most(NEXT_PLANS_UPPER=upper)

    constants.add(PLANNED_INPUT=plans.gain[:m], TAIL=plans.gain[m:, n:])
    constants.whole(
        TAIL_FIRST=nonzero_starts(constants["TAIL"]), TAIL_END=nonzero_ends(constants["TAIL"])
    )

    # A state that has no plan yet is tested against X.
    H, h = certificate.X.H, certificate.X.h - certificate.X.H @ certificate.operating_state
    constants.define(X_ROWS=len(h))
    constants.add(X=H)
    error = rounding.product(constants["X"], H, rounding.states, rounding.state_error)
    constants.at_most(X_UPPER=h + STATE_TOLERANCE * abs(H) @ certificate.state_box + error)
    return float(rows.error.max()) / 2


def _add_input_constants(
    constants: Numbers, sets: SafeSets, certificate: ExportCertificate, rounding: Rounding
) -> None:
    """Add U's inequalities that couple inputs, and the limits on the search for a safe input."""
    H, h = claims.slanted_sides(certificate)
    constants.define(SIDES=len(h))
    if len(h):
        constants.add(SIDE=H, SIDE_UPPER=h)
        constants.at_least(
            SIDE_ROUNDING=2 * claims.side_error(certificate, constants.values, rounding)
        )
    halvings = claims.HALVINGS[constants["NAME_DIGITS"]]
    constants.define(HALVINGS=halvings)
    if constants["SEARCHES"]:
        if len(rounding.inputs) > _MAX_SEARCHED_INPUTS:
            raise InputError(
                f"a set with more than {_MAX_SEARCHED_INPUTS} inputs cannot be exported without "
                "the gain that keeps it: give SafeSets that `gain`"
            )
        constants.define(MAX_TRIALS=halvings ** len(rounding.inputs))
    constants.add(NEGLIGIBLE=max(INPUT_TOLERANCE, 8 * (certificate.plans or certificate).epsilon))


def _add_disturbance_test(
    constants: Numbers, sets: SafeSets, certificate: ExportCertificate, rounding: Rounding
) -> None:
    """Add the bounds with which the C tests that each disturbance is in E W."""
    plant = sets.system.linear
    W = enclosing(np.diag(1 / plant.state_scale) @ plant.disturbances)
    H = W.H / plant.state_scale
    size, error = constants["FARTHEST"], rounding.measured_state_error
    innovation_error = 2 * (error + rounding.step(size, error))
    largest_disturbance = np.abs(plant.disturbances.bounds).max(axis=0)
    bounds = (
        W.h
        + STATE_TOLERANCE
        + rounding.product(H.astype(constants.real), H, largest_disturbance, innovation_error)
    )
    table, sides = join_opposite_rows(H, constants.real)
    lower, upper = tightest_bounds(len(table), sides, bounds)
    constants.define(W_ROWS=len(table))
    constants.add(W=table)
    constants.whole(W_FIRST=nonzero_starts(constants["W"]), W_END=nonzero_ends(constants["W"]))
    constants.at_most(W_LOWER=lower)
    constants.at_least(W_UPPER=upper)


def _add_estimator(
    constants: Numbers, sets: SafeSets, certificate: ExportCertificate, rounding: Rounding
) -> None:
    """Add the bounds of the set-valued state estimator, for a plant with noise or outputs."""
    assert sets.estimation is not None and certificate.error_bound is not None
    plant_states, error = rounding.plant_states, certificate.error_bound
    up, down = unmeasured.disturbance_bounds(certificate)[:, :plant_states]
    roundoff: Array = sets.estimation.rounding[:plant_states] / 3.5
    constants.at_most(ERROR_BOUND=error[:plant_states] - roundoff)
    if constants["NAME_OBSERVED"]:  # The observer may use all that the estimator leaves.
        constants.at_most(NOISE=constants["ERROR_BOUND"] - roundoff)
    else:
        constants.at_least(NOISE=claims.noise_bound(certificate) + roundoff)
    constants.at_least(REACH=(np.abs(certificate.A) @ error)[:plant_states] + roundoff / 10)
    constants.at_most(PUSH_LOWER=-down - roundoff)
    constants.at_least(PUSH_UPPER=up + roundoff)


def _add_observer(
    constants: Numbers, sets: SafeSets, certificate: ExportCertificate, rounding: Rounding
) -> Array:
    """Add the observer of a plant with outputs, and return what rounding adds to its error."""
    assert sets.estimation is not None and sets.estimation.observer is not None
    observer, own = sets.estimation.observer, slice(rounding.plant_states)
    up, down = unmeasured.disturbance_bounds(certificate)
    at_rest = observer.C @ certificate.operating_state + certificate.output_noise.mean(axis=0)
    constants.add(OUTPUT=observer.C, OUTPUT_AT_REST=at_rest)
    constants.add(OBSERVER_GAIN=observer.L, OBSERVER_DRIFT=(up - down) / 2)
    reach = unmeasured.output_reach(certificate, constants.values, rounding)
    constants.at_least(OUTPUT_REACH=_HEADROOM * reach)
    constants.define(SETTLING_STEPS=unmeasured.settling_steps(certificate, constants.values))

    bounds = unmeasured.observer_bounds(certificate, constants.values, rounding)
    slack = constants["NOISE"] - rounding.estimator_error[own] - bounds.early[:, own]
    largest = (slack[..., None] / bounds.of_start[:, own, own]).min(axis=(0, 1))
    # The first outputs of such a start must not be flagged as unexplained either.
    with np.errstate(divide="ignore"):
        noise = np.ptp(certificate.output_noise, axis=0) / 2
        explained = ((reach - noise)[:, None] / abs(observer.C[:, own])).min(axis=0)
    largest = np.min([largest, explained, constants["FARTHEST"][own]], axis=0)
    constants.at_most(START_ERROR=0.99 * np.maximum(largest, 0))
    return bounds.rounding


def _add_blind_steps(
    constants: Numbers, sets: SafeSets, certificate: ExportCertificate, rounding: Rounding
) -> None:
    """Add the bounds and the feedback for steps with no measurement, if any can be proved safe."""
    constants.define(BLIND_STEPS=0)
    if unmeasured.why_not_blind(certificate, constants.values):
        return
    with np.errstate(over="ignore"):
        reach, spread = unmeasured.blind_bounds(
            certificate, constants.values, rounding, unmeasured.MAX_BLIND_STEPS
        )
    fits_X_I = (spread <= rounding.states).all(axis=1) & (reach < UNBOUNDED).all(axis=1)
    steps = int(np.logical_and.accumulate(fits_X_I).sum())
    if not steps:
        return
    constants.define(BLIND_STEPS=steps)
    smallest = rounding.tiny  # A smaller number would be stored as 0.
    constants.at_least(BLIND_REACH=np.maximum(_HEADROOM * reach[:steps], smallest))
    constants.at_least(BLIND_SPREAD=np.maximum(_HEADROOM * spread[:steps], smallest))
    gain = certificate.gain
    if gain is None:
        gain = np.zeros(certificate.B.T.shape)
        with contextlib.suppress(InputError):
            gain = lqr(sets.model)
    constants.add(BLIND_GAIN=gain, BLIND_AT_REST=certificate.operating_input)


def _add_start_test(constants: Numbers, sets: SafeSets) -> None:
    """Add the bounds that keep a delayed plant in X until its first input acts."""
    estimation, plant = sets.estimation, sets.system.linear
    assert estimation is not None
    ahead = [estimation.tightened(steps, estimation.error) for steps in range(1, plant.delay + 1)]
    constants.define(X_ROWS=len(plant.X.h))
    constants.add(X=plant.X.H)
    constants.at_most(X_UPPER_AHEAD=[S.h - S.H @ plant.operating_state for S in ahead])
