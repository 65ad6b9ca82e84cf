"""Skip control steps with a proof of safety.

The names in `__all__` are the public API, and later versions keep them. The submodules are not.
Each name is imported when first used, so SUMO, Gymnasium and the solvers load only if needed.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "errors": ["InputError", "RunError", "SetError"],
    "sets.polytope": ["Polytope"],
    "sets.system": ["LinearSystem"],
    "sets.safe_sets": ["SafeSets"],
    "control.feedback": ["LinearFeedback", "lqr"],
    "control.rmpc": ["RobustMPC"],
    "control.check": ["Limits"],
    "control.monitor": ["CONTROL", "SKIP", "Decision", "Monitor", "Situation", "Tally"],
    "control.policies": ["bang_bang", "no_skip", "periodic", "threshold"],
    "control.mip": ["MixedIntegerPolicy"],
    "learning.environment": ["SkipEnv"],
    "sumo.autopilot": ["Autopilot"],
    "experiments.study": ["Scenario"],
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
