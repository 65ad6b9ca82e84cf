"""The section `plant` of a scenario, for any linear plant."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, model_validator

from safeskip.driving.models import Plant
from safeskip.errors import InputError
from safeskip.fields import Matrix, Section, Text, Vector, key
from safeskip.sets.polytope import Polytope
from safeskip.sets.system import LinearSystem


def _unreserved(name: str) -> str:
    if re.fullmatch(r"step|input\d*|action|skip_option", name):
        raise ValueError("is the name of another column of steps.csv")
    return name


StateName = Annotated[Text, AfterValidator(_unreserved)]


class Region(Section):
    """A set: either `lower` and `upper`, or `H` and `h`."""

    lower: Vector | None = key(None, "", "Each coordinate's least value.")
    upper: Vector | None = key(None, "", "Each coordinate's greatest value.")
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


class MatrixPlant(Section):
    """Any linear plant: x⁺ − x̄ = A (x − x̄) + B (u − ū) + w. It runs on its model, without SUMO."""

    kind: Literal["matrices"] = "matrices"
    A: Matrix = key(..., "", "The state matrix, by rows.")
    B: Matrix = key(..., "", "The input matrix, by rows.")
    X: Region = key(..., "", "The safe states.")
    U: Region = key(..., "", "The inputs allowed.")
    W: Region = key(..., "", "The disturbances that the guarantee covers.")
    operating_state: Vector | None = key(None, "", "x̄. Zero if left out.")
    operating_input: Vector | None = key(None, "", "ū. Zero if left out.")
    idle_input: Vector | None = key(None, "", "The input that costs no energy. ū if left out.")
    state_names: list[StateName] | None = key(None, "", "Names for the columns and axes.")
    disturbance: Literal["scattered", "extremes", "worst"] = key(
        "scattered", "", "Anywhere in W, a random vertex of W, or the worst vertex."
    )

    def build(self) -> Plant:
        values = self.model_dump(exclude={"kind", "disturbance"}, exclude_none=True)
        for name in "XUW":
            try:
                values[name] = getattr(self, name).build()
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return Plant(LinearSystem(**values))
