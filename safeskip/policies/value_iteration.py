"""The policy `value-iteration`, which solves the paper's decision problem on a grid.

The paper's agent sees the state and the last signal, which for a car is the front car's speed. With
two states and one disturbance, that makes three coordinates, which are few enough for dynamic
programming. The problem becomes a finite Markov decision process in three steps.

1. The states are the points of a regular grid that lie in X_I. The value between them is
   interpolated bilinearly.
2. The signal is divided into levels. How it moves between them, and which disturbances act
   meanwhile, is counted in training cases.
3. The plant's model and the controller give each action's next state and reward.

Value iteration then finds the best action at each point and level. The policy looks up the nearest
point, so it is optimal only up to the grid's resolution. As with any policy, the monitor checks
each of its answers.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from safeskip.arrays import Array, Indices, Mask
from safeskip.constants import PERIOD
from safeskip.driving.cars import require_car
from safeskip.driving.vehicle import FuelTable
from safeskip.errors import InputError
from safeskip.monitor.interface import CONTROL, Situation, Situations
from safeskip.monitor.skips import Skip
from safeskip.policies.rules import no_skip
from safeskip.policies.training import TRAINING, TrainingProblem, ValueIterationSettings
from safeskip.polytopes.polytope import MANY_COORDINATES, Polytope
from safeskip.simulation.plant import Plant

_DISTURBANCE_BINS = 5  # The disturbances that follow a level are averaged within this many bins.
_TOLERANCE = 1e-4  # Iteration ends when the values' changes agree to this fraction of the first's.
_CELL_SAMPLES = np.array([[-2, -1], [-1, 2], [0, 0], [1, -2], [2, 1]]) / 4  # in cells
_MAX_TRANSITIONS = 30_000_000  # Each takes about 40 bytes.


class DecisionTable(NamedTuple):
    """The decisions of a policy on a grid over v = (signal, state).

    Coordinate i of v lies in the cell ⌊(v[i] − lower[i]) density[i]⌋, or in the outermost cell if
    it is beyond the grid.
    """

    lower: Array
    """The lower edge of the first cell along each coordinate, of shape (signals + 2,)."""
    density: Array
    """The number of cells per unit of each coordinate, of shape (signals + 2,)."""
    decisions: NDArray[Any]
    """For each cell of the grid, the index of its ranking of the skips in `preferences`.

    The array has an axis for each coordinate of (signal, state).
    """
    preferences: NDArray[Any]
    """The rankings of the skips, one to a row.

    A ranking lists the skips that are better than the controller, best first, and is padded with
    −1.
    """


class TablePolicy:
    """This policy takes the first allowed skip that its table prefers, or else runs the controller.

    `needs_signal` is False if the signal is the last disturbance, which the monitor finds itself.
    """

    def __init__(self, table: DecisionTable, needs_signal: bool) -> None:
        self.table, self.needs_signal = table, needs_signal
        self._last_cells = np.array(table.decisions.shape) - 1
        self._preferences = [row[row >= 0].tolist() for row in table.preferences]
        self._axes = list(
            zip(table.lower.tolist(), table.density.tolist(), table.decisions.shape, strict=True)
        )

    def __call__(self, situation: Situation) -> int:
        seen = situation.history[-1].tolist() + situation.state.tolist()
        cell = 0
        for value, (lower, density, size) in zip(seen, self._axes, strict=True):
            cell = cell * size + int(min(max((value - lower) * density, 0), size - 1))
        for skip in self._preferences[self.table.decisions.item(cell)]:
            if situation.allowed[skip]:
                return int(skip)
        return CONTROL

    def batch(self, situations: Situations) -> Indices:
        """Return the actions of many runs, exactly as one call for each run would."""
        table = self.table
        seen = np.concatenate([situations.histories[:, -1], situations.states], axis=1)
        with np.errstate(invalid="raise"):  # A NaN raises, as it does in a call for one run.
            cells = ((seen - table.lower) * table.density).clip(0, self._last_cells).astype(int)
        preferred = table.preferences[table.decisions[tuple(cells.T)]]
        usable = (preferred >= 0) & np.take_along_axis(situations.allowed, preferred, axis=1)
        best = preferred[np.arange(len(seen)), usable.argmax(axis=1)]
        return np.where(usable.any(axis=1), best, CONTROL)


def require_solvable(plant: Plant, skips: Sequence[Skip], settings: ValueIterationSettings) -> None:
    """Raise InputError, with the reason, unless value iteration serves this plant and skips."""
    system = plant.system
    if len(system.A) != 2:
        added = ", with those that input_rate adds" if len(system.A) > system.plant_states else ""
        raise InputError(
            f"value-iteration needs a plant with two states, and this one has {len(system.A)}"
            f"{added}. Use dqn or balanced."
        )
    if not _is_segment(system.W):
        raise InputError(
            "value-iteration needs a plant with one disturbance, and this plant's W lets several "
            "vary independently. Use dqn or balanced."
        )
    for skip in skips:
        if isinstance(skip, str):
            raise InputError(
                f"value-iteration cannot use the skip '{skip}', whose input depends on earlier "
                "steps. List only idle and constant inputs in skips."
            )
    if settings.objective == "fuel":
        require_car(plant, "value_iteration.objective=fuel needs a car")


def _is_segment(W: Polytope) -> bool:
    """Return whether the set is a line segment or a point."""
    lower, upper = W.bounds
    if np.count_nonzero(upper > lower) <= 1:
        return True
    return W.dimension < MANY_COORDINATES and len(W.vertices) <= 2


def solve(
    problem: TrainingProblem, settings: ValueIterationSettings, fuel: FuelTable | None
) -> DecisionTable:
    """Compute the optimal table of decisions, for a plant with two states and one disturbance.

    `require_solvable` must have accepted the problem.

    They maximise the paper's discounted reward, or minimise the discounted consumption in the table
    `fuel` if that is given. Raises InputError if the grid is too fine to fit in memory or too
    coarse to have a point in X_I, or if `fuel` is zero throughout.
    """
    if fuel is not None and not fuel.rates.any():
        raise InputError("value_iteration.objective=fuel needs an emission_class that burns fuel")
    grid = _StateGrid(problem.sets.invariant, settings.points)
    chain = _count_transitions(problem, settings)
    actions = len(problem.skips) + 1
    if actions * len(chain.probabilities) * len(grid.states) > _MAX_TRANSITIONS:
        raise InputError(
            "value-iteration's grid is too large for these skips: lower value_iteration.points "
            "or value_iteration.levels"
        )
    process = _DecisionProcess(problem, settings, fuel, grid, chain)
    preferences, decisions = _rank_skips(process.optimal_action_values(settings.discount))

    # A cell outside X_I, or at a level that training never met, decides as the nearest one does.
    decisions = decisions[chain.level_of_cell][..., grid.nearest_state]
    return DecisionTable(
        lower=np.concatenate([chain.lower, grid.lower - grid.spacing / 2]),
        density=np.concatenate([chain.density, 1 / grid.spacing]),
        decisions=np.ascontiguousarray(decisions),
        preferences=preferences,
    )


class _StateGrid:
    """A regular grid over the bounding box of X_I, with `points` points along each state.

    Attributes
    ----------
    lower, spacing : ndarray of shape (2,)
        The grid's first point, and the distance between its points along each state.
    states : ndarray of shape (states, 2)
        The points that lie in X_I.
    nearest_state : int array of shape (points, points)
        For every point, the index in `states` of the nearest one.
    """

    def __init__(self, invariant: Polytope, points: int) -> None:
        from scipy.ndimage import distance_transform_edt  # Only training pays for this import.

        self.lower, upper = invariant.bounds
        self.spacing = (upper - self.lower) / (points - 1)
        every_point = self.lower + self.spacing * np.indices((points, points)).transpose(1, 2, 0)
        inside = invariant.contains(every_point.reshape(-1, 2)).reshape(points, points)
        if not inside.any():
            raise InputError("no point of the grid lies in X_I: raise value_iteration.points")
        self.states = every_point[inside]
        numbers = inside.cumsum().reshape(points, points) - 1
        nearest = distance_transform_edt(~inside, return_distances=False, return_indices=True)
        self.nearest_state = numbers[tuple(nearest)]

    def interpolation(self, states: Array) -> tuple[Indices, Array]:
        """Return the four grid states around each of these states, and their bilinear weights.

        `states` has shape (count, 2), and both results have shape (count, 4).
        """
        last = len(self.nearest_state) - 1
        position = ((states - self.lower) / self.spacing).clip(0, last)
        first = np.minimum(position.astype(int), last - 1)
        corners, weights = [], []
        for offset in product((0, 1), repeat=2):
            corner = first + offset
            corners.append(self.nearest_state[corner[:, 0], corner[:, 1]])
            closeness = 1 - np.abs(position - corner)
            weights.append(closeness[:, 0] * closeness[:, 1])
        return np.column_stack(corners), np.column_stack(weights)


class _SignalChain(NamedTuple):
    """The Markov chain of the discretised signal, as it was counted in training cases.

    The signal's range is divided into equal cells, and a level is a cell that occurs in those
    cases. A step from a level has one of a few outcomes. Each outcome has a disturbance, and its
    own distribution of the next level. The outcomes of all levels are numbered together.
    """

    lower: Array
    """The lower edge of the first cell along each coordinate of the signal."""
    density: Array
    """The number of grid cells per unit of each coordinate of the signal.

    Only one coordinate has more than one cell.
    """
    level_of_cell: Indices
    """The level of each cell of the signal's grid, with an axis for each coordinate.

    The levels number the cells that occur in training. Any other cell has the nearest one's level.
    """
    signals: Array
    """The mean signal in each grid cell that occurs in training, of shape (levels, signals)."""
    origins: Indices
    """The level of the discretised signal from which each outcome of a step starts.

    The shape is (outcomes,).
    """
    probabilities: Array
    """The probability of each outcome of a step, given the signal's level before the step.

    The shape is (outcomes,).
    """
    disturbances: Array
    """The mean disturbance in each outcome of a step, of shape (outcomes, dimension of W)."""
    next_levels: Array
    """The distribution of the discretised signal after each outcome of a step.

    The shape is (outcomes, levels).
    """


def _count_transitions(problem: TrainingProblem, settings: ValueIterationSettings) -> _SignalChain:
    """Draw the training cases, and estimate the signal's Markov chain from their steps."""
    rng = np.random.default_rng([TRAINING, settings.seed])
    cases = [problem.draw(rng, settings.episode_steps).signals for _ in range(settings.episodes)]
    before = np.concatenate([signals[:-1] for signals in cases])
    after = np.concatenate([signals[1:] for signals in cases])
    disturbances = problem.plant.disturbance(before, after)

    lower, density, cells = _divide(np.concatenate([before, after]), settings.levels)
    cells_before, cells_after = np.split(cells, 2)
    occurring = np.unique(cells_before)
    level_of_cell = np.abs(np.arange(cells.max() + 1)[:, None] - occurring).argmin(axis=1)
    levels = level_of_cell[cells_before]

    bins = _divide(disturbances, _DISTURBANCE_BINS)[2]
    codes, outcomes, counts = np.unique(
        levels * _DISTURBANCE_BINS + bins, return_inverse=True, return_counts=True
    )
    origins = codes // _DISTURBANCE_BINS
    next_levels = np.zeros((len(codes), len(occurring)))
    np.add.at(next_levels, (outcomes, level_of_cell[cells_after]), 1)
    return _SignalChain(
        lower=lower,
        density=density,
        level_of_cell=level_of_cell.reshape(np.where(density > 0, len(level_of_cell), 1)),
        signals=_group_means(before, levels),
        origins=origins,
        probabilities=counts / np.bincount(levels)[origins],
        disturbances=_group_means(disturbances, outcomes),
        next_levels=next_levels / counts[:, None],
    )


