"""Reading a car's consumption from logs, and fitting its physical model to them.

The logs are made from a known car, by formulas that the package does not share.
"""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.commands import FIXTURES

from safeskip.cli import main
from safeskip.driving.meters import PhysicalMeter
from safeskip.driving.vehicle import DieselVehicle, ElectricVehicle, FuelTable, PetrolVehicle
from safeskip.errors import InputError
from safeskip.fitting.fit import agreement, calibrated_readings, cross_validate, fit
from safeskip.fitting.trips import (
    Trip,
    Windows,
    check_air_flow,
    checked_grades,
    find_lag,
    is_electric,
    trips_from_log,
)
from safeskip.scenarios import trained_policies
from safeskip.scenarios.loader import load_settings
from safeskip.traces import read_trace
from safeskip.traces.source import FuelOptions

LOGS = FIXTURES / "logs"
MASS, DRAG_AREA, ROLLING, IDLE_KW, CUT_OFF, REGENERATION = 1250, 0.6, 0.011, 3.5, 0.9, 0.5


@cache
def drive(seed, seconds=600):
    """Speeds at 10 Hz, from stops to the motorway."""
    random, speeds = np.random.default_rng(seed), [0.0]
    while len(speeds) <= 10 * seconds:
        target = random.choice([0, 0, 8, 14, 20, 27, 34])
        steps = 1 + int(10 * abs(target - speeds[-1]) / random.uniform(0.3, 1.2))
        speeds += [*np.linspace(speeds[-1], target, steps + 1)[1:], *[target] * 250]
    return np.array(speeds[: 10 * seconds + 1])


def wheel_kw(speeds, wind=0.0, grade=0.0):
    v, a = (speeds[1:] + speeds[:-1]) / 2, 10 * np.diff(speeds)
    air = 0.6 * DRAG_AREA * (v + wind) * abs(v + wind)
    return ((MASS + 30) * a + air + MASS * 9.81 * (ROLLING + grade)) * v / 1000


def fuel_kw(speeds, **road):
    wheels, outputs = wheel_kw(speeds, **road), 130 * np.array([0.05, 0.1, 0.2, 0.5, 1])
    intakes = outputs / [0.25, 0.31, 0.35, 0.35, 0.3]
    burnt = np.interp(wheels.clip(0) / 0.9 + 0.5, [0, *outputs], [IDLE_KW, *intakes])
    return np.where((wheels < -1.3) & (speeds[1:] > 4), 1 - CUT_OFF, 1) * burnt


def battery_kw(speeds):
    wheels = wheel_kw(speeds)
    return 1.2 + np.where(wheels > 0, wheels / 0.9 / 0.9, REGENERATION * wheels)


def write_log(path, speeds, rate, name, lag=0.0, noise=0.05):
    """As an OBD logger writes: twice a second, in whole km/h, and the rate late and noisy."""
    time = np.arange(0, (len(speeds) - 1) / 10, 0.5)
    logged = np.interp(time - lag, 0.05 + np.arange(len(rate)) / 10, rate)
    logged *= np.random.default_rng(0).normal(1, noise, len(time))
    kmh = np.round(3.6 * speeds[::5][: len(time)])
    rows = (f"{t},{v},{r:.5g}" for t, v, r in zip(time, kmh, logged, strict=True))
    path.write_text("\n".join([f"time (s),speed (km/h),{name}", *rows]))
    return str(path)


def run(capsys, *arguments):
    status = main([*map(str, arguments)])
    return status, *capsys.readouterr()


def used(car, speeds):
    return PhysicalMeter(car).score([speeds]).used[0]


def exact_trip(seed, factor=1.0, **road):
    speeds = drive(seed, 400)
    grade = np.full(len(speeds), road.get("grade", 0.0))
    return Trip(str(seed), speeds, grade, factor * fuel_kw(speeds, **road) / 43.2)


@pytest.fixture
def read(tmp_path):
    def read(text, column=None, unit=None):
        (tmp_path / "log.csv").write_text(text)
        return read_trace(tmp_path / "log.csv", fuel=FuelOptions(column, unit))

    return read


