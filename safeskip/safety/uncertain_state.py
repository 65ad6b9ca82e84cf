"""The check for measurements that are noisy, partial or missing, and for inputs that act late.

It asks the check of an exactly known plant about the predicted estimate z. While the estimate is
worse than its design allows for, an input must also let it settle: see `settling`.

The safe inputs while the estimate is worse than its design allows for.

The estimate z then moves further than W says, at the next step or, if an observer must settle, for
several. An input is safe if it begins a plan that keeps to X and U through all those moves, and
ends in X_I. The rest of that plan serves at the next step, so the estimate can always settle.

The longest sequence of inputs that is safe with no measurement at all.
"""

import contextlib
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from safeskip.arrays import Array, Mask
from safeskip.errors import InputError, RunError
from safeskip.plants.estimation import Estimation
from safeskip.polytopes.linear_programs import LinearProgram
from safeskip.safety.interface import Past, Rescue, SafeInputs
from safeskip.safety.polytope import PolytopeCheck, PolytopeInputs
from safeskip.safety.rescue import Search
from safeskip.safety.state_estimate import ErrorBound, Estimator, StateEstimate
from safeskip.sets.gains import suitable_gain
from safeskip.sets.safe_sets import SafeSets

_FREE_STEPS = 20  # After so many, a plan's offset stays as it is.


class Settling:
    """Plans whose first input is u, and whose later ones are ū + K (z − x̄) + c(k)."""

    def __init__(self, check: PolytopeCheck, gain: Array | None) -> None:
        self._check, self._given_gain = check, gain
        self._programs: dict[int, tuple[Search, Array, Array]] = {}

    def program(
        self, state: Array, doubt: ErrorBound, lowest: Array
    ) -> tuple[Search, Array, Array]:
        """The search for such a plan, its room, and the tail to begin it from."""
        check, steps = self._check, doubt.steps
        search, of_state, ends = self.prepared(steps)
        floor = np.minimum(-lowest / check.system.input_scale, 1e9)
        room = np.concatenate([ends - of_state @ state - self.tightening(doubt), floor])
        offsets = np.zeros(min(steps - 1, _FREE_STEPS) * len(lowest))
        return search, room, np.r_[offsets, check.plans.resting(state) if check.plans else []]

    def prepared(self, steps: int) -> tuple[Search, Array, Array]:
        """The search for a plan of so many steps, and its constraints. Each is built once."""
        if steps not in self._programs:
            self._programs[steps] = self._built(steps)
        return self._programs[steps]

    def tightening(self, doubt: ErrorBound) -> Array:
        """How much of each row's room the further moves of z can take."""
        path, end = self._directions(doubt.steps)
        along = np.zeros(path.shape[:2])
        for step in range(doubt.steps - 1):
            along[step:] += doubt.at(step, path[: len(path) - step])
        at_end = sum(doubt.at(step, end[-1 - step]) for step in range(doubt.steps))
        return np.concatenate([along.ravel(), at_end, 0 * self._check.of_U[1]])

    def resting_input(self, state: Array) -> Array:
        """The gain's input. Where plans can end at any steady state, it steers to the nearest."""
        if self._check.plans:
            return self._check.plans.input(state, self._check.plans.resting(state))
        system = self._check.system
        return system.operating_input + self._gain @ (state - system.operating_state)

    def _built(self, steps: int) -> tuple[Search, Array, Array]:
        """Rows on (z, 1, u, offsets, tail): X and U at each later step, X_I at the last, and U."""
        check, system, K = self._check, self._check.system, self._gain
        (n, m), goal, (U, in_U) = system.B.shape, check.goal, check.of_U
        free = min(steps - 1, _FREE_STEPS)
        size = n + 1 + m + free * m + len(goal.tail_scale)
        state, one, first, offsets, tail = np.split(np.eye(size), np.cumsum([n, 1, m, free * m]))
        X, in_X = self._X
        path, end = self._directions(steps)
        pushed = system.disturbances.support(path).cumsum(axis=0) if steps > 1 else path[..., 0]

        rows, input = [], first
        for step in range(1, steps):
            state = system.A @ state + system.B @ input + system.drift[:, None] * one
            offset = offsets[(min(step, free) - 1) * m :][:m]
            input = K @ state + (system.operating_input - K @ system.operating_state)[:, None] * one
            input = input + offset
            room = np.r_[in_X, in_U] - pushed[step - 1] - 4 * step * goal.spare
            rows.append(np.vstack([X @ state, U @ input]) - room[:, None] * one)
        room = goal.room - 4 * (steps - 1) * goal.spare
        room = room - sum(map(system.disturbances.support, end[1:]))
        reached = goal.normals @ (system.A @ state + system.B @ input)
        rows.append(reached + goal.of_tail @ tail - room[:, None] * one)
        rows.append(U @ first - in_U[:, None] * one)

        of_state, constant, G = np.split(np.vstack(rows), [n, n + 1], axis=1)
        G = np.vstack([G, -first[:, n + 1 :] / system.input_scale[:, None]])
        scale = np.r_[np.tile(system.input_scale, free), goal.tail_scale]
        return Search(G, system, scale, len(U) + m, goal.spare), of_state, -constant[:, 0]

    def _directions(self, steps: int) -> tuple[Array, Array]:
        """How a move of z shows, k steps later, in the rows of X and U, and in those of X_I."""
        check, system = self._check, self._check.system
        if steps == 1:
            return np.empty((0, 0, len(system.A))), check.goal.normals[None]
        powers = [np.eye(len(system.A))]
        while len(powers) < steps:
            powers.append((system.A + system.B @ self._gain) @ powers[-1])
        limits = np.vstack([self._X[0], check.of_U[0] @ self._gain])
        return limits @ np.array(powers[:-1]), check.goal.normals @ np.array(powers)

    @cached_property
    def _X(self) -> tuple[Array, Array]:
        """The rows of X and their ends, as shares of its half-widths."""
        X = self._check.scaling.system.X
        rows = self._check.scaling.state.physical_rows(X.H, X.h)
        return rows[:, :-1], -rows[:, -1]

    @cached_property
    def _gain(self) -> Array:
        scaling = self._check.scaling
        if self._given_gain is not None:
            return self._given_gain
        with contextlib.suppress(InputError):
            return scaling.physical_gain(suitable_gain(scaling.system))
        return np.zeros(scaling.system.B.T.shape)


