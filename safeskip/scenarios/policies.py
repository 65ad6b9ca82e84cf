"""The policies that a scenario can name, and how each is built for a scenario.

To ship a new policy, write it in `safeskip.policies`, and add its name to `POLICIES` here. A
scenario for road networks has fewer policies, which `named_policy` builds.
"""

import difflib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from safeskip.driving.cars import require_car
from safeskip.driving.commute import RULES, Planner
from safeskip.errors import InputError
from safeskip.monitor.interface import Policy
from safeskip.monitor.skips import Skip
from safeskip.policies import rules
from safeskip.policies.balanced import Balanced, BalancedWeights, Rule, scattered_problem, tune
from safeskip.policies.eco import EcoPolicy, StringStableEco, skips_of
from safeskip.policies.mip import MixedIntegerPolicy
from safeskip.policies.neural_network import (
    SUFFIX,
    TABLE,
    TARGET_INPUT,
    NeuralNetwork,
    NeuralPolicy,
)
from safeskip.policies.training import EVALUATION, EcoSettings
from safeskip.policies.value_iteration import DecisionTable, TablePolicy
from safeskip.scenarios.model import Model
from safeskip.scenarios.plant_sections import HeadwayPlant
from safeskip.scenarios.settings import Settings
from safeskip.scenarios.user_code import import_callable
from safeskip.simulation.plant import Case
from safeskip.storage import Arrays, cached

BASELINE = "no-skip"
SAME_GAP = "idm-same-gap"


class BuiltPolicy(NamedTuple):
    """A policy, with the skips that it chooses among."""

    policy: Policy
    skips: Sequence[Skip]
    for_case: Callable[[int, Case], Policy] | None = None
    """A function that builds the policy for one case, from the case's number and the case.

    It is None if the same policy serves all cases.
    """


class PolicyKind(NamedTuple):
    """The description of a named policy, how it is built, and what it needs from a run."""

    description: str
    build: Callable[[Model], BuiltPolicy] | None = None
    """The function that builds the policy. It is None for trained policies and SUMO's drivers."""
    knows_future: bool = False
    """Whether the policy must be given a case's disturbances in advance."""
    keeps_state: bool = False
    """Whether one stateful policy object serves all cases, which must then run one at a time."""
    monitored: bool = True
    """Whether the policy runs behind the monitor, as all do except SUMO's drivers."""


def _with_scenario_skips(policy: Callable[[Model], Policy]) -> Callable[[Model], BuiltPolicy]:
    """Return the builder of a policy that chooses among the scenario's own skips."""
    return lambda scenario: BuiltPolicy(policy(scenario), scenario.skips)


def _build_random(scenario: Model) -> BuiltPolicy:
    """Build the random policy, which has a generator of its own for each case."""

    def seeded(number: int, case: Case | None = None) -> Policy:
        rng = np.random.default_rng([EVALUATION, scenario.settings.seed, number, 1])
        return rules.random_choice(rng)

    return BuiltPolicy(seeded(0), scenario.skips, seeded)


def _build_balanced(scenario: Model) -> BuiltPolicy:
    """Build `balanced`, which brings its own skips."""
    policy = balanced_for(scenario)
    return BuiltPolicy(policy, policy.ways_to_skip)


def balanced_for(scenario: Model) -> Balanced:
    """Return the policy `balanced`, tuned on the scenario's kind of cases. The tuning is cached."""
    settings = scenario.settings

    def tune_rule() -> Arrays:
        weights = BalancedWeights(**settings.balanced.model_dump())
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
        arrays = tune_rule()
    else:
        sections = {"plant", "front", "controller", "start", "balanced"}
        arrays = cached("balanced", [settings.model_dump(mode="json", include=sections)], tune_rule)
    rule = Rule(arrays["gain"], arrays["period"].item(), arrays["level"].item())
    return Balanced(scenario.sets.of_estimate.system, scenario.controller, rule)


def _build_mip(scenario: Model) -> BuiltPolicy:
    """Build the mixed-integer policy, which is given each case's disturbances in advance."""
    if scenario.settings.skips[0] != "idle":
        raise InputError("mip plans with the idle input: put idle first in skips")
    no_disturbance = scenario.system.operating_disturbance[None]
    mip = MixedIntegerPolicy(
        scenario.controller, no_disturbance, **scenario.settings.mip.model_dump()
    )

    def forecast(number: int, case: Case) -> Policy:
        mip.disturbances = scenario.plant.disturbance(case.signals[:-1], case.signals[1:])
        return mip

    return BuiltPolicy(mip, scenario.skips, forecast)


def _build_hindsight(scenario: Model) -> BuiltPolicy:
    """Build `hindsight`, which plans each case with its whole future known."""
    from safeskip.policies.hindsight import Hindsight

    problem = scenario.training_problem("hindsight")
    planner = Hindsight(problem, scenario.settings.eco, scenario.settings.vehicle)

    def foresee(number: int, case: Case) -> Policy:
        planner.foresee(case)
        return planner

    return BuiltPolicy(planner, problem.skips, foresee)