def steady_log(name, value):
    return f"time (s),speed (m/s),{name}\n" + "".join(f"{t},10,{value}\n" for t in range(4))


# The overrun cut-off


def test_fuel_is_cut_only_while_the_car_slows_in_gear():
    speed, acceleration = np.array([20, 20, 2, 0, 20.0]), np.array([0.5, 0, -1, 0, -1])
    rates = PetrolVehicle(overrun_cut_off=0.8).rate(speed, acceleration)
    assert_allclose(rates / PetrolVehicle().rate(speed, acceleration), [1, 1, 1, 1, 0.2])


def test_chatter_across_the_cut_off_saves_nothing():
    speed, acceleration = np.array([[6.0], [15], [30]]), np.linspace(-1, 0, 101)

    def saved(car, swing):
        chatter = car.rate(speed, acceleration + swing) + car.rate(speed, acceleration - swing)
        return (car.rate(speed, acceleration) - chatter / 2).clip(min=0)

    for swing in (0.005, 0.02):
        assert np.all(
            saved(PetrolVehicle(overrun_cut_off=1), swing) < saved(PetrolVehicle(), swing) + 1e-9
        )


# Reading


@pytest.mark.parametrize(
    ("name", "value", "car", "rate"),
    [
        ("Engine fuel rate (L/h)", 3.6, PetrolVehicle(), 0.745),
        ("Fuel flow rate/hour(l/hr)", 3.6, DieselVehicle(), 0.835),
        ("fuel_ccps", 2, PetrolVehicle(), 1.49),
        ("Fuel rate [cc/min]", 60, PetrolVehicle(), 0.745),
        ("Fuel Rate (gal/hr)", 1, PetrolVehicle(), 0.7834),
        ("Fuel rate (US gal/h)", 1, PetrolVehicle(), 0.7834),
        ("Fuel rate (gal (Imp.)/h)", 1, PetrolVehicle(), 0.9408),
        ("Fuel flow in imperial gallons per hour", 1, PetrolVehicle(), 0.9408),
        ("fuel_rate_uk_gph", 1, PetrolVehicle(), 0.9408),
        ("Fuel rate [gal/h] UK", 1, PetrolVehicle(), 0.9408),
        ("fuel", "1 UK gal/h", PetrolVehicle(), 0.9408),
        ("Fuel flow (lb/hr)", 10, PetrolVehicle(), 1.26),
        ("FUEL_RATE", "3.6 liter_per_hour", PetrolVehicle(), 0.745),
        ("maf_gps", 14.7, PetrolVehicle(), 1),
        ("Fuel flow by GPS (g/s)", 2, PetrolVehicle(), 2),
        ("Kraftstoff (kW)", 43.2, PetrolVehicle(), 1),
        ("Fuel rate (l/h),MAF (g/s)", "0,14.7", PetrolVehicle(), 1),
        ("Heater consumption (W),Power consumption (kW)", "900,36", ElectricVehicle(), 10),
        ("Consumption (kW),Battery power (kW)", "1,36", ElectricVehicle(), 10),
        ("Battery heater power (kW),Power (kW)", "1,36", ElectricVehicle(), 10),
        ("Battery power (kW),Voltage (V),Current (A)", ",360,100", ElectricVehicle(), 10),
        ("pack_current,pack_voltage", "100,360", ElectricVehicle(), 10),
        ("U [V],I [mA]", "360,100000", ElectricVehicle(), 10),
        ("Batteriespannung (kV),Batteriestrom (A)", "0.36,100", ElectricVehicle(), 10),
        ("voltage,current", "360 V,100 A", ElectricVehicle(), 10),
        (
            "Heater Voltage [V],Heater Current [A],12V Battery Voltage [V],Max Cell Voltage [V],"
            "HV Battery Current[A],HV Battery Voltage[V],AirCon Power [kW]",
            "350,4,13,4,100,360,1",
            ElectricVehicle(),
            10,
        ),
        ("Verbrauch in kg/h", 3.6, DieselVehicle(), 1),
        ("fuel", "500 mg/s", PetrolVehicle(), 0.5),
        ("Fuel power (kW)", 43.2, PetrolVehicle(), 1),
        ("Mass Air Flow Rate(g/s)", 14.7, PetrolVehicle(), 1),
        ("MAF (lb/min)", 1, PetrolVehicle(), 0.5143),
        ("HV battery power (kW)", 36, ElectricVehicle(), 10),
        ("Battery Power (K W)", 36, ElectricVehicle(), 10),
        ("pack_power_W", 3600, ElectricVehicle(), 1),
    ],
)
def test_names_and_units(read, name, value, car, rate):
    (trip,) = trips_from_log(read(steady_log(name, value)), car)
    assert_allclose(trip.rate, rate, rtol=1e-4)


