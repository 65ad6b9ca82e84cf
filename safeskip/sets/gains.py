"""The choice of a stabilising feedback gain: the LQR's, or one that suits the constraints.

A gain K has shape (m, n) and scaled units, the input is u = K x, and the closed loop is Φ = A + B
K.
"""

import contextlib
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.optimize import minimize

from safeskip.arrays import Array
from safeskip.certificates.certificate import CertificateError
from safeskip.errors import InputError, SetError
from safeskip.plants.scaling import Scaled, Scaling
from safeskip.polytopes.enumeration import TooLargeError

STABLE = 1 - 1e-9  # A closed loop counts as stable if its spectral radius is below this.
# If disturbances take no larger fraction of any bound, enough slack is left for plans.
_ACCEPTABLE_FRACTION = 0.9
_FAST_RADIUS = 0.95  # Above this spectral radius, an invariant set needs many more facets.
_SLOWEST_RADIUS = 0.985  # A gain chosen for the size of its set has no larger spectral radius.
_REWEIGHTINGS = 15  # The LQR's weights are adapted to the constraints this many times.
_CLEARLY_WIDER = 1.15  # A set counts as clearly larger if its mean width is larger by this factor.
_RAYS = 200  # The volume of a set is estimated along this many random rays.
TOO_DISTURBED = "W is too large for it. Shrink W, or widen U or X."
_UNSTABILISABLE = (
    "there is no stabilising gain: a mode of A that does not decay cannot be reached "
    "through B, or has no weight"
)


def suitable_gain(system: Scaled, preferred: Sequence[Array] = ()) -> Array:
    """Return a gain that leaves slack within X and U, and that settles quickly if it can.

    The result is the first of `preferred`, and then of a series of LQR gains, that does both.
    Failing that, it is the best compromise among them, or a gain that a direct search finds. Raises
    InputError if no gain stabilises the plant, and SetError if W is too large for every gain that
    was tried.
    """
    tried = []
    for gain, fraction in _candidate_gains(system, preferred):
        radius = spectral_radius(system.A + system.B @ gain)
        if fraction <= _ACCEPTABLE_FRACTION and radius <= _FAST_RADIUS:
            return gain
        steps_per_slack = (
            1 / (1 - max(radius, _FAST_RADIUS)) / (1 - fraction) if fraction < 1 else np.inf
        )
        tried.append((steps_per_slack, fraction, gain))
    if not tried:
        raise InputError(_UNSTABILISABLE)
    _, fraction, gain = min(tried, key=lambda candidate: candidate[:2])
    if fraction >= 1:
        gain, fraction = _direct_search(system, gain)
    if fraction >= 1:
        raise SetError(
            f"W is too large: under the best gain found, disturbances can carry the state or the "
            f"input {fraction:.3g} times as far as a bound allows. Shrink W, or widen U or X."
        )
    return gain


def gain_with_largest_set(system: Scaled, suitable: Array) -> Array:
    """Return the `suitable` gain, or a gentler LQR gain whose invariant set is clearly larger.

    The merit that is maximised is the mean width of the invariant set. It is reduced for a gain
    that settles slowly, which takes more facets, and by the fraction of the bounds that
    disturbances take up.
    """
    (n, m), gains = system.B.shape, [suitable]
    slowest = max(spectral_radius(system.A + system.B @ suitable), _SLOWEST_RADIUS)
    for decay, input_weight in product((1.0, 0.99, _FAST_RADIUS), (1, 10, 100)):
        with contextlib.suppress(InputError):
            gains.append(
                riccati(system.A / decay, system.B / decay, np.eye(n), input_weight * np.eye(m))[0]
            )

    def merit(gain: Array) -> float:
        radius = spectral_radius(system.A + system.B @ gain)
        if radius > slowest or (fraction := disturbance_fractions(system, gain).max()) >= 1:
            return 0.0
        preference = _CLEARLY_WIDER if gain is suitable else 1.0
        return (
            preference
            * _mean_width(system, gain)
            * (1 - max(radius, _FAST_RADIUS)) ** 0.25
            * (1 - fraction)
        )

    return max(gains, key=merit)


def riccati(A: Array, B: Array, P: Array, Q: Array) -> tuple[Array, Array]:
    """Return the LQR gain K, which minimises Σ xᵀ P x + uᵀ Q u, and the matrix of that cost.

    P has shape (n, n) and Q has shape (m, m). Raises InputError if no gain stabilises the plant.
    """
    size = np.abs(Q).max() or np.abs(P).max() or 1.0
    with contextlib.suppress(np.linalg.LinAlgError, ValueError):
        cost = size * solve_discrete_are(A, B, P / size, Q / size)
        gain = -np.linalg.solve(Q + B.T @ cost @ B, B.T @ cost @ A)
        if spectral_radius(A + B @ gain) < STABLE:
            return gain, cost
    raise InputError(_UNSTABILISABLE)


def spectral_radius(matrix: Array) -> float:
    """Return the largest magnitude of an eigenvalue of the matrix."""
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def constraints_under(system: Scaled, gain: Array) -> tuple[Array, Array]:
    """Return C and d of the inequalities C x ≤ d, which say that x is in X and K x is in U."""
    return np.vstack([system.X.H, system.U.H @ gain]), np.concatenate([system.X.h, system.U.h])


def disturbance_fractions(system: Scaled, gain: Array) -> Array:
    """Return the fraction of each bound of X, and then of U, that disturbances can take up.

    Disturbances accumulate under the closed loop. The gain has a robust invariant set if and only
    if all fractions are below 1.
    """
    rows, d = _propagated_constraints(system, gain, 1e-4)
    return system.W.support(rows).sum(axis=0) / np.maximum(d, 1e-12)


