"""Reading a user's text file, in whatever encoding and with whatever line ends it was saved."""

import codecs
import io
import re
import stat
import warnings
from pathlib import Path
from typing import Protocol

from safeskip.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp950", "cp850", "mac_roman"),
]
# The bytes with which spreadsheet files begin.
SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # xlsx and ods; xls
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE_LENGTH = 65_536  # bytes or characters that are enough to judge a file by
_CHUNK_BYTES = 1 << 20


class Readable(Protocol):
    """An open binary file, or anything else from which bytes can be read."""

    def read(self, size: int, /) -> bytes: ...


def read_text(path: Path, limit_bytes: int) -> str:
    """Return the text of a file of at most `limit_bytes`, or raise InputError naming the file.

    Warn if the encoding had to be guessed.
    """
    text, guess = _decode(read_bytes(path, limit_bytes), path)
    if guess:
        warnings.warn(
            f"{path} is not all UTF-8, and was read as {guess}. If its words come out wrong, "
            "save it as UTF-8.",
            stacklevel=2,
        )
    return text


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """Return the content of a regular file of at most `limit_bytes`, or raise InputError."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: is a folder; name a file in it")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is not a regular file; save the data to a file first")
        if status.st_size <= limit_bytes:
            with path.open("rb") as file:
                data = read_up_to(file, limit_bytes + 1)  # the file may have grown since
            if len(data) <= limit_bytes:
                return data
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    raise InputError(f"{path}: is larger than the limit of {limit_bytes / 1e6:g} MB")


def read_up_to(file: Readable, count: int) -> bytes:
    """Read at most `count` bytes, in chunks.

    A plain `file.read(count)` would allocate `count` bytes, however short the file is.
    """
    content = io.BytesIO()
    while chunk := file.read(min(_CHUNK_BYTES, count - content.tell())):
        content.write(chunk)
    return content.getvalue()


def decode(data: bytes, path: Path) -> str:
    """Decode the content of `path`, without byte-order marks and with "\\n" as line end."""
    return _decode(data, path)[0]


def _decode(data: bytes, path: Path) -> tuple[str, str | None]:
    """Return the text, and the name of its encoding if that was guessed, or else None."""
    guess = None
    if data.startswith(SPREADSHEETS):
        raise InputError(f"{path}: is a spreadsheet or an archive, not text; save as CSV or unpack")
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    declared = marked or _detect_wide_encoding(data[:_SAMPLE_LENGTH])
    try:
        text = data.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            line = data[: error.start].decode(marked).count("\n") + 1
            raise InputError(
                f"{path}, line {line}: is not the {marked.upper()} that the file's byte-order "
                "mark declares; save it again as UTF-8"
            ) from None
        guess = _guess_code_page(data)
        text = data.decode(guess, errors="replace")
    if "\x00" in text or _CONTROL_CHARACTER.search(text, 0, _SAMPLE_LENGTH):
        raise InputError(f"{path}: is binary or damaged, not text; save it as UTF-8 text")
    text = text.replace("\ufeff", "").removesuffix("\x1a")  # DOS's end-of-file mark
    return text.replace("\r\n", "\n").replace("\r", "\n"), guess


def _detect_wide_encoding(sample: bytes) -> str | None:
    """Recognise unmarked UTF-16 or UTF-32 by where the zero bytes of ASCII characters fall."""
    zeros = [sample[place::4].count(0) for place in range(4)]
    if not any(zeros):
        return None
    if min(zeros[1:3]) >= len(sample) / 8:
        return "utf-32-le" if zeros[3] > zeros[0] else "utf-32-be"
    odd, even = zeros[1] + zeros[3], zeros[0] + zeros[2]
    if abs(odd - even) < len(sample) / 16:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _guess_code_page(data: bytes) -> str:
    """Pick a legacy code page. All of them agree on ASCII, so no number depends on the choice."""
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    start = next(re.finditer(rb"[\x80-\xff]", data), None)
    offset = data.rfind(b"\n", 0, start.start()) + 1 if start else 0
    lines = data[offset : offset + _SAMPLE_LENGTH].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())
    as_utf8 = sample.decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f]", as_utf8)) > 3 * as_utf8.count("\ufffd") > 0:
        return "utf-8"  # The file is UTF-8 apart from a few stray bytes.
    # Statistics fail on a few accents among ASCII letters, and those are mostly Western.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
