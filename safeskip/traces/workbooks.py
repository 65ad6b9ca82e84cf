"""Workbooks and Parquet files as lines of text, and the choice among a file's tables.

The arrays of a MATLAB file as tables. Vectors of one length are the columns of one table.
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
from safeskip.traces.columns import matching
from safeskip.traces.layout import find_layout
from safeskip.traces.names import component, names_speed
from safeskip.traces.source import (
    Options,
    Sheet,
    Source,
    check_lines,
    check_unpacked,
    limited,
    listing,
    quote,
)

_PLAIN = str.maketrans('\0\t\n\r"', "    '")
_BATCH = 20_000  # rows
_NUMBER_BYTES = 8


def workbook(data: bytes, options: Options, source: Source) -> Sheet:
    """The sheet to read of an xlsx, xlsb, xls or ods file."""
    import python_calamine

    with failing_as("a spreadsheet", source, "If it is an archive, unpack it"):
        if data.startswith(b"PK"):
            _check_archive(data, source)
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))

        def lines(at: int) -> Iterator[str]:
            sheet = book.get_sheet_by_index(at)
            if sheet.start is not None:
                indent = "\t" * sheet.start[1]  # The rows leave out empty columns at the left.
                yield from (indent + as_line(row) for row in sheet.iter_rows())

        return choose(book.sheet_names, lines, options, source)


def parquet(data: bytes, source: Source) -> Sequence[str]:
    """The table in a Parquet file, without its columns of lists, structures and bytes."""
    polars = extra("polars", "Parquet", source)

    def lines() -> Iterator[str]:
        table = polars.scan_parquet(io.BytesIO(data))
        types = table.collect_schema()
        names = [n for n, kind in types.items() if not kind.is_nested() and kind != polars.Binary]
        count = table.select(polars.len()).collect().item()
        check_lines(count, source)
        check_unpacked(count * len(names) * _NUMBER_BYTES, source)
        yield as_line(names)
        for start in range(0, count, _BATCH):
            yield from map(as_line, table.select(names).slice(start, _BATCH).collect().iter_rows())

    with failing_as("Parquet", source):
        return limited(lines(), source)


def choose(
    names: Sequence[str], lines: Callable[[int], Iterable[str]], options: Options, source: Source
) -> Sheet:
    """The table that --sheet names, or else the only one that can hold the speeds."""
    choices = listing([f"{at} {quote(name)}" for at, name in enumerate(names, 1)])
    if options.sheet is not None:
        found = [at for at, name in enumerate(names) if name == options.sheet]  # It may be "2".
        found = found or matching(names, options.sheet)
        if len(found) != 1:
            raise source.error(f"--sheet {quote(options.sheet)} is not one of {choices}")
        return Sheet(names[found[0]], limited(lines(found[0]), source))
    best, ties, most = Sheet("", []), 0, -1
    for at, name in enumerate(names):
        sheet = Sheet(name, limited(lines(at), source))
        promise = _promise(sheet, options, source)
        if promise > most:
            best, ties, most = sheet, 0, promise
        elif promise == most:
            ties += 1
    if ties and most > 0:
        raise source.error(f"holds several tables; give --sheet with a name or number ({choices})")
    return best


def as_line(values: Iterable[Any]) -> str:
    """A row's values as the text that a CSV file would hold."""
    return "\t".join(map(_as_cell, values)) or '""'


def extra(module: str, kind: str, source: Source) -> ModuleType:
    """A library that is too large to be installed for everyone."""
    try:
        return importlib.import_module(module)
    except ImportError:
        message = f"reading {kind} needs {module}: pip install 'safeskip[formats]', or save as CSV"
        raise source.error(message) from None


@contextlib.contextmanager
def failing_as(kind: str, source: Source, remedy: str = "Save it again") -> Iterator[None]:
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


def _promise(sheet: Sheet, options: Options, source: Source) -> int:
    """0 for a sheet without a table, 2 for a table that names the speed, and else 1."""
    try:
        layout = find_layout(sheet.lines, options.time_step is None, Source(source.path))
    except InputError:
        return 0
    if len(layout.first_rows) < 2 and options.time_step is None:
        return 0
    if options.speed_column is not None:
        return 1 + bool(matching(layout.names, options.speed_column))
    names = layout.names if layout.header else [layout.titles]
    return 1 + any(names_speed(name) or component(name) for name in names)


