"""Stabilising gains, in scaled units: the LQR's, and one chosen to suit the constraints."""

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

STABLE = 1 - 1e-9  # A spectral radius must be below this.
_AMPLE = 0.9  # A gain that takes no more than this share of any bound leaves room to plan in.
_QUICK = 0.95  # Above this spectral radius, a set needs many more facets.
_REWEIGHTINGS = 15
_SLOWEST = 0.985  # A gain chosen for the size of its set has no larger spectral radius.
_CLEARLY = 1.15  # times as wide, in the mean
_RAYS = 200
TOO_DISTURBED = "W is too large for it. Shrink W, or widen U or X."
_UNSTABILISABLE = (
    "there is no stabilising gain: a mode of A that does not decay cannot be reached "
    "through B, or has no weight"
)


def riccati(A: Array, B: Array, P: Array, Q: Array) -> tuple[Array, Array]:
    """The gain K that minimises Σ xᵀ P x + uᵀ Q u under u = K x, and the matrix of that cost."""
    size = np.abs(Q).max() or np.abs(P).max() or 1.0
    with contextlib.suppress(np.linalg.LinAlgError, ValueError):
        cost = size * solve_discrete_are(A, B, P / size, Q / size)
        gain = -np.linalg.solve(Q + B.T @ cost @ B, B.T @ cost @ A)
        if spectral_radius(A + B @ gain) < STABLE:
            return gain, cost
    raise InputError(_UNSTABILISABLE)


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def constraints_under(system: Scaled, gain: Array) -> tuple[Array, Array]:
    """C and d of C x ≤ d, which says that x is in X and K x in U."""
    return np.vstack([system.X.H, system.U.H @ gain]), np.concatenate([system.X.h, system.U.h])


def shares_taken(system: Scaled, gain: Array) -> Array:
    """For each bound of X and U, the share that disturbances can take up under this gain.

    The gain has an invariant set just if all shares are below 1.
    """
    rows, d = _ahead(system, gain, 1e-4)
    return system.W.support(rows).sum(axis=0) / np.maximum(d, 1e-12)


def suitable_gain(system: Scaled, preferred: Sequence[Array] = ()) -> Array:
    """A gain that leaves room within X and U, and settles quickly if it can.

    It is the first of `preferred`, and then of a series of LQR gains, that does both. Failing
    that, it is the best compromise among them, or one that a direct search finds.
    """
    tried = []
    for gain, share in _candidates(system, preferred):
        radius = spectral_radius(system.A + system.B @ gain)
        if share <= _AMPLE and radius <= _QUICK:
            return gain
        steps_per_room = 1 / (1 - max(radius, _QUICK)) / (1 - share) if share < 1 else np.inf
        tried.append((steps_per_room, share, gain))
    if not tried:
        raise InputError(_UNSTABILISABLE)
    _, share, gain = min(tried, key=lambda candidate: candidate[:2])
    if share >= 1:
        gain, share = _searched(system, gain)
    if share >= 1:
        raise SetError(
            f"W is too large: under the best gain found, disturbances can carry the state or the "
            f"input {share:.3g} times as far as a bound allows. Shrink W, or widen U or X."
        )
    return gain


def gain_with_most_slack(system: Scaled, suitable: Array) -> Array:
    """The `suitable` gain, or a gentler LQR gain whose invariant set is clearly larger.

    A gain is marked down for settling slowly, which takes more facets, and for what it leaves W.
    """
    (n, m), gains = system.B.shape, [suitable]
    slowest = max(spectral_radius(system.A + system.B @ suitable), _SLOWEST)
    for decay, price in product((1.0, 0.99, _QUICK), (1, 10, 100)):
        with contextlib.suppress(InputError):
            gains.append(
                riccati(system.A / decay, system.B / decay, np.eye(n), price * np.eye(m))[0]
            )

    def merit(gain: Array) -> float:
        radius = spectral_radius(system.A + system.B @ gain)
        if radius > slowest or (share := shares_taken(system, gain).max()) >= 1:
            return 0.0
        head_start = _CLEARLY if gain is suitable else 1.0
        return head_start * _width(system, gain) * (1 - max(radius, _QUICK)) ** 0.25 * (1 - share)

    return max(gains, key=merit)


