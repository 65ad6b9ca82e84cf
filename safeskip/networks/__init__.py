"""Comparisons of the pilot with SUMO's drivers, in a user's own road network.

Start at `comparison.py`, which simulates the runs. `runs.py` says which runs there are and stores
them, `trips.py` records their vehicles and collisions, and `summary.py` reduces them to results.
"""