MAX_STEPS = 64
_SPARE = 1e-8  # Of X: more than the solver's tolerance, so that the check accepts each input.


def longest_plan(check: PolytopeCheck, state: Array, doubt: Callable[[int], Array]) -> Array:
    """An input a row, of least energy among the longest plans. `doubt(k)` narrows X_I at step k.

    It is only a proposal: each input is checked when its turn comes.
    """
    doubt = cache(doubt)
    best, too_long = np.empty((0, check.G.shape[1])), MAX_STEPS + 1
    while too_long - len(best) > 1:  # Double the length until it fails, then bisect.
        doubled = min(max(2 * len(best), 1), MAX_STEPS)
        steps = doubled if too_long > MAX_STEPS else (len(best) + too_long) // 2
        plan = _plan(check, state, [doubt(k) for k in range(steps)])
        if plan is None:
            too_long = steps
        else:
            best = plan
    return best


def _plan(check: PolytopeCheck, state: Array, doubts: list[Array]) -> Array | None:
    """The variables are the inputs' scaled distances from the idle one."""
    system, steps = check.system, len(doubts)
    (n, m), scale = system.B.shape, system.input_scale
    G, size = check.G * scale / check.units[:, None], steps * m
    forced, rows, ends = np.zeros((n, size)), [], []
    for k, doubt in enumerate(doubts):
        now = np.s_[k * m : (k + 1) * m]
        room = check.room_at(state) - check.G @ system.idle_input
        room[: len(doubt)] -= doubt + _SPARE
        block = np.zeros((len(G), size))
        block[: len(doubt)] = check.normals @ system.A @ forced
        block[:, now] = G
        rows.append(block)
        ends.append(room / check.units)
        state = system.A @ state + system.B @ system.idle_input + system.drift
        forced = system.A @ forced
        forced[:, now] = system.B * scale

    solution = _least_energy(np.array(rows), np.array(ends))
    if solution is None:
        return None
    return (system.idle_input + scale * solution.reshape(steps, m)).clip(*system.U.bounds)


def _least_energy(rows: Array, ends: Array) -> Array | None:
    """min ‖z‖₁ subject to rows[k] z ≤ ends[k] for each step k. None if there is no such z.

    Few of the inequalities matter, so each step's worst is added until none is broken.
    """
    steps, size = np.arange(len(rows)), rows.shape[2]
    identity = np.eye(size)
    sizes = np.block([[identity, -identity], [-identity, -identity]])  # The variables are z, |z|.
    cost = np.repeat([0.0, 1.0], size)
    z, kept = np.zeros(size), np.zeros(ends.shape, dtype=bool)
    for _ in range(ends.size):
        excess = np.where(kept, 0.0, rows @ z - ends)
        worst = excess.argmax(axis=1)
        broken = excess[steps, worst] > _SPARE / 10
        if not broken.any():
            return z
        kept[steps[broken], worst[broken]] = True
        G = np.vstack([sizes, np.pad(rows[kept], ((0, 0), (0, size)))])
        try:
            solution = LinearProgram(G, np.append(np.zeros(2 * size), ends[kept]), cost).solve()
        except RunError:
            return None
        if solution is None:
            return None
        z = solution[:size]
    return None


