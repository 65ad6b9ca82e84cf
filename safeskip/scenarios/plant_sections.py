"""The kinds of the section `plant` of a scenario. Each has a method `build` that returns its plant.

A user's own plant is given by matrices or by a function. The two cars are the paper's model and the
time-headway model. The kind for road networks is `safeskip.driving.commute.StoppingPlant`.
"""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from safeskip.driving.cars import HeadwayCar, PaperCar
from safeskip.driving.front_cars import Speeds
from safeskip.driving.sensed_car import SensedCar, Sensors
from safeskip.errors import InputError
from safeskip.fields import (
    Bounds,
    Changes,
    Lower,
    Matrix,
    Number,
    PlantSection,
    Positive,
    Section,
    Seed,
    Text,
    Upper,
    Vector,
    Weight,
    has_width,
    key,
)
from safeskip.nonlinear.system import NonlinearSystem
from safeskip.plants.system import MAX_DELAY, LinearSystem
from safeskip.polytopes.polytope import Polytope
from safeskip.scenarios.user_code import import_callable
from safeskip.simulation.plant import Plant


def _check_state_name(name: str) -> str:
    """Refuse a state's name that another column of steps.csv has."""
    if re.fullmatch(r"step|input\d*|action|skip_option", name):
        raise ValueError("is the name of another column of steps.csv")
    return name


StateName = Annotated[Text, AfterValidator(_check_state_name)]


class Region(Section):
    """A polytope, given either by `lower` and `upper`, or by `H` and `h`."""

    lower: Lower | None = key(None, "", "Each coordinate's lower bound, or `null` for none.")
    upper: Upper | None = key(None, "", "Each coordinate's upper bound, or `null` for none.")
    H: Matrix | None = key(None, "", "The matrix of H x ≤ h.")
    h: Vector | None = key(None, "", "The right-hand side of H x ≤ h.")

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if set(self.model_dump(exclude_none=True)) not in ({"lower", "upper"}, {"H", "h"}):
            raise ValueError("needs either lower and upper, or H and h")
        return self

    def build(self) -> Polytope:
        values = self.model_dump(exclude_none=True)
        return Polytope(**values) if "H" in values else Polytope.box(**values)


class OwnPlant(PlantSection):
    """The keys that a plant of matrices and a non-linear plant share. Neither needs SUMO."""

    X: Region = key(..., "", "The safe states.")
    U: Region = key(..., "", "The inputs allowed.")
    W: Region | None = key(None, "", "The disturbances that the guarantee covers.")
    C: Matrix | None = key(None, "", "The matrix of the outputs C x that `Y` limits, by rows.")
    Y: Region | None = key(None, "", "The safe outputs.")
    input_rate: Upper | None = key(None, "", "How much each input may change in one step.")
    measured: Matrix | None = key(
        None,
        "",
        "The matrix M by rows, if only the outputs M x are measured and not the whole state.",
    )
    noise: Region | None = key(None, "", "The errors that a measurement can have.")
    delay: Annotated[Seed, Field(le=MAX_DELAY)] = key(
        0, "steps", "The number of steps by which each input reaches the plant late."
    )
    operating_state: Vector | None = key(
        None, "", "The operating state x̄. If it is left out, it is zero."
    )
    operating_input: Vector | None = key(
        None, "", "The operating input ū. If it is left out, it is zero."
    )
    idle_input: Vector | None = key(
        None,
        "",
        "The input of an actuator at rest, which costs no energy. If it is left out, it is ū.",
    )
    state_names: list[StateName] | None = key(
        None, "", "The states' names, for the columns of tables and the axes of plots."
    )
    disturbance: Literal["scattered", "extremes", "worst"] = key(
        "scattered",
        "",
        "How w is drawn at each step: anywhere in W (`scattered`), at a random vertex of W "
        "(`extremes`), or at its worst vertex (`worst`).",
    )

    @model_validator(mode="after")
    def _outputs_go_together(self) -> Self:
        if (self.C is None) != (self.Y is None):
            raise ValueError("needs both C and Y to limit outputs")
        return self

    def reads(self, name: str) -> bool:
        return name not in ("front", "emission_class", "meters", "vehicle", "eco")

    def _system_arguments(self, *excluded: str) -> dict[str, Any]:
        """Return the keys that are set, except those in `excluded`, as arguments of a system."""
        values = self.model_dump(exclude={"kind", "disturbance", "C", *excluded}, exclude_none=True)
        for name in ("X", "U", "W", "Y", "noise"):
            if not values.get(name):
                continue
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
    """The matrices of `MatrixPlant`. They have a class of their own so as to be listed first."""

    kind: Literal["matrices"] = "matrices"
    A: Matrix = key(..., "", "The state matrix, by rows.")
    B: Matrix = key(..., "", "The input matrix, by rows.")
    E: Matrix | None = key(
        None, "", "The disturbance matrix, by rows. If it is left out, it is the identity."
    )
    period: Positive | None = key(
        None, "s", "If given, the matrices are those of dx/dt, and are sampled at this period."
    )
    E_is_discrete: bool = key(
        False,
        "",
        "Whether E w is added once a step as it stands, although A and B are sampled at the "
        "`period`.",
    )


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
            return Plant(LinearSystem(**self._system_arguments("E_is_discrete")))
        return Plant(LinearSystem.sampled(**self._system_arguments()))


