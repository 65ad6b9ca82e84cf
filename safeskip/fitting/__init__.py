"""Fit the physical model of a user's own car to logs of its speed and consumption.

Start at trips.py, which turns logs into trips and cuts those into windows of ten seconds. fit.py
then estimates the car's parameters from the windows, and measures the error on unseen trips.
"""
