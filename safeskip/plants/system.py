"""The constrained linear system."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, Immutable, frozen, numbers, stacked
from safeskip.errors import InputError
from safeskip.plants.steady_states import steady_state_within
from safeskip.plants.validation import MAX_DELAY as MAX_DELAY
from safeskip.plants.validation import (
    has_width,
    holds,
    matrices,
    named_set,
    output_limits,
    period_to_sample,
    point_in,
    scales,
    sensing,
    with_rate_limit,
    zero_order_hold,
)
from safeskip.polytopes.polytope import Polytope

_ADDED_NAMES = ("last_input", "input_change")


class RoundingMargin(NamedTuple):
    """The least room that sets must leave for rounding, if that is more than Python's needs."""

    epsilon: float = 0.0
    """As a share of the half-width of X: for the rows of X_I, and for those of plans."""
    plan_epsilon: float = 0.0
    estimate: Array | float = 0.0
    """For an estimate, in each state's own units."""
    measurement: Array | float = 0.0
    """For a noisy or partial measurement, in its own units. It is added to the noise's bound."""


class LinearSystem(Immutable):
    """x⁺ − x̄ = A (x − x̄) + B (u − ū) + E w, with x in X, u in U and w in W.

    X and U are in physical units, and may be unbounded. W is bounded, and may be flat. Each set is
    a Polytope, a `polytope.Polytope` or a pair (H, h). E is the identity by default.

    The operating point (x̄, ū) is zero by default. If X or U does not hold it, or W does not hold 0,
    it moves to a steady state inside them for the middle of W. The model stays the same, and reads
    x⁺ − x̄ = A (x − x̄) + B (u − ū) + E (w − w̄) about the new point.

    `idle_input` is the paper's "zero input": energy counts from it, and a skip applies it unless
    told otherwise. It defaults to the ū given, if that is in U.

    `outputs=(C, Y)` keeps C x in the set Y, which becomes part of X. `input_rate` bounds each
    input's change from one step to the next. The state then grows by the last input and its last
    change, which a monitor fills in by itself.

    A monitor is told y = C x + v, for C = `measured`, by default I, and any v in the set `noise`.
    With a `delay`, an input acts that many steps after it was returned, and the idle input acts
    until then.

    A system cannot be changed: build another.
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
        """How many states the plant has of its own, without those that `input_rate` adds."""
        names = tuple(state_names or (f"x{i + 1}" for i in range(n)))
        if len(set(names)) != n or len(names) != n:
            raise InputError(f"state_names must be {n} different names")

        X = named_set("X", X, n, "A calls")
        if outputs is not None:
            X = X.intersection(output_limits(outputs, n))
        X, U = has_width("X", X), has_width("U", named_set("U", U, m, "B calls"))
        W = named_set("W", W, E.shape[1], "E (by default I) calls")
        for axis in np.flatnonzero(~np.isfinite(W.bounds).all(axis=0)):
            raise InputError(f"W is unbounded in coordinate {axis + 1}: bound it on both sides")

        x = point_in("operating_state", operating_state, X, "X")
        given_input = point_in("operating_input", operating_input, U, "U")
        x, u, w = _operating_point(A, B, E, X, U, W, x, given_input)
        if idle_input is None:
            idle_input = given_input if holds(U, given_input) else u
        self.idle_input = point_in("idle_input", idle_input, U, "U")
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
        """The set E (W − w̄), of what a disturbance adds to the state."""
        self.state_scale, self.input_scale = scales(A, B, X - x, U, self.disturbances)
        self.drift = frozen("drift", x - x @ A.T - u @ B.T, None)
        """The model's constant term: x⁺ = A x + B u + drift + E (w − w̄)."""
        self.rounding_margin = RoundingMargin()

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
        """dx/dt = A (x − x̄) + B (u − ū) + E w, with u and w held over each `period`.

        With `E_is_discrete`, E w is instead added to the state once a step. The constraints hold at
        the sampling instants. `options` are those of LinearSystem.
        """
        A, B, E = matrices(A, B, E)
        transition, held = zero_order_hold(A, period)
        return cls(transition, held @ B, X, U, W, E=E if E_is_discrete else held @ E, **options)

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
        """From a `StateSpace` of python-control or scipy.signal. A continuous one needs a `period`.

        Y is a set that the model's outputs must stay in. `options` are those of `sampled`.
        """
        period = period_to_sample(model, period)
        if Y is not None:
            if np.any(model.D):
                raise InputError(
                    "Y can limit only outputs that the input does not feed: D must be 0"
                )
            options["outputs"] = model.C, Y
        if period is None:
            options.pop("E_is_discrete", None)  # All of this model is.
            return cls(model.A, model.B, X, U, W, **options)
        return cls.sampled(model.A, model.B, X, U, W, period, **options)

    def step(self, state: ArrayLike, input: ArrayLike, disturbance: ArrayLike = 0.0) -> Array:
        """The next state, for a disturbance in W's coordinates. Arguments may be stacked.

        Under an `input_rate`, the plant's own states alone give the plant's own next states.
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
        """The paper's cost of an input, ‖u − idle input‖₁."""
        return np.abs(np.asarray(input) - self.idle_input).sum(axis=-1)

    @property
    def linear(self) -> "LinearSystem":
        """Internal: the linear model that sets, controllers and checks are built from."""
        return self

    @property
    def premise(self) -> str:
        """Internal: what a proof about `linear` takes on trust, to be one about this system."""
        return ""

    @property
    def is_ideal(self) -> bool:
        """Internal: whether the state is measured exactly, and inputs act at once."""
        return self.measured is None and self.noise is None and not self.delay

    def variant(self, **attributes: Any) -> Self:
        """Internal: a system like this one, with the same scales, but for these attributes."""
        return self._replaced(**attributes)


def checked_state(system: LinearSystem, state: ArrayLike) -> Array:
    """A user's state as a flat vector, with any states that `input_rate` adds."""
    added = " (with the last input and its change)" * (len(system.A) > system.plant_states)
    return frozen(f"state{added}", state, len(system.A))


def checked_gain(system: LinearSystem, gain: ArrayLike) -> Array:
    """A user's gain as a matrix. It need not know of the states that `input_rate` adds."""
    (n, m), own = system.B.shape, system.plant_states
    if numbers("gain", gain).size == m * own:
        gain = np.pad(frozen("gain", gain, m, own), ((0, 0), (0, n - own)))
    return frozen("gain", gain, m, n)


def _operating_point(
    A: Array, B: Array, E: Array, X: Polytope, U: Polytope, W: Polytope, x: Array, u: Array
) -> tuple[Array, Array, Array]:
    """(x, u, 0) if that is within X, U and W, and otherwise the nearest steady state that is."""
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
