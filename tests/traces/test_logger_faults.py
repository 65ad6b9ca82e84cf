"""Correcting or refusing the faults of loggers, tested on logs made from a known drive."""

import json
import sqlite3
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.commands import FIXTURES

from safeskip.cli import main
from safeskip.errors import InputError
from safeskip.traces import read_trace
from safeskip.traces.source import Texts

LOGS = FIXTURES / "logs"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "drive.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trace(path, **options)

    return read


def table(*columns, header="time (s),speed (m/s)"):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows, ""])


def wave(time):
    return 15 + 8 * np.sin(time / 6)


# Held samples


def test_a_held_ramp_is_a_ramp(read):
    rows = np.arange(121)
    trace = read(table(rows / 10, 5 + rows // 10))
    assert_allclose(trace.runs[0].time, np.arange(13))
    assert_allclose(trace.runs[0].speed, 5 + np.arange(13))
    assert trace.runs[0].lines.tolist() == list(range(2, 123, 10))
    assert "line 3: the speed is read about every 1 s" in trace.notes[0]


@pytest.mark.parametrize("interval", [0.25, 0.5, 1, 3])
def test_readings_at_uneven_times_give_the_true_acceleration(read, interval):
    random = np.random.default_rng(1)
    read_at = np.append(0, np.cumsum(interval * random.uniform(0.8, 1.2, round(120 / interval))))
    time = np.arange(0, read_at[-1], 0.1)
    held = wave(read_at[np.searchsorted(read_at, time, side="right") - 1])
    speed = read(table(time, held)).resampled(0.1)[0]
    true = np.std(np.diff(wave(time)))
    assert np.std(np.diff(held)) > 1.5 * true
    blur = 0.1 / interval  # When a reading came is known only to within a row.
    assert np.std(np.diff(speed)) == pytest.approx(true, rel=0.04 + blur**2 / 2)


def test_a_held_stop_stays_a_stop(read):
    speeds = np.repeat([8, 6, 4, 2, *[0] * 30, 2, 4, 6, 8], 10)
    speed = read(table(np.arange(len(speeds)) / 10, speeds)).resampled(1)[0]
    assert_allclose(speed, speeds[::10])


@pytest.mark.parametrize(
    ("step", "speeds"),
    [
        (0.1, wave(np.arange(600) / 10).round(2)),
        (1, np.repeat(np.arange(20), 3) / 3.6),  # whole km/h, and no harm done
        (0.1, np.repeat([10, 12, 10], 10)),  # made-up steps: few,
        (0.1, np.repeat([10, 12] * 5, 100)),  # or far apart
    ],
)
def test_other_repeats_are_kept(read, step, speeds):
    trace = read(table(step * np.arange(len(speeds)), speeds))
    assert_allclose(trace.runs[0].speed, speeds)
    assert not trace.notes


# Columns that are not what they seem


@pytest.mark.parametrize("options", [{}, {"time_step": 1}, {"time_column": "1"}])
@pytest.mark.parametrize(
    "text",
    [
        table([0, 1, 5, 6], [10] * 4, header="<s>,<v>"),
        table([0, 10, 20, 30], [10, 11, 12, 13], header="Distance (m),speed"),
    ],
)
def test_rows_by_distance_are_refused(read, text, options):
    with pytest.raises(InputError, match=r"distance.*add a column of times"):
        read(text, unit="m/s", **options)


@pytest.mark.parametrize(
    ("odometer", "speeds"), [([0, 11, 24], [10, 12, 14]), ([0, 9, 18], [9] * 3)]
)
def test_an_odometer_is_no_fault(read, odometer, speeds):
    trace = read(table(odometer, speeds, header="distance,speed"), unit="m/s", time_step=1)
    assert trace.runs[0].speed.tolist() == speeds


def test_frames_are_no_seconds(read):
    text = table([1, 2, 3, 26], [30] * 4, header="Frame_ID,speed (m/s)")
    with pytest.raises(InputError, match=r"is a count.*--time-step"):
        read(text, time_column="frame_id")
    counted = read(text, time_column="frame_id", time_step=0.04)
    assert_allclose(counted.runs[0].time, [0, 0.04, 0.08, 1])


@pytest.mark.parametrize("separator", ",\t")
def test_the_grade_of_a_vecto_cycle(read, separator):
    text = table([0, 1], [36, 36], [3, 3], header="<t>,<v>,<grad>\nc [s],[km/h],[%]")
    trace = read(text.replace(",", separator))
    assert_allclose(trace.runs[0].grade, 0.03)


@pytest.mark.parametrize(
    "header",
    [
        "times,rpm,velocities",
        "timestamps,S1_PID_0C_EngineRPM,S1_PID_0D_VehicleSpeed",
        "TIME,SPEEDACCURACY,SPEED",
    ],
)
def test_plurals_and_codes_in_names(read, header):
    trace = read(table([0, 1], [900, 900], [36, 72], header=header), unit="km/h")
    assert_allclose(trace.runs[0].speed, [10, 20])


# Gaps and clocks


@pytest.mark.parametrize(("mark", "unit"), [(-1, "m/s"), (-1, "mph"), (-3.6, "km/h")])
def test_minus_one_is_no_speed(read, mark, unit):
    trace = read(table(range(5), [mark, 20, mark, 20, 20], header="t,speed"), unit=unit)
    assert trace.runs[0].lines.tolist() == [3, 5, 6]
    assert "the speed is not known, in 2 rows" in "".join(trace.notes)


def test_minus_one_among_signed_speeds_is_a_speed(read):
    with pytest.raises(InputError, match="line 3: a speed of -1 m/s"):
        read(table(range(4), [0, -1, -0.4, 0]))


def test_a_clock_that_is_set_back_does_not_end_the_run(read):
    time = np.arange(60) / 10 - 0.25 * (np.arange(60) >= 30)
    trace = read(table(time, wave(time)))
    (run,) = trace.runs
    assert_allclose(run.time, np.delete(time, [30, 31]))
    assert_allclose(run.speed, wave(run.time))
    assert "line 32: the clock is set back by 0.15 s" in trace.notes[0]


def test_short_runs_that_each_start_at_zero_stay_apart(read):
    time = np.tile(np.arange(9) / 10, 3)
    assert len(read(table(time, wave(time))).runs) == 3


def test_a_log_without_a_fix_is_said_to_be_empty(read):
    clock = [f"01-Feb-2024 10:00:0{second}.474" for second in range(5)]
    text = table("-----", clock, "-----", [900] * 5, header="GPS Time,Device Time,GPS Speed,RPM")
    with pytest.raises(InputError, match="'GPS Speed' is empty in every row"):
        read(text)


# Formats that are not read


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json.dumps([[0, 10], [1, 11]], indent=1), r"JSON.*read_json\(FILE\)"),
        (json.dumps([10, 11, 12]), "JSON"),
        (json.dumps({"t": [0, 1], "v": [10, 11]}, indent=1).encode("utf-16"), "JSON"),
        ('{"t": 0, "v": 10}\n{"t": 1, "v": 11}\n', "JSON.*lines=True"),
        (b"MDF     4.10    " + bytes(48), "MDF.*asammdf"),
        (b"#ROSBAG V2.0\n" + bytes(48), "ROS bag.*rostopic"),
        (b"\x89MCAP0\r\n" + bytes(48), "ROS 2 bag.*CSV"),
    ],
)
def test_a_format_that_is_not_read_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, unit="m/s", time_step=1)


