"""Running and storing experiments, here or on a cluster."""
