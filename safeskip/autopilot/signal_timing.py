"""What a connected light tells a car: when it will be green, and who is to pass it first."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

RED, YELLOW = "ru", "yY"  # SUMO's letters; u is red and yellow together.
_FIXED, _FORECAST = (0,), (3, 5)  # SUMO's types of programme: static; actuated and delay-based.
_HORIZON = 300.0  # s for which greens are listed
_MOST_PHASES = 100
_REMEMBERED = 3  # durations of an actuated phase, of which the shortest is its forecast
_HEADWAY = 1.6  # s between two cars of a queue that discharges
_WAVE = 1.0  # s between their starts
_FIRST_PASSAGE = 1.5  # s after the green begins
_INTO_YELLOW = 2.0  # s. It is hopeful: to give up a green that could be reached costs a cycle.
_ACCELERATION = 2.6  # m/s²
_STANDING = 1.0  # m/s


class Slot(NamedTuple):
    """A car's turn at its next light. Times are in seconds from now."""

    queue_end: float
    """How far on it would come to stand."""
    queue_seconds: float
    """When it could move off from there. It need not wait if this is not positive."""
    spare_green: float
    """What is left of the green when it passes."""


class _Phase(NamedTuple):
    state: str
    least: float
    most: float
    next: int


class _Programme(NamedTuple):
    name: str
    type: int
    phases: list[_Phase]


class _Ahead(NamedTuple):
    """What the last car of a queue means for the next."""

    passes: float
    starts: float
    reaches_back: float


