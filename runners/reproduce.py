"""Regenerate the paper's experimental results from SUMO runs: `make reproduce`.

It carries out a series of studies, and writes results/reproduction/ and the tables of
docs/reproduction.md and docs/policies.md. Policies that are not shipped are trained first, and kept
in the cache. An interrupted reproduction goes on where it stopped.
"""

import argparse
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from reproduction import claims, computation, paper_tables, plots, policy_tables, studies
from tables.pages import ROOT, replace_section

from safeskip import storage
from safeskip.reports.tables import as_markdown

OUT = ROOT / "results" / "reproduction"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--jobs", type=int, default=min(os.cpu_count() or 1, 8), help="processes for the sweeps")
    add("--seeds", type=int, choices=range(1, 11), default=3, metavar="N", help="training seeds")
    add("--runs", type=Path, default=ROOT / "results" / "reproduction-runs", help="studies' folder")
    add("--only-computation", action="store_true", help="measure only the table of computation")
    options = parser.parse_args()

    if not options.only_computation:
        write_results(studies.run_all(options.runs, range(options.seeds), options.jobs))
    write_tables("reproduction", {"computation": computation.table()})


def write_results(results: studies.Results) -> None:
    """Write the studies' tables, the figures, and every table of the manual that is not timed."""
    for name, study in results.studies.items():
        storage.write(OUT / f"{name}.csv", (study.folder / "study.csv").read_bytes())
    plots.draw(results, OUT)
    reproduction = {
        "claims": claims.default_reading(results),
        "other-claims": claims.other_claims(results),
        "rewards": paper_tables.rewards(results),
        "series": paper_tables.series(results, "per_case"),
        "series-of-total": paper_tables.series(results, "of_total"),
        "readings": paper_tables.readings(results),
        "one-second": claims.one_second_reading(results),
    }
    policies = {
        "meters": policy_tables.meters(results),
        "ride": policy_tables.ride(results),
        "bounds": policy_tables.bounds(results),
        "best-weight": policy_tables.against_best_weight(results),
        "seeds": policy_tables.seeds(results),
    }
    write_tables("reproduction", reproduction)
    write_tables("policies", policies)


def write_tables(page: str, tables: Mapping[str, Iterable[list[str]]]) -> None:
    """Put each table into the section of that name in a page of the manual, and print it."""
    for name, rows in tables.items():
        text = as_markdown(list(rows))
        replace_section(ROOT / "docs" / f"{page}.md", name, text)
        print(f"{page}.md, {name}:\n{text}\n", flush=True)


if __name__ == "__main__":
    main()
