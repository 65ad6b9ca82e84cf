"""Regenerate the paper's experimental results from SUMO runs: `make reproduce`.

It writes results/reproduction/, and the tables of docs/reproduction.md and policies.md. Policies
that are not shipped (other seeds, other readings of the paper) are trained first, and kept.
"""

import argparse
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from reproduction import claims, computation, paper_tables, plots, policy_tables, sweeps
from tables.pages import ROOT, replace_section

from safeskip import storage
from safeskip.reports.tables import as_markdown
from safeskip.storage import as_csv

OUT = ROOT / "results" / "reproduction"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, 8))
    jobs = parser.parse_args().jobs

    results = sweeps.run_all([*paper_tables.RUNS, *policy_tables.RUNS], jobs)
    times = computation.measure(results)
    pages = {
        "reproduction": {
            "claims": [*claims.default_reading(results, times)],
            "series": [*paper_tables.series(results)],
            "readings": [*paper_tables.readings(results)],
            "one-second": [*claims.one_second_reading(results)],
            "computation": [*computation.table(times)],
        },
        "policies": {
            "meters": [*policy_tables.meters(results)],
            "ride": [*policy_tables.ride(results)],
            "bounds": [*policy_tables.bounds(results)],
            "best-weight": [*policy_tables.against_best_weight(results)],
            "seeds": [*policy_tables.seeds(results)],
        },
    }
    storage.write(OUT / "sweeps.csv", as_csv(sweeps.every_run(results)))
    plots.draw(results, OUT)
    for page, tables in pages.items():
        for name, rows in tables.items():
            replace_section(ROOT / "docs" / f"{page}.md", name, as_markdown(rows))
    print(as_markdown(pages["reproduction"]["claims"]))


if __name__ == "__main__":
    main()
