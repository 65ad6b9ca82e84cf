"""The true plant: simulating it, and finding where it can rest."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import DOP853
from scipy.optimize import least_squares

from safeskip.arrays import Array
from safeskip.errors import InputError, RunError
from safeskip.nonlinear.formula import Formula
from safeskip.nonlinear.intervals import Interval
from safeskip.nonlinear.remainder import sampled

_TOLERANCE = 1e-12  # of the integrator: far below the monitor's
_STILL = 1e-9  # A state that moves by this share of its range in a step is steady.


@dataclass(frozen=True)
class Dynamics:
    """dx/dt, or without a period x⁺, is formula(x, u, p) + w. The boxes hold X, U, p and W."""

    formula: Formula
    period: float | None
    states: Interval
    inputs: Interval
    parameters: Interval
    disturbances: Interval

    def box(self, states: Interval) -> Interval:
        """The formula's variables, for these states."""
        return Interval.joined(states, self.inputs, self.parameters)

    def next_state(self, x: Array, u: Array, p: Array, w: Array) -> Array:
        """After one step, with u, p and w held. x, u and w may be stacked alike.

        Raises RunError where the formula gives none.
        """
        held, shape = [*u.T, *p], x.T.shape

        def f(_: float, flat: Array) -> Array:
            values = w.T.copy()
            for i, value in enumerate(self.formula([*flat.reshape(shape), *held])):
                values[i] += value
            return values.ravel()

        with np.errstate(all="ignore"):
            start = x.T.ravel()
            end = f(0.0, start)
            if self.period is not None and np.isfinite(end).all():
                atol = _TOLERANCE * self.states.width.repeat(x.size // x.shape[-1])
                options = {"first_step": self.period, "rtol": _TOLERANCE, "atol": atol}
                solver = DOP853(f, 0.0, start, self.period, **options)
                while solver.status == "running":
                    solver.step()
                end = solver.y if solver.status == "finished" else start * np.nan
        following = end.reshape(shape).T
        if not np.isfinite(following).all():
            raise RunError(f"f gives no next state from {x} under the input {u}")
        return following

    def steady_state(self, x: Array, u: Array, w: Array) -> tuple[Array, Array]:
        """One near (x, u), for the middle of the parameters. If it can, it keeps x, and then u."""
        box, n = Interval.joined(self.states, self.inputs), len(x)
        start = np.r_[x, u]

        def motion(change: Array, free: slice) -> Array:
            z = start.copy()
            z[free] += change * box.width[free]
            value = np.add(self.formula([*z, *self.parameters.middle]), w)
            return (value * self.period if self.period else value - z[:n]) / self.states.width

        if np.abs(motion(0 * start, slice(None))).max() <= _STILL:
            return x, u
        # The search can stall where f is level, so at last it starts from the stillest sample.
        samples = sampled(self.formula, self.box(self.states))[0][:, : len(start)]
        changes, everything = (samples - start) / box.width, slice(None)
        stillest = min(changes, key=lambda change: np.abs(motion(change, everything)).max())
        for free, first in (
            (slice(n, None), 0 * u),
            (everything, 0 * start),
            (everything, stillest),
        ):
            bounds = (
                ((box.lower - start) / box.width)[free],
                ((box.upper - start) / box.width)[free],
            )
            # With no bound active, dogbox takes the shortest steps, and so stays near the start.
            options = {"method": "dogbox", "gtol": None, "xtol": 1e-15, "args": (free,)}
            with np.errstate(all="ignore"):
                found = least_squares(motion, first, bounds=bounds, **options)
            if np.abs(found.fun).max() <= _STILL:
                start[free] += found.x * box.width[free]
                return start[:n], start[n:]
        raise InputError(
            f"no steady state was found in X and U near the state {x.tolist()} and the input "
            f"{u.tolist()}. Give an operating_state and an operating_input at which f is at rest. "
            "With a period, f gives dx/dt, and without one, the next state"
        )
