"""The base of what a proof rests on: polytopes, systems and sets."""

import copy
from typing import Any, Self


class Immutable:
    """An attribute is set once, by the constructor. It is then neither assigned nor deleted."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__ or hasattr(type(self), name):
            self.__delattr__(name)
        self.__dict__[name] = value

    def __delattr__(self, name: str) -> None:
        kind = type(self).__name__
        raise AttributeError(f"a {kind} cannot be changed: to have another {name}, build a new one")

    def _replaced(self, **changes: Any) -> Self:
        """A copy that differs in these attributes."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other
