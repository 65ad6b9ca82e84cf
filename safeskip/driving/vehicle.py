"""The physical model of a car's consumption: its road load, and the efficiency of its powertrain.

Speeds (m/s), accelerations (m/s²) and grades (rise over run) may be numpy arrays or torch tensors.
Only arithmetic and `clip` are applied to them, so training can differentiate `Vehicle.rate`.

`FuelTable` tabulates a consumption for training. Reported figures never come from that table, but
from SUMO and the meters.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.fields import Number, Positive, Section, Weight, key

GRAVITY = 9.81  # m/s²
AIR_DENSITY = 1.2  # kg/m³
PETROL_ENERGY = 43_200.0  # J/g, the lower heating value
WATT_HOUR = 3600.0  # J
_ENGINE_DRAG = 0.02  # of max_power: braking that turns the engine over with no fuel
_IN_GEAR = (3.0, 5.0)  # m/s; below these, the clutch opens and the engine idles
_ENGINE_EFFICIENCY = 0.3  # at which electric energy is converted to petrol in a cost

# The grid of a FuelTable. Its accelerations are fine, because fuel drops to 0 at a sharp edge.
SPEEDS = np.linspace(0.0, 70.0, 701)  # m/s
ACCELERATIONS = np.linspace(-2.0, 8.0, 1001)  # m/s²

PositiveFraction = Annotated[Number, Field(gt=0, le=1)]
Fraction = Annotated[Weight, Field(le=1)]


def _check_curve(curve: list[tuple[float, float]]) -> list[tuple[float, float]]:
    loads = [load for load, _ in curve]
    if loads != sorted(set(loads)) or loads[-1:] != [1]:
        raise ValueError("must be pairs [load, efficiency], with loads that rise and end at 1")
    return curve


Curve = Annotated[list[tuple[PositiveFraction, PositiveFraction]], AfterValidator(_check_curve)]


class Vehicle(Section):
    """The body and the power of any car. The defaults are those of a mid-size car."""

    unit: ClassVar[str]

    mass: Positive = key(1600, "kg", "The mass, with passengers and cargo.")
    rotating_mass: Weight = key(30, "kg", "The mass equivalent to the wheels' inertia.")
    drag_area: Weight = key(0.75, "m²", "The drag coefficient times the frontal area.")
    rolling_resistance: Weight = key(0.008, "", "The rolling resistance coefficient.")
    max_power: Positive = key(130, "kW", "The maximum output of the engine or motor.")
    transmission_efficiency: PositiveFraction = key(
        0.9, "", "The efficiency from the engine or motor to the wheels."
    )
    auxiliary_power: Weight = key(
        0.5, "kW", "The power that lights, pumps and fans take at all times."
    )

    def wheel_power(self, speed: Any, acceleration: Any, grade: Any = 0.0) -> Any:
        """Return the mean power at the wheels, in W, in a step that begins at this speed."""
        mean_speed = speed + 0.5 * PERIOD * acceleration
        cosine = (1 + grade * grade) ** -0.5
        inertia = (self.mass + self.rotating_mass) * acceleration
        air = 0.5 * AIR_DENSITY * self.drag_area * mean_speed * mean_speed
        rolling_and_climbing = self.mass * GRAVITY * (self.rolling_resistance + grade) * cosine
        return (inertia + air + rolling_and_climbing) * mean_speed

    def load(self, wheel_power: Any) -> Any:
        """Return the output asked of the engine or motor, as a fraction of its maximum.

        `wheel_power` is in W. The result exceeds 1 where the car could not deliver it.
        """
        return wheel_power.clip(min=0) / (self.transmission_efficiency * 1000 * self.max_power)

    def rate(self, speed: Any, acceleration: Any, grade: Any = 0.0) -> Any:
        """Return the consumption, in g/s or Wh/s, in a step that begins at this speed."""
        return self.rate_at(self.wheel_power(speed, acceleration, grade), speed)

    def rate_at(self, wheel_power: Any, speed: Any) -> Any:
        """Return the consumption, in g/s or Wh/s, at this wheel power (W) and speed."""
        raise NotImplementedError

    def _input_power(self, load: Any, curve: Curve, idle_kw: float) -> Any:
        """Return the power, in W, that the engine or motor takes in at this fraction of full power.

        It is `idle_kw` at no load, and linear between the loads of the efficiency curve. Beyond
        full load, the last slope continues.
        """
        points = [
            (0.0, idle_kw),
            *((x, x * self.max_power / efficiency) for x, efficiency in curve),
        ]
        intake_kw, last_slope = idle_kw, 0.0
        for (start, low), (end, high) in pairwise(points):
            slope = (high - low) / (end - start)
            intake_kw = intake_kw + (slope - last_slope) * (load - start).clip(min=0)
            last_slope = slope
        return 1000 * intake_kw


class CombustionVehicle(Vehicle):
    """A car with an engine, which idles while the wheels need no power, unless its fuel is cut."""

    unit: ClassVar[str] = "g"
    fuel_energy: ClassVar[float]  # J/g
    fuel_density: ClassVar[float]  # g/cm³

    kind: str
    idle_fuel_power: Weight = key(
        5, "kW", "The power of the fuel that the engine burns while it idles."
    )
    engine_efficiency: Curve = key(
        [(0.05, 0.25), (0.1, 0.31), (0.2, 0.35), (0.5, 0.35), (1, 0.3)],
        "",
        "Pairs [load, efficiency]. The load is the output as a fraction of `max_power`.",
    )
    overrun_cut_off: Fraction = key(
        0, "", "The fraction of the idling fuel that is cut while the car slows in gear."
    )

    def load(self, wheel_power: Any) -> Any:
        return super().load(wheel_power) + self.auxiliary_power / self.max_power

    def rate_at(self, wheel_power: Any, speed: Any) -> Any:
        fuel = self._input_power(
            self.load(wheel_power), self.engine_efficiency, self.idle_fuel_power
        )
        if self.overrun_cut_off:
            # Ramps, and not steps: at a step, a policy could save fuel by chattering across it.
            overrun = (-wheel_power / (_ENGINE_DRAG * 1000 * self.max_power)).clip(min=0, max=1)
            in_gear = ((speed - _IN_GEAR[0]) / (_IN_GEAR[1] - _IN_GEAR[0])).clip(min=0, max=1)
            fuel = fuel * (1 - self.overrun_cut_off * overrun * in_gear)
        return fuel / self.fuel_energy


class PetrolVehicle(CombustionVehicle):
    """A car with a petrol engine."""

    fuel_energy: ClassVar[float] = PETROL_ENERGY
    fuel_density: ClassVar[float] = 0.745

    kind: Literal["petrol"] = "petrol"


class DieselVehicle(CombustionVehicle):
    """A car with a diesel engine. It has the keys and defaults of `petrol`."""

    fuel_energy: ClassVar[float] = 42_800.0
    fuel_density: ClassVar[float] = 0.835

    kind: Literal["diesel"] = "diesel"


class ElectricVehicle(Vehicle):
    """A battery-electric car, which brakes with its motor up to `max_power`."""

    unit: ClassVar[str] = "Wh"

    kind: Literal["electric"] = "electric"
    motor_efficiency: Curve = key(
        [(0.05, 0.86), (0.2, 0.92), (1, 0.92)],
        "",
        "Pairs [load, efficiency], from the battery to the motor's shaft.",
    )
    regeneration: Fraction = key(
        0.75, "", "The fraction of the braking power at the wheels that reaches the battery."
    )

    def rate_at(self, wheel_power: Any, speed: Any) -> Any:
        driving = self._input_power(self.load(wheel_power), self.motor_efficiency, 0.0)
        braking = (-wheel_power).clip(min=0, max=1000 * self.max_power)
        return (driving - self.regeneration * braking + 1000 * self.auxiliary_power) / WATT_HOUR


AnyVehicle = Annotated[PetrolVehicle | DieselVehicle | ElectricVehicle, Field(discriminator="kind")]


def milligrams(vehicle: Vehicle) -> float:
    """Return the mg of petrol that one g, or one Wh, of this vehicle counts as in a cost.

    A Wh counts as the petrol from which an engine would produce it.
    """
    if vehicle.unit == "g":
        return 1000.0
    return 1000 * WATT_HOUR / (_ENGINE_EFFICIENCY * PETROL_ENERGY)


@dataclass(frozen=True)
class FuelTable:
    """A table of consumption over speed and acceleration, which is quick to evaluate.

    `rates` is in mg/s. It has a row for each of `SPEEDS`, which are the mean speeds of a step, and
    a column for each of `ACCELERATIONS`.
    """

    rates: Array

    @classmethod
    def of(cls, vehicle: Vehicle) -> Self:
        """Tabulate the consumption of a physical vehicle."""
        first_speeds = SPEEDS[:, None] - PERIOD * ACCELERATIONS / 2
        return cls(milligrams(vehicle) * vehicle.rate(first_speeds, ACCELERATIONS))

    def rate(self, speed: Array, acceleration: Array) -> Array:
        """Return the consumption in mg/s, at the nearest speed and linear in the acceleration.

        Beyond the largest acceleration of the table, the last slope continues.
        """
        row = np.rint(speed / SPEEDS[1]).astype(int).clip(0, len(SPEEDS) - 1)
        position = (acceleration - ACCELERATIONS[0]).clip(0) / (ACCELERATIONS[1] - ACCELERATIONS[0])
        column = np.minimum(position.astype(int), len(ACCELERATIONS) - 2)
        left, right = self.rates[row, column], self.rates[row, column + 1]
        return left + (position - column) * (right - left)

    def kinetic_price(self) -> float:
        """Return the mg of fuel that 1 J/kg of kinetic energy typically costs, if gained gently."""
        speeds, gentle = np.arange(10.0, 40.0), np.array(0.3)
        extra = self.rate(speeds, gentle) - self.rate(speeds, 0 * gentle)
        return float(np.median(extra / (gentle * speeds)))
