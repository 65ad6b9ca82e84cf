"""The section `plant` of a scenario, for a user's own plant: matrices, or a function."""

import math
import re
from typing import Annotated, Any, Literal, Self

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
from safeskip.nonlinear.system import NonlinearSystem
from safeskip.plants.system import MAX_DELAY, LinearSystem
from safeskip.polytopes.polytope import Polytope
from safeskip.scenarios.user_code import import_callable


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


class OwnPlant(PlantSection):
    """What a plant of matrices and a non-linear one share. Neither has a car, or needs SUMO."""

    X: Region = key(..., "", "The safe states.")
    U: Region = key(..., "", "The inputs allowed.")
    W: Region | None = key(None, "", "The disturbances that the guarantee covers.")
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
    def _outputs_go_together(self) -> Self:
        if (self.C is None) != (self.Y is None):
            raise ValueError("needs both C and Y to limit outputs")
        return self

    def reads(self, name: str) -> bool:
        return name not in ("front", "emission_class", "meters", "vehicle", "eco")

    def _arguments(self, *others: str) -> dict[str, Any]:
        """The keys that are given, but for these others, as a system takes them."""
        values = self.model_dump(exclude={"kind", "disturbance", "C", *others}, exclude_none=True)
        for name in filter(values.get, ("X", "U", "W", "Y", "noise")):
            try:
                values[name] = getattr(self, name).build()
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        if self.C is not None:
            values["outputs"] = self.C, values.pop("Y")
        if self.input_rate is not None:
            values["input_rate"] = [math.inf if rate is None else rate for rate in self.input_rate]
        return values


class _Matrices(Section):
    """Apart, so that these keys are listed first."""

    kind: Literal["matrices"] = "matrices"
    A: Matrix = key(..., "", "The state matrix, by rows.")
    B: Matrix = key(..., "", "The input matrix, by rows.")
    E: Matrix | None = key(None, "", "How w enters, by rows. The identity if left out.")
    period: Positive | None = key(
        None, "s", "If given, the matrices are those of dx/dt, and are sampled at this period."
    )
    E_is_discrete: bool = key(False, "", "With a `period`: E w is added once a step, not sampled.")


class MatrixPlant(OwnPlant, _Matrices):
    """Any linear plant: x⁺ − x̄ = A (x − x̄) + B (u − ū) + E w. It runs without SUMO."""

    W: Region = key(..., "", "The disturbances that the guarantee covers.")

    @model_validator(mode="after")
    def _is_sampled(self) -> Self:
        if self.E_is_discrete and self.period is None:
            raise ValueError("has E_is_discrete, but no period to sample A and B at")
        return self

    def build(self) -> Plant:
        if self.period is None:
            return Plant(LinearSystem(**self._arguments("E_is_discrete")))
        return Plant(LinearSystem.sampled(**self._arguments()))


class NonlinearPlant(OwnPlant):
    """Any non-linear plant: x⁺, or dx/dt, is f(x, u, **parameters) + w. It runs without SUMO."""

    kind: Literal["nonlinear"] = "nonlinear"
    function: str = key(..., "", "f, as `module:name`. This runs its code.")
    period: Positive | None = key(None, "s", "If given, f gives dx/dt.")
    parameters: dict[str, Vector] | None = key(
        None, "", "Each name's least and greatest value. Each case draws its own."
    )

    def build(self) -> Plant:
        f = import_callable(self.function)
        return Plant(NonlinearSystem(f, **self._arguments("function")))
