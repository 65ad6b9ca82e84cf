"""SUMO moves the two cars as the model says, and its fuel and collisions are read correctly."""

import os
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from support.commands import COMMAND, column, read_rows

from safeskip import Polytope, RunError, SafeSets, Scenario, SetError
from safeskip.simulation.disturbances import adversary
from safeskip.simulation.plant import Case
from safeskip.sumo import installation
from safeskip.sumo.meters import fuel_table
from safeskip.sumo.simulation import simulation
from safeskip.sweeps.closed_loop import ModelWorld
from safeskip.sweeps.experiment import Experiment


def experiment(name, **changes):
    return Experiment(Scenario(name, changes))


def steps_of(cli, *arguments):
    cli("run", *arguments, "--out", "run", "--overwrite")
    rows = read_rows("run/steps.csv")
    return [np.array(column(rows, c)) for c in ("gap_m", "speed_mps", "front_speed_mps", "input")]


@pytest.mark.parametrize("zero_input", ["trim", "coast"])
def test_sumo_follows_the_papers_equations_past_the_end_of_the_road(cli, zero_input):
    options = "--policy", "bang-bang", "--steps", 8000, "--set", f"plant.zero_input={zero_input}"
    s, v, front, u = steps_of(cli, "ex1", *options)
    assert 0.1 * v.sum() > 20_000
    assert np.abs(s[1:] - (s - (v - front) * 0.1)[:-1]).max() < 1e-9
    assert np.abs(v[1:] - (v - (0.2 * v - u) * 0.1)[:-1]).max() < 1e-9
    skipped = [float(row["input"]) for row in read_rows("run/steps.csv") if row["action"] == "skip"]
    assert set(skipped) == {8.0 if zero_input == "trim" else 0.0}


def test_sumo_follows_the_headway_model_through_standstill(cli):
    s, v, front, u = steps_of(cli, "road", "--policy", "random", "--steps", 20_000)
    e, r = s - 4 - 1.2 * v, front - v
    assert v.min() == 0 and v.max() > 30 and e.min() > -1e-8
    assert np.abs(e[1:] - (e + 0.1 * r - 0.12 * u)[:-1]).max() < 1e-9
    assert np.abs(r[1:] - (r - 0.1 * u)[:-1] - np.diff(front)).max() < 1e-9


def test_a_departure_from_the_model_is_an_error():
    trial = experiment("ex1", policies="bang-bang")
    with trial.world("libsumo") as world, pytest.raises(RunError, match="left the model at step"):
        world.connection.vehicle.setSpeedMode("front", 31)  # SUMO now limits its acceleration.
        trial.rows(world, range(1))


@pytest.mark.long
def test_the_native_emission_file_adds_up_to_our_fuel(cli):
    policies = "no-skip,bang-bang"
    options = "--cases", 2, "--policies", policies, "--no-report"
    cli("sweep", "ex1", *options, "--out", "a:1", "--emission-output")
    for row in read_rows("a:1/cases.csv"):
        file = ElementTree.parse(f"a:1/emissions/{row['case']}-{row['policy']}.xml")
        rates = [float(car.get("fuel")) for car in file.iter("vehicle") if car.get("id") == "ego"]
        assert len(rates) == 100
        assert sum(rates) * 0.1 / 1000 == pytest.approx(float(row["fuel_g"]), rel=1e-9)
    cli("sweep", "ex1", *options, "--out", "plain")
    assert Path("plain/cases.csv").read_bytes() == Path("a:1/cases.csv").read_bytes()


@pytest.mark.parametrize("name", ["ex1", "road"])
def test_backends_agree_and_the_order_of_cases_does_not_matter(name):
    trial = experiment(name, steps=60)
    with trial.world("libsumo") as world:
        forwards = trial.rows(world, range(3))
    with trial.world("traci") as world:
        backwards = trial.rows(world, range(2, -1, -1))
    assert sorted(forwards) == sorted(backwards)


@pytest.mark.parametrize(
    ("name", "front", "policy", "steps"),
    [
        pytest.param("ex1", "random-acceleration", "random", 100_000, marks=pytest.mark.long),
        pytest.param("ex1", "worst", "random", 100_000, marks=pytest.mark.long),
        ("ex1", "worst", "random", 10_000),
        ("ex1", "worst", "bang-bang", 10_000),
        ("road", "worst", "random", 10_000),
    ],
)
def test_no_violation_in_long_worst_case_runs(name, front, policy, steps):
    trial = experiment(name, steps=steps, policies=policy, **{"front.kind": front})
    with trial.world("libsumo") as world:
        (row,) = trial.rows(world, range(1))
    assert (row.violations, row.outside_invariant, row.collisions, row.note) == (0, 0, 0, "")
    assert row.forced > 0 and row.skips > 0


