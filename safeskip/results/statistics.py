"""Means and savings over paired cases or seeds, with their 95 % confidence intervals."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from safeskip.arrays import Array


def per_case_savings(used: Array, baseline: Array) -> Array:
    """Percentages. A case whose baseline is zero has no relative saving, and gets NaN."""
    return 100 * (1 - _ratio(used, baseline))


def mean(values: Array) -> dict[str, float | None]:
    """The mean of those that are numbers, with Student's 95 % interval if there are two or more."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return {"value": float(values[0]) if len(values) else None, "low": None, "high": None}
    centre = float(values.mean())
    half = float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values)))
    return {"value": centre, "low": centre - half, "high": centre + half}


def savings(used: Array, baseline: Array) -> dict[str, Any]:
    """Both averages in per cent. The total's interval is by the delta method, pairing the cases."""
    return {
        "per_case": mean(per_case_savings(used, baseline)),
        "of_total": mean(100 * (1 - _linearised_ratio(used, baseline))),
        "cases_with_zero_baseline": int((baseline <= 0).sum()),
    }


def savings_per_km(
    used: Array, baseline: Array, distance: Array, baseline_distance: Array
) -> dict[str, Any]:
    """The same for the use per km. That of the total is the total use over the total distance."""
    each = _ratio(used, distance), _ratio(baseline, baseline_distance)
    totals = _linearised_ratio(used, distance), _linearised_ratio(baseline, baseline_distance)
    return {
        "per_case": mean(per_case_savings(*each)),
        "of_total": savings(*totals)["of_total"],
    }


def _ratio(above: Array, below: Array) -> Array:
    return above / np.where(below > 0, below, np.nan)


def _linearised_ratio(above: Array, below: Array) -> Array:
    """A value for each case. Their mean is Σ above / Σ below, and their spread gives its error."""
    if not below.sum() > 0:
        return np.full(len(above), np.nan)
    ratio = above.sum() / below.sum()
    return ratio + (above - ratio * below) / below.mean()
