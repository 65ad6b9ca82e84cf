"""The constrained linear system, with its operating point and the scale of each coordinate."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, Immutable, frozen, numbers, stacked
from safeskip.errors import InputError
from safeskip.plants.steady_states import steady_state_within
from safeskip.plants.validation import MAX_DELAY as MAX_DELAY
from safeskip.plants.validation import (
    checked_point,
    checked_set,
    has_width,
    holds,
    matrices,
    output_limits,
    sensing,
    with_rate_limit,
    zero_order_hold,
)
from safeskip.polytopes.polytope import Polytope

_ADDED_NAMES = ("last_input", "input_change")  # The states that a rate limit adds.
_REACH_STEPS = 20  # A state's reach adds up inputs and disturbances over this many steps.
_MAX_GROWTH = 10.0  # An unstable plant is followed only until it has grown by this factor.
_UNBOUNDED_RATIO = 100.0  # A half-width of this many times the reach is treated as no bound.


class RoundingMargin(NamedTuple):
    """The minimum margins by which sets are tightened for rounding.

    They matter where arithmetic or measurements are less precise than Python's floats.

    Attributes
    ----------
    epsilon, plan_epsilon : float
        The margin ε of the rows of X_I, and of the inequalities of a plan, as a fraction of the
        half-width of X.
    estimate : ndarray, shape (n,), or float
        The margin of a state estimate, in each state's units.
    measurement : ndarray, shape (p,), or float
        The margin of a noisy or partial measurement, in its units. It is added to the noise's
        bound.
    """

    epsilon: float = 0.0
    plan_epsilon: float = 0.0
    estimate: Array | float = 0.0
    measurement: Array | float = 0.0


class LinearSystem(Immutable):
    """A discrete-time linear system with constraints and a bounded disturbance.

    The model is x⁺ − x̄ = A (x − x̄) + B (u − ū) + E w, with x in X, u in U and w in W. Each set is
    a Polytope, a `polytope.Polytope` or a pair (H, h). A system cannot be changed: build another.

    Parameters
    ----------
    A : array_like, shape (n, n)
        The state matrix, for up to 40 states.
    B : array_like, shape (n, m)
        The input matrix, for up to 12 inputs.
    X, U : Polytope
        The allowed states and inputs, in physical units. They may be unbounded.
    W : Polytope
        The possible disturbances, of dimension q. It must be bounded, and may be flat.
    E : array_like, shape (n, q), optional
        The disturbance matrix. The default is the identity.
    outputs : tuple, optional
        A pair (C, Y) that keeps C x in the set Y. This constraint becomes part of X.
    input_rate : float or array_like, shape (m,), optional
        The bound on each input's change from one step to the next, in the input's units. The state
        then grows by the last input and its last change, which a monitor fills in by itself.
    measured : array_like, shape (p, n), optional
        The matrix C of the measurement y = C x + v that a monitor is given. The default is the
        identity.
    noise : Polytope, optional
        The bounded set of the measurement errors v, in the units of y.
    delay : int, default 0
        The number of steps, up to 100, after which a returned input acts. The idle input acts until
        the first one does.
    operating_state, operating_input : array_like, shapes (n,) and (m,), optional
        The operating point (x̄, ū), which is zero by default. A point that is given must lie in X
        and U. If the default does not, or W does not contain 0, the point moves to a steady state
        inside X and U for the middle w̄ of W. The model stays the same, and reads x⁺ − x̄ = A (x −
        x̄) + B (u − ū) + E (w − w̄) about the new point.
    idle_input : array_like, shape (m,), optional
        The paper's "zero input": energy is counted from it, and a skip applies it by default. It
        defaults to the ū given if that is in U, and otherwise to the new ū.
    state_names : sequence of str, optional
        The names of the n states. The default is x1, x2 and so on.

    Attributes
    ----------
    A, B, E : ndarray
        The matrices, with any states that `input_rate` adds.
    X, U, W : Polytope
        The sets, where X includes the limits on outputs and on input rates.
    operating_state, operating_input, operating_disturbance : ndarray
        The operating point x̄, ū and w̄ in use.
    plant_states : int
        The number of states without those that `input_rate` adds.
    disturbances : Polytope
        The set E (W − w̄) of what a disturbance adds to the state.
    state_scale, input_scale : ndarray
        The typical size of each state and input, normally the half-width of X or U.
    period : float or None
        The sampling period, if the system was sampled or comes from a model that has one.
    drift : ndarray
        The constant term in x⁺ = A x + B u + drift + E (w − w̄).

    Raises
    ------
    InputError
        If the shapes disagree, a set is empty, X or U is flat, W or `noise` is unbounded, a given
        point is outside its set, or no steady state lies inside X and U.

    Examples
    --------
    >>> from safeskip import LinearSystem, Polytope
    >>> X, U, W = Polytope.box(-4, 4), Polytope.box(-1, 1), Polytope.box(-0.25, 0.25)
    >>> system = LinearSystem([[0.5]], [[1.0]], X, U, W)
    >>> system.step([2.0], [-0.5], [0.25])
    array([0.75])
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        X: Any,
        U: Any,
        W: Any,
        *,
        E: ArrayLike | None = None,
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
        A, B, E = matrices(A, B, E)
        n, m = B.shape
        self.plant_states = n
        names = tuple(state_names or (f"x{i + 1}" for i in range(n)))
        if len(set(names)) != n or len(names) != n:
            raise InputError(f"state_names must be {n} different names")

        X = checked_set("X", X, n, "A calls")
        if outputs is not None:
            X = X.intersection(output_limits(outputs, n))
        X, U = has_width("X", X), has_width("U", checked_set("U", U, m, "B calls"))
        W = checked_set("W", W, E.shape[1], "E (by default I) calls")
        unbounded = np.flatnonzero(~np.isfinite(W.bounds).all(axis=0))
        if len(unbounded):
            axis = unbounded[0]
            raise InputError(f"W is unbounded in coordinate {axis + 1}: bound it on both sides")

        x = checked_point("operating_state", operating_state, X, "X")
        given_input = checked_point("operating_input", operating_input, U, "U")
        x, u, w = _operating_point(A, B, E, X, U, W, x, given_input)
        if idle_input is None:
            idle_input = given_input if holds(U, given_input) else u
        self.idle_input = checked_point("idle_input", idle_input, U, "U")
        self.measured, self.noise, self.delay = sensing(measured, noise, delay, n)
        if input_rate is not None:
            A, B, E, X = with_rate_limit(A, B, E, X, input_rate)
            x = frozen("x̄", np.r_[x, u, np.zeros(m)], None)
            names += tuple(f"{name}{j + 1}" for name in _ADDED_NAMES for j in range(m))

        self.A, self.B, self.E, self.X, self.U, self.W = A, B, E, X, U, W
        self.operating_state, self.operating_input, self.operating_disturbance = x, u, w
        self.state_names = names
        centred = W - w if w.any() else W
        self.disturbances = centred if np.array_equal(E, np.eye(len(A))) else centred.__rmatmul__(E)
        self.state_scale, self.input_scale = _scales(A, B, X - x, U, self.disturbances)
        self.drift = frozen("drift", x - x @ A.T - u @ B.T, None)
        self.rounding_margin = RoundingMargin()
        self.period: float | None = None

    @classmethod
    def sampled(
        cls,
        A: ArrayLike,
        B: ArrayLike,
        X: Any,
        U: Any,
        W: Any,
        period: float,
        *,
        E: ArrayLike | None = None,
        E_is_discrete: bool = False,
        **options: Any,
    ) -> Self:
        """Build a system by sampling a continuous-time model with a zero-order hold.

        The model is dx/dt = A (x − x̄) + B (u − ū) + E w, with u and w held over each period. The
        constraints hold at the sampling instants.

        Parameters
        ----------
        A, B : array_like, shapes (n, n) and (n, m)
            The continuous-time matrices.
        X, U, W : Polytope
            The allowed states, the allowed inputs and the possible disturbances.
        period : float
            The sampling period, in the model's unit of time.
        E : array_like, shape (n, q), optional
            The disturbance matrix. The default is the identity.
        E_is_discrete : bool, default False
            If true, E w is added to the state once a step instead of being integrated.
        **options
            Further arguments of `LinearSystem`.

        Returns
        -------
        LinearSystem
            The discrete-time system.

        Raises
        ------
        InputError
            If the period is not positive, the state overflows within it, or `LinearSystem` refuses
            the arguments.
        """
        A, B, E = matrices(A, B, E)
        transition, integral = zero_order_hold(A, period)
        E = E if E_is_discrete else integral @ E
        return cls(transition, integral @ B, X, U, W, E=E, **options).variant(period=float(period))

    @classmethod
    def from_state_space(
        cls,
        model: Any,
        X: Any,
        U: Any,
        W: Any,
        period: float | None = None,
        *,
        Y: Any = None,
        **options: Any,
    ) -> Self:
        """Build a system from a `StateSpace` of python-control or scipy.signal.

        Parameters
        ----------
        model : StateSpace
            The model, in continuous or discrete time.
        X, U, W : Polytope
            The allowed states, the allowed inputs and the possible disturbances.
        period : float, optional
            The sampling period, in the model's unit of time. A continuous-time model needs it.
        Y : Polytope, optional
            A set that the model's outputs must stay in.
        **options
            Further arguments of `sampled`.

        Returns
        -------
        LinearSystem
            The discrete-time system.

        Raises
        ------
        InputError
            If the model is not a `StateSpace`, the period is missing or differs from the model's, Y
            is given although D is not zero, or `sampled` refuses the arguments.
        """
        sampling_period = _period_to_sample(model, period)
        if Y is not None:
            if np.any(model.D):
                raise InputError(
                    "Y can limit only outputs that the input does not feed: D must be 0"
                )
            options["outputs"] = model.C, Y
        if sampling_period is None:
            options.pop("E_is_discrete", None)  # The whole model is discrete, and so is E.
            period = period if model.dt is True else float(model.dt)
            return cls(model.A, model.B, X, U, W, **options).variant(period=period)
        return cls.sampled(model.A, model.B, X, U, W, sampling_period, **options)

    def step(self, state: ArrayLike, input: ArrayLike, disturbance: ArrayLike = 0.0) -> Array:
        """Compute the next state, for one point or for a stack of points.

        Parameters
        ----------
        state : array_like, shape (..., n)
            The state, in physical units. The states that `input_rate` adds may be left out, and are
            then left out of the result too.
        input : array_like, shape (..., m)
            The input, in physical units.
        disturbance : float or array_like, shape (..., q), default 0
            The disturbance, in the coordinates of W.

        Returns
        -------
        ndarray, shape (..., n)
            The next state.

        Raises
        ------
        InputError
            If an argument has the wrong number of coordinates.
        """
        n = len(self.A)
        if n > self.plant_states and np.shape(state)[-1:] != (n,) and np.shape(state) != (n, 1):
            n = self.plant_states
        x = stacked("state", state, n) - self.operating_state[:n]
        u = stacked("input", input, self.B.shape[1]) - self.operating_input
        w = np.asarray(disturbance, dtype=float)
        if w.ndim:
            w = stacked("disturbance", w, self.E.shape[1])
        w = w - self.operating_disturbance
        return self.operating_state[:n] + x @ self.A[:n, :n].T + u @ self.B[:n].T + w @ self.E[:n].T

    def energy(self, input: ArrayLike) -> Array:
        """Compute the paper's cost of an input, ‖u − idle input‖₁.

        Parameters
        ----------
        input : array_like, shape (..., m)
            One input or a stack of inputs, in physical units.

        Returns
        -------
        ndarray, shape (...)
            The cost of each input.
        """
        return np.abs(np.asarray(input) - self.idle_input).sum(axis=-1)

    @property
    def linear(self) -> "LinearSystem":
        """Internal: the linear model that sets, controllers and the monitor are built from.

        A linear system is its own model. A non-linear one gives its linear approximation.
        """
        return self

    @property
    def premise(self) -> str:
        """Internal: what a proof about the linear model assumes of this system, in words.

        The text is empty for a linear system, which is its own model.
        """
        return ""

    @property
    def remedy(self) -> str:
        """Internal: advice on what to change if the system's linear model has no safe set.

        It replaces the usual advice, which would mislead where the model only approximates the
        system. It is empty for a linear system.
        """
        return ""

    @property
    def is_ideal(self) -> bool:
        """Internal: whether the state is measured exactly, and inputs act at once."""
        return self.measured is None and self.noise is None and not self.delay

    def variant(self, **attributes: Any) -> Self:
        """Internal: return a copy with these attributes replaced. The scales stay the same."""
        return self._replaced(**attributes)