def test_the_engines_own_rate_is_preferred(read):
    names = "Fuel level (%),MAF (g/s),Fuel rate (l/h),Average fuel rate (l/h)"
    log = read(steady_log(names, "50,20,3,4"))
    assert log.runs[0].fuel.values.tolist() == [3] * 4


def test_options_name_any_column_and_unit(read):
    (trip,) = trips_from_log(read(steady_log("x", 29.4), "X", "air-g/s"), PetrolVehicle())
    assert_allclose(trip.rate, 2)


@pytest.mark.parametrize("by_quantity", [False, True])
def test_fuel_in_rows_of_its_own_keeps_its_times_and_runs(read, by_quantity):
    speeds = [(t, "Vehicle speed", 36, "km/h") for t in (5, 6, 7, 1005, 1006)]
    fuel = [(t, "Engine fuel rate", t, "l/h") for t in (4.5, 5.5, 6.25, 1005.5)]
    rows = fuel + speeds if by_quantity else sorted(fuel + speeds)
    log = read("\n".join(["SECONDS;PID;VALUE;UNITS", *(";".join(map(str, r)) for r in rows)]))
    assert [run.fuel.time.tolist() for run in log.runs] == [[0.5, 1.25], [0.5]]
    assert [run.fuel.values.tolist() for run in log.runs] == [[5.5, 6.25], [1005.5]]
    assert not any("skipped" in note for note in log.notes)


def test_runs_that_share_their_times_keep_their_own_fuel(read):
    rows = [f"{t},10,{run}" for run in (1, 2) for t in range(8)]
    log = read("\n".join(["time,speed (m/s),fuel (g/s)", *rows]))
    assert [run.fuel.values.tolist() for run in log.runs] == [[1] * 8, [2] * 8]


def test_dropouts_and_false_readings_are_left_out(read):
    fuel = ["" if 50 < t < 60 else 3276.75 if t == 95 else 2 for t in range(141)]
    rows = [f"{t},10,{value}" for t, value in enumerate(fuel) if not 20 < t < 30]
    log = read("\n".join(["time,speed (m/s),fuel (g/s)", *rows]))
    with pytest.warns(UserWarning, match="line 88: left out 3276.75"):
        windows = Windows.of(trips_from_log(log, PetrolVehicle()), lag=0)
    assert_allclose(windows.used, [20] * 12)


def test_a_parked_car_is_left_out_but_not_an_engine_that_stops_at_lights():
    moving = np.repeat([0, 0, *[1] * 5, 0, 0, *[1] * 5, 0, 0], 100).astype(float)
    trip = Trip("a", 10 * np.append(0, moving), np.zeros(len(moving) + 1), moving)
    assert_allclose(Windows.of([trip], lag=0).used, [*[10] * 5, 0, 0, *[10] * 5, 0])


