"""The registration of safeskip/Skip-v0 with Gymnasium, whichever package is imported first.

Gymnasium is slow to import and most users never need it, so safeskip does not import it here.
"""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def register_with_gymnasium() -> None:
    """Register the environment at once if Gymnasium is loaded, and otherwise when it loads."""
    if "gymnasium" in sys.modules:
        _register(sys.modules["gymnasium"])
    else:
        sys.meta_path.insert(0, _RegistrationHook())


def _register(gymnasium: ModuleType) -> None:
    gymnasium.register("safeskip/Skip-v0", "safeskip:SkipEnv")


class _RegistrationHook:
    """An import hook that lets the other finders load Gymnasium, then registers the environment."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name != "gymnasium":
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, _RegistrationHook))
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec and spec.loader:
            load = spec.loader.exec_module

            def load_and_register(module: ModuleType) -> None:
                load(module)
                _register(module)

            spec.loader.exec_module = load_and_register  # type: ignore[method-assign]
        return spec
