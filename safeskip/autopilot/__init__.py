"""Driving chosen vehicles in a SUMO simulation that somebody else steps."""
