"""Measure how near the MPC gets to a set-point, and how often the recovery returns to X_I.

From the folder runners/:

    python -m tables.control [PLANT]...

It prints a row for each published plant in tests/fixtures, under the MPC's default arguments.
"""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.linalg import qr

from safeskip import LinearSystem, Monitor, RobustMPC, lqr, no_skip
from safeskip.arrays import Array
from safeskip.scenarios.loader import load_settings
from safeskip.scenarios.plant_sections import MatrixPlant

FIXTURES = Path(__file__).parents[2] / "tests" / "fixtures"
REACH = 0.6  # The set-point lies this fraction of the way to the farthest that can be held.
LOAD = 0.8  # The constant load is this fraction of the way to a corner of W.
MAX_STEPS = 20_000  # The building's slowest mode takes a thousand steps to fall by 1 / e.
STARTS, RETURN_STEPS = 20, 400
LOST = 500.0  # A run that is this many scales from the operating state has diverged.


def set_point_for(mpc: RobustMPC) -> Array:
    """Return a set-point that can be held, with one coordinate given for each input at most."""
    size, directions = mpc.sets.system.plant_states, mpc.targets.directions
    steady = directions.sum(axis=1)
    steady /= np.abs(steady).max()
    while not mpc.tracking_program.admits(steady):
        steady *= 0.9
    given = qr(directions[:size].T, pivoting=True)[2]
    given = given[: np.linalg.matrix_rank(directions[:size], tol=1e-6)]
    set_point = np.full(size, np.nan)
    set_point[given] = mpc.scaling.state.physical(REACH * steady[: len(mpc.set_point)])[given]
    return set_point


def final_error(mpc: RobustMPC, set_point: Array, disturbance: Array) -> float:
    """Return the largest error of the last 20 steps, as a fraction of the width of X.

    The run ends once that is below 10⁻⁴. A state with no bounds has twice its scale as its width.
    """
    system, size = mpc.sets.system, len(set_point)
    mpc.set_point = set_point
    monitor, state = Monitor(mpc.sets, mpc, no_skip), system.operating_state[:size]
    errors = [np.inf]
    while len(errors) <= MAX_STEPS and max(errors[-20:]) > 1e-4:
        state = system.step(state, monitor.step(state).input, disturbance)
        errors.append(np.nanmax(np.abs(state - set_point) / (2 * system.state_scale[:size])))
    return float(max(errors[-20:])) if monitor.tally.lost_at is None else np.inf


def starts_outside(mpc: RobustMPC) -> list[Array]:
    """Return states on random rays from the operating state, 5 to 50 % beyond the edge of X_I."""
    system, rng, starts = mpc.sets.system, np.random.default_rng(0), []
    is_plant_state = np.arange(len(system.A)) < system.plant_states
    for _ in range(STARTS):
        ray = system.state_scale * rng.normal(size=len(system.A)) * is_plant_state
        inside, outside = 1e-3, 4e3
        for _ in range(10):
            middle = np.sqrt(inside * outside)
            if mpc.sets.contains(system.operating_state + middle * ray):
                inside = middle
            else:
                outside = middle
        starts.append(system.operating_state + rng.uniform(1.05, 1.5) * outside * ray)
    return starts


def returns(mpc: RobustMPC, controller: Callable[[Array], Array], state: Array) -> bool:
    """Return whether the undisturbed plant is back in X_I within `RETURN_STEPS` steps."""
    system = mpc.sets.system
    start = np.abs((state - system.operating_state) / system.state_scale).max()
    for _ in range(RETURN_STEPS):
        state = system.step(state, controller(state), system.operating_disturbance)
        if np.abs((state - system.operating_state) / system.state_scale).max() > LOST + 10 * start:
            return False
        if system.X.contains(state) and mpc.sets.contains(state):
            return True
    return False


def clipped_lqr(system: LinearSystem) -> Callable[[Array], Array]:
    """Return the default LQR law, clipped to any rate limit and to U."""
    gain, size, m = lqr(system), system.plant_states, len(system.idle_input)

    def controller(state: Array) -> Array:
        input = system.operating_input + gain @ (state - system.operating_state)
        if len(state) > size:
            last, rate = state[size : size + m], system.X.bounds[1][-m:]
            input = input.clip(last - rate, last + rate)
        return input.clip(*system.U.bounds)

    return controller


def measure(system: LinearSystem) -> list[str]:
    """Return the cells of one plant's row."""
    mpc, centre = RobustMPC(system), system.operating_disturbance
    set_point, load = set_point_for(mpc), centre + LOAD * (system.W.bounds[1] - centre)
    errors = [
        final_error(mpc, set_point, centre),
        final_error(RobustMPC(system, offset_free=True), set_point, load),
    ]
    mpc.set_point = None
    starts, baseline = starts_outside(mpc), clipped_lqr(system)
    monitor, recovered = Monitor(mpc.sets, mpc, no_skip), 0
    for start in starts:
        monitor.reset()
        recovered += returns(mpc, lambda state: monitor.step(state).input, start)
    clipped = sum(returns(mpc, baseline, start) for start in starts)
    return [*(f"{100 * error:.3f} %" for error in errors), str(recovered), str(clipped)]


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore")  # Most plants get a gain chosen, and all start outside X_I.
    print(f"| Plant | Error | Under a load | Back, of {STARTS} | Back under the clipped gain |")
    print("|---|---|---|---|---|")
    for path in sorted(FIXTURES.glob("plants*/*.yaml")):
        if not names or path.stem in names:
            plant = load_settings(path, {}).plant
            assert isinstance(plant, MatrixPlant)
            cells = measure(plant.build().system)
            print(f"| {' | '.join([path.stem, *cells])} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
