"""Geometry that knows nothing of control."""
