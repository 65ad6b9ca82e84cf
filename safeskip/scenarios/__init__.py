"""Reading scenario files, and building the plants, controllers and policies that they describe.

Start at `scenario.py`. `loader.py` turns a file into the checked keys of `settings.py`, and
`model.py` builds the plant and its sets from them. `policies.py` lists the policies by name.
"""
