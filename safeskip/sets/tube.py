"""The robust MPC's tube: its tightened constraints, terminal set and feasible set.

All is in scaled units. A plan over a horizon of N steps is z = (θ, c), and its inputs are u(k) = K
x(k) + L θ + c(k), with an offset c(k) for each step.

θ lets a plan end at any admissible steady state (Limon, Alvarado, Alamo and Camacho, 2008). It
parametrises the steady state (Mₓ θ, Mᵤ θ), to which the gain steers by u = Mᵤ θ + K (x − Mₓ θ), so
L = Mᵤ − K Mₓ. The terminal set is the largest invariant set of the pairs (x, θ). θ shrinks by a few
parts in ten million at each step, because the certificate needs a rounding margin on every side of
a set.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from safeskip.arrays import Array
from safeskip.certificates import certificate
from safeskip.errors import SetError
from safeskip.plants.scaling import Scaled
from safeskip.polytopes.operations import cached_set, pontryagin_difference, simplified
from safeskip.polytopes.polytope import Polytope
from safeskip.sets.gains import constraints_under, disturbance_fractions
from safeskip.sets.invariant_sets import (
    largest_control_invariant,
    largest_feedback_invariant,
    predecessors,
)

# Steady states may use this fraction of the slack that W leaves. With all of it, the terminal set
# would have infinitely many facets.
_ADMITTED_FRACTION = 0.97


class PlanEnds(NamedTuple):
    """The steady states (Mₓ θ, Mᵤ θ) at which a plan may end, in scaled units.

    The vector θ parametrises them: Mₓ θ is the state, and Mᵤ θ is the input that holds it.

    Attributes
    ----------
    states, inputs : ndarray, shapes (n, size) and (m, size)
        The matrices Mₓ and Mᵤ.
    decay : float
        The factor by which θ shrinks at each step.
    """

    states: Array
    inputs: Array
    decay: float = 1.0

    @property
    def size(self) -> int:
        """The length of the vector θ that parametrises the steady state at which a plan ends."""
        return self.states.shape[1]

    def steering(self, gain: Array) -> Array:
        """Return the gain [K, L] of the law u = K x + L θ, which steers to a chosen steady state.

        θ parametrises that steady state, as the state Mₓ θ and the input Mᵤ θ, so L = Mᵤ − K Mₓ.
        """
        return np.c_[gain, self.inputs - gain @ self.states]

    def extended(self, system: Scaled) -> Scaled:
        """Return the system with further states θ, the parameters of a plan's final steady state.

        Nothing bounds or disturbs these states.
        """
        (A, B, X, U, W), size = system, self.size
        if not size:
            return system
        return Scaled(
            block_diag(A, self.decay * np.eye(size)),
            np.pad(B, ((0, size), (0, 0))),
            Polytope(np.pad(X.H, ((0, 0), (0, size))), X.h),
            U,
            np.eye(len(A) + size, len(A)) @ W,
        )


@dataclass(frozen=True)
class Tube:
    """The constraints on a plan, tightened so that they hold for every disturbance.

    Attributes
    ----------
    system : Scaled
        The plant, in scaled units.
    gain : ndarray, shape (m, n), or None
        The gain K that counters disturbances along the plan. None stands for K = 0.
    states, inputs : list of Polytope
        The tightened sets X(0) … X(N) and U(0) … U(N).
    terminal : Polytope
        The terminal set of the pairs (x, θ), where θ parametrises the steady state at which a plan
        ends. If plans end at the origin alone, θ has no coordinates.
    ends : PlanEnds
        The steady states at which a plan may end.
    """

    system: Scaled
    gain: Array | None
    states: list[Polytope]
    inputs: list[Polytope]
    terminal: Polytope
    ends: PlanEnds

    def lengthened(self, horizon: int) -> "Tube":
        """Approximate the tube of a longer horizon, without computing a new terminal set.

        The sets of the result may be empty.
        """
        system, n = self.system, len(self.system.A)
        K = np.zeros(system.B.T.shape) if self.gain is None else self.gain
        states, inputs, terminals = [*self.states], [*self.inputs], [self.terminal]
        for power in _closed_loop_powers(system, self.gain, horizon)[len(states) - 1 : horizon]:
            pair_power = np.eye(n + self.ends.size, n) @ power
            for sets, matrix in ((states, power), (inputs, K @ power), (terminals, pair_power)):
                H, h = sets[-1].H, sets[-1].h
                sets.append(Polytope(H, h - system.W.support(H @ matrix)))
        return Tube(system, self.gain, states, inputs, terminals[-1], self.ends)

    def feasible_set(self) -> Polytope:
        """Compute the MPC's feasible set, by N backward reachability steps from the terminal set.

        This enumerates vertices, and so suits only small plants.
        """
        A, B = self.system.A, self.system.B
        stages = [*zip(self.states[:-1], self.inputs[:-1], strict=True)]

        def compute() -> Polytope:
            feasible = self.terminal
            for states, inputs in reversed(stages):
                earlier = states.intersection(predecessors(feasible, A, B, inputs))
                feasible = simplified(earlier, "the feasible set X_I")
            return feasible

        sets = [self.terminal, *self.states, *self.inputs]
        return cached_set(["feasible", A, B, *(S.H for S in sets), *(S.h for S in sets)], compute)

    def margins(self) -> dict[str, float]:
        """Return the slack in each of the three conditions for the MPC's recursive feasibility.

        They are that the constraints are tightened enough, that the terminal set lies in X(N), and
        that it is invariant. A state with a plan then has one at the next step too. Raises SetError
        if a condition fails.
        """
        powers = _closed_loop_powers(self.system, self.gain, len(self.states) - 1)
        K = np.zeros(self.system.B.T.shape) if self.gain is None else self.gain
        directions, tightenings = [], []
        for k, power in enumerate(powers[:-1]):
            for sets, matrix in ((self.states, power), (self.inputs, K @ power)):
                directions.append(sets[k].H @ matrix)
                tightenings.append(sets[k].h - sets[k + 1].h)
        slack = np.concatenate(tightenings) - self.system.W.support(np.vstack(directions))
        end = _terminal_system(self.system, self.states, self.inputs, powers[-1])
        claims = {
            "each X(k) and U(k) leaves room for one more disturbance": float(slack.min()),
            "the terminal set lies in X(N)": certificate.inclusion(self.terminal, end.X),
            "the terminal set is robustly invariant": certificate.invariance(
                end, self.terminal, self.gain
            ),
        }
        return certificate.require_within_tolerance(claims)


def tube(
    system: Scaled,
    margin: Array,
    horizon: int,
    gain: Array | None,
    names: tuple[str, ...],
    step_margin: float = 0.0,
    tracking: bool = False,
) -> Tube:
    """Build the tube, by tightening X and U by the disturbances that Φ = A + B K lets accumulate.

    The sets are the Pontryagin differences X(k+1) = X(k) ⊖ Φᵏ W and U(k+1) = U(k) ⊖ K Φᵏ W (Chisci
    et al., 2001).

    Parameters
    ----------
    system : Scaled
        The plant, in scaled units.
    margin : ndarray, shape (n,)
        The rounding margin, by which W is widened throughout.
    horizon : int
        The number of steps N of a plan.
    gain : ndarray, shape (m, n), or None
        With a gain K, the terminal set is the largest that K keeps invariant. Without one, K is 0,
        as in the paper, and the terminal set is the largest control invariant subset of X(N) for
        the disturbance Φᴺ W.
    names : tuple of str
        The names of the states, for messages.
    step_margin : float
        A further amount by which every inequality is tightened at every step.
    tracking : bool
        Whether the gain may steer to any steady state, and not only to the origin.

    Raises
    ------
    SetError
        If a tightened set or the terminal set is empty, or the terminal set is too large to
        compute.
    """
    K = np.zeros(system.B.T.shape) if gain is None else gain
    powers = _closed_loop_powers(system, gain, horizon)
    states, inputs = [system.X], [Polytope(system.U.H, system.U.h - step_margin)]
    for k, power in enumerate(powers[:-1], start=1):
        for sets, matrix, letter in ((states, power, "X"), (inputs, K @ power, "U")):
            tighter = pontryagin_difference(sets[-1], system.W, margin, matrix)
            if not tighter.has_interior:
                taken = (sets[0].h - tighter.h) / np.maximum(sets[0].h, 1e-12)
                axis = int(np.abs(tighter.H[taken.argmax()]).argmax())
                bound = names[axis] if letter == "X" else f"input {axis + 1}"
                raise SetError(
                    f"the tightened set {letter}({k}) is empty, in the bounds of {bound}"
                )
            sets.append(Polytope(tighter.H, tighter.h - step_margin))
    end = _terminal_system(system, states, inputs, powers[-1])
    end_margin = np.maximum(np.abs(powers[-1]) @ margin, margin) + step_margin

    ends, admissible = only_the_origin(system), None
    if tracking and gain is not None:
        ends, admissible = admissible_steady_states(end, gain, end_margin.max())

    def terminal() -> Polytope:
        if gain is None:
            return largest_control_invariant(end, end_margin, "the terminal set")
        pairs, pair_margin = ends.extended(end), np.r_[end_margin, np.full(ends.size, step_margin)]
        if admissible is not None:
            pairs = pairs._replace(X=pairs.X.intersection(admissible))
        return largest_feedback_invariant(
            pairs, pair_margin, ends.steering(gain), "the terminal set"
        )

    key = ["terminal", horizon, gain, margin, step_margin, *system.content(), *ends[: 2 * tracking]]
    return Tube(system, gain, states, inputs, cached_set(key, terminal), ends)


class Inequalities(NamedTuple):
    """The constraints G z ≤ g + S x on the decision variables z at the state x."""

    G: Array
    g: Array
    S: Array


class Prediction(NamedTuple):
    """The undisturbed states and inputs along a plan z = (θ, c), as linear maps of (x, z).

    θ parametrises the steady state at which the plan ends, and c holds the offsets of its inputs
    from the feedback law.

    Attributes
    ----------
    states : ndarray, shape (N + 1, n, n + len(z))
        The state at step k is x(k) = states[k] (x, z).
    inputs : ndarray, shape (N, m, n + len(z))
        The input at step k is u(k) = inputs[k] (x, z).
    """

    states: Array
    inputs: Array

    def within(self, tube: Tube) -> Inequalities:
        """Return the inequalities that keep a plan's states and inputs in the tightened sets.

        Their order is X(0) … X(N−1), the terminal set, U(0) … U(N−1).
        """
        n = self.states.shape[1]
        sets = [*tube.states[:-1], tube.terminal, *tube.inputs[:-1]]
        end = np.eye(tube.ends.size, self.states.shape[2], k=n)
        end *= tube.ends.decay ** len(self.inputs)
        rows = block_diag(*(S.H for S in sets)) @ np.vstack([*self.states, end, *self.inputs])
        return Inequalities(rows[:, n:], np.concatenate([S.h for S in sets]), -rows[:, :n])


def predict(tube: Tube) -> Prediction:
    """Return the undisturbed states and inputs along a plan, as linear maps of the state and plan.

    The inputs are u(k) = K x(k) + L θ + c(k), where K is the tube's gain, L θ steers to the steady
    state at which the plan ends, and c(k) is the plan's offset for step k.
    """
    system, horizon, ends = tube.system, len(tube.states) - 1, tube.ends
    n, m = system.B.shape
    gain = ends.steering(np.zeros((m, n)) if tube.gain is None else tube.gain)
    start = n + ends.size
    first, end, *offsets = np.split(
        np.eye(start + horizon * m), [n, *range(start, start + horizon * m, m)]
    )
    states, inputs = [first], []
    for k, offset in enumerate(offsets):
        inputs.append(gain @ np.vstack([states[-1], ends.decay**k * end]) + offset)
        states.append(system.A @ states[-1] + system.B @ inputs[-1])
    return Prediction(np.array(states), np.array(inputs))


def only_the_origin(system: Scaled) -> PlanEnds:
    """Return the `PlanEnds` that make every plan end at the origin.

    The parameter θ, which chooses the steady state at which a plan ends, then has no coordinates.
    """
    n, m = system.B.shape
    return PlanEnds(np.empty((n, 0)), np.empty((m, 0)))


def admissible_steady_states(
    system: Scaled, gain: Array, step_margin: float
) -> tuple[PlanEnds, Polytope]:
    """Return a parametrisation θ of all steady states, and the set in which θ is admissible.

    A steady state is admissible if the gain can hold the plant near it, within X and U, for all w
    in W. The set is one of pairs (x, θ), and leaves x free.
    """
    (A, B, X, U, _), n = system, len(system.A)
    slack = (
        _ADMITTED_FRACTION
        * (1 - disturbance_fractions(system, gain))
        * constraints_under(system, gain)[1]
    )
    decay = 1 - 4 * step_margin / slack.min()
    steady = null_space(np.c_[A - decay * np.eye(n), B])
    rows = block_diag(X.H, U.H) @ steady
    binding = np.linalg.norm(rows, axis=1) > 1e-9
    admitted = Polytope(rows[binding], slack[binding]).without_redundancy()
    pairs = Polytope(np.pad(admitted.H, ((0, 0), (n, 0))), admitted.h)
    return PlanEnds(steady[:n], steady[n:], decay), pairs


def _closed_loop_powers(system: Scaled, gain: Array | None, horizon: int) -> list[Array]:
    """Return I, Φ, … Φᴺ, where Φ = A + B K, or A if there is no gain."""
    closed_loop = system.A if gain is None else system.A + system.B @ gain
    powers = [np.eye(len(closed_loop))]
    for _ in range(horizon):
        powers.append(closed_loop @ powers[-1])
    return powers


def _terminal_system(
    system: Scaled, states: list[Polytope], inputs: list[Polytope], power: Array
) -> Scaled:
    """Return the system for which the terminal set must be invariant.

    Its constraints are the last tightened sets, X(N) and U(N), of a horizon N. Its disturbance set
    is Φᴺ W, where Φ is the closed loop's matrix.
    """
    return Scaled(system.A, system.B, states[-1], inputs[-1], power @ system.W)
