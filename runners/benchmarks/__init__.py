"""What `make bench` measures, and the solvers that it measures against."""
