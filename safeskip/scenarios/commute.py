"""The policies of a scenario for networks, and what such a scenario cannot do."""

import numpy as np

from safeskip.driving.commute import RULES
from safeskip.driving.planner import Planner
from safeskip.errors import InputError
from safeskip.monitor.terms import Policy
from safeskip.policies import rules
from safeskip.scenarios.policies import is_user_code
from safeskip.scenarios.settings import Settings
from safeskip.scenarios.user_code import import_callable


def named_policy(policy: str | Policy | Planner, settings: Settings) -> Policy | Planner:
    """Any policy but those of `RULES`. Raises InputError for an unknown name."""
    if callable(policy):
        return policy
    if is_user_code(policy):
        return import_callable(policy)
    named = {
        "no-skip": rules.no_skip,
        "bang-bang": rules.bang_bang,
        "random": rules.random_choice(np.random.default_rng(settings.seed)),
        "periodic": rules.periodic(settings.periodic.period),
    }
    if policy not in named:
        choices = ", ".join([*RULES, *named])
        raise InputError(f"{settings.name} has no policy '{policy}'. Use {choices} or module:name.")
    return named[policy]
