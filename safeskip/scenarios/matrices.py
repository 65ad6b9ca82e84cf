"""The section `plant` of a scenario, for any linear plant."""

import math
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from safeskip.driving.models import Plant
from safeskip.errors import InputError
from safeskip.fields import (
    Lower,
    Matrix,
    PlantSection,
    Positive,
    Section,
    Seed,
    Text,
    Upper,
    Vector,
    key,
)
from safeskip.plants.system import MAX_DELAY, LinearSystem
from safeskip.polytopes.polytope import Polytope


def _unreserved(name: str) -> str:
    if re.fullmatch(r"step|input\d*|action|skip_option", name):
        raise ValueError("is the name of another column of steps.csv")
    return name


StateName = Annotated[Text, AfterValidator(_unreserved)]


class Region(Section):
    """A set: either `lower` and `upper`, or `H` and `h`."""

    lower: Lower | None = key(None, "", "Each coordinate's least value, or `null` for no bound.")
    upper: Upper | None = key(None, "", "Each coordinate's greatest value, or `null`.")
    H: Matrix | None = key(None, "", "The matrix of H x ≤ h.")
    h: Vector | None = key(None, "", "Its right-hand side.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if set(self.model_dump(exclude_none=True)) not in ({"lower", "upper"}, {"H", "h"}):
            raise ValueError("needs either lower and upper, or H and h")
        return self

    def build(self) -> Polytope:
        values = self.model_dump(exclude_none=True)
        return Polytope(**values) if "H" in values else Polytope.box(**values)


class MatrixPlant(PlantSection):
    """Any linear plant: x⁺ − x̄ = A (x − x̄) + B (u − ū) + E w. It runs without SUMO."""

    kind: Literal["matrices"] = "matrices"
    A: Matrix = key(..., "", "The state matrix, by rows.")
    B: Matrix = key(..., "", "The input matrix, by rows.")
    E: Matrix | None = key(None, "", "How w enters, by rows. The identity if left out.")
    period: Positive | None = key(
        None, "s", "If given, the matrices are those of dx/dt, and are sampled at this period."
    )
    E_is_discrete: bool = key(False, "", "With a `period`: E w is added once a step, not sampled.")
    X: Region = key(..., "", "The safe states.")
    U: Region = key(..., "", "The inputs allowed.")
    W: Region = key(..., "", "The disturbances that the guarantee covers.")
    C: Matrix | None = key(None, "", "The matrix of the outputs C x that `Y` limits, by rows.")
    Y: Region | None = key(None, "", "The safe outputs.")
    input_rate: Upper | None = key(None, "", "How much each input may change in one step.")
    measured: Matrix | None = key(None, "", "M, if only the outputs M x are measured.")
    noise: Region | None = key(None, "", "The errors that a measurement can have.")
    delay: Annotated[Seed, Field(le=MAX_DELAY)] = key(
        0, "steps", "From the return of an input until it acts."
    )
    operating_state: Vector | None = key(None, "", "x̄. Zero if left out.")
    operating_input: Vector | None = key(None, "", "ū. Zero if left out.")
    idle_input: Vector | None = key(None, "", "The input that costs no energy. ū if left out.")
    state_names: list[StateName] | None = key(None, "", "Names for the columns and axes.")
    disturbance: Literal["scattered", "extremes", "worst"] = key(
        "scattered", "", "Anywhere in W, a random vertex of W, or the worst vertex."
    )

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if (self.C is None) != (self.Y is None):
            raise ValueError("needs both C and Y to limit outputs")
        if self.E_is_discrete and self.period is None:
            raise ValueError("has E_is_discrete, but no period to sample A and B at")
        return self

    def reads(self, name: str) -> bool:
        return name not in ("front", "emission_class", "meters", "vehicle", "eco")

    def build(self) -> Plant:
        own = {"kind", "disturbance", "period", "E_is_discrete", "C", "Y"}
        values = self.model_dump(exclude=own, exclude_none=True)
        values |= {name: self._region(name) for name in ("X", "U", "W", "noise") if name in values}
        if self.C is not None:
            values["outputs"] = self.C, self._region("Y")
        if self.input_rate is not None:
            values["input_rate"] = [math.inf if rate is None else rate for rate in self.input_rate]
        if self.period is None:
            return Plant(LinearSystem(**values))
        values |= {"period": self.period, "E_is_discrete": self.E_is_discrete}
        return Plant(LinearSystem.sampled(**values))

    def _region(self, name: str) -> Polytope:
        try:
            return getattr(self, name).build()
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
