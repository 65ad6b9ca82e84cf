"""All that rounding can do in the exported C, bounded from the numbers in its files.

Each bound follows one function of c/. The caller's state is taken to be rounded once, to the C's
precision or to a coarser one that was declared, and each operation to round to nearest. Sums may be
taken in any order, and fused with their products.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from safeskip.arrays import Array
from safeskip.certificates.verifier import Ball, Proof

_ITS_OWN = 1.01  # Covers products of errors, and the rounding of these bounds themselves.


class Rounding:
    """An attribute named `..._error` bounds how far the C's value is from the certificate's.

    It holds while z is in X_I, the input within its bounds, and the measurement within FARTHEST.
    """

    def __init__(self, proof: Proof, code: Mapping[str, Any]) -> None:
        self._proof, self._code = proof, code
        limits = np.finfo(np.float32 if code["NAME_DIGITS"] == 24 else np.float64)
        self.unit, self.tiny = float(limits.eps) / 2, float(limits.tiny)
        self._declared_unit = abs(float(np.sum(proof.get("code.measurement_epsilon", 0.0)))) / 2
        self.own = code["NAME_STATES"]
        self.states = proof["X_I.box"]
        if "plans.aim" in proof:
            self.states = np.maximum(self.states, proof["plans.X_I.box"][: len(self.states)])
        ends = np.array([code["U_LOWER"], code["U_UPPER"]])
        spread = (Ball(ends) - proof["operating_input"]).size().max(axis=0)
        self.inputs = np.maximum(proof["U.box"], spread)
        self.next = abs(proof["A"]) @ self.states + abs(proof["B"]) @ self.inputs

    def product(self, table: Array, exact: Array, size: Array, error: Any) -> Array:
        """The error of `dot` with each row, on a vector of this size and error (Higham, 2002)."""
        terms = np.count_nonzero(table, axis=1)
        rounded = terms * (self.unit * abs(table) @ (size + error) + 2 * self.tiny)
        return _ITS_OWN * (abs(table) @ (error + 0 * size) + abs(table - exact) @ size + rounded)

    def step(self, size: Array, error: Array) -> Array:
        """The error of `times_A` and `add_input` together."""
        table, exact = (np.c_[source["A"], source["B"]] for source in (self._code, self._proof))
        return self.product(table, exact, np.r_[size, self.inputs], np.r_[error, self.input_error])

    @cached_property
    def input_error(self) -> Array:
        """Of an input's deviation. The idle input is rounded too, where it acts without a check."""
        code, proof = self._code, self._proof
        error = abs(code["OPERATING_INPUT"] - proof["operating_input"]) + self.unit * self.inputs
        if code["NAME_DELAY"] or self.own < len(self.states):
            error = error + abs(code["IDLE_INPUT"] - proof["code.idle_input"])
        return _ITS_OWN * error

    def law_error(self, table: Array, exact: Array, size: Array, error: Array) -> Array:
        """Of an input that a linear law gives, once it is rounded and clipped."""
        return self.product(table, exact, size, error) + self.resolution

    @cached_property
    def resolution(self) -> Array:
        """How near the C can come to any input of U."""
        code, operating = self._code, self._proof["operating_input"]
        lower, upper = input_bounds(self._proof)
        inward = np.maximum(np.maximum(code["U_LOWER"] - lower, upper - code["U_UPPER"]), 0)
        return _ITS_OWN * (inward + self.input_error + self.unit * (abs(operating) + self.inputs))

    @cached_property
    def told_error(self) -> Array:
        """Of `told` in NAME_estimate, without the noise."""
        code, proof, own = self._code, self._proof, self.own
        size, rest = code["FARTHEST"], code["MEASURED_AT_REST"]
        exact = Ball(proof["operating_state"][:own]) + proof.get("true.bias", np.zeros(own))
        error = np.zeros(len(size))
        error[:own] = (exact - rest).size() + self.unit * (2 * size[:own] + abs(rest))
        error[:own] += self._measurement_error(size[:own] + abs(rest))
        if code["NAME_COMMANDS"]:
            error += self._virtual_error()
        if own < len(size):  # A rate limit's states come from the last two inputs.
            idle, m = Ball(proof["code.idle_input"]) - proof["operating_input"], len(self.inputs)
            at_start = np.r_[(idle - code["AT_REST"][own : own + m]).size(), np.zeros(m)]
            for _ in range(2):
                error[own:] = np.maximum(self.step(size, error)[own:], at_start)
        return _ITS_OWN * error

    @cached_property
    def state_error(self) -> Array:
        """Of z. Under noise, the estimate is by definition what the C holds."""
        proof, size = self._proof, self._code["FARTHEST"]
        error = 0 * size if "true.error" in proof else self.told_error
        size = size + 2 * proof.get("true.error", 0)
        for _ in range(self._code["NAME_DELAY"]):
            error = self.step(size, error)
            size = abs(proof["A"]) @ size + abs(proof["B"]) @ self.inputs
        return error

    @cached_property
    def next_error(self) -> Array:
        """Of the undisturbed next state."""
        return self.step(self.states, self.state_error) + self._standstill_error

    @cached_property
    def estimator_error(self) -> Array:
        """Of any one end of a box in `take_in`, and of what `NAME_expect` expects."""
        proof, A = self._proof, abs(self._proof["A"])
        error = proof.get("true.error", 0 * self.states)
        size = self._code["FARTHEST"] + 2 * error
        sums = 6 * (A @ size + abs(proof["B"]) @ self.inputs + size) + len(A) * A @ error
        stepped = self.step(size + error, 4 * self.unit * size)
        return stepped + _ITS_OWN * self.unit * sums + self.told_error + self._speed_error

    @property
    def _speed_error(self) -> Array:
        """Of a slow car's speed, and of its front car's. It stands in the second state."""
        code = self._code
        if not code["NAME_CAR"]:
            return 0 * self.states
        stoppable = abs(code["U_LOWER"] / code["STOPPING_GAIN"])
        size = code["FARTHEST"] + abs(code["MEASURED_AT_REST"]) + stoppable
        return (self.told_error + 4 * self.unit * size + self._measurement_error(size)) * [0, 1]

    def _measurement_error(self, size: Array) -> Array:
        """Of a measurement of this size, from its rounding to a declared, coarser precision."""
        is_half = self._declared_unit > np.finfo(np.float32).eps
        smallest_normal = float(np.finfo(np.float16 if is_half else np.float32).tiny)
        return self._declared_unit * (size + smallest_normal)

    @property
    def _standstill_error(self) -> Array:
        """The car stops at its true speed, and the front car pushes by its true speed."""
        code, proof = self._code, self._proof
        if not code["NAME_CAR"]:
            return 0 * self.states
        speed, exact = self._speed_error[1], -abs(proof["A"][1, 1] / proof["B"][1, 0])
        share = abs(code["STOPPING_GAIN"] / exact - 1) + 4 * self.unit
        error = abs(proof["B"]) @ (abs(exact) * speed + share * abs(code["U_LOWER"]))
        if code["SPEED_IS_RELATIVE"]:
            front = 2 * speed + self.state_error[1]
            error += code["PUSH_PER_FRONT_SPEED"] * front + 12 * self.unit * code["DEEPEST_PUSH"]
            if "true.error" in proof:  # Its box, and so its estimate, may fall by this much more.
                error += 3 * self.estimator_error
        return _ITS_OWN * error

    def _virtual_error(self) -> Array:
        """Of the virtual car's lead on the true one. The engine's lag forgets old errors."""
        code, proof = self._code, self._proof
        offsets, response = proof["code.car.offsets"], proof["code.car.response"].item()
        size = np.full(offsets.shape[1], abs(proof["operating_input"].item()) + self.inputs.item())
        error = 0 * size
        error[0] = size[0] * (5 * self.unit + 2 * abs(code["RESPONSE"] - response)) / response
        summed = self.unit * (code["FARTHEST"] + 3 * abs(offsets) @ size)
        return self.product(code["VIRTUAL_OFFSETS"], offsets, size, error) + summed


def input_bounds(proof: Proof) -> tuple[Array, Array]:
    """Each input's least and greatest value, by the rows of U that bound it alone."""
    H, h = proof["U.H"], proof["U.h"]
    is_bound = np.count_nonzero(H, axis=1)[:, None] == 1
    ends = h[:, None] / np.where(H == 0, 1, H)
    lower = np.where(is_bound & (H < 0), ends, -np.inf).max(axis=0)
    upper = np.where(is_bound & (H > 0), ends, np.inf).min(axis=0)
    middle, box = proof["operating_input"], proof["U.box"]
    return np.maximum(lower, middle - box), np.minimum(upper, middle + box)
