"""Algorithm 1, and what is remembered and counted around it."""
