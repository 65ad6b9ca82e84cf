"""Cars: their models, the cars in front of them, their driving rules and their consumption.

Start at `cars.py` for car following, at `commute.py` for driving in a road network, and at
`meters.py` for consumption.
"""
