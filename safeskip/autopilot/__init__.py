"""Driving chosen vehicles behind the monitor, in a SUMO simulation that the user steps.

Start at `autopilot.py`. At each step the `Autopilot` reads its vehicles from SUMO, asks a pilot for
their checked accelerations, and sends the resulting speeds. A vehicle that the pilot cannot drive
is handed over to SUMO's own driver for a while.

- `interface.py` defines a pilot and the public `Log`.
- `fleet.py` is the table of the vehicles that a pilot works on.
- `commute_pilot.py` is the pilot for the stopping-distance model, which suits any road network.
- `linear_pilot.py` is the pilot for a linear model of one car behind another.
- `handovers.py` finds the situations in which SUMO's driver must have a vehicle.
- `signal_timing.py` forecasts when a car can pass its next traffic light.
"""
