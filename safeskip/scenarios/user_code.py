"""Callables that a scenario names as module:name. Importing one runs its code."""

import importlib
import sys
from functools import reduce
from pathlib import Path
from typing import Any

from safeskip.errors import InputError
from safeskip.storage import digest


def import_callable(reference: str) -> Any:
    """Import the callable "module:name" from an installed module or one in the working folder.

    Raises InputError if it cannot be imported, is a class, or cannot be called.
    """
    module, _, name = reference.partition(":")
    if not all(part.isidentifier() for part in f"{module}.{name}".split(".")):
        raise InputError(f"'{reference}' is not of the form module:name")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        imported = reduce(getattr, name.split("."), importlib.import_module(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"'{reference}' cannot be imported: {error!r}") from None
    if isinstance(imported, type):
        raise InputError(f"'{reference}' is a class: make an instance in the module, and name that")
    if not callable(imported):
        raise InputError(f"'{reference}' is a {type(imported).__name__}, which cannot be called")
    return imported


def fingerprint(reference: str) -> str:
    """Return a checksum of the callable's module, so that results of different code never mix."""
    import_callable(reference)
    file = getattr(sys.modules[reference.partition(":")[0]], "__file__", None)
    return digest(Path(file).read_bytes().hex() if file else reference)