@pytest.mark.parametrize(
    ("name", "value", "car", "message"),
    [
        ("rpm", 900, None, "no fuel rate, mass air flow or battery power.*--fuel-column"),
        ("fuel (l/100 km)", 5, None, "no fuel rate"),
        ("battery (kW h)", 5, None, "no fuel rate"),
        ("fuel rate", 5, None, "give --fuel-unit"),
        ("fuel rate (l/h)", "", None, "is empty or 0"),
        ("fuel A (l/h),fuel B (l/h)", "1,2", None, "several measures"),
        ("Aux consumption (kW)", 5, None, "no fuel rate"),
        ("Battery current (A)", 5, None, "only with the battery's voltage"),
        ("Battery voltage (V),Battery current (A)", "13,5", None, "is about 13 V"),
        ("Battery current (A),Pack voltage (V),HV voltage (V)", "5,300,301", None, "several"),
        ("Fuel rate (l/h x10)", 5, None, "scaled by x10"),
        ("Fuel flow (lb/min)", 5, None, "give --fuel-unit"),
        ("Air flow (l/s)", 5, None, "is an air flow in l/s"),
        ("MAF (g/s)", 5, DieselVehicle(), "diesel's air flow"),
        ("fuel (l/h)", 5, ElectricVehicle(), "no battery's power"),
    ],
)
def test_logs_that_cannot_be_used(read, name, value, car, message):
    with pytest.raises(InputError, match=message):
        trips_from_log(read(steady_log(name, value)), car)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("Battery Current [A]", "amperes"),
        ("pack_current", "current"),
        ("Battery [V]", "volts"),
        ("Energy (kWh)", "watt hours"),
        ("SoC (%)", "per cent"),
        ("Fuel (l/100 km)", "a consumption per distance"),
    ],
)
def test_no_option_makes_a_rate_of_another_quantity(read, name, unit):
    with pytest.raises(InputError, match=f"says {unit}, and no --fuel-unit"):
        read(steady_log(name, 5), "3", "kW")


@pytest.mark.parametrize("column", ["x,Motor current", "Motor current,x", "3,4"])
def test_options_name_a_voltage_and_a_current(read, column):
    log = read(steady_log("x,Motor current (A)", "360,100"), column)
    assert log.runs[0].fuel.values.tolist() == [36_000] * 4


@pytest.mark.parametrize("column", [None, "Pack current", "Pack voltage,Pack current"])
def test_volts_amperes_and_heights_in_rows_of_their_own(read, column):
    quantities = [("Vehicle speed", 72, "km/h"), ("Pack current", 50, "A")]
    rows = [(t, *quantity) for t in range(30) for quantity in quantities]
    rows += [(t + 0.5, "Pack voltage", 400, "V") for t in range(0, 30, 5)]
    rows += [(t + 0.5, "Altitude (GPS)", 100 + 0.4 * t, "m") for t in range(30)]
    lines = (";".join(map(str, row)) for row in sorted(rows))
    log = read("\n".join(["SECONDS;PID;VALUE;UNITS", *lines]), column)
    assert log.notes == () and log.runs[0].fuel.values.tolist() == [20_000] * 30
    assert_allclose(log.runs[0].grade, 0.02, rtol=0.02)


def test_a_false_voltage_and_a_hybrids_battery_are_noted(read):
    header = "time,speed (m/s),Battery voltage (V),Battery current (A)"
    log = read("\n".join([header, *(f"{t},9,{v},2" for t, v in enumerate([0, 300, 6553, 300]))]))
    assert log.runs[0].fuel.values.tolist() == [600] * 4 and "left out 6553 V" in log.notes[0]
    hybrid = read(steady_log("MAF (g/s),HV battery power (kW)", "5,3"))
    assert "if this is a hybrid" in hybrid.notes[0]


def stored(path):
    log = read_trace(LOGS / path, smooth=2, fuel=FuelOptions())
    return log, ElectricVehicle() if is_electric(log) else PetrolVehicle()


def total(trips):
    return sum(np.nansum(trip.rate) for trip in trips) / 10


