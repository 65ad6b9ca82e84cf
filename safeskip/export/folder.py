"""Writing an export: the C under its name, an example, a CMake file, the certificate and a page."""

from os import PathLike
from pathlib import Path

from safeskip import storage
from safeskip.errors import InputError
from safeskip.export import sources
from safeskip.export.audit import names_in
from safeskip.export.code import Code, generate
from safeskip.export.page import page
from safeskip.monitor.single import Monitor

_COMPANIONS = ("CMakeLists.txt", "example/main.c")


def export_c(
    monitor: Monitor, folder: str | PathLike[str], *, name: str = "monitor", float32: bool = False
) -> None:
    """Write the monitor, its controller and its policy as C99, with a certificate for that C.

    `name` begins each file and identifier. With `float32`, the sets are found anew with room for
    single precision. Raises InputError, naming the part, for what cannot be exported.
    """
    if not isinstance(monitor, Monitor):
        raise InputError(f"export_c takes a Monitor first, not a {type(monitor).__name__}")
    sources.check_name(name)
    write(generate(monitor, float32), Path(folder), name)


def write(code: Code, folder: Path, name: str) -> None:
    """It replaces an earlier export of this name, and no other file."""
    sources.check_name(name, code.files)
    texts = code.files | {file: sources.source(file) for file in _COMPANIONS}
    files = {sources.renamed(f, name): sources.renamed(text, name) for f, text in texts.items()}
    files |= {"README.md": page(code, name), "certificate.json": code.certificate}
    if names_in(folder) != [name]:
        for path in (folder / file for file in files if (folder / file).exists()):
            raise InputError(
                f"{path} exists, and is not from an export named {name}: give a folder of its own"
            )
    for file, text in sorted(files.items(), key=lambda item: "_numbers.h" not in item[0]):
        storage.write(folder / file, text)  # The file that marks the folder as ours is first.
    for file in set(sources.OPTIONAL) - set(code.files):
        (folder / sources.renamed(file, name)).unlink(missing_ok=True)
