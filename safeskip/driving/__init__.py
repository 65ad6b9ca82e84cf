"""Vehicle models, front-car patterns, recorded traces and fuel tables."""
