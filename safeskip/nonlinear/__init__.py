"""Non-linear plants: a linear model, and a proved bound on its error.

Start at `system.py`, whose `NonlinearSystem` is built in these steps:

1. `tracing` calls the user's function on symbols, which gives a `formula`.
2. `dynamics` holds that formula with its constraints, simulates it and finds a steady state.
3. `remainder` fits slopes to the formula, and bounds the error with `intervals`.
4. `linearisation` makes a discrete-time model of the fit, with the error as a disturbance.
5. `region` repeats steps 3 and 4 on smaller parts of X and U, if the error leaves no safe set.
"""
