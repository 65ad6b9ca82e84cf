"""The attacks of `make soak`."""
