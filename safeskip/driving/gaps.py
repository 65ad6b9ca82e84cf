"""The time gap that a car keeps. A longer one saves fuel, but invites others to cut in."""

import numpy as np

from safeskip.arrays import Array

FLOWING = 8.0  # m/s: below this speed, the gap at standstill makes up much of a time gap.


def usual_time_gaps(gaps: Array, speeds: Array) -> tuple[float, float] | tuple[None, None]:
    """The median and the 95th percentile of a drive's time gap, while it is faster than FLOWING."""
    flowing = speeds > FLOWING
    if not flowing.any():
        return None, None
    median, high = np.percentile(gaps[flowing] / speeds[flowing], [50, 95]).tolist()
    return median, high
