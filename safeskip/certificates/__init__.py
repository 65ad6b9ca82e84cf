"""The evidence that a set is safe, and its verifier."""
