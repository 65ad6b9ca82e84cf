"""A sweep from end to end: its files, its savings, its exit status and the user's own code."""

import json
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.commands import column, read_rows

from safeskip.results.statistics import savings

QUICK = ("--out", "out", "--no-report")


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_sweep_writes_its_three_files(cli):
    printed = cli("sweep", "ex1", "--cases", 25).out
    (folder,) = Path("results").iterdir()
    rows, found = read_rows(folder / "cases.csv"), summary(folder)
    promised = "case policy fuel_g energy skips forced violations min_gap_m max_gap_m distance_m"
    assert list(rows[0])[:10] == promised.split()
    assert [(row["case"], row["policy"]) for row in rows] == [
        (str(case), policy)
        for case in range(25)
        for policy in ("no-skip", "bang-bang", "dqn", "eco")
    ]
    used, baseline = (np.array(column(rows, "fuel_g", policy)) for policy in ("eco", "no-skip"))
    saved, result = 100 * (1 - used / baseline), found["policies"]["eco"]
    low, high = stats.ttest_1samp(saved, 0).confidence_interval()
    saving = result["fuel_saving_percent"]
    assert saving["per_case"] == pytest.approx({"value": saved.mean(), "low": low, "high": high})
    assert saving["of_total"]["value"] == pytest.approx(100 * (1 - used.sum() / baseline.sum()))
    assert result["fuel_g"]["total"] == pytest.approx(used.sum())
    assert (found["seed"], found["emission_class"]) == (0, "HBEFA3/PC_G_EU4")
    assert found["scenario"]["plant"]["gap"] == [120, 180] and "sumo" in found["versions"]

    page = Page(folder / "report.html")
    assert f"{saved.mean():.1f} ±" in printed and f"{saved.mean():.1f} ±" in page.text
    assert len(page.links) == 7 and all(link.startswith("data:") for link in page.links)
    assert len(list(folder.glob("figures/*.png"))) == len(list(folder.glob("figures/*.pdf"))) == 6

    cli("run", "ex1", "--policy", "eco", "--case", 7, "--out", "run")
    steps, (row,) = read_rows("run/steps.csv"), [r for r in rows[28:32] if r["policy"] == "eco"]
    assert list(steps[0])[:7] == [
        "step",
        "gap_m",
        "speed_mps",
        "front_speed_mps",
        "input",
        "action",
        "fuel_mg",
    ]
    inputs, actions = np.array(column(steps, "input")), np.array([s["action"] for s in steps])
    assert sum(column(steps, "fuel_mg")) / 1000 == pytest.approx(float(row["fuel_g"]))
    assert np.abs(inputs - 8).sum() == pytest.approx(float(row["energy"]))
    assert [int(row[name]) for name in ("skips", "forced", "actuated_skips")] == [
        (actions == "skip").sum(),
        (actions == "forced").sum(),
        ((actions == "skip") & (inputs != 8)).sum(),
    ]


def test_the_interval_of_the_total_against_the_bootstrap():
    rng = np.random.default_rng(0)
    baseline = rng.gamma(3, 15, 500)
    used = baseline * rng.normal(0.8, 0.2, 500)
    draws = rng.integers(500, size=(5000, 500))
    expected = np.percentile(100 * (1 - used[draws].sum(1) / baseline[draws].sum(1)), [2.5, 97.5])
    found = savings(used, baseline)["of_total"]
    assert [found["low"], found["high"]] == pytest.approx(expected, abs=0.1)


def test_a_case_with_zero_baseline_counts_in_the_total_only():
    found = savings(np.array([1.0, 5.0, 1.0]), np.array([0.0, 10.0, 4.0]))
    assert (found["per_case"]["value"], found["cases_with_zero_baseline"]) == (62.5, 1)
    assert found["of_total"]["value"] == pytest.approx(50)
    assert savings(np.ones(2), np.zeros(2))["of_total"]["value"] is None


def test_a_broken_assumption_is_counted_and_fails_the_run(cli):
    options = "--cases", 3, "--policies", "no-skip", "--set", "front.speed=[58, 60]"
    said = cli("sweep", "ex1", *options, *QUICK, status=1).err
    assert "step 1: guarantee lost: a disturbance was outside W" in said
    rows = read_rows("out/cases.csv")
    assert (
        len(rows) == 3
        and min(column(rows, "max_gap_m")) > 180
        and min(column(rows, "violations")) > 0
    )


def test_a_users_own_policy_and_controller(cli):
    Path("my_rules.py").write_text(
        "lazy = lambda situation: 0\n"
        "def broken(situation):\n    print('thinking')\n    raise KeyError('oops')\n"
        "def law(x):\n    return [-30 * x[0] - 10 * x[1]]\n"
    )
    Path("mine.yaml").write_text(
        "extends: pendulum\ncontroller: {kind: custom, function: 'my_rules:law'}"
    )
    command = (
        "sweep",
        "mine.yaml",
        "--cases",
        2,
        "--policies",
        "bang-bang,my_rules:lazy,my_rules:broken",
    )
    done = cli(*command, *QUICK)
    rows = read_rows("out/cases.csv")
    assert column(rows, "energy", "my_rules:lazy") == column(rows, "energy", "bang-bang")
    assert (
        sum(column(rows, "policy_faults", "my_rules:broken")) > 0 == sum(column(rows, "violations"))
    )
    assert "overruled the policy" in done.err and "thinking" not in done.out
    assert {row["fuel_g"] for row in rows} == {""} and summary()["measure"] == "energy"
    with Path("my_rules.py").open("a") as file:
        file.write("# edited\n")
    assert "different experiment: code" in cli(*command, *QUICK, status=2).err


def test_users_text_stays_text(cli):
    name = "<script>alert(1)</script> $\\frac{$ ../é"
    plant = {"kind": "matrices", "A": [[1.1]], "B": [[1]], "state_names": ["=$\\bad{$<b>"]}
    plant |= {key: {"lower": -x, "upper": x} for key, x in (("X", 5), ("U", 1), ("W", 0.1))}
    scenario = {"name": name, "description": name, "cases": 1, "plant": plant}
    Path("mine.yaml").write_text(json.dumps(scenario))
    cli("sweep", "mine.yaml")
    (folder,) = Path("results").iterdir()
    page = Page(folder / "report.html")
    assert name in page.text and not {"script", "b"} & page.tags
    assert re.fullmatch(r"[\w-]+", folder.name)
    cli("run", "mine.yaml", "--policy", "bang-bang", "--out", "run")
    assert list(read_rows("run/steps.csv")[0])[1] == "'=$\\bad{$<b>"


def test_a_collision_fails_a_sweep_though_no_state_left_x(cli):
    """This X allows gaps below zero, and the controller tracks one."""
    options = "--set", "plant.gap=[-32, 28]", "--set", "plant.operating_gap=-2"
    options += "--set", "start=operating-point", "--cases", 1
    done = cli("sweep", "sine", *options, "--policies", "no-skip", *QUICK, status=1)
    (row,) = read_rows("out/cases.csv")
    assert int(row["collisions"]) > 0 == int(row["violations"]) and "in collision" in done.err
    cli("run", "sine", *options, "--policy", "no-skip", "--out", "run", status=1)
