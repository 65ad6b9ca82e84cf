"""Recording what a time-space diagram shows: the vehicles along one route, and its traffic lights.

`route_to_draw` gives the same route for every run of a comparison, so that the diagrams of
separate runs can be set side by side. A `TrajectoryRecorder` samples that route once a second.
"""

from collections import Counter
from collections.abc import Container, Sequence
from itertools import pairwise
from typing import Any

from safeskip.constants import JUNCTION_PREFIX, PERIOD
from safeskip.errors import InputError
from safeskip.networks.runs import Design, Diagram, Light, Trajectory
from safeskip.networks.trips import NO_MOTOR_VEHICLES
from safeskip.sumo.configuration import ALL_ROUTES, Configuration
from safeskip.sumo.simulation import started

# A diagram covers at most so much of the warm-up's end and of the scored time's beginning.
_DRAWN_WARM_UP, _DRAWN_SECONDS = 120, 240  # s
_STEPS_PER_SECOND = round(1 / PERIOD)


def route_to_draw(configuration: Configuration, design: Design) -> list[str]:
    """Return the edges of the time-space diagram's route: the one named, or else the busiest.

    The list is empty if no route is named and no motor vehicle enters. Raises InputError if the
    named route does not exist.
    """
    # Counting the vehicles on each route needs no fine steps.
    with configuration.arguments(design.seeds[0], changes={"step-length": "1"}) as arguments:
        if design.route:
            with started("libsumo", arguments + ALL_ROUTES) as sumo:
                return _named_route(sumo, design.route)
        with started("libsumo", arguments) as sumo:
            return _busiest_route(sumo, _drawn_seconds(design)[1])


class TrajectoryRecorder:
    """A record of the vehicles and the traffic lights along a route, once a second.

    Call `step` after every simulation step from the first on, and `diagram` at the end. `chosen`
    must hold each vehicle that is given to the driver under test by the time that it has entered.
    If the route comes back to an edge, it is cut there. With an empty route, nothing is recorded.
    """

    def __init__(
        self, connection: Any, route: Sequence[str], design: Design, chosen: Container[str]
    ) -> None:
        self._connection, self._chosen = connection, chosen
        self._start, self._end = _drawn_seconds(design)
        self._steps = 0
        self._trajectories: list[Trajectory] = []
        self._open: dict[str, Trajectory] = {}  # The trajectories that reach the last sample.
        self._offsets: dict[str, float] = {}  # The metres from the route's start to each edge.
        self._lights: list[tuple[str, int, Light]] = []  # Each has its id and its link's index.
        self._length = 0.0
        self._edges = _first_lap(route)
        after_lap = route[len(self._edges) : len(self._edges) + 1]
        self._is_ring = bool(route) and list(after_lap) == [route[0]]
        if route:
            self._lay_out([*self._edges, route[0] if self._is_ring else ""])

    def step(self) -> None:
        """Sample the vehicles and lights, if the last step ended a second of the diagram."""
        self._steps += 1
        second, remainder = divmod(self._steps, _STEPS_PER_SECOND)
        if remainder or not self._start <= second <= self._end:
            return
        connection, vehicle = self._connection, self._connection.vehicle
        earlier, self._open = self._open, {}
        for edge, offset in self._offsets.items():
            for name in connection.edge.getLastStepVehicleIDs(edge):
                trajectory = self._open[name] = earlier.get(name) or self._begin(name, second)
                position = offset + vehicle.getLanePosition(name)
                trajectory["positions_dm"].append(round(10 * position))
                trajectory["speeds_dmps"].append(round(10 * vehicle.getSpeed(name)))
        for name, index, light in self._lights:
            light["states"] += connection.trafficlight.getRedYellowGreenState(name)[index]

    def diagram(self) -> Diagram | None:
        """Return the recorded time-space diagram, or None if there is no route to draw."""
        if not self._edges:
            return None
        return {
            "edges": self._edges,
            "length_m": self._length,
            "is_ring": self._is_ring,
            "start_s": self._start,
            "end_s": self._end,
            "trajectories": self._trajectories,
            "lights": [light for _, _, light in self._lights],
        }

    def _begin(self, name: str, second: int) -> Trajectory:
        """Add an empty trajectory for a vehicle that has come onto the route, and return it."""
        trajectory: Trajectory = {
            "vehicle": name,
            "chosen": name in self._chosen,
            "start_s": second,
            "positions_dm": [],
            "speeds_dmps": [],
        }
        self._trajectories.append(trajectory)
        return trajectory

    def _lay_out(self, edges: Sequence[str]) -> None:
        """Record where each edge but the last lies on the route, with its junction and light."""
        lane, lights = self._connection.lane, self._connection.trafficlight
        controlled = {
            (lane.getEdgeID(incoming), lane.getEdgeID(outgoing)): (name, index)
            for name in lights.getIDList()
            for index, links in enumerate(lights.getControlledLinks(name))
            for incoming, outgoing, _ in links
        }
        for edge, next_edge in pairwise(edges):
            self._offsets[edge] = self._length
            self._length += lane.getLength(f"{edge}_0")
            if (edge, next_edge) in controlled:
                light: Light = {"position_m": self._length, "states": ""}
                self._lights.append((*controlled[edge, next_edge], light))
            self._length += self._lay_out_junction(edge, next_edge)

    def _lay_out_junction(self, edge: str, next_edge: str) -> float:
        """Record where the junction between two edges lies along the route, and return its length.

        The length is that of the longest way across on SUMO's internal edges, in m.
        """
        lane, longest = self._connection.lane, 0.0
        for index in range(self._connection.edge.getLaneNumber(edge)):
            for target, _, _, _, via, *_ in lane.getLinks(f"{edge}_{index}"):
                if lane.getEdgeID(target) != next_edge:
                    continue
                internal, metres = via, 0.0
                while internal:
                    self._offsets.setdefault(lane.getEdgeID(internal), self._length + metres)
                    metres += lane.getLength(internal)
                    internal = lane.getLinks(internal)[0][4]
                longest = max(longest, metres)
        return longest


