"""The physical meter and SUMO's meters, against figures by hand and cars driven in SUMO."""

import os

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from safeskip.driving.meters import PhysicalMeter
from safeskip.driving.vehicle import ElectricVehicle, PetrolVehicle
from safeskip.errors import InputError, RunError
from safeskip.sumo import meters
from safeskip.sumo.meters import SumoMeter
from safeskip.sumo.simulation import simulation

TIME = np.arange(601) / 10
WAVE = 15 + 5 * np.sin(TIME / 4)
LOSSLESS = {"drag_area": 0, "rolling_resistance": 0, "auxiliary_power": 0}


def test_cruising_by_hand():
    """At 20 m/s: 180 N of air and 125.568 N of rolling, so 7.2904 kW from the engine."""
    engine_kw = (180 + 125.568) * 20 / 0.9 / 1000 + 0.5
    fuel_kw = np.interp(engine_kw, [6.5, 13], [6.5 / 0.25, 13 / 0.31])
    used, over_limit = PhysicalMeter(PetrolVehicle()).score([np.full(601, 20.0)])
    assert used == pytest.approx([60 * fuel_kw / 43.2]) and over_limit == [0]


def test_a_petrol_engine_idles_through_braking_and_an_electric_motor_regenerates():
    stopping, standing = np.linspace(20, 0, 101), np.zeros(101)
    braked, stood = PhysicalMeter(PetrolVehicle()).score([stopping, standing]).used
    assert braked == pytest.approx(stood) and stood > 0
    (used,) = PhysicalMeter(ElectricVehicle(**LOSSLESS)).score([stopping]).used
    assert used == pytest.approx(-0.75 * 0.5 * 1630 * 20**2 / 3600)


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.floats(-0.2, 0.2))
def test_a_lossless_car_uses_its_change_in_energy(seed, grade):
    speeds = 20 + np.random.default_rng(seed).uniform(-0.1, 0.1, 100).cumsum()
    perfect = {"transmission_efficiency": 1, "motor_efficiency": [(1, 1)], "regeneration": 1}
    meter = PhysicalMeter(ElectricVehicle(**LOSSLESS, **perfect, max_power=1000))
    height = np.trapezoid(speeds, dx=0.1) * np.sin(np.arctan(grade))
    joules = 0.5 * 1630 * (speeds[-1] ** 2 - speeds[0] ** 2) + 1600 * 9.81 * height
    assert meter.score([speeds], [np.full(100, grade)]).used == pytest.approx([joules / 3600])


def test_steps_over_the_power_limit_are_counted():
    """At 2 m/s², 1630 kg take 3.26 kW for each m/s, and 90 % of 50 kW is reached at 13.8 m/s."""
    meter = PhysicalMeter(PetrolVehicle(**LOSSLESS, max_power=50))
    speeds = np.linspace(0, 20, 101)
    assert meter.score([speeds, speeds[::-1]]).over_limit.tolist() == [31, 0]


@pytest.mark.parametrize("vehicle", [PetrolVehicle(), ElectricVehicle()])
def test_training_gets_the_same_rate_and_its_gradient(vehicle):
    speeds, pulls = np.array([3.0, 12, 30, 30]), np.array([1, -1.5, 0.2, 4])
    tensor = torch.tensor(pulls, requires_grad=True)
    rates = vehicle.rate(torch.tensor(speeds), tensor)
    rates.sum().backward()
    slope = (vehicle.rate(speeds, pulls + 1e-6) - vehicle.rate(speeds, pulls - 1e-6)) / 2e-6
    assert rates.detach().numpy() == pytest.approx(vehicle.rate(speeds, pulls))
    assert tensor.grad.numpy() == pytest.approx(slope, abs=1e-6)


@pytest.mark.parametrize("name", ["physical", "Energy/unknown"])
def test_a_score_does_not_depend_on_the_other_trips(name):
    meter = PhysicalMeter(PetrolVehicle()) if name == "physical" else SumoMeter(name)
    drives = [WAVE[:77], WAVE[:1], WAVE, WAVE[300:302]]
    alone = [meter.score([drive]).used.item() for drive in drives]
    assert meter.score(drives).used.tolist() == alone and alone[1] == 0
    assert len(meter.score([]).used) == 0


@pytest.mark.parametrize(
    ("name", "unit"),
    [("PHEMlight5/PC_EU4_G", "g"), ("Energy/unknown", "Wh"), ("MMPEVEM/VW_ID3", "Wh")],
)
def test_sumo_meters_against_a_car_driven_in_sumo(name, unit):
    file, total = meters.electric_cars().get(name), 0.0
    with simulation("libsumo", ["--additional-files", str(file)] if file else []) as sumo:
        car = sumo.vehicle
        car.add("car", "along", "VW_ID3" if file else "commanded", departSpeed=str(WAVE[0]))
        if not file:
            car.setEmissionClass("car", name)
        sumo.simulation.step()
        car.setSpeedMode("car", 0)
        for speed in WAVE[1:]:
            car.setSpeed("car", speed)
            sumo.simulation.step()
            total += car.getFuelConsumption("car") / 1000 + car.getElectricityConsumption("car")
        meter = SumoMeter(name)  # While this process holds a simulation.
        assert meter.unit == unit and meter.score([WAVE]).used == pytest.approx([total / 10])


def test_sumos_electric_model_regenerates_and_climbs():
    meter, steady = SumoMeter("Energy/unknown"), np.full(101, 20.0)
    assert meter.score([np.linspace(20, 0, 101)]).used < 0
    level, uphill = meter.score([steady, steady], [0 * steady, 0 * steady + 0.03]).used
    assert uphill - level == pytest.approx(1830 * 9.81 * 6 / 0.98 / 3600, rel=0.03)


def test_a_trip_beyond_sumos_motor_is_not_scored():
    used, over_limit = SumoMeter("MMPEVEM/VW_eUp").score([np.linspace(20, 30, 11), WAVE])
    assert np.isnan(used).tolist() == [True, False] and over_limit.tolist() == [10, 0]


def test_a_sumo_meter_names_its_failures_and_recovers():
    with pytest.raises(InputError, match="neither fuel nor electricity"):
        SumoMeter("Zero/default")
    meter = SumoMeter("HBEFA3/PC_G_EU4")
    before = meter.score([WAVE]).used
    meters._child(os.getpid()).kill()
    with pytest.raises(RunError, match="SUMO stopped"):
        meter.score([WAVE])
    assert meter.score([WAVE]).used == before