def checked_state(system: LinearSystem, state: ArrayLike) -> Array:
    """Return a user's state as a flat vector, or raise InputError if its size is wrong.

    The state must include any coordinates that `input_rate` adds.
    """
    added = " (with the last input and its change)" if len(system.A) > system.plant_states else ""
    return frozen(f"state{added}", state, len(system.A))


def checked_gain(system: LinearSystem, gain: ArrayLike) -> Array:
    """Return a user's gain with shape (m, n), or raise InputError if its size is wrong.

    The gain may leave out the states that `input_rate` adds. Their columns are then zero.
    """
    (n, m), plant_states = system.B.shape, system.plant_states
    if numbers("gain", gain).size == m * plant_states:
        gain = np.pad(frozen("gain", gain, m, plant_states), ((0, 0), (0, n - plant_states)))
    return frozen("gain", gain, m, n)


def _operating_point(
    A: Array, B: Array, E: Array, X: Polytope, U: Polytope, W: Polytope, x: Array, u: Array
) -> tuple[Array, Array, Array]:
    """Return the operating state, input and disturbance.

    They are (x, u, 0) if that lies in X, U and W. Otherwise they are the nearest steady state
    within X and U, under a disturbance in the middle of W.
    """
    w = np.zeros(W.dimension)
    if not (holds(X, x) and holds(U, u) and holds(W, w)):
        w = np.mean(W.bounds, axis=0)
        if not holds(W, w):
            w = W.vertices.mean(axis=0)
        shift = steady_state_within(A, B, E @ w, X - x, U - u)
        if shift is None:
            raise InputError(
                f"no input in U holds the state still in X under the disturbance {w.tolist()}, so "
                "no controller can keep it there. Check W, widen U or X, or give the "
                "operating_state and operating_input that the model deviates from"
            )
        x, u = x + shift[: len(x)], u + shift[len(x) :]
    return frozen("x̄", x, None), frozen("ū", u, None), frozen("w̄", w, None)


