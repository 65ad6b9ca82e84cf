"""Every key of a scenario file. docs/scenario-keys.md is generated from it."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from safeskip.driving.commute import StoppingPlant
from safeskip.driving.patterns import Front
from safeskip.driving.vehicle import AnyVehicle
from safeskip.fields import Count, Section, Seed, Text, Vector, key
from safeskip.scenarios.cars import HeadwayPlant, PaperPlant
from safeskip.scenarios.controllers import Custom, Linear, Rmpc
from safeskip.scenarios.matrices import MatrixPlant, NonlinearPlant
from safeskip.scenarios.policy_keys import PolicyKeys

FORMAT = 1
MAX_CASES = 1_000_000
MAX_STEPS = 2_000_000


def _names(value: Any) -> Any:
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


def _meters(value: Any) -> Any:
    names = _names(value)
    return [] if names in (None, ["none"], [""]) else names


def _skip(value: Any) -> Any:
    if isinstance(value, str) and value.isalpha() and value not in ("idle", "hold", "replay"):
        raise ValueError("must be idle, hold, replay or an input")
    return value


SkipSetting = Annotated[Vector | Literal["idle", "hold", "replay"], BeforeValidator(_skip)]
AnyPlant = Annotated[
    PaperPlant | HeadwayPlant | MatrixPlant | NonlinearPlant | StoppingPlant,
    Field(discriminator="kind"),
]


class _General(Section):
    """The keys that belong to no policy."""

    format: Literal[1] = key(FORMAT, "", "The version of this file format.")
    name: Annotated[Text, Field(min_length=1, max_length=200)] = key(
        "scenario", "", "The name in results. A file's own name if left out."
    )
    description: Text = key("", "", "A line for the report.")
    cases: Annotated[Count, Field(le=MAX_CASES)] = key(500, "", "Cases in a sweep.")
    steps: Annotated[Count, Field(le=MAX_STEPS)] = key(100, "", "Steps in a case.")
    seed: Seed = key(0, "", "With a case's number, it fixes that case.")
    policies: Annotated[list[str], Field(min_length=1, max_length=32), BeforeValidator(_names)] = (
        key(["no-skip", "bang-bang"], "", "The policies to compare.")
    )
    start: Literal["uniform", "operating-point"] = key(
        "uniform", "", "The initial state: uniform over X′, or the operating point."
    )
    skips: Annotated[list[SkipSetting], Field(min_length=1, max_length=64)] = key(
        ["idle"], "", "The ways to skip: `idle`, `hold`, `replay` or constant inputs."
    )
    emission_class: str = key("HBEFA3/PC_G_EU4", "", "SUMO's emission class for the ego car.")
    meters: Annotated[list[str], Field(max_length=16), BeforeValidator(_meters)] = key(
        ["physical"], "", "Further models that score each run from its speeds, or `none`."
    )
    vehicle: AnyVehicle = key({"kind": "petrol"}, "", "The car of the physical meter.")
    plant: AnyPlant = key({"kind": "paper"}, "", "What is controlled.")
    front: Annotated[Front, Field(discriminator="kind")] = key(
        {"kind": "sine"}, "", "The front car. A plant of your own has none."
    )
    controller: Annotated[Rmpc | Linear | Custom, Field(discriminator="kind")] = key(
        {"kind": "rmpc"}, "", "The safe controller."
    )


class Settings(PolicyKeys, _General):
    """A scenario."""