class NonlinearPlant(OwnPlant):
    """Any non-linear plant: x⁺, or dx/dt, is f(x, u, **parameters) + w. It runs without SUMO."""

    kind: Literal["nonlinear"] = "nonlinear"
    function: str = key(
        ...,
        "",
        "The function f, as `module:name`. safeskip imports that module, and so runs its code.",
    )
    period: Positive | None = key(
        None, "s", "The sampling period. If it is given, f returns dx/dt."
    )
    parameters: dict[str, Vector] | None = key(
        None, "", "The range of each uncertain parameter, by name. Each case draws its own values."
    )

    def build(self) -> Plant:
        f = import_callable(self.function)
        return Plant(NonlinearSystem(f, **self._system_arguments("function")))


class PaperPlant(PlantSection):
    """The paper's cruise control: s⁺ = s + δ (v_f − v) and v⁺ = v + δ (u − k v), δ = 0.1 s."""

    kind: Literal["paper"] = "paper"
    drag: Annotated[Weight, Field(le=10)] = key(0.2, "1/s", "The drag coefficient k.")
    gap: Bounds = key((120, 180), "m", "The safe gaps.")
    speed: Annotated[Speeds, AfterValidator(has_width)] = key((25, 55), "m/s", "The safe speeds.")
    input: Bounds = key((-40, 40), "m/s²", "The inputs allowed.")
    front_speed: Speeds = key((30, 50), "m/s", "The front speeds that the guarantee covers.")
    operating_gap: Number = key(150, "m", "The gap that the controller tracks.")
    operating_speed: Number = key(40, "m/s", "The speed that the controller tracks.")
    zero_input: Literal["trim", "coast"] = key(
        "trim",
        "",
        "The idle input: `trim` is the input that holds the operating speed, and `coast` is u = 0.",
    )

    @model_validator(mode="after")
    def _operating_point_is_allowed(self) -> Self:
        _require_within("operating_gap", self.operating_gap, "gap", self.gap)
        _require_within("operating_speed", self.operating_speed, "speed", self.speed)
        _require_within("operating_speed", self.operating_speed, "front_speed", self.front_speed)
        _require_within(
            "drag × operating_speed", self.drag * self.operating_speed, "input", self.input
        )
        if self.zero_input == "coast":
            _require_within("the zero_input", 0.0, "input", self.input)
        return self

    def build(self) -> PaperCar:
        return PaperCar(**self.model_dump(exclude={"kind"}))


class HeadwayPlant(PlantSection):
    """The time-headway model. Its state is the spare gap and the front car's relative speed."""

    kind: Literal["headway"] = "headway"
    standstill_gap: Positive = key(4, "m", "The minimum gap at standstill.")
    headway: Positive = key(1.2, "s", "The minimum gap grows by this time multiplied by the speed.")
    spare_gap: Bounds = key(
        (0, 40), "m", "The safe values of the spare gap, which is the gap beyond the minimum gap."
    )
    relative_speed: Annotated[Changes, AfterValidator(has_width)] = key(
        (-12, 12), "m/s", "The safe values of front speed minus own speed."
    )
    input: Annotated[Changes, AfterValidator(has_width)] = key(
        (-6, 4.5), "m/s²", "The accelerations allowed."
    )
    front_acceleration: Changes = key(
        (-4, 4), "m/s²", "The front car's accelerations that the guarantee covers."
    )
    operating_spare_gap: Number = key(10, "m", "The spare gap that the controller tracks.")
    sensors: Sensors = key({}, "", "The radar's errors, and how late the engine responds.")

    @model_validator(mode="after")
    def _operating_point_is_allowed(self) -> Self:
        _require_within(
            "operating_spare_gap", self.operating_spare_gap, "spare_gap", self.spare_gap
        )
        return self

    def build(self) -> HeadwayCar:
        keys = self.model_dump(exclude={"kind", "sensors"})
        return HeadwayCar(**keys) if self.sensors == Sensors() else SensedCar(self.sensors, **keys)


def _require_within(name: str, value: float, range_name: str, ends: tuple[float, float]) -> None:
    """Raise ValueError, naming both keys, unless the value lies in the range."""
    if not ends[0] <= value <= ends[1]:
        raise ValueError(f"{name} is {value:g}, outside {range_name} [{ends[0]:g}, {ends[1]:g}]")