POLICIES = {
    BASELINE: PolicyKind(
        "the controller at every step", _with_scenario_skips(lambda _: rules.no_skip)
    ),
    "bang-bang": PolicyKind(
        "skips whenever the monitor allows", _with_scenario_skips(lambda _: rules.bang_bang)
    ),
    "random": PolicyKind("any allowed action, at random", _build_random),
    "periodic": PolicyKind(
        "runs the controller once a period",
        _with_scenario_skips(lambda scenario: rules.periodic(scenario.settings.periodic.period)),
    ),
    "threshold": PolicyKind(
        "runs the controller far from the operating point",
        _with_scenario_skips(
            lambda scenario: rules.threshold(scenario.system, scenario.settings.threshold.level)
        ),
    ),
    "balanced": PolicyKind("tuned to weigh energy, tracking error and solves", _build_balanced),
    "dqn": PolicyKind(
        "the paper's double DQN, stopped by our rule; dqn.checkpoint=reward is the paper's own"
    ),
    "value-iteration": PolicyKind("the optimum of the paper's reward, on a grid of two states"),
    "mip": PolicyKind(
        "the paper's mixed-integer program; needs linear feedback, and knows the future",
        _build_mip,
        knows_future=True,
        keeps_state=True,
    ),
    "eco": PolicyKind("learned to save fuel or battery, by small changes of the input"),
    "hindsight": PolicyKind(
        "approximate bound under the physical meter: eco's skips, with the whole future known",
        _build_hindsight,
        knows_future=True,
        keeps_state=True,
    ),
    "sumo-acc": PolicyKind("SUMO's ACC driver, with no guarantee", monitored=False),
    "sumo-idm": PolicyKind("SUMO's IDM driver, with no guarantee", monitored=False),
    SAME_GAP: PolicyKind(
        "SUMO's IDM driver at the mean gap of the policy listed before it, with no guarantee",
        monitored=False,
    ),
}
FORESIGHTED = tuple(name for name, kind in POLICIES.items() if kind.knows_future)


def matched_policy(names: Sequence[str]) -> str | None:
    """Return the policy whose mean gap `idm-same-gap` is tuned to, which is listed before it.

    The result is None if `idm-same-gap` is not among the names. Raises InputError if it is the
    first.
    """
    if SAME_GAP not in names:
        return None
    if names[0] == SAME_GAP:
        raise InputError(
            f"{SAME_GAP} keeps the mean gap of the policy listed before it. "
            f"Use it in a sweep, as in --policies {BASELINE},eco,{SAME_GAP}"
        )
    return names[names.index(SAME_GAP) - 1]


def is_user_code(name: str) -> bool:
    """Return whether a policy is named as module:name."""
    return ":" in name and not name.endswith(SUFFIX)


def kind_of(name: str, scenario: Model) -> PolicyKind:
    """Return what a policy's name stands for: a shipped policy, a trained file or a user's code.

    Raises InputError if there is no such policy, or if it cannot run in this scenario.
    """
    if name.endswith(SUFFIX):
        return PolicyKind("a trained policy's file")
    if is_user_code(name):
        return PolicyKind(
            "a user's code", _with_scenario_skips(lambda _: import_callable(name)), keeps_state=True
        )
    if name not in POLICIES:
        close = difflib.get_close_matches(name.lower(), POLICIES, 1)
        choices = f"Use {', '.join(POLICIES)}, a policy file, or module:name."
        hint = f"Did you mean {close[0]}?" if close else choices
        raise InputError(f"there is no policy '{name}'. {hint}")
    kind = POLICIES[name]
    if not kind.monitored:
        require_car(scenario.plant, f"{name} drives a car in SUMO")
    if (kind.knows_future or not kind.monitored) and scenario.pattern == "worst":
        raise InputError(f"{name} cannot face the worst case, which answers the monitor's inputs")
    return kind


def build(name: str, scenario: Model, neural_network: NeuralNetwork | None) -> BuiltPolicy:
    """Build the policy of this name, or the trained policy whose arrays are given."""
    if neural_network is None:
        builder = kind_of(name, scenario).build
        assert builder is not None
        return builder(scenario)
    purpose, system = neural_network.record["trained_for"], scenario.system
    if neural_network.format == TARGET_INPUT:
        settings = EcoSettings.model_validate(purpose["eco"])
        policy = EcoPolicy(neural_network, settings)
        if scenario.settings.eco.string_stable:
            policy = string_stable(policy, scenario)
        return BuiltPolicy(policy, skips_of(settings))
    skips = purpose["eco"]["inputs"] if purpose["policy"] == "eco" else purpose["skips"]
    skips = [system.idle_input if skip == "idle" else skip for skip in skips]
    if neural_network.format == TABLE:
        table = DecisionTable(*neural_network.layers)
        return BuiltPolicy(TablePolicy(table, needs_signal=scenario.car is not None), skips)
    return BuiltPolicy(NeuralPolicy(neural_network, *system.B.shape), skips)


def string_stable(policy: EcoPolicy, scenario: Model) -> StringStableEco:
    """Return the form of a trained `eco` that keeps within the front car's recent speeds.

    Raises InputError unless the plant is the time-headway model and the policy's skips are changes
    of the last input.
    """
    plant = scenario.settings.plant
    if not isinstance(plant, HeadwayPlant):
        raise InputError(
            f"eco.string_stable needs plant.kind: headway, as in the scenario road, and "
            f"{scenario.settings.name} has plant.kind: {plant.kind}"
        )
    if policy.settings.inputs:
        raise InputError(
            "eco.string_stable needs skips that change the input by small steps, and this policy "
            "was trained with the constant inputs of eco.inputs"
        )
    lower, upper = scenario.plant.guarded.system.X.bounds
    return StringStableEco(policy, (lower[0], upper[0]), plant.sensors.speed_error)


def named_policy(policy: str | Policy | Planner, settings: Settings) -> Policy | Planner:
    """Return the policy of a scenario for road networks, from its name or as it is given.

    The policies that propose accelerations (`eco`, `rule` and `calm`) are not built here. Raises
    InputError for an unknown name.
    """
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
