"""What loggers get wrong, on logs made from a known drive."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from safeskip.traces import read_trace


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
