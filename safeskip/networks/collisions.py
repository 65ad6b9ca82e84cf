"""Recording the collisions of a simulation, each once and with its place."""

from typing import Any

from safeskip.networks.store import Row

_ONLY_BY_JUNCTION_CHECKS = ("junction", "crossing", "walkingarea", "junctionPedestrian")
_INSIDE_JUNCTION = ":"  # The names of edges inside junctions begin with it.


def needs_junction_checks(collision: Row) -> bool:
    """Whether SUMO finds it only under --collision.check-junctions."""
    return collision["kind"] in _ONLY_BY_JUNCTION_CHECKS


class Collisions:
    """Call `step` after every simulation step."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection
        self._touching: set[frozenset[str]] = set()
        self.rows: list[Row] = []

    def step(self, *, scored: bool) -> None:
        """SUMO reports a collision for as long as it lasts, and names either as the collider."""
        simulation = self._connection.simulation
        pairs = {frozenset((hit.collider, hit.victim)): hit for hit in simulation.getCollisions()}
        self.rows += [
            {
                "time_s": round(simulation.getTime(), 1),
                "place": self._place(hit.lane),
                "kind": hit.type,
                "collider": hit.collider,
                "victim": hit.victim,
                "collider_speed_mps": hit.colliderSpeed,
                "victim_speed_mps": hit.victimSpeed,
                "scored": scored,
            }
            for pair, hit in pairs.items()
            if pair not in self._touching
        ]
        self._touching = set(pairs)

    def _place(self, lane: str) -> str:
        edge = self._connection.lane.getEdgeID(lane)
        if edge.startswith(_INSIDE_JUNCTION):
            return f"junction {self._connection.edge.getFromJunction(edge)}"
        return f"edge {edge}"