@pytest.mark.filterwarnings("ignore:.*took negative power")
@pytest.mark.parametrize(
    ("name", "burnt_or_drawn"),
    [
        ("ev_volts_amps.csv", 3497),
        ("ev_consumption.csv", 3497),
        ("imperial.csv", 390),
        ("python_obd.csv", 390),
        ("speed_255.csv", 390 - 8 * 0.16),  # Its first 8 s, at idle, have no speed.
        ("ved_maf_empty_rate.csv.gz", 1141),
    ],
)
def test_logs_give_what_was_used_to_make_them(name, burnt_or_drawn):
    log, car = stored(name)
    trips = trips_from_log(log, car)
    check_air_flow(log, trips, car, is_known_petrol=False)
    assert total(trips) == pytest.approx(burnt_or_drawn, abs=2.5)


def drive_and_stand(tmp_path, seconds, kw, sign=1):
    """The trips of a drive of 19.1 km on 2,681 Wh, after which the car stands."""
    rows = np.loadtxt(LOGS / "ev_drive_only.csv", delimiter=",", skiprows=1)
    rows = np.vstack([rows, [[len(rows) + t, 0, kw] for t in range(seconds)]]) * [1, 1, sign]
    header = "time (s),speed (km/h),battery power (kW)"
    np.savetxt(tmp_path / "a.csv", rows, "%g", ",", header=header, comments="")
    return trips_from_log(*stored(tmp_path / "a.csv"))


@pytest.mark.filterwarnings("error")
def test_hours_of_parking_change_neither_the_readings_nor_the_car(tmp_path):
    trips = drive_and_stand(tmp_path, 11_980, 0.5)
    assert total(trips) == pytest.approx(4345, abs=1)
    parked, driven = (
        Windows.of(trips, 0),
        Windows.of(trips_from_log(*stored("ev_drive_only.csv")), 0),
    )
    km = parked.by_trip(parked.speeds.mean(axis=1) / 100)
    assert km.sum() == pytest.approx(19.1, abs=0.05) and km.min() > 2
    cars = [fit(windows, ElectricVehicle()).car for windows in (parked, driven)]
    assert used(cars[0], drive(9)) == pytest.approx(used(cars[1], drive(9)), rel=0.01)


@pytest.mark.parametrize(("kw", "sign"), [(-7, 1), (-7, -1), (-600, 1)])
def test_charging_is_left_out_and_does_not_decide_the_sign(tmp_path, kw, sign):
    with pytest.warns(UserWarning) as caught:
        trips = drive_and_stand(tmp_path, 1800, kw, sign)
    said = " ".join(str(warning.message) for warning in caught)
    assert "line 1242: left out 1800 readings" in said and "no true reading" not in said
    assert ("took negative power" in said) == (sign < 0)
    assert total(trips) == pytest.approx(2681, abs=1)


def test_a_diesels_air_flow_is_read_as_petrol_only_on_the_users_word():
    log, car = stored("diesel_maf.csv")
    with pytest.warns(UserWarning, match="as a diesel's does.*all the same"):
        check_air_flow(log, trips_from_log(log, car), car, is_known_petrol=True)


def test_heights_give_the_hills_that_the_fuel_was_burnt_on():
    log, car = stored("hills.csv")
    trips = checked_grades(trips_from_log(log, car), car, keep=False)
    level = [Trip(trip.name, trip.speed, 0 * trip.grade, trip.rate) for trip in trips]
    hilly, flat = (
        agreement(calibrated_readings(PhysicalMeter(car), windows), windows).r_squared
        for windows in (Windows.of(trips, 0), Windows.of(level, 0))
    )
    assert hilly > 0.98 and flat < 0.7


@pytest.mark.parametrize("keep", [False, True])
def test_grades_that_the_consumption_contradicts_are_ignored_unless_requested(keep):
    level = exact_trip(0)
    hills = 0.05 * np.sin(np.arange(len(level.speed)) / 200)
    with pytest.warns(UserWarning, match="follows a level road better"):
        (trip,) = checked_grades([Trip("a", level.speed, hills, level.rate)], PetrolVehicle(), keep)
    assert trip.grade.any() == keep


