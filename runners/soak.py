"""Try hard to make plants leave X, over 10⁸ worst-case steps. `make soak` runs this script.

Shipped plants alternate with random ones, many of which are unstable. Runs start at vertices of
X_I. The policy skips with an input that leads to the boundary of X_I, and the disturbance acts in
the same direction. The controller steers to the boundary too, or returns a random input. States are
compared with X as it was given, with no tolerance.

Three more stress tests follow: random combinations of features behind a `Monitor`, noisy plants in
single precision behind a `Shield`, and the exported C, for as many steps in each precision. The
exit status is 1 if any test finds a fault.
"""

import argparse
import multiprocessing
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from soaking import combinations, compiled, shielded
from tqdm import tqdm

from safeskip import LinearFeedback, LinearSystem, Polytope, RobustMPC, SafeSets, Scenario, SetError
from safeskip.arrays import Array, Indices, Mask
from safeskip.monitor.algorithm import decide
from safeskip.monitor.interface import CONTROL
from safeskip.safety.interface import Past
from safeskip.safety.polytope import PolytopeCheck

SHIPPED = ("ex1", "sine-linear", "road", "pendulum", "satellite")
# The distances by which a candidate input is meant to take the state past the boundary of X_I.
HAIRS = [-5e-10, -1e-11, -1.2e-12, -1.07e-12, -1e-12, -1e-13, 0, 1e-12, 5e-11]
RUNS, STEPS = 250, 2000  # The number of runs on one plant, and the steps of each.


class Outcome(NamedTuple):
    steps: int = 0
    outside: int = 0
    uncertified: int = 0
    """Steps at which the monitor found no safe input."""
    rescues: int = 0
    at_edge: int = 0
    """The number of states within 10⁻⁹ of the boundary of X_I, relative to the size of X."""
    plants: int = 0
    unstable: int = 0


def random_system(rng: np.random.Generator) -> LinearSystem:
    """Return a random plant of one to four states, which operates away from the origin.

    The units of the states differ by factors of up to a million, and W may have no interior.
    """
    n, m = rng.integers(1, 5), rng.integers(1, 3)
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, m))
    A *= rng.uniform(0.6, 2.0 if n < 3 else 1.3) / np.abs(np.linalg.eigvals(A)).max()
    unit = 10 ** rng.uniform(-3, 3, n)
    origin = unit * rng.uniform(-5, 5, n)
    w = unit * rng.uniform(0.002, 0.03, n) * (rng.random(n) < 0.7)
    X, U = Polytope.box(origin - unit, origin + unit), Polytope.box(-np.ones(m), np.ones(m))
    A, B = A * unit[:, None] / unit, B * unit[:, None]
    return LinearSystem(A, B, X, U, Polytope.box(-w, w), operating_state=origin)


def random_sets(rng: np.random.Generator) -> SafeSets:
    """Draw random plants until one has a safe set, and return its sets.

    X_I is the largest robust control invariant set, that of a linear feedback, or that of an MPC.
    """
    while True:
        system, kind = random_system(rng), rng.integers(3)
        try:
            if kind == 0 and len(system.A) < 3:
                return SafeSets(system)
            if kind == 1:
                return LinearFeedback(system).sets
            return RobustMPC(system, 3, gain="lqr", solver="warm").sets
        except SetError as error:
            # A plant may have no safe set, but a set that fails its certificate is a bug.
            if "certificate" in str(error):
                raise


def edge_inputs(
    G: Array, room: Array, through: Array, heading: Array, rng: np.random.Generator
) -> Array:
    """Return three candidate inputs for each run, of shape (runs, 3, m).

    They lie on the line through `through` in the direction `heading`. The first two are where that
    line leaves {u : G u ≤ room}, each moved by one of `HAIRS`. The third is the middle of the part
    of the line that lies in that set.
    """
    rate, slack = heading @ G.T, room - through @ G.T
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = slack / rate
    leaving = np.where(rate > 1e-9, reach, np.inf).argmin(axis=1)[:, None]
    last, speed = (np.take_along_axis(values, leaving, axis=1) for values in (reach, rate))
    first = np.where(rate < -1e-9, reach, -np.inf).max(axis=1, keepdims=True)
    hairs = rng.choice(HAIRS, (len(room), 2))
    lengths = np.c_[last + hairs / speed, (first + last) / 2]
    return through[:, None] + lengths[..., None] * heading[:, None]


