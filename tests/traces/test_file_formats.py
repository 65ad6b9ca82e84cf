"""Reading traces that are not delimited text: workbooks, Parquet, MATLAB files, GPX and NMEA.

Each file is made here, by a writer other than the library that reads it.
"""

import gzip
import io
import sys
import tracemalloc
import zipfile
from datetime import UTC, datetime, timedelta
from functools import reduce

import h5py
import numpy as np
import polars
import pytest
import xlsxwriter
from numpy.testing import assert_allclose
from scipy.io import savemat

from safeskip.errors import InputError
from safeskip.traces import read_trace, source

TIME, SPEED = np.array([0, 0.5, 1, 1.5]), np.array([10, 12.5, 15, 16])
ROWS = [["time (s)", "speed (km/h)"], *np.c_[TIME, 3.6 * SPEED].tolist()]
MOMENTS = [datetime(2024, 2, 29, 23, 59, 59) + timedelta(seconds=t) for t in TIME]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "drive"  # The content alone tells the format.
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trace(path, **options)

    return read


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def xlsx(form="General", **sheets):
    def write(file):
        with xlsxwriter.Workbook(file, {"default_date_format": form}) as book:
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for number, row in enumerate(rows):
                    sheet.write_row(number + 2, 1, row)  # The table starts at B3.

    return written(write)


def timed_xlsx(form, times):
    return xlsx(form, Log=[["Time", "v_mps"], *zip(times, SPEED, strict=True)])


def archive(members):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as packed:
            for name, text in members.items():
                packed.writestr(name, text)

    return written(write)


def ods(rows):
    def cell(value):
        if isinstance(value, str):
            return f'office:value-type="string"><text:p>{value}</text:p>'
        return f'office:value-type="float" office:value="{value}">'

    lines = ("".join(f"<table:table-cell {cell(v)}</table:table-cell>" for v in r) for r in rows)
    table = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
    return archive(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<office:body><table:table table:name="Log">{table}</table:table>'
            "</office:body>",
        }
    )


def parquet(**columns):
    return written(polars.DataFrame(columns).write_parquet)


def mat(**variables):
    return written(lambda file: savemat(file, variables, do_compression=True))


def mat73(**variables):
    def write(file):
        with h5py.File(file, "w", userblock_size=512) as root:
            for name, array in variables.items():
                stored = root.create_dataset(name, data=np.atleast_2d(array.T), compression="gzip")
                stored.attrs["MATLAB_class"] = np.bytes_("double")
        file.seek(0)
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")

    return written(write)


def gpx(*tracks):
    body = "".join(f"<trk><trkseg>\n{''.join(points)}</trkseg></trk>" for points in tracks)
    metadata = "<metadata><time>2020-01-01T00:00:00Z</time></metadata>"
    return f'<?xml version="1.0"?>\n<gpx version="1.1">{metadata}{body}</gpx>'


def point(second, latitude, longitude, inside=""):
    time = f"<time>{(MOMENTS[0] + timedelta(seconds=second)).isoformat()}Z</time>"
    return f'<trkpt lat="{latitude}" lon="{longitude}">{time}{inside}</trkpt>\n'


def nmea(*sentences):
    return "".join(f"${s}*{reduce(int.__xor__, s.encode()):02X}\r\n" for s in sentences)


def rmc(moment, speed, status="A"):
    clock, knots = f"{moment:%H%M%S.%f}"[:9], speed * 3600 / 1852
    return f"GNRMC,{clock},{status},4800.0,N,01100.0,E,{knots:.7f},0.0,{moment:%d%m%y},,,A"


def gga(moment, minutes=0.0):
    return f"GPGGA,{f'{moment:%H%M%S.%f}'[:9]},00{minutes:08.5f},S,01100.0,W,1,08,0.9,5,M,4,M,,"


def vtg(speed):
    return f"GPVTG,0.0,T,,M,,N,{3.6 * speed},K,A"


