"""The non-linear plant itself: its simulation, and the search for a steady state."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import DOP853
from scipy.optimize import least_squares, minimize

from safeskip.arrays import Array
from safeskip.errors import InputError, RunError
from safeskip.nonlinear.formula import Formula
from safeskip.nonlinear.intervals import Interval
from safeskip.nonlinear.remainder import sample

_INTEGRATOR_TOLERANCE = 1e-12  # This is far below the model's allowance for rounding.
_STEADY_TOLERANCE = 1e-9  # A steady state moves by at most this share of its range in a step.
_STARTS = 8  # The search for a central steady state starts from this many points.
_GOOD_MARGIN = 0.1  # A point this fraction of each range away from its bounds is well inside.
_DIFFERENCE_STEP = 1e-6  # Slopes are measured over this fraction of each range.


@dataclass(frozen=True)
class Dynamics:
    """The plant dx/dt = formula(x, u, p) + w, or x⁺ = formula(x, u, p) + w without a period.

    The four boxes enclose the ranges of the state x, input u, parameters p and disturbance w.
    """

    formula: Formula
    period: float | None
    states: Interval
    inputs: Interval
    parameters: Interval
    disturbances: Interval

    def domain(self, states: Interval) -> Interval:
        """Return the box of the formula's variables: these states, inputs and parameters."""
        return Interval.joined(states, self.inputs, self.parameters)

    def next_state(self, x: Array, u: Array, p: Array, w: Array) -> Array:
        """Return the state after one step, during which u, p and w are constant.

        x, u and w may be stacked along the same leading axes. Raises RunError if the next state
        is not finite.
        """
        constants, shape = [*u.T, *p], x.T.shape

        def f(_: float, flat: Array) -> Array:
            values = w.T.copy()
            for i, value in enumerate(self.formula([*flat.reshape(shape), *constants])):
                values[i] += value
            return values.ravel()

        with np.errstate(all="ignore"):
            start = x.T.ravel()
            end = f(0.0, start)
            if self.period is not None and np.isfinite(end).all():
                atol = _INTEGRATOR_TOLERANCE * self.states.width.repeat(x.size // x.shape[-1])
                options = {"first_step": self.period, "rtol": _INTEGRATOR_TOLERANCE, "atol": atol}
                solver = DOP853(f, 0.0, start, self.period, **options)
                while solver.status == "running":
                    solver.step()
                end = solver.y if solver.status == "finished" else start * np.nan
        following = end.reshape(shape).T
        if not np.isfinite(following).all():
            raise RunError(f"f gives no next state from {x} under the input {u}")
        return following

    def steady_state(self, x: Array, u: Array, w: Array) -> tuple[Array, Array]:
        """Find a steady state and its input near (x, u), for the middle of the parameters' ranges.

        The search first changes only u, and then x too. Raises InputError if it finds none.
        """
        box, n = Interval.joined(self.states, self.inputs), len(x)
        start = np.r_[x, u]

        def motion(change: Array, free: slice) -> Array:
            z = start.copy()
            z[free] += change * box.width[free]
            return self._motion(z, w)

        if np.abs(motion(0 * start, slice(None))).max() <= _STEADY_TOLERANCE:
            return x, u
        # The search can stall where f is flat, so its last try starts where a sample moves least.
        samples = sample(self.formula, self.domain(self.states))[0][:, : len(start)]
        changes, everything = (samples - start) / box.width, slice(None)
        slowest = min(changes, key=lambda change: np.abs(motion(change, everything)).max())
        for free, first in (
            (slice(n, None), 0 * u),
            (everything, 0 * start),
            (everything, slowest),
        ):
            bounds = (
                ((box.lower - start) / box.width)[free],
                ((box.upper - start) / box.width)[free],
            )
            # With no bound active, dogbox takes the shortest steps, and so stays near the start.
            options = {"method": "dogbox", "gtol": None, "xtol": 1e-15, "args": (free,)}
            with np.errstate(all="ignore"):
                found = least_squares(motion, first, bounds=bounds, **options)
            if np.abs(found.fun).max() <= _STEADY_TOLERANCE:
                start[free] += found.x * box.width[free]
                return start[:n], start[n:]
        raise InputError(
            f"no steady state was found in X and U near the state {x.tolist()} and the input "
            f"{u.tolist()}. Give an operating_state and an operating_input at which f is at rest. "
            "With a period, f gives dx/dt, and without one, the next state"
        )

    def margins(self, x: Array, u: Array) -> Array:
        """Return each coordinate's distance from its nearer bound, as a fraction of its range."""
        box, point = Interval.joined(self.states, self.inputs), np.r_[x, u]
        return np.minimum(point - box.lower, box.upper - point) / box.width

    def central_steady_state(self, u: Array, w: Array) -> tuple[Array, Array] | None:
        """Find a steady state and its input far inside their bounds, or else return None.

        A steady state under the input `u` is preferred if it is well inside.
        """
        box, n = Interval.joined(self.states, self.inputs), len(self.states.lower)
        radius = box.width / 2

        def motion(scaled: Array) -> Array:
            return self._motion(box.middle + radius * scaled.clip(-1, 1), w)

        def settled(start: Array, free: int) -> Array | None:
            """Return a steady (x, u), or None, by changing the first `free` entries of `start`."""
            options = {"bounds": (-1, 1), "gtol": None, "xtol": 1e-15, "max_nfev": 100}
            found = least_squares(lambda z: motion(np.r_[z, start[free:]]), start[:free], **options)
            is_steady = np.abs(found.fun).max() <= _STEADY_TOLERANCE
            return np.r_[found.x, start[free:]] if is_steady else None

        def centred(start: Array) -> Array | None:
            # The eighth powers stand in for the largest coordinate. A penalty keeps f near rest.
            for price in (1e2, 1e4, 1e6):
                start = minimize(
                    lambda z, price: np.sum(z**8) ** 0.25 + price * np.sum(motion(z) ** 2),
                    start,
                    args=(price,),
                    bounds=[(-1, 1)] * len(start),
                    options={"maxiter": 100},
                ).x
            return settled(start, len(start))

        def most_central(points: list[Array | None]) -> Array | None:
            steady = [point for point in points if point is not None]
            return min(steady, key=lambda point: np.abs(point).max(), default=None)

        starts = np.random.default_rng(0).uniform(-0.8, 0.8, (_STARTS, len(radius)))
        input = ((u - self.inputs.middle) / radius[n:]).clip(-1, 1)
        with np.errstate(all="ignore"):
            best = most_central([settled(np.r_[start[:n], input], n) for start in starts])
            if best is None or np.abs(best).max() > 1 - 2 * _GOOD_MARGIN:
                best = most_central([best, *map(centred, starts)])
        if best is None:
            return None
        point = box.middle + radius * best
        return point[:n], point[n:]

    def unsteerable_states(self, x: Array, u: Array) -> list[int]:
        """Return the states that, near (x, u), neither settle nor respond to the inputs.

        This is the Hautus test of stabilisability, on the slopes of f at that point.
        """
        box, n = Interval.joined(self.states, self.inputs), len(x)
        point, steps = np.r_[x, u], np.diag(_DIFFERENCE_STEP * box.width)
        changes = [
            self._motion(np.minimum(point + step, box.upper), 0 * x)
            - self._motion(np.maximum(point - step, box.lower), 0 * x)
            for step in steps
        ]
        slopes = np.transpose(changes) / (2 * _DIFFERENCE_STEP)
        for value in np.linalg.eigvals(slopes[:, :n]):
            growth = value.real if self.period else abs(1 + value) - 1
            left, sizes, _ = np.linalg.svd(slopes - value * np.eye(*slopes.shape))
            if growth > -1e-9 and sizes[-1] <= 1e-7 * sizes[0]:
                return [int(i) for i in np.flatnonzero(np.abs(left[:, -1]) > 0.1)]
        return []

    def _motion(self, point: Array, w: Array) -> Array:
        """Return about how far the state moves in a step from (x, u), as fractions of its range."""
        value = np.add(self.formula([*point, *self.parameters.middle]), w)
        return (value * self.period if self.period else value - point[: len(w)]) / self.states.width
