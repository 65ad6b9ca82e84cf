"""The arrays of a MATLAB file as tables. Vectors of one length are the columns of one table."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from safeskip.traces import limits
from safeskip.traces.sheets import as_line, choose, extra, failing_as
from safeskip.traces.source import Options, Sheet, Source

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
            return Sheet(", ".join(table), limits.limited(_lines(table), source))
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
        limits.check_unpacked(sum(item.nbytes for item in found.values()), source)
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
            limits.check_unpacked(size, source)
        start += 8 + length
