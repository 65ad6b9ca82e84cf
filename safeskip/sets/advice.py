"""Building sets for a plant's estimate, and saying which bound to relax if there are none."""

import contextlib
import copy
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from functools import partial, wraps
from typing import Any, TypeVar, cast

from safeskip.errors import InputError, SetError
from safeskip.plants.estimate import Estimation
from safeskip.plants.system import LinearSystem

Constructor = TypeVar("Constructor", bound=Callable[..., None])
_SHARES = (1.0, 0.7, 0.5, 0.35, 0.25, 0.15, 0.1, 0.05, 0.02, 0.01, 0.0)
_ADVISING = ContextVar("advising", default=True)


def for_the_estimate(construct: Constructor) -> Constructor:
    """Lets the constructor of sets or of a controller see only plants that are measured exactly.

    Any other is replaced by the plant of its estimate, and is then noted in the sets.
    """

    @wraps(construct)
    def constructor(self: Any, system: LinearSystem, *arguments: Any, **options: Any) -> None:
        if not isinstance(system, LinearSystem):
            kind = type(system).__name__
            raise InputError(f"{type(self).__name__} takes a LinearSystem first, not a {kind}")
        if system.is_ideal:
            return construct(self, system, *arguments, **options)

        def attempt(plant: LinearSystem, target: Any) -> Estimation:
            estimation = Estimation(plant)
            construct(target, estimation.system, *arguments, **options)
            return estimation

        def relaxed(name: str, share: float) -> None:
            attempt(_relaxed(system, name, share), object.__new__(type(self)))

        try:
            estimation = attempt(system, self)
        except SetError as error:
            if not _ADVISING.get():
                raise
            names = ["noise"] * (system.noise is not None) + ["delay"] * bool(system.delay) + ["W"]
            attempts = {name: partial(relaxed, name) for name in names}
            raise advice(error, attempts, {"delay": system.delay}) from None
        return getattr(self, "sets", self)._estimate_by(estimation)

    return cast(Constructor, constructor)


@contextlib.contextmanager
def unadvised() -> Iterator[None]:
    """In this block no advice is looked for, as the caller knows the bounds by better names."""
    token = _ADVISING.set(False)
    try:
        yield
    finally:
        _ADVISING.reset(token)


def advice(
    error: SetError,
    attempts: Mapping[str, Callable[[float], object]],
    steps: Mapping[str, int] | None = None,
) -> SetError:
    """The error, with how far each bound alone must shrink. An attempt shrinks it to a share.

    The bounds in `steps` are whole numbers, of that size now.
    """
    remedies = []
    for name, attempt in attempts.items():
        if (share := _largest_share(attempt)) is None:
            continue
        if steps and name in steps:
            remedies.append(f"{name} to {int(share * steps[name])}")
        else:
            remedies.append(f"{name} to about {share:.0%}" if share else f"{name} to nothing")
    if not remedies:
        return SetError(
            f"no safe set exists, and relaxing any one of {', '.join(attempts)} alone is not "
            f"enough. Relax several. The cause: {error}"
        )
    return SetError(
        f"no safe set exists under these bounds. One does if you cut {', or '.join(remedies)}."
    )


def _largest_share(attempt: Callable[[float], object]) -> float | None:
    """By bisection: the first share is known to fail."""
    failing, working = 0, len(_SHARES)
    while working - failing > 1:
        middle = (failing + working) // 2
        try:
            with warnings.catch_warnings(action="ignore"):  # They are of plants not asked for.
                attempt(_SHARES[middle])
            working = middle
        except InputError:
            failing = middle
    return _SHARES[working] if working < len(_SHARES) else None


def _relaxed(system: LinearSystem, name: str, share: float) -> LinearSystem:
    system = copy.copy(system)
    if name == "delay":
        system.delay = int(share * system.delay)
    elif name == "noise":
        system.noise = share * system.noise if share and system.noise is not None else None
    else:
        system.E = share * system.E
        system.disturbances = share * system.disturbances
    return system
