"""Studies: several sweeps, or several comparisons in a network, with one table of results.

Within a study, a *run* is one such sweep or comparison, in its usual results folder. Start at
plan.py, which lists the runs that a study needs. savings.py reads what one finished run saved, and
study.py sets the runs side by side.
"""
