"""The signal timing that a connected traffic light gives a car: its green, and the queue ahead."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

RED, YELLOW = "ru", "yY"  # SUMO's letters; u is red and yellow together.
_FIXED, _FORECAST = (0,), (3, 5)  # SUMO's types of programme: static; actuated and delay-based.
_HORIZON = 300.0  # s. Green phases are listed this far ahead.
_MAXIMUM_PHASES = 100  # A timetable has at most this many phases.
_REMEMBERED_DURATIONS = 3  # An actuated phase is forecast by the shortest of its last durations.
_HEADWAY = 1.6  # s between two cars of a discharging queue at the stop line.
_START_INTERVAL = 1.0  # s between the times at which two such cars move off.
_FIRST_PASSAGE = 1.5  # s from the start of a green until the first car passes.
_INTO_YELLOW = 2.0  # s. This is optimistic, because giving up a reachable green costs a cycle.
_ACCELERATION = 2.6  # m/s², assumed of every car.
_STANDING = 1.0  # m/s. A slower car counts as standing.


class Slot(NamedTuple):
    """A forecast of where a car will queue at its next traffic light, and when it can pass.

    Times are in seconds from now.
    """

    queue_end: float
    """The distance in m to the place in the queue at which the car would come to a stand."""
    queue_seconds: float
    """The seconds until the car could move off from its place in the queue.

    It need not wait if this is not positive.
    """
    spare_green: float
    """The seconds of green that are left when the car passes the light."""


class _Phase(NamedTuple):
    """One phase of a traffic light's programme.

    It has a colour for each link (a connection across the junction), its shortest and longest
    duration in s, and the index of the next phase.
    """

    state: str
    shortest: float
    longest: float
    next: int


class _Programme(NamedTuple):
    """A traffic light's programme. `type` is SUMO's number for its kind, or −1 if unknown."""

    name: str
    type: int
    phases: list[_Phase]


class _CarAhead(NamedTuple):
    """When the last car of a queue passes and moves off, in s, and the queue's length in m."""

    passes: float
    starts: float
    queue_length: float


