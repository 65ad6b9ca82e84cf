"""Disturbances for any plant: scattered over W, at its vertices, or the worst for each input."""

from collections.abc import Callable

import numpy as np

from safeskip.arrays import Array
from safeskip.plants.scaling import Scaling
from safeskip.polytopes.operations import farthest_points, scattered_points
from safeskip.polytopes.polytope import MANY_COORDINATES, Polytope
from safeskip.sets.safe_sets import SafeSets
from safeskip.simulation.plant import Plant


def extremes(rng: np.random.Generator, count: int, plant: Plant, first: Array) -> Array:
    """Draw signals that put the disturbance at a random vertex of W at every step.

    The result has a row for each of `count` steps and a column for each entry of the signal. Its
    first row is `first`.
    """
    W = plant.system.W
    if W.dimension >= MANY_COORDINATES:
        return np.vstack([first, farthest_points(W, rng.normal(size=(count - 1, W.dimension)))])
    signals = [first]
    for draw in rng.random(count - 1):
        choices = plant.extreme_signals(signals[-1])
        signals.append(choices[int(draw * len(choices))])
    return np.array(signals)


def scattered(rng: np.random.Generator, count: int, W: Polytope) -> Array:
    """Draw disturbances anywhere in W, as random convex combinations of its vertices.

    The result has shape (count, dimension of W), and its first row is zero.
    """
    if W.dimension >= MANY_COORDINATES:
        return np.vstack([np.zeros(W.dimension), scattered_points(W, rng, count - 1)])
    mixtures = rng.dirichlet(np.full(len(W.vertices), 2 / len(W.vertices)), count - 1)
    return np.vstack([np.zeros(W.dimension), mixtures @ W.vertices])


def adversary(plant: Plant, sets: SafeSets) -> Callable[[Array, Array, Array], Array]:
    """Return a function that picks the worst next signal for a state, an input and a signal.

    The worst signal drives the next two states furthest towards or across the facets of X_I. Two
    states count, because in the paper's model a front speed moves the gap only one step later.
    """
    scaling, step = Scaling(plant.system), plant.system.step
    invariant = scaling.state.scaled_set(sets.invariant)

    def candidates(state: Array, input: Array, signal: Array) -> Array:
        """Return the next signals to choose from: those at the vertices of W.

        If W has too many vertices, only those are tried that drive the state furthest towards the
        eight nearest facets.
        """
        W, E = plant.system.W, plant.system.E
        if W.dimension < MANY_COORDINATES:
            return plant.extreme_signals(signal)
        excess = invariant.H @ scaling.state.scaled(step(state, input)) - invariant.h
        nearest = invariant.H[np.argsort(excess)[-8:]]
        return farthest_points(W, nearest / scaling.state.scale @ E)

    def worst(state: Array, input: Array, signal: Array) -> Array:
        choices = candidates(state, input, signal)
        first = step(state, input, plant.disturbance(signal + 0 * choices, choices))
        second = step(first, input, plant.disturbance(choices, choices))
        excess = scaling.state.scaled(np.array([first, second])) @ invariant.H.T - invariant.h
        # A soft maximum over both states and all facets, so that near facets count too.
        danger = np.exp(20 * (excess - excess.max())).sum(axis=(0, 2))
        return choices[danger.argmax()]

    return worst
