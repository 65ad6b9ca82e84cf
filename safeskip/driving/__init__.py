"""Cars, front cars and meters."""
