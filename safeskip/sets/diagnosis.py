"""Advice on what to relax when no safe set exists, or when X_I does not reach far enough.

These are answers for the user, and no proof rests on them. A function that takes a `Tube` or a
`Scaled` system works in scaled units.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

import numpy as np

from safeskip.arrays import Array
from safeskip.errors import InputError, RunError, SetError
from safeskip.plants.estimation import Estimation
from safeskip.plants.scaling import STATE_TOLERANCE, Scaled
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.linear_programs import LinearProgram
from safeskip.polytopes.operations import has_exact_sets
from safeskip.polytopes.polytope import Polytope
from safeskip.sets.construction import CertifiedSet, longest_horizon
from safeskip.sets.tube import Tube, admissible_steady_states, only_the_origin, predict

Found = TypeVar("Found")

# The search for a remedy shrinks a bound to one of these fractions of its size.
_FRACTIONS = (1.0, 0.7, 0.5, 0.35, 0.25, 0.15, 0.1, 0.05, 0.02, 0.01, 0.0)
_HORIZONS = (10, 20, 40, 70, 100)  # These horizons are tried for a state outside X_I.
_FAR = 0.9  # A far steady state lies this fraction of the way to the edge of the admissible ones.
_ADVISING = ContextVar("advising", default=True)


def find_for_estimate(
    system: LinearSystem, find: Callable[[LinearSystem], Found]
) -> tuple[Estimation | None, Found]:
    """Call `find`, which computes safe sets, on the system or on the model of its state estimate.

    The estimate's model is used under noise or a delay. Return the `Estimation`, which is None if
    the state is known exactly, and the result of `find`. If the estimate has no safe set, raise a
    SetError that says how far the noise, the delay or W must shrink.
    """
    if system.is_ideal:
        return None, find(system)

    def find_relaxed(name: str, fraction: float) -> None:
        find(Estimation(_relaxed_system(system, name, fraction)).system)

    try:
        estimation = Estimation(system)
        return estimation, find(estimation.system)
    except SetError as error:
        if not _ADVISING.get():
            raise
        is_present = {"noise": system.noise is not None, "delay": system.delay > 0, "W": True}
        names = [name for name, present in is_present.items() if present]
        attempts = {name: partial(find_relaxed, name) for name in names}
        raise advice(error, attempts, {"delay": system.delay}) from None


@contextlib.contextmanager
def without_advice() -> Iterator[None]:
    """Within this block, do not search for what to relax when no safe set exists.

    The search recomputes the sets many times, which is wasted on a caller that does not want
    advice.
    """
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
    """Return an error that says how far each bound alone must shrink for a safe set to exist.

    `attempts` maps the name of a bound to a function that looks for a set with that bound shrunk to
    a given fraction, and raises InputError if there is none. `steps` gives the present size of the
    bounds that are whole numbers of steps.
    """
    remedies = []
    for name, attempt in attempts.items():
        if (fraction := _largest_working_fraction(attempt)) is None:
            continue
        if steps and name in steps:
            remedies.append(f"{name} to {int(fraction * steps[name])}")
        else:
            remedies.append(f"{name} to about {fraction:.0%}" if fraction else f"{name} to nothing")
    if not remedies:
        return SetError(
            f"no safe set exists, and relaxing any one of {', '.join(attempts)} alone is not "
            f"enough. Relax several. The cause: {error}"
        )
    return SetError(
        f"no safe set exists under these bounds. One does if you cut {', or '.join(remedies)}."
    )


def _largest_working_fraction(attempt: Callable[[float], object]) -> float | None:
    """Find by bisection the largest fraction of a bound's size at which a safe set exists.

    `attempt` looks for a set at a given fraction. The candidates are `_FRACTIONS`, of which the
    first, 1, is known to fail. The result is None if none succeeds.
    """
    failing, working = 0, len(_FRACTIONS)
    while working - failing > 1:
        middle = (failing + working) // 2
        try:
            with warnings.catch_warnings(action="ignore"):  # They concern only a trial plant.
                attempt(_FRACTIONS[middle])
            working = middle
        except InputError:
            failing = middle
    return _FRACTIONS[working] if working < len(_FRACTIONS) else None


def _relaxed_system(system: LinearSystem, name: str, fraction: float) -> LinearSystem:
    """Return the system with its "delay", "noise" or "W" shrunk to this fraction."""
    if name == "delay":
        return system.variant(delay=int(fraction * system.delay))
    if name == "noise":
        return system.variant(noise=fraction * system.noise if fraction and system.noise else None)
    return system.variant(E=fraction * system.E, disturbances=fraction * system.disturbances)


def advice_for_state(model: LinearSystem, certified: CertifiedSet, state: Array) -> str:
    """Say what would bring a state, given in physical units, into X_I from outside it."""
    scaling, tube = certified.scaling, certified.tube
    system, x = scaling.system, scaling.state.scaled(state)
    if not system.X.contains(x, STATE_TOLERANCE):
        row = (system.X.H @ x - system.X.h).argmax()
        name = model.state_names[np.abs(system.X.H[row]).argmax()]
        return f"It is outside X, in {name}: widen that bound."
    longest = min(longest_horizon(model), _HORIZONS[-1])
    if tube and (horizon := _shortest_horizon(tube, x, longest)):
        same_gain = "" if tube.gain is None else " and the same gain"
        return f"A RobustMPC with a horizon of about {horizon}{same_gain} would take it in."
    gain = np.zeros(system.B.T.shape) if tube is None or tube.gain is None else tube.gain
    widening = _smallest_widening(system, gain, x, longest)
    if widening is None:
        return "No input, however large, keeps it in X: widen X."
    if widening > 1:
        return f"No input in U keeps it in X. U would have to be {widening:.3g} times as wide."
    if tube is None and "gain" in certified.entries:
        return "X_I is the set of one gain. SafeSets(system), or a RobustMPC's sets, hold more."
    gentler_gain = "a gentler gain, " if tube and tube.gain is not None else ""
    return (
        "An input could keep it in X for now, were it not for W: "
        f"try {gentler_gain}a smaller W or a wider U."
    )


def covers_steady_states(tube: Tube) -> bool:
    """Return whether the MPC is feasible at nearly all steady states that can be held safely.

    These are the steady states near which the tube's gain keeps x in X and u in U for all w in W.
    """
    assert tube.gain is not None
    ends, pairs = admissible_steady_states(tube.system, tube.gain, 0.0)
    admitted = Polytope(pairs.H[:, len(tube.system.A) :], pairs.h)
    G, g, S = predict(tube).within(tube)
    states = _FAR * admitted.vertices @ ends.states.T
    return all(_solve_or_none(G, g + S @ x, np.zeros(G.shape[1])) is not None for x in states)


def _shortest_horizon(tube: Tube, state: Array, longest: int) -> int | None:
    """Return the shortest trial horizon in which a plan takes the state to the terminal set.

    Only those of `_HORIZONS` that are longer than the tube's, and at most `longest`, are tried. The
    result is None if none works.
    """
    for horizon in (steps for steps in _HORIZONS if len(tube.states) <= steps <= longest):
        longer = tube.lengthened(horizon)
        G, g, S = predict(longer).within(longer)
        if has_exact_sets(*tube.system.B.shape):  # Its X_I may be explicit, with θ = 0.
            G = G[:, tube.ends.size :]
        if _solve_or_none(G, g + S @ state, np.zeros(G.shape[1])) is not None:
            return horizon
    return None


def _smallest_widening(system: Scaled, gain: Array, state: Array, steps: int) -> float | None:
    """Return the factor by which U must grow to keep the undisturbed state in X for `steps` steps.

    The result is None if no input, however large, does that.
    """
    X, U = system.X, system.U
    untightened = Tube(
        system, gain, [X] * (steps + 1), [U] * (steps + 1), X, only_the_origin(system)
    )
    G, g, S = predict(untightened).within(untightened)
    is_input_row = np.arange(len(g)) >= (steps + 1) * len(X.h)
    solution = _solve_or_none(
        np.c_[G, -g * is_input_row], g * ~is_input_row + S @ state, np.eye(G.shape[1] + 1)[-1]
    )
    return None if solution is None else float(solution[-1])


def _solve_or_none(G: Array, g: Array, cost: Array) -> Array | None:
    """Return the z that minimises cost·z subject to G z ≤ g, or None if the solver finds none."""
    try:
        return LinearProgram(G, g, cost).solve()
    except RunError:
        return None
