"""Cases that run side by side get exactly what each would get alone."""

import numpy as np
import pytest

from safeskip import CONTROL, SKIP, Limits, RunError, Scenario, bang_bang
from safeskip.arrays import rowwise
from safeskip.monitor.monitor import batch_monitor
from safeskip.simulation.plant import Case, Plant
from safeskip.sumo.following import ROADS
from safeskip.sweeps.closed_loop import ModelWorld
from safeskip.sweeps.experiment import Experiment

CRAWL = {"kind": "random-acceleration", "speed": [0, 0.5], "acceleration": [-3, 3]}
TOO_SLOW = {"kind": "random-speed", "speed": [0, 5]}


def experiment(name, changes):
    return Experiment(Scenario(name, changes))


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
@pytest.mark.long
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
    for trajectory in trial.trajectories(ModelWorld(trial.scenario.plant), policy, cases):
        monitor.reset()
        made = list(map(monitor.step, trajectory.states[:-1], trajectory.signals[:, 0]))
        assert np.array_equal([decision.input for decision in made], trajectory.inputs)
        assert [(d.action, d.forced) for d in made] == [
            *zip(trajectory.actions, trajectory.forced, strict=True)
        ]
        assert monitor.tally == trajectory.tally


def test_a_collision_is_counted_on_its_own_road_alone():
    trial = experiment("ex1", {"policies": "bang-bang"})
    cases = {0: trial.case(0), 1: Case(np.array([10.0, 40.0]), np.zeros((101, 1)))}
    with trial.world("libsumo") as world:
        calm, crash = trial.trajectories(world, "bang-bang", cases)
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


def with_batch(function, batch):
    def answer(question):
        return function(question)

    if batch:
        answer.batch = batch
    return answer


@pytest.mark.parametrize(
    ("policy", "controller", "faulty"),
    [
        (lambda seen: seen.allowed.fill(True) or [SKIP] * len(seen.states), None, False),
        (lambda seen: [SKIP] * len(seen.states), lambda states: states[:, :1], True),
        (lambda seen: [CONTROL] * len(seen.states), lambda states: 40.0, True),
        (broken, broken, False),  # From here on, each run is then asked alone.
        (lambda seen: [7] * len(seen.states), lambda states: np.nan, False),
        (lambda seen: [0.5] * len(seen.states), None, False),
    ],
)
def test_no_answer_for_a_batch_gets_past_the_check(system, mpc, policy, controller, faulty):
    rng, states = np.random.default_rng(0), mpc.sets.invariant.vertices
    monitor, count = batch_monitor(mpc.sets, [system.idle_input]), len(states)
    monitor.start([with_batch(mpc, controller)] * count, [with_batch(bang_bang, policy)] * count)
    for _ in range(40):
        inputs, *_ = monitor.step(states, np.zeros((count, 1)))
        reached = system.step(states[:, None], inputs[:, None], system.W.vertices)
        assert system.U.contains(inputs, 1e-7).all()
        assert mpc.sets.invariant.contains(reached.reshape(-1, 2), 1e-6).all()
        states = reached[:, rng.integers(2)]
    assert any(tally.rescues + tally.policy_faults for tally in monitor.tallies) == faulty


def test_a_fault_is_counted_in_its_own_run(system, mpc):
    monitor = batch_monitor(mpc.sets, [system.idle_input])
    monitor.start([mpc.__call__, mpc, broken], [lambda _: SKIP, broken, lambda _: CONTROL])
    monitor.step(np.tile([150.0, 40.0], (3, 1)), np.zeros((3, 1)))
    counts = [(tally.skips, tally.policy_faults, tally.rescues) for tally in monitor.tallies]
    assert counts == [(1, 0, 0), (0, 1, 0), (0, 0, 1)]


@pytest.mark.parametrize("name", ["ex1", "road"])
def test_every_car_with_limits_is_asked_for_them(name):
    car, rng = Scenario(name).plant, np.random.default_rng(0)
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
    monitor = plant.batch_monitor(mpc.sets, [system.idle_input])
    monitor.start([mpc] * 2, [bang_bang] * 2)
    inputs, *_ = monitor.step(np.tile([150.0, 40.0], (2, 1)), np.zeros((2, 1)))
    assert inputs.tolist() == [[9.0], [9.0]]  # The idle input is 8.


@pytest.mark.parametrize(
    ("answer", "taken"),
    [([CONTROL, SKIP, SKIP], CONTROL), ([CONTROL, 1, 0], SKIP), ([CONTROL, 0.0, 0], SKIP)],
)
def test_a_batch_answers_for_all_only_if_each_answer_is_an_action(system, mpc, answer, taken):
    monitor = batch_monitor(mpc.sets, [system.idle_input])
    monitor.start([mpc] * 3, [with_batch(bang_bang, lambda _: answer)] * 3)
    _, actions, forced = monitor.step(
        np.array([[150, 40], [150, 40], [128, 54.9]]), np.zeros((3, 1))
    )
    assert (actions.tolist(), forced) == ([taken, SKIP, CONTROL], [False, False, True])
    assert not any(tally.policy_faults for tally in monitor.tallies)
