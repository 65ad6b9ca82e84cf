"""The mixed-integer policy agrees with enumeration, and falls back on the controller."""

from itertools import product

import numpy as np
import pytest
from support.commands import column, read_rows
from support.plants import cruise_control

from safeskip import CONTROL, SKIP, LinearFeedback, MixedIntegerPolicy, Monitor
from safeskip.polytopes.operations import uniform_point

HORIZON = 6


def enumerate_choices(law, region, state, disturbances):
    """The least energy for each first choice, over all 2^H sequences."""
    system = law.sets.system
    best = {SKIP: np.inf, CONTROL: np.inf}
    for choices in product(best, repeat=HORIZON):
        x, energy = state, 0.0
        for choice, w in zip(choices, disturbances, strict=True):
            u = law(x) if choice == CONTROL else system.idle_input
            x = system.step(x, u, w)
            energy += abs(u - system.idle_input).sum() if region.contains(x) else np.inf
        best[choices[0]] = min(best[choices[0]], energy)
    return best


@pytest.mark.parametrize("idle", [8, 0])
def test_against_enumeration(idle):
    law, rng = (
        LinearFeedback(cruise_control(idle_input=[idle]), [[1, -2]]),
        np.random.default_rng(1),
    )
    policy, region = MixedIntegerPolicy(law, np.zeros((1, 2)), HORIZON), law.sets.strengthened()
    monitor, outcomes = Monitor(law.sets, law, policy), set()
    for _ in range(200):
        edge = region.vertices[rng.integers(len(region.vertices))]
        state = edge + (uniform_point(region, rng) - edge) * 0.5
        policy.disturbances = rng.choice([-1, 1]) * rng.uniform(0.5, 1, (HORIZON, 1)) * [1, 0]
        best = enumerate_choices(law, region, state, policy.disturbances)
        monitor.reset()
        action = monitor.step(state).action
        assert monitor.tally.policy_faults == 0
        if min(best.values()) == np.inf:
            assert action == CONTROL
        else:
            assert best[action] == pytest.approx(min(best.values()), abs=1e-4)
        outcomes.add((action, 0 < best[action] < np.inf))
    assert {(SKIP, False), (CONTROL, True)} <= outcomes


def test_the_controller_runs_if_the_program_is_infeasible_or_times_out():
    law = LinearFeedback(cruise_control(idle_input=[0]), [[1, -2]])
    pushes, states = np.tile([1, 0], (10, 1)), list(product(range(130, 170, 5), range(26, 34, 2)))

    def actions(disturbances, limit):
        monitor = Monitor(law.sets, law, MixedIntegerPolicy(law, disturbances, time_limit=limit))
        for state in states:
            monitor.reset()
            yield monitor.step(state).action
            assert monitor.tally.policy_faults == 0

    assert list(actions(pushes, 1e-9)).count(SKIP) < list(actions(pushes, 10)).count(SKIP)
    assert SKIP not in actions(50 * pushes, 10)


@pytest.mark.long
def test_it_uses_less_energy_than_bang_bang_in_sumo(cli):
    cli("sweep", "sine-linear", "--cases", 10, "--out", "out", "--no-report")
    rows = read_rows("out/cases.csv")
    assert sum(column(rows, "energy", "mip")) < sum(column(rows, "energy", "bang-bang"))


def test_it_explains_why_it_cannot_serve_the_mpc(cli):
    assert "linear formula" in cli("sweep", "sine", "--policies", "mip", status=2).err
