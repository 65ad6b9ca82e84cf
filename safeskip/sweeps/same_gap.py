"""A baseline that is given the room that a policy took: SUMO's IDM, at the same mean gap.

Any follower smooths the front car's waves more from further back. What a policy saves against
this one is therefore not owed to its gap.
"""

from collections.abc import Sequence

import numpy as np

from safeskip.arrays import Array, Mask
from safeskip.driving.models import Car, Case
from safeskip.period import PERIOD
from safeskip.sumo.following import IDM, Following
from safeskip.sweeps.closed_loop import Trajectory, drive_unmonitored

TOLERANCE = 0.005  # The share by which the mean gaps may differ.
_HEADWAYS = (PERIOD, 100.0)  # s. SUMO's drivers collide if their headway is less than a step.
_MOST_RUNS = 8


def drive_at_mean_gaps(
    world: Following, car: Car, cases: Sequence[Case], wanted: Array
) -> list[Trajectory]:
    """Drive each case at the headway that gives its mean gap, found by the secant method.

    The last try is returned even if it misses, as when a case is too short for the gap to change.
    """
    speeds = np.array([max(case.signals.mean(), 1.0) for case in cases])
    headways, slopes = np.clip(wanted / speeds, *_HEADWAYS), speeds
    earlier = None
    for _ in range(_MOST_RUNS):
        trajectories = drive_unmonitored(world, car, IDM, cases, headways=headways.tolist())
        gaps = np.array([each.cars.gaps.mean() for each in trajectories if each.cars])
        if (met := is_same_gap(gaps, wanted)).all():
            break
        if earlier:
            rise, run = gaps - earlier[0], headways - earlier[1]
            slopes = np.divide(rise, run, out=slopes.copy(), where=rise * run > 0)
        earlier = gaps, headways
        headways = np.where(met, headways, np.clip(headways + (wanted - gaps) / slopes, *_HEADWAYS))
    return trajectories


def is_same_gap(gaps: Array, wanted: Array) -> Mask:
    """For each case, whether its mean gap is near enough to the one wanted."""
    return np.abs(gaps - wanted) <= TOLERANCE * np.abs(wanted)
