"""The controllers whose steps can be skipped: the robust MPC and linear state feedback.

Start at `robust_mpc.py`. Its optimisation problem is in `program.py`, and `solvers.py` solves that.
`requests.py` examines set-points and references, and `tracking.py` has the cost that reaches them.
`interface.py` has the protocols that a user's controller may implement.
"""
