"""What the simulation of any plant needs: the plant, its cases, disturbances and hardware.

Start at `plant.py`, which also says what a new kind of plant has to provide.
"""