SAMPLES = list(zip(MOMENTS, SPEED, strict=True))
EXTENSION = "<extensions><a:TrackPoint><a:speed>{}</a:speed></a:TrackPoint></extensions>"
FILES = {
    "xlsx": lambda: xlsx(About=[["Driven in May"]], Empty=[], Cars=[[1, 2], [3, 4]], Log=ROWS),
    "xlsx dates": lambda: timed_xlsx("yyyy-mm-dd hh:mm:ss", MOMENTS),
    "xlsx clock": lambda: timed_xlsx("hh:mm:ss", [moment.time() for moment in MOMENTS]),
    "xlsx durations": lambda: timed_xlsx("[h]:mm:ss", [timedelta(seconds=t) for t in TIME]),
    "xlsx of CSV lines": lambda: xlsx(Log=[[f"{time};{speed}"] for time, speed in ROWS]),
    "ods": lambda: ods(ROWS),
    "Parquet": lambda: parquet(t=TIME, v_mps=SPEED.astype("f4"), more=[[1], [2], [3], []]),
    "Parquet dates": lambda: parquet(time=[m.replace(tzinfo=UTC) for m in MOMENTS], v_mps=SPEED),
    "Parquet gzipped": lambda: gzip.compress(parquet(t=TIME, v_mps=SPEED)),
    "MATLAB vectors": lambda: mat(v_mps=SPEED, t=TIME[:, None], mass=1500, gears=[3.5, 2], by="me"),
    "MATLAB structure": lambda: mat(speed_log={"time": TIME, "alt": TIME, "v_mps": SPEED}),
    "MATLAB matrix": lambda: mat(cyc_kph=np.c_[TIME, 3.6 * SPEED], other=np.eye(3)),
    "MATLAB rows": lambda: mat(cyc_kph=np.array([TIME, 3.6 * SPEED])),
    "MATLAB 7.3": lambda: mat73(**{"log/time": TIME, "log/v_mps": SPEED}),
    "GPX": lambda: gpx(point(t, 0, 0, EXTENSION.format(v)) for t, v in np.c_[TIME, SPEED]),
    "NMEA RMC": lambda: nmea(*(s for m, v in SAMPLES for s in (gga(m), "GPGSV,1,1,0", rmc(m, v)))),
    "NMEA VTG": lambda: nmea(*(s for m, v in SAMPLES for s in (gga(m), vtg(v)))),
    "NMEA unchecked": lambda: "".join(f"12:00 ${rmc(m, v)}\n" for m, v in SAMPLES),
}


@pytest.mark.parametrize("kind", FILES)
def test_every_format_gives_the_same_drive(read, kind):
    trace = read(FILES[kind]())
    (run,) = trace.runs
    assert_allclose(run.time, TIME, atol=1e-6)
    assert_allclose(run.speed, SPEED, atol=1e-6)
    assert trace.notes == ()


def test_sheets_are_chosen_by_name_or_number(read):
    book = xlsx(
        Town=ROWS, Motorway=[ROWS[0], [0, 108], [1, "fast"], [2, 108]], Field=[[0, 5], [1, 6]]
    )
    with pytest.raises(InputError, match=r"--sheet.*1 'Town', 2 'Motorway'"):
        read(book)
    assert_allclose(read(book, sheet="town", speed_column="3").runs[0].speed, SPEED)
    assert read(book, sheet="3", unit="m/s").runs[0].speed.tolist() == [5, 6]
    with pytest.raises(InputError, match="line 5: 'fast'"):
        read(book, sheet="Motorway")
    with pytest.raises(InputError, match="'4' is not one of"):
        read(book, sheet="4")


def test_matlab_variables_are_chosen_by_name(read):
    file = mat(town=np.c_[TIME, SPEED], motorway=np.c_[TIME, 2 * SPEED], plain=[1.0, 2, 3])
    with pytest.raises(InputError, match="--sheet"):
        read(file, unit="m/s")
    assert_allclose(read(file, sheet="motorway", unit="m/s").runs[0].speed, 2 * SPEED)
    assert read(file, sheet="plain", unit="m/s", time_step=2).runs[0].time.tolist() == [0, 2, 4]


# The lengths of a degree on WGS 84, from the tables of geodesy.
@pytest.mark.parametrize(
    ("latitude", "north", "east", "metres"),
    [(0, 1, 0, 110_574), (0, 0, 1, 111_320), (60, 1, 0, 111_412), (-60, 0, 1, 55_800)],
)
def test_speed_from_positions(read, latitude, north, east, metres):
    def track(start, speed):
        degrees = {start + t: speed * t / metres for t in (0, 1, 3, 4)}
        return [  # across the date line
            point(t, latitude + north * d, (359.9999 + east * d) % 360 - 180)
            for t, d in degrees.items()
        ]

    trace = read(gpx(track(0, 10), track(5, 25)))
    assert [run.name for run in trace.runs] == ["1", "2"]
    assert_allclose([run.speed for run in trace.runs], [[10] * 4, [25] * 4], rtol=2e-5)
    assert "speed: from the positions" in trace.description


