"""The constrained linear system."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from safeskip.arrays import Array, frozen, numbers, stacked
from safeskip.errors import InputError
from safeskip.plants.arguments import (
    holds,
    matrices,
    named_set,
    output_limits,
    point_in,
    require_size,
)
from safeskip.plants.discretising import period_to_sample, zero_order_hold
from safeskip.plants.scales import scales
from safeskip.plants.steady_states import steady_state_within
from safeskip.polytopes.polytope import Polytope

MAX_DELAY = 100


class LinearSystem:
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
        self.A, self.B, self.E = matrices(A, B, E)
        n, m = self.B.shape
        self.plant_states = n
        """How many states the plant has of its own, without those that `input_rate` adds."""
        self.state_names = tuple(state_names or (f"x{i + 1}" for i in range(n)))
        if len(set(self.state_names)) != n or len(self.state_names) != n:
            raise InputError(f"state_names must be {n} different names")

        self.X = named_set("X", X, n, "A calls")
        if outputs is not None:
            self.X = self.X.intersection(output_limits(outputs, n))
        self.U = named_set("U", U, m, "B calls")
        self.W = named_set("W", W, self.E.shape[1], "E (by default I) calls")
        for name, allowed in (("X", self.X), ("U", self.U)):
            if not allowed.has_interior:
                problem = "empty" if allowed.is_empty else "flat"
                raise InputError(f"{name} is {problem}: every direction needs some room")
        for axis in np.flatnonzero(~np.isfinite(self.W.bounds).all(axis=0)):
            raise InputError(f"W is unbounded in coordinate {axis + 1}: bound it on both sides")

        self.operating_state = point_in("operating_state", operating_state, self.X, "X")
        self.operating_input = given_input = point_in(
            "operating_input", operating_input, self.U, "U"
        )
        self.operating_disturbance = frozen("w̄", np.zeros(self.W.dimension), None)
        self._settle()
        if idle_input is None:
            idle_input = given_input if holds(self.U, given_input) else self.operating_input
        self.idle_input = point_in("idle_input", idle_input, self.U, "U")
        self._sense(measured, noise, delay)
        if input_rate is not None:
            self._limit_rate(input_rate)

        middle = self.operating_disturbance
        centred = self.W - middle if middle.any() else self.W
        is_plain = np.array_equal(self.E, np.eye(len(self.A)))
        self.disturbances = centred if is_plain else centred.__rmatmul__(self.E)
        """The set E (W − w̄), of what a disturbance adds to the state."""
        self.state_scale, self.input_scale = scales(
            self.A, self.B, self.X - self.operating_state, self.U, self.disturbances
        )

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

    def _state(self, state: ArrayLike) -> Array:
        """A user's state as a flat vector, with any states that `input_rate` adds."""
        added = " (with the last input and its change)" * (len(self.A) > self.plant_states)
        return frozen(f"state{added}", state, len(self.A))

    def _gain(self, gain: ArrayLike) -> Array:
        """A user's gain as a matrix. It need not know of the states that `input_rate` adds."""
        (n, m), own = self.B.shape, self.plant_states
        if numbers("gain", gain).size == m * own:
            gain = np.pad(frozen("gain", gain, m, own), ((0, 0), (0, n - own)))
        return frozen("gain", gain, m, n)

    @property
    def is_ideal(self) -> bool:
        """Internal: whether the state is measured exactly, and inputs act at once."""
        return self.measured is None and self.noise is None and not self.delay

    def _sense(self, measured: ArrayLike | None, noise: Any, delay: int) -> None:
        n = self.plant_states
        self.measured = None if measured is None else frozen("measured", measured, None, n)
        if self.measured is not None and not self.measured.any(axis=1).all():
            raise InputError("measured has a row of zeros")
        outputs = n if self.measured is None else len(self.measured)
        self.noise = (
            None if noise is None else named_set("noise", noise, outputs, "a measurement calls")
        )
        if self.noise is not None and not self.noise.is_bounded:
            raise InputError("noise is unbounded: bound each measurement's error on both sides")
        if isinstance(delay, bool) or delay not in range(MAX_DELAY + 1):
            raise InputError(f"delay must be a whole number of steps, from 0 to {MAX_DELAY}")
        self.delay = int(delay)

    def _settle(self) -> None:
        """Move the operating point to a steady state within X, U and W, unless it is one."""
        x, u, w = self.operating_state, self.operating_input, self.operating_disturbance
        if holds(self.X, x) and holds(self.U, u) and holds(self.W, w):
            return
        w = np.mean(self.W.bounds, axis=0)
        if not holds(self.W, w):
            w = self.W.vertices.mean(axis=0)
        shift = steady_state_within(self.A, self.B, self.E @ w, self.X - x, self.U - u)
        if shift is None:
            raise InputError(
                f"no input in U holds the state still in X under the disturbance {w.tolist()}, so "
                "no controller can keep it there. Check W, widen U or X, or give the "
                "operating_state and operating_input that the model deviates from"
            )
        self.operating_state = frozen("x̄", x + shift[: len(x)], None)
        self.operating_input = frozen("ū", u + shift[len(x) :], None)
        self.operating_disturbance = frozen("w̄", w, None)

    def _limit_rate(self, input_rate: ArrayLike) -> None:
        """Add the last input and its last change to the state, and bound the change in X."""
        m = self.B.shape[1]
        given = frozen("input_rate", input_rate, None, infinite=True)
        rate = frozen("input_rate", given.repeat(m) if len(given) == 1 else given, m, infinite=True)
        if (rate <= 0).any():
            raise InputError("input_rate must be positive")
        require_size(len(self.A) + 2 * m, m)
        free = np.full(m, np.inf)
        added = Polytope.box(np.r_[-free, -rate], np.r_[free, rate])
        self.X = Polytope(block_diag(self.X.H, added.H), np.r_[self.X.h, added.h])
        self.A, self.B, self.E = matrices(
            block_diag(self.A, -np.eye(2 * m, k=-m)),
            np.vstack([self.B, np.eye(m), np.eye(m)]),
            np.pad(self.E, ((0, 2 * m), (0, 0))),
        )
        still = np.r_[self.operating_state, self.operating_input, np.zeros(m)]
        self.operating_state = frozen("x̄", still, None)
        for name in ("last_input", "input_change"):
            self.state_names += tuple(f"{name}{j + 1}" for j in range(m))
