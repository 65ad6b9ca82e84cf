"""The ways to skip, and the input that each would apply now."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen, rowwise
from safeskip.controllers.feedback import Feedback
from safeskip.controllers.interface import Steering
from safeskip.errors import InputError


@dataclass(frozen=True)
class Change:
    """The skip that applies the last input plus `step`."""

    step: ArrayLike


Skip = ArrayLike | Change | Feedback | Literal["hold", "replay"]


class Skips:
    """The skips of many runs. Each input is an offset, plus the last input or K x for some.

    Only the offsets of skips that follow a plan differ between runs and steps.
    """

    def __init__(self, skips: Sequence[Skip], size: int) -> None:
        if not len(skips):
            raise InputError("skips must list at least one way to skip")
        self._unplanned = np.zeros((len(skips), size))
        self._holds = np.zeros((len(skips), 1))
        self.replays: list[int] = []
        self.feedbacks: dict[int, Feedback] = {}
        for way, skip in enumerate(skips):
            if isinstance(skip, Change):
                self._unplanned[way] = frozen("a change of input", skip.step, size)
                self._holds[way] = 1.0
            elif isinstance(skip, Feedback):
                self._unplanned[way] = skip.steady_offset()
                self.feedbacks[way] = skip
            elif not isinstance(skip, str):
                self._unplanned[way] = frozen("a skip input", skip, size)
            elif skip == "hold":
                self._holds[way] = 1.0
            elif skip == "replay":
                self._unplanned[way] = np.nan  # With no plan left, a replay is never safe.
                self.replays.append(way)
            else:
                raise InputError(f"a skip is an input, 'hold' or 'replay', not {skip!r}")
        self._holding, self._all_hold = bool(self._holds.any()), bool(self._holds.all())

    def start(self, runs: int) -> None:
        """Begin so many runs, with no plans."""
        self._offsets = np.tile(self._unplanned, (runs, 1, 1))
        self._to_come: dict[int, Array] = {}

    def inputs(self, states: Array, last_inputs: Array) -> Array:
        """`inputs[run, way]`."""
        if self._all_hold:
            return self._offsets + last_inputs[:, None]
        inputs = self._offsets.copy()
        if self._holding:
            inputs += self._holds * last_inputs[:, None]
        for way, feedback in self.feedbacks.items():
            inputs[:, way] += rowwise(len(states))(states, feedback.gain.T)
        return inputs

    def follow(self, run: int, state: Array, plan: Array, controller: Steering | None) -> None:
        """Take up the plan that a run's controller has made at this step."""
        if not self.replays and not self.feedbacks:
            return
        offsets = np.tile(self._unplanned, (len(plan) + 1, 1, 1))
        offsets[:-1, self.replays] = plan[:, None]
        for way, feedback in self.feedbacks.items():
            offsets[:-1, way] = feedback.offsets(state, plan)
            offsets[-1, way] = feedback.steady_offset(controller)
        self._to_come[run] = offsets[1:]

    def abandon(self, run: int) -> None:
        """Treat a run's plan as used up."""
        if run in self._to_come:
            self._to_come[run] = self._to_come[run][-1:]

    def restart(self, run: int) -> None:
        """Begin one run anew."""
        self._offsets[run] = self._unplanned
        self._to_come.pop(run, None)

    def advance(self) -> None:
        """Move every plan on by a step. The offsets after its end then stay."""
        for run, offsets in list(self._to_come.items()):
            self._offsets[run] = offsets[0]
            self._to_come[run] = offsets[1:]
            if len(offsets) == 1:
                del self._to_come[run]
