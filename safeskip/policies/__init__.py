"""The policies, which choose when to skip the controller.

A policy is any callable that takes a `Situation` and returns an action: CONTROL to run the
controller, or the index of an allowed skip. The monitor checks every answer, so a policy affects
what is saved but never safety. `monitor/interface.py` defines these types, and the optional
protocols by which a policy can be reset, see a longer history, bring its own skips, or answer for
many runs at once. Start at `rules.py`, whose policies take a few lines each.

- `rules.py` holds the fixed rules, such as bang-bang.
- `balanced.py` holds a rule for any plant, which is tuned by simulation.
- `mip.py` and `hindsight.py` optimise against disturbances that are known in advance.
- `neural_network.py` and `eco.py` run the trained policies `dqn` and `eco` on numpy.
- `value_iteration.py` solves the paper's decision problem on a grid, and runs the resulting table.
- `training.py` holds the training problem and the settings.
- `dqn_training.py`, `eco_training.py` and `torch_layers.py` train. Only they import torch.

A new policy goes in `rules.py` if it is a short rule, and otherwise in a file of its own here. An
entry in `POLICIES`, in `scenarios/policies.py`, gives it a name on the command line, and
`export/policies.py` must know it if it is to be exported to C. The rules that propose accelerations
in a road network are part of that model, and are in `driving/commute.py`.
"""