def _scales(A: Array, B: Array, X: Polytope, U: Polytope, W: Polytope) -> tuple[Array, Array]:
    """Compute a positive, finite scale for each state and each input, in physical units.

    Scaled units and tolerances are taken from these. A scale is the half-width of X or U, unless a
    bound is missing or is a huge number that stands for no bound. The scale of a state is then its
    reach: how far inputs and disturbances can move it.

    X is in deviations from the operating state, and W is in the state's coordinates.
    """
    state_width, input_width = _half_widths(X), _half_widths(U)
    powers = _matrix_powers(A)
    per_input = np.abs(powers @ B).sum(axis=0)  # How far each state is moved by inputs up to 1.
    disturbed = np.maximum(W.support(powers), W.support(-powers)).sum(axis=0)

    limited = np.isfinite(input_width)
    reach = disturbed + per_input[:, limited] @ input_width[limited]
    reach[reach <= 1e-13 * reach.max()] = 0.0  # Sampling leaves such rounding errors.
    unlimited = per_input[:, ~limited].any(axis=1) & np.isfinite(state_width)
    reach[unlimited] = np.inf
    # If one bound is near, a smaller ratio suffices to treat the other as no bound.
    lopsided = state_width > _UNBOUNDED_RATIO * np.abs(X.bounds).min(axis=0)
    state = _width_or_reach(
        state_width, reach, np.where(lopsided, _UNBOUNDED_RATIO / 10, _UNBOUNDED_RATIO)
    )

    # An input is of no use beyond the size that moves a state across its range in one step.
    with np.errstate(divide="ignore"):
        useful = (2 * state[:, None] / np.abs(B)).min(axis=0)
    input = _width_or_reach(input_width, useful, _UNBOUNDED_RATIO)
    if (input < input_width).any():  # A huge bound on an input inflated the reach above.
        state = _width_or_reach(state, disturbed + per_input @ input, _UNBOUNDED_RATIO)
    return state, input


