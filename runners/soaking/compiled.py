"""Try hard to make a plant leave X under the exported C, in both precisions.

The C's filter is given requested inputs that are not finite, and others far outside U, which it
brings to the boundary of what it takes to be safe. Between those, the policy and the controller
take steps. The disturbance and the noise are at vertices of their sets, and act in the same
direction. Set-points change. Measurements drop out, or the monitor sleeps, for as long as the
monitor says that this is safe. The loop is in attack.c.
"""

import ctypes
import operator
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from safeskip import (
    InputError,
    LinearFeedback,
    LinearSystem,
    Monitor,
    Polytope,
    RobustMPC,
    Scenario,
    SetError,
    bang_bang,
)
from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.driving.cars import HeadwayCar
from safeskip.driving.sensed_car import SensedCar
from safeskip.export import compiled
from safeskip.export.generation import Code, generate
from safeskip.polytopes.operations import has_exact_sets, uniform_point

SHIPPED = {
    "ex1": "dqn",
    "road": "eco",
    "pendulum": "threshold",
    "road-sensors": "bang-bang",
    "sine-linear": "periodic",
    "satellite": "bang-bang",
    "quadcopter": "balanced",
}
RUNS, STEPS = 500, 4000  # The runs on a plant that needs no solver, and the steps of each.
_ARRAYS = (
    "A B operating_state operating_input idle_input input_scale X U edges pushes errors outputs "
    "state_scale start_error"
)
_COUNTS = "X_rows U_rows edge_rows error_rows delay is_car"


class Outcome(NamedTuple):
    steps: int = 0
    outside: int = 0
    """Steps with the state outside X or the input outside U, judged with no tolerance."""
    lost: int = 0
    rescues: int = 0
    at_edge: int = 0
    """States that are outside the explicit X_I or near its boundary.

    Near means within 10⁻⁷ of the size of X, or within 10⁻⁴ in single precision.
    """
    blind: int = 0
    """Steps at which no measurement came."""
    slept: int = 0
    set_points: int = 0
    plants: int = 0


class _Plant(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in _ARRAYS.split()),
        *((name, ctypes.c_long) for name in _COUNTS.split()),
        *((name, ctypes.c_double) for name in ("response", "period", "hair")),
    )


def attack(
    code: Code,
    rng: np.random.Generator,
    runs: int,
    steps: int,
    flags: Sequence[str] = compiled.FLAGS,
) -> Outcome:
    car, sets = code.car, code.sets
    system, noise = car.system if car else sets.system.linear, sets.system.noise
    H, h = sets.certified.X_I
    pushes = (system.W.vertices - system.operating_disturbance) @ system.E.T
    pushes = pushes[(pushes @ H.T).argmax(axis=0)]
    outputs = np.eye(system.plant_states) if system.measured is None else system.measured
    outputs = np.pad(outputs, ((0, 0), (0, len(system.A) - system.plant_states)))
    errors = np.zeros((1, len(outputs))) if noise is None else noise.vertices
    arrays = [getattr(system, name) for name in _ARRAYS.split()[:6]]
    arrays += [np.c_[S.H, S.h] for S in (system.X, system.U)]
    arrays += [np.c_[H, h - np.vecdot(H, pushes)], pushes, errors, outputs]
    arrays += [system.state_scale, code.constants.get("START_ERROR", [0])]
    arrays = [np.ascontiguousarray(array, dtype=float) for array in arrays]
    late = car if isinstance(car, SensedCar) else None
    plant = _Plant(
        *(array.ctypes.data for array in arrays),
        *(len(rows) for rows in (system.X.h, system.U.h, h, errors)),
        late.sensors.delay_steps if late else system.delay,
        isinstance(car, HeadwayCar),
        late.response if late else 1.0,
        PERIOD,
        1e-4 if code.constants["NAME_DIGITS"] == 24 else 1e-7,
    )
    loop = (Path(__file__).parent / "attack.c").read_text("utf-8")
    library, counts = compiled.load(code.files | {"attack.c": loop}, flags), (ctypes.c_long * 7)()
    for start in _starts(code, rng, runs):
        seed = ctypes.c_uint64(int(rng.integers(2**63)))
        library.attack(
            ctypes.byref(plant), compiled.pointer(start), ctypes.c_long(steps), seed, counts
        )
    return Outcome._make([runs * steps, *counts, 1])