def test_heights_in_feet_that_do_not_say_so_are_warned_of():
    log, car = stored("hills.csv")
    trips = [replace(trip, grade=trip.grade / 0.3048) for trip in trips_from_log(log, car)]
    with pytest.warns(UserWarning, match="if they are heights in feet"):
        checked_grades(trips, car, keep=False)


def test_a_car_that_never_moves_is_refused():
    with pytest.raises(InputError, match="stands throughout"):
        Windows.of([Trip("a", np.zeros(2001), np.zeros(2001), np.ones(2000))], 0)


# Fitting


@pytest.mark.long
def test_a_warning_about_the_log_is_stored_with_the_car(tmp_path, capsys):
    header, *rows = (line.split(",") for line in (LOGS / "hills.csv").read_text().splitlines())
    lines = [[*header[:3], "Altitude"], *([*row[:3], str(float(row[3]) / 0.3048)] for row in rows)]
    (tmp_path / "a.csv").write_text("\n".join(map(",".join, lines)))
    _, _, said = run(capsys, "fit", tmp_path / "a.csv", "--out", tmp_path / "car.yaml")
    assert "warning: a.csv: the consumption follows gentler hills" in said
    assert "feet" in (tmp_path / "car.yaml").read_text()


@pytest.mark.long
def test_a_header_that_says_diesel_gives_a_diesel(tmp_path, capsys):
    header, rest = (LOGS / "imperial.csv").read_text().split("\n", 1)
    header = header.rpartition(",")[0] + ",Diesel fuel rate [l/h]"
    (tmp_path / "a.csv").write_text(f"{header}\n{rest}")
    run(capsys, "fit", tmp_path / "a.csv", "--out", tmp_path / "car.yaml")
    assert "kind: diesel" in (tmp_path / "car.yaml").read_text()


@pytest.mark.long
def test_a_power_without_its_sign_draws_a_warning(tmp_path, capsys):
    (tmp_path / "a.csv").write_text((LOGS / "ev_drive_only.csv").read_text().replace("-", ""))
    _, _, said = run(capsys, "fit", tmp_path / "a.csv", "--out", tmp_path / "car.yaml")
    assert "the battery never gains" in said


@pytest.mark.long
def test_a_fitted_lorry_is_swept_as_a_lorry(tmp_path, capsys):
    log = write_log(tmp_path / "a.csv", drive(0), 8 * fuel_kw(drive(0)) / 42.8, "fuel (g/s)")
    out = tmp_path / "lorry.yaml"
    assert run(capsys, "fit", log, "--kind", "diesel", "--out", out)[0] == 0
    settings = load_settings(out)
    assert settings.vehicle.max_power > 600 and "HDV" in settings.emission_class
    options = ["--policies", "no-skip", "--cases", 1, "--steps", 50, "--out", tmp_path / "swept"]
    assert run(capsys, "sweep", out, *options)[0] == 0


@pytest.mark.parametrize("known", [{}, {"mass": 8 * MASS}])
def test_a_lorry_gets_a_lorrys_engine(known):
    windows = Windows.of([exact_trip(0, factor=8), exact_trip(1, factor=8)], 0)
    found = fit(windows, DieselVehicle(**known), fixed_keys=known)
    assert "max_power" in found.keys and found.car.max_power == pytest.approx(8 * 130, rel=0.2)
    assert found.car.drag_area / found.car.mass == pytest.approx(DRAG_AREA / MASS, rel=0.1)
    assert used(found.car, drive(9)) == pytest.approx(8 * fuel_kw(drive(9)).sum() / 432, rel=0.01)
    assert not PhysicalMeter(found.car).score(windows.speeds).over_limit.any()
    assert fit(windows, DieselVehicle(max_power=300), fixed_keys=["max_power"]).car.max_power == 300


