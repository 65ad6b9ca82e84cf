"""The Autopilot, which proposes speeds for chosen vehicles in a simulation that the user steps.

The vehicles' speed mode is left as it is, so SUMO lowers a proposed speed wherever a rule of the
road requires that.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from safeskip.arrays import Array
from safeskip.autopilot.commute_pilot import CommutePilot
from safeskip.autopilot.fleet import RELEASE, Fleet, read_values
from safeskip.autopilot.handovers import EXPLANATORY_CAUSES, HELD_BACK, DriverWatch
from safeskip.autopilot.interface import SPEED_TOLERANCE, Log, Pilot, UnsuitableVehicle
from safeskip.autopilot.linear_pilot import LinearPilot
from safeskip.constants import PERIOD
from safeskip.driving.commute import Observations, Planner, Surroundings, observations
from safeskip.errors import InputError
from safeskip.monitor.interface import Policy
from safeskip.scenarios.scenario import Scenario
from safeskip.sumo import installation
from safeskip.sumo.configuration import EulerProbe, require_model_steps, require_own_steps
from safeskip.sumo.simulation import direct_call

_HANDOVER_STEPS = 10  # SUMO's driver keeps a vehicle this long, so that control does not chatter.
_LONG_HANDOVER_STEPS = 100  # It keeps a vehicle that the pilot held back this long.


class Autopilot:
    """Drives chosen vehicles of your own SUMO simulation, behind the monitor.

    Name the vehicles with `attach`, and call `step` after each simulation step. Where the model
    does not describe a vehicle's situation, the vehicle is handed over to SUMO's own driver for a
    while, and its log counts the cause.

    Parameters
    ----------
    connection : module or traci.Connection
        The module traci or libsumo, or a TraCI connection. SUMO must already have been started,
        with --step-length 0.1.
    scenario : Scenario, str or Path, default "road"
        A scenario with a car, or its name or file. In a road network, use "commute".
    policy : str, callable or Planner, default "eco"
        A policy, or its name as on the command line. A `Planner` needs the scenario "commute".

    Attributes
    ----------
    logs : dict of str to Log
        The record of every vehicle that has been attached, by its name.

    Raises
    ------
    InputError
        If the scenario has no car or does not suit the policy, or if the model does not describe
        the simulation, for example because of its step length.
    RunError
        If the running SUMO is older than any that safeskip supports.

    Examples
    --------
    Generate a small grid of roads, and drive one car on it for five seconds.

    >>> import subprocess, tempfile
    >>> import libsumo, sumo
    >>> from safeskip import Autopilot
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     network = f"{folder}/grid.net.xml"
    ...     generate = [f"{sumo.SUMO_HOME}/bin/netgenerate", "--grid", "-o", network]
    ...     _ = subprocess.run(generate, check=True, capture_output=True)
    ...     _ = libsumo.start(["sumo", "-n", network, "--step-length", "0.1"])
    >>> libsumo.route.add("east", ["A0B0", "B0C0"])
    >>> libsumo.vehicle.add("car", "east")
    >>> pilot = Autopilot(libsumo, "commute", policy="eco")
    >>> pilot.attach("car")
    >>> for _ in range(50):
    ...     _ = libsumo.simulationStep()
    ...     pilot.step()
    >>> libsumo.close()
    >>> pilot.logs["car"].driven
    50
    """

    def __init__(
        self,
        connection: Any,
        scenario: Scenario | str | Path = "road",
        policy: str | Policy | Planner = "eco",
    ) -> None:
        built = scenario if isinstance(scenario, Scenario) else Scenario(scenario)
        self._pilot: Pilot
        if built.stopping_plant is None:
            self._pilot = LinearPilot(connection, built, policy)
        else:
            self._pilot = CommutePilot(connection, built, built.stopping_plant, policy)
        installation.require_version(connection, "Use the SUMO that safeskip installed.")
        require_model_steps(connection)
        self._connection, self._vehicle = connection, connection.vehicle
        self._get_speed = direct_call(connection.vehicle.getSpeed)
        self._get_limit = direct_call(connection.vehicle.getAllowedSpeed)
        self._set_speed = direct_call(connection.vehicle.setSpeed)
        self._probe, self._driver_watch = EulerProbe(connection), DriverWatch(connection)
        self._attached: set[str] = set()
        # What the pilot keeps for each attached vehicle that is on the road.
        self._memories: dict[str, Any] = {}
        self._logs_on_road: list[Log] = []  # The logs of those vehicles.
        # For each vehicle that SUMO's driver has, the steps until the pilot may take it over.
        self._handed_over: dict[str, int] = {}
        self._fleet = self._pilot.fleet
        # All vehicles on the road at the last step, or None if `_memories` may be out of date.
        self._traffic: tuple[str, ...] | None = None
        self._time: float | None = None
        self._undecided: list[str] = []  # The vehicles that were read but not yet decided.
        self._surroundings: Surroundings | None = None
        self.logs: dict[str, Log] = {}

    def attach(self, *vehicles: str | Iterable[str]) -> None:
        """Drive these vehicles whenever they are on the road.

        Parameters
        ----------
        *vehicles : str or iterable of str
            The vehicles' names, or lists of names. The vehicles need not have departed yet.

        Raises
        ------
        InputError
            If a name is not a string.
        """
        for name in _vehicle_names(vehicles):
            self._attached.add(name)
            self._traffic = None
            self.logs.setdefault(name, Log())

    def detach(self, *vehicles: str | Iterable[str]) -> None:
        """Leave these vehicles to SUMO's driver from now on. Their logs are kept.

        Parameters
        ----------
        *vehicles : str or iterable of str
            The vehicles' names, or lists of names.

        Raises
        ------
        InputError
            If a name is not that of an attached vehicle. No vehicle is then detached.
        """
        names = _vehicle_names(vehicles)
        for name in names:
            if name not in self._attached:
                raise InputError(f"the vehicle {name!r} is not attached")
        self._attached.difference_update(names)
        self._forget(self._memories.keys() & names, "detached")
        if self._undecided:  # `observe` has read this step, and `step` is still to decide it.
            kept = np.array([name in self._attached for name in self._undecided])
            self._undecided = self._fleet.name.tolist()
            if self._surroundings:
                self._surroundings = Surroundings(*(field[kept] for field in self._surroundings))

    def step(self) -> None:
        """Decide the coming step for every attached vehicle. Call it after each simulation step.

        Raises
        ------
        InputError
            If the model turns out not to describe the simulation or a vehicle, for example because
            of its step length. All vehicles are first handed back to SUMO's driver.
        """
        self._read_simulation()
        if self._undecided:
            names, self._undecided = self._undecided, []
            self._drive(self._fleet, names)

    def observe(self) -> dict[str, Observations]:
        """Return the observations that the next call of `step` will give to a Planner.

        Returns
        -------
        dict of str to array of shape (observations,)
            Each vehicle's observation, as in `parallel_env`. A Planner is called twice a second,
            and at the steps in between the dictionary is empty.

        Raises
        ------
        InputError
            If the model turns out not to describe the simulation, as for `step`.
        """
        self._read_simulation()
        if not (self._undecided and self._surroundings):
            return {}
        return dict(zip(self._undecided, observations(self._surroundings), strict=True))

    def _read_simulation(self) -> None:
        """Read the vehicles from SUMO, at most once for each of its steps.

        The vehicles that then await a decision are listed in `_undecided`.
        """
        last, now = self._time, self._connection.simulation.getTime()
        if last == now:
            return
        undecided, self._time, self._undecided = self._undecided, now, []
        try:
            if last is not None and now < last:
                self._forget(set(self._memories), "reloaded")
                if isinstance(self._pilot, CommutePilot):
                    self._pilot.use_ballistic_update(False)
            if last is not None and abs(now - last - PERIOD) > 1e-6:
                require_model_steps(self._connection)
            self._update_fleet()
            if undecided or (last is not None and now - last > 1.5 * PERIOD):
                self._hand_over(dict.fromkeys(range(len(self._fleet)), "missed step"))
            elif len(self._fleet):
                self._read_fleet(self._fleet, now)
        except InputError:
            self._forget(set(self._memories), "detached")
            raise

    def _update_fleet(self) -> None:
        """Account for vehicles that entered, left or ended a handover, and count the step."""
        # A known name that departs again belongs to a new vehicle.
        replaced = self._memories.keys() & self._connection.simulation.getDepartedIDList()
        self._forget(replaced, "reloaded")
        if (traffic := self._vehicle.getIDList()) != self._traffic:
            on_road = self._attached.intersection(traffic)
            self._forget(self._memories.keys() - on_road, "teleported")
            for name in sorted(on_road.difference(self._memories)):
                self._admit(name)
            self._traffic = traffic
            self._logs_on_road = [self.logs[name] for name in self._memories]
        returning = []
        for name, steps in list(self._handed_over.items()):
            if steps:
                self._handed_over[name] = steps - 1
            else:
                del self._handed_over[name]
                returning.append(name)
        if returning:
            logs = [self.logs[name] for name in returning]
            self._pilot.add(returning, logs, [self._memories[name] for name in returning])
        for log in self._logs_on_road:
            log.steps += 1

    def _admit(self, name: str) -> None:
        """Begin to track an attached vehicle that has entered, or log why it is unsuitable."""
        try:
            self._driver_watch.require_suitable(name)
            require_own_steps(self._connection, name)
            self._memories[name], self._handed_over[name] = self._pilot.new_memory(name), 0
        except UnsuitableVehicle as reason:
            self._memories[name], self.logs[name].left_to_sumo = None, str(reason)

    def _read_fleet(self, fleet: Fleet, now: float) -> None:
        """Read the vehicles' speeds and speed limits, and let the pilot observe the traffic.

        A vehicle's log counts the step if SUMO lowered the speed that was last commanded.
        """
        names = fleet.name.tolist()
        fleet.last_speed = fleet.speed
        fleet.speed = speed = read_values(self._get_speed, names)
        fleet.limit = read_values(self._get_limit, names)
        fleet.lowered = lowered = fleet.driving & (speed < fleet.command - SPEED_TOLERANCE)
        for log in fleet.log[lowered].tolist():
            log.lowered += 1
        self._watch_update(names, speed)
        self._surroundings, self._undecided = self._pilot.observe(names, now), names

    def _watch_update(self, names: list[str], speeds: Array) -> None:
        """Notice if SUMO has switched from Euler to ballistic integration of positions.

        SUMO does so when a vehicle has a reaction time longer than a step. The stopping-distance
        pilot then adapts its check. With a linear model, this raises InputError.
        """
        try:
            self._probe.check(names, speeds)
        except InputError:
            if not isinstance(self._pilot, CommutePilot):
                raise
            self._pilot.use_ballistic_update(True)
            self._probe = EulerProbe(self._connection)

    def _drive(self, fleet: Fleet, names: list[str]) -> None:
        """Send the pilot's speeds to SUMO, update the logs, and hand over where needed."""
        accelerations, skipped, causes = self._pilot.propose(self._surroundings)
        objections, ceiling = self._driver_watch.watch(fleet, names)
        driven = np.ones(len(names), bool)
        if causes or objections:
            # A broken assumption of the monitor is the cause, unless an objection explains it.
            explanations = {
                row: cause for row, cause in objections.items() if cause in EXPLANATORY_CAUSES
            }
            causes = objections | causes | explanations
            driven[list(causes)] = False
        fleet.command = np.maximum(fleet.speed + PERIOD * accelerations, 0.0)
        speeds, set_speed = fleet.command, self._set_speed
        if ceiling is not None:
            speeds = np.minimum(speeds, ceiling)
        changed = driven & (speeds != fleet.sent)  # A speed holds until another is sent.
        for name, speed in zip(fleet.name[changed].tolist(), speeds[changed].tolist(), strict=True):
            set_speed(name, speed)
        np.copyto(fleet.sent, speeds, where=changed)
        logs = fleet.log
        for log in logs[driven].tolist():
            log.driven += 1
        for log in logs[driven & skipped].tolist():
            log.skips += 1
        for log in logs[driven & ~fleet.driving].tolist():
            log.driving = True
            log.takeovers += 1
        fleet.driving |= driven
        self._hand_over(causes)

    def _hand_over(self, causes: dict[int, str]) -> None:
        """Give vehicles to SUMO's driver for a while, if the pilot is driving them.

        `causes` maps each one's row in the vehicle table to the cause, which its log counts.
        """
        fleet = self._fleet
        if rows := [row for row in causes if fleet.driving[row]]:
            for row in rows:
                name, log = fleet.name[row], fleet.log[row]
                self._vehicle.setSpeed(name, RELEASE)
                log.handovers[causes[row]] += 1
                log.driving = False
                self._handed_over[name] = (
                    _LONG_HANDOVER_STEPS if causes[row] == HELD_BACK else _HANDOVER_STEPS
                )
            fleet.remove(rows)

    def _forget(self, names: set[str], cause: str) -> None:
        """Stop tracking these vehicles, and hand over those that are still in the simulation."""
        if not names:
            return
        self._traffic = None
        known = names.intersection(self._vehicle.getLoadedIDList())
        self._hand_over(dict.fromkeys(self._rows_of(known), cause))
        if rows := self._rows_of(names):
            self._fleet.remove(rows)
        for name in names:
            del self._memories[name]
            self._driver_watch.forget(name)
            self._handed_over.pop(name, None)
            self.logs[name].driving = False

    def _rows_of(self, names: set[str]) -> list[int]:
        """Return the rows, in rising order, of those of these vehicles that are in the table."""
        rows = self._fleet.rows
        return sorted(rows[name] for name in names if name in rows)


def _vehicle_names(vehicles: tuple[Any, ...]) -> list[str]:
    """Flatten names and lists of names into one list. Raise InputError if one is not a string."""
    names: list[Any] = []
    for given in vehicles:
        several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
        names += given if several else [given]
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"a vehicle is given by its name, as text, and {name!r} is none")
    return names
