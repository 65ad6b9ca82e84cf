"""Reading tables and SUMO's output: layouts, forms of time, units, runs, notes and refusals."""

import gzip
import pickle
import subprocess
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from safeskip.errors import InputError
from safeskip.traces import read_trace, source

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80)
NEW_MONTH = ("Sat Jun  1 00:00:00", "Sat Jun  1 00:00:01")
HEADER = "time (s),speed (m/s)\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("traces") / "drive.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trace(path, **options)

    return read


def table(times, speeds):
    return HEADER + "".join(f"{t},{v}\n" for t, v in zip(times, speeds, strict=True))


def contents(trace):
    return {run.name: (run.time.tolist(), run.speed.tolist()) for run in trace.runs}


# Tables


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0\t36\n1\t45\n2\t54\n", {"unit": "km/h"}),
        ("36 0\n45 1\n54 2\n", {"unit": "KPH", "time_column": "2"}),
        ("0,0 10,0\n1,0 12,5\n2,0 15,0\n", {"unit": "m/s"}),
        ("# t [s]   v [m/s]\n  0   10\n  1   12.5\n# lap\n  2   15\n", {}),
        ("sep=;\nZeit;Geschwindigkeit in km/h\n0;36,0\n;\n1;45,0\n2;54,0\n", {}),
        ('"TIME" , "SPEED_KMH"\n"0","36,0"\n"1","45,0"\n"2","54,0"\n', {}),
        ("Time,Speed\nms,km/h\n0,36\n1000,45\n2000,54\n", {}),
        ("seconds,m/sec\n0,10\n1,12.5\n2,15\n", {}),
        ("Cycle in km/h\n\n0,36\n1,45\n2,54\nmean,45\n", {}),
        ('A\tTitle\n"Run Time, secs Set Speed, km/h"\t\n0\t36\n1\t45\n2\t54\n', {}),
        ("Day,1,2,2020\nCars,a,b,\nt,x,v_mps\n0,7,10\n1,8,12.5\n2,9,15\n", {}),
        (",id,Time,RelativeSpeed,SoG\n0,0,5,1,10\n1,1,6,1,12.5\n2,2,7,1,15\n", {"unit": "m/s"}),
        ("t;A 1;A\n0;1;10\n1;1;12.5\n2;1;15\n3;1;\n", {"unit": "m/s", "speed_column": "a"}),
        ("t,v (m/s),w (km/h)\n0,1,36\n1,1,45\n2,1,54\n", {"speed_column": "W"}),
        ('t,v_mps,note\n0,10,"two\nlines"\n1,12.5,\n2,15\n', {}),
        ("t,v_mps,trip\n0,10,0.1\n1,12.5,0.1\n2,15,0.1\n2,15,0.2\n", {}),
        ("speed (km/h),time (s)\n36\t0\n45\t1\n54\t2\n", {}),
        (
            "Time Speed\n1.1.24 9:00:00 10\n1.1.24 9:00:01 12.5\n1.1.24 9:00:02 15\n",
            {"unit": "m/s"},
        ),
        (",t,v_mps\n,0,10\n,1,12.5\n,2,15\nTotal,3,37.5\n", {}),
        # Units inside cells
        ("time,height,speed\n0 s,3 m,36 km/h\n1 s,3 m,45 km/h\n2 s,3 m,54 km/h\n", {}),
        ("0ms;36,0km/h\n1000ms;45,0km/h\n2000ms;54,0km/h\n", {}),
        ("t,v\n0,10 m s-1\n1,12.5 m s-1\n2,15 m s-1\n", {}),
        # Several header rows
        ("stamp time,speed\nunix time,m/s\n1700000000,10\n1700000001,12.5\n1700000002,15\n", {}),
        ("Time,Car,Engine\n,speed,speed\n0,10,900\n1,12.5,910\n2,15,920\n", {"unit": "m/s"}),
        (",Engine,Car\ntime,speed,speed\n0,900,10\n1,910,12.5\n2,920,15\n", {"unit": "m/s"}),
        ("s,km/h\ntime,speed\n0,36\n1,45\n2,54\n", {}),
        ("time,speed\ns,km/h\ntime of the logger,from the wheels\n0,36\n1,45\n2,54\n", {}),
        ("epoch,elapsed,v_mps\n1700000000,5,10\n1700000001,6,12.5\n1700000002,7,15\n", {}),
        ("hour,minute,second,v_mps\n9,59,59,10\n10,0,0,12.5\n10,0,1,15\n", {}),
        # Components
        ("t,vx (m/s),vy (m/s)\n0,6,-8\n1,-7.5,10\n2,0,15\n", {}),
        ("t,velN,velE,velD\n0,6,8,0\n1,0,10,7.5\n2,10,10,5\n", {"unit": "m/s"}),
        ("t,xVelocity,yVelocity,leadXVelocity\n0,6,8,1\n1,7.5,10,1\n2,9,12,1\n", {"unit": "m/s"}),
        ("t,a,b\n0,6,8\n1,7.5,10\n2,9,12\n", {"unit": "m/s", "speed_column": "a, b"}),
        ("t,v_x,v_y,speed\n0,1,1,10\n1,1,1,12.5\n2,1,1,15\n", {"unit": "m/s"}),
        ("t,vx\n0,10\n1,12.5\n2,15\n", {"unit": "m/s"}),
        # No column of time
        ("36\n45\n54\n", {"unit": "km/h", "time_step": 1}),
        ("10,0\n12,5\n15,0\n", {"unit": "m/s", "time_step": 1}),
        ("A cycle\nspeed (km/h)\n36\n45\n54\n", {"time_step": 1}),
        ("WLTC\n36\n45\n54\n", {"unit": "km/h", "time_step": 1}),
        ("36, 45, 54,\n", {"unit": "km/h", "time_step": 1}),
        ("gear,v_mps,note\n1,10,a\n2,12.5,b\n2,15,\n", {"time_step": 1}),
        ("7,10\n8,12.5\n9,15\n", {"unit": "m/s", "time_step": 1, "speed_column": "2"}),
    ],
)
def test_tables_as_people_save_them(read, text, options):
    (run,) = read(text, **options).runs
    assert_allclose(run.time, [0, 1, 2])
    assert_allclose(run.speed, [10, 12.5, 15])


