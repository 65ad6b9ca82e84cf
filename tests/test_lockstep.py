"""Cases that run side by side get exactly what each would get alone."""

import numpy as np
import pytest

from safeskip import CONTROL, SKIP, Limits, RunError, Scenario, bang_bang
from safeskip.arrays import rowwise
from safeskip.control.lockstep import Lockstep, Run, Shortcuts
from safeskip.driving.models import Case, Plant
from safeskip.experiments.episode import ModelWorld
from safeskip.experiments.experiment import Experiment
from safeskip.experiments.loader import load_settings
from safeskip.experiments.study import Study
from safeskip.sumo.following import ROADS

CRAWL = {"kind": "random-acceleration", "speed": [0, 0.5], "acceleration": [-3, 3]}
TOO_SLOW = {"kind": "random-speed", "speed": [0, 5]}


def experiment(name, changes):
    return Experiment(Study(load_settings(name, changes)))


@pytest.mark.parametrize(
    ("name", "cases", "changes"),
    [
        ("ex1", ROADS + 3, {"policies": "no-skip,bang-bang,dqn,eco,random,periodic"}),
        ("ex1", 5, {"policies": "random,threshold", "skips": ["replay", "hold", -3]}),
        ("ex1", 5, {"policies": "random", "front.kind": "worst"}),
        ("ex1", 3, {"policies": "bang-bang", "front": TOO_SLOW, "steps": 150}),
        ("ex1", 3, {"policies": "no-skip", "steps": 4000}),  # past the end of the road
        ("ex1", 5, {"policies": "random", "controller.solver": "warm"}),
        ("ex1", 5, {"policies": "random", "controller.cost": "quadratic"}),
        ("road", 5, {"policies": "no-skip,eco,sumo-acc,sumo-idm", "steps": 400}),
        ("road", 5, {"policies": "bang-bang,random", "front": CRAWL, "steps": 200}),
        ("satellite", 5, {"policies": "no-skip,random"}),
    ],
)
def test_no_row_depends_on_the_cases_beside_it(name, cases, changes):
    trial = experiment(name, {"steps": 40, **changes})
    assert min(map(trial.width, trial.policies)) >= min(cases, ROADS)
    with trial.world("libsumo") as world:
        together = trial.rows(world, range(cases))
        assert together == [row for number in range(cases) for row in trial.rows(world, [number])]


@pytest.mark.parametrize("shape", [(7, 42), (68, 65), (65, 21)])
@pytest.mark.parametrize("order", "CF")
def test_not_even_the_rounding_depends_on_other_rows(shape, order):
    rng = np.random.default_rng(0)
    rows, matrix = rng.normal(size=(ROADS, shape[0])), np.array(rng.normal(size=shape), order=order)
    assert np.array_equal(rowwise(ROADS)(rows, matrix), [rowwise(1)(row, matrix) for row in rows])


@pytest.mark.parametrize("name", ["ex1", "road"])
@pytest.mark.parametrize("policy", ["no-skip", "bang-bang", "eco"])
def test_a_users_loop_makes_the_sweeps_decisions(name, policy):
    trial = experiment(name, {"steps": 300, "policies": policy})
    cases, monitor = {i: trial.case(i) for i in range(6)}, Scenario(name).monitor(policy)
    for episode in trial.episodes(ModelWorld(trial.study.plant), policy, cases):
        monitor.reset()
        made = list(map(monitor.step, episode.states[:-1], episode.signals[:, 0]))
        assert np.array_equal([decision.input for decision in made], episode.inputs)
        assert [(d.action, d.forced) for d in made] == [
            *zip(episode.actions, episode.forced, strict=True)
        ]
        assert monitor.tally == episode.tally