def attack(sets: SafeSets, rng: np.random.Generator, runs: int, steps: int) -> Outcome:
    """Drive runs along the boundary of X_I through the monitor's `decide`, and count faults."""
    system, check, invariant = sets.system, PolytopeCheck(sets), sets.invariant
    lengths = np.linalg.norm(invariant.H * system.state_scale, axis=1)
    H, h = invariant.H / lengths[:, None], invariant.h / lengths
    corners, calm = system.W.vertices, system.operating_disturbance
    pushes = (corners - calm) @ system.E.T @ H.T
    hardest, h = pushes.argmax(axis=0), h - pushes.max(axis=0)
    G = np.vstack([H @ system.B, system.U.H])

    centre = system.operating_state
    states = centre + (1 - 1e-13) * (rng.choice(invariant.vertices, runs) - centre)
    past = Past(None, np.tile(system.idle_input, (runs, 1)), range(runs))
    heading = rng.normal(size=past.inputs.shape) * system.input_scale

    def policy(allowed: Mask) -> Indices:
        return np.where(rng.random(runs) < 0.01, CONTROL, allowed.argmax(axis=1))

    def controller(some: Indices) -> Array:
        wild = rng.normal(size=heading[some].shape) * system.input_scale
        return offers[some, 0] + wild * (rng.random((len(some), 1)) < 0.1)

    counts = np.zeros(4, dtype=int)
    for _ in range(steps):
        turning = rng.random(runs) < 0.02
        heading[turning] = rng.normal(size=heading[turning].shape) * system.input_scale
        free = system.step(states, 0 * system.idle_input, calm) @ H.T - h
        room = np.c_[-free, np.tile(system.U.h, (runs, 1))]
        offers = edge_inputs(G, room, past.inputs, heading, rng)
        safe = check.at(states, states, past)
        decisions = decide(safe, offers, policy, controller)
        past = Past(safe, decisions.inputs, ())

        excess = free + past.inputs @ G[: len(h)].T
        states = system.step(states, past.inputs, corners[hardest[excess.argmax(axis=1)]])
        inside = system.X.contains(states) & system.U.contains(past.inputs)
        rescues = [rescue.certified for _, rescue in decisions.rescues.values()]
        at_edge = np.sum(excess.max(axis=1) > -1e-9)
        counts += np.sum(~inside), rescues.count(False), len(rescues), at_edge
    unstable = np.abs(np.linalg.eigvals(system.A)).max() > 1 + 1e-9
    return Outcome._make([runs * steps, *counts.tolist(), 1, int(unstable)])


def trial(number: int) -> Outcome:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(number)
    sets = random_sets(rng) if number % 2 else Scenario(SHIPPED[number // 2 % len(SHIPPED)]).sets
    # With several inputs, a random line often misses the safe inputs, and rescues are slow.
    several = sets.system.B.shape[1] > 1
    return attack(sets, rng, RUNS, STEPS // 20 if several else STEPS)


def combination(number: int) -> combinations.Faults:
    rng = np.random.default_rng([number, 3])
    features = combinations.drawn(rng)
    return combinations.hostile_run(combinations.random_mpc(features, rng), features, rng, 200)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=float, default=1e8)
    parser.add_argument("--combinations", type=int, default=200)
    parser.add_argument("--shields", type=int, default=120)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    outcomes: list[Outcome] = []
    pool = ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn"))
    with pool, tqdm(total=options.steps, unit="step", unit_scale=True) as bar:
        while bar.n < options.steps:
            for outcome in pool.map(trial, range(len(outcomes), len(outcomes) + 2 * len(SHIPPED))):
                outcomes.append(outcome)
                bar.update(outcome.steps)
        faults = np.sum([[0] * 5, *pool.map(combination, range(options.combinations))], axis=0)
        trials = [shielded.Outcome(), *pool.map(shielded.trial, range(options.shields))]
        shields = shielded.Outcome(*np.sum(trials, axis=0).tolist())
        in_c = {
            f: compiled.soak(pool, options.steps, f == "float32") for f in ("double", "float32")
        }
    for name, some in (("shipped", outcomes[::2]), ("random", outcomes[1::2])):
        total = Outcome(*np.sum([Outcome(), *some], axis=0).tolist())
        print(f"{name}: " + ", ".join(f"{n:,} {what}" for what, n in total._asdict().items()))
    counts = zip(faults, combinations.Faults._fields, strict=True)
    print("combinations: " + ", ".join(f"{n:,} {what}" for n, what in counts))
    print("shields: " + ", ".join(f"{n:,} {what}" for what, n in shields._asdict().items()))
    for name, found in in_c.items():
        print(f"C in {name}: " + ", ".join(f"{n:,} {what}" for what, n in found._asdict().items()))
    failed = faults[2:].any() or any(found.outside or found.lost for found in in_c.values())
    failed = failed or shields.outside or shields.clipped or shields.lost
    return int(bool(failed) or any(found.outside or found.uncertified for found in outcomes))


if __name__ == "__main__":
    sys.exit(main())