@pytest.mark.parametrize(
    ("times", "unit", "step"),
    [
        (["1700000000.1", "1700000000.2", "1700000000.3"], None, 0.1),
        (["1700000000100", "1700000000200", "1700000000300"], None, 0.1),
        (["1700000000100000000", "1700000000200000000", "1700000000300000000"], None, 0.1),
        (["0", "0,5", "1"], "min", 30),
        (["500", "1,000", "1,500"], "ms", 0.5),
        (["999,5", "1.000,0", "1.000,5"], None, 0.5),
        (["1", "1.125", "1.250"], None, 0.125),
        (["23:59:59,5", "00:00:00", "0:00:00,5"], None, 0.5),
        (["11:59:59 AM", "12:00:00 PM", "12:00:01 PM"], None, 1),
        (["23:59:59", "1:00:00:00", "1:00:00:01"], None, 1),
        (["59:59.9", "00:00.0", "00:00.1"], None, 0.1),
        (["10:59", "11:00", "11:01"], "s", 1),
        (["10:59", "11:00", "11:01"], "min", 60),
        (["2200:604799.000", "2201:000000.000", "2201:000001.000"], None, 1),
        (["2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00+02", "2024-03-31 01:00:01Z"], None, 1),
        (["01/02/2024 23:59:59", "02/02/2024 00:00:00", "02/02/2024 00:00:01"], None, 1),
        (["01/02/2024 23:59:59", "01/03/2024 00:00:00", "01/03/2024 00:00:01"], None, 1),
        (["31-Dec-2023 23:59:59", "01-Jan-2024 00:00:00", "01-Jan-2024 00:00:01"], None, 1),
        ([f"{d} 2024" for d in ("Fri May 31 23:59:59", *NEW_MONTH)], None, 1),
        ([f"{d} GMT-03:30 2024" for d in ("Fri May 31 23:59:59", *NEW_MONTH)], None, 1),
        ([f"Tue Mar 05 08:00:0{s} CET 2024" for s in range(3)], None, 1),
        ([f"Tue, 05 Mar 2024 08:00:0{s} +0100" for s in range(3)], None, 1),
        ([f"Tuesday, March 5, 2024 8:00:0{s} AM" for s in range(3)], None, 1),
        ([f"Tue Mar 05 2024 08:00:0{s} GMT+0100 (Mid Europe Time)" for s in range(3)], None, 1),
        ([f"mar. 6 févr. 2024 08:00:0{s}" for s in range(3)], None, 1),
        ([f"3/5/2024, 8:00:0{s}\u202fAM" for s in range(3)], None, 1),
        (["085959", "090000", "090001"], None, 1),
        (["85958", "85959", "90000"], None, 1),
        (["235959.5", "000000.0", "000000.5"], None, 0.5),
        (["085959800", "085959900", "090000000"], None, 0.1),
        (["20231231235959", "20240101000000", "20240101000001"], None, 1),
        (["240229235959", "240301000000", "240301000001"], None, 1),
        (["0059", "0100", "0101"], None, 1),
        (["9:59:59:750", "10:00:00:000", "10:00:00:250"], None, 0.25),
        (["36099", "36100", "36101"], None, 1),
        (["10050", "10100", "10150"], "ms", 0.05),
    ],
)
def test_forms_of_time(read, times, unit, step):
    (run,) = read("time;v_mps\n" + "".join(f"{t};1\n" for t in times), time_unit=unit).runs
    assert_allclose(run.time, [0, step, 2 * step], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("Dear reader,\nhello, again\n", {}, "no table of time and speed"),
        ("time,speed\n0,1\n1,2\n", {}, "--unit"),
        ("limit 50 km/h\ntime,speed\n0,1\n1,2\n", {}, "--unit"),
        ("in km/h\ntime,speed (cm/s)\n0,1\n1,2\n", {}, "--unit"),
        ("time,speed (0.1 km/h)\n0,1\n1,2\n", {}, "scaled by 0.1"),
        ("time,a (m/s²)\n0,1\n1,2\n", {}, "--speed-column"),
        ("time,distance\n0,1\n1,2\n", {"unit": "m/s"}, "--speed-column"),
        ("timestep,v_mps\n0,1\n1,2\n", {}, "--time-column"),
        ("t,speed1,speed2\n0,1,1\n1,2,2\n", {"unit": "m/s"}, "--speed-column.*2 'speed1', 3"),
        ("0,1,1\n1,2,2\n", {"unit": "m/s"}, "--time-column"),
        ("t,v,v\n0,1,1\n1,2,2\n", {"speed_column": "v"}, "give its number"),
        (table([0, 1], [1, 2]), {"speed_column": "3"}, "not one of the columns"),
        (table([0, 1], [1, 2]), {"unit": "furlongs"}, "--unit"),
        (table([0, 1], [1, 2]), {"smooth": float("nan")}, "--smooth"),
        (table([0, 1], [1, 2]), {"run": "2"}, "--run '2' is not one of the runs: '1'"),
        ("t,v_mps\n0,1\n100,2\n200,3\n", {}, "line 2.*--time-unit"),
        ("t,v_mps\n10:01,1\n10:02,2\n", {}, "line 2.*--time-unit"),
        ("t;v_mps\n0;1\n1,000;2\n2,000;3\n", {}, "line 3.*decimals or thousands"),
        ("t,v_mps\n2024-01-01 10:00:00,1\n2024-01-01 10:00:01Z,2\n", {}, "line 3"),
        (table(["10:00:00", "10:61:00"], [1, 2]), {}, "line 3.*not a valid time"),
        (HEADER + "0,1\n1,2,5\n", {}, "line 3.*decimal commas"),
        ("t x v_mps y\n0 1 2 3\n1 2 3\n2 1 2 3\n", {}, "line 3.*fill every cell"),
        ('t,v_mps,note\n0,1,"a\n1,2,b\n2,3,c\n', {}, "line 2.*quotation mark"),
        (HEADER + "0,1\n1,2\ntime (s),speed (mph)\n0,1\n1,2\n", {}, "line 4"),
        (table([0, 1, 2], [1, "fast", 2]), {}, "line 3.*'fast'"),
        (table([0, 1], [1, "1e999"]), {}, "line 3"),
        (table([0, 1], [1, 130]), {}, "line 3.*--unit"),
        (table([0, 1], [1, -3]), {}, "line 3.*--speed-column"),
        (table([3, 2, 1], [1, 2, 3]), {}, "line 3.*time goes back"),
        (table([0, 0, 1, 1], [1, 2, 3, 4]), {}, "line 3.*--run-column"),
        (table([0], [1]), {}, "two or more samples"),
        (table([0, 1e12], [1, 1]), {}, "--time-unit"),
        (table([0, 0, 1, 1, 2, 2, 3, 3], [10, 11, 11, 12.5, 12, 14, 13, 15]), {}, "--run-column"),
        ("time,v_mps\nday 6 at 10:00:00 h,1\nday 6 at 10:00:01 h,2\n", {}, "--time-column"),
        ("day 6 at 10:00:00 h,1\nday 6 at 10:00:01 h,2\n", {"unit": "m/s"}, "--speed-column"),
        ("Time Speed\nday 6 10:00:00 fast\nday 6 10:00:01 slow\n", {"unit": "m/s"}, "--speed-col"),
        ("time (hhmmss),v_mps\n100000,1\n100075,2\n", {}, "line 3.*no time hhmmss"),
        ("t,a,time\n0,1,0\n1,1,5\n2,1,10\n", {}, "several columns may hold the time"),
        ("t,v\n0,36 km/h\n1,10 m/s\n", {}, "line 3.*use one unit"),
        ("t,v (mph)\n0,36 km/h\n1,40 km/h\n", {}, "--unit"),
        ("0,15 %\n1,16 %\n", {"unit": "m/s"}, "no unit of speed"),
        ("t,vx,vy,lead_speed\n0,1,1,1\n1,2,2,2\n", {"unit": "m/s"}, "several columns may hold"),
        ("t,vy (m/s)\n0,1\n1,2\n", {}, "--speed-column"),
        (table([f"{t // 60}.{t % 60:02}" for t in range(130)], [1] * 130), {}, "from .59 to .00"),
        ("t,v_mps\n10:00:00:00,1\n10:00:00:50,2\n", {}, "line 2.*days or end with a fraction"),
        ("speed (km/h)\n10,5\n12,0\n15,5\n", {}, "--time-step"),
        ("10.5\n11\n12\n", {"unit": "m/s"}, "--time-step"),
        ("10.5\n1l.0\n12\n", {"unit": "m/s", "time_step": 1}, "line 2.*not a speed"),
        ("Voltage (V)\n12\n13\n", {"unit": "m/s", "time_step": 1}, "--speed-column"),
        ("0,36\n1,45\n2,54\n", {"unit": "km/h", "time_step": 1}, "leave out --time-step"),
        ("0 30 31 32\n3 33 34 35\n6 36 37 38\n", {"unit": "m/s", "time_step": 1}, "different"),
        ("1 4 7\n2 5 8\n3 6 9\n", {"unit": "m/s", "time_step": 1}, "different things"),
        ("1\n2\n", {"time_step": float("nan")}, "--time-step is nan"),
        ("1\n2\n", {"time_step": 1, "time_column": "1"}, "leave out --time-column"),
        (table([0, 1], [1, 2]), {"sheet": "1"}, "leave out --sheet"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=f"drive.csv.*{message}"):
        read(text, **options)


@pytest.mark.parametrize(
    "other",
    [
        *("Voltage (V)", "Battery_V", "V (mV)", "V_batt", "Sensor [V]", "Motor speed (1/min)"),
        *("Fan speed", "Turn speed (deg/s)", "Climb (m/s)", "T (°C)", "T_oil", "Fuel (g/sec)"),
    ],
)
def test_other_quantities_are_neither_speed_nor_time(read, other):
    (run,) = read(f"{other},time,v\n12,0,1\n14,1,2\n", unit="m/s").runs
    assert (run.time.tolist(), run.speed.tolist()) == ([0, 1], [1, 2])
    for name, flag in (("time", "--speed-column"), ("v", "--time-column")):
        with pytest.raises(InputError, match=flag):
            read(f"{other},{name}\n12,0\n14,1\n", unit="m/s")


@seeded
@given(
    start=st.integers(3600, 86_399),
    tenths=st.sampled_from([1, 5, 10, 20]),
    count=st.integers(3, 150),
    name=st.sampled_from(["time", "time (s)"]),
)
def test_clocks_without_colons_and_seconds_of_the_day(read, start, tenths, count, name):
    times = [START.replace(hour=0, minute=0, second=0) + timedelta(seconds=start)]
    times += [times[0] + timedelta(seconds=n * tenths / 10) for n in range(1, count)]
    clock = [f"{time:%H%M%S.%f}"[:8] for time in times]
    for column in (clock, [f"{start + n * tenths / 10:.1f}" for n in range(count)]):
        (run,) = read(f"{name},v_mps\n" + "".join(f"{cell},1\n" for cell in column)).runs
        assert_allclose(run.time, np.arange(count) * tenths / 10, atol=1e-6)


def test_samples_are_spread_over_a_coarse_clocks_ticks(read):
    time = np.arange(3, 22) / 4  # It begins and ends in the middle of a second.
    trace = read(table(time.astype(int), 10 + time))
    assert_allclose(trace.runs[0].time, time - time[0])
    assert_allclose(trace.runs[0].speed, 10 + time)
    assert "about 4 samples to a tick" in trace.notes[0]


def test_speeds_wrapped_over_rows(read):
    speeds = np.round(40 + 30 * np.sin(np.arange(47) / 6), 1)
    lines = [", ".join(map(str, speeds[at : at + 10])) + "," for at in range(0, 47, 10)]
    text = "\n".join(["Class 3, in km/h", *lines[:2], "Phase 2", *lines[2:]])
    (run,) = read(text, time_step=0.5).runs
    assert_allclose(run.time, np.arange(47) / 2)
    assert_allclose(run.speed, speeds / 3.6)


def test_a_time_step_counts_missing_speeds_and_each_vehicle_apart(read):
    trace = read("id,v_mps\na,1\nb,5\na,\nb,6\na,3\nb,7\n", time_step=2)
    assert contents(trace) == {"a": ([0, 4], [1, 3]), "b": ([0, 2, 4], [5, 6, 7])}
    assert "line 4: the row has no" in trace.notes[0]
    assert "not the times in column 1" in read(table([0, 5], [1, 2]), time_step=2).notes[0]


@pytest.mark.parametrize(
    ("odd", "times", "note"),
    [('""', [0, 2], "no speed"), ("NaN", [0, 2], "no speed"), (" ", [0, 1], "a blank line")],
)
def test_gaps_in_a_lone_column_are_noted(read, odd, times, note):
    trace = read(f"v_mps\nabout 3\n4\n{odd}\n5\n", time_step=1)
    assert contents(trace) == {"1": (times, [4, 5])}
    assert "line 2: skipped the row" in trace.notes[0] and note in trace.notes[1]


OBD = "SECONDS;PID;VALUE;UNITS\n" + "".join(
    f"{t}.1;Engine speed;900;rpm\n{t}.2;Fuel system;closed loop;\n"
    f"{t}.5;Vehicle speed;{36 + 9 * t};km/h\n{t}.7;Speed (GPS);{t};m/s\n"
    for t in range(3)
)


@pytest.mark.parametrize(
    ("options", "speeds"),
    [({}, [10, 12.5, 15]), ({"speed_column": "speed (gps) (m/s)"}, [0, 1, 2])],
)
def test_a_row_for_each_quantity(read, options, speeds):
    (run,) = read(OBD, **options).runs
    assert_allclose(run.time, [0, 1, 2])
    assert_allclose(run.speed, speeds)


def test_quantities_are_named_in_the_refusal_and_can_still_be_runs(read):
    with pytest.raises(InputError, match=r"--speed-column.*'Wheel speed \(km/h\)', 'Speed"):
        read(OBD.replace("Vehicle", "Wheel"))
    options = {"speed_column": "VALUE", "run_column": "PID", "run": "Vehicle speed", "unit": "km/h"}
    assert_allclose(read(OBD.replace("closed loop", "2"), **options).runs[0].speed, [10, 12.5, 15])


# Grades


@pytest.mark.parametrize(
    ("name", "cells", "options"),
    [
        ("grade (%)", ["0", "5", "10"], {}),
        ("Slope", ["0 %", "", "10 %"], {}),
        ("cycGrade", ["0", "0.05", "0.1"], {}),
        ("road_slope_deg", ["0", "2.862405", "5.710593"], {}),
        ("incline [rad]", ["0", "0.0499584", "0.0996687"], {}),
        ("hill", ["0", "5", "10"], {"grade_column": "hill", "grade_unit": "%"}),
    ],
)
def test_grades_are_rise_over_run(read, name, cells, options):
    text = f"t,v_mps,{name}\n" + "".join(f"{t},1,{cell}\n" for t, cell in enumerate(cells))
    trace = read(text, **options)
    assert_allclose(trace.runs[0].grade, [0, 0.05, 0.1], atol=1e-6)
    assert "grade: column 3" in trace.description
    assert read(text, grade_column="none").runs[0].grade is None


@pytest.mark.parametrize(
    ("name", "cell", "cause"),
    [("grade", "3", "--grade-unit"), ("grade (%)", "80", "steeper"), ("grade (%)", "up", "'up'")],
)
def test_an_ambiguous_grade_is_ignored_with_a_note_unless_requested(read, name, cell, cause):
    text = f"t,v_mps,{name}\n0,1,0\n1,1,{cell}\n"
    trace = read(text)
    assert trace.runs[0].grade is None
    assert "the grade is ignored" in trace.notes[0] and cause in trace.notes[0]
    with pytest.raises(InputError, match=cause):
        read(text, grade_column="3")


def test_sumos_slope_is_a_grade(read):
    step = '<timestep time="{}"><vehicle id="a" speed="1" slope="5.710593"/></timestep>'
    xml = f"<fcd-export>{step.format(0)}{step.format(1)}</fcd-export>"
    csv = "timestep_time;vehicle_id;vehicle_speed;vehicle_slope\n0;a;1;5.710593\n1;a;1;5.710593\n"
    for text in (xml, csv):
        assert_allclose(read(text).runs[0].grade, 0.1, atol=1e-6)


# Runs and notes


def test_time_that_restarts_begins_a_run(read):
    text = table([5, 6, 7], [1, 2, 3]) + table([0, 2], [4, 5])
    trace = read(text)
    assert contents(trace) == {"1": ([0, 1, 2], [1, 2, 3]), "2": ([0, 2], [4, 5])}
    assert "line 6: time jumps back by 7 s" in trace.notes[0]
    assert trace.to_csv() == "time_s,speed_mps\n0.0,1.0\n1.0,2.0\n2.0,3.0\n3.0,4.0\n5.0,5.0\n"
    assert read(text, run="2").runs[0].lines.tolist() == [6, 7]


@pytest.mark.parametrize(("name", "options"), [("Vehicle_ID", {}), ("who", {"run_column": "WHO"})])
def test_interleaved_vehicles_are_runs(read, name, options):
    text = f"t,{name},v_mps\n0,a,1\n0,B,5\n1,a,2\n1,B,6\n"
    assert contents(read(text, **options)) == {"a": ([0, 1], [1, 2]), "B": ([0, 1], [5, 6])}
    assert list(contents(read(text, run="b", **options))) == ["B"]


def test_oddities_are_noted_with_their_lines(read):
    trace = read(table([0, 1, 1, 2, 3, 4, 30, 31, 9000, 9001], [1, 1, 1, "", -0.1, 1, 1, 1, 1, 1]))
    expected = ["4: the time repeats", "5: the row has no", "6: took", "8: time", "10: time"]
    assert all(f"line {part}" in note for part, note in zip(expected, trace.notes, strict=True))
    assert [run.time.tolist() for run in trace.runs] == [[0, 1, 3, 4, 30, 31], [0, 1]]


def test_an_option_that_overrides_the_header_is_noted(read):
    trace = read(table([0, 1], [36, 36]), unit="km/h")
    assert_allclose(trace.runs[0].speed, 10)
    assert "line 1: the header says m/s" in trace.notes[0]


def test_a_damaged_first_row_is_not_silently_a_title(read):
    assert "line 1: took the row for a title" in read("0,1x\n1,2\n2,3\n", unit="m/s").notes[0]


def test_notes_are_bounded(read):
    trace = read(table([i + 20 * (i // 10) for i in range(1000)], [1] * 1000))
    assert len(trace.notes) == 6
    assert "99 dropouts" in trace.notes[-1]


# Traces


def test_resampling_and_description(read):
    trace = pickle.loads(pickle.dumps(read(table([0, 0.2, 0.3], [0, 2, 8]))))
    assert_allclose(trace.resampled(0.1)[0], [0, 1, 2, 8])
    assert_allclose(trace.resampled(0.25)[0], [0, 5])
    assert "mean speed 2.33 m/s, top speed 8.00 m/s" in trace.description


def test_smoothing_is_the_mean_over_the_window(read):
    random = np.random.default_rng(0)
    time = np.append(0, np.cumsum(random.uniform(0.05, 0.6, 30))).round(3)
    speed = random.uniform(0, 20, 31)
    trace = read(table(time, speed), smooth=1.5)
    windows = np.linspace(np.maximum(time - 0.75, 0), np.minimum(time + 0.75, time[-1]), 20_000)
    expected = np.interp(windows, time, speed).mean(axis=0)
    assert_allclose(
        np.loadtxt(trace.to_csv().split()[1:], delimiter=",")[:, 1], expected, atol=2e-3
    )
    assert_allclose(
        trace.resampled(0.001)[0][(time * 1000).round().astype(int)], expected, atol=2e-3
    )
    assert "1.5 s" in trace.description


def test_harsh_accelerations_name_their_lines(read):
    text = table(range(5), [10, 12, 16, 10, 10])
    worst, next_worst, total = read(text).acceleration_warnings(0.1, -3, 2)
    assert "line 5: acceleration of -6.00" in worst
    assert "line 4: acceleration of 4.00" in next_worst
    assert "in 20 of" in total
    assert "--smooth" in total
    assert (
        read(text).acceleration_warnings(0.1, -6, 4)
        == read(text, smooth=4).acceleration_warnings(0.1, -3, 2)
        == []
    )
    assert len(read(table(range(100), [0, 9] * 50)).acceleration_warnings(0.1, -3, 2)) == 6


def test_years_of_time_are_not_resampled(read):
    with pytest.raises(InputError, match="limit"):
        read(table([0, 1e8], [1, 1])).resampled(0.1)


# SUMO's floating car data


@pytest.fixture(scope="module")
def simulate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fcd")
    binaries = Path(pytest.importorskip("sumo").SUMO_HOME) / "bin"
    (folder / "routes.xml").write_text(
        '<routes><route id="r" edges="A0B0"/>'
        '<person id="walker" depart="1"><walk edges="A0B0"/></person>'
        '<vehicle id="lead" route="r" depart="2"/><vehicle id="f.0" route="r" depart="5"/></routes>'
    )

    def call(program, *arguments):
        subprocess.run(
            [binaries / program, *arguments], cwd=folder, check=True, capture_output=True
        )

    def simulate(name, *options):
        call(
            "sumo", "-n", "net.xml", "-r", "routes.xml", "-e", "12", "--fcd-output", name, *options
        )
        return folder / name

    call("netgenerate", "--grid", "--grid.number", "2", "--grid.length", "500", "-o", "net.xml")
    return simulate


@pytest.fixture(scope="module")
def vehicles(simulate):
    speeds = {}
    for vehicle in ElementTree.parse(simulate("reference.xml")).iter("vehicle"):
        speeds.setdefault(vehicle.get("id"), []).append(float(vehicle.get("speed")))
    return {name: (list(range(len(speed))), speed) for name, speed in speeds.items()}


@pytest.mark.parametrize(
    "arguments",
    [
        ["fcd.xml"],
        ["fcd.xml.gz", "--human-readable-time"],
        ["fcd.csv", "--fcd-output.max-leader-distance", "100"],
        ["fcd.csv.gz", "--human-readable-time", "--output.column-header", "plain"],
    ],
)
def test_sumo_output(simulate, vehicles, arguments):
    path = simulate(*arguments)
    assert contents(read_trace(path)) == vehicles
    assert read_trace(path).notes == ()
    assert contents(read_trace(path, run="f.0")) == {"f.0": vehicles["f.0"]}


def test_sumos_parquet_has_the_speeds_that_its_xml_rounds(simulate, vehicles):
    found = contents(read_trace(simulate("fcd.parquet")))
    assert list(found) == list(vehicles)
    for name, samples in vehicles.items():
        assert_allclose(found[name], samples, atol=0.005)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><fcd-export>&b;</fcd-export>', "not SUMO's FCD"),
        ('<?xml version="1.0"?>\n<net/>', "line 2.*not SUMO's FCD"),
        ("<fcd-export>" + "<a>" * 100, "not SUMO's FCD"),
        ('<fcd-export>\n<timestep time="0">\n<vehicle id="a" spe', "line 3.*unfinished"),
        ('<fcd-export><timestep time="0"><vehicle id="a"/></timestep></fcd-export>', "no 'speed'"),
        ("<fcd-export/>", "no vehicle"),
        (gzip.compress(b"0,1\n1,2\n")[:-6], "gzip"),
        (gzip.compress(b"0" * 100_000), "unpacks to more than the limit"),
        ("0" * 1001, "larger than the limit"),
        ("0,1\n" * 101, "100 lines"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "gzip",
)
def test_damaged_and_oversized_files(read, monkeypatch, content, message):
    monkeypatch.setattr(source, "MAX_BYTES", 1000)
    monkeypatch.setattr(source, "MAX_LINES", 100)
    with pytest.raises(InputError, match=message):
        read(content)


# Properties

START = datetime(2023, 12, 31, 23, 59, 55, tzinfo=UTC)
TIME_FORMS = {
    "Time (s)": lambda ms: f"{ms / 1000:.3f}",
    "t_ms": str,
    "epoch": lambda ms: f"{START.timestamp() + ms / 1000:.3f}",
    "Time of day": lambda ms: f"{START + timedelta(milliseconds=ms):%H:%M:%S.%f}",
    "Timestamp": lambda ms: (
        (START + timedelta(milliseconds=ms)).astimezone(timezone(timedelta(hours=-5))).isoformat()
    ),
}
SPEED_FORMS = {"Speed (m/s)": 1, "velocity_kmh": 3.6, "v [mph]": 3600 / 1609.344}


@seeded
@given(
    samples=st.lists(st.tuples(st.integers(1, 1900), st.floats(0, 60)), min_size=2, max_size=12),
    time_name=st.sampled_from(list(TIME_FORMS)),
    speed_name=st.sampled_from(list(SPEED_FORMS)),
    separator=st.sampled_from([",", ", ", ";", "\t", "|"]),
    mark=st.sampled_from(".,"),
    order=st.permutations(range(3)),
    case=st.sampled_from([str, str.upper, str.lower]),
    title=st.sampled_from(["", "Fahrt über Land\n\n", "Date,1,2,2020\n"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
)
def test_round_trip(
    read, samples, time_name, speed_name, separator, mark, order, case, title, end, encoding
):
    steps, speeds = zip(*samples, strict=True)
    times = np.cumsum(steps).tolist()
    rows = [[case(time_name), case(speed_name), "Straße"]]
    for time, speed in zip(times, speeds, strict=True):
        cells = [TIME_FORMS[time_name](time), repr(speed * SPEED_FORMS[speed_name]), "Allée 7"]
        rows.append([cell.replace(".", mark) for cell in cells])
    wrap = '"{}"'.format if mark in separator else str
    text = title + "".join(separator.join(wrap(row[at]) for at in order) + end for row in rows)
    trace = read(text.encode(encoding))
    for (run,) in (trace.runs, read(trace.to_csv()).runs):
        assert_allclose(run.time, (np.array(times) - times[0]) / 1000, atol=2e-6)
        assert_allclose(run.speed, speeds, atol=1e-6)


CELLS = st.sampled_from(
    [
        *("0", "1", "2", "3", "-1", "1.5", "1,000", "1e29", "1e999", "nan", "", '"', "#", "x"),
        *("1:02", "10:00:00", "2024-02-30 10:00:00", "2103:1.0", "time", "v_mps", "id", "s", "٣"),
        *("5 km/h", "2 s", "3 %", "095959", "100000", "Mon May 6 1:02:03 CET 2024", "km/h"),
    ]
)
TABLES = st.builds(
    lambda header, separator, rows: "\n".join(map(separator.join, [header, *rows])),
    st.sampled_from(
        [
            [],
            ["t", "v"],
            ["id", "time_s", "speed"],
            ["t", "vx", "vy"],
            ["t", "v", "grade"],
            ["t", "pid", "value"],
        ]
    ),
    st.sampled_from(",; \t"),
    st.lists(st.lists(CELLS, min_size=1, max_size=3), max_size=6),
)


@settings(seeded, max_examples=300)
@given(
    st.binary(max_size=60) | TABLES | TABLES.map(lambda text: table([0, 1], [1, 2]) + text),
    st.sampled_from([None, 1]),
)
def test_any_bytes_give_a_trace_or_an_input_error(read, content, time_step):
    try:
        trace = read(content, unit="m/s", smooth=1, time_step=time_step)
        speeds = trace.resampled(10)
    except InputError as error:
        assert "drive.csv" in str(error)
        return
    assert all(np.all(speed >= 0) for speed in speeds)
    assert np.all(np.diff(np.loadtxt(trace.to_csv().split()[1:], delimiter=",")[:, 0]) > 0)


@pytest.mark.parametrize("form", ["%d%m%Y%H%M%S", "%m%d%H%M%S", "%y%m%d%H%M%S5"])
@pytest.mark.parametrize("month", [2, 12])
def test_a_clock_without_colons_is_not_taken_for_an_epoch(read, form, month):
    stamps = [datetime(2024, month, 1, 9, 59, 30) + timedelta(seconds=s) for s in range(100)]
    (run,) = read("time,v_mps\n" + "".join(f"{stamp:{form}},5\n" for stamp in stamps)).runs
    assert_allclose(run.time, range(100), atol=1e-4)


@seeded
@given(st.integers(7 * 10**8, 4 * 10**9), st.sampled_from([1, 10**3, 10**6, 10**9]), st.data())
def test_an_epoch_is_not_taken_for_a_clock_without_colons(read, start, per_second, data):
    step = data.draw(st.sampled_from([1, 2, 5] if per_second == 1 else [0.02, 0.1, 0.25, 1]))
    times = step * np.arange(data.draw(st.integers(3, 200)))
    cells = [start * per_second + round(time * per_second) for time in times]
    (run,) = read("time,v_mps\n" + "".join(f"{cell},5\n" for cell in cells)).runs
    assert_allclose(run.time, times, atol=1e-5)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t (ms);v_mps\n1,000;5\n1,100;5\n1,200;5\n", {}, "comma in .* or thousands"),
        ("t (ms);v_mps\n0;5\n1.000;5\n2.000;5\n", {}, "point in .* or thousands"),
        ("t;v_mps\n1,000;5\n1,001;5\n1,002;5\n", {}, "or thousands"),
        ("t,Speed (km/h x10)\n0,50\n1,60\n", {}, "scaled by x10"),
        ("t,Speed [0.01 km/h]\n0,50\n1,60\n", {"unit": "km/h"}, "scaled by 0.01"),
        ("t,Avg speed (km/h),x\n0,50,1\n1,60,1\n", {}, "give --speed-column"),
        ("t,Motor speed,x\n0,50,1\n1,60,1\n", {"unit": "km/h"}, "give --speed-column"),
        ("0,0\n1,1\n2,3\n3,3\n4,5\n", {"unit": "m/s", "time_step": 1}, "different things"),
        ("t,v_mps,grade (%)\n0,5,0.02\n1,5,0.03\n", {"grade_column": "3"}, "as fractions"),
    ],
)
def test_an_implausible_inference_is_reported(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)
