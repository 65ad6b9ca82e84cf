"""The linear model of a plant, with its operating point, its scaled units and its estimation error.

Start at `system.py`, which defines `LinearSystem`.
"""
