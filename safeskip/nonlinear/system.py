"""NonlinearSystem: a user's function and constraints, checked and turned into a linear model."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen, stacked
from safeskip.errors import InputError
from safeskip.nonlinear.dynamics import Dynamics
from safeskip.nonlinear.intervals import Interval
from safeskip.nonlinear.linearisation import ROUNDING_ALLOWANCE, linearise
from safeskip.nonlinear.region import Region, choose_region
from safeskip.nonlinear.remainder import UnboundedError, require_bounded, sample
from safeskip.nonlinear.tracing import require_agreement, trace
from safeskip.plants.system import LinearSystem
from safeskip.plants.validation import (
    checked_point,
    checked_set,
    has_width,
    holds,
    output_limits,
    require_size,
    with_rate_limit,
)
from safeskip.polytopes.enumeration import is_box
from safeskip.polytopes.polytope import Polytope

_ON_BOUND = 1e-6  # A point this fraction of a range from a bound lies on that bound.
_NEAR_BOUND = 0.01  # Nearer than this, a bound is taken to be why no gain has a safe set.


class NonlinearSystem(LinearSystem):
    """A constrained non-linear plant, with a linear model and a proved bound on its error.

    The plant is x⁺ = f(x, u) + w, or with a `period`, dx/dt = f(x, u) + w. Sets and controllers are
    those of a linear fit to f, whose remainder is bounded by interval arithmetic and counts as a
    disturbance. It can be used wherever a LinearSystem can.

    Below, n is the number of states and m that of inputs. Each set is a Polytope, a
    `polytope.Polytope` or a pair (H, h). Units are the user's own, and must agree with those of f.

    Parameters
    ----------
    f : callable
        Takes x of shape (n,), u of shape (m,) and each parameter by name, and returns n values.
        It may use arithmetic, numpy's elementary functions, `np.clip` and `np.interp`. It must not
        branch on its arguments, draw random numbers or keep a state.
    X : set of dimension n
        The safe states, in the states' units. It must be bounded.
    U : set of dimension m
        The allowed inputs, in the inputs' units. It must be bounded.
    W : set of dimension n, optional
        The disturbances, in the units of f's result. It must be bounded. By default w is zero.
    period : float, optional
        The sampling period, in f's unit of time. The input is constant over each period.
    parameters : mapping of str to (float, float), optional
        The least and greatest value of each uncertain parameter. It may vary at any time.
    outputs : (array of shape (p, n), set of dimension p), optional
        A pair (C, Y) that keeps C x in Y. This constraint becomes part of X.
    input_rate : float or array of shape (m,), optional
        The greatest change of each input from one step to the next, in the inputs' units. The
        state then grows by the last input and its last change.
    measured : array of shape (q, n), optional
        The matrix C of the measurement y = C x + v. By default it is the identity.
    noise : set of dimension q, optional
        The set of measurement errors v, in the measurements' units.
    delay : int, default 0
        The number of steps after which an input acts.
    operating_state, operating_input : arrays of shape (n,) and (m,), optional
        The operating point is a steady state of f near this one. Each coordinate is zero by
        default, or the middle of its range where zero is not strictly inside that range. If
        neither is given, and that steady state lies on a bound or has no safe set, one far inside
        X and U is taken instead.
    idle_input : array of shape (m,), optional
        The input that a skip applies. By default it is zero, or the operating input if that was
        given or if zero is not allowed.
    state_names : sequence of n str, optional
        The names of the states, for tables and figures.

    Attributes
    ----------
    period : float or None
        The sampling period, or None if f gives the next state.
    fitted_on : (Polytope, Polytope)
        The parts of X and of U on which f was fitted, and to which a monitor keeps the plant.

    Raises
    ------
    InputError
        If an argument is malformed, if f cannot be bounded over X, U and the parameters, or if
        no steady state is found.
    SetError
        If the period is too long for the motion between samples to be bounded.

    Warns
    -----
    UserWarning
        If a safe set was found only on a part of X and U, or on none.

    Examples
    --------
    A tank drains through an outlet whose size is uncertain, and a pump fills it.

    >>> import numpy as np
    >>> from safeskip import NonlinearSystem, Polytope, SafeSets
    >>> def tank(x, u, outlet):
    ...     return u - outlet * np.sqrt(x)
    >>> X, U = Polytope.box(0.5, 2), Polytope.box(0, 2)
    >>> system = NonlinearSystem(tank, X, U, period=0.2, parameters={"outlet": (0.4, 0.6)})
    >>> system.step([1.0], [0.0]).round(4)
    array([0.9025])
    >>> bool(SafeSets(system).contains([1.0]))
    True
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
        X, U = _bounded_set("X", X, outputs), _bounded_set("U", U)
        n, m = X.dimension, U.dimension
        require_size(n, m)
        W = (
            Polytope.box(np.zeros(n), np.zeros(n))
            if W is None
            else checked_set("W", W, n, "X calls")
        )
        if not W.is_bounded:
            raise InputError("W is unbounded: bound each coordinate on both sides")
        if period is not None and not frozen("period", period) > 0:
            raise InputError(f"period must be positive, not {period}")
        self._ranges = _parameter_ranges(parameters)
        self.period = None if period is None else float(period)
        ends = np.reshape([*self._ranges.values()], (-1, 2)).T
        boxes = _bounding_box(X), _bounding_box(U), Interval(*ends), _bounding_box(W)
        formula = trace(f, n, m, [*self._ranges], Interval.joined(*boxes[:3]).middle)
        plant = self._plant = Dynamics(formula, self.period, *boxes)
        try:
            require_bounded(plant.formula, plant.domain(plant.states))
        except UnboundedError as error:
            raise InputError(
                f"{self._unbounded_message(error)}. Narrow X, U or the parameters"
            ) from None
        points = sample(plant.formula, plant.domain(plant.states))[0]
        # f may differ from its formula by no more than the model allows for rounding in one step.
        tolerances = ROUNDING_ALLOWANCE * plant.states.magnitude / (self.period or 1.0)
        require_agreement(f, formula, points, [*self._ranges], tolerances)

        w = frozen("w̄", np.zeros(n) if holds(W, np.zeros(n)) else np.mean(W.bounds, axis=0), n)
        guess = (
            _initial_guess("operating_state", operating_state, X),
            _initial_guess("operating_input", operating_input, U),
        )
        idle = checked_point("idle_input", idle_input, U, "U")

        def model_on(x: Array, u: Array, part: Dynamics) -> LinearSystem:
            if idle_input is not None:
                part = replace(part, inputs=part.inputs.hull(idle))
            A, B, E, errors = linearise(part, x, u)
            inputs = _restricted(U, part.inputs)
            keeps_idle = idle_input is not None or (operating_input is None and holds(inputs, idle))
            return LinearSystem(
                *(
                    A,
                    B,
                    _restricted(X, part.states),
                    inputs,
                    Polytope.box(errors.lower, errors.upper),
                ),
                E=E,
                input_rate=input_rate,
                measured=measured,
                noise=noise,
                delay=delay,
                operating_state=x,
                operating_input=u,
                idle_input=idle if keeps_idle else u,
                state_names=state_names,
            )

        def region_around(x: Array, u: Array) -> Region:
            try:
                return choose_region(plant, np.r_[x, u], partial(model_on, x, u))
            except UnboundedError as error:
                problem = f"{self._unbounded_message(error)}, which a period may reach from X"
                raise InputError(f"{problem}. Narrow X, or shorten the period") from None

        def central_point() -> tuple[Array, Array] | None:
            point = plant.central_steady_state(guess[1], w)
            return point if point and holds(X, point[0]) and holds(U, point[1]) else None

        nearest = plant.steady_state(*guess, w)
        if operating_state is None and operating_input is None:
            region = _first_safe_region(plant, nearest, central_point, region_around)
        else:
            region = region_around(*nearest)
        linear = self._linear = region.model
        self.fitted_on = _restricted(X, region.plant.states), linear.U
        whole = (
            X if input_rate is None else with_rate_limit(*_plant_matrices(linear), X, input_rate)[3]
        )
        vars(self).update(
            vars(linear), X=whole, U=U, W=W, operating_disturbance=w, period=plant.period
        )
        names = [*linear.state_names[:n], *(f"u{j + 1}" for j in range(m))]
        self._remedy = "" if region.tightening < 1 else self._diagnosis(names)
        if not region.has_safe_set:
            warnings.warn(
                "no part of X was found on which the inputs can compensate for the disturbances "
                f"and the error of a linear fit to f, so there may be no safe set. {self._remedy}",
                stacklevel=2,
            )
        elif region.plant is not plant:
            message = _narrowing_message(self.fitted_on, (X, U), names)
            if operating_input is None and holds(U, idle) and not holds(linear.U, idle):
                shown = _for_display(linear.operating_input, plant.inputs)
                message += f". Zero is outside it, so the idle input is {shown}"
            warnings.warn(message, stacklevel=2)

    @classmethod
    def sampled(cls, *arguments: Any, **options: Any) -> NoReturn:
        """Internal: raise InputError, because a non-linear plant cannot be built from matrices."""
        raise InputError(
            "a NonlinearSystem is made from a function; for matrices, use LinearSystem"
        )

    from_state_space = sampled
    """Internal: raises InputError, as a non-linear plant cannot be built from a linear model."""

    @property
    def parameters(self) -> Mapping[str, tuple[float, float]]:
        """The least and greatest value of each uncertain parameter, by name."""
        return MappingProxyType(self._ranges)

    def step(
        self,
        state: ArrayLike,
        input: ArrayLike,
        disturbance: ArrayLike = 0.0,
        parameters: Mapping[str, float] | None = None,
    ) -> Array:
        """Simulate one step of f itself, with a constant input and a constant disturbance.

        Parameters
        ----------
        state : array of shape (..., n)
            The state, or several along leading axes. With an `input_rate`, it may also hold the
            last input and its last change, and then the result does too.
        input : array of shape (..., m)
            The input, in the units of U.
        disturbance : float or array of shape (..., n), default 0
            The disturbance, in the units of f's result.
        parameters : mapping of str to float, optional
            The parameters' values. One that is not given is at the middle of its range.

        Returns
        -------
        array of shape (..., n)
            The next state.

        Raises
        ------
        InputError
            If an argument has the wrong length, or a parameter's name is unknown.
        RunError
            If f gives no finite next state.
        """
        n, m, count = self.plant_states, self.B.shape[1], len(self.A)
        if np.shape(state)[-1:] != (count,) and np.shape(state) != (count, 1):
            count = n  # Under an `input_rate`, the plant's own states may come alone.
        w = disturbance if np.ndim(disturbance) else np.full(n, disturbance)
        x, u = stacked("state", state, count), stacked("input", input, m)
        given = x, u, stacked("disturbance", w, n)
        rows = np.broadcast_shapes(*(part.shape[:-1] for part in given))
        x, u, w = (np.broadcast_to(part, (*rows, part.shape[-1])) for part in given)
        following = self._plant.next_state(
            x[..., :n], u, self._parameter_values(parameters or {}), w
        )
        if count == n:
            return following
        return np.concatenate([following, u, u - x[..., n : n + m]], axis=-1)

    @property
    def linear(self) -> LinearSystem:
        """Internal: the linear fit to f, on its own region X, and with the fit's error in its W."""
        return self._linear

    @property
    def premise(self) -> str:
        """Internal: the assumption under which the linear model's certificate holds for f."""
        ranges = "".join(f", {name} from {a:g} to {b:g}" for name, (a, b) in self._ranges.items())
        within = f" and throughout each period of {self.period:g}" if self.period else ""
        return (
            "The plant is non-linear, and this proof is of a linear fit. It holds for the plant "
            f"if W covers all that the fit leaves out, for all of this X and U{ranges}{within}. "
            "safeskip bounded that by interval arithmetic, which the verifier does not repeat."
        )

    @property
    def remedy(self) -> str:
        """Internal: advice for the user if no gain can keep the linear fit in X, or else empty."""
        return self._remedy

    def _diagnosis(self, names: list[str]) -> str:
        """Say why the fit has no safe set, and what would help. `names` are those of (x, u)."""
        plant, x, u = self._plant, self.operating_state[: self.plant_states], self.operating_input
        point = f"x = {_for_display(x, plant.states)}, u = {_for_display(u, plant.inputs)}"
        if stuck := plant.unsteerable_states(x, u):
            return (
                f"No single linear fit can serve this plant: near the operating point {point}, "
                f"the inputs have no first-order effect on {' and '.join(names[i] for i in stuck)}"
                ", which does not settle by itself. Model the deviation from a steady motion, or "
                "give an operating_state and an operating_input at which the inputs act"
            )
        if len(on_bound := np.flatnonzero(plant.margins(x, u) < _NEAR_BOUND)):
            return (
                f"The operating point {point} lies at a bound of {names[on_bound[0]]}. Widen that "
                "bound, or give an operating_state and an operating_input further inside"
            )
        remedies = {
            "narrow W": plant.disturbances.width.any(),
            "narrow the parameters": plant.parameters.width.any(),
            "reduce the noise": self.noise is not None,
            "reduce the delay": self.delay,
            "measure more states": self.measured is not None,
            "shorten the period": self.period,
            "widen U": True,
        }
        listed = ", ".join(remedy for remedy, applies in remedies.items() if applies)
        return (
            f"{listed[0].upper()}{listed[1:]}, or give an operating_state and an operating_input "
            f"around which f is more nearly linear than around {point}"
        )

    def _parameter_values(self, parameters: Mapping[str, float]) -> Array:
        """Return the value of every parameter in order, by default the middle of its range."""
        for name in parameters.keys() - self._ranges.keys():
            raise InputError(f"{name!r} is not among the parameters, {[*self._ranges]}")
        values = [parameters.get(name, sum(ends) / 2) for name, ends in self._ranges.items()]
        return frozen("parameters", values, len(values))

    def _unbounded_message(self, error: UnboundedError) -> str:
        """Return the message that names the state, input and parameters where f has no bound."""
        n, m = len(self._plant.states.lower), len(self._plant.inputs.lower)
        point = _for_display(error.point, self._plant.domain(self._plant.states))
        named = "".join(f", {k} = {v}" for k, v in zip(self._ranges, point[n + m :], strict=True))
        where = f"x = {point[:n]}, u = {point[n : n + m]}{named}"
        return f"f cannot be bounded: it is infinite or undefined at or near {where}"