def _divide(samples: Array, count: int) -> tuple[Array, Array, Indices]:
    """Divide samples on a line into `count` equal cells, along the coordinate that varies most.

    `samples` has a sample in each row. The results are the lower edge and the cells per unit along
    each coordinate, and each sample's cell. Samples that are all equal get a single cell.
    """
    lower, widths = samples.min(axis=0), np.ptp(samples, axis=0)
    density, widest = np.zeros(len(widths)), widths.argmax()
    if widths[widest] > 0:
        density[widest] = count / widths[widest]
    return lower, density, np.minimum(((samples - lower) @ density).astype(int), count - 1)


def _group_means(samples: Array, groups: Indices) -> Array:
    """Return the mean row of the samples in each group. No group may be empty."""
    sums = np.column_stack([np.bincount(groups, column) for column in samples.T])
    return sums / np.bincount(groups)[:, None]


class _DecisionProcess:
    """The finite Markov decision process over the discretised signal and the grid's states.

    Action k takes skip k, and the last action runs the controller. Every action has a value at
    every state, even where it is not allowed, because the nearest grid state of a state in X′ may
    lie outside X′.
    """

    def __init__(
        self,
        problem: TrainingProblem,
        settings: ValueIterationSettings,
        fuel: FuelTable | None,
        grid: _StateGrid,
        chain: _SignalChain,
    ) -> None:
        plant, states, self._chain = problem.plant, grid.states, chain
        skips = np.array(problem.skips, dtype=float).reshape(len(problem.skips), -1)
        strengthened_sets = [problem.sets.strengthened(skip) for skip in skips]

        def allowed_skips(states: Array) -> Mask:
            return np.array([region.contains(states) for region in strengthened_sets])

        self._allowed = np.vstack([allowed_skips(states), np.ones(len(states), dtype=bool)])
        requested = np.array(
            [
                *(np.tile(skip, (len(states), 1)) for skip in skips),
                _controller_inputs(problem, states),
            ]
        )
        inputs_by_level = [
            _attainable(plant, states, signal, requested) for signal in chain.signals
        ]

        # A decision holds in a whole cell, so the chance of leaving X′ is averaged over the cell.
        shifts = (_CELL_SAMPLES * grid.spacing) @ plant.system.A.T

        self._rewards = np.zeros((len(requested), len(chain.signals), len(states)))
        self._interpolations = []
        for action in range(len(requested)):
            corners, weights = [], []
            for outcome, level in enumerate(chain.origins.tolist()):
                inputs = inputs_by_level[level][action]
                next_states = plant.system.step(states, inputs, chain.disturbances[outcome])
                if fuel is None:
                    exits = [~allowed_skips(next_states + shift).any(axis=0) for shift in shifts]
                    reward = settings.reward(np.mean(exits, axis=0), plant.system.energy(inputs))
                else:
                    reward = -_fuel_used(plant, fuel, states, chain.signals[level], inputs)
                self._rewards[action, level] += chain.probabilities[outcome] * reward
                around, weight = grid.interpolation(next_states)
                corners.append((outcome * len(states) + around).astype(np.int32).ravel())
                weights.append(weight.astype(np.float32).ravel())
            # The matrix has a row and a column for each outcome and state, and four entries a row.
            size = len(chain.origins) * len(states)
            row_starts = np.arange(0, 4 * size + 1, 4, dtype=np.int32)
            entries = np.concatenate(weights), np.concatenate(corners), row_starts
            self._interpolations.append(csr_array(entries, shape=(size, size)))

    def optimal_action_values(self, discount: float) -> Array:
        """Iterate Bellman's equation, and return each action's value at each signal and state.

        The shape is (actions, levels of the signal, grid states). The values are found only up to a
        common constant, which changes no decision.
        """
        chain, (_, levels, states) = self._chain, self._rewards.shape
        starts_at_level = chain.origins == np.arange(levels)[:, None]
        discounted_mean = (discount * starts_at_level * chain.probabilities).astype(np.float32)
        next_levels = chain.next_levels.astype(np.float32)
        rewards = (self._rewards / (np.abs(self._rewards).max() or 1)).astype(np.float32)
        forbidden = np.where(self._allowed, 0, -np.inf).astype(np.float32)[:, None]

        # The change contracts by the discount at least, so this many iterations always suffice.
        iterations = math.ceil(math.log(_TOLERANCE) / math.log(discount)) + 1
        values, first_change = np.zeros((levels, states), dtype=np.float32), None
        for _ in range(iterations):
            after_outcome = (next_levels @ values).ravel()
            action_values = rewards.copy()
            for action, interpolation in enumerate(self._interpolations):
                at_next_states = (interpolation @ after_outcome).reshape(-1, states)
                action_values[action] += discounted_mean @ at_next_states
            improved = (action_values + forbidden).max(axis=0)
            change = np.ptp(improved - values)
            first_change = change if first_change is None else first_change
            values = improved
            if change <= _TOLERANCE * first_change:
                break
        return action_values.astype(float)


