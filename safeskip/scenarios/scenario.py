"""The public `Scenario`: the model of a scenario file, which builds monitors for its policies."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import DTypeLike

from safeskip.errors import InputError
from safeskip.monitor.interface import Policy
from safeskip.monitor.monitor import Monitor
from safeskip.scenarios import policies, trained_policies
from safeskip.scenarios.loader import load_settings
from safeskip.scenarios.model import Model
from safeskip.scenarios.settings import Settings


class Scenario(Model):
    """A shipped scenario or a scenario file, with its `system`, certified `sets` and `controller`.

    These three attributes and `monitor` are public. The other members serve safeskip's own sweeps
    and training. The scenario "commute" is for an `Autopilot`, and has none of the four: `hasattr`
    is False for its `system`, `sets` and `controller`, and using any of the four raises InputError.

    Parameters
    ----------
    name : str or Path
        The name of a shipped scenario, such as "ex1" or "road", or the path of a YAML file.
    overrides : mapping, optional
        Values by their dotted keys, as --set gives them: {"controller.horizon": 5}.

    Attributes
    ----------
    system : LinearSystem
        The plant's dynamics and constraints. It is a `NonlinearSystem` for a non-linear plant.
    sets : SafeSets
        The certified invariant set X_I, from which the strengthened sets follow.
    controller : callable
        The safe controller, from a state of shape (n,) to an input of shape (m,).

    Raises
    ------
    InputError
        If the file cannot be read or a key is wrong. The message names the file, line and key.
    SetError
        If no invariant set can be computed and certified for these settings.

    Examples
    --------
    >>> from safeskip import Scenario
    >>> scenario = Scenario("ex1")
    >>> monitor = scenario.monitor("bang-bang")
    >>> monitor.step([150.0, 40.0], signal=40.0).input
    array([8.])
    """

    def __init__(
        self, name: str | Path | Settings, overrides: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(name if isinstance(name, Settings) else load_settings(name, overrides))

    def monitor(self, policy: str | Policy, *, precision: DTypeLike | None = None) -> Monitor:
        """Build a new monitor around a policy.

        For a car, pass the front car's speed in m/s to each `step` as its signal. Learned policies
        read it, and `road` needs it to keep the car from reversing.

        Parameters
        ----------
        policy : str or callable
            A policy's name as on the command line, or a function from a `Situation` to an action.
            A learned policy is trained first if no trained one fits the scenario.
        precision : {"float64", "float32", "float16"}, optional
            The precision of the measurements, as for `Monitor`.

        Returns
        -------
        Monitor
            A monitor with the scenario's sets and controller, ready for its first step.

        Raises
        ------
        InputError
            If the policy is unknown, does not suit the plant, needs the future or is one of SUMO's
            drivers, or if the scenario is for SUMO networks.
        SetError
            If no invariant set leaves the rounding margin that `precision` needs.
        """
        monitor = self._build_monitor(policy)
        monitor.declare_precision(precision)
        return monitor

    def _build_monitor(self, policy: str | Policy) -> Monitor:
        if callable(policy):
            return self.plant.monitor(self.sets, self.controller, policy, self.skips)
        plant, kind = self.plant, policies.kind_of(policy, self)
        if kind.knows_future:
            raise InputError(f"{policy} needs the future, which only a sweep can give it")
        if not kind.monitored:
            raise InputError(f"{policy} is SUMO's own driver, and has no monitor")
        built = policies.build(policy, self, trained_policies.neural_network_for(policy, self))
        return plant.monitor(self.sets, self.controller, built.policy, built.skips)
