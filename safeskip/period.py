"""The time step of every car model, and of SUMO under safeskip."""

PERIOD = 0.1  # seconds
