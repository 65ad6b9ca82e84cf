"""The computation of the robust control invariant set X_I and the strengthened set X′.

Start at `safe_sets.py`, which has the public class. `construction.py` chooses how X_I is found:
explicitly, by its facets (`invariant_sets.py`), or implicitly, as the states that have a plan
within the robust MPC's tube (`tube.py`, `plans.py`). `gains.py` chooses feedback gains, and
`diagnosis.py` says what to relax when a set is empty or too small.
"""
