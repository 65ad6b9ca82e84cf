"""Value iteration finds the optimum of the paper's reward, and works wherever a policy does."""

import importlib.util
import json
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from support.commands import column, read_rows

from safeskip import CONTROL, InputError, Scenario
from safeskip.export.compiled import CompiledMonitor
from safeskip.export.generation import generate
from safeskip.monitor.interface import Situations, Tally
from safeskip.policies.value_iteration import DecisionTable, TablePolicy
from safeskip.scenarios import trained_policies
from safeskip.scenarios.loader import load_settings
from safeskip.sweeps.sweep import SweepStore

COARSE = {"value_iteration.points": 41, "value_iteration.episodes": 100}
SET_COARSE = [word for key, value in COARSE.items() for word in ("--set", f"{key}={value}")]


def discounted_reward(scenario, policy, cases=30):
    """Return the paper's reward, from its definition, over closed loops of the public monitor."""
    monitor, system, total = scenario.monitor(policy), scenario.system, 0.0
    for state, signals, _ in map(scenario.case, range(cases)):
        monitor.reset()
        for step in range(len(signals) - 1):
            input = monitor.step(state, signals[step]).input
            state = system.step(state, input, scenario.plant.disturbance(*signals[step : step + 2]))
            penalty = 0.01 * (not scenario.strengthened.contains(state))
            penalty += 0.0001 * np.abs(input - system.idle_input).sum()
            total -= 0.98**step * penalty
        assert monitor.tally.policy_faults == monitor.tally.outside_invariant == 0
    return total / cases


@pytest.mark.parametrize("name", ["ex1", "pendulum", pytest.param("road", marks=pytest.mark.long)])
def test_it_earns_more_of_the_reward_than_the_rules(name):
    scenario = Scenario(name, COARSE | {"steps": 60})
    rules = [discounted_reward(scenario, rule) for rule in ("no-skip", "bang-bang", "periodic")]
    assert discounted_reward(scenario, "value-iteration") > max(rules)


def test_it_agrees_with_a_search_of_all_decisions_when_nothing_is_random():
    """Behind a steady car and with a short horizon, all sequences of decisions can be tried."""
    front = {"kind": "sine", "amplitude": 0, "noise": 0}
    discount = {"value_iteration.discount": 0.3, "value_iteration.episodes": 1}
    scenario = Scenario("sine", {"front": front, **discount})
    system, in_strengthened_set = scenario.system, scenario.strengthened.contains

    def cost(state, action, depth):
        input = scenario.controller(state) if action == CONTROL else system.idle_input
        state = system.step(state, input)
        actions = (0, CONTROL) if in_strengthened_set(state) else (CONTROL,)
        later = min(cost(state, action, depth - 1) for action in actions) if depth else 0
        return 0.01 * (len(actions) == 1) + 0.0001 * system.energy(input) + 0.3 * later

    monitor, best_actions, taken = scenario.monitor("value-iteration"), [], []
    for state in np.random.default_rng(0).uniform(*scenario.strengthened.bounds, (3000, 2)):
        is_near_edge = not in_strengthened_set(state + np.array([0.3 * (40 - state[1]), 0]))
        if in_strengthened_set(state) and is_near_edge:
            monitor.reset()
            taken.append(monitor.step(state, 40.0).action)
            best_actions.append(min((0, CONTROL), key=lambda action: cost(state, action, 4)))
    taken, best_actions = np.array(taken), np.array(best_actions)
    for action in (0, CONTROL):  # The grid blurs the line between them.
        assert np.mean(taken[best_actions == action] == action) >= 0.75


def test_a_table_gives_its_best_allowed_skip_alone_and_in_a_batch():
    rng, preferences = np.random.default_rng(0), np.array([[-1, -1], [1, -1], [1, 0], [0, 1]])
    table = DecisionTable(
        np.zeros(3), np.full(3, 2.0), rng.integers(4, size=(2, 3, 4)), preferences
    )
    policy, seen = TablePolicy(table, needs_signal=True), rng.uniform(-1, 3, (300, 3))
    allowed = rng.random((300, 2)) < 0.6
    situations = Situations([Tally()] * 300, seen[:, 1:], allowed, seen[:, :1], seen[:, :1, None])
    for run, action in enumerate(policy.batch(situations)):
        edges = [0.5 * np.arange(1, size) for size in table.decisions.shape]
        preferred = preferences[table.decisions[tuple(map(np.searchsorted, edges, seen[run]))]]
        expected = next((skip for skip in preferred if skip >= 0 and allowed[run, skip]), CONTROL)
        assert action == policy(situations.for_run(run)) == expected