def test_a_collision_is_counted_on_its_own_road_alone():
    trial = experiment("ex1", {"policies": "bang-bang"})
    cases = {0: trial.case(0), 1: Case(np.array([10.0, 40.0]), np.zeros((101, 1)))}
    with trial.world("libsumo") as world:
        calm, crash = trial.episodes(world, "bang-bang", cases)
        assert crash.cars.collisions > 0 and crash.tally.lost_at == 0
        assert [trial.measure(0, "bang-bang", calm)] == trial.rows(world, [0])


def test_a_departure_from_the_model_is_seen_on_any_road():
    trial = experiment("ex1", {"policies": "bang-bang"})
    with trial.world("libsumo") as world:
        trial.rows(world, range(3))
        world.connection.vehicle.setSpeedMode("front2", 31)
        with pytest.raises(RunError, match="left the model at step"):
            trial.rows(world, range(3))


def broken(*_):
    raise RuntimeError("broken")


@pytest.mark.parametrize(
    "shortcuts",
    [
        Shortcuts(policy=lambda states, *_: [SKIP] * len(states)),
        Shortcuts(policy=broken),
        Shortcuts(law=lambda *_: [40.0], policy=lambda states, *_: [CONTROL] * len(states)),
        Shortcuts(law=lambda *_: [np.nan]),
    ],
)
def test_no_shortcut_gets_past_the_check(system, mpc, shortcuts):
    rng, states = np.random.default_rng(0), mpc.sets.invariant.vertices
    monitor = Lockstep(mpc.sets, [system.idle_input], shortcuts)
    monitor.start([Run(mpc, bang_bang, None) for _ in states])
    for _ in range(40):
        inputs, *_ = monitor.step(states, np.zeros((len(states), 1)))
        reached = system.step(states[:, None], inputs[:, None], system.W.vertices)
        assert system.U.contains(inputs, 1e-7).all()
        assert mpc.sets.invariant.contains(reached.reshape(-1, 2), 1e-6).all()
        states = reached[:, rng.integers(2)]
    faults = sum(run.tally.rescues + run.tally.policy_faults for run in monitor.runs)
    assert (faults > 0) == (shortcuts.policy is not broken)  # Then the runs' own policies answer.


def test_a_fault_is_counted_in_its_own_run(system, mpc):
    runs = [Run(mpc, bang_bang, None), Run(mpc, broken, None), Run(broken, lambda _: CONTROL, None)]
    monitor = Lockstep(mpc.sets, [system.idle_input])
    monitor.start(runs)
    monitor.step(np.tile([150.0, 40.0], (3, 1)), np.zeros((3, 1)))
    counts = [(run.tally.skips, run.tally.policy_faults, run.tally.rescues) for run in runs]
    assert counts == [(1, 0, 0), (0, 1, 0), (0, 0, 1)]


@pytest.mark.parametrize("name", ["ex1", "road"])
def test_every_car_with_limits_is_asked_for_them(name):
    car, rng = Study(load_settings(name)).plant, np.random.default_rng(0)
    speeds, fronts = (
        np.append(rng.uniform(-1, 6, 2000), [0, 0.6, 4 / 0.98]),
        rng.uniform(0, 9, 2003),
    )
    states = np.transpose(car.state(np.full(2003, 50.0), speeds, fronts))
    wanted = {row for row, state in enumerate(states) if car.limits(state, fronts[row])}
    asked = set(car.limited(states, fronts[:, None]))
    assert len(wanted) > 100 and wanted <= asked and len(asked - wanted) <= 1


def test_a_plants_own_limits_hold_side_by_side(system, mpc):
    plant = Plant(system)
    plant.limits = lambda state, signal: Limits(np.array([9.0]), system.W.vertices)
    monitor = plant.lockstep(mpc.sets, mpc, [system.idle_input])
    monitor.start([Run(mpc, bang_bang, plant.limits) for _ in range(2)])
    inputs, *_ = monitor.step(np.tile([150.0, 40.0], (2, 1)), np.zeros((2, 1)))
    assert inputs.tolist() == [[9.0], [9.0]]  # The idle input is 8.
