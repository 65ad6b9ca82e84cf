"""The robust MPC, its solvers, and linear feedback."""