class Signals:
    """Call `slots` at regular times, since it also learns how long actuated phases last.

    SUMO does not tell when a user, a schedule or a new simulation changes a light. So every call
    reads the programmes anew, and what was learned of a light is kept only while its programme is
    the same.
    """

    def __init__(self, connection: Any) -> None:
        self._lights, self._vehicle = connection.trafficlight, connection.vehicle
        self._programmes: dict[str, _Programme] = {}  # As they were last read.
        self._phases: dict[str, tuple[int, float]] = {}  # The last seen, and its age then.
        self._durations: dict[tuple[str, int], deque[float]] = {}
        self._time = -math.inf

    def is_fixed(self, light: str) -> bool:
        """Whether the light takes no notice of traffic. A map would say so."""
        return self._read(light).type in _FIXED

    def slots(self, now: float, reach: float) -> dict[str, Slot]:
        """For every vehicle within reach of a light that has a forecast."""
        programme, links = cache(self._read), cache(self._lights.getControlledLinks)
        present = set(self._lights.getIDList())
        for light, last_read in list(self._programmes.items()):
            if now < self._time or light not in present:  # Another simulation was loaded.
                self._forget(light)
            elif last_read.type in _FORECAST and programme(light).type in _FORECAST:
                self._time_phase(light)
        self._time = now
        timetable = cache(lambda light: self._timetable(light, programme(light), now))
        greens = cache(lambda light, link: _greens(timetable(light), link))
        queues = defaultdict(list)
        for name in self._vehicle.getIDList():
            for light, link, distance, _ in self._vehicle.getNextTLS(name)[:1]:
                if distance <= reach and greens(light, link) and not self._vehicle.isStopped(name):
                    lane = links(light)[link][0][0]  # The one that ends at the stop line.
                    queues[lane].append((distance, name, greens(light, link)))
        return {name: slot for cars in queues.values() for name, slot in self._served(sorted(cars))}

    def _served(
        self, queue: list[tuple[float, str, list[tuple[float, float]]]]
    ) -> Iterator[tuple[str, Slot]]:
        """Each car takes the first green that it can reach behind those ahead of it."""
        vehicle, ahead = self._vehicle, _Ahead(-_HEADWAY, 0.0, 0.0)
        for distance, name, greens in queue:
            speed = vehicle.getSpeed(name)
            free = _earliest_arrival(distance, speed, vehicle.getAllowedSpeed(name))
            arrives = max(free, ahead.passes + _HEADWAY)
            reachable = (green for green in greens if arrives <= green[1] + _INTO_YELLOW)
            begins, ends = next(reachable, greens[-1])
            if begins <= ahead.passes:
                starts, back = ahead.starts + _WAVE, ahead.reaches_back
            elif begins > 0:
                starts, back = begins, 0.0
            else:  # It leads, as if it had started from rest some way back.
                starts, back = -speed / _ACCELERATION, distance + speed**2 / (2 * _ACCELERATION)
            passes = max(arrives, begins + _FIRST_PASSAGE)
            yield name, Slot(max(distance - back, 0.0), starts, ends - passes)
            if speed < _STANDING:
                starts, back = max(starts, 0.0), distance
            back += vehicle.getLength(name) + vehicle.getMinGap(name)
            ahead = _Ahead(passes, starts, back)

    def _timetable(
        self, light: str, programme: _Programme, now: float
    ) -> list[tuple[_Phase, float, float]]:
        """The coming phases, each with the least and the most seconds that it has left."""
        if programme.type not in _FIXED + _FORECAST:
            return []
        lights, index = self._lights, self._lights.getPhase(light)
        phase, left = programme.phases[index], lights.getNextSwitch(light) - now
        spent = lights.getSpentDuration(light)
        coming = [(phase, left, left)]
        if programme.type in _FORECAST:
            least, most = self._expected(light, index)
            coming = [(phase, max(least - spent, left), max(most - spent, left))]
        while left < _HORIZON and len(coming) < _MOST_PHASES:
            index = phase.next
            phase = programme.phases[index]
            coming.append((phase, *self._expected(light, index)))
            left += coming[-1][1]
        return coming

    def _expected(self, light: str, index: int) -> tuple[float, float]:
        phase = self._programmes[light].phases[index]
        return min(self._durations.get((light, index), [phase.least])), phase.most

    def _read(self, light: str) -> _Programme:
        """The programme that the light runs at this moment."""
        name = self._lights.getProgram(light)
        logics = {logic.programID: logic for logic in self._lights.getAllProgramLogics(light)}
        kind, given = (logics[name].type, logics[name].phases) if name in logics else (-1, ())
        phases = [
            _Phase(
                phase.state,
                *((phase.duration,) * 2 if kind in _FIXED else (phase.minDur, phase.maxDur)),
                next((n for n in phase.next if n >= 0), (index + 1) % len(given)),
            )
            for index, phase in enumerate(given)
        ]
        programme = _Programme(name, kind, phases)
        if programme != self._programmes.get(light):
            self._forget(light)
            self._programmes[light] = programme
        return programme

    def _forget(self, light: str) -> None:
        self._programmes.pop(light, None)
        self._phases.pop(light, None)
        self._durations = {key: old for key, old in self._durations.items() if key[0] != light}

    def _time_phase(self, light: str) -> None:
        """If the light has changed its phase, note how long the last one took."""
        index, spent = self._lights.getPhase(light), self._lights.getSpentDuration(light)
        last, lasted = self._phases.get(light, (index, spent))
        if last != index:
            self._durations.setdefault((light, last), deque(maxlen=_REMEMBERED)).append(lasted)
        self._phases[light] = index, spent


def _greens(timetable: list[tuple[_Phase, float, float]], link: int) -> list[tuple[float, float]]:
    """When a link's greens begin and end. A forecast is hopeful: reds are short, greens long."""
    greens: list[tuple[float, float]] = []
    begins = 0.0
    for phase, least, most in timetable:
        if phase.state[link] in RED + YELLOW:
            begins += least
        else:
            goes_on = greens and greens[-1][1] == begins
            greens.append((greens.pop()[0] if goes_on else begins, begins + most))
            begins += most
    return greens


def _earliest_arrival(distance: float, speed: float, limit: float) -> float:
    top = max(min(limit, (speed**2 + 2 * _ACCELERATION * distance) ** 0.5), speed, _STANDING)
    return distance / top + (top - speed) ** 2 / (2 * _ACCELERATION * top)
