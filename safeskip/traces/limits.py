"""The limits on a trace's size. They hold for what a packed file unpacks to as well."""

import gzip
import io
import zlib
from collections.abc import Iterable

from safeskip.text import read_up_to
from safeskip.traces.source import Source
from safeskip.traces.texts import Texts

BYTES = 500_000_000
LINES = 10_000_000  # a day at 10 Hz is 864,000 rows


def check_unpacked(size: int, source: Source) -> None:
    """Raise InputError if so many bytes are too many."""
    if size > BYTES:
        raise source.error(f"unpacks to more than the limit of {BYTES / 1e6:g} MB")


def check_lines(count: int, source: Source) -> None:
    """Raise InputError if so many lines are too many."""
    if count > LINES:
        raise source.error(f"has more than the limit of {LINES:,} lines; split it")


def limited(lines: Iterable[str], source: Source) -> Texts:
    """All of these lines, unless they pass a limit on the way."""
    kept, size = Texts(), 0
    for line in lines:
        kept.append(line)
        size += len(line) + 1
        check_unpacked(size, source)
        check_lines(len(kept), source)
    return kept


def gunzip(data: bytes, source: Source) -> bytes:
    """What gzipped data unpacks to."""
    try:
        data = read_up_to(gzip.GzipFile(fileobj=io.BytesIO(data)), BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise source.error("the gzip data is damaged or unfinished; pack it again") from None
    check_unpacked(len(data), source)
    return data
