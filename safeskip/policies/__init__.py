"""Who chooses when to skip."""