def test_the_worst_front_car_causes_violations_without_the_monitor():
    trial = experiment("ex1", policies="no-skip", **{"front.kind": "worst"})
    scenario, rng, case = trial.scenario, np.random.default_rng(0), trial.case(0)
    worst = adversary(scenario.plant, scenario.sets)
    for control_share in (0.0, 0.1):
        with trial.world("libsumo") as world:
            (state,), front = world.start([case]), case.signals[0]
            for _ in range(1000):
                controlled = rng.random() < control_share and scenario.sets.invariant.contains(
                    state
                )
                u = scenario.controller(state) if controlled else np.array([8.0])
                front = worst(state, u, front)
                (state,) = world.advance(u[None], front[None])
            gaps = world.readings()[0].gaps
            assert not 120 <= gaps.min() <= gaps.max() <= 180


def test_a_collision_is_counted_and_leaves_no_trace_in_the_next_case():
    trial = experiment("ex1", policies="bang-bang")
    with trial.world("libsumo") as world:
        before = trial.rows(world, range(1))
        stopped = Case(np.array([10.0, 40.0]), np.zeros((101, 1)))
        row = trial.measure(0, "", trial.trajectory(world, "bang-bang", 0, stopped))
        assert row.collisions > 0 and row.violations > 0 and row.guarantee_lost_at == 0
        assert trial.rows(world, range(1)) == before


@pytest.mark.parametrize("seed", range(4))
def test_standstill_is_inside_the_guarantee(seed):
    """A front car that lurches between 0 and a crawl, and the ego car right behind it."""
    trial = experiment("road", policies="random", skips=[0, -6, 4.5, "hold"], seed=seed)
    rng, speeds = np.random.default_rng(seed), [0.0]
    for push in np.repeat(rng.choice([-0.4, -0.4, 0.4], 300), 5):
        speeds.append(max(speeds[-1] + push, 0.0))
    case = Case(np.zeros(2), np.array(speeds)[:, None])
    trajectory = trial.trajectory(ModelWorld(trial.scenario.plant), "random", 0, case)
    own = np.array(speeds) - trajectory.states[:, 1]
    assert own.min() > -1e-9 and (own < 1e-9).sum() > 20 and trajectory.states[:, 0].min() > -1e-8
    assert (trajectory.tally.lost_at, trajectory.tally.rescues) == (None, 0)


def test_a_set_that_needs_reversing_is_refused():
    scenario = Scenario("road")
    sets = SafeSets.__new__(SafeSets)
    sets.invariant = scenario.sets.invariant.intersection(Polytope([[-1, -1]], [-1]))
    with pytest.raises(SetError, match="cannot reverse"):
        scenario.plant.certify_standstill(sets)


def test_the_fuel_table_matches_a_real_run():
    table, trial = fuel_table("HBEFA3/PC_G_EU4"), experiment("ex1", policies="no-skip")
    with trial.world("libsumo") as world:
        _, speeds, fuel, _ = trial.trajectory(world, "no-skip", 0, trial.case(0)).cars
    rates = table.rate(speeds[1:], np.diff(speeds) * 10)
    assert 0.1 * rates.sum() == pytest.approx(fuel.sum(), 0.005)


def test_a_running_libsumo_simulation_is_not_replaced():
    with simulation("libsumo"), pytest.raises(RunError, match="already"), simulation("libsumo"):
        pass


def test_an_old_sumo_is_refused(monkeypatch):
    monkeypatch.setattr(installation, "OLDEST", (99, 0))
    with pytest.raises(RunError, match=r"too old: 99\.0 or later"), simulation("libsumo"):
        pass


def test_a_missing_system_library_gives_the_install_line(tmp_path):
    error = "libGL.so.1: cannot open shared object file: No such file or directory"
    (tmp_path / "libsumo.py").write_text(f"raise ImportError({error!r})")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [*COMMAND, "sweep", "ex1"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 1 and "apt-get install libgl1" in done.stderr
    assert "Traceback" not in done.stderr
