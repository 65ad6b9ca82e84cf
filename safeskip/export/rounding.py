"""Bounds on the rounding errors of the exported C, derived from the constants in its files.

Each bound follows one function of c/. The caller's state is assumed to be rounded once, to the C's
precision or to a coarser one that was declared, and each operation to round to nearest. Sums may be
taken in any order, and fused with their products.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from safeskip.arrays import Array
from safeskip.certificates.verifier import Ball
from safeskip.export.certificate import ExportCertificate

_SAFETY_FACTOR = 1.01  # This covers products of errors, and the bounds' own rounding.


class Rounding:
    """Bounds on how far the values that the C computes can be from the exact ones.

    Each attribute named `…_error` is such a bound, entry by entry and in the plant's units. It has
    shape (n,) for a state and (m,) for an input. It holds while the state z that the C checks is in
    X_I, the input is within its bounds, and the measurement is within FARTHEST of the operating
    point.

    Attributes
    ----------
    unit, tiny : float
        The unit roundoff and the smallest normal number of the C's precision.
    plant_states : int
        The number of states that are measured, which leaves out those that a rate limit adds.
    states, inputs, next : ndarray, shapes (n,), (m,) and (n,)
        The largest deviations of z, of the input, and of the undisturbed next state.
    """

    def __init__(self, certificate: ExportCertificate, constants: Mapping[str, Any]) -> None:
        self._certificate, self._constants = certificate, constants
        limits = np.finfo(np.float32 if constants["NAME_DIGITS"] == 24 else np.float64)
        self.unit, self.tiny = float(limits.eps) / 2, float(limits.tiny)
        self._declared_unit = certificate.measurement_epsilon / 2
        self.plant_states = constants["NAME_STATES"]
        self.states = certificate.state_box
        if certificate.plans:
            self.states = np.maximum(self.states, certificate.plans.state_box[: len(self.states)])
        bounds = np.array([constants["U_LOWER"], constants["U_UPPER"]])
        spread = (Ball(bounds) - certificate.operating_input).size().max(axis=0)
        self.inputs = np.maximum(certificate.input_box, spread)
        self.next = abs(certificate.A) @ self.states + abs(certificate.B) @ self.inputs

    def product(self, table: Array, exact: Array, size: Array, error: Any) -> Array:
        """Bound the error of the C's `dot` of each row of `table` with a vector (Higham, 2002).

        `table` is the rounded form of the matrix `exact`. `size` bounds the magnitude of the
        vector's entries, and `error` bounds the error that they already have.
        """
        terms = np.count_nonzero(table, axis=1)
        rounded = terms * (self.unit * abs(table) @ (size + error) + 2 * self.tiny)
        inherited = abs(table) @ (error + 0 * size)
        return _SAFETY_FACTOR * (inherited + abs(table - exact) @ size + rounded)

    def step(self, size: Array, error: Array) -> Array:
        """Bound the error of A z + B u, for a state z of the given magnitude and error.

        The C computes it in `times_A` and `add_input`.
        """
        table = np.c_[self._constants["A"], self._constants["B"]]
        exact = np.c_[self._certificate.A, self._certificate.B]
        return self.product(table, exact, np.r_[size, self.inputs], np.r_[error, self.input_error])

    @cached_property
    def input_error(self) -> Array:
        """Bound the rounding error of an input's deviation from the operating input.

        The idle input's rounding counts too where it acts without a check, as it does at the start
        under a delay or a rate limit.
        """
        constants, certificate = self._constants, self._certificate
        operating_error = abs(constants["OPERATING_INPUT"] - certificate.operating_input)
        error = operating_error + self.unit * self.inputs
        if constants["NAME_DELAY"] or self.plant_states < len(self.states):
            error = error + abs(constants["IDLE_INPUT"] - certificate.idle_input)
        return _SAFETY_FACTOR * error

    def law_error(self, table: Array, exact: Array, size: Array, error: Array) -> Array:
        """Bound the error of the input of a linear law, once it is rounded and clipped."""
        return self.product(table, exact, size, error) + self.resolution

    @cached_property
    def resolution(self) -> Array:
        """Bound the distance from any input of U to the nearest one that the C can return."""
        constants, operating = self._constants, self._certificate.operating_input
        lower, upper = self._certificate.input_bounds
        inward = np.maximum(constants["U_LOWER"] - lower, upper - constants["U_UPPER"])
        spacing = self.unit * (abs(operating) + self.inputs)
        return _SAFETY_FACTOR * (np.maximum(inward, 0) + self.input_error + spacing)

    @cached_property
    def measured_state_error(self) -> Array:
        """Bound the rounding error of the measured state's deviation from the operating state.

        That deviation is `observed` in the C's NAME_estimate. The sensor's noise is not counted.
        """
        constants, certificate, plant_states = self._constants, self._certificate, self.plant_states
        size, at_rest = constants["FARTHEST"], constants["MEASURED_AT_REST"]
        exact = Ball(certificate.operating_state[:plant_states]) + certificate.bias
        error = np.zeros(len(size))
        rounded = self.unit * (2 * size[:plant_states] + abs(at_rest))
        error[:plant_states] = (exact - at_rest).size() + rounded
        error[:plant_states] += self.measurement_error(size[:plant_states] + abs(at_rest))
        if constants["NAME_COMMANDS"]:
            error += self._virtual_error()
        if plant_states < len(size):  # A rate limit's states come from the last two inputs.
            idle, m = Ball(certificate.idle_input) - certificate.operating_input, len(self.inputs)
            stored_idle = constants["AT_REST"][plant_states : plant_states + m]
            at_start = np.r_[(idle - stored_idle).size(), np.zeros(m)]
            for _ in range(2):
                error[plant_states:] = np.maximum(self.step(size, error)[plant_states:], at_start)
        return _SAFETY_FACTOR * error

    @cached_property
    def state_error(self) -> Array:
        """Bound the rounding error of the state z that the C checks, predicted over any delay.

        Under noise, the estimate is by definition what the C holds, so only the prediction errs.
        """
        certificate, size = self._certificate, self._constants["FARTHEST"]
        if certificate.error_bound is None:
            error = self.measured_state_error
        else:
            error, size = 0 * size, size + 2 * certificate.error_bound
        for _ in range(self._constants["NAME_DELAY"]):
            error = self.step(size, error)
            size = abs(certificate.A) @ size + abs(certificate.B) @ self.inputs
        return error

    @cached_property
    def next_error(self) -> Array:
        """Bound the rounding error of the undisturbed next state that the C computes."""
        return self.step(self.states, self.state_error) + self._standstill_error

    @cached_property
    def estimator_error(self) -> Array:
        """Bound the rounding error of the C's estimator: of its box's ends and of its prediction.

        The C computes these in `update_estimate` and `NAME_expect`.
        """
        certificate, A = self._certificate, abs(self._certificate.A)
        error = 0 * self.states if certificate.error_bound is None else certificate.error_bound
        size = self._constants["FARTHEST"] + 2 * error
        sums = 6 * (A @ size + abs(certificate.B) @ self.inputs + size) + len(A) * A @ error
        stepped = self.step(size + error, 4 * self.unit * size)
        rounded = _SAFETY_FACTOR * self.unit * sums
        return stepped + rounded + self.measured_state_error + self._speed_error

    @property
    def _speed_error(self) -> Array:
        """Bound the rounding error of the speeds of a slow car and of its front car.

        The bound is the result's second entry, as the second state is a speed. The result is zero
        if the plant is no car.
        """
        constants = self._constants
        if not constants["NAME_CAR"]:
            return 0 * self.states
        stoppable = abs(constants["U_LOWER"] / constants["STOPPING_GAIN"])
        size = constants["FARTHEST"] + abs(constants["MEASURED_AT_REST"]) + stoppable
        error = self.measured_state_error + 4 * self.unit * size + self.measurement_error(size)
        return error * [0, 1]

    def measurement_error(self, size: Array) -> Array:
        """Bound the error of rounding a measurement to its declared, coarser precision."""
        is_half = self._declared_unit > np.finfo(np.float32).eps
        smallest_normal = float(np.finfo(np.float16 if is_half else np.float32).tiny)
        return self._declared_unit * (size + smallest_normal)

    @property
    def _standstill_error(self) -> Array:
        """Bound what errors in the speeds add to the next state's error near a standstill.

        The car stops at its true speed, and the front car's true speed limits the disturbance, but
        the C has only rounded values of both.
        """
        constants, certificate = self._constants, self._certificate
        if not constants["NAME_CAR"]:
            return 0 * self.states
        speed, exact = self._speed_error[1], -abs(certificate.A[1, 1] / certificate.B[1, 0])
        relative_error = abs(constants["STOPPING_GAIN"] / exact - 1) + 4 * self.unit
        braking_error = abs(exact) * speed + relative_error * abs(constants["U_LOWER"])
        error = abs(certificate.B) @ braking_error
        if constants["SPEED_IS_RELATIVE"]:
            front = 2 * speed + self.state_error[1]
            rounded = 12 * self.unit * constants["DEEPEST_PUSH"]
            error += constants["PUSH_PER_FRONT_SPEED"] * front + rounded
            if certificate.error_bound is not None:
                # The box, and so the estimate, may fall this much more.
                error += 3 * self.estimator_error
        return _SAFETY_FACTOR * error

    def _virtual_error(self) -> Array:
        """Bound the rounding error of the difference between the virtual car and the true car.

        The virtual car follows each command at once, and the check guards it in place of the true
        car.

        The engine's lag is a stable filter, so old errors decay and their sum is bounded.
        """
        constants, certificate = self._constants, self._certificate
        offsets, response = certificate.car_offsets, certificate.car_response
        largest_command = abs(certificate.operating_input.item()) + self.inputs.item()
        size = np.full(offsets.shape[1], largest_command)
        error = 0 * size
        error[0] = size[0] * (5 * self.unit + 2 * abs(constants["RESPONSE"] - response)) / response
        summed = self.unit * (constants["FARTHEST"] + 3 * abs(offsets) @ size)
        return self.product(constants["VIRTUAL_OFFSETS"], offsets, size, error) + summed
