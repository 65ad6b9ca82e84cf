"""Bounds on the motion of dx/dt = A x + v + d(t) in a period, for v held and d(t) in a box."""

import math

import numpy as np

from safeskip.arrays import Array
from safeskip.errors import SetError
from safeskip.nonlinear.intervals import Interval

_FEWEST_PIECES, _MOST_PIECES = 128, 2**15
_TERMS = 14  # of the Taylor series of exp(M), for ‖M‖ ≤ 1/8,
_TAIL = 2e-24  # whose rest is below 2 ‖M‖¹⁵ / 15! in every entry.


class Flow:
    """Encloses Φ(t) = exp(A t) and Γ(t) = ∫₀ᵗ Φ, at the period's end and over each of its pieces.

    `scale` is a typical size for each state.
    """

    def __init__(self, A: Array, period: float, scale: Array) -> None:
        n = len(A)
        scale = np.ldexp(1.0, np.frexp(scale)[1])  # Powers of two scale exactly.
        self._period, self._units = period, scale[:, None] / scale
        speed = np.abs(A / self._units).sum(axis=1).max() * period
        if not speed < _MOST_PIECES / 9:
            raise SetError(f"f is too fast to be bounded over a period of {period}: shorten it")
        pieces = 2 ** math.ceil(math.log2(max(9 * speed, _FEWEST_PIECES)))
        self._piece = period / pieces

        # The exponential of [[A, I], [0, 0]] t is [[Φ(t), Γ(t)], [0, I]]. With I scaled down, the
        # norm for one piece is at most 1/9 + 1/128.
        generator = Interval.of(np.zeros((2 * n, 2 * n)))
        top = Interval.joined(
            Interval.of(A / self._units) * self._piece, Interval.of(np.eye(n) / 128)
        )
        generator.lower[:n], generator.upper[:n] = top.lower, top.upper
        at_end, within = _exponential(generator), _exponential(generator * Interval(0, 1))[None, :n]
        while len(within.lower) < pieces:
            later = within @ at_end
            within = Interval(np.r_[within.lower, later.lower], np.r_[within.upper, later.upper])
            at_end = at_end @ at_end
        self.transition, self.held = self._split(at_end[:n])
        self._transitions, self._helds = self._split(within)
        if not np.isfinite(at_end.width).all():
            raise SetError(
                f"the state grows beyond all numbers in a period of {period}: shorten it"
            )

    def _split(self, rows: Interval) -> tuple[Interval, Interval]:
        n = len(self._units)
        return rows[..., :n] * self._units, rows[..., n:] * (128 * self._piece * self._units)

    def response(self, matrix: Array, radius: Array) -> Interval:
        """Encloses matrix x(period), from x(0) = 0 and v = 0, whenever |d(t)| ≤ radius."""
        parts = (matrix @ self._transitions) @ Interval.around_zero(radius)
        while len(parts.lower) > 1:
            parts = parts[::2] + parts[1::2]
        return parts[0] * self._piece

    def between(self, ends: Interval, pushes: Interval, radius: Array) -> Interval:
        """Encloses every motion that starts and ends in a box, for v in `pushes` and |d| ≤ radius.

        For any share s, x(t) = s x(T) + (x(t) − s x(T)), whose bracket is linear in x(0), v and d.
        With s = t / T it is tight if the plant is slow, and with s = 0 if it is fast.
        """
        pieces, d = len(self._transitions.lower), Interval.around_zero(radius)
        time = Interval(np.arange(pieces), np.arange(pieces) + 1.0)[:, None] * self._piece
        any_time = _hull(self._transitions)
        total = self.response(np.eye(len(radius)), radius)

        def enclosure(share: Array) -> Interval:
            s = share[:, :, None]
            start = (self._transitions - s * self.transition) @ ends
            pushed = (self._helds - s * self.held) @ pushes
            so_far = time * ((any_time - s * any_time) @ d)
            to_come = (self._period - time) * share * (any_time @ d)
            return (
                share * ends
                + start
                + pushed
                + (so_far + to_come).intersection(total + share * total)
            )

        share = time.middle / self._period
        return _hull(enclosure(share).intersection(enclosure(0 * share)))


def _exponential(matrix: Interval) -> Interval:
    identity = np.eye(len(matrix.lower))
    total = Interval.of(identity)
    for k in range(_TERMS, 0, -1):
        total = identity + matrix @ total / k
    return total + Interval.around_zero(_TAIL)


def _hull(stack: Interval) -> Interval:
    return Interval(stack.lower.min(axis=0), stack.upper.max(axis=0))