def _half_widths(polytope: Polytope) -> Array:
    lower, upper = polytope.bounds
    return (upper - lower) / 2


def _matrix_powers(A: Array) -> Array:
    """Return I, A, A², …, at least n of them, so that an input's effect reaches every state."""
    radius = np.abs(np.linalg.eigvals(A)).max()
    steps = (
        _REACH_STEPS
        if radius <= 1
        else min(_REACH_STEPS, int(np.log(_MAX_GROWTH) / np.log(radius)))
    )
    powers = [np.eye(len(A))]
    while len(powers) < max(steps, len(A)):
        powers.append(A @ powers[-1])
    return np.array(powers)


def _width_or_reach(width: Array, reach: Array, ratio: Array | float) -> Array:
    """Choose each coordinate's scale: the half-width of its bounds, unless that is far too wide.

    The `reach`, which is how far the coordinate can be moved, is taken instead where the half-width
    exceeds `ratio` times it. A result that would be infinite is replaced by 1.
    """
    size = np.where((reach > 0) & (width > ratio * reach), reach, width)
    size = np.where(np.isfinite(size), size, 1.0)
    size.flags.writeable = False
    return size


def _period_to_sample(model: Any, period: float | None) -> float | None:
    """Return the period at which to sample a `StateSpace`, or None if it is already discrete."""
    if not all(hasattr(model, name) for name in ("A", "B", "C", "D", "dt")):
        raise InputError(
            "the model must be a StateSpace of python-control or scipy.signal. Convert a transfer "
            "function first, with control.ss(model) or model.to_ss(), since X bounds its states"
        )
    if not model.dt:  # Continuous time is 0 in python-control, and None in scipy.
        if period is None:
            raise InputError("the model is in continuous time, so it needs a period")
        return period
    if period is not None and model.dt is not True and not np.isclose(period, model.dt):
        raise InputError(f"the model is already sampled every {model.dt}, not every {period}")
    return None