def test_a_database_is_named(tmp_path):
    database = sqlite3.connect(tmp_path / "drive.db3")
    database.execute("create table messages (timestamp, data)")
    database.close()
    with pytest.raises(InputError, match=r"SQLite.*ROS 2 bag"):
        read_trace(tmp_path / "drive.db3")


def test_a_header_in_brackets_is_no_json(read):
    assert len(read(table([0, 1], [3, 4], header="[time],[speed]"), unit="m/s").runs) == 1


# Memory


@pytest.mark.parametrize("count", [0, 4095, 4096, 150_000])
def test_compressed_lines_equal_a_plain_list(count):
    text = "".join(f"{number},ü\n" for number in range(count))
    packed, plain = Texts.lines_of(text), text.split("\n")
    assert list(packed) == plain and len(packed) == len(plain)
    assert [packed[at] for at in (0, count // 2, -1)] == [plain[at] for at in (0, count // 2, -1)]


@pytest.mark.long
def test_ten_days_would_fit_in_a_gigabyte(tmp_path):
    rows, ten_days = 200_000, 8_640_000
    time = np.arange(rows) / 10
    (tmp_path / "long.csv").write_text(table(time + 700_000, wave(time).round(2)))
    tracemalloc.start()
    read_trace(tmp_path / "long.csv", smooth=1).to_csv()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak / rows * ten_days < 900e6  # The rest is for Python and its libraries.


# Numbers that mean "unknown"


def test_obds_255_is_no_speed():
    trace, clean = (read_trace(LOGS / f"speed_255{end}.csv") for end in ("", "_clean"))
    assert trace.runs[0].speed.tolist() == clean.runs[0].speed[8:].tolist()
    assert "line 2: took 255 km/h to mean that the speed is not known, in 8 rows" in trace.notes[-1]


@pytest.mark.parametrize(
    ("unit", "mark"), [("km/h", 255.996), ("km/h", 327.67), ("mph", 158.45), ("m/s", 70.83)]
)
def test_a_full_scale_is_known_in_any_unit(read, unit, mark):
    trace = read(table(range(5), [20, 20, mark, 20, 20], header=f"time (s),speed ({unit})"))
    assert trace.runs[0].time.tolist() == [0, 1, 3, 4]


@pytest.mark.parametrize("speeds", [range(200, 256), [255] * 56])
def test_a_car_may_truly_drive_255(read, speeds):
    trace = read(table(range(56), speeds, header="time (s),speed (km/h)"))
    assert trace.notes == () and trace.runs[0].speed[-1] == pytest.approx(255 / 3.6)


# Tracks and leaders


@pytest.mark.parametrize(
    ("name", "options", "seconds"),
    [
        ("interaction.csv", {}, 44.7),
        ("exid_tracks.csv", {"time_column": "frame", "time_step": 0.04}, 35.88),
    ],
)
def test_each_tracked_vehicle_is_a_run(name, options, seconds):
    runs = read_trace(LOGS / name, unit="m/s", **options).runs
    assert [np.ptp(run.speed) for run in runs] == [0, 0, 0]
    assert sum(run.time[-1] for run in runs) == pytest.approx(seconds)


def test_tracks_are_separated_without_a_column_of_time(read):
    speeds = wave(np.arange(60) / 10) + np.repeat([0, 9, 0], 20)
    text = table(np.repeat([4, 5, 6], 20), speeds, header="trackId,speed (m/s)")
    assert [run.name for run in read(text, time_step=0.1).runs] == ["4", "5", "6"]


def test_recordings_may_use_the_same_track_numbers(read):
    rows = [
        (case, track, t, 5 * case + track) for case in (1, 2) for track in (1, 2) for t in range(9)
    ]
    trace = read(table(*zip(*rows, strict=True), header="case_id,track_id,time,speed (m/s)"))
    assert [run.name for run in trace.runs] == ["1/1", "1/2", "2/1", "2/2"]


@pytest.mark.parametrize("tick", [0.1, 1])
def test_a_radars_tracks_do_not_split_one_cars_log(read, tick):
    rows = np.arange(600)
    time = tick * (rows // round(10 * tick))
    trace = read(table(time, wave(rows / 10), rows // 47, header="time,speed (m/s),TrackID"))
    assert len(trace.runs) == 1 and not any("leader" in note for note in trace.notes)


@pytest.mark.parametrize("command", ["trace", pytest.param("sweep", marks=pytest.mark.long)])
def test_a_cut_in_is_said_not_to_be_replayed(command, tmp_path, capsys):
    sweep = ["road", "--policies", "no-skip", "--cases", "1", "--steps", "9", "--out", tmp_path]
    options = [*sweep, "--trace"] if command == "sweep" else []
    assert main([command, *map(str, options), str(LOGS / "cut_in.csv")]) == 0
    assert (
        "line 302: the leader changes from '1' to '2' and the gap falls from 45 to 12 m; "
        "neither is replayed"
    ) in capsys.readouterr().err


@pytest.mark.parametrize(
    ("names", "event"),
    [
        ("lead speed (m/s),spacing (ft)", "the gap falls from 30.5 to 12.2 m"),
        ("v_front (m/s),TrackID", "the leader changes from '100' to '40'"),
        ("speed (m/s),leader_id", None),  # The car that logged is replayed, whoever led it.
    ],
)
def test_a_new_leader_shows_in_its_label_or_in_the_gap(read, names, event):
    columns = np.arange(20) / 10, np.repeat([20, 15], 10), np.repeat([100, 40], 10)
    trace = read(table(*columns, header=f"time,{names}"))
    assert len(trace.runs) == 1
    assert [event in note for note in trace.notes] == [True] * bool(event)


# Heights


@pytest.mark.parametrize(("name", "metres"), [("GPS Altitude (ft)", 0.3048), ("ele", 1)])
def test_heights_give_a_grade_despite_noise_drift_and_lost_fixes(read, name, metres):
    time = np.arange(600)
    speed = np.where((time > 200) & (time < 260), 0, 15)
    distance = np.append(0, np.cumsum((speed[1:] + speed[:-1]) / 2))
    heights = 500 + 20 * np.sin(distance / 500) + np.random.default_rng(0).normal(0, 0.3, 600)
    heights[210:250] += np.linspace(-3, 3, 40)
    heights[100:103], heights[400:] = 0, heights[400:] + 80
    text = table(time, speed, heights / metres, header=f"time,speed (m/s),{name}")
    trace = read(text, grade_column="3")
    errors = trace.runs[0].grade - 0.04 * np.cos(distance / 500)
    assert np.abs(errors).max() < 0.01 and "the heights jump" in trace.notes[-1]
    unasked = read(text)
    assert unasked.runs[0].grade is None and "give --grade-column 3" in unasked.notes[0]
