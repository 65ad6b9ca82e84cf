"""How well a meter agrees with what was measured, on trips that it has not seen."""

from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array
from safeskip.driving.meters import Meter
from safeskip.fitting.windows import Windows


class Agreement(NamedTuple):
    """Errors are in per cent of what was measured, over the windows that the meter scored."""

    trip_errors: Array
    r_squared: float  # over the windows
    biases: dict[str, float]  # for each manner of driving; NaN if there is none of it
    unscored: int  # windows

    @property
    def mean_error(self) -> float:
        """The mean size of a trip's error."""
        errors = self.trip_errors[np.isfinite(self.trip_errors)]
        return float(np.abs(errors).mean()) if len(errors) else np.nan


def scaled(meter: Meter, windows: Windows) -> Array:
    """A meter's reading of each window, scaled so that the other trips' total is right."""
    read = meter.score(windows.speeds, windows.grades).used
    own = windows.by_trip(np.nan_to_num(read))
    measured = windows.by_trip(windows.used * np.isfinite(read))
    return np.asarray(read * _ratio(measured.sum() - measured, own.sum() - own)[windows.trip])


def agreement(modelled: Array, windows: Windows) -> Agreement:
    """Compare a value for each window, or NaN, with the measured one."""
    scored = np.isfinite(modelled)
    windows = windows.only(scored)
    errors, used = modelled[scored] - windows.used, windows.used
    spread = np.sum((used - used.mean()) ** 2) if len(used) else 0.0
    return Agreement(
        trip_errors=100 * _ratio(windows.by_trip(errors), np.abs(windows.by_trip(used))),
        r_squared=float(1 - _ratio(errors @ errors, spread)),
        biases={
            manner: float(100 * _ratio(errors[rows].sum(), abs(used[rows].sum())))
            for manner, rows in windows.manners().items()
        },
        unscored=int(np.sum(~scored)),
    )


def _ratio(above: Array | float, below: Array | float) -> Array:
    """NaN where there is nothing to divide by."""
    return np.asarray(above / np.where(np.abs(below) > 1e-12, below, np.nan))
