"""The table that sets a sweep under the compiled monitor beside the same under Python's."""

from typing import Any

import numpy as np

from safeskip.sweeps.summary import Table, savings


def rows(table: Table, summary: dict[str, Any]) -> list[list[str]]:
    measure, baseline = summary["measure"], summary["baseline"]

    def saving(policy: str, column: str) -> str:
        if baseline in (None, policy):
            return "–"
        value = savings(table[policy, column], table[baseline, column])["per_case"]["value"]
        return "–" if value is None else f"{value:z.2f} %"

    found = [["policy", "cases unlike Python's", "the first", "saving in C", "in Python"]]
    for policy in (name for name, result in summary["policies"].items() if result["guaranteed"]):
        steps = table[policy, "differs_at"]
        cases = np.flatnonzero(~np.isnan(steps))
        first = f"case {cases[0]}, step {steps[cases[0]]:.0f}" if len(cases) else "–"
        saved = saving(policy, measure), saving(policy, f"python_{measure}")
        found.append([policy, f"{len(cases)} of {len(steps)}", first, *saved])
    return found
