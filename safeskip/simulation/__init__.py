"""What the run of any plant needs: the plant, its cases, its disturbances and its hardware."""
