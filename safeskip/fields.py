"""The building blocks of settings: strict numbers, ranges, and keys that document themselves."""

import math
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


class Section(BaseModel):
    """A mapping in a scenario file. It refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True, defer_build=True
    )


def key(default: Any, unit: str, meaning: str) -> Any:
    """A key with its default (... if it is required), unit and meaning, for the reference page."""
    return Field(default, description=meaning, json_schema_extra={"unit": unit})


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    if isinstance(value, str) and "," in value:
        raise ValueError("has a comma: write decimals with a point, and lists in [brackets]")
    try:
        return float(value) if isinstance(value, str) and not value.isdecimal() else value
    except ValueError:
        return value


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError("must be [lowest, highest], in that order")
    return ends


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("must be two numbers, [lowest, highest], with a point for decimals")
    return value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _flat(value: Any) -> Any:
    """A vector, from one that is written as a number, a row or a column."""
    entries = _listed(value)
    if entries and all(isinstance(entry, list | tuple) for entry in entries):
        if len(entries) == 1:
            return entries[0]
        if all(len(entry) == 1 for entry in entries):
            return [entry[0] for entry in entries]
    return entries


def _rows(value: Any) -> Any:
    """A matrix, from one that may be written as a number or a single row."""
    entries = _listed(value)
    return entries if any(isinstance(entry, list | tuple) for entry in entries) else [entries]


def _no_bound(infinity: float) -> BeforeValidator:
    """Reads this infinity as no bound."""
    return BeforeValidator(lambda value: None if _number(value) == infinity else value)


def has_width(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] == ends[1]:
        raise ValueError("must have its highest value above its lowest")
    return ends


def _around_zero(ends: tuple[float, float]) -> tuple[float, float]:
    if not ends[0] <= 0 <= ends[1]:
        raise ValueError("must include 0")
    return ends


def _text(value: Any) -> Any:
    return "" if value is None else str(value) if type(value) in (int, float) else value


Number = Annotated[float, Field(ge=-1e12, le=1e12), BeforeValidator(_number)]
Weight = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_number)]
Seed = Annotated[int, Field(ge=0, lt=2**32), BeforeValidator(_number)]
Interval = Annotated[tuple[Number, Number], BeforeValidator(_pair), AfterValidator(_rising)]
Vector = Annotated[list[Number], BeforeValidator(_flat)]
Lower = Annotated[list[Annotated[Number | None, _no_bound(-math.inf)]], BeforeValidator(_flat)]
Upper = Annotated[list[Annotated[Number | None, _no_bound(math.inf)]], BeforeValidator(_flat)]
Weights = Annotated[list[Weight], BeforeValidator(_flat)]
Matrix = Annotated[list[list[Number]], BeforeValidator(_rows)]
Bounds = Annotated[Interval, AfterValidator(has_width)]
Changes = Annotated[Interval, AfterValidator(_around_zero)]
Text = Annotated[str, BeforeValidator(_text)]


class PlantSection(Section):
    """The section `plant`. Its kind says how a scenario is run, and which other keys count."""

    command: ClassVar[str] = "sweep"

    def reads(self, name: str) -> bool:
        """Whether this key, at the top of a scenario, bears on such a plant."""
        return True