@pytest.mark.long
def test_a_car_of_a_vans_size_draws_a_warning_however_well_it_fits(tmp_path, capsys):
    text = (LOGS / "ev_amps_as_kw.csv").read_text().replace("Battery Current [A]", "x")
    (tmp_path / "a.csv").write_text(text)
    options = ["--fuel-column", "x", "--fuel-unit", "kW", "--out", tmp_path / "car.yaml"]
    status, printed, said = run(capsys, "fit", tmp_path / "a.csv", *options)
    assert status == 0 and "warning: the fitted mass" in said and "kWh/100 km" in printed
    assert load_settings(tmp_path / "car.yaml").vehicle.max_power > 300


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("diesel_maf", [], "stays high on overrun"),
        ("slow_log", [], "every 6 s, and that step is too long"),
        ("ev_amps_as_kw", ["--fuel-column", "3", "--fuel-unit", "kW"], "says amperes"),
        ("ev_drive_only", ["--fuel-unit", "W"], "kg; check --fuel-unit"),
    ],
)
def test_logs_that_are_not_what_they_are_taken_for(tmp_path, capsys, name, options, message):
    out = tmp_path / "car.yaml"
    status, _, said = run(capsys, "fit", LOGS / f"{name}.csv", "--out", out, *options)
    assert status == 2 and message in said.splitlines()[-1] and not out.exists()


@pytest.mark.long
def test_a_car_that_a_release_fitted_loads_and_sweeps(tmp_path, capsys):
    path = FIXTURES / "format-1" / "fitted-car.yaml"
    car = load_settings(path).vehicle
    assert (car.kind, car.mass, car.regeneration, car.max_power) == ("electric", 1460, 0.691, 130)
    speeds = np.loadtxt(LOGS / "ev_drive_only.csv", delimiter=",", skiprows=1)[:, 1] / 3.6
    speeds = np.interp(np.arange(0, len(speeds) - 1, 0.1), np.arange(len(speeds)), speeds)
    assert used(car, speeds) == pytest.approx(2681, rel=0.02)  # what its log measured
    options = ["--policies", "no-skip", "--cases", 1, "--steps", 50, "--out", tmp_path]
    assert run(capsys, "sweep", path, *options)[0] == 0
    assert "physical_wh" in (tmp_path / "cases.csv").read_text()


def test_a_known_diesel_is_recovered_from_noisy_logs(tmp_path, capsys):
    litres = [fuel_kw(drive(seed)) / 42.8 / 835 * 3600 for seed in range(3)]
    logs = [
        write_log(tmp_path / f"{seed}.csv", drive(seed), rate, "Fuel rate (l/h)", lag=1.5)
        for seed, rate in enumerate(litres)
    ]
    out = tmp_path / "car.yaml"
    status, printed, said = run(capsys, "fit", *logs, "--kind", "diesel", "--out", out)
    assert status == 0 and "warning" not in said
    lag = float(re.search(r"behind the speed: (\S+) s", printed)[1])
    assert lag == pytest.approx(1.5, abs=0.25)  # half of the log's step
    errors = dict(re.findall(r"^(fitted|physical) +([\d.]+)", printed, re.MULTILINE))
    assert float(errors["fitted"]) < 1
    assert (tmp_path / "car-fit.png").read_bytes().startswith(b"\x89PNG")

    settings = load_settings(out)
    car = settings.vehicle
    found = [
        car.mass,
        car.drag_area,
        car.rolling_resistance,
        car.idle_fuel_power,
        car.overrun_cut_off,
    ]
    assert_allclose(found, [MASS, DRAG_AREA, ROLLING, IDLE_KW, CUT_OFF], rtol=0.1)
    assert used(car, drive(9)) == pytest.approx(fuel_kw(drive(9)).sum() / 428, rel=0.01)
    assert settings.plant == load_settings("road").plant
    assert_allclose(trained_policies.consumption(settings).rates, FuelTable.of(car).rates)


