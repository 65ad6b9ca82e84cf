"""Building sets for a plant's estimate, and saying which bound to relax if there are none."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

from safeskip.errors import InputError, SetError
from safeskip.plants.estimate import Estimation
from safeskip.plants.system import LinearSystem

Found = TypeVar("Found")
_SHARES = (1.0, 0.7, 0.5, 0.35, 0.25, 0.15, 0.1, 0.05, 0.02, 0.01, 0.0)
_ADVISING = ContextVar("advising", default=True)


def for_the_estimate(
    system: LinearSystem, find: Callable[[LinearSystem], Found]
) -> tuple[Estimation | None, Found]:
    """What `find` gives for the system, or unless that is known exactly, for its estimate."""
    if system.is_ideal:
        return None, find(system)

    def relaxed(name: str, share: float) -> None:
        find(Estimation(_relaxed(system, name, share)).system)

    try:
        estimation = Estimation(system)
        return estimation, find(estimation.system)
    except SetError as error:
        if not _ADVISING.get():
            raise
        names = ["noise"] * (system.noise is not None) + ["delay"] * bool(system.delay) + ["W"]
        attempts = {name: partial(relaxed, name) for name in names}
        raise advice(error, attempts, {"delay": system.delay}) from None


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
    if name == "delay":
        return system.variant(delay=int(share * system.delay))
    if name == "noise":
        return system.variant(noise=share * system.noise if share and system.noise else None)
    return system.variant(E=share * system.E, disturbances=share * system.disturbances)
