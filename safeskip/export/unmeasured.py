"""Bounds on what the exported C does not measure: missed samples, and states behind outputs.

`safety_constants` takes the C's constants from these bounds, and `claims` computes them again from
the certificate to check those constants. The plant has n states and p outputs, and all bounds are
half-widths of boxes in the plant's units. They include the C's rounding.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.certificates import verifier
from safeskip.certificates.verifier import Ball, need
from safeskip.export.certificate import ExportCertificate
from safeskip.export.rounding import Rounding

MAX_BLIND_STEPS = 64
MAX_SETTLING_STEPS = 4000
_SAFETY_FACTOR = 1.001  # This covers the rounding of the bounds themselves, here and in the C.
_FORGOTTEN = 1e-3  # An observer has settled once this fraction of its error bound is inherited.
Constants = Mapping[str, Any]


def why_not_blind(certificate: ExportCertificate, constants: Constants) -> str | None:
    """Return why no step of this plant can be proved safe with no measurement, or else None."""
    if constants["NAME_OBSERVED"]:
        return "only outputs are measured, and the observer would have to settle after the gap"
    if not constants["NAME_CAR"]:
        return None
    H, h = (certificate.true_plant or certificate).X
    bounds_speed = (H[:, 1] < 0) & (np.count_nonzero(H, axis=1) == 1)
    lowest_speed = (h[bounds_speed] / H[bounds_speed, 1]).max(initial=0.0)
    stopping_input = constants["STOPPING_GAIN"] * lowest_speed / _SAFETY_FACTOR
    if constants["SPEED_IS_RELATIVE"] or stopping_input >= constants["U_LOWER"][0]:
        return "the car may come to a standstill, which the monitor would not see"
    return None


def blind_bounds(
    certificate: ExportCertificate, constants: Constants, rounding: Rounding, steps: int
) -> tuple[Array, Array]:
    """Bound how the state's uncertainty grows while measurements are missing.

    Return the smallest valid values of the C's constants BLIND_REACH and BLIND_SPREAD, each of
    shape (steps, n). After k missed samples, the state at the next sample differs from the expected
    one by Aᵏ⁺¹ times the last estimate's error, and by k + 1 disturbances. BLIND_REACH bounds that.
    X_I allows for the last of the disturbances, and BLIND_SPREAD bounds what the rest adds to the
    state that the C checks.
    """
    plant, delay = certificate.true_plant or certificate, constants["NAME_DELAY"]
    error = certificate.error_bound
    is_exact = error is None
    if error is None:
        error = rounding.measured_state_error
    step_error = rounding.step(constants["FARTHEST"], 0 * error)

    powers = [Ball(np.eye(len(error)))]
    for _ in range(steps + delay + 1):
        powers.append(powers[-1] @ certificate.A)
    inherited = np.array([power.size() @ error for power in powers])
    added = np.array(
        [
            (power @ plant.E).size() @ plant.disturbance_box + power.size() @ step_error
            for power in powers
        ]
    )
    own_error = rounding.measured_state_error if is_exact else rounding.estimator_error
    reach = inherited[2:][:steps] + added.cumsum(axis=0)[1:][:steps] + own_error
    reach = _SAFETY_FACTOR * reach
    if is_exact:
        spread = inherited[delay + 2 :] + added[delay + 1 :].cumsum(axis=0)[:steps]
        return reach, _SAFETY_FACTOR * spread

    # The estimate moves only as far as it must to be within ERROR_BOUND of all that is in reach.
    # The states that a rate limit adds are not measured, so their estimate does not move at all.
    own = slice(rounding.plant_states)
    usual_move = certificate.W.h.reshape(2, -1).min(axis=0)
    move = _SAFETY_FACTOR**2 * reach + 2 * own_error - usual_move
    extra_move = np.maximum(move[:, own] - constants["ERROR_BOUND"], 0)
    return reach, _SAFETY_FACTOR * extra_move @ powers[delay].size()[:, own].T


def disturbance_bounds(certificate: ExportCertificate) -> Array:
    """Return the support of the plant's disturbance E W along each axis, of shape (2, n).

    The rows are for the positive and the negative direction. W is that of the true plant, and not
    the wider set that also covers the moves of an estimate.
    """
    plant, n = certificate.true_plant, len(certificate.A)
    assert plant is not None
    rhs = verifier.around(plant.W.H, plant.W.h, plant.operating_disturbance, "true.W")
    directions = Ball(np.vstack([np.eye(n), -np.eye(n)])) @ plant.E
    box = verifier.bounding_box(plant.W.H, rhs, certificate.arrays, "true.W")
    bound = verifier.support(plant.W.H, rhs, box, directions, certificate.arrays, "true.pushes")
    return -(-bound).lower().reshape(2, -1)


def output_reach(certificate: ExportCertificate, constants: Constants, rounding: Rounding) -> Array:
    """Bound how far the outputs can be from their prediction while the assumptions hold."""
    C, error = certificate.output_matrix, certificate.error_bound
    assert C is not None and error is not None
    disturbance, noise = _radii(certificate, constants)
    exact = abs(C @ certificate.A) @ error + abs(C) @ disturbance + noise
    prediction_error, residual_error, _ = _observer_rounding(
        certificate, constants, rounding, exact
    )
    return _SAFETY_FACTOR * (exact + abs(C) @ prediction_error + residual_error)


def settling_steps(certificate: ExportCertificate, constants: Constants) -> int:
    """Return after how many steps the observer's initial error has become negligible.

    That error is at most twice `FARTHEST`, the distance from the operating point at which all sets
    end.
    """
    C, error = certificate.output_matrix, certificate.error_bound
    assert C is not None and error is not None
    transition = (np.eye(len(error)) - constants["OBSERVER_GAIN"] @ C) @ certificate.A
    power, steps = transition, 1
    while steps < MAX_SETTLING_STEPS:
        if (abs(power) @ (2 * constants["FARTHEST"]) <= _FORGOTTEN * error).all():
            break
        power, steps = power @ transition, steps + 1
    return steps


class ObserverBounds(NamedTuple):
    """Bounds on the estimation error of the C's observer.

    J is the C's SETTLING_STEPS, after which the observer's initial error is negligible.
    """

    settled: Array
    """The error bound once the observer has settled, of shape (n,).

    It holds from SETTLING_STEPS steps after the start, or after a broken assumption.
    """
    early: Array
    """The error bound at each of the J steps of settling from an exact start, of shape (J, n)."""
    of_start: Array
    """The matrices from the initial error's magnitude to what it adds to the error bound.

    There is one for each of the J steps of settling, so the shape is (J, n, n).
    """
    rounding: Array
    """The part of the settled observer's error bound that is due to rounding, of shape (n,)."""


