"""Models as their sources give them, with their scales and operating points."""
