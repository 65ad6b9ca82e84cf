"""All that talks to SUMO. No other folder imports traci, libsumo or sumolib.

Start at simulation.py, which starts and ends SUMO, and following.py, which drives the two cars of a
sweep in it. configuration.py reads a user's configuration, meters.py reads SUMO's emission models,
viewer.py draws in sumo-gui, and installation.py finds SUMO.
"""
