"""Piloting vehicles in a user's own SUMO network."""
