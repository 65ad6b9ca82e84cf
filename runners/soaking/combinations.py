"""Worst-case runs of a `Monitor`, on random plants with random combinations of features.

The true plant is simulated here, independently of the monitor. The disturbance drives the state
outwards, and the noise hides that. The policy and the controller ask for the worst inputs they can.
"""

import copy
import warnings
from collections import deque
from collections.abc import Callable, Set
from typing import Any, NamedTuple

import numpy as np

from safeskip import CONTROL, LinearSystem, Monitor, Polytope, RobustMPC, SetError, Situation
from safeskip.arrays import Array
from safeskip.sets.diagnosis import without_advice

OF_PLANT = ("large", "unstable", "rate limit", "noise", "outputs only", "delay")
OF_RUN = ("dropouts", "sleep", "set-points", "queries", "single precision")
FEATURES = OF_PLANT + OF_RUN
OF_COST = ("offset-free", "references")
"""Features that change only the controller's cost. `drawn` leaves them to the caller."""


class Faults(NamedTuple):
    """The counts of one run. All of them except `steps` and `blind` must be 0."""

    steps: int
    blind: int
    """Steps without a measurement."""
    outside: int
    """Steps with the true state outside X, or the input outside U or past its rate."""
    lost: int
    """1 if the monitor said that the guarantee was lost."""
    changed: int
    """Steps at which a second monitor, which was never queried, chose another input."""


def drawn(rng: np.random.Generator) -> set[str]:
    return {feature for feature in FEATURES if rng.random() < 0.5}


def random_mpc(features: Set[str], rng: np.random.Generator) -> RobustMPC:
    """Draw random plants with these features until one has a safe set, and return its MPC."""
    while True:
        try:
            with without_advice(), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                system = random_system(features, rng)
                offset_free = "offset-free" in features
                return RobustMPC(system, 3, cost="quadratic", gain="lqr", offset_free=offset_free)
        except SetError as error:
            # A plant may have no safe set, but a set that fails its certificate is a bug.
            if "certificate" in str(error):
                raise