def _controller_inputs(problem: TrainingProblem, states: Array) -> Array:
    """Return the input that the monitor applies at each state when the controller runs."""
    monitor, count = problem.plant.batch_monitor(problem.sets, problem.skips), len(states)
    monitor.start([problem.controller] * count, [no_skip] * count)
    now = monitor.observe(states, np.tile(problem.plant.first_signal(), (count, 1)))
    return monitor.act(now, [CONTROL] * count)[0]


def _attainable(plant: Plant, states: Array, signal: Array, inputs: Array) -> Array:
    """Return the inputs, each raised to the smallest that the plant allows at its state.

    That keeps a car from reversing. The shape is (actions, states, m).
    """
    inputs = inputs.copy()
    for index in plant.limited(states, np.tile(signal, (len(states), 1))):
        if plant.limits and (limits := plant.limits(states[index], signal)):
            inputs[:, index] = np.maximum(inputs[:, index], limits.lowest_input)
    return inputs


def _fuel_used(plant: Plant, fuel: FuelTable, states: Array, signal: Array, inputs: Array) -> Array:
    """Return the mg of fuel that a car uses in one step from each state."""
    car = require_car(plant)
    speeds = car.gap_and_speed(states, signal[0])[1]
    accelerations = car.acceleration(speeds, inputs[:, 0])
    return PERIOD * fuel.rate(speeds + PERIOD * accelerations, accelerations)


def _rank_skips(action_values: Array) -> tuple[Indices, NDArray[Any]]:
    """Return the distinct rankings of the skips, and which applies at each signal and state.

    These are a `DecisionTable`'s `preferences` and the indices of their rows. `action_values` has
    shape (actions, levels of the signal, states). A skip wins a tie with the controller, because it
    saves a solve.
    """
    advantages = (action_values[:-1] - action_values[-1]).reshape(len(action_values) - 1, -1).T
    ranked = np.argsort(-advantages, axis=1, kind="stable")
    ranked[np.take_along_axis(advantages, ranked, axis=1) < 0] = -1
    preferences, rows = np.unique(ranked, axis=0, return_inverse=True)
    rows = rows.astype(np.min_scalar_type(len(preferences)))
    return preferences, rows.reshape(action_values.shape[1:])
