"""The computation that skipping saves, by the paper's formula."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from benchmarks.timing import closed_loops, decision_times, experiment, latencies, visited_states

from reproduction.sweeps import Results, Run
from safeskip import Scenario

LEARNED = ("dqn", "eco")


class Times(NamedTuple):
    """Mean seconds of a solve by solver and of a decision by policy, and the shares skipped."""

    solving: dict[str, float]
    deciding: dict[str, float]
    skipped: dict[str, float]

    def saving(self, solver: str, policy: str) -> float:
        """In per cent."""
        spent = self.deciding[policy] + (1 - self.skipped[policy]) * self.solving[solver]
        return 100 * (1 - spent / self.solving[solver])


def measure(results: Results) -> Times:
    trial, times = experiment("sine"), Times({}, {}, {})
    for policy in LEARNED:
        monitor, runs = trial.scenario.monitor(policy), closed_loops(trial, policy, 50)
        times.deciding[policy] = float(np.mean(decision_times(monitor, runs)))
        counts = results[Run()].policies[policy]
        times.skipped[policy] = counts["skips"] / counts["steps"]
    states = visited_states(trial, 10)
    for solver in ("cvxpy", "warm", "explicit"):
        controller = Scenario("sine", {"controller.solver": solver}).controller
        controller(*states[0])  # The first call builds the solver.
        times.solving[solver] = float(np.mean(latencies(controller, states)))
    return times


def table(times: Times) -> Iterator[list[str]]:
    yield ["Solver", "RMPC µs", *(f"{p} {what}" for p in LEARNED for what in ("µs", "saving %"))]
    for solver, seconds in times.solving.items():
        row = [solver, f"{1e6 * seconds:,.1f}"]
        for policy in LEARNED:
            row += [f"{1e6 * times.deciding[policy]:.1f}", f"{times.saving(solver, policy):.0f}"]
        yield row
