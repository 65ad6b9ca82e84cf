"""What the car-following model does not know: lights, limits, junctions, stops and lane ends."""

from typing import Any

_REACTION = 1.0  # s
_CLEARANCE = 10.0  # m


def objection(connection: Any, name: str, speed: float) -> str | None:
    """Why a vehicle may not go on at this speed, or None.

    It looks as far as SUMO's driver needs to stop at half its usual deceleration.
    """
    vehicle, lanes = connection.vehicle, connection.lane
    if speed > min(vehicle.getAllowedSpeed(name), vehicle.getMaxSpeed(name)):
        return "speed limit"
    braking = vehicle.getDecel(name) / 2
    reach = _CLEARANCE + _REACTION * speed + speed**2 / (2 * braking)
    for _, _, distance, light in vehicle.getNextTLS(name):
        if distance <= reach and light not in "GO":
            return "traffic light"
    for stop in vehicle.getStops(name, 1):
        distance = vehicle.getDrivingDistance(name, lanes.getEdgeID(stop.lane), stop.endPos)
        if vehicle.isStopped(name) or 0 <= distance <= reach:
            return "stop"

    lane = vehicle.getLaneID(name)
    distance = lanes.getLength(lane) - vehicle.getLanePosition(name)
    if distance > reach:
        return None
    links = [(link[0], link[1] and link[2], link[4]) for link in vehicle.getNextLinks(name)]
    if lane.startswith(":"):  # Inside a junction, SUMO's list leaves out the lane after it.
        links.insert(0, (lanes.getLinks(lane)[0][0], True, ""))
    for following, free, via in links:
        if not free:
            return "right of way"
        for lane in filter(None, (via, following)):
            limit = lanes.getMaxSpeed(lane) * vehicle.getSpeedFactor(name)
            if speed > limit and distance <= reach - limit**2 / (2 * braking):
                return "speed limit"
            distance += lanes.getLength(lane)
        if distance > reach:
            return None
    return None if lanes.getEdgeID(lane) == vehicle.getRoute(name)[-1] else "lane end"
