"""A robust MPC's quadratic program, given directly to OSQP, DAQP and PIQP, for the benchmarks.

Each solver is set up once, keeps its warm start, and has no monitor around it. Opposite rows are
joined into one with two sides. A solver has several setups, in different forms and at different
tolerances, of which the benchmark keeps the fastest that is accurate.
"""

from collections.abc import Callable
from typing import NamedTuple

import daqp
import numpy as np
import osqp
from scipy import sparse

from safeskip.arrays import Array
from safeskip.controllers.program import Program
from safeskip.polytopes.least_distance import TwoSidedConstraints

Solve = Callable[[Array], Array]
"""A function that maps a state to the first input of its plan, both in scaled units."""


class Form(NamedTuple):
    """The quadratic program min ½ zᵀ P z subject to lower ≤ G z + S x ≤ upper, at the state x.

    The input to apply is `first @ z + direct @ x`. The first `equalities` rows have lower = upper.
    """

    P: Array
    G: Array
    S: Array
    lower: Array
    upper: Array
    equalities: int
    first: Array
    direct: Array


def condensed(program: Program) -> Form:
    """Return the program in the form that safeskip itself solves.

    The states are eliminated, and the variables are changed so that P is the identity.
    """
    (G, g, S), optimum, shape = program.least_distance
    n, first = len(program.system.A), program.prediction.inputs[0]
    steered = G.any(axis=1)
    rows, lower, upper = _two_sided(np.c_[G, -S[:, :n]][steered], g[steered])
    direct = first[:, :n] + first[:, n:] @ optimum[:, :n]
    P = np.eye(G.shape[1])
    return Form(
        P, rows[:, :-n].copy(), rows[:, -n:].copy(), lower, upper, 0, first[:, n:] @ shape, direct
    )


def staged(program: Program) -> Form:
    """Return the program with the variables u(0), x(1), u(1), …, x(N), as in OSQP's MPC example.

    The plans of `program` must end at the origin.
    """
    (A, B, *_), tube, cost, N = program.system, program.tube, program.cost, program.horizon
    n, m = B.shape
    sets, weights = [], []
    for k in range(1, N + 1):
        sets += [tube.inputs[k - 1], tube.states[k] if k < N else tube.terminal]
        weights += [cost.input.matrix, (cost.state if k < N else cost.terminal).matrix]
    H = sparse.block_diag([S.H for S in sets]).toarray()
    rows, lower, upper = _two_sided(H, np.concatenate([S.h for S in sets]))
    dynamics = np.kron(np.eye(N), np.c_[B, -np.eye(n)]) + np.kron(np.eye(N, k=-1), np.c_[0 * B, A])
    G, zeros = np.vstack([dynamics, rows]), np.zeros(N * n)
    P, S = sparse.block_diag(weights).toarray(), np.pad(A, ((0, len(G) - n), (0, 0)))
    first = np.eye(m, len(P))
    return Form(P / P.max(), G, S, np.r_[zeros, lower], np.r_[zeros, upper], N * n, first, 0 * B.T)


def _two_sided(H: Array, h: Array) -> tuple[Array, Array, Array]:
    """Rewrite H z ≤ h as lower ≤ rows z ≤ upper, and return the rows and the two bounds."""
    joined = TwoSidedConstraints(H)
    return joined.rows, *joined.bounds(h)


def by_osqp(form: Form, tolerance: float) -> Solve:
    solver, P, G = osqp.OSQP(), sparse.csc_matrix(np.triu(form.P)), sparse.csc_matrix(form.G)
    settings = {"eps_abs": tolerance, "eps_rel": tolerance, "verbose": False}
    solver.setup(P, np.zeros(len(form.P)), G, form.lower, form.upper, **settings)

    def solve(state: Array) -> Array:
        shift = form.S @ state
        solver.update(l=form.lower - shift, u=form.upper - shift)
        return form.first @ solver.solve(raise_error=False).x + form.direct @ state

    return solve


def by_daqp(form: Form) -> Solve:
    solver = daqp.Model()
    solver.setup(form.P, np.zeros(len(form.P)), form.G, form.upper, form.lower)

    def solve(state: Array) -> Array:
        shift = form.S @ state
        solver.update(bupper=form.upper - shift, blower=form.lower - shift)
        return form.first @ solver.solve()[0] + form.direct @ state

    return solve


def by_piqp(form: Form) -> Solve:
    """Set up PIQP: its dense solver for the condensed form, and its multistage one otherwise."""
    import piqp  # Only `make bench` installs it, and the tests use the rest of this file.

    count, (P, G) = form.equalities, (form.P, form.G)
    solver = piqp.SparseSolver() if count else piqp.DenseSolver()
    matrix = sparse.csc_matrix if count else np.asfortranarray
    if count:
        solver.settings.kkt_solver = piqp.KKTSolver.sparse_multistage
    lower, upper = form.lower[count:], form.upper[count:]
    equalities = matrix(G[:count]), form.upper[:count]
    solver.setup(matrix(P), np.zeros(len(P)), *equalities, matrix(G[count:]), lower, upper)

    def solve(state: Array) -> Array:
        shift = form.S @ state
        if count:
            solver.update(b=-shift[:count])
        else:
            solver.update(h_l=lower - shift, h_u=upper - shift)
        solver.solve()
        return form.first @ solver.result.x + form.direct @ state

    return solve


def peers(program: Program) -> dict[str, list[Solve]]:
    """Return the setups of each solver by its name. OSQP's first has its default tolerance."""
    forms = condensed(program), staged(program)
    return {
        "OSQP": [by_osqp(form, tolerance) for form in forms for tolerance in (1e-3, 1e-4, 1e-5)],
        "PIQP": [by_piqp(form) for form in forms],
        "DAQP": [by_daqp(forms[0])],
    }
