"""The parts of reproduce.py: the studies, and the tables and figures made from them."""
