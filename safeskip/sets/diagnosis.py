"""Saying what to relax: where a plant's estimate has no safe set, or a start is outside it.

How far X_I reaches: the steady states that it can hold, and what would take a start in.

All is in scaled units. These are answers for the user, and no proof rests on them.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.linalg import null_space

from safeskip.arrays import Array
from safeskip.errors import InputError, RunError, SetError
from safeskip.plants.estimation import Estimation
from safeskip.plants.scaling import STATE_TOLERANCE, Scaled
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.linear_programs import LinearProgram
from safeskip.polytopes.operations import has_exact_sets
from safeskip.polytopes.polytope import Polytope
from safeskip.sets.construction import Certified, longest_horizon
from safeskip.sets.tube import Tube, only_the_origin, predict, steady_ends

_FAR = 0.9  # of the way to the edge of the admissible steady states
HORIZONS = (10, 20, 40, 70, 100)


def nearest_held(tube: Tube, target: Array) -> Array | None:
    """The steady (x, u) nearest to `target`, in which NaN is free, whose u begins a plan at x."""
    (A, B, *_), prediction = tube.system, predict(tube)
    (n, m), (G, g, S) = B.shape, prediction.within(tube)
    steady, given = null_space(np.c_[A - np.eye(n), B], rcond=1e-13), ~np.isnan(target)
    sizes = np.cumsum([steady.shape[1], G.shape[1], given.sum()])
    y, plan, misses = np.split(np.eye(sizes[-1]), sizes[:-1])
    x, u = np.split(steady @ y, [n])
    first, place = prediction.inputs[0] @ np.vstack([x, plan]) - u, steady[given] @ y
    rows = np.vstack([G @ plan - S @ x, first, -first, place - misses, -place - misses])
    ends = np.r_[g, np.full(2 * m, 1e-9), target[given], -target[given]]
    found = _solved(rows, ends, misses.sum(axis=0))
    return None if found is None else steady @ y @ found


def reaches_far(tube: Tube) -> bool:
    """Whether its plans hold nearly all the steady states that its gain could hold against W."""
    assert tube.gain is not None
    ends, pairs = steady_ends(tube.system, tube.gain, 0.0)
    admitted = Polytope(pairs.H[:, len(tube.system.A) :], pairs.h)
    G, g, S = predict(tube).within(tube)
    states = _FAR * admitted.vertices @ ends.states.T
    return all(_solved(G, g + S @ x, np.zeros(G.shape[1])) is not None for x in states)


def least_horizon(tube: Tube, state: Array, longest: int) -> int | None:
    """Among `HORIZONS`, the least in which a plan takes the state to the tube's terminal set."""
    for horizon in (steps for steps in HORIZONS if len(tube.states) <= steps <= longest):
        longer = tube.lengthened(horizon)
        G, g, S = predict(longer).within(longer)
        if has_exact_sets(*tube.system.B.shape):  # Its X_I may then be exact, with θ = 0.
            G = G[:, tube.ends.size :]
        if _solved(G, g + S @ state, np.zeros(G.shape[1])) is not None:
            return horizon
    return None


def least_widening(system: Scaled, gain: Array, state: Array, steps: int) -> float | None:
    """How many times as wide U must be to keep the state in X for so many steps, with no W."""
    X, U = system.X, system.U
    free = Tube(system, gain, [X] * (steps + 1), [U] * (steps + 1), X, only_the_origin(system))
    G, g, S = predict(free).within(free)
    of_U = np.arange(len(g)) >= (steps + 1) * len(X.h)
    found = _solved(np.c_[G, -g * of_U], g * ~of_U + S @ state, np.eye(G.shape[1] + 1)[-1])
    return None if found is None else float(found[-1])


def _solved(G: Array, g: Array, cost: Array) -> Array | None:
    try:
        return LinearProgram(G, g, cost).solve()
    except RunError:
        return None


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
def without_advice() -> Iterator[None]:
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


def taking_in(model: LinearSystem, found: Certified, state: Array) -> str:
    """What would take a state that is outside X_I into it."""
    scaling, tube = found.scaling, found.tube
    system, x = scaling.system, scaling.state.scaled(state)
    if not system.X.contains(x, STATE_TOLERANCE):
        row = (system.X.H @ x - system.X.h).argmax()
        name = model.state_names[np.abs(system.X.H[row]).argmax()]
        return f"It is outside X, in {name}: widen that bound."
    longest = min(longest_horizon(model), HORIZONS[-1])
    if tube and (horizon := least_horizon(tube, x, longest)):
        same = " and the same gain" * (tube.gain is not None)
        return f"A RobustMPC with a horizon of about {horizon}{same} would take it in."
    gain = np.zeros(system.B.T.shape) if tube is None or tube.gain is None else tube.gain
    widening = least_widening(system, gain, x, longest)
    if widening is None:
        return "No input, however large, keeps it in X: widen X."
    if widening > 1:
        return f"No input in U keeps it in X. U would have to be {widening:.3g} times as wide."
    if tube is None and "gain" in found.proof:
        return "X_I is the set of one gain. SafeSets(system), or a RobustMPC's sets, hold more."
    others = "a gentler gain, " * bool(tube and tube.gain is not None)
    return f"An input could keep it in X for now, but for W: try {others}a smaller W or a wider U."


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
