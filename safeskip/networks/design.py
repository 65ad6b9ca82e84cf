"""The design of a comparison: which runs it has, and which vehicles are chosen in each."""

import hashlib
import re
from collections.abc import Sequence
from typing import NamedTuple

OWN, STEADY, SLOWER = "own", "sigma-0", "slower"
BASELINES = (OWN, STEADY, SLOWER)


class Run(NamedTuple):
    seed: int
    share: float
    driver: str
    """Of the chosen vehicles: a baseline or a policy."""


def is_chosen(seed: int, vehicle: str, share: float) -> bool:
    """By a lot that only seed and name fix, so that a greater share holds those of a smaller."""
    digest = hashlib.sha256(f"{seed} {vehicle}".encode(errors="replace")).digest()
    return int.from_bytes(digest[:6]) < share * 2**48


def matches(name: str, pattern: str) -> bool:
    """Only * is special in the pattern, and stands for any text."""
    return bool(re.fullmatch(".*".join(map(re.escape, pattern.split("*"))), name))


class Design(NamedTuple):
    policies: Sequence[str]
    shares: Sequence[float]
    seeds: Sequence[int]
    seconds: int
    """Those that are scored. They follow the warm-up."""
    warm_up: int = 0
    types: Sequence[str] = ()
    classes: Sequence[str] = ()
    """The shares are of the vehicles that have one of these types and classes, if any are given."""
    slower: float | None = None
    """For a further baseline: the driver with sigma 0, at this multiple of its speedFactor."""

    @property
    def baselines(self) -> list[str]:
        return [OWN, STEADY, *([SLOWER] if self.slower else [])]

    @property
    def drivers(self) -> list[str]:
        return [*self.baselines, *self.policies]

    @property
    def runs(self) -> list[Run]:
        """One run under their own drivers serves every share, and has the share 0."""
        changed = [(share, driver) for share in self.shares for driver in self.drivers[1:]]
        return [Run(seed, *rest) for seed in self.seeds for rest in [(0.0, OWN), *changed]]

    def chooses(self, seed: int, share: float, vehicle: str, type_: str, class_: str) -> bool:
        return (
            (not self.types or any(matches(type_, pattern) for pattern in self.types))
            and (not self.classes or class_ in self.classes)
            and is_chosen(seed, vehicle, share)
        )