def _check_archive(data: bytes, source: Source) -> None:
    """Check the sizes that a zip file declares, and that they are true."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()), source)
        if damaged := archive.testzip():
            raise zipfile.BadZipFile(f"{damaged} is damaged")


def _as_cell(value: Any) -> str:
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    if type(value) is datetime.date:  # A spreadsheet's midnight comes as this.
        return f"{value} 00:00:00"
    return "" if value is None else str(value).translate(_PLAIN)


_HEADER = 128  # bytes
_COMPRESSED = 15  # the type of a zlib-packed variable
_CHUNK = 1 << 12  # bytes; zlib unpacks them to at most 4 MB

Arrays = dict[str, np.ndarray]


def is_matlab(data: bytes) -> bool:
    """Whether data starts as MATLAB's files have since version 5."""
    return data.startswith(b"MATLAB ") and data[_HEADER - 2 : _HEADER] in (b"IM", b"MI")


def matlab(data: bytes, options: Options, source: Source) -> Sheet:
    """The table to read. A matrix is one, unless vectors of its length go with it."""
    with failing_as("a MATLAB file", source):
        arrays = _hdf5(data, source) if data.startswith(b"MATLAB 7.3") else _classic(data, source)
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
            return Sheet(", ".join(table), limited(_lines(table), source))
    names = [", ".join(table) for table in tables]
    return choose(names, lambda at: _lines(tables[at]), options, source)


def _lines(table: Arrays) -> Iterator[str]:
    """A lone matrix has its name as a title. Other columns are named after their variables."""
    short = [name.rpartition(".")[2] for name in table]
    names = short if len(set(short)) == len(short) else list(table)
    header = []
    for name, array in zip(names, table.values(), strict=True):
        numbered = array.ndim == 2 and len(table) > 1
        header += [f"{name} {n + 1}" for n in range(array.shape[1])] if numbered else [name]
    yield as_line(header)
    columns = [column for array in table.values() for column in np.atleast_2d(array.T)]
    yield from map(as_line, zip(*columns, strict=True))


def _classic(data: bytes, source: Source) -> Arrays:
    """The arrays of versions 5 to 7."""
    from scipy.io import loadmat

    _check_packed(data, source)
    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
    own = {name: value for name, value in variables.items() if not name.startswith("__")}
    return dict(_numeric("", own))


def _hdf5(data: bytes, source: Source) -> Arrays:
    """The arrays of version 7.3."""
    h5py = extra("h5py", "MATLAB 7.3 files", source)
    found = {}

    def visit(path: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or path.startswith("#"):
            return
        elsewhere = item.external or item.is_virtual
        other = item.attrs.get("MATLAB_class") == b"char" or "MATLAB_empty" in item.attrs
        if not (elsewhere or other or "MATLAB_object_decode" in item.attrs):
            found[path.replace("/", ".")] = item

    with h5py.File(io.BytesIO(data)) as file:
        file.visititems(visit)
        check_unpacked(sum(item.nbytes for item in found.values()), source)
        return dict(_numeric("", {name: np.transpose(item[()]) for name, item in found.items()}))


def _numeric(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """The vectors and matrices in a variable, with the samples down the rows."""
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _numeric(f"{name}.{field}".removeprefix("."), inner)
    elif isinstance(value, list):
        for number, inner in enumerate(value, 1):
            yield from _numeric(f"{name}({number})", inner)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        array = value.squeeze()
        if array.ndim in (1, 2) and array.size:
            yield name, array.T if array.shape[0] < array.shape[-1] else array


def _check_packed(data: bytes, source: Source) -> None:
    """Unpack each variable piece by piece, only to see how large it is."""
    order = "<" if data[_HEADER - 2 : _HEADER] == b"IM" else ">"
    start, size = _HEADER, 0
    while start + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, start)
        content = memoryview(data)[start + 8 : start + 8 + length]
        unpacker = zlib.decompressobj()
        for offset in range(0, len(content), _CHUNK):
            piece = content[offset : offset + _CHUNK]
            size += len(unpacker.decompress(piece) if kind == _COMPRESSED else piece)
            check_unpacked(size, source)
        start += 8 + length
