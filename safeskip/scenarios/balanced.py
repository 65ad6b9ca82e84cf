"""The section `balanced` of a scenario, and that policy's tuning, which is done once and cached."""

from typing import TYPE_CHECKING

import numpy as np

from safeskip.fields import Section, Weight, key
from safeskip.learning.balanced import Balanced, Rule, Weights, scattered_problem, tune
from safeskip.storage import Arrays, cached

if TYPE_CHECKING:
    from safeskip.scenarios.scenario import Scenario

_DEFAULT = Weights()


class BalancedSettings(Section):
    """The policy that weighs energy, tracking error and solves, each as a share of `no-skip`'s."""

    energy: Weight = key(_DEFAULT.energy, "", "The weight of energy.")
    error: Weight = key(_DEFAULT.error, "", "The weight of the tracking error.")
    solves: Weight = key(_DEFAULT.solves, "", "The weight of solves.")
    extra_energy: Weight = key(
        _DEFAULT.extra_energy, "", "The share by which energy may pass `no-skip`'s at most."
    )


def balanced_for(scenario: "Scenario") -> Balanced:
    """The policy, tuned on the scenario's own kind of cases."""
    settings = scenario.settings

    def tuned() -> Arrays:
        weights = Weights(**settings.balanced.model_dump())
        if scenario.system._is_ideal:
            problem = scenario.training_problem("balanced")
        else:
            problem = scattered_problem(scenario.sets._of_estimate, scenario.controller)
        rule = tune(problem, weights)
        return {
            "gain": rule.gain,
            "period": np.array([rule.period]),
            "level": np.array([rule.level]),
        }

    if settings.controller.kind == "custom":  # Its code may have changed under the same name.
        found = tuned()
    else:
        sections = {"plant", "front", "controller", "start", "balanced"}
        found = cached("balanced", [settings.model_dump(mode="json", include=sections)], tuned)
    rule = Rule(found["gain"], found["period"].item(), found["level"].item())
    return Balanced(scenario.sets._of_estimate.system, scenario.controller, rule)
