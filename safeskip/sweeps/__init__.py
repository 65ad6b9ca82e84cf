"""Sweeps, which run many cases of a scenario under several policies and compare the policies.

Start at experiment.py, which says what is run, and closed_loop.py, which runs it. metrics.py turns
each run into a row of cases.csv, summary.py turns the rows into savings, and sweep.py stores both
in a results folder. replay.py makes cases from a recorded drive. single_case.py and steps.py record
one case step by step.
"""