def test_nmea_positions_give_the_speed(read):
    log = nmea(*(gga(moment, 0.005 * step) for step, moment in enumerate(MOMENTS)))
    assert_allclose(read(log).runs[0].speed, 0.01 * 110_574 / 60, rtol=2e-5)


def test_logged_speeds_are_checked_against_the_positions(read):
    track = gpx(point(t, 10 * t / 110_574, 0, "<speed>36</speed>") for t in range(4))
    assert "3.60 times what the positions give; check --unit" in read(track).notes[0]
    assert read(track, unit="km/h").notes == ()


def test_damaged_and_invalid_sentences_are_skipped(read):
    good = [nmea(rmc(moment, 10)) for moment in MOMENTS]
    damaged = [good[1].replace("19.4", "79.4"), nmea(rmc(MOMENTS[2], 0, "V")), good[2][:41] + "\n"]
    trace = read("".join([good[0], *damaged, good[3]]))
    assert trace.runs[0].time.tolist() == [0, 1.5]
    expected = ["line 2: skipped a damaged", "line 3: the receiver has no fix", "line 4: skipped"]
    assert all(part in note for part, note in zip(expected, trace.notes, strict=True))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: xlsx(Log=ROWS)[:-200], "cannot be read as a spreadsheet"),
        (lambda: archive({"drive.csv": "0,1\n1,2\n"}), "unpack it"),
        (lambda: xlsx(Empty=[]), "no table"),
        (lambda: parquet(t=TIME, v=SPEED)[:-20], "cannot be read as Parquet"),
        (lambda: mat(t=TIME, v=SPEED)[:-9], "cannot be read as a MATLAB file"),
        (lambda: mat(text="no numbers"), "writetable"),
        (lambda: gpx(['<trkpt lat="1" lon="2"/>']), "no track points with times"),
        (lambda: gpx([point(0, "north", 0)]), "line 3.*'north'"),
        (lambda: '<!DOCTYPE gpx [<!ENTITY a "b">]><gpx>&a;</gpx>', "nor GPX"),
        (lambda: nmea(rmc(MOMENTS[0], 0, "V")), "no valid fix"),
    ],
)
def test_unusable_files_are_refused(read, make, message):
    with pytest.raises(InputError, match=f"drive.*{message}"):
        read(make())


@pytest.mark.parametrize(
    "make",
    [
        lambda zeros: xlsx(Log=np.c_[zeros, zeros][:2000].tolist()),
        lambda zeros: xlsx(Log=[["long " * 1000, 1]] * 50),  # The text is stored once.
        lambda zeros: parquet(t=zeros, v=zeros),
        lambda zeros: parquet(note=["long " * 1000] * 50),
        lambda zeros: mat(log={"t": zeros, "v": zeros}),
        lambda zeros: mat73(t=zeros, v=zeros),
    ],
)
def test_the_limits_hold_for_what_is_unpacked(read, monkeypatch, make):
    monkeypatch.setattr(source, "MAX_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(make(np.zeros(20_000)))


@pytest.mark.parametrize("kind", ["xlsx", "Parquet", "MATLAB vectors"])
def test_the_limit_on_lines_holds_for_what_is_unpacked(read, monkeypatch, kind):
    monkeypatch.setattr(source, "MAX_LINES", 3)
    with pytest.raises(InputError, match="3 lines"):
        read(FILES[kind]())


@pytest.mark.parametrize(("kind", "module"), [("Parquet", "polars"), ("MATLAB 7.3", "h5py")])
def test_a_missing_extra_is_named(read, monkeypatch, kind, module):
    content = FILES[kind]()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install 'safeskip\[formats\]'"):
        read(content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_small_file_needs_little_memory(read, pack):
    tracemalloc.start()
    try:
        read(pack(b"t,v_mps\n0,1\n1,2\n"))
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()