def test_a_known_electric_car_is_recovered_whatever_the_sign(tmp_path):
    speeds, usual = drive(1, 900), ElectricVehicle(mass=MASS)
    write_log(tmp_path / "a.csv", speeds, -battery_kw(speeds), "Battery power (kW)", lag=-2)
    with pytest.warns(UserWarning, match="took negative power as drawn"):
        trips = trips_from_log(read_trace(tmp_path / "a.csv", smooth=2, fuel=FuelOptions()), usual)
    assert find_lag(trips, usual) == -2
    car = fit(Windows.of(trips, -2), usual, fixed_keys=["mass"]).car
    assert car.mass == MASS
    found = [car.drag_area, car.auxiliary_power, car.regeneration]
    assert_allclose(found, [DRAG_AREA, 1.2, REGENERATION], rtol=0.1)
    assert used(car, drive(9)) == pytest.approx(battery_kw(drive(9)).sum() / 36, rel=0.02)


def test_wind_and_hills_are_not_taken_for_the_car():
    trips = [exact_trip(0, wind=4), exact_trip(1, wind=-4), exact_trip(2, grade=0.03)]
    found = fit(Windows.of(trips, 0), PetrolVehicle())
    assert_allclose(found.headwinds, [4, -4, 0], atol=0.3)
    assert used(found.car, drive(9)) == pytest.approx(fuel_kw(drive(9)).sum() / 432, rel=0.01)


def test_a_trip_is_left_out_of_the_fit_that_predicts_it():
    windows = Windows.of([exact_trip(0), exact_trip(1, factor=1.25)], 0)
    errors = agreement(cross_validate(windows, PetrolVehicle()), windows).trip_errors
    assert_allclose(errors, [25, -20], atol=2)
    twice = Windows.of([exact_trip(0), exact_trip(0, factor=1.25)], 0)
    errors = agreement(
        calibrated_readings(PhysicalMeter(PetrolVehicle()), twice), twice
    ).trip_errors
    assert_allclose(errors, [25, -20])


def test_a_column_that_is_no_consumption_is_warned_of():
    speeds = drive(0)
    noise = np.random.default_rng(0).uniform(size=len(speeds) - 1)
    with pytest.warns(UserWarning, match="does not follow the driving"):
        find_lag([Trip("a", speeds, 0 * speeds, noise)], PetrolVehicle())


def test_a_short_log_in_town_is_warned_of(tmp_path, capsys):
    speeds = drive(0, 200) / 3
    log = write_log(tmp_path / "a.csv", speeds, 20 * fuel_kw(speeds) / 43.2, "fuel (g/s)")
    out = tmp_path / "car.yaml"
    known = ["--set", "vehicle.drag_area=12", "--set", "vehicle.max_power=2600"]
    status, _, said = run(capsys, "fit", log, "--out", out, *known)
    assert status == 0 and load_settings(out).vehicle.drag_area == 12
    assert re.search(r"cover too little \(3 min in all, .*0 s above 80 km/h", said)
    assert "one trip was cut into 5 parts" in said and "far from a mid-size car's" in said
    assert "# Warning: the logs cover too little" in out.read_text()
    assert "% off;" not in said  # Twenty times the usual car is fitted all the same.


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,speed (m/s)\n0,1\n1,1\n", [], "has no fuel rate, mass air flow or battery power"),
        (steady_log("fuel (g/s)", 1), [], "a fit needs 100 s"),
        (steady_log("fuel (g/s)", 1), ["--set", "steps=1"], "only keys of vehicle"),
        (steady_log("fuel (g/s)", 1), ["--fuel-unit", "mpg"], "is not one of l/h"),
        (steady_log("fuel (g/s)", 1), ["--out", "kept.yaml"], "exists already"),
        (steady_log("fuel (g/s)", 1), ["--out", "log.csv", "--overwrite"], "name a scenario"),
    ],
)
def test_refusals_write_nothing(tmp_path, capsys, monkeypatch, text, options, message):
    monkeypatch.chdir(tmp_path)
    files = {"log.csv": text, "kept.yaml": "extends: road"}
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    status, printed, said = run(capsys, "fit", "log.csv", "--out", "car.yaml", *options)
    assert (status, printed) == (2, "") and message in said.splitlines()[-1]
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files
