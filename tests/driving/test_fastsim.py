"""FASTSim as a meter. These tests need the `fastsim` extra: make test-fastsim."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from support.commands import ROOT, read_rows

from safeskip.driving.fastsim import CARS, FastsimMeter
from safeskip.driving.meters import PhysicalMeter
from safeskip.driving.vehicle import ElectricVehicle, PetrolVehicle
from safeskip.errors import InputError

pytestmark = pytest.mark.fastsim

TIME = np.arange(1201) / 10
STEADY = np.full(len(TIME), 20.0)
WAVE = STEADY + 3 * np.sin(2 * np.pi * TIME / 30)


@pytest.fixture(scope="module")
def fastsim():
    import fastsim

    return fastsim


@pytest.fixture(scope="module")
def check():
    return runpy.run_path(ROOT / "runners" / "check_physical.py")


@pytest.fixture(scope="module")
def city(check):
    """The first 505 s of the EPA's city cycle, which begin and end at rest."""
    return check["cycle"]("udds")[:5051]


def own_run(fastsim, name, speeds):
    """The powertrain after FASTSim's own run at 1 s, which balances a hybrid's battery."""
    cycle = {"time_seconds": [*range(len(speeds))], "speed_meters_per_second": speeds.tolist()}
    vehicle = fastsim.Vehicle.from_resource(CARS[name])
    simulation = fastsim.SimDrive(vehicle, fastsim.Cycle.from_dict(cycle))
    simulation.run()
    (parts,) = simulation.to_dict()["veh"]["pt_type"].values()
    return parts


@pytest.mark.parametrize("name", CARS)
def test_against_fastsims_own_run(fastsim, city, name):
    parts = own_run(fastsim, name, city[::10])
    if name == "fastsim-electric":
        expected = parts["res"]["state"]["energy_out_chemical_joules"] / 3600
    else:
        expected = parts["fc"]["state"]["energy_fuel_joules"] / 43_200
    assert FastsimMeter(name).score([city]).used == pytest.approx([expected], rel=0.015)


@pytest.mark.parametrize("name", CARS)
def test_neither_the_lead_in_nor_a_hybrids_battery_counts(name):
    """In 10 s at 20 m/s, the hybrid's engine is on or off throughout, and the battery evens out."""
    short, long = FastsimMeter(name).score([STEADY[:101], STEADY]).used
    assert 12 * short == pytest.approx(long, rel=0.1 if name == "fastsim-hybrid" else 1e-6)


def test_the_physical_model_with_the_fusions_figures(check, city):
    drives, grades = [city, WAVE, WAVE], [0 * city, 0 * WAVE, 0.03 * np.sin(TIME / 20)]
    expected = FastsimMeter("fastsim-petrol").score(drives, grades).used
    assert PhysicalMeter(check["fusion"]()).score(drives, grades).used == pytest.approx(
        expected, rel=0.01
    )


@pytest.mark.parametrize(
    ("vehicle", "name"),
    [(PetrolVehicle(), "fastsim-petrol"), (ElectricVehicle(), "fastsim-electric")],
)
def test_the_default_cars_see_about_fastsims_saving(vehicle, name):
    ours, theirs = (
        m.score([STEADY, WAVE]).used for m in (PhysicalMeter(vehicle), FastsimMeter(name))
    )
    assert ours == pytest.approx(theirs, rel=0.1)
    assert ours[0] / ours[1] == pytest.approx(theirs[0] / theirs[1], abs=0.04)


def test_a_trip_that_the_car_cannot_follow_is_not_scored():
    used, over_limit = FastsimMeter("fastsim-petrol").score([np.linspace(20, 50, 51), WAVE])
    assert np.isnan(used).tolist() == [True, False] and over_limit[0] > 40 and over_limit[1] == 0


def test_the_electric_car_brakes_harder_than_its_motor_can():
    """It regains as much as on a slope of 24.6 %, where holding 30 m/s takes 95 kW of braking."""
    drives, grades = (
        [np.linspace(30, 18, 21), np.full(21, 30.0)],
        np.outer([0, -0.246], np.ones(21)),
    )
    braking, descending = FastsimMeter("fastsim-electric").score(drives, grades).used
    assert braking == pytest.approx(descending, rel=0.03) and braking < 0


def test_the_hybrid_keeps_up_with_an_empty_battery():
    speeds = np.interp(TIME, [0, 40, 60, 120], [20, 28, 34, 34])
    assert FastsimMeter("fastsim-hybrid").score([speeds]).over_limit == [0]


def test_a_users_vehicle_file(fastsim, tmp_path):
    figures = fastsim.Vehicle.from_resource(CARS["fastsim-electric"]).to_dict()
    figures["pwr_aux_base_watts"] += 3000
    fastsim.Vehicle.from_dict(figures).to_file(path := tmp_path / "heated.yaml")
    heated, plain = (FastsimMeter(car).score([STEADY]).used for car in (path, "fastsim-electric"))
    assert heated - plain == pytest.approx([100], rel=0.02)
    path.write_text("name: nothing else")
    with pytest.raises(InputError, match=r"heated\.yaml is no FASTSim 3 vehicle"):
        FastsimMeter(path)


def test_a_sweep_merges_without_its_vehicle_file_and_goes_on_with_no_other(cli, fastsim):
    fastsim.Vehicle.from_resource(CARS["fastsim-electric"]).to_file(path := Path("car.yaml"))
    options = "--cases", 1, "--policies", "bang-bang", "--jobs", 1, "--no-report"
    options += "--set", "start=operating-point"
    command = "sweep", "sine", *options, "--meters", "fastsim:car.yaml,fastsim-electric"
    cli(*command, "--out", "out")
    (row,) = read_rows("out/cases.csv")
    assert float(row["fastsim_car_yaml_wh"]) == pytest.approx(float(row["fastsim_electric_wh"]))
    path.write_text(path.read_text().replace("drag_coef: 0.33", "drag_coef: 0.3"))
    assert "different experiment: meters" in cli(*command, "--out", "out", status=2).err
    path.unlink()
    cli("merge", "out", "--out", "merged", "--no-report")
    assert read_rows("merged/cases.csv") == [row]
