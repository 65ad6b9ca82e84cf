"""Convert workbooks, Parquet files and MATLAB files to lines of tab-separated text.

The lines are then read like any other table. Where a file holds several tables, one is chosen here.
In a MATLAB file, vectors of the same length are the columns of one table.
"""

import contextlib
import datetime
import importlib
import io
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from safeskip.errors import InputError
from safeskip.traces.columns import match_names
from safeskip.traces.layout import find_layout
from safeskip.traces.names import names_speed, velocity_component
from safeskip.traces.source import (
    Options,
    Sheet,
    Source,
    check_line_count,
    check_unpacked_size,
    collect_lines,
    listing,
    quote,
)

# These characters would split a cell or a line, so they are replaced.
_CELL_REPLACEMENTS = str.maketrans('\0\t\n\r"', "    '")
_ROWS_PER_BATCH = 20_000  # rows
_NUMBER_BYTES = 8

_MATLAB_HEADER_BYTES = 128  # bytes
# The type code of a MATLAB variable that is compressed with zlib.
_MATLAB_COMPRESSED = 15
# zlib unpacks this many bytes to at most 4 MB.
_CHUNK_BYTES = 1 << 12

Arrays = dict[str, np.ndarray]


def read_workbook(data: bytes, options: Options, source: Source) -> Sheet:
    """Return the sheet of an xlsx, xlsb, xls or ods file that holds the speeds."""
    import python_calamine

    with _as_input_error("a spreadsheet", source, "If it is an archive, unpack it"):
        if data.startswith(b"PK"):
            _check_archive(data, source)
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))

        def lines(index: int) -> Iterator[str]:
            sheet = book.get_sheet_by_index(index)
            if sheet.start is not None:
                indent = "\t" * sheet.start[1]  # The rows leave out empty columns at the left.
                yield from (indent + _as_line(row) for row in sheet.iter_rows())

        return _choose_sheet(book.sheet_names, lines, options, source)


def read_parquet(data: bytes, source: Source) -> Sequence[str]:
    """Return a Parquet file's table as lines, without columns of lists, structures or bytes."""
    polars = _import_optional("polars", "Parquet", source)

    def lines() -> Iterator[str]:
        table = polars.scan_parquet(io.BytesIO(data))
        types = table.collect_schema()
        names = [n for n, kind in types.items() if not kind.is_nested() and kind != polars.Binary]
        count = table.select(polars.len()).collect().item()
        check_line_count(count, source)
        check_unpacked_size(count * len(names) * _NUMBER_BYTES, source)
        yield _as_line(names)
        for start in range(0, count, _ROWS_PER_BATCH):
            yield from map(
                _as_line, table.select(names).slice(start, _ROWS_PER_BATCH).collect().iter_rows()
            )

    with _as_input_error("Parquet", source):
        return collect_lines(lines(), source)


def is_matlab(data: bytes) -> bool:
    """Return whether data starts as MATLAB's files have since version 5."""
    return data.startswith(b"MATLAB ") and data[
        _MATLAB_HEADER_BYTES - 2 : _MATLAB_HEADER_BYTES
    ] in (b"IM", b"MI")


def read_matlab(data: bytes, options: Options, source: Source) -> Sheet:
    """Return the table of a MATLAB file that holds the speeds.

    A matrix is a table by itself, unless there are vectors of its length, which then join it.
    """
    with _as_input_error("a MATLAB file", source):
        arrays = (
            _read_hdf5_arrays(data, source)
            if data.startswith(b"MATLAB 7.3")
            else _read_classic_arrays(data, source)
        )
    lengths = {len(array) for array in arrays.values() if array.ndim == 1}
    groups: dict[int | str, Arrays] = {}
    for name, array in arrays.items():
        groups.setdefault(len(array) if len(array) in lengths else name, {})[name] = array
    if not groups:
        raise source.error(
            "holds no vector or matrix of numbers. MATLAB's table and timeseries objects cannot "
            "be read outside it: save their columns as vectors, or use writetable"
        )
    tables = list(groups.values())
    for table in tables:
        if options.sheet in table:  # Any of its variables names a table.
            return Sheet(", ".join(table), collect_lines(_matlab_lines(table), source))
    names = [", ".join(table) for table in tables]
    return _choose_sheet(names, lambda index: _matlab_lines(tables[index]), options, source)


def _choose_sheet(
    names: Sequence[str], lines: Callable[[int], Iterable[str]], options: Options, source: Source
) -> Sheet:
    """Return the table that --sheet names, or else the only one that can hold the speeds.

    `lines(index)` yields the lines of the table `names[index]`.
    """
    choices = listing([f"{index} {quote(name)}" for index, name in enumerate(names, 1)])
    if options.sheet is not None:
        matches = [
            index for index, name in enumerate(names) if name == options.sheet
        ]  # A name may be "2".
        matches = matches or match_names(names, options.sheet)
        if len(matches) != 1:
            raise source.error(f"--sheet {quote(options.sheet)} is not one of {choices}")
        return Sheet(names[matches[0]], collect_lines(lines(matches[0]), source))
    best, ties, best_rating = Sheet("", []), 0, -1
    for index, name in enumerate(names):
        sheet = Sheet(name, collect_lines(lines(index), source))
        rating = _rate_sheet(sheet, options, source)
        if rating > best_rating:
            best, ties, best_rating = sheet, 0, rating
        elif rating == best_rating:
            ties += 1
    if ties and best_rating > 0:
        raise source.error(f"holds several tables; give --sheet with a name or number ({choices})")
    return best