def _width(system: Scaled, gain: Array) -> float:
    """The n-th root of the volume of the gain's invariant set, up to a constant.

    It is estimated along rays, once the set has been made round.
    """
    rows, d = _ahead(system, gain, 1e-2)
    room, n = d - system.W.support(rows).cumsum(axis=0), len(system.A)
    sides = (rows / room[..., None].clip(1e-12)).reshape(-1, n)
    rays = np.random.default_rng(0).normal(size=(n, _RAYS))
    shape = np.linalg.pinv(np.linalg.qr(sides, mode="r"))
    for _ in range(2):
        points = shape @ rays / (sides @ shape @ rays).max(axis=0)
        shape = np.linalg.qr(points.T).R.T
    lengths = 1 / (sides @ shape @ rays).max(axis=0)
    return float(np.exp(np.linalg.slogdet(shape)[1] / n + np.log(lengths).mean()))


def _ahead(system: Scaled, gain: Array, small: float) -> tuple[Array, Array]:
    """C Φᵏ for k = 0, 1, … until Φᵏ is so small, and d."""
    C, d = constraints_under(system, gain)
    return ahead(C, system.A + system.B @ gain, small), d


def ahead(C: Array, transition: Array, small: float) -> Array:
    """C Φᵏ for k = 0, 1, … until Φᵏ is so small."""
    rows, power = C[None], transition
    while len(rows) < 4096 and np.abs(power).max() > small:
        rows, power = np.concatenate([rows, rows @ power]), power @ power
    return rows


@contextlib.contextmanager
def advising(scaling: Scaling, gain: Array) -> Iterator[None]:
    """Adds to the failure of a set under this gain what would really cure it."""
    try:
        yield
    except CertificateError:
        raise
    except SetError as error:
        raise SetError(f"{error}: {_advice(scaling, gain, error)}") from None


def _advice(scaling: Scaling, gain: Array, error: SetError) -> str:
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
    return f"this gain leaves too little room for W, but the gain {rows} leaves enough."


def _candidates(system: Scaled, preferred: Sequence[Array]) -> Iterator[tuple[Array, float]]:
    """Gains, each with the greatest share that it takes.

    Each LQR gain weighs most the bounds of which the one before took most. A `decay` below 1 asks
    that every mode shrink at least so fast.
    """
    for gain in preferred:
        yield gain, shares_taken(system, gain).max()
    (n, m), count = system.B.shape, len(system.X.h)
    decays = [1.0, _QUICK, 0.99]
    weights = {decay: (np.eye(n), np.eye(m), np.ones(count + len(system.U.h))) for decay in decays}
    for _ in range(_REWEIGHTINGS):
        for decay, (P, Q, emphasis) in list(weights.items()):
            try:
                gain, _ = riccati(system.A / decay, system.B / decay, P, Q)
            except InputError:
                del weights[decay]
                continue
            shares = shares_taken(system, gain)
            yield gain, shares.max()
            emphasis = emphasis * np.clip(shares / (shares.max() or 1.0), 0.3, 1.0) ** 2
            P = _weight(system.X.H, system.X.h, emphasis[:count])
            Q = _weight(system.U.H, system.U.h, emphasis[count:])
            weights[decay] = P, Q, emphasis


def _weight(H: Array, h: Array, emphasis: Array) -> Array:
    """The matrix of Σ emphasis (H y / h)², made definite."""
    rows = H / np.maximum(h, 1e-3)[:, None]
    matrix = rows.T * emphasis @ rows
    return matrix + 1e-6 * np.abs(matrix).max() * np.eye(len(matrix))


def _searched(system: Scaled, start: Array) -> tuple[Array, float]:
    """A gain near `start` that takes a smaller share, and that share."""

    def share(entries: Array) -> float:
        gain = entries.reshape(start.shape)
        if spectral_radius(system.A + system.B @ gain) > 0.999:
            return 1e9
        return float(shares_taken(system, gain).max())

    if start.size > 12:  # The search gets nowhere among more entries.
        return start, float(shares_taken(system, start).max())
    found = minimize(share, start.ravel(), method="Nelder-Mead", options={"maxfev": 1500})
    if found.fun >= 1e9:
        return start, float(shares_taken(system, start).max())
    return found.x.reshape(start.shape), float(found.fun)
