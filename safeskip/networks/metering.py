"""Scoring the drives of a network by the further meters."""

from collections.abc import Mapping

import numpy as np

from safeskip.arrays import Array
from safeskip.driving.meters import Meter
from safeskip.networks.store import Row

METERED_EVERY = 10  # steps
_BATCH = 200_000  # steps. SUMO's meters take a while to start on each batch.


def as_metered(speeds: Array) -> Array:
    """The drive through its speed at each whole second and at its end, as a drive cycle gives it.

    SUMO's driver dawdles anew at every step, and a follower copies that. No car changes its
    acceleration ten times a second, and a meter would charge for each change.
    """
    if not len(speeds):
        return speeds
    steps = np.arange(len(speeds))
    kept = np.union1d(steps[::METERED_EVERY], steps[-1])
    return np.interp(steps, kept, speeds[kept])


class Metering:
    """Fills in each meter's column of the rows that it is given, at the latest in `flush`.

    A reading is None if the meter's car could not follow the drive.
    """

    def __init__(self, meters: Mapping[str, Meter]) -> None:
        self.columns, self._meters = list(meters), meters
        self._rows: list[tuple[Row, slice]] = []
        self._speeds: list[Array] = []
        self._grades: list[Array] = []
        self._steps = 0

    def add(self, row: Row, speeds: list[Array], grades: list[Array]) -> None:
        """A vehicle's row, and the pieces of its drive."""
        self._rows.append((row, slice(len(self._speeds), len(self._speeds) + len(speeds))))
        self._speeds += map(as_metered, speeds)
        self._grades += grades
        self._steps += sum(map(len, speeds))
        if self._steps > _BATCH:
            self.flush()

    def flush(self) -> None:
        for column, meter in self._meters.items() if self._rows else ():
            used = meter.score(self._speeds, self._grades).used
            for row, pieces in self._rows:
                total = float(used[pieces].sum())
                row[column] = None if np.isnan(total) else total
        self._rows, self._speeds, self._grades, self._steps = [], [], [], 0