def _rate_sheet(sheet: Sheet, options: Options, source: Source) -> int:
    """Rate how likely a workbook's sheet is to hold the speeds, from 0 to 2.

    The rating is 0 without a table, 2 for a table that names the speed, and 1 for any other.
    """
    try:
        layout = find_layout(sheet.lines, options.time_step is None, Source(source.path))
    except InputError:
        return 0
    if len(layout.first_rows) < 2 and options.time_step is None:
        return 0
    if options.speed_column is not None:
        return 1 + bool(match_names(layout.names, options.speed_column))
    names = layout.names if layout.header else [layout.titles]
    return 1 + any(names_speed(name) or velocity_component(name) for name in names)


def _as_line(values: Iterable[Any]) -> str:
    """Return a row's values as one line of tab-separated text."""
    return "\t".join(map(_as_cell, values)) or '""'


def _import_optional(module: str, kind: str, source: Source) -> ModuleType:
    """Import a library that is too large to install for everyone, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        message = f"reading {kind} needs {module}: pip install 'safeskip[formats]', or save as CSV"
        raise source.error(message) from None


@contextlib.contextmanager
def _as_input_error(kind: str, source: Source, remedy: str = "Save it again") -> Iterator[None]:
    """Turn whatever a library raises over a damaged file into InputError."""
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        cause = quote(" ".join(str(error).split()))
        raise source.error(
            f"cannot be read as {kind} ({cause}). {remedy}, or save as CSV"
        ) from None


def _check_archive(data: bytes, source: Source) -> None:
    """Check that the sizes that a zip file declares are within the limit, and are true."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unpacked_size(sum(member.file_size for member in archive.infolist()), source)
        if damaged := archive.testzip():
            raise zipfile.BadZipFile(f"{damaged} is damaged")


def _as_cell(value: Any) -> str:
    """Return a value as the text that a CSV file would hold."""
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    if type(value) is datetime.date:  # A spreadsheet gives midnight as a date alone.
        return f"{value} 00:00:00"
    return "" if value is None else str(value).translate(_CELL_REPLACEMENTS)


def _matlab_lines(table: Arrays) -> Iterator[str]:
    """Yield a header and the rows of a table of MATLAB arrays.

    A lone matrix has its name as a title. Other columns are named after their variables.
    """
    short = [name.rpartition(".")[2] for name in table]
    names = short if len(set(short)) == len(short) else list(table)
    header = []
    for name, array in zip(names, table.values(), strict=True):
        numbered = array.ndim == 2 and len(table) > 1
        header += [f"{name} {n + 1}" for n in range(array.shape[1])] if numbered else [name]
    yield _as_line(header)
    columns = [column for array in table.values() for column in np.atleast_2d(array.T)]
    yield from map(_as_line, zip(*columns, strict=True))


def _read_classic_arrays(data: bytes, source: Source) -> Arrays:
    """Return the numeric arrays, by name, of a MATLAB file of version 5 to 7."""
    from scipy.io import loadmat

    _check_matlab_size(data, source)
    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
    user_variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    return dict(_numeric_arrays("", user_variables))


def _read_hdf5_arrays(data: bytes, source: Source) -> Arrays:
    """Return the numeric arrays, by name, of a MATLAB file of version 7.3, which is HDF5."""
    h5py = _import_optional("h5py", "MATLAB 7.3 files", source)
    datasets = {}

    def visit(path: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or path.startswith("#"):
            return
        in_other_file = item.external or item.is_virtual
        not_numeric = item.attrs.get("MATLAB_class") == b"char" or "MATLAB_empty" in item.attrs
        if not (in_other_file or not_numeric or "MATLAB_object_decode" in item.attrs):
            datasets[path.replace("/", ".")] = item

    with h5py.File(io.BytesIO(data)) as file:
        file.visititems(visit)
        check_unpacked_size(sum(item.nbytes for item in datasets.values()), source)
        return dict(
            _numeric_arrays("", {name: np.transpose(item[()]) for name, item in datasets.items()})
        )


def _numeric_arrays(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name and array of each vector and matrix in a MATLAB variable.

    A matrix is turned so that its longer side, taken for the samples, runs down the rows.
    """
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _numeric_arrays(f"{name}.{field}".removeprefix("."), inner)
    elif isinstance(value, list):
        for number, inner in enumerate(value, 1):
            yield from _numeric_arrays(f"{name}({number})", inner)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        array = value.squeeze()
        if array.ndim in (1, 2) and array.size:
            yield name, array.T if array.shape[0] < array.shape[-1] else array


def _check_matlab_size(data: bytes, source: Source) -> None:
    """Raise InputError if the variables unpack to too many bytes, without keeping them."""
    order = "<" if data[_MATLAB_HEADER_BYTES - 2 : _MATLAB_HEADER_BYTES] == b"IM" else ">"
    start, size = _MATLAB_HEADER_BYTES, 0
    while start + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, start)
        content = memoryview(data)[start + 8 : start + 8 + length]
        unpacker = zlib.decompressobj()
        for offset in range(0, len(content), _CHUNK_BYTES):
            piece = content[offset : offset + _CHUNK_BYTES]
            size += len(unpacker.decompress(piece) if kind == _MATLAB_COMPRESSED else piece)
            check_unpacked_size(size, source)
        start += 8 + length
