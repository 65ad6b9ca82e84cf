"""Environments for reinforcement learning, in which the monitor checks every action.

Start at `skip_env.py`, a Gymnasium environment whose agent chooses when to skip. `shield.py` wraps
the user's own environment and replaces its unsafe actions. `parallel_env.py` builds the PettingZoo
environment of `network_env.py`, whose agents are the vehicles of a road network.
"""
