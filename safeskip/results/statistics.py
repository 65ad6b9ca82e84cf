"""Means and savings over paired cases or seeds, with their 95 % confidence intervals."""

from typing import NotRequired, TypedDict

import numpy as np
from scipy.special import stdtrit

from safeskip.arrays import Array


class Estimate(TypedDict):
    """A sample mean with the ends of its 95 % confidence interval.

    The value is None if there is no sample, and the ends are None if there are fewer than two.
    """

    value: float | None
    low: float | None
    high: float | None


class Savings(TypedDict):
    """A saving against a baseline, in per cent, averaged in two ways."""

    per_case: Estimate
    """The mean of each case's own saving."""
    of_total: Estimate
    """The saving in the sum over all cases."""
    cases_with_zero_baseline: NotRequired[int]
    """The number of cases that `per_case` leaves out because their baseline used nothing.

    A saving per km does not count them.
    """


def mean(values: Array) -> Estimate:
    """Return the mean of the values that are not NaN, with Student's 95 % interval."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return {"value": float(values[0]) if len(values) else None, "low": None, "high": None}
    centre = float(values.mean())
    quantile = stdtrit(len(values) - 1, 0.975)
    radius = float(quantile * values.std(ddof=1) / np.sqrt(len(values)))
    return {"value": centre, "low": centre - radius, "high": centre + radius}


def half_width(estimate: Estimate | None) -> float | None:
    """Return the half-width of an estimate's interval, or None if there is no interval."""
    if estimate is None or estimate["value"] is None or estimate["high"] is None:
        return None
    return estimate["high"] - estimate["value"]


def per_case_savings(used: Array, baseline: Array) -> Array:
    """Return each case's saving against the baseline, in per cent.

    Both arrays have the shape (cases,). A case whose baseline is zero has no relative saving, and
    gets NaN.
    """
    return 100 * (1 - _ratio(used, baseline))


def savings(used: Array, baseline: Array) -> Savings:
    """Return the mean saving per case and the saving of the total, in per cent.

    Both arrays have the shape (cases,), and hold the fuel or energy used in the same cases. The
    interval of the total's saving comes from the delta method, with the cases paired.
    """
    return {
        "per_case": mean(per_case_savings(used, baseline)),
        "of_total": mean(100 * (1 - _linearised_ratio(used, baseline))),
        "cases_with_zero_baseline": int((baseline <= 0).sum()),
    }


def savings_per_km(
    used: Array, baseline: Array, distance: Array, baseline_distance: Array
) -> Savings:
    """Return the savings in the use per distance driven, in per cent.

    All arrays have the shape (cases,). The saving of the total compares the total use divided by
    the total distance.
    """
    by_case = _ratio(used, distance), _ratio(baseline, baseline_distance)
    totals = _linearised_ratio(used, distance), _linearised_ratio(baseline, baseline_distance)
    return {
        "per_case": mean(per_case_savings(*by_case)),
        "of_total": savings(*totals)["of_total"],
    }


def _ratio(numerator: Array, denominator: Array) -> Array:
    """Divide elementwise, with NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def _linearised_ratio(numerator: Array, denominator: Array) -> Array:
    """Linearise the ratio of two sums for the delta method, giving one value for each case.

    The mean of the values is Σ numerator / Σ denominator, and their spread gives its standard
    error.
    """
    if not denominator.sum() > 0:
        return np.full(len(numerator), np.nan)
    ratio = numerator.sum() / denominator.sum()
    return ratio + (numerator - ratio * denominator) / denominator.mean()
