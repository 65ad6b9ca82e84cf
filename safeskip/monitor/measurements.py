"""From what a user measures to the safe inputs: one adapter, for the Monitor and the Shield.

A measurement may be missing, rounded, noisy or partial, and it lacks the states that a limit on the
input's rate adds. The adapter completes it, bounds its rounding, and keeps the sets and the check
that leave a margin for that rounding.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from safeskip.arrays import Array, frozen, numbers
from safeskip.errors import InputError, SetError
from safeskip.plants.system import RoundingMargin
from safeskip.polytopes.polytope import Polytope
from safeskip.safety.interface import Past, SafeInputs
from safeskip.safety.rounded_state import margin_for, rounding_of, with_rounding_margin
from safeskip.safety.uncertain_state import EstimatedInputs, EstimationCheck
from safeskip.sets.safe_sets import SafeSets

_DOUBLE = np.dtype(float)


class Measurements:
    """Turns the measurements of one closed loop into its safe inputs.

    Parameters
    ----------
    sets : SafeSets
        The sets as the user built them.
    check_for : callable
        Builds the check that goes with these sets, or with those found anew.
    inputs, certify : optional
        As for `with_rounding_margin`. Raises SetError if `inputs` leave no X_I.

    Attributes
    ----------
    sets : SafeSets
        The sets in use. They leave a margin for the coarsest precision expected or met so far.
    check : EstimationCheck
        The check of those sets.
    expected : float
        The relative precision that every measurement is taken to have, or 0 for doubles.
    is_ideal : bool
        Whether the whole state is measured without noise, and inputs act without delay.
    """

    def __init__(
        self,
        sets: SafeSets,
        check_for: Callable[[SafeSets], EstimationCheck],
        *,
        inputs: Polytope | None = None,
        certify: Callable[[SafeSets], None] | None = None,
    ) -> None:
        self.sets = self._given_sets = sets
        if inputs is not None:
            self.sets, _ = with_rounding_margin(
                sets, RoundingMargin(), inputs=inputs, certify=certify
            )
        self.check = check_for(self.sets)
        self._check_for, self._inputs, self._certify = check_for, inputs, certify
        self.expected = 0.0
        self._covered = 0.0  # The relative precision for which `sets` leave a margin.

        system = self._system = sets.system.linear
        outputs = system.plant_states if system.measured is None else len(system.measured)
        self.is_ideal = self.check.is_ideal
        self._shape = (1, len(system.A) if self.is_ideal else outputs)

    def read(self, measurement: Any, past: Past) -> tuple[Array, float]:
        """Return the measurement as a batch of one row, and its relative precision."""
        try:
            row = np.array(measurement, ndmin=2)
        except (TypeError, ValueError):
            row = np.empty(0)
        # Only the exact check refuses NaN by itself. The others read it as a missing measurement.
        is_exact = self.is_ideal and not self.expected and type(past.safe) is not EstimatedInputs
        if is_exact and row.shape == self._shape and row.dtype == _DOUBLE:
            return row, 0.0
        precision = max(precision_of(row.dtype), self.expected)
        return self._full_measurement(measurement, past)[None], precision

    def safe_inputs(self, row: Array, precision: float, signals: Array, past: Past) -> SafeInputs:
        """Return the safe inputs at a measurement that `read` returned."""
        if not precision:
            return self.check.at(row, signals, past)
        self._ensure_margin(precision, required=False)
        rounding = rounding_of(self._system, row[0], precision)
        return self.check.at_rounded(row, signals, past, rounding)

    def safe_inputs_unmeasured(self, signals: Array, past: Past) -> SafeInputs:
        """Return the safe inputs at a step for which no measurement came."""
        return self.check.at_rounded(np.full(self._shape, np.nan), signals, past)

    def expect(self, precision: float, *, required: bool = False) -> None:
        """Treat all further measurements as rounded to this relative precision, or a coarser one.

        If no X_I leaves a margin for that rounding, raise SetError if the margin is `required`, and
        otherwise warn.
        """
        self._ensure_margin(precision, required)
        self.expected = max(self.expected, precision)

    def _full_measurement(self, measurement: Any, past: Past) -> Array:
        """Return the measurement as a flat, finite vector.

        If the input's rate is limited, the last input and its change are appended as states.
        """
        system = self._system
        n, m = system.plant_states, len(system.idle_input)
        if not self.is_ideal or numbers("the state", measurement).size == len(system.A):
            return frozen("the state", measurement, self._shape[1])
        plant_state, last = frozen("the state", measurement, n), past.inputs[0]
        second_last = last if past.safe is None else past.safe.states[0, n : n + m]
        return np.concatenate([plant_state, last, last - second_last])

    def _ensure_margin(self, precision: float, required: bool) -> None:
        """Switch to sets with a rounding margin for this precision, unless those in use have it."""
        if precision <= self._covered:
            return
        margin = margin_for(self._given_sets, precision)
        try:
            self.sets, _ = with_rounding_margin(
                self._given_sets, margin, inputs=self._inputs, certify=self._certify
            )
        except SetError as error:
            problem = "no X_I leaves a margin for the rounding of these states"
            if required:
                raise SetError(f"{problem}: {error}") from None
            warnings.warn(
                f"{problem}, so at the edge of X_I the guarantee may be reported as lost. Pass "
                "them in double precision.",
                stacklevel=2,
            )
        else:
            self.check = self._check_for(self.sets)
        self.check.prepare()
        self._covered = precision


def precision_of(dtype: Any) -> float:
    """Return the machine epsilon of half or single precision, and 0 for any other type."""
    return float(np.finfo(dtype).eps) if dtype in (np.float16, np.float32) else 0.0


def declared_precision(precision: DTypeLike | None) -> float:
    """Return the relative precision that a user's `precision` names, which is 0 for doubles.

    Raises InputError unless it names a type of float.
    """
    try:
        dtype = np.dtype(precision)
    except (TypeError, ValueError):
        dtype = np.dtype(object)
    if dtype not in (np.float16, np.float32, np.float64):
        raise InputError(f"precision must be 'float64', 'float32' or 'float16', not {precision!r}")
    return precision_of(dtype)
