"""Comparisons of the pilot with SUMO's drivers, in a user's own road network.

Start at `comparison.py`, which simulates the runs. `runs.py` says which runs there are and stores
them, and `drivers.py` gives the chosen vehicles to their driver. `trips.py` records vehicles and
collisions, `trajectories.py` records the time-space diagram, and `summary.py` reduces the runs to
results.
"""
