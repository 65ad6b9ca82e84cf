"""The constrained non-linear system."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen, stacked
from safeskip.errors import InputError
from safeskip.nonlinear.dynamics import Dynamics
from safeskip.nonlinear.enclosure import ROUNDING, enclose
from safeskip.nonlinear.intervals import Interval
from safeskip.nonlinear.part import largest_part
from safeskip.nonlinear.remainder import UnboundedError, require_bounded, sampled
from safeskip.nonlinear.tracing import require_agreement, trace
from safeskip.plants.arguments import (
    holds,
    named_set,
    output_limits,
    point_in,
    require_size,
    roomy,
    with_rate_limit,
)
from safeskip.plants.system import LinearSystem
from safeskip.polytopes.enumeration import is_box
from safeskip.polytopes.polytope import Polytope

_NO_PART = (
    "no part of X was found on which the inputs can make up for W and for what a linear fit leaves "
    "out of f, so there may be no safe set. Narrow W or the parameters, or widen U"
)


class NonlinearSystem(LinearSystem):
    """x⁺ = f(x, u, **parameters) + w, or with a `period`, dx/dt = f(x, u, **parameters) + w.

    f returns a sequence, and X and U are bounded. `parameters` maps each name to its least and
    greatest value. Sets and controllers are those of a linear fit, whose remainder is bounded and
    counts as a disturbance. The other options are those of LinearSystem.

    The operating point is a steady state of f near the one given, which by default is zero, or the
    middle of X or U where zero is not inside.
    """

    def __init__(
        self,
        f: Callable[..., Any],
        X: Any,
        U: Any,
        W: Any = None,
        period: float | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        *,
        outputs: tuple[ArrayLike, Any] | None = None,
        input_rate: ArrayLike | None = None,
        measured: ArrayLike | None = None,
        noise: Any = None,
        delay: int = 0,
        operating_state: ArrayLike | None = None,
        operating_input: ArrayLike | None = None,
        idle_input: ArrayLike | None = None,
        state_names: Sequence[str] | None = None,
    ) -> None:
        X, U = _bounded("X", X, outputs), _bounded("U", U)
        n, m = X.dimension, U.dimension
        require_size(n, m)
        W = Polytope.box(np.zeros(n), np.zeros(n)) if W is None else named_set("W", W, n, "X calls")
        if not W.is_bounded:
            raise InputError("W is unbounded: bound each coordinate on both sides")
        if period is not None and not frozen("period", period) > 0:
            raise InputError(f"period must be positive, not {period}")
        self._ranges = _ranges(parameters)
        self.period = None if period is None else float(period)
        """The sampling period, or None if f gives the next state."""
        ends = np.reshape([*self._ranges.values()], (-1, 2)).T
        boxes = _box(X), _box(U), Interval(*ends), _box(W)
        formula = trace(f, n, m, [*self._ranges], Interval.joined(*boxes[:3]).middle)
        plant = self._plant = Dynamics(formula, self.period, *boxes)
        try:
            require_bounded(plant.formula, plant.box(plant.states))
        except UnboundedError as error:
            raise InputError(f"{self._unbounded(error)}. Narrow X, U or the parameters") from None
        points = sampled(plant.formula, plant.box(plant.states))[0]
        # f may differ from its formula by no more than the model allows for rounding in one step.
        tolerances = ROUNDING * plant.states.magnitude / (self.period or 1.0)
        require_agreement(f, formula, points, [*self._ranges], tolerances)

        w = frozen("w̄", np.zeros(n) if holds(W, np.zeros(n)) else np.mean(W.bounds, axis=0), n)
        x = _start("operating_state", operating_state, X)
        u = _start("operating_input", operating_input, U)
        x, u = plant.steady_state(x, u, w)
        idle = point_in("idle_input", idle_input, U, "U")

        def model_on(part: Dynamics) -> LinearSystem:
            if idle_input is not None:
                part = replace(part, inputs=part.inputs.hull(idle))
            A, B, E, rest = enclose(part, x, u)
            inputs = _within(U, part.inputs)
            idles = idle_input is not None or (operating_input is None and holds(inputs, idle))
            return LinearSystem(
                *(A, B, _within(X, part.states), inputs, Polytope.box(rest.lower, rest.upper)),
                E=E,
                input_rate=input_rate,
                measured=measured,
                noise=noise,
                delay=delay,
                operating_state=x,
                operating_input=u,
                idle_input=idle if idles else u,
                state_names=state_names,
            )

        try:
            found = largest_part(plant, np.r_[x, u], model_on)
        except UnboundedError as error:
            problem = f"{self._unbounded(error)}, which a period may reach from X"
            raise InputError(f"{problem}. Narrow X, or shorten the period") from None
        linear = self._linear = found.model
        self.fitted_on = _within(X, found.plant.states), linear.U
        """The parts of X and of U that the monitor keeps to. Mostly they are X and U."""
        whole = X if input_rate is None else with_rate_limit(*_own(linear), X, input_rate)[3]
        vars(self).update(vars(linear), X=whole, U=U, W=W, operating_disturbance=w)
        if not found.has_a_set:
            warnings.warn(_NO_PART, stacklevel=2)
        elif found.plant is not plant:
            names = [*linear.state_names[:n], *(f"u{j + 1}" for j in range(m))]
            message = _about_the_part(self.fitted_on, (X, U), names)
            if operating_input is None and holds(U, idle) and not holds(linear.U, idle):
                shown = _for_display(u, plant.inputs)
                message += f". Zero is outside it, so the idle input is {shown}"
            warnings.warn(message, stacklevel=2)

    @classmethod
    def sampled(cls, *arguments: Any, **options: Any) -> NoReturn:
        """Internal: matrices make a LinearSystem."""
        raise InputError(
            "a NonlinearSystem is made from a function; for matrices, use LinearSystem"
        )

    from_state_space = sampled
    """Internal: refused too."""

    @property
    def parameters(self) -> Mapping[str, tuple[float, float]]:
        """The least and greatest value of each."""
        return MappingProxyType(self._ranges)

    def step(
        self,
        state: ArrayLike,
        input: ArrayLike,
        disturbance: ArrayLike = 0.0,
        parameters: Mapping[str, float] | None = None,
    ) -> Array:
        """The next state by f itself, with the disturbance held. Arguments may be stacked.

        A parameter that is not given is at the middle of its range.
        """
        n, m, count = self.plant_states, self.B.shape[1], len(self.A)
        if np.shape(state)[-1:] != (count,) and np.shape(state) != (count, 1):
            count = n  # Under an `input_rate`, the plant's own states may come alone.
        w = disturbance if np.ndim(disturbance) else np.full(n, disturbance)
        x, u = stacked("state", state, count), stacked("input", input, m)
        given = x, u, stacked("disturbance", w, n)
        rows = np.broadcast_shapes(*(part.shape[:-1] for part in given))
        x, u, w = (np.broadcast_to(part, (*rows, part.shape[-1])) for part in given)
        own = self._plant.next_state(x[..., :n], u, self._values(parameters or {}), w)
        return own if count == n else np.concatenate([own, u, u - x[..., n : n + m]], axis=-1)

    @property
    def linear(self) -> LinearSystem:
        """Internal: the fit, whose X is the part fitted on, and whose W holds the remainder."""
        return self._linear

    @property
    def premise(self) -> str:
        """Internal: what the certificate of the fit takes on trust."""
        ranges = "".join(f", {name} from {a:g} to {b:g}" for name, (a, b) in self._ranges.items())
        within = f" and throughout each period of {self.period:g}" if self.period else ""
        return (
            "The plant is non-linear, and this proof is of a linear fit. It holds for the plant "
            f"if W covers all that the fit leaves out, for all of this X and U{ranges}{within}. "
            "safeskip bounded that by interval arithmetic, which the verifier does not repeat."
        )

    def _values(self, parameters: Mapping[str, float]) -> Array:
        for name in parameters.keys() - self._ranges.keys():
            raise InputError(f"{name!r} is not among the parameters, {[*self._ranges]}")
        values = [parameters.get(name, sum(ends) / 2) for name, ends in self._ranges.items()]
        return frozen("parameters", values, len(values))

    def _unbounded(self, error: UnboundedError) -> str:
        n, m = len(self._plant.states.lower), len(self._plant.inputs.lower)
        point = _for_display(error.point, self._plant.box(self._plant.states))
        named = "".join(f", {k} = {v}" for k, v in zip(self._ranges, point[n + m :], strict=True))
        where = f"x = {point[:n]}, u = {point[n : n + m]}{named}"
        return f"f cannot be bounded: it is infinite or undefined at or near {where}"


def _for_display(point: Array, box: Interval) -> list[float]:
    """The point to four digits, with zero for a coordinate that is negligible in its box."""
    is_negligible = np.abs(point) <= 1e-9 * box.width
    return [float(f"{value:.4g}") for value in np.where(is_negligible, 0.0, point)]


def _bounded(name: str, value: Any, outputs: Any = None) -> Polytope:
    try:
        allowed = Polytope.of(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if outputs is not None:
        allowed = allowed.intersection(output_limits(outputs, allowed.dimension))
    allowed = roomy(name, allowed)
    for axis in np.flatnonzero(~np.isfinite(allowed.bounds).all(axis=0)):
        raise InputError(
            f"{name} is unbounded in coordinate {axis + 1}, but f is fitted over it: bound it on "
            "both sides, however widely"
        )
    return allowed


def _ranges(parameters: Any) -> dict[str, tuple[float, float]]:
    if parameters is None:
        return {}
    if not isinstance(parameters, Mapping) or not all(isinstance(key, str) for key in parameters):
        raise InputError("parameters must map each name to its least and greatest value")
    ranges = {}
    for name, ends in parameters.items():
        least, greatest = frozen(f"the least and greatest value of {name}", ends, 2).tolist()
        if least > greatest:
            raise InputError(f"the range of {name} must give its least value first")
        ranges[name] = least, greatest
    return ranges


def _box(polytope: Polytope) -> Interval:
    """Around the set. Unless that is a box, its bounds come from a solver, and may be a bit off."""
    box = Interval(*polytope.bounds)
    return box if is_box(polytope.H) else box + Interval.around_zero(1e-7 * box.width)


def _within(X: Polytope, box: Interval) -> Polytope:
    part = Polytope.box(box.lower, box.upper)
    if is_box(X.H):
        return part
    cuts = X.support(part.H) > part.h - 1e-8 * np.tile(box.width, 2)
    return Polytope(np.vstack([X.H, part.H[cuts]]), np.r_[X.h, part.h[cuts]])


def _start(name: str, given: ArrayLike | None, within: Polytope) -> Array:
    """Where the search for a steady state starts."""
    if given is not None:
        return point_in(name, given, within, "X" if name == "operating_state" else "U")
    lower, upper = within.bounds
    return np.where((lower < 0) & (upper > 0), 0.0, (lower + upper) / 2)


def _own(linear: LinearSystem) -> tuple[Array, Array, Array]:
    n = linear.plant_states
    return linear.A[:n, :n], linear.B[:n], linear.E[:n]


def _about_the_part(
    fitted_on: Sequence[Polytope], given: Sequence[Polytope], names: list[str]
) -> str:
    part, whole = (np.hstack([region.bounds for region in both]) for both in (fitted_on, given))
    sides = [
        f"{names[i]} from {part[0, i]:.3g} to {part[1, i]:.3g}"
        for i in np.flatnonzero(np.ptp(part, axis=0) < 0.999 * np.ptp(whole, axis=0))
    ]
    return (
        "over all of X and U, a linear fit leaves out too much of f for a safe set. The plant is "
        f"kept to the part on which the largest was found: {', '.join(sides)}"
    )
