"""What loggers get wrong, on logs made from a known drive."""

import json
import sqlite3
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from safeskip.errors import InputError
from safeskip.traces import read_trace
from safeskip.traces.texts import Texts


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
def test_packed_lines_are_the_lines(count):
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
