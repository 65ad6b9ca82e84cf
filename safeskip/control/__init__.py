"""Controllers, the monitor above them, and the policies that choose when to skip."""