class TrafficLights:
    """This class reads the traffic lights' programmes, and forecasts when each car can pass.

    Call `slots` at regular times, since it also learns how long the phases of a light that responds
    to traffic last. SUMO does not report when a user, a schedule or a new simulation changes a
    light. Every call therefore reads the programmes again, and what was learned of a light is kept
    only while its programme stays the same.
    """

    def __init__(self, connection: Any) -> None:
        self._lights, self._vehicle = connection.trafficlight, connection.vehicle
        self._programmes: dict[str, _Programme] = {}  # Each light has the one last read.
        self._phases: dict[str, tuple[int, float]] = {}  # The last phase seen, and its age in s.
        self._durations: dict[tuple[str, int], deque[float]] = {}
        self._time = -math.inf

    def is_fixed(self, light: str) -> bool:
        """Return whether the light's timing ignores traffic. A real car's map would say so."""
        return bool(self._lights.getParameter(light, "typeName") == "static")

    def slots(self, now: float, reach: float) -> dict[str, Slot]:
        """Forecast where each vehicle will queue at its next traffic light, and when it can pass.

        Only vehicles within `reach` metres of a light that can be forecast are included. `now` is
        the simulation time in s.
        """
        programme, links = cache(self._read_programme), cache(self._lights.getControlledLinks)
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
        return {
            name: slot
            for cars in queues.values()
            for name, slot in self._assign_slots(sorted(cars))
        }

    def _assign_slots(
        self, queue: list[tuple[float, str, list[tuple[float, float]]]]
    ) -> Iterator[tuple[str, Slot]]:
        """Give each car the first green that it can reach behind the cars ahead of it.

        `queue` holds (distance in m, name, greens) for the cars of one lane, the nearest first.
        """
        vehicle, ahead = self._vehicle, _CarAhead(-_HEADWAY, 0.0, 0.0)
        for distance, name, greens in queue:
            speed = vehicle.getSpeed(name)
            free = _earliest_arrival(distance, speed, vehicle.getAllowedSpeed(name))
            arrives = max(free, ahead.passes + _HEADWAY)
            reachable = (green for green in greens if arrives <= green[1] + _INTO_YELLOW)
            begins, ends = next(reachable, greens[-1])
            if begins <= ahead.passes:  # It passes in the same green as the car ahead.
                starts, queue_length = ahead.starts + _START_INTERVAL, ahead.queue_length
            elif begins > 0:  # It is the first car of a green that is still to come.
                starts, queue_length = begins, 0.0
            else:  # It leads on green, and is treated as having started from rest further back.
                starts, queue_length = (
                    -speed / _ACCELERATION,
                    distance + speed**2 / (2 * _ACCELERATION),
                )
            passes = max(arrives, begins + _FIRST_PASSAGE)
            yield name, Slot(max(distance - queue_length, 0.0), starts, ends - passes)
            if speed < _STANDING:
                starts, queue_length = max(starts, 0.0), distance
            queue_length += vehicle.getLength(name) + vehicle.getMinGap(name)
            ahead = _CarAhead(passes, starts, queue_length)

    def _timetable(
        self, light: str, programme: _Programme, now: float
    ) -> list[tuple[_Phase, float, float]]:
        """Return the coming phases, each with its shortest and longest remaining duration in s."""
        if programme.type not in _FIXED + _FORECAST:
            return []
        lights, index = self._lights, self._lights.getPhase(light)
        phase, remaining = programme.phases[index], lights.getNextSwitch(light) - now
        spent = lights.getSpentDuration(light)
        coming = [(phase, remaining, remaining)]
        if programme.type in _FORECAST:
            shortest, longest = self._expected_duration(light, index)
            coming = [(phase, max(shortest - spent, remaining), max(longest - spent, remaining))]
        while remaining < _HORIZON and len(coming) < _MAXIMUM_PHASES:
            index = phase.next
            phase = programme.phases[index]
            coming.append((phase, *self._expected_duration(light, index)))
            remaining += coming[-1][1]
        return coming

    def _expected_duration(self, light: str, index: int) -> tuple[float, float]:
        """Return the shortest and the longest duration that is expected of a phase, in s."""
        phase = self._programmes[light].phases[index]
        return min(self._durations.get((light, index), [phase.shortest])), phase.longest

    def _read_programme(self, light: str) -> _Programme:
        """Return the light's present programme, and forget what was learned of any other."""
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
        """Drop the light's programme and the durations that were learned of its phases."""
        self._programmes.pop(light, None)
        self._phases.pop(light, None)
        self._durations = {key: old for key, old in self._durations.items() if key[0] != light}

    def _time_phase(self, light: str) -> None:
        """Record how long the last phase took, if the light has changed its phase."""
        index, spent = self._lights.getPhase(light), self._lights.getSpentDuration(light)
        last, lasted = self._phases.get(light, (index, spent))
        if last != index:
            self._durations.setdefault((light, last), deque(maxlen=_REMEMBERED_DURATIONS)).append(
                lasted
            )
        self._phases[light] = index, spent


def _greens(timetable: list[tuple[_Phase, float, float]], link: int) -> list[tuple[float, float]]:
    """Return when each green for one connection across a junction begins and ends, in s from now.

    The forecast is optimistic: it takes the reds at their shortest and the greens at their longest.
    """
    greens: list[tuple[float, float]] = []
    begins = 0.0
    for phase, shortest, longest in timetable:
        if phase.state[link] in RED + YELLOW:
            begins += shortest
        else:
            continues = greens and greens[-1][1] == begins
            greens.append((greens.pop()[0] if continues else begins, begins + longest))
            begins += longest
    return greens


def _earliest_arrival(distance: float, speed: float, limit: float) -> float:
    """Return the seconds needed for `distance` metres, accelerating from `speed` up to `limit`."""
    top_speed = max(min(limit, (speed**2 + 2 * _ACCELERATION * distance) ** 0.5), speed, _STANDING)
    return distance / top_speed + (top_speed - speed) ** 2 / (2 * _ACCELERATION * top_speed)
