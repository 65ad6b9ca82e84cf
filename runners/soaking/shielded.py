"""Worst-case runs of the `Shield`, with noise at its bound and observations in single precision.

The plants work far from the origin, where rounding is coarse. The disturbance drives the state
outwards, the noise hides that, and only then is the measurement rounded. The environment clips each
action to its own action space, whose bounds are those of U rounded to single precision.
"""

import warnings
from collections import deque
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from safeskip import LinearSystem, Polytope, RobustMPC, SafeSets, SetError, Shield
from safeskip.sets.diagnosis import without_advice

TYPES = ((np.float32, np.float32), (np.float64, np.float32), (np.float64, np.float64))
"""The pairs of types to test: that of the observation space, and that of the observations.

Whatever their type, the observations have been rounded to single precision.
"""


class Outcome(NamedTuple):
    """The counts of one trial, of which `outside`, `clipped` and `lost` must be 0."""

    steps: int = 0
    at_edge: int = 0
    """States within 10⁻³ of the boundary of X, as a fraction of its half-width."""
    outside: int = 0
    clipped: int = 0
    """Actions that the environment had to clip, so that it applied an unchecked one."""
    lost: int = 0
    """Steps at which the shield said that the guarantee was lost."""


class WorstCase(gymnasium.Env[Any, Any]):
    """The true plant, which is simulated in double precision, independently of the shield."""

    def __init__(self, system: LinearSystem, space: type[Any], observed: type[Any]) -> None:
        self.system, self._observed = system, observed
        self._C = np.eye(len(system.A)) if system.measured is None else system.measured
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (len(self._C),), space)
        lower, upper = np.array(system.U.bounds, dtype=np.float32)
        self.action_space = gymnasium.spaces.Box(lower, upper)
        self._input_bounds = lower.astype(float), upper.astype(float)
        self.clipped = 0

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self.deviation = np.zeros(len(self.system.A))
        self._in_flight = deque([self.system.idle_input] * self.system.delay)
        return self._observation(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        system, applied = self.system, np.clip(action, *self._input_bounds)
        self.clipped += bool((applied != action).any())
        self._in_flight.append(applied)
        input = self._in_flight.popleft() - system.operating_input
        calm = system.A @ self.deviation + system.B @ input
        least, most = system.W.bounds
        self.deviation = calm + np.where(calm > 0, most, least)
        return self._observation(), 0.0, False, False, {}

    def _observation(self) -> Any:
        system = self.system
        assert system.noise is not None
        noise = np.where(self._C @ self.deviation > 0, *system.noise.bounds)
        measurement = self._C @ (system.operating_state + self.deviation) + noise
        return measurement.astype(np.float32).astype(self._observed)


def random_sets(rng: np.random.Generator) -> SafeSets:
    """Draw random plants until one has a safe set, and return its sets.

    Every plant is unstable and noisy, and some have a delay.
    """
    while True:
        n = int(rng.integers(1, 3))
        A, B = rng.normal(size=(n, n)), rng.normal(size=(n, 1))
        A *= rng.uniform(1.02, 1.2) / np.abs(np.linalg.eigvals(A)).max()
        unit = 10 ** rng.uniform(-2, 2, n)
        origin, trim = unit * rng.uniform(-100, 100, n), rng.uniform(-100, 100, 1)
        measured = rng.normal(size=(1, n)) / unit if rng.random() < 0.25 else None
        noise = rng.uniform(0.001, 0.004) * (unit if measured is None else np.ones(1))
        system = LinearSystem(
            A * unit[:, None] / unit,
            B * unit[:, None],
            Polytope.box(origin - unit, origin + unit),
            Polytope.box(trim - 1, trim + 1),
            Polytope.box(-0.004 * unit, 0.004 * unit),
            measured=measured,
            noise=Polytope.box(-noise, noise),
            delay=int(rng.random() < 0.25),
            operating_state=origin,
            operating_input=trim,
        )
        try:
            with without_advice(), warnings.catch_warnings(action="ignore"):
                return SafeSets(system) if n == 1 else RobustMPC(system, 3, gain="lqr").sets
        except SetError as error:
            # A plant may have no safe set, but a set that fails its certificate is a bug.
            if "certificate" in str(error):
                raise


def trial(number: int, steps: int = 500) -> Outcome:
    """Run one random plant behind a shield, and return the counts.

    The requested input is at one end of U, and now and then switches to the other end.
    """
    rng = np.random.default_rng([number, 4])
    sets = random_sets(rng)
    system, plant = sets.system, WorstCase(sets.system, *TYPES[number % len(TYPES)])
    at_edge = outside = lost = end = 0
    with warnings.catch_warnings(action="ignore"):
        shield = Shield(plant, sets)
        shield.reset()
        for _ in range(steps):
            end ^= rng.random() < 0.02
            lost += shield.step(system.U.bounds[end])[-1]["shield_lost"]
            at_edge += bool((np.abs(plant.deviation) > 0.999 * system.state_scale).any())
            outside += not system.X.contains(system.operating_state + plant.deviation)
    return Outcome(steps, at_edge, outside, plant.clipped, lost)
