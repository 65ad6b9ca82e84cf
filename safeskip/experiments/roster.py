"""Policies by name, each behind its monitor and ready to be set up for a case."""

import copy
import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from safeskip.control import policies
from safeskip.control.lockstep import Lockstep, Run
from safeskip.control.mip import MixedIntegerPolicy
from safeskip.control.monitor import Monitor
from safeskip.control.screen import Skip
from safeskip.control.terms import Policy, Together
from safeskip.driving.models import Car, Case
from safeskip.errors import InputError
from safeskip.experiments import trained
from safeskip.experiments.study import Study
from safeskip.experiments.user_code import import_callable
from safeskip.learning.episodes import EVALUATION
from safeskip.learning.network import Network, NetworkPolicy
from safeskip.sumo.following import DRIVERS
from safeskip.sumo.fuel import fuel_table

BASELINE = "no-skip"
POLICIES = {
    BASELINE: "the controller at every step",
    "bang-bang": "skips whenever the monitor allows",
    "random": "any allowed action, at random",
    "periodic": "runs the controller once a period",
    "threshold": "runs the controller far from the operating point",
    "dqn": "the paper's double DQN",
    "mip": "the paper's mixed-integer program; needs linear feedback, and knows the future",
    "eco": "learned on fuel, with several skip inputs",
    "hindsight": "approximate bound: eco's choices, with the whole future known",
    "sumo-acc": "SUMO's ACC driver, with no guarantee",
    "sumo-idm": "SUMO's IDM driver, with no guarantee",
}
FORESIGHTED = ("mip", "hindsight")


@dataclass(frozen=True)
class Entry:
    """A policy in a sweep, behind its monitor."""

    monitor: Monitor
    lockstep: Lockstep
    prepare: Callable[[int, Case], Policy] | None
    """The policy for a case and its number, if it depends on them."""

    def start(self, cases: Mapping[int, Case]) -> Lockstep:
        """The monitor of these cases, by number. Each has a controller of its own."""
        runs, monitor = list[Run](), self.monitor
        for number, case in cases.items():
            controller = copy.copy(monitor.controller) if runs else monitor.controller
            policy = self.prepare(number, case) if self.prepare else monitor.policy
            runs.append(Run(controller, policy, monitor.limits))
        self.lockstep.start(runs)
        return self.lockstep


def check_name(name: str, study: Study) -> None:
    """Raise InputError if this policy does not exist, or cannot run in this scenario."""
    if name not in POLICIES and ":" not in name and not name.endswith(trained.SUFFIX):
        close = difflib.get_close_matches(name.lower(), POLICIES, 1)
        choices = f"Use {', '.join(POLICIES)}, a policy file, or module:name."
        raise InputError(
            f"there is no policy '{name}'. " + (f"Did you mean {close[0]}?" if close else choices)
        )
    if name in DRIVERS and not isinstance(study.plant, Car):
        raise InputError(f"{name} drives a car in SUMO; this plant has none")
    if name in (*FORESIGHTED, *DRIVERS) and study.pattern == "worst":
        raise InputError(f"{name} cannot face the worst case, which answers the monitor's inputs")
    if name == "mip" and study.settings.skips[0] != "idle":
        raise InputError("mip plans with the idle input: put idle first in skips")


def is_user_code(name: str) -> bool:
    """Whether a policy is named as module:name."""
    return ":" in name and not name.endswith(trained.SUFFIX)


def runs_alone(name: str, study: Study) -> bool:
    """Whether this policy's cases must run one at a time.

    A user's code and the planners may keep a state, of which there is no copy for each case. A copy
    of cvxpy's program would have to be compiled anew.
    """
    controller = study.settings.controller
    return (
        name in FORESIGHTED
        or is_user_code(name)
        or controller.kind == "custom"
        or (controller.kind == "rmpc" and controller.solver == "cvxpy")
    )


def network_for(name: str, study: Study) -> Network | None:
    """The trained network that a name stands for, if it stands for one."""
    if name.endswith(trained.SUFFIX):
        return trained.from_file(Path(name), study.settings)
    return trained.find_or_train(study, name) if name in trained.LEARNED else None


def enter(name: str, study: Study, network: Network | None) -> Entry:
    """Put a policy behind a monitor of its own."""
    settings, plant = study.settings, study.plant

    def entry(
        policy: Policy,
        skips: list[Skip] | None = None,
        *,
        prepare: Callable[[int, Case], Policy] | None = None,
        together: Together | None = None,
    ) -> Entry:
        try:
            monitor = plant.monitor(study.sets, study.controller, policy, skips or study.skips)
        except InputError as error:
            raise InputError(f"{'eco.inputs' if skips else 'skips'}: {error}") from None
        lockstep = plant.lockstep(study.sets, study.controller, monitor.skips, together)
        return Entry(monitor, lockstep, prepare)

    if network is not None:
        purpose = network.record["trained_for"]
        skips = purpose["skips"] if purpose["policy"] == "dqn" else purpose["eco"]["inputs"]
        skips = [plant.system.idle_input if skip == "idle" else skip for skip in skips]
        learned = NetworkPolicy(network, *plant.system.B.shape)
        return entry(learned, skips, together=learned.together)
    if name == "random":

        def seeded(number: int, case: Case | None = None) -> Policy:
            rng = np.random.default_rng([EVALUATION, settings.seed, number, 1])
            return policies.random_choice(rng)

        return entry(seeded(0), prepare=seeded)
    if name == "mip":
        nothing, options = np.zeros((1, len(plant.system.A))), settings.mip.model_dump()
        mip = MixedIntegerPolicy(study.controller, nothing, **options)

        def forecast(number: int, case: Case) -> Policy:
            mip.disturbances = plant.disturbance(case.signals[:-1], case.signals[1:])
            return mip

        return entry(mip, prepare=forecast)
    if name == "hindsight":
        from safeskip.learning.hindsight import Hindsight

        task = study.task(name)
        planner = Hindsight(task, fuel_table({settings.emission_class: 1.0}))

        def foresee(number: int, case: Case) -> Policy:
            planner.foresee(case.signals)
            return planner

        return entry(planner, list(task.skips), prepare=foresee)
    rules: dict[str, Policy] = {
        BASELINE: policies.no_skip,
        "bang-bang": policies.bang_bang,
        "periodic": policies.periodic(settings.periodic.period),
        "threshold": policies.threshold(plant.system, settings.threshold.level),
    }
    together = {BASELINE: policies.no_skip_together, "bang-bang": policies.bang_bang_together}
    return entry(rules.get(name) or import_callable(name), together=together.get(name))
