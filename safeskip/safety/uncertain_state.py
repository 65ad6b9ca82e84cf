"""The check for measurements that are noisy, partial or missing, and for inputs that act late.

`EstimationCheck` estimates the state, predicts it to the time when the next input acts, and puts
that prediction z to the check of an exactly known plant.

After a missed measurement or a rough start, the estimate is worse than its design allows for. Then
z may move further than W allows, at the next step or, if an observer must settle, at several. An
input is then safe if it begins a *settling plan*, which keeps to X and U through all those moves
and ends in X_I. The rest of that plan serves at the next step, so the estimate can always settle.

While no measurement comes, a run follows a *blind plan*: the longest sequence of inputs that is
safe with no measurement at all.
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
from safeskip.safety.rescue import InputSearch
from safeskip.safety.state_estimate import ErrorBound, Estimator, StateEstimate
from safeskip.sets.gains import suitable_gain
from safeskip.sets.safe_sets import SafeSets

_FREE_STEPS = 20  # After this many steps, the offset of a settling plan stays constant.
_MAX_BLIND_STEPS = 64  # No blind plan is longer than this.
_SOLVER_MARGIN = 1e-8  # A fraction of the half-width of X that exceeds the solver's tolerance.
_NEGLIGIBLE_MARGINS = (
    100  # A rescue is no fault if the request missed by less than this many margins.
)
_NO_FLOOR = np.full(1, -np.inf)
UNROUNDED = np.zeros(1)  # The rounding error of a measurement in double precision.


class EstimationCheck:
    """The run-time check for any linear plant, given measurements with NaN for a missing one.

    For a plant that is known exactly, it only calls `exact`, until a measurement is missing.

    Parameters
    ----------
    sets : SafeSets
        The sets, which allow for the plant's noise and delay.
    exact : PolytopeCheck
        The check that treats the predicted estimate z as the state of an exactly known plant.
    """

    def __init__(self, sets: SafeSets, exact: PolytopeCheck) -> None:
        self._sets, self.exact, self.needs_plan = sets, exact, exact.needs_plan
        plant = self._plant = sets.system.linear
        self.is_ideal = plant.is_ideal
        self.settling = SettlingPlans(exact, sets.certified.gain)
        causes = ["a disturbance was outside W"]
        if plant.noise is not None or plant.measured is not None:
            causes.append("a measurement's error was outside `noise`")
        if plant.measured is not None:
            causes.append("the run did not start where `reset` was told")
        causes += [f"the delay is not {plant.delay} steps", "the model is wrong"]
        self.why_unexplained = f"a measurement cannot be explained: {', or '.join(causes)}"

    @cached_property
    def estimator(self) -> Estimator:
        """The plant's estimator, which an exactly known plant builds only when it needs one."""
        return Estimator(self._sets.estimation or Estimation(self._plant))

    def prepare(self) -> None:
        """Build what the check of rounded measurements needs, so that its first step is fast."""
        if self.estimator.design.is_exact:
            self.settling.prepared(1)

    def at(self, states: Array, signals: Array, past: Past) -> SafeInputs:
        """Return the safe inputs at these measurements, which have a row for each run."""
        if self.is_ideal and type(past.safe) is not EstimatedInputs:
            return self.exact.at(states, signals, past)
        return self.at_rounded(states, signals, past)

    def at_rounded(
        self, states: Array, signals: Array, past: Past, rounding: Array = UNROUNDED
    ) -> SafeInputs:
        """Return the safe inputs at measurements that may be missing, or off by `rounding`."""
        safe = self.given(states, signals, past, _NO_FLOOR, rounding)
        if self.is_ideal:
            safe.why_unexplained = self.exact.why_unexplained
        if self.is_ideal and not safe.uncertain:  # The state is known exactly again.
            safe.exact.unexplained = safe.unexplained
            return safe.exact
        return safe

    def given(
        self, y: Array, signals: Array, past: Past, floor: Array, rounding: Array = UNROUNDED
    ) -> "EstimatedInputs":
        """Update the estimate with the measurements `y`, and return the safe inputs at it.

        `floor` is a lower bound on the true states that is known by other means. Raises InputError
        for a row of `y` that is neither finite nor all NaN.
        """
        estimator, last = self.estimator, past.safe
        if not (np.isfinite(y).all(axis=1) | np.isnan(y).all(axis=1)).all():
            raise InputError("the state must be finite, but holds NaN or infinity")
        before: StateEstimate | None
        maybe_unsettled = set(past.fresh if past.start and past.start.error.any() else ())
        under_way: set[int] = set()  # Their plans have not yet had to reach X_I.
        if isinstance(last, EstimatedInputs):
            maybe_unsettled.update(last.uncertain)
            under_way = {run for run, program in last.uncertain.items() if program.steps > 1}
            before, last = last.estimated, last.exact
        else:  # Until now the plant was measured exactly, or the run begins.
            before = None if last is None else estimator.exact_estimate(last.states)
        estimated, unexplained = estimator.update(before, past, y, floor, rounding)

        exact = self.exact.at(
            estimator.predict(estimated), signals, Past(last, past.inputs, past.fresh)
        )
        safe = EstimatedInputs(self, estimated, exact)
        safe.measurements = y
        safe.unexplained = np.flatnonzero(unexplained).tolist()
        safe.unmeasured = np.flatnonzero(estimated.missed).tolist()
        wider = estimator.uncertain_runs(estimated)
        for run in sorted(maybe_unsettled.union(wider)):
            error_bound = estimator.error_bound(estimated, run)
            if (
                run in wider
                or error_bound.steps > 1
                or (run in under_way and run not in past.fresh)
            ):
                safe.require_settling(run, error_bound)
        if unsafe_starts := [run for run in past.fresh if not self._survives_delay(estimated, run)]:
            safe.outside = sorted({*safe.outside, *unsafe_starts})
        return safe

    def is_within_rounding(self, correction: Array) -> bool:
        """Return whether this correction of an input is small enough to be due to rounding alone.

        The sets leave a margin for the rounding of measurements.

        The controller was designed without that margin, so such a correction is not its fault.
        """
        plant = self.estimator.design.plant
        if not np.any(plant.rounding_margin.measurement) or not np.isfinite(correction).all():
            return False
        scale = plant.state_scale[: plant.plant_states]
        if plant.measured is not None:
            scale = np.abs(plant.measured) @ scale
        effect = np.abs(plant.B) @ np.abs(correction) / plant.state_scale
        return bool(
            effect.max() <= _NEGLIGIBLE_MARGINS * np.max(plant.rounding_margin.measurement / scale)
        )

    def _survives_delay(self, estimated: StateEstimate, run: int) -> bool:
        """Return whether a run's state stays in X until its first input acts."""
        design, state = self.estimator.design, estimated.estimate[run]
        for steps, idle in enumerate(estimated.in_flight[run], start=1):
            state = self.estimator.advance(state, idle)
            if not design.tightened(steps, estimated.error[run]).contains(state):
                return False
        return True


