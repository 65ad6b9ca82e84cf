"""The keys of a scenario file, from which docs/scenario-keys.md is generated.

`Settings`, at the end, is the whole file. Before it stand the sections of the policies. The kinds
of the sections `plant` and `controller` are in `plant_sections.py` and `controller_sections.py`.
"""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from safeskip.driving.commute import StoppingPlant
from safeskip.driving.front_cars import Front
from safeskip.driving.vehicle import AnyVehicle
from safeskip.fields import (
    Count,
    Positive,
    Section,
    Seed,
    Text,
    Vector,
    Weight,
    key,
)
from safeskip.policies.balanced import BalancedWeights
from safeskip.policies.training import DqnSettings, EcoSettings, ValueIterationSettings
from safeskip.scenarios.controller_sections import (
    Custom,
    Horizon,
    Linear,
    Rmpc,
)
from safeskip.scenarios.plant_sections import HeadwayPlant, MatrixPlant, NonlinearPlant, PaperPlant

FORMAT = 1  # the version of the format of scenario files
MAX_CASES = 1_000_000
MAX_STEPS = 2_000_000


_DEFAULT_WEIGHTS = BalancedWeights()


class BalancedSettings(Section):
    """The settings of `balanced`, which weighs energy, tracking error and the controller's solves.

    Each of the three is measured relative to its value under `no-skip`.
    """

    energy: Weight = key(_DEFAULT_WEIGHTS.energy, "", "The weight of energy.")
    error: Weight = key(_DEFAULT_WEIGHTS.error, "", "The weight of the tracking error.")
    solves: Weight = key(
        _DEFAULT_WEIGHTS.solves,
        "",
        "The weight of the number of steps in which the controller runs.",
    )
    extra_energy: Weight = key(
        _DEFAULT_WEIGHTS.extra_energy,
        "",
        "The largest fraction by which energy may exceed `no-skip`'s in the cases on which the "
        "policy is tuned. A sweep has other cases, and may exceed it.",
    )


class MipSettings(Section):
    """The settings of `mip`, which plans its skips by a mixed-integer program."""

    horizon: Horizon = key(
        10, "steps", "The number of steps that it plans ahead, which is the paper's H."
    )
    time_limit: Positive = key(10, "s", "If a solve takes longer than this, the controller runs.")


class PeriodicSettings(Section):
    """The settings of `periodic`, which runs the controller at regular intervals."""

    period: Count = key(5, "steps", "The controller runs once in this many steps.")


class ThresholdSettings(Section):
    """The settings of `threshold`, which skips while the state is near the operating point."""

    level: Weight = key(
        0.5,
        "half-widths of X",
        "The controller runs when any coordinate of the state is further than this from the "
        "operating point.",
    )


class PolicyKeys(Section):
    """The sections of a scenario that belong to a policy."""

    dqn: DqnSettings = key({}, "", "How `dqn` is trained.")
    value_iteration: ValueIterationSettings = key({}, "", "How `value-iteration` is solved.")
    eco: EcoSettings = key({}, "", "How `eco` is trained.")
    mip: MipSettings = key({}, "", "How `mip` plans.")
    periodic: PeriodicSettings = key({}, "", "How often `periodic` runs the controller.")
    threshold: ThresholdSettings = key({}, "", "When `threshold` runs the controller.")
    balanced: BalancedSettings = key({}, "", "The weights in the cost that `balanced` minimises.")


def _split_names(value: Any) -> Any:
    """Split a text of names at its commas, and leave any other value as it is."""
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


def _meter_names(value: Any) -> Any:
    """Read a list of meters, in which "none" or nothing means that there is none."""
    names = _split_names(value)
    return [] if names in (None, ["none"], [""]) else names


def _check_skip(value: Any) -> Any:
    """Refuse a skip that is given as a word, unless that word is a known name for one."""
    if isinstance(value, str) and value.isalpha() and value not in ("idle", "hold", "replay"):
        raise ValueError("must be idle, hold, replay or an input")
    return value


SkipSetting = Annotated[Vector | Literal["idle", "hold", "replay"], BeforeValidator(_check_skip)]
AnyPlant = Annotated[
    PaperPlant | HeadwayPlant | MatrixPlant | NonlinearPlant | StoppingPlant,
    Field(discriminator="kind"),
]


class _General(Section):
    """The keys and sections that belong to no policy."""

    format: Literal[1] = key(FORMAT, "", "The version of this file format.")
    name: Annotated[Text, Field(min_length=1, max_length=200)] = key(
        "scenario",
        "",
        "The scenario's name in the results. If it is left out, the file's name is used.",
    )
    description: Text = key("", "", "A line that describes the scenario in the report.")
    cases: Annotated[Count, Field(le=MAX_CASES)] = key(500, "", "The number of cases in a sweep.")
    steps: Annotated[Count, Field(le=MAX_STEPS)] = key(100, "", "The number of steps in a case.")
    seed: Seed = key(0, "", "The random seed. Together with a case's number, it fixes that case.")
    policies: Annotated[
        list[str], Field(min_length=1, max_length=32), BeforeValidator(_split_names)
    ] = key(["no-skip", "bang-bang"], "", "The policies to compare.")
    start: Literal["uniform", "operating-point"] = key(
        "uniform",
        "",
        "Whether each initial state is drawn uniformly from X′, or is the operating point.",
    )
    skips: Annotated[list[SkipSetting], Field(min_length=1, max_length=64)] = key(
        ["idle"],
        "",
        "The inputs that a skipped step may apply: `idle` is the idle input, `hold` the last "
        "input, and `replay` the next input of the MPC's last plan. A number or a list of numbers "
        "is a constant input.",
    )
    emission_class: str = key(
        "HBEFA3/PC_G_EU4", "", "The emission class with which SUMO computes the ego car's fuel."
    )
    meters: Annotated[list[str], Field(max_length=16), BeforeValidator(_meter_names)] = key(
        ["physical"],
        "",
        "Further models of fuel or electricity that score each run from its speeds, or `none`.",
    )
    vehicle: AnyVehicle = key(
        {"kind": "petrol"}, "", "The car whose consumption the physical meter computes."
    )
    plant: AnyPlant = key({"kind": "paper"}, "", "The plant that is controlled.")
    front: Annotated[Front, Field(discriminator="kind")] = key(
        {"kind": "sine"}, "", "How the front car drives. A plant of your own has no front car."
    )
    controller: Annotated[Rmpc | Linear | Custom, Field(discriminator="kind")] = key(
        {"kind": "rmpc"}, "", "The safe controller."
    )


class Settings(PolicyKeys, _General):
    """The keys at the top level of a scenario file."""