def observer_bounds(
    certificate: ExportCertificate, constants: Constants, rounding: Rounding
) -> ObserverBounds:
    """Bound the observer's error, which obeys e⁺ = F e + (I − L C) w − L v with F = (I − L C) A.

    J is the number of steps in which the observer settles. The error is the sum of what remains of
    the last J disturbances and noises, and of Fᴶ times the error before them. That earlier error is
    at most twice `FARTHEST`, the distance from the operating point at which all sets end. The
    powers of F are computed in floating point, and the residual of each product is multiplied by an
    error of that size too.
    """
    C, L, steps = certificate.output_matrix, constants["OBSERVER_GAIN"], constants["SETTLING_STEPS"]
    assert C is not None
    need(0 < steps <= MAX_SETTLING_STEPS, "the C's observer takes no time or too long to settle")
    correction = -(Ball(L) @ C) + np.eye(len(L))
    transition, largest = correction @ certificate.A, 2 * constants["FARTHEST"]
    powers = [np.eye(len(L))]
    for _ in range(steps):
        powers.append(powers[-1] @ transition.centre)
    recent = Ball(powers[:-1])
    residual = ((recent @ transition - np.array(powers[1:])).size() @ largest).sum(axis=0)

    of_state, of_output = (recent @ correction).size(), (recent @ L).size()
    disturbance, noise = _radii(certificate, constants)
    prediction_error, residual_error, correction_error = _observer_rounding(
        certificate, constants, rounding, constants["OUTPUT_REACH"]
    )
    rounded = of_state @ prediction_error + of_output @ residual_error
    rounded = (rounded + recent.size() @ correction_error).cumsum(axis=0) + residual
    disturbed, noisy = of_state @ disturbance, of_output @ noise
    total = rounded + (disturbed + noisy).cumsum(axis=0)
    settled = _SAFETY_FACTOR * (total[-1] + abs(powers[-1]) @ largest)
    # The first step has no disturbance before it, but the rounding of the start in its place.
    early = _SAFETY_FACTOR * (total - disturbed + of_state @ rounding.measured_state_error)
    return ObserverBounds(settled, early, _SAFETY_FACTOR * of_state, rounded[-1])


def _radii(certificate: ExportCertificate, constants: Constants) -> tuple[Array, Array]:
    """Bound the distance of the disturbance, and that of the outputs' noise, from their centres.

    The disturbance's centre is the C's constant OBSERVER_DRIFT.
    """
    (up, down), drift = disturbance_bounds(certificate), constants["OBSERVER_DRIFT"]
    lower, upper = certificate.output_noise
    need(lower <= upper, "the outputs' noise is empty")
    return np.maximum(abs(up - drift), abs(down + drift)), (upper - lower) / 2


def _observer_rounding(
    certificate: ExportCertificate, constants: Constants, rounding: Rounding, reach: Array
) -> tuple[Array, Array, Array]:
    """Bound the rounding of the observer's prediction, of its residual, and of its correction.

    `reach`, of shape (p,), bounds the residual, which is the outputs less their prediction.
    """
    C, L, unit = certificate.output_matrix, constants["OBSERVER_GAIN"], rounding.unit
    assert C is not None
    size, at_rest = constants["FARTHEST"], constants["OUTPUT_AT_REST"]
    predicted = abs(certificate.A) @ size + abs(certificate.B) @ rounding.inputs
    predicted = np.maximum(predicted + abs(constants["OBSERVER_DRIFT"]), size)
    prediction_error = rounding.step(size, 0 * size) + 2 * unit * predicted

    deviation = abs(C) @ predicted + reach
    exact_at_rest = Ball(C) @ certificate.operating_state + certificate.output_noise.mean(axis=0)
    residual_error = (
        rounding.product(constants["OUTPUT"], C, predicted, 0.0)
        + (exact_at_rest - at_rest).size()
        + 2 * unit * (2 * deviation + abs(at_rest) + abs(certificate.output_noise).max(axis=0))
        + rounding.measurement_error(deviation + abs(at_rest))
    )
    correction_error = rounding.product(L, L, reach, 0.0) + 2 * unit * size
    return prediction_error, residual_error, correction_error
