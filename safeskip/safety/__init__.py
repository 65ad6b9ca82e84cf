"""The run-time checks, which tell the monitor which inputs are safe at a state.

Start at `interface.py`, which defines what every check answers. The checks are:

- `polytope.py`, for an explicit X_I, which is given by its facets;
- `plan.py`, for an implicit X_I, in which a state lies if it has a feasible plan;
- `uncertain_state.py`, which wraps either of these for noisy, partial or missing measurements and
  for delayed inputs, with the estimator of `state_estimate.py`;
- `stopping.py`, for a car that must be able to stop behind its leader.

`rescue.py` finds an input in place of an unsafe one, and `rounded_state.py` finds the margin that
rounded measurements need.
"""
