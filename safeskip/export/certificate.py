"""The certificate of an export: that of its sets, and the entries that tie the sets to the C.

The keys of those entries begin with "code.". `safety_constants` writes them. The constants of the
C are stored under "code.numbers.", and `numbers` reads and writes those.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from safeskip.arrays import Array, Indices
from safeskip.certificates.certificate import Certificate


class ExportCertificate(Certificate):
    """A `Certificate` with typed access to its entries about the C.

    Each property reads `arrays` when it is called, so it also sees entries that were added after
    the record was made. It raises KeyError if an entry that it needs is missing.
    """

    @staticmethod
    def from_arrays(arrays: Mapping[str, Any]) -> "ExportCertificate":
        """Return the certificate that these named arrays form. They are shared and not copied."""
        return ExportCertificate(**vars(Certificate.from_arrays(arrays)))

    @property
    def plant_states(self) -> float:
        """The number of the plant's own states, which leaves out those that a rate limit adds."""
        return float(self.arrays["code.states"].item())

    @property
    def idle_input(self) -> Array:
        """The paper's zero input, of shape (m,), which also acts before the first step."""
        return np.asarray(self.arrays["code.idle_input"])

    @property
    def measurement_epsilon(self) -> float:
        """The measurements' machine epsilon if their precision is lower than the C's, or else 0."""
        return abs(float(np.sum(self.arrays.get("code.measurement_epsilon", 0.0))))

    @property
    def explicit_sides(self) -> Indices:
        """For each inequality of the explicit X_I, the index of the bound that the C has for it.

        The C stores opposite inequalities as one row with an upper and a lower bound, its two
        sides. `numbers.join_opposite_rows` says how sides are numbered.
        """
        return np.asarray(self.arrays["code.X_I.rows"])

    @property
    def plan_sides(self) -> Indices:
        """For each inequality on (state, plan), the index of the bound that the C has for it.

        The bounds are numbered as by `numbers.join_opposite_rows`.
        """
        return np.asarray(self.arrays["code.plans.rows"])

    @property
    def has_plan_box(self) -> bool:
        """Whether the certificate proves a tighter box around all plans than the verifier finds."""
        return "code.plans.box" in self.arrays

    @property
    def is_car(self) -> bool:
        """Whether the C treats the plant as a car, which does not reverse."""
        return "code.car" in self.arrays

    @property
    def car_offsets(self) -> Array:
        """The matrix, of shape (2, k), from an engine's k commands to the virtual car's lead.

        The virtual car follows each command at once, and the check guards it in place of the true
        car. Its lead is the difference between their states.

        It has no columns unless the plant is a car with an engine's lag and delay.
        """
        return np.asarray(self.arrays.get("code.car.offsets", np.zeros((2, 0))))

    @property
    def car_response(self) -> float:
        """The fraction by which the engine follows a command in one step."""
        return float(self.arrays["code.car.response"].item())

    @property
    def output_matrix(self) -> Array | None:
        """The matrix C of the outputs y = C x + v, of shape (p, n), or None if x is measured."""
        return np.asarray(self.arrays["code.outputs"]) if "code.outputs" in self.arrays else None

    @property
    def output_noise(self) -> Array:
        """The lower and the upper bounds on the outputs' noise v, of shape (2, p)."""
        return np.asarray(self.arrays["code.outputs.noise"])

    @property
    def error_bound(self) -> Array | None:
        """The bound on the estimate's error, of shape (n,), or None if there is no noise."""
        return self.true_plant.error_bound if self.true_plant else None

    @property
    def bias(self) -> Array | float:
        """The centre of the noise, which the C takes off each measurement, or 0 without noise."""
        if self.true_plant is None or self.true_plant.bias is None:
            return 0.0
        return self.true_plant.bias

    @property
    def input_bounds(self) -> tuple[Array, Array]:
        """Each input's minimum and maximum, from the rows of U that bound it alone."""
        H, h = self.U
        is_bound = np.count_nonzero(H, axis=1)[:, None] == 1
        bounds = h[:, None] / np.where(H == 0, 1, H)
        lower = np.where(is_bound & (H < 0), bounds, -np.inf).max(axis=0)
        upper = np.where(is_bound & (H > 0), bounds, np.inf).min(axis=0)
        middle, box = self.operating_input, self.input_box
        return np.maximum(lower, middle - box), np.minimum(upper, middle + box)
