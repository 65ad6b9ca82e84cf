"""The section `plant` of a scenario, for a car that follows another."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from safeskip.driving.models import HeadwayCar, PaperCar
from safeskip.driving.patterns import Speeds
from safeskip.driving.sensors import Sensors
from safeskip.driving.virtual_car import SensedCar
from safeskip.fields import Bounds, Changes, Number, PlantSection, Positive, Weight, key, roomy


class PaperPlant(PlantSection):
    """The paper's cruise control: s⁺ = s + δ (v_f − v) and v⁺ = v + δ (u − k v), δ = 0.1 s."""

    kind: Literal["paper"] = "paper"
    drag: Annotated[Weight, Field(le=10)] = key(0.2, "1/s", "The drag coefficient k.")
    gap: Bounds = key((120, 180), "m", "The safe gaps.")
    speed: Annotated[Speeds, AfterValidator(roomy)] = key((25, 55), "m/s", "The safe speeds.")
    input: Bounds = key((-40, 40), "m/s²", "The inputs allowed.")
    front_speed: Speeds = key((30, 50), "m/s", "The front speeds that the guarantee covers.")
    operating_gap: Number = key(150, "m", "The gap that the controller tracks.")
    operating_speed: Number = key(40, "m/s", "The speed that the controller tracks.")
    zero_input: Literal["trim", "coast"] = key(
        "trim", "", "The idle input: `trim` holds the operating speed, `coast` is u = 0."
    )

    @model_validator(mode="after")
    def _operating_point_is_allowed(self) -> Self:
        _within("operating_gap", self.operating_gap, "gap", self.gap)
        _within("operating_speed", self.operating_speed, "speed", self.speed)
        _within("operating_speed", self.operating_speed, "front_speed", self.front_speed)
        _within("drag × operating_speed", self.drag * self.operating_speed, "input", self.input)
        if self.zero_input == "coast":
            _within("the zero_input", 0.0, "input", self.input)
        return self

    def build(self) -> PaperCar:
        return PaperCar(**self.model_dump(exclude={"kind"}))


class HeadwayPlant(PlantSection):
    """The time-headway model. Its state is the spare gap and the front car's relative speed."""

    kind: Literal["headway"] = "headway"
    standstill_gap: Positive = key(4, "m", "The least gap at standstill.")
    headway: Positive = key(1.2, "s", "The least gap grows by this times the speed.")
    spare_gap: Bounds = key((0, 40), "m", "The safe gaps, beyond the least.")
    relative_speed: Annotated[Changes, AfterValidator(roomy)] = key(
        (-12, 12), "m/s", "The safe values of front speed minus own speed."
    )
    input: Annotated[Changes, AfterValidator(roomy)] = key((-6, 4.5), "m/s²", "The accelerations.")
    front_acceleration: Changes = key((-4, 4), "m/s²", "What the guarantee covers.")
    operating_spare_gap: Number = key(10, "m", "The spare gap that the controller tracks.")
    sensors: Sensors = key({}, "", "The radar's errors, and how late the engine answers.")

    @model_validator(mode="after")
    def _operating_point_is_allowed(self) -> Self:
        _within("operating_spare_gap", self.operating_spare_gap, "spare_gap", self.spare_gap)
        return self

    def build(self) -> HeadwayCar:
        keys = self.model_dump(exclude={"kind", "sensors"})
        return HeadwayCar(**keys) if self.sensors == Sensors() else SensedCar(self.sensors, **keys)


def _within(name: str, value: float, range_name: str, ends: tuple[float, float]) -> None:
    if not ends[0] <= value <= ends[1]:
        raise ValueError(f"{name} is {value:g}, outside {range_name} [{ends[0]:g}, {ends[1]:g}]")
