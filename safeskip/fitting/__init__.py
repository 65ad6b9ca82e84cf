"""The physical model of a user's own car, fitted to logs of its speed and what it used."""
