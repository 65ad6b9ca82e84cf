"""The measured tables of docs/networks.md. From the folder runners/:

    python -m tables.networks ACOSTA/run.sumocfg [--jobs N]

Acosta is bologna/acosta of github.com/DLR-TS/sumo-scenarios. The runs take about half an hour of
CPU time, are kept in results/networks, and resume.
"""

import argparse
import contextlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from safeskip.cli import main
from safeskip.reports.tables import Rows, as_markdown, estimate
from safeskip.sumo import installation
from tables.pages import ROOT, replace_section

RESULTS = ROOT / "results" / "networks"
MEASURES = {
    "physical_g_per_km": "Physical",
    "phemlight5_pc_eu4_g_g_per_km": "PHEMlight5",
    "fuel_g_per_km": "SUMO's fuel",
    "energy_unknown_wh_per_km": "Electric",
    "time_s_per_km": "Time",
}
ALWAYS = "--meters physical,PHEMlight5/PC_EU4_G,Energy/unknown --warm-up 120"
VARIANTS = {
    "fifth": "--share 0.2 --slower 0.9",
    "signals": "--share 0.2 --signal-range 300",
    "half": "--share 0.5",
    "all": "--share 1",
}
LINES = (  # Label, variant, driver and group
    ("20 % `slower`", "fifth", "slower", "chosen"),
    ("20 % `eco`", "fifth", "eco", "chosen"),
    ("the others", "fifth", "eco", "others"),
    ("20 % with timing", "signals", "eco", "chosen"),
    ("the others", "signals", "eco", "others"),
    ("50 % `eco`", "half", "eco", "chosen"),
    ("100 % `eco`", "all", "eco", "chosen"),
)


class NeuralNetwork(NamedTuple):
    name: str
    file: str
    seconds: int
    variants: list[str]
    """The first one's baselines serve the others too."""


def networks(acosta: str) -> list[NeuralNetwork]:
    a10kw = installation.binary("sumo").parents[1] / Path("tools", "game", "A10KW.sumocfg")
    return [
        NeuralNetwork("Town", "town", 480, ["fifth", "signals", "half", "all"]),
        NeuralNetwork("Acosta", acosta, 240, ["fifth", "signals", "all"]),
        NeuralNetwork("A10KW", str(a10kw), 150, ["fifth", "all"]),  # Its lights never switch.
    ]


def folder(network: NeuralNetwork, variant: str) -> Path:
    return RESULTS / f"{network.name.lower()}-{variant}"


def command(network: NeuralNetwork, variant: str) -> list[str]:
    words = ["network", network.file, "--seconds", str(network.seconds), *ALWAYS.split()]
    if variant != (first := network.variants[0]):
        words += ["--baselines-from", str(folder(network, first))]
    return [*words, *VARIANTS[variant].split(), "--out", str(folder(network, variant))]


def measured(network: NeuralNetwork, variant: str, jobs: str) -> list[dict[str, Any]]:
    with contextlib.redirect_stdout(sys.stderr):
        if status := main([*command(network, variant), "--jobs", jobs]):
            sys.exit(status)
    return json.loads((folder(network, variant) / "summary.json").read_text("utf-8"))["results"]


def lines(network: NeuralNetwork, jobs: str) -> Iterator[list[str]]:
    results = {variant: measured(network, variant, jobs) for variant in network.variants}
    for number, (label, variant, driver, group) in enumerate(LINES):
        for result in results.get(variant, []):
            if (result["driver"], result["group"]) == (driver, group):
                changes = (result["against"]["sigma-0"][measure] for measure in MEASURES)
                cells = [estimate(change).replace("-", "−") for change in changes]
                yield ["" if number else network.name, label, *cells]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("acosta")
    parser.add_argument("--jobs", default="2")
    options = parser.parse_args()
    table: Rows = [["Network", "Vehicles", *MEASURES.values()]]
    for network in networks(options.acosta):
        table += lines(network, options.jobs)
    replace_section(ROOT / "docs" / "networks.md", "measured", as_markdown(table))
    print(as_markdown(table))
