"""Learned policies, their training, and the hindsight bound. Only training imports torch."""