def _first_safe_region(
    plant: Dynamics,
    nearest: tuple[Array, Array],
    central_point: Callable[[], tuple[Array, Array] | None],
    region_around: Callable[[Array, Array], Region],
) -> Region:
    """Return the part of X and U on which to linearise, around a suitable steady state.

    That is `nearest`, the steady state nearest to the initial guess, or else a central one, which
    lies far inside X and U.

    The central one is taken if the nearest is too near a bound for any gain to hold it, or if only
    the central one has a safe set.
    """
    margin = plant.margins(*nearest).min()
    first = None if margin < _ON_BOUND else region_around(*nearest)
    if first is not None and (first.tightening < 1 or (first.area and margin >= _NEAR_BOUND)):
        return first
    central = central_point()
    if central is not None and plant.margins(*central).min() > max(1.5 * margin, _ON_BOUND):
        second = region_around(*central)
        if first is None or second.has_safe_set:
            return second
    return region_around(*nearest) if first is None else first


def _for_display(point: Array, box: Interval) -> list[float]:
    """Round a point to four digits, with zero for a coordinate that is negligible in its box."""
    is_negligible = np.abs(point) <= 1e-9 * box.width
    return [float(f"{value:.4g}") for value in np.where(is_negligible, 0.0, point)]


def _bounded_set(name: str, value: Any, outputs: Any = None) -> Polytope:
    """Read the argument X or U, with any output constraints, and require it to be bounded."""
    try:
        allowed = Polytope.of(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if outputs is not None:
        allowed = allowed.intersection(output_limits(outputs, allowed.dimension))
    allowed = has_width(name, allowed)
    for axis in np.flatnonzero(~np.isfinite(allowed.bounds).all(axis=0)):
        raise InputError(
            f"{name} is unbounded in coordinate {axis + 1}, but f is fitted over it: bound it on "
            "both sides, however widely"
        )
    return allowed


def _parameter_ranges(parameters: Any) -> dict[str, tuple[float, float]]:
    """Read and check the argument `parameters`."""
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


def _bounding_box(polytope: Polytope) -> Interval:
    """Return a box that holds the polytope. Bounds from a solver are widened for its error."""
    box = Interval(*polytope.bounds)
    return box if is_box(polytope.H) else box + Interval.around_zero(1e-7 * box.width)


def _restricted(X: Polytope, box: Interval) -> Polytope:
    """Return the part of the set that lies in the box, without the box's redundant faces."""
    part = Polytope.box(box.lower, box.upper)
    if is_box(X.H):
        return part
    cuts = X.support(part.H) > part.h - 1e-8 * np.tile(box.width, 2)
    return Polytope(np.vstack([X.H, part.H[cuts]]), np.r_[X.h, part.h[cuts]])


def _initial_guess(name: str, given: ArrayLike | None, within: Polytope) -> Array:
    """Return the state or input from which the search for a steady state starts."""
    if given is not None:
        return checked_point(name, given, within, "X" if name == "operating_state" else "U")
    lower, upper = within.bounds
    return np.where((lower < 0) & (upper > 0), 0.0, (lower + upper) / 2)


def _plant_matrices(linear: LinearSystem) -> tuple[Array, Array, Array]:
    """Return A, B and E without the states that an `input_rate` adds."""
    n = linear.plant_states
    return linear.A[:n, :n], linear.B[:n], linear.E[:n]


def _narrowing_message(
    fitted_on: Sequence[Polytope], given: Sequence[Polytope], names: list[str]
) -> str:
    """Return the warning that names each coordinate in which X or U was narrowed."""
    part, whole = (np.hstack([region.bounds for region in both]) for both in (fitted_on, given))
    sides = [
        f"{names[i]} from {part[0, i]:.3g} to {part[1, i]:.3g}"
        for i in np.flatnonzero(np.ptp(part, axis=0) < 0.999 * np.ptp(whole, axis=0))
    ]
    return (
        "over all of X and U, the error of a linear fit to f is too large for a safe set. The "
        f"plant is kept to the part on which the largest set was found: {', '.join(sides)}"
    )