def _drawn_seconds(design: Design) -> tuple[int, int]:
    """Return the times of a diagram's first and last sample, counted from the start of the run."""
    start = max(design.warm_up - _DRAWN_WARM_UP, 1)
    return start, design.warm_up + min(design.seconds, _DRAWN_SECONDS)


def _first_lap(route: Sequence[str]) -> list[str]:
    """Return a route's edges up to, and without, the first one that repeats."""
    lap: dict[str, None] = {}
    for edge in route:
        if edge in lap:
            break
        lap[edge] = None
    return list(lap)


def _busiest_route(sumo: Any, seconds: int) -> list[str]:
    """Simulate `seconds` steps of 1 s, and return the route that most motor vehicles took.

    Of several such routes, it is the one whose edges were on the most vehicles' routes.
    """
    routes: dict[str, tuple[str, ...]] = {}
    for _ in range(seconds):
        sumo.simulationStep()
        for name in sumo.vehicle.getIDList():
            if name not in routes:
                is_motorised = sumo.vehicle.getVehicleClass(name) not in NO_MOTOR_VEHICLES
                routes[name] = sumo.vehicle.getRoute(name) if is_motorised else ()
    vehicles = Counter(filter(None, routes.values()))
    load = Counter(edge for route in routes.values() for edge in set(route))

    def rank(route: tuple[str, ...]) -> tuple[int, int]:
        return vehicles[route], sum(load[edge] for edge in set(route))

    return list(max(sorted(vehicles), key=rank, default=()))


def _named_route(sumo: Any, names: Sequence[str]) -> list[str]:
    """Return the edges of the route with this id, or the fastest way through these edges."""
    if len(names) == 1 and names[0] in sumo.route.getIDList():
        return list(sumo.route.getEdges(names[0]))
    edges = {edge for edge in sumo.edge.getIDList() if not edge.startswith(JUNCTION_PREFIX)}
    if unknown := [name for name in names if name not in edges]:
        raise InputError(
            f"--route: the network has no route or edge {unknown[0]!r}. Give the id of one route, "
            "or edges in their order, as in A,B"
        )
    route = [names[0]]
    for origin, destination in pairwise(names):
        if not (way := sumo.simulation.findRoute(origin, destination).edges):
            raise InputError(f"--route: a car cannot get from {origin!r} to {destination!r}")
        route += way[1:]
    return route
