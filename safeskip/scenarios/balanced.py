"""Tuning `balanced` for a scenario, which is done once and cached."""

import numpy as np

from safeskip.learning.balanced import Balanced, Rule, Weights, scattered_problem, tune
from safeskip.scenarios.model import Model
from safeskip.storage import Arrays, cached


def balanced_for(scenario: Model) -> Balanced:
    """The policy, tuned on the scenario's own kind of cases."""
    settings = scenario.settings

    def tuned() -> Arrays:
        weights = Weights(**settings.balanced.model_dump())
        if scenario.system.is_ideal:
            problem = scenario.training_problem("balanced")
        else:
            problem = scattered_problem(scenario.sets.of_estimate, scenario.controller)
        rule = tune(problem, weights)
        return {
            "gain": rule.gain,
            "period": np.array([rule.period]),
            "level": np.array([rule.level]),
        }

    # The user's code may have changed under the same name, which the cache would not see.
    if settings.controller.kind == "custom" or settings.plant.kind == "nonlinear":
        found = tuned()
    else:
        sections = {"plant", "front", "controller", "start", "balanced"}
        found = cached("balanced", [settings.model_dump(mode="json", include=sections)], tuned)
    rule = Rule(found["gain"], found["period"].item(), found["level"].item())
    return Balanced(scenario.sets.of_estimate.system, scenario.controller, rule)