class _SettlingProgram(NamedTuple):
    """The constraints on the input of a run whose estimation error is larger than usual.

    The input must begin a plan of this many `steps` that stays safe while the error shrinks.
    `search` looks for that plan under the right-hand side `rhs`. It starts from `tail`, a guess of
    the plan after its first input.
    """

    search: InputSearch
    rhs: Array
    tail: Array
    steps: int


class EstimatedInputs(SafeInputs):
    """The safe inputs at estimated states.

    `exact` holds the inputs that would be safe if the estimate were the true state. It answers for
    each run except those in `uncertain`, whose estimation error is still larger than the sets allow
    for.
    """

    def __init__(
        self, check: EstimationCheck, estimated: StateEstimate, exact: PolytopeInputs
    ) -> None:
        self.check, self.estimated, self.exact = check, estimated, exact
        self.states, self.outside = exact.states, exact.outside
        self.why_unexplained = check.why_unexplained
        self.uncertain: dict[int, _SettlingProgram] = {}
        self.own = np.empty(0)
        """What a plant knows of itself without sensors, such as a car's pending commands.

        It is empty unless a subclass of the check fills it in.
        """

    def require_settling(self, run: int, error_bound: ErrorBound) -> None:
        """Require a run's input to begin a plan that stays safe while its estimation error shrinks.

        The plan's constraints are tightened by `error_bound`.
        """
        settling, state = self.check.settling, self.states[run]
        search, rhs, tail = settling.program(state, error_bound, self._lowest(run))
        self.uncertain[run] = _SettlingProgram(search, rhs, tail, error_bound.steps)
        # While an observer settles, its estimate may be outside X_I if a plan leads back into it.
        may_return = run in self.outside and self.estimated.enclosure is not None
        if may_return and search.nearest(settling.resting_input(state), rhs, tail):
            self.outside = [other for other in self.outside if other != run]

    def attainable(self, inputs: Array) -> Array:
        return self.exact.attainable(inputs)

    def consider_plan(self, run: int, plan: Array, end: Array | None) -> None:
        self.exact.consider_plan(run, plan, end)

    def contains(self, inputs: Array) -> Mask:
        safe = self.exact.contains(inputs)
        for run, (search, rhs, tail, _) in self.uncertain.items():
            safe[run] = [search.find_tail(input, rhs, tail) is not None for input in inputs[run]]
        return safe

    def rescue(self, run: int, requested: Array) -> Rescue:
        rescue = (self._settling_rescue if run in self.uncertain else self.exact.rescue)(
            run, requested
        )
        if rescue.certified and self.check.is_within_rounding(rescue.input - requested):
            return rescue._replace(negligible=True)
        return rescue

    def _settling_rescue(self, run: int, requested: Array) -> Rescue:
        """Return the nearest input that begins a plan which is safe while the estimate settles.

        If there is no such input, return a best effort.
        """
        search, rhs, tail, _ = self.uncertain[run]
        resting = self.check.settling.resting_input(self.states[run])
        if solution := search.nearest(
            requested if np.isfinite(requested).all() else resting, rhs, tail
        ):
            input: Array | None = solution[0]
        elif run in self.outside:
            input = self.exact.rescue(run, requested).input
        else:
            input = search.least_violation(rhs)
        input = np.maximum(resting if input is None else input, self._lowest(run))
        certified = bool(solution) or search.find_tail(input, rhs, tail) is not None
        negligible = (
            search.find_tail(requested, rhs + _NEGLIGIBLE_MARGINS * self.check.exact.epsilon, tail)
            is not None
        )
        return Rescue(input, certified, certified and negligible)

    def why_uncertified(self, run: int) -> str:
        if run in self.unmeasured:
            return "no measurement came, and no input is safe without one"
        if run in self.uncertain and self.estimated.enclosure:
            return "the estimate is too uncertain for any input to be proved safe"
        return super().why_uncertified(run)

    def blind_plan(self, run: int) -> Array:
        check, estimator, state = self.check, self.check.estimator, self.states[run]

        def bound_after(blind: int) -> ErrorBound:
            return estimator.error_bound(self.estimated, run, blind)

        if not self.estimated.enclosure and not check.exact.plans:
            return _longest_blind_plan(
                check.exact, state, lambda k: bound_after(k).at(0, check.exact.normals)
            )
        # Each step needs a plan of its own, so the inputs are found one by one.
        inputs: list[Array] = []
        while len(inputs) < _MAX_BLIND_STEPS:
            search, rhs, tail = check.settling.program(
                state, bound_after(len(inputs)), self._lowest(run)
            )
            solution = search.nearest(check.settling.resting_input(state), rhs, tail)
            if not solution or search.find_tail(solution[0], rhs, tail) is None:
                break
            inputs.append(solution[0])
            state = estimator.advance(state, solution[0])
        return np.reshape(inputs, (-1, len(check.exact.system.idle_input)))

    def _lowest(self, run: int) -> Array:
        return self.exact.lowest_input(run)


