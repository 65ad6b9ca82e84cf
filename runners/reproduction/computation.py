"""The computation that skipping saves on `sine`, by the paper's formula."""

from collections.abc import Iterator

import numpy as np
from benchmarks.timing import closed_loops, decision_times, experiment, latencies, visited_states

from reproduction.studies import OPTIMUM, model_runs
from safeskip import CONTROL, Scenario

_POLICIES = {"dqn": "The paper's DQN", OPTIMUM: "The optimum", "eco": "`eco`"}
_SOLVERS = ("cvxpy", "warm", "explicit")


def table() -> Iterator[list[str]]:
    """Time the solvers and the policies, and tabulate the saving of each pair."""
    trial = experiment("sine", {"dqn.checkpoint": "reward", "policies": ["no-skip", *_POLICIES]})
    states, solving = visited_states(trial, 10), {}
    for solver in _SOLVERS:
        controller = Scenario("sine", {"controller.solver": solver}).controller
        controller(*states[0])  # The first call builds the solver.
        solving[solver] = float(np.mean(latencies(controller, states)))

    savings = (f"Saving % with {name} ({1e6 * time:,.1f} µs)" for name, time in solving.items())
    yield ["Policy", "Skips %", "t_d µs", *savings]
    for policy, label in _POLICIES.items():
        monitor, runs = trial.scenario.monitor(policy), closed_loops(trial, policy, 50)
        deciding = float(np.mean(decision_times(monitor, runs)))
        skipped = np.mean([run.actions != CONTROL for run in model_runs(trial, policy)])
        saved = (f"{100 * (skipped - deciding / time):,.0f}" for time in solving.values())
        yield [label, f"{100 * skipped:.1f}", f"{1e6 * deciding:.1f}", *saved]
