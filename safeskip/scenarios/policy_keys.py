"""The sections of a scenario that belong to a policy."""

from safeskip.fields import Count, Positive, Section, Weight, key
from safeskip.learning.balanced import Weights
from safeskip.learning.settings import DqnSettings, EcoSettings
from safeskip.scenarios.controllers import Horizon

_DEFAULT = Weights()


class BalancedSettings(Section):
    """The policy that weighs energy, tracking error and solves, each as a share of `no-skip`'s."""

    energy: Weight = key(_DEFAULT.energy, "", "The weight of energy.")
    error: Weight = key(_DEFAULT.error, "", "The weight of the tracking error.")
    solves: Weight = key(_DEFAULT.solves, "", "The weight of solves.")
    extra_energy: Weight = key(
        _DEFAULT.extra_energy, "", "The share by which energy may pass `no-skip`'s at most."
    )


class MipSettings(Section):
    """The mixed-integer policy."""

    horizon: Horizon = key(10, "steps", "The horizon H.")
    time_limit: Positive = key(10, "s", "After this long, the controller runs.")


class PeriodicSettings(Section):
    """The periodic baseline."""

    period: Count = key(5, "steps", "The controller runs once in this many steps.")


class ThresholdSettings(Section):
    """The threshold-triggered baseline."""

    level: Weight = key(0.5, "half-widths of X", "Beyond this deviation, the controller runs.")


class PolicyKeys(Section):
    """The sections of a scenario that belong to a policy."""

    dqn: DqnSettings = key({}, "", "How `dqn` is trained.")
    eco: EcoSettings = key({}, "", "How `eco` is trained.")
    mip: MipSettings = key({}, "", "How `mip` plans.")
    periodic: PeriodicSettings = key({}, "", "How `periodic` chooses.")
    threshold: ThresholdSettings = key({}, "", "How `threshold` chooses.")
    balanced: BalancedSettings = key({}, "", "What `balanced` weighs.")