class SettlingPlans:
    """The constraints on plans that are safe while an unusually large estimation error shrinks.

    Such a plan's first input is u, and its later ones are ū + K (z − x̄) + c(k), with free offsets
    c(k). K is the given gain, or else one that is found for the plant.
    """

    def __init__(self, check: PolytopeCheck, gain: Array | None) -> None:
        self._check, self._given_gain = check, gain
        self._programs: dict[int, tuple[InputSearch, Array, Array]] = {}

    def program(
        self, state: Array, error_bound: ErrorBound, lowest: Array
    ) -> tuple[InputSearch, Array, Array]:
        """Return the search for a plan that is safe while the estimate settles, and its arguments.

        These are the right-hand side of its constraints, and a guess of the plan after its first
        input.
        """
        check, steps = self._check, error_bound.steps
        search, state_columns, constants = self.prepared(steps)
        floor = np.minimum(-lowest / check.system.input_scale, 1e9)
        rhs = np.concatenate(
            [constants - state_columns @ state - self.tightening(error_bound), floor]
        )
        offsets = np.zeros(min(steps - 1, _FREE_STEPS) * len(lowest))
        return search, rhs, np.r_[offsets, check.plans.resting(state) if check.plans else []]

    def prepared(self, steps: int) -> tuple[InputSearch, Array, Array]:
        """Return the search for plans of this length and the terms of its right-hand side.

        `_build_program` builds them, only once for each number of steps.
        """
        if steps not in self._programs:
            self._programs[steps] = self._build_program(steps)
        return self._programs[steps]

    def tightening(self, error_bound: ErrorBound) -> Array:
        """Return by how much the estimate's moves beyond W tighten each constraint on the plan."""
        path, end = self._directions(error_bound.steps)
        along = np.zeros(path.shape[:2])
        for step in range(error_bound.steps - 1):
            along[step:] += error_bound.at(step, path[: len(path) - step])
        at_end = sum(error_bound.at(step, end[-1 - step]) for step in range(error_bound.steps))
        return np.concatenate([along.ravel(), at_end, 0 * self._check.input_constraints[1]])

    def resting_input(self, state: Array) -> Array:
        """Return the input of the linear feedback that steers this state to a steady state.

        That is the nearest steady state if plans may end at any, and otherwise the operating state.
        """
        if self._check.plans:
            return self._check.plans.input(state, self._check.plans.resting(state))
        system = self._check.system
        return system.operating_input + self._gain @ (state - system.operating_state)

    def _build_program(self, steps: int) -> tuple[InputSearch, Array, Array]:
        """Return the search for plans of this length, and F and g of its right-hand side g − F z.

        Here z is the predicted state estimate. The rows are first built on (z, 1, u, offsets,
        tail), where the offsets add to the feedback's inputs, and the tail is the plan that shows
        the last state to be in an implicit X_I. They stand for X and U at each later step, X_I at
        the last step, and U and the lowest input at the first.
        """
        check, system, K = self._check, self._check.system, self._gain
        (n, m), target, (U, U_rhs) = system.B.shape, check.target, check.input_constraints
        free = min(steps - 1, _FREE_STEPS)
        size = n + 1 + m + free * m + len(target.tail_scale)
        state, one, first, offsets, tail = np.split(np.eye(size), np.cumsum([n, 1, m, free * m]))
        X, X_rhs = self._state_constraints
        path, end = self._directions(steps)
        support = system.disturbances.support(path).cumsum(axis=0) if steps > 1 else path[..., 0]

        rows, input = [], first
        for step in range(1, steps):
            state = system.A @ state + system.B @ input + system.drift[:, None] * one
            offset = offsets[(min(step, free) - 1) * m :][:m]
            input = K @ state + (system.operating_input - K @ system.operating_state)[:, None] * one
            input = input + offset
            rhs = np.r_[X_rhs, U_rhs] - support[step - 1] - 4 * step * target.solver_margin
            rows.append(np.vstack([X @ state, U @ input]) - rhs[:, None] * one)
        rhs = target.rhs - 4 * (steps - 1) * target.solver_margin
        rhs = rhs - sum(map(system.disturbances.support, end[1:]))
        reached = target.normals @ (system.A @ state + system.B @ input)
        rows.append(reached + target.tail_normals @ tail - rhs[:, None] * one)
        rows.append(U @ first - U_rhs[:, None] * one)

        state_columns, constant, G = np.split(np.vstack(rows), [n, n + 1], axis=1)
        G = np.vstack([G, -first[:, n + 1 :] / system.input_scale[:, None]])
        scale = np.r_[np.tile(system.input_scale, free), target.tail_scale]
        return (
            InputSearch(G, system, scale, len(U) + m, target.solver_margin),
            state_columns,
            -constant[:, 0],
        )

    def _directions(self, steps: int) -> tuple[Array, Array]:
        """Return the effect of a move of the estimate on the constraints k steps later.

        The first array is for the inequalities of X and U, and the second for those of X_I.

        The shapes are (steps − 1, rows, n) and (steps, facets, n), with k along the first axis.
        """
        check, system = self._check, self._check.system
        if steps == 1:
            return np.empty((0, 0, len(system.A))), check.target.normals[None]
        powers = [np.eye(len(system.A))]
        while len(powers) < steps:
            powers.append((system.A + system.B @ self._gain) @ powers[-1])
        limits = np.vstack([self._state_constraints[0], check.input_constraints[0] @ self._gain])
        return limits @ np.array(powers[:-1]), check.target.normals @ np.array(powers)

    @cached_property
    def _state_constraints(self) -> tuple[Array, Array]:
        """The inequalities of X as (matrix, right-hand side), in fractions of X's half-widths."""
        X = self._check.scaling.system.X
        rows = self._check.scaling.state.physical_rows(X.H, X.h)
        return rows[:, :-1], -rows[:, -1]

    @cached_property
    def _gain(self) -> Array:
        """The feedback gain K of the plan's later inputs, of shape (m, n).

        It is zero if none was given and none can be found.
        """
        scaling = self._check.scaling
        if self._given_gain is not None:
            return self._given_gain
        with contextlib.suppress(InputError):
            return scaling.physical_gain(suitable_gain(scaling.system))
        return np.zeros(scaling.system.B.T.shape)


