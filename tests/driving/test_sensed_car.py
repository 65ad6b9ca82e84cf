"""A car with a noisy radar and a slow engine, judged on the truth that SUMO holds."""

import numpy as np
import pytest
from support.commands import column, read_rows

from safeskip import InputError, Scenario, SetError, bang_bang
from safeskip.simulation.hardware import Hardware
from safeskip.sweeps.closed_loop import ModelWorld, drive
from safeskip.sweeps.experiment import Experiment

WAVE = {"kind": "sine", "mean": 20, "amplitude": 8, "period": 20, "noise": 0}
CRAWL = {"kind": "random-acceleration", "speed": [0, 0.6], "acceleration": [-4, 4]}


def rows_of(**changes):
    trial = Experiment(Scenario("road-sensors", {"policies": "bang-bang,random", **changes}))
    with trial.world("libsumo") as world:
        return trial.rows(world, range(trial.cases))


@pytest.mark.parametrize(
    "changes",
    [
        {"front.kind": "worst", "cases": 2},
        {"front.kind": "worst", "cases": 1, "skips": [-6, 4.5]},
        {"front": CRAWL, "skips": [4.5, 0.3, "idle"], "cases": 6},  # Standing, at the least gap.
        {"start": "uniform", "skips": ["hold"], "cases": 6},
    ],
)
def test_the_true_state_stays_in_X(changes):
    for row in rows_of(steps=500, **changes):
        assert (row.violations, row.collisions, row.guarantee_lost_at) == (0, 0, None), row.note


@pytest.mark.long
def test_the_plain_monitor_leaves_X_on_the_same_hardware():
    plain, car = Scenario("road", {"steps": 600, "front": WAVE}), Scenario("road-sensors").plant
    cases, rngs = [plain.case(i) for i in range(5)], np.random.default_rng(0).spawn(5)
    monitor = plain.plant.batch_monitor(plain.sets, plain.skips)
    monitor.start([plain.controller] * 5, [bang_bang] * 5)
    runs = drive(ModelWorld(car), monitor, cases, hardware=Hardware(car, rngs, 601, False))
    assert sum((~plain.system.X.contains(run.states)).sum() for run in runs) > 20


def test_the_engine_responds_late_and_slowly_and_the_radar_errs(cli):
    cli("run", "road-sensors", "--policy", "no-skip", "--steps", 300, "--out", "run")
    rows = read_rows("run/steps.csv")
    commands, accelerations = column(rows, "input"), np.diff(column(rows, "speed_mps")) / 0.1
    kernel = (1 - np.exp(-0.25)) * np.exp(-0.25 * np.arange(300))  # The response of 1 / (0.4 s + 1)
    assert accelerations == pytest.approx(np.convolve([0, 0, *commands], kernel)[:299], abs=1e-8)
    errors = np.subtract(column(rows, "measured_gap_m"), column(rows, "gap_m"))
    assert 0.25 < np.abs(errors).max() <= 0.3 + 1e-9


def test_no_row_depends_on_the_cases_beside_it():
    assert rows_of(steps=150, cases=4)[:2] == rows_of(steps=150, cases=1)


def test_a_users_loop_survives_a_missed_measurement():
    monitor = Scenario("road-sensors").monitor("bang-bang")
    monitor.step([10, 0], 20.0)
    assert monitor.blind_steps() >= 5
    for measurement in (None, None, [10.3, 0.1]):
        monitor.step(measurement, measurement and 20.1)
    assert (monitor.tally.unmeasured, monitor.tally.lost_at) == (2, None)
    monitor.step([12, 0], 20.0)
    assert "plant.sensors" in monitor.tally.lost_because
    with pytest.raises(InputError, match="front car's speed"):
        monitor.step([10, 0])


def test_a_lag_that_is_too_long_is_named():
    with pytest.raises(SetError, match=r"plant.sensors.lag to about \d+%"):
        Scenario("road", {"plant.sensors.lag": 1.5, "controller.solver": "warm"})