def ahead(C: Array, transition: Array, negligible: float) -> Array:
    """Return the products C Φᵏ for k = 0, 1, …, until no entry of Φᵏ exceeds `negligible`.

    They map a state to the values that C x takes k steps later, under x⁺ = Φ x. Φ is `transition`.
    The result has shape (steps, rows of C, n), with at most 4096 steps.
    """
    rows, power = C[None], transition
    while len(rows) < 4096 and np.abs(power).max() > negligible:
        rows, power = np.concatenate([rows, rows @ power]), power @ power
    return rows


@contextlib.contextmanager
def advising(scaling: Scaling, gain: Array) -> Iterator[None]:
    """Add advice on what to change to a SetError raised while finding a set under this gain."""
    try:
        yield
    except CertificateError:
        raise
    except SetError as error:
        raise SetError(f"{error}: {_advice(scaling, gain, error)}") from None


def _mean_width(system: Scaled, gain: Array) -> float:
    """Estimate the n-th root of the volume of the gain's invariant set, up to a constant factor.

    The set is first made round by a linear map, and then measured along random rays.
    """
    rows, d = _propagated_constraints(system, gain, 1e-2)
    rhs, n = d - system.W.support(rows).cumsum(axis=0), len(system.A)
    normals = (rows / rhs[..., None].clip(1e-12)).reshape(-1, n)
    rays = np.random.default_rng(0).normal(size=(n, _RAYS))
    shape = np.linalg.pinv(np.linalg.qr(normals, mode="r"))
    for _ in range(2):
        points = shape @ rays / (normals @ shape @ rays).max(axis=0)
        shape = np.linalg.qr(points.T).R.T
    lengths = 1 / (normals @ shape @ rays).max(axis=0)
    return float(np.exp(np.linalg.slogdet(shape)[1] / n + np.log(lengths).mean()))


def _propagated_constraints(system: Scaled, gain: Array, negligible: float) -> tuple[Array, Array]:
    """Return the constraints on x and u = K x at each future step, as matrices C Φᵏ and bounds d.

    C x ≤ d says that x is in X and K x is in U, Φ = A + B K is the closed loop, and k = 0, 1, ….
    """
    C, d = constraints_under(system, gain)
    return ahead(C, system.A + system.B @ gain, negligible), d


def _advice(scaling: Scaling, gain: Array, error: SetError) -> str:
    """Return the remedy for a set that is empty, or has too many facets, under this gain."""
    system = scaling.system
    if isinstance(error, TooLargeError):
        radius = spectral_radius(system.A + system.B @ gain)
        return (
            f"A + B K has spectral radius {radius:.4g}. A gain that settles in fewer steps needs "
            "fewer: try gain 'auto', or a longer sampling period."
        )
    try:
        better = suitable_gain(system)
    except InputError:
        return TOO_DISTURBED
    if np.allclose(better, gain):
        return TOO_DISTURBED
    rows = [[float(f"{entry:.6g}") for entry in row] for row in scaling.physical_gain(better)]
    return f"this gain leaves too little slack for W, but the gain {rows} leaves enough."


def _candidate_gains(system: Scaled, preferred: Sequence[Array]) -> Iterator[tuple[Array, float]]:
    """Yield gains, each with the largest fraction of a bound that disturbances take up under it.

    The preferred gains come first. LQR gains follow, each with most weight on the bounds of which
    disturbances took up most under the gain before it. A `decay` below 1 requires every mode to
    shrink at least by that factor in a step.
    """
    for gain in preferred:
        yield gain, disturbance_fractions(system, gain).max()
    (n, m), count = system.B.shape, len(system.X.h)
    decays = [1.0, _FAST_RADIUS, 0.99]
    weights = {decay: (np.eye(n), np.eye(m), np.ones(count + len(system.U.h))) for decay in decays}
    for _ in range(_REWEIGHTINGS):
        for decay, (P, Q, emphasis) in list(weights.items()):
            try:
                gain, _ = riccati(system.A / decay, system.B / decay, P, Q)
            except InputError:
                del weights[decay]
                continue
            fractions = disturbance_fractions(system, gain)
            yield gain, fractions.max()
            emphasis = emphasis * np.clip(fractions / (fractions.max() or 1.0), 0.3, 1.0) ** 2
            P = _weight_matrix(system.X.H, system.X.h, emphasis[:count])
            Q = _weight_matrix(system.U.H, system.U.h, emphasis[count:])
            weights[decay] = P, Q, emphasis


def _weight_matrix(H: Array, h: Array, emphasis: Array) -> Array:
    """Return an LQR weight that penalises nearness to the bounds H y ≤ h, each by its `emphasis`.

    It is the matrix of the quadratic form Σ emphasis (H y / h)², made positive definite.
    """
    rows = H / np.maximum(h, 1e-3)[:, None]
    matrix = rows.T * emphasis @ rows
    return matrix + 1e-6 * np.abs(matrix).max() * np.eye(len(matrix))


def _direct_search(system: Scaled, start: Array) -> tuple[Array, float]:
    """Search from `start` for a gain under which disturbances use less of the bounds of X and U.

    Return the gain and the largest fraction that they take up.
    """

    def largest_fraction(entries: Array) -> float:
        gain = entries.reshape(start.shape)
        if spectral_radius(system.A + system.B @ gain) > 0.999:
            return 1e9
        return float(disturbance_fractions(system, gain).max())

    if start.size > 12:  # With more entries than this, the search makes no progress.
        return start, float(disturbance_fractions(system, start).max())
    result = minimize(
        largest_fraction, start.ravel(), method="Nelder-Mead", options={"maxfev": 1500}
    )
    if result.fun >= 1e9:
        return start, float(disturbance_fractions(system, start).max())
    return result.x.reshape(start.shape), float(result.fun)