def random_system(features: Set[str], rng: np.random.Generator) -> LinearSystem:
    n, m = (7, 2) if "large" in features else (2, 1)
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, m))
    growth = rng.uniform(1.02, 1.15) if "unstable" in features else rng.uniform(0.8, 0.99)
    A *= growth / np.abs(np.linalg.eigvals(A)).max()
    unit = 10 ** rng.uniform(-2, 2, n)
    small = 0.02 / n**2
    options: dict[str, Any] = {}
    if "rate limit" in features:
        options["input_rate"] = rng.uniform(0.3, 1.0, m)
    if "delay" in features:
        options["delay"] = int(rng.integers(1, 4))
    if "outputs only" in features:
        options["measured"] = rng.normal(size=((n + 1) // 2, n)) / unit
    if "noise" in features:
        reach = np.ones((n + 1) // 2) if "outputs only" in features else 4 * unit
        options["noise"] = _lopsided(small * reach, rng)
    X, U = Polytope.box(-unit, unit), Polytope.box(-np.ones(m), np.ones(m))
    A, B = A * unit[:, None] / unit, B * unit[:, None]
    return LinearSystem(A, B, X, U, _lopsided(small * unit, rng), **options)


def _lopsided(size: Array, rng: np.random.Generator) -> Polytope:
    below, above = size * rng.uniform(0.3, 1.0, (2, len(size)))
    return Polytope.box(-below, above)


class _Driver:
    """A controller that switches between the MPC and a requested input far outside U.

    Its method `policy` switches between taking the first allowed skip and running the controller.
    """

    def __init__(self, mpc: RobustMPC, rng: np.random.Generator) -> None:
        self.mpc, self._rng = mpc, rng
        self._wish: Array | None = None
        self._skipping = True

    def __call__(self, state: Array) -> Array:
        return self.mpc(state) if self._wish is None else self._wish

    def policy(self, situation: Situation) -> int:
        return situation.allowed.index(True) if self._skipping else CONTROL

    def turn(self) -> None:
        if self._rng.random() < 0.1:
            wild = 3 * self._rng.normal(size=len(self.mpc.sets.system.idle_input))
            self._wish = wild if self._rng.random() < 0.5 else None
            self._skipping = self._rng.random() < 0.5


def hostile_run(
    mpc: RobustMPC,
    features: Set[str],
    rng: np.random.Generator,
    steps: int,
    plant: Callable[[Array, Array, Array], Array] | None = None,
) -> Faults:
    """Drive one worst-case run, and count its faults.

    If `plant` is given, `plant(x, u, w)` computes the next state in place of the system's matrices.
    """
    system = mpc.sets.system
    (n, m), driver = (system.plant_states, len(system.idle_input)), _Driver(mpc, rng.spawn(1)[0])
    skips: list[Any] = [system.idle_input, rng.choice([-0.3, 0.3], m), "hold"]
    monitor = Monitor(mpc.sets, driver, driver.policy, skips=skips)
    pairs = [(monitor, driver)]
    if "queries" in features:
        pairs.append(copy.deepcopy(pairs[0]))

    A, B = system.A[:n, :n], system.B[:n]
    size, (least, most) = system.X.bounds[1][:n], system.W.bounds
    rate = system.X.bounds[1][n + m :] if "rate limit" in features else np.inf
    C = np.eye(n) if system.measured is None else system.measured[:, :n]
    errors = np.zeros((2, len(C))) if system.noise is None else system.noise.bounds

    state, last, in_flight = np.zeros(n), np.zeros(m), deque([np.zeros(m)] * system.delay)
    decided: deque[Array] = deque()
    missing = blind = outside = changed = 0
    for step in range(steps):
        outwards = (state / size) ** 5 / size
        if not decided:
            if step and not missing and "dropouts" in features and rng.random() < 0.1:
                missing = min(monitor.blind_steps(), int(rng.integers(1, 12)))
            hiding = (outwards @ np.linalg.pinv(C) > 0) ^ (rng.random(len(C)) < 0.2)
            measurement = C @ state + np.where(hiding, *errors)
            if "single precision" in features:
                measurement = measurement.astype(np.float32)
            if "queries" in features and step and rng.random() < 0.2:
                _ask(monitor, measurement, rng)
            aim = None
            if "set-points" in features and rng.random() < 0.1:
                aim = rng.uniform(-1.5, 1.5, n) * size
            if "references" in features and rng.random() < 0.1:
                aim = rng.uniform(-1.5, 1.5, (8, n)) * size
            sleeps = "sleep" in features and not missing and rng.random() < 0.1
            mine, *twins = (
                _decide(*pair, None if missing else measurement, aim, sleeps) for pair in pairs
            )
            changed += any(not np.array_equal(mine, theirs) for theirs in twins)
            blind += bool(missing) + len(mine) - 1
            missing = max(missing - 1, 0)
            decided.extend(mine)

        input = decided.popleft()
        in_flight.append(input)
        acting = in_flight.popleft()
        calm = A @ state + B @ acting
        w = np.where((calm > 0) ^ (rng.random(n) < 0.1), most, least)
        state = plant(state, acting, w) if plant else calm + w
        is_allowed = (np.abs(input) <= 1).all() and (np.abs(input - last) <= rate).all()
        outside += not (is_allowed and (np.abs(state) <= size).all())
        last = input
    return Faults(steps, blind, outside, int(monitor.tally.lost_at is not None), changed)


def _decide(monitor: Monitor, driver: _Driver, y: Any, aim: Array | None, sleeps: bool) -> Array:
    """Step the monitor, and return its input followed by the inputs of any sleep after it."""
    driver.turn()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if aim is not None and aim.ndim == 2:
            driver.mpc.reference = aim
        elif aim is not None:
            driver.mpc.set_point, driver.mpc.reference = aim, None
        return np.vstack([monitor.step(y).input, *(monitor.sleep(8) if sleeps else ())])


def _ask(monitor: Monitor, measurement: Array, rng: np.random.Generator) -> None:
    """Query the monitor in ways that must not change what it does next."""
    monitor.blind_steps()
    monitor.sleep(limit=0)
    monitor.observe(measurement if rng.random() < 0.5 else None)
    model = monitor.sets.model
    monitor.sets.contains(model.state_scale * rng.uniform(-1, 1, len(model.A)))
