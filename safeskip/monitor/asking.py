"""Asking policies and controllers, which may raise or answer with anything.

A run that an answer for the whole batch fails is asked alone.
"""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from safeskip.arrays import Array, Indices, frozen
from safeskip.controllers.offers import BatchController
from safeskip.monitor.offers import BatchPolicy
from safeskip.monitor.tallies import Tallies
from safeskip.monitor.terms import CONTROL, Controller, Policy, Situations

Answers = Sequence[Any] | Indices


def ask_policies(
    policies: Sequence[Policy], at_once: BatchPolicy | None, seen: Situations, tallies: Tallies
) -> Indices:
    """CONTROL, or the number of a way to skip, for each run. Outside X′ nobody is asked."""
    ways = seen.allowed.shape[1]
    if at_once is not None and len(policies) > 1:
        with contextlib.suppress(Exception):
            batch = np.asarray(at_once.batch(seen.copy())).astype(np.intp, casting="safe")
            if len(batch) == len(policies) and _are_actions(batch, ways):
                batch[~seen.allowed.any(axis=1)] = CONTROL
                return batch
    actions = np.empty(len(policies), dtype=np.intp)
    for run, policy in enumerate(policies):
        situation, answer = seen.of(run), CONTROL
        if True in situation.allowed:
            try:
                answer = policy(situation)
            except (Exception, SystemExit) as error:
                tallies.policy_failed(run, f"raised {error!r}")
        actions[run] = _action(answer, ways, run, tallies)
    return actions


def as_actions(answers: Answers, ways: int, tallies: Tallies) -> Indices:
    """Each run's answer if it names an action, and otherwise CONTROL."""
    if isinstance(answers, np.ndarray) and answers.dtype == np.intp and _are_actions(answers, ways):
        return answers.copy()
    return np.array([_action(answer, ways, run, tallies) for run, answer in enumerate(answers)])


def _are_actions(answers: Indices, ways: int) -> bool:
    return set(answers.tolist()).issubset(range(CONTROL, ways))


def _action(answer: Any, ways: int, run: int, tallies: Tallies) -> int:
    if type(answer) is not int and not isinstance(answer, np.integer):
        fault = f"returned a {type(answer).__name__}, not a skip's number or CONTROL"
    elif not CONTROL <= answer < ways:
        fault = "chose a skip that is not allowed"
    else:
        return int(answer)
    tallies.policy_failed(run, fault)
    return CONTROL


def ask_controllers(
    controllers: Sequence[Controller],
    at_once: BatchController | None,
    states: Array,
    runs: Indices,
    size: int,
    tallies: Tallies,
) -> Array:
    """The inputs of these runs' controllers, still unchecked. NaN where one failed."""
    inputs = np.full((len(runs), size), np.nan)
    unanswered: Sequence[int] = range(len(runs))
    if at_once is not None and len(runs) > 1:
        with contextlib.suppress(Exception):
            inputs[:] = at_once.batch(states[runs])
            unanswered = np.isnan(inputs[:, 0]).nonzero()[0].tolist()
    for row in unanswered:
        run = runs.item(row)
        try:
            inputs[row] = np.asarray(controllers[run](states[run].copy()), float).reshape(size)
        except (Exception, SystemExit) as error:
            tallies.note(run, f"the controller raised {error!r}")
    return inputs


def ask_for_plan(controller: Any, state: Array, size: int, run: int, tallies: Tallies) -> Array:
    """The controller's plan, an input a row, still unchecked. One row of NaN if it failed."""
    try:
        plan = frozen("the plan", controller.plan(state.copy()), None, size)
        return np.vstack([plan[0], plan[1:]])  # An empty plan fails here.
    except (Exception, SystemExit) as error:
        tallies.note(run, f"the controller raised {error!r}")
        return np.full((1, size), np.nan)
