"""The linear model of a plant, with its operating point, its scaled units and its estimation error.

Start at `system.py`, which defines `LinearSystem`. A new kind of plant to simulate does not go
here: it derives from `Plant`, in `simulation/plant.py`.
"""