_NO_FLOOR, UNROUNDED = np.full(1, -np.inf), np.zeros(1)
_NEGLIGIBLE = 100  # A rescue does not count if the wish missed by fewer aims.


class SensingCheck:
    """The check of every linear plant. It is given measurements, and NaN for one that is missing.

    For a plant that is known exactly it is `exact` itself, until a measurement is missing.
    """

    def __init__(self, sets: SafeSets, exact: PolytopeCheck) -> None:
        """`exact` checks z, as the state of a plant that is known exactly."""
        self._sets, self.exact, self.needs_plan = sets, exact, exact.needs_plan
        plant = self._plant = sets.system.linear
        self.is_ideal = plant.is_ideal
        self.settling = Settling(exact, sets.proof.get("gain"))
        causes = ["a disturbance was outside W"]
        is_exact = plant.noise is None and plant.measured is None
        causes += ["a measurement's error was outside `noise`"] * (not is_exact)
        causes += ["the run did not start where `reset` was told"] * (plant.measured is not None)
        causes += [f"the delay is not {plant.delay} steps", "the model is wrong"]
        self.why_unexplained = f"a measurement cannot be explained: {', or '.join(causes)}"

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator(self._sets.estimation or Estimation(self._plant))

    def prepare(self) -> None:
        """Build in advance what `at_rounded` needs, so that its first step is not slow."""
        if self.estimator.design.is_exact:
            self.settling.prepared(1)

    def at(self, states: Array, signals: Array, past: Past) -> SafeInputs:
        if self.is_ideal and type(past.safe) is not SensedInputs:
            return self.exact.at(states, signals, past)
        return self.at_rounded(states, signals, past)

    def at_rounded(
        self, states: Array, signals: Array, past: Past, rounding: Array = UNROUNDED
    ) -> SafeInputs:
        """As `at`, for measurements that may be missing, or be off by so much through rounding."""
        safe = self.given(states, signals, past, _NO_FLOOR, rounding)
        if self.is_ideal:
            safe.why_unexplained = self.exact.why_unexplained
        if self.is_ideal and not safe.uncertain:  # All is known again.
            safe.exact.unexplained = safe.unexplained
            return safe.exact
        return safe

    def given(
        self, y: Array, signals: Array, past: Past, floor: Array, rounding: Array = UNROUNDED
    ) -> "SensedInputs":
        """The safe inputs, if the true states are also known to be at least `floor`."""
        estimator, last = self.estimator, past.safe
        if not (np.isfinite(y).all(axis=1) | np.isnan(y).all(axis=1)).all():
            raise InputError("the state must be finite, but holds NaN or infinity")
        before: StateEstimate | None
        suspects = set(past.fresh if past.start and past.start.error.any() else ())
        under_way: set[int] = set()  # Their plans have not yet had to reach X_I.
        if isinstance(last, SensedInputs):
            suspects.update(last.uncertain)
            under_way = {run for run, program in last.uncertain.items() if program.steps > 1}
            before, last = last.belief, last.exact
        else:  # Until now the plant was measured exactly, or the run begins.
            before = None if last is None else estimator.known(last.states)
        belief, unexplained = estimator.update(before, past, y, floor, rounding)

        exact = self.exact.at(
            estimator.predict(belief), signals, Past(last, past.inputs, past.fresh)
        )
        safe = SensedInputs(self, belief, exact)
        safe.unexplained = np.flatnonzero(unexplained).tolist()
        safe.unmeasured = np.flatnonzero(belief.missed).tolist()
        wider = estimator.uncertain(belief)
        for run in sorted(suspects.union(wider)):
            doubt = estimator.doubt(belief, run)
            if run in wider or doubt.steps > 1 or (run in under_way and run not in past.fresh):
                safe.take_in(run, doubt)
        if doomed := [run for run in past.fresh if not self._starts_well(belief, run)]:
            safe.outside = sorted({*safe.outside, *doomed})
        return safe

    def is_within_rounding(self, correction: Array) -> bool:
        """Whether the margin for a measurement's rounding explains this correction of an input.

        The controller was designed without that margin, so such a correction is not its fault.
        """
        plant = self.estimator.design.plant
        if not np.any(plant.rounding_margin.measurement) or not np.isfinite(correction).all():
            return False
        scale = plant.state_scale[: plant.plant_states]
        if plant.measured is not None:
            scale = np.abs(plant.measured) @ scale
        effect = np.abs(plant.B) @ np.abs(correction) / plant.state_scale
        return bool(effect.max() <= _NEGLIGIBLE * np.max(plant.rounding_margin.measurement / scale))

    def _starts_well(self, belief: StateEstimate, run: int) -> bool:
        """Whether the state stays in X until the first input acts."""
        design, state = self.estimator.design, belief.estimate[run]
        for steps, idle in enumerate(belief.in_flight[run], start=1):
            state = self.estimator.advance(state, idle)
            if not design.tightened(steps, belief.error[run]).contains(state):
                return False
        return True


