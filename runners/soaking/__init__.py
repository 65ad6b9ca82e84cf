"""The stress tests that `make soak` runs besides the one in soak.py."""
