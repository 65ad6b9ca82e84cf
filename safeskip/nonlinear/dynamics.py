"""The non-linear plant itself: its simulation, and the search for a steady state."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import DOP853
from scipy.optimize import least_squares

from safeskip.arrays import Array
from safeskip.errors import InputError, RunError
from safeskip.nonlinear.formula import Formula
from safeskip.nonlinear.intervals import Interval
from safeskip.nonlinear.remainder import sample

_INTEGRATOR_TOLERANCE = 1e-12  # This is far below the model's allowance for rounding.
_STEADY_TOLERANCE = 1e-9  # A steady state moves by at most this share of its range in a step.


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
        """The box of all the formula's variables: these states, the inputs and the parameters."""
        return Interval.joined(states, self.inputs, self.parameters)

    def next_state(self, x: Array, u: Array, p: Array, w: Array) -> Array:
        """The state after one step, during which u, p and w are constant.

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
            value = np.add(self.formula([*z, *self.parameters.middle]), w)
            return (value * self.period if self.period else value - z[:n]) / self.states.width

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
