"""Certificates: the stored evidence that a set X_I is safe, and the verifier that checks it.

Start at `certificate.py`, which says what a certificate holds and assembles one. `evidence.py`
finds the evidence with solvers, which are not trusted. `verifier.py` checks it with numpy alone.
"""
