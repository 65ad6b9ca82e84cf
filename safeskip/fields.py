"""The pydantic types from which the settings in a scenario file are declared.

A `Section` is a mapping of keys. Each key is declared with `key`, which records its unit and
meaning, and has one of the annotated types below, which parse and validate its value.
"""

import math
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


class Section(BaseModel):
    """A mapping in a scenario file. It refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True, defer_build=True
    )


class PlantSection(Section):
    """The section `plant`. Its kind says how a scenario is run, and which other keys count."""

    command: ClassVar[str] = "sweep"

    def reads(self, name: str) -> bool:
        """Return whether this top-level key of a scenario applies to this kind of plant."""
        return True


def key(default: Any, unit: str, meaning: str) -> Any:
    """Declare a key with its default, and the unit and meaning that the reference page shows.

    A default of `...` makes the key required.
    """
    return Field(default, description=meaning, json_schema_extra={"unit": unit})


def _parse_number(value: Any) -> Any:
    """Convert text such as "1e-3" to a float, and refuse booleans and decimal commas.

    Any other value is passed on for pydantic to validate.
    """
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    if isinstance(value, str) and "," in value:
        raise ValueError("has a comma: write decimals with a point, and lists in [brackets]")
    try:
        return float(value) if isinstance(value, str) and not value.isdecimal() else value
    except ValueError:
        return value


def _require_ordered(ends: tuple[float, float]) -> tuple[float, float]:
    """Return the interval, or raise ValueError if its ends are in the wrong order."""
    if ends[0] > ends[1]:
        raise ValueError("must be [lowest, highest], in that order")
    return ends


def _require_pair(value: Any) -> Any:
    """Return the value, or raise ValueError if it is not a list of two entries."""
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("must be two numbers, [lowest, highest], with a point for decimals")
    return value


def _as_list(value: Any) -> Any:
    """Wrap a single value in a list, and return a list or tuple as it is."""
    return value if isinstance(value, list | tuple) else [value]


def _as_vector(value: Any) -> Any:
    """Return a flat list from a vector that is written as a number, a row or a column."""
    entries = _as_list(value)
    if entries and all(isinstance(entry, list | tuple) for entry in entries):
        if len(entries) == 1:
            return entries[0]
        if all(len(entry) == 1 for entry in entries):
            return [entry[0] for entry in entries]
    return entries


def _as_matrix(value: Any) -> Any:
    """Return a list of rows from a matrix that may be written as a number or a single row."""
    entries = _as_list(value)
    return entries if any(isinstance(entry, list | tuple) for entry in entries) else [entries]


def _no_bound(infinity: float) -> BeforeValidator:
    """Return a validator that turns this infinity into None, which means no bound."""
    return BeforeValidator(lambda value: None if _parse_number(value) == infinity else value)


def has_width(ends: tuple[float, float]) -> tuple[float, float]:
    """Return the interval, or raise ValueError if its ends are equal."""
    if ends[0] == ends[1]:
        raise ValueError("must have its highest value above its lowest")
    return ends


def _require_zero_inside(ends: tuple[float, float]) -> tuple[float, float]:
    """Return the interval, or raise ValueError if it does not include 0."""
    if not ends[0] <= 0 <= ends[1]:
        raise ValueError("must include 0")
    return ends


def _as_text(value: Any) -> Any:
    """Convert a number to text, and an empty YAML value to the empty string."""
    if value is None:
        return ""
    return str(value) if type(value) in (int, float) else value


Number = Annotated[float, Field(ge=-1e12, le=1e12), BeforeValidator(_parse_number)]
Weight = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_parse_number)]
Seed = Annotated[int, Field(ge=0, lt=2**32), BeforeValidator(_parse_number)]
Interval = Annotated[
    tuple[Number, Number], BeforeValidator(_require_pair), AfterValidator(_require_ordered)
]
Vector = Annotated[list[Number], BeforeValidator(_as_vector)]
# Vectors of lower and of upper bounds, in which None means no bound.
Lower = Annotated[list[Annotated[Number | None, _no_bound(-math.inf)]], BeforeValidator(_as_vector)]
Upper = Annotated[list[Annotated[Number | None, _no_bound(math.inf)]], BeforeValidator(_as_vector)]
Weights = Annotated[list[Weight], BeforeValidator(_as_vector)]
Matrix = Annotated[list[list[Number]], BeforeValidator(_as_matrix)]
# An interval whose ends differ.
Bounds = Annotated[Interval, AfterValidator(has_width)]
# An interval that includes 0, such as a range of accelerations.
Changes = Annotated[Interval, AfterValidator(_require_zero_inside)]
Text = Annotated[str, BeforeValidator(_as_text)]