def _longest_blind_plan(
    check: PolytopeCheck, state: Array, tightening: Callable[[int], Array]
) -> Array:
    """Return the longest sequence of inputs that is safe with no measurement, of shape (steps, m).

    Among the longest, it is the one of least energy.

    `tightening(k)` is what the estimation error takes from each facet of X_I at step k. The plan is
    only a proposal: each input is checked when its turn comes.
    """
    tightening = cache(tightening)
    best, too_long = np.empty((0, check.G.shape[1])), _MAX_BLIND_STEPS + 1
    while too_long - len(best) > 1:  # Double the length until it fails, then bisect.
        doubled = min(max(2 * len(best), 1), _MAX_BLIND_STEPS)
        steps = doubled if too_long > _MAX_BLIND_STEPS else (len(best) + too_long) // 2
        plan = _blind_plan(check, state, [tightening(k) for k in range(steps)])
        if plan is None:
            too_long = steps
        else:
            best = plan
    return best


def _blind_plan(check: PolytopeCheck, state: Array, tightenings: list[Array]) -> Array | None:
    """Return the inputs of least energy that are safe with no measurement, or None if none are.

    There is one step for each entry of `tightenings`, which is what the estimation error takes from
    each facet of X_I at that step.

    The variables are the inputs' scaled deviations from the idle input.
    """
    system, steps = check.system, len(tightenings)
    (n, m), scale = system.B.shape, system.input_scale
    G, size = check.G * scale / check.units[:, None], steps * m
    forced, rows, constants = np.zeros((n, size)), [], []
    for k, tightening in enumerate(tightenings):
        now = np.s_[k * m : (k + 1) * m]
        rhs = check.rhs_at(state) - check.G @ system.idle_input
        rhs[: len(tightening)] -= tightening + _SOLVER_MARGIN
        block = np.zeros((len(G), size))
        block[: len(tightening)] = check.normals @ system.A @ forced
        block[:, now] = G
        rows.append(block)
        constants.append(rhs / check.units)
        state = system.A @ state + system.B @ system.idle_input + system.drift
        forced = system.A @ forced
        forced[:, now] = system.B * scale

    solution = _least_energy(np.array(rows), np.array(constants))
    if solution is None:
        return None
    return (system.idle_input + scale * solution.reshape(steps, m)).clip(*system.U.bounds)


def _least_energy(rows: Array, constants: Array) -> Array | None:
    """Minimise ‖z‖₁ subject to rows[k] z ≤ constants[k] for each step k, or return None.

    Few of the inequalities matter, so each step's most violated one is added until all hold.
    """
    steps, size = np.arange(len(rows)), rows.shape[2]
    identity = np.eye(size)
    sizes = np.block([[identity, -identity], [-identity, -identity]])  # The variables are z, |z|.
    cost = np.repeat([0.0, 1.0], size)
    z, kept = np.zeros(size), np.zeros(constants.shape, dtype=bool)
    for _ in range(constants.size):
        excess = np.where(kept, 0.0, rows @ z - constants)
        worst = excess.argmax(axis=1)
        broken = excess[steps, worst] > _SOLVER_MARGIN / 10
        if not broken.any():
            return z
        kept[steps[broken], worst[broken]] = True
        G = np.vstack([sizes, np.pad(rows[kept], ((0, 0), (0, size)))])
        try:
            solution = LinearProgram(
                G, np.append(np.zeros(2 * size), constants[kept]), cost
            ).solve()
        except RunError:
            return None
        if solution is None:
            return None
        z = solution[:size]
    return None
