"""Workbooks and Parquet files as lines of text, and the choice among a file's tables."""

import contextlib
import datetime
import importlib
import io
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from types import ModuleType
from typing import Any

from safeskip.errors import InputError
from safeskip.traces import limits
from safeskip.traces.columns import matching
from safeskip.traces.layout import find_layout
from safeskip.traces.names import component, names_speed
from safeskip.traces.source import Options, Sheet, Source, listing, quote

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
        limits.check_lines(count, source)
        limits.check_unpacked(count * len(names) * _NUMBER_BYTES, source)
        yield as_line(names)
        for start in range(0, count, _BATCH):
            yield from map(as_line, table.select(names).slice(start, _BATCH).collect().iter_rows())

    with failing_as("Parquet", source):
        return limits.limited(lines(), source)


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
        return Sheet(names[found[0]], limits.limited(lines(found[0]), source))
    best, ties, most = Sheet("", []), 0, -1
    for at, name in enumerate(names):
        sheet = Sheet(name, limits.limited(lines(at), source))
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
        limits.check_unpacked(sum(member.file_size for member in archive.infolist()), source)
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
