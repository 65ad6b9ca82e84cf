"""The report of a sweep: its figures, and the sketches and steps that they are drawn from."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.commands import column, read_rows

from safeskip.reports import figures, sweep_figures
from safeskip.scenarios.scenario import Scenario
from safeskip.sweeps import experiment
from safeskip.sweeps.closed_loop import Trajectory
from safeskip.sweeps.steps import LONG_RUN_STEPS, Sketch


def test_a_sketch_keeps_every_spike_and_counts_every_skip():
    rng, steps = np.random.default_rng(0), 100_000
    states, actions = rng.uniform(-1, 1, (steps + 1, 2)), rng.integers(-1, 1, steps)
    spikes = np.arange(777, steps, 5000)
    states[spikes, 0], states[spikes + 1, 1] = 9, -9
    whole = Trajectory(states, states, np.zeros((steps, 1)), actions, actions < 0, None, None)
    thin = Sketch.from_json(json.loads(json.dumps(Sketch.of(None, whole).to_json())))
    assert len(thin.steps) <= 4000 and {0, steps, *spikes, *spikes + 1} <= set(thin.steps)
    assert np.allclose(thin.states, states[thin.steps.astype(int)], rtol=1e-6, atol=0)
    assert thin.skipped_fraction @ np.diff(thin.steps) == pytest.approx((actions == 0).sum())


@pytest.mark.long
def test_the_report_does_not_run_a_long_case_again(cli, monkeypatch):
    monkeypatch.delattr(experiment.Experiment, "trajectory")
    options = "--cases", 1, "--steps", LONG_RUN_STEPS + 1, "--policies", "no-skip", "--jobs", 1
    cli("sweep", "sine", *options, "--out", "out")
    assert "The lines are thinned" in Path("out/report.html").read_text()


def test_the_tracking_error_and_the_trade_off(cli):
    """x⁺ = x / 2 + u + w, about the operating state 1, in an X of half-width 4."""
    plant = {"kind": "matrices", "A": [[0.5]], "B": [[1]], "operating_state": [1]}
    plant |= {"X": {"lower": -3, "upper": 5}, "U": {"lower": -1, "upper": 1}}
    plant |= {"W": {"lower": -0.5, "upper": 0.5}}
    Path("mine.yaml").write_text(json.dumps({"plant": plant, "cases": 1, "steps": 20}))
    printed = cli("sweep", "mine.yaml", "--jobs", 1, "--out", "out").out
    cli("run", "mine.yaml", "--policy", "bang-bang", "--steps", 21, "--out", "run")
    steps = read_rows("run/steps.csv")
    expected = np.abs(np.array(column(steps, list(steps[0])[1]))[1:] - 1).mean() / 4
    found = column(read_rows("out/cases.csv"), "tracking_error", "bang-bang")
    assert found == pytest.approx([expected]) and f"{expected:.3f}" in printed
    assert Path("out/figures/trade-off.png").exists()


def test_a_report_of_thirty_states(cli):
    """X has 2³⁰ vertices. One state is disturbed far more than the others."""
    sway = 0.2 * np.eye(30)[20] + 0.001
    bounds = {"X": np.ones(30), "U": np.ones(1), "W": sway}
    plant = {key: {"lower": (-x).tolist(), "upper": x.tolist()} for key, x in bounds.items()}
    plant |= {"kind": "matrices", "A": (np.eye(30) / 2).tolist(), "B": np.eye(30, 1).tolist()}
    scenario = {"plant": plant, "controller": {"kind": "linear"}, "start": "operating-point"}
    Path("mine.yaml").write_text(json.dumps(scenario))
    cli("sweep", "mine.yaml", "--cases", 1, "--policies", "no-skip", "--jobs", 1, "--out", "out")
    assert "Of 30 states" in Path("out/report.html").read_text()
    system = Scenario("mine.yaml").system
    drawn = figures.drawn_states(system, [sway[None]])
    assert len(drawn) == 4 and 20 in drawn


def test_steps_and_report_show_the_measured_beside_the_true(cli):
    options = "road-sensors", "--steps", 150
    cli("run", *options, "--policy", "no-skip", "--out", "run")
    steps = read_rows("run/steps.csv")
    assert list(steps[0])[7:] == [
        *("skip_option", "measured_gap_m", "measured_front_speed_mps", "applied_input"),
    ]
    for name, bound in (("gap_m", 0.3), ("front_speed_mps", 0.15)):
        errors = np.subtract(column(steps, f"measured_{name}"), column(steps, name))
        assert 0.8 * bound < abs(errors).max() <= bound + 1e-9
    accelerations = np.diff(column(steps, "speed_mps")) / 0.1
    assert column(steps, "applied_input")[:-1] == pytest.approx(accelerations, abs=1e-7)
    assert column(steps, "input")[:-1] != pytest.approx(accelerations, abs=0.01)
    cli("sweep", *options, "--cases", 1, "--policies", "no-skip", "--jobs", 1, "--out", "out")
    assert "black dots the measurements under no-skip" in Path("out/report.html").read_text()


def test_steps_of_a_plant_with_one_delayed_input_and_one_measured_output(cli):
    plant = {"kind": "matrices", "A": [[0.5]], "B": [[1]], "measured": [[2]], "delay": 1}
    bounds = {"X": 5, "U": 1, "W": 0.1, "noise": 0.01}
    plant |= {key: {"lower": -x, "upper": x} for key, x in bounds.items()}
    Path("mine.yaml").write_text(json.dumps({"plant": plant, "controller": {"kind": "linear"}}))
    cli("run", "mine.yaml", "--policy", "no-skip", "--out", "run")
    steps = read_rows("run/steps.csv")
    assert column(steps, "output") == [2 * x for x in column(steps, "x1")]
    errors = np.subtract(column(steps, "measured_output"), column(steps, "output"))
    assert 0.008 < abs(errors).max() <= 0.01 + 1e-12
    assert column(steps, "applied_input") == [0, *column(steps, "input")[:-1]]


def test_every_axis_of_a_cars_case_has_a_unit(cli, monkeypatch):
    drawn, draw = [], sweep_figures.time_series
    monkeypatch.setattr(
        sweep_figures, "time_series", lambda *given: drawn.append(draw(*given)) or drawn[-1]
    )
    cli("sweep", "ex1", "--cases", 1, "--steps", 5, "--policies", "no-skip", "--jobs", 1)
    labels = [axes.get_ylabel() for axes in drawn[0].axes]
    assert labels == ["gap (m)", "speed (m/s)", "input (m/s²)"]
