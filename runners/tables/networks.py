"""Make the measured tables and the picture of docs/networks.md. Run it in the folder runners/:

    python -m tables.networks [ACOSTA/run.sumocfg] [--jobs N]

The ring takes under a minute of CPU time. Given Acosta, which is bologna/acosta of
github.com/DLR-TS/sumo-scenarios, the table of three networks is made too, in about half an hour.
The runs are kept in results/networks, so that an interrupted command goes on where it stopped.
"""

import argparse
import contextlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image

from safeskip.autopilot.handovers import BROKEN_ASSUMPTIONS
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
RING_MEASURES = {
    "speed_mps": ("Mean speed, m/s", 2),
    "speed_spread_mps": ("Spread of speeds, m/s", 2),
    "physical_g_per_km": ("Physical, g/km", 1),
    "fuel_g_per_km": ("SUMO's fuel, g/km", 1),
}
RING_POLICIES = "calm,eco,sumo-acc"
PAGE = ROOT / "docs" / "networks.md"
SEEDS = 5
ALWAYS = f"--meters physical,PHEMlight5/PC_EU4_G,Energy/unknown --warm-up 120 --seeds {SEEDS}"
VARIANTS = {
    "fifth": "--share 0.2 --slower 0.9",
    "signals": "--share 0.2 --signal-range 300",
    "half": "--share 0.5",
    "all": "--share 1",
}
LINES = (  # Each line of the table has a label, a variant, a driver and a group.
    ("20 % `slower`", "fifth", "slower", "chosen"),
    ("20 % `eco`", "fifth", "eco", "chosen"),
    ("the others", "fifth", "eco", "others"),
    ("20 % with timing", "signals", "eco", "chosen"),
    ("the others", "signals", "eco", "others"),
    ("50 % `eco`", "half", "eco", "chosen"),
    ("100 % `eco`", "all", "eco", "chosen"),
)
SAFETY_HEADING = [
    *("Network", "Share", "Steps driven by the pilot, %", "Handovers", "For a broken assumption"),
    *("Collisions", "Emergency brakings"),
]
COMPARED = ("own", "sigma-0", "eco")
Results = dict[str, list[dict[str, Any]]]
"""The results in the summary of each variant."""


class Network(NamedTuple):
    name: str
    file: str
    seconds: int
    variants: list[str]
    """The first one's baselines serve the others too."""


def networks(acosta: str) -> list[Network]:
    a10kw = installation.binary("sumo").parents[1] / Path("tools", "game", "A10KW.sumocfg")
    return [
        Network("Town", "town", 480, ["fifth", "signals", "half", "all"]),
        Network("Acosta", acosta, 240, ["fifth", "signals", "all"]),
        Network("A10KW", str(a10kw), 150, ["fifth", "all"]),  # Its lights never switch.
    ]


def folder(network: Network, variant: str) -> Path:
    return RESULTS / f"{network.name.lower()}-{variant}"


def command(network: Network, variant: str) -> list[str]:
    words = ["network", network.file, "--seconds", str(network.seconds), *ALWAYS.split()]
    if variant != (first := network.variants[0]):
        words += ["--baselines-from", str(folder(network, first))]
    return [*words, *VARIANTS[variant].split(), "--out", str(folder(network, variant))]


def measured(words: list[str], jobs: str) -> list[dict[str, Any]]:
    """Run a command that ends with its folder, and return the results in its summary."""
    with contextlib.redirect_stdout(sys.stderr):
        if status := main([*words, "--jobs", jobs]):
            sys.exit(status)
    return json.loads(Path(words[-1], "summary.json").read_text("utf-8"))["results"]


def ring_table(jobs: str) -> Rows:
    """Tabulate all cars of the ring under each driver, and copy the diagram into docs/."""
    out = RESULTS / "ring"
    results = measured(["network", "ring", "--policy", RING_POLICIES, "--out", str(out)], jobs)
    labels = [label for label, _ in RING_MEASURES.values()]
    rows = [["The chosen car's driver", *labels, "Least time to collision, s"]]
    for result in results:
        if result["group"] == "all" and result["driver"] != "sigma-0":  # IDM has no sigma.
            cells = [f"{result[k]['value']:.{digits}f}" for k, (_, digits) in RING_MEASURES.items()]
            rows.append([f"`{result['driver']}`", *cells, f"{result['least_ttc_s']:.1f}"])
    # Reducing the number of colours makes the file smaller.
    with Image.open(out / "figures" / "time-space.png") as picture:
        small = picture.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
        small.save(PAGE.with_name("ring.png"), optimize=True)
    return rows


def saving_rows(network: Network, results: Results) -> Iterator[list[str]]:
    """Yield the changes in fuel and time, with a row for each of `LINES` that was run."""
    for number, (label, variant, driver, group) in enumerate(LINES):
        for result in results.get(variant, []):
            if (result["driver"], result["group"]) == (driver, group):
                changes = (result["against"]["sigma-0"][measure] for measure in MEASURES)
                cells = [estimate(change).replace("-", "−") for change in changes]
                yield ["" if number else network.name, label, *cells]


def safety_rows(network: Network, results: Results) -> Iterator[list[str]]:
    """Yield how much the pilot drove, and the incidents, at shares of 20 and 100 %."""
    for variant, name, share in (("fifth", network.name, "20 %"), ("all", "", "100 %")):
        by_driver = {row["driver"]: row for row in results[variant] if row["group"] == "all"}
        log, handovers = by_driver["eco"]["pilot"], by_driver["eco"]["handovers"]
        broken = sum(handovers.get(cause, 0) for cause in BROKEN_ASSUMPTIONS)
        incidents = (
            " / ".join(f"{SEEDS * by_driver[driver][count]['value']:.0f}" for driver in COMPARED)
            for count in ("collisions", "emergency_brakings")
        )
        driven = f"{100 * log['driven'] / log['pilot_steps']:.1f}"
        yield [name, share, driven, f"{sum(handovers.values()):,}", f"{broken:,}", *incidents]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("acosta", nargs="?")
    parser.add_argument("--jobs", default="2")
    options = parser.parse_args()
    tables = {"ring": ring_table(options.jobs)}
    if options.acosta:
        tables["measured"] = [["Network", "Vehicles", *MEASURES.values()]]
        tables["safety"] = [SAFETY_HEADING]
        for network in networks(options.acosta):
            results = {
                variant: measured(command(network, variant), options.jobs)
                for variant in network.variants
            }
            tables["measured"] += saving_rows(network, results)
            tables["safety"] += safety_rows(network, results)
    for section, table in tables.items():
        replace_section(PAGE, section, as_markdown(table))
        print(as_markdown(table))
