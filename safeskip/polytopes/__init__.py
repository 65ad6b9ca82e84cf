"""Convex polytopes and the solvers behind them. This folder knows nothing of control.

Start at polytope.py, which holds the public `Polytope`. operations.py has the set algebra and the
sampling that other folders use, and enumeration.py converts between inequalities and vertices.
linear_programs.py and least_distance.py wrap the solvers.
"""
