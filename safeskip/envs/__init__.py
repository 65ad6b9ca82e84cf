"""Environments for reinforcement learning, in which the monitor checks every action."""