def _starts(code: Code, rng: np.random.Generator, runs: int) -> Array:
    """Return an initial state for each run, of shape (runs, n).

    These are vertices of X_I for a small plant, and random points of X_I for a large one. A plant
    whose state is not known exactly starts at its operating state.
    """
    system, invariant = code.sets.system, code.sets.invariant
    centre = system.operating_state
    if not system.is_ideal or system.plant_states < len(centre) or isinstance(code.car, SensedCar):
        return np.tile(centre, (runs, 1))
    if code.sets.has_plans or not has_exact_sets(*system.B.shape):
        return np.array([uniform_point(invariant, rng) for _ in range(runs)])
    return centre + (1 - 1e-9) * (rng.choice(invariant.vertices, runs) - centre)


def random_monitor(rng: np.random.Generator) -> Monitor:
    """Return the monitor of a random plant of up to three states, away from the origin.

    The units of the states differ widely, and many plants are unstable. Some have noise, measured
    outputs only, a delay, a rate limit or an offset-free MPC.
    """
    while True:
        n, m = rng.integers(1, 4), rng.integers(1, 3)
        A, B = rng.normal(size=(n, n)), rng.normal(size=(n, m))
        A *= rng.uniform(0.6, 1.6 if n < 3 else 1.2) / np.abs(np.linalg.eigvals(A)).max()
        unit, power = 10 ** rng.uniform(-3, 3, n), 10 ** rng.uniform(-2, 2, m)
        origin, trim = unit * rng.uniform(-5, 5, n), power * rng.uniform(-3, 3, m)
        w, v = unit * rng.uniform(0.002, 0.02, (2, n))
        w *= rng.random(n) < 0.8
        outputs = rng.normal(size=((n + 1) // 2, n)) / unit if rng.random() < 0.25 else None
        if outputs is not None:
            w, v = w / 4, rng.uniform(0.001, 0.005, len(outputs))
        system = LinearSystem(
            A * unit[:, None] / unit,
            B * unit[:, None] / power,
            Polytope.box(origin - unit, origin + unit),
            Polytope.box(trim - power, trim + power),
            Polytope.box(-w, w),
            operating_state=origin,
            operating_input=trim,
            noise=Polytope.box(-v, v) if rng.random() < 0.3 else None,
            measured=outputs,
            delay=int(rng.choice([0, 0, 1, 2])),
            input_rate=power / 2 if m == 1 and n < 3 and rng.random() < 0.3 else None,
        )
        try:
            controller: LinearFeedback | RobustMPC = (
                LinearFeedback(system)
                if rng.random() < 0.5
                else RobustMPC(system, 3, gain="lqr", offset_free=rng.random() < 0.3)
            )
        except (InputError, SetError):  # The plant cannot be observed, or has no safe set.
            continue
        return Monitor(controller.sets, controller, bang_bang, skips=[trim, "hold"])


def trial(number: int, float32: bool) -> Outcome:
    """Export and test one monitor: a shipped one for an even number, and else a random one."""
    warnings.simplefilter("ignore")
    rng, (name, policy) = (
        np.random.default_rng(number),
        [*SHIPPED.items()][number // 2 % len(SHIPPED)],
    )
    monitor = random_monitor(rng) if number % 2 else Scenario(name).monitor(policy)
    code = generate(monitor, float32)
    slowness = 100 if code.sets.has_plans else 10 if code.controller == "mpc" else 1
    return attack(code, rng, RUNS // slowness, STEPS)


def soak(pool: Executor, steps: float, float32: bool) -> Outcome:
    """Run trials until they have made at least `steps` steps, and return their total counts."""
    total = Outcome()
    with tqdm(total=steps, desc="C", unit="step", unit_scale=True) as bar:
        while total.steps < steps:
            numbers = range(total.plants, total.plants + 2 * len(SHIPPED))
            for outcome in pool.map(partial(trial, float32=float32), numbers):
                total = Outcome(*map(operator.add, total, outcome))
                bar.update(outcome.steps)
    return total