class _Program(NamedTuple):
    """An uncertain run's inputs are safe within `room`, by a plan of so many `steps`."""

    search: Search
    room: Array
    tail: Array
    steps: int


class SensedInputs(SafeInputs):
    """The exact check answers for each run, unless its estimate has yet to settle."""

    def __init__(self, check: SensingCheck, belief: StateEstimate, exact: PolytopeInputs) -> None:
        self.check, self.belief, self.exact = check, belief, exact
        self.states, self.outside = exact.states, exact.outside
        self.why_unexplained = check.why_unexplained
        self.uncertain: dict[int, _Program] = {}
        self.own = np.empty(0)
        """What a plant knows of itself without sensors, for a check that builds on this one."""

    def take_in(self, run: int, doubt: ErrorBound) -> None:
        """Let a run's inputs be judged under this doubt."""
        settling, state = self.check.settling, self.states[run]
        search, room, tail = settling.program(state, doubt, self._lowest(run))
        self.uncertain[run] = _Program(search, room, tail, doubt.steps)
        # On its way back, an observer's estimate has only to keep to X.
        may_be_back = run in self.outside and self.belief.enclosure is not None
        if may_be_back and search.nearest(settling.resting_input(state), room, tail):
            self.outside = [other for other in self.outside if other != run]

    def attainable(self, inputs: Array) -> Array:
        return self.exact.attainable(inputs)

    def consider(self, run: int, plan: Array, end: Array | None) -> None:
        self.exact.consider(run, plan, end)

    def contains(self, inputs: Array) -> Mask:
        safe = self.exact.contains(inputs)
        for run, (search, room, tail, _) in self.uncertain.items():
            safe[run] = [search.tail(input, room, tail) is not None for input in inputs[run]]
        return safe

    def rescue(self, run: int, wish: Array) -> Rescue:
        rescue = (self._settling_rescue if run in self.uncertain else self.exact.rescue)(run, wish)
        if rescue.certified and self.check.is_within_rounding(rescue.input - wish):
            return rescue._replace(negligible=True)
        return rescue

    def _settling_rescue(self, run: int, wish: Array) -> Rescue:
        search, room, tail, _ = self.uncertain[run]
        resting = self.check.settling.resting_input(self.states[run])
        if found := search.nearest(wish if np.isfinite(wish).all() else resting, room, tail):
            input: Array | None = found[0]
        elif run in self.outside:
            input = self.exact.rescue(run, wish).input
        else:
            input = search.least_miss(room)
        input = np.maximum(resting if input is None else input, self._lowest(run))
        certified = bool(found) or search.tail(input, room, tail) is not None
        negligible = (
            search.tail(wish, room + _NEGLIGIBLE * self.check.exact.epsilon, tail) is not None
        )
        return Rescue(input, certified, certified and negligible)

    def why_uncertified(self, run: int) -> str:
        if run in self.unmeasured:
            return "no measurement came, and no input is safe without one"
        if run in self.uncertain and self.belief.enclosure:
            return "the estimate is too uncertain for any input to be proved safe"
        return super().why_uncertified(run)

    def blind_plan(self, run: int) -> Array:
        check, estimator, state = self.check, self.check.estimator, self.states[run]

        def doubt(blind: int) -> ErrorBound:
            return estimator.doubt(self.belief, run, blind)

        if not self.belief.enclosure and not check.exact.plans:
            return longest_plan(check.exact, state, lambda k: doubt(k).at(0, check.exact.normals))
        # Each step needs a plan of its own, so the inputs are found one by one.
        inputs: list[Array] = []
        while len(inputs) < MAX_STEPS:
            search, room, tail = check.settling.program(
                state, doubt(len(inputs)), self._lowest(run)
            )
            found = search.nearest(check.settling.resting_input(state), room, tail)
            if not found or search.tail(found[0], room, tail) is None:
                break
            inputs.append(found[0])
            state = estimator.advance(state, found[0])
        return np.reshape(inputs, (-1, len(check.exact.system.idle_input)))

    def _lowest(self, run: int) -> Array:
        return self.exact.lowest_input(run)
