"""The parts of reproduce.py: the sweeps, and the tables and figures made from them."""
