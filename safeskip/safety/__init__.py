"""What the monitor asks about safety, and a file for each proof that answers."""