@pytest.mark.long
def test_fuel_as_the_objective_saves_more_fuel(cli):
    def fuel(objective):
        objective_key = f"value_iteration.objective={objective}"
        options = (
            "--cases",
            60,
            "--no-report",
            "--policies",
            "value-iteration",
            "--set",
            objective_key,
        )
        cli("sweep", "ex1", *options, *SET_COARSE, "--out", objective)
        return sum(column(read_rows(f"{objective}/cases.csv"), "fuel_g"))

    assert fuel("fuel") < 0.97 * fuel("reward")


def test_the_emission_class_counts_only_for_fuel():
    def purpose(objective, emission_class):
        changes = {"value_iteration.objective": objective, "emission_class": emission_class}
        return trained_policies.purpose(load_settings("ex1", changes), "value-iteration")

    assert purpose("reward", "HBEFA3/PC") == purpose("reward", "HBEFA3/Bus")
    assert purpose("fuel", "HBEFA3/PC") != purpose("fuel", "HBEFA3/Bus")


@pytest.mark.long
def test_it_needs_no_torch_and_resumes_from_the_folder_alone(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("SAFESKIP_CACHE", str(tmp_path / "cache"))
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *rest: None if name == "torch" else find_spec(name, *rest),
    )
    command = (
        "sweep",
        "pendulum",
        "--policies",
        "value-iteration",
        "--cases",
        4,
        "--no-report",
        *SET_COARSE,
    )
    assert "training one" in cli(*command, "--out", "out").err
    assert "training one" not in cli(*command, "--out", "out").err
    shutil.rmtree(tmp_path / "cache" / "policies")
    experiment = SweepStore(Path("out")).unchanged_experiment()
    assert not (tmp_path / "cache" / "policies").exists()
    summary = json.loads(Path("out/summary.json").read_text())
    checksum = summary["policies"]["value-iteration"]["training"]["sha256"]
    assert experiment.networks["value-iteration"].checksum == checksum


def test_a_trained_file_serves_another_front_car(cli):
    cli("train", "ex1", "--policy", "value-iteration", "--seed", 1, *SET_COARSE, "--out", "tables")
    file = "tables/ex1.value-iteration.safetensors"
    cli("sweep", "sine", "--policies", file, "--cases", 1, "--no-report", "--out", "out")
    result = json.loads(Path("out/summary.json").read_text())["policies"][file]
    assert result["training"]["trained_for"]["value_iteration"]["seed"] == 1
    assert result["skips"] > 50 and result["policy_faults"] == 0


@pytest.mark.parametrize(
    ("name", "changes", "reason"),
    [
        ("satellite", {}, "two states, and this one has"),
        ("pendulum", {"plant.W": {"lower": [-0.001, -0.03], "upper": [0.001, 0.03]}}, "one dist"),
        ("ex1", {"skips": ["idle", "hold"]}, "cannot use the skip 'hold'"),
        ("pendulum", {"value_iteration.objective": "fuel"}, "needs a car"),
        ("ex1", {"value_iteration.objective": "fuel", "emission_class": "zero"}, "burns fuel"),
        ("pendulum", {"plant.delay": 1}, "exact states"),
        ("ex1", {"value_iteration.points": 1001, "value_iteration.levels": 50}, "too large"),
    ],
)
def test_it_refuses_with_the_reason(name, changes, reason):
    with pytest.raises(InputError, match=reason):
        Scenario(name, changes).monitor("value-iteration")


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "changes"), [("ex1", {"skips": ["idle", [4], [12]]}), ("pendulum", {})]
)
def test_the_c_decides_as_python_does(name, changes):
    scenario = Scenario(name, COARSE | changes)
    python, actions = scenario.monitor("value-iteration"), set()
    compiled = CompiledMonitor(generate(python))
    for state, signals, _ in map(scenario.case, range(10)):
        python.reset()
        compiled.start(1)
        for signal, next_signal in pairwise(signals):
            given = signal if scenario.car else None  # Both recover the disturbance themselves.
            decision = python.step(state, given)
            assert compiled.call("step", state, given)[0] == pytest.approx(decision.input, abs=1e-5)
            actions.add(decision.action)
            disturbance = scenario.plant.disturbance(signal, next_signal)
            state = scenario.system.step(state, decision.input, disturbance)
    assert len(actions) == len(scenario.skips) + 1
