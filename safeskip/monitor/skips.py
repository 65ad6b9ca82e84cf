"""The skips: inputs that are applied without running the controller."""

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
    """The skip that applies the last input plus `step`, which has shape (m,)."""

    step: ArrayLike


Skip = ArrayLike | Change | Feedback | Literal["hold", "replay"]
"""A constant input, a change of the last input, a feedback law, "hold" or "replay"."""


class Skips:
    """Computes the input that each skip would apply, for many runs.

    Every skip input is a constant term, its offset, to which "hold" and `Change` add the last
    input, and a `Feedback` adds K x. Only the offsets of skips that follow the controller's plan
    differ between runs and steps.

    Attributes
    ----------
    replays : list of int
        The indices of the skips that replay the plan.
    feedbacks : dict
        The feedback laws, by their index among the skips.
    """

    def __init__(self, skips: Sequence[Skip], input_size: int) -> None:
        if not len(skips):
            raise InputError("skips must list at least one way to skip")
        self._default_offsets = np.zeros((len(skips), input_size))
        self._holds_last_input = np.zeros((len(skips), 1))
        self.replays: list[int] = []
        self.feedbacks: dict[int, Feedback] = {}
        for index, skip in enumerate(skips):
            if isinstance(skip, Change):
                self._default_offsets[index] = frozen("a change of input", skip.step, input_size)
                self._holds_last_input[index] = 1.0
            elif isinstance(skip, Feedback):
                self._default_offsets[index] = skip.steady_offset()
                self.feedbacks[index] = skip
            elif not isinstance(skip, str):
                self._default_offsets[index] = frozen("a skip input", skip, input_size)
            elif skip == "hold":
                self._holds_last_input[index] = 1.0
            elif skip == "replay":
                self._default_offsets[index] = np.nan  # With no plan left, a replay is never safe.
                self.replays.append(index)
            else:
                raise InputError(f"a skip is an input, 'hold' or 'replay', not {skip!r}")
        self._any_holds, self._all_hold = (
            bool(self._holds_last_input.any()),
            bool(self._holds_last_input.all()),
        )

    def start(self, runs: int) -> None:
        """Begin this number of runs, none of which has a plan yet."""
        self._offsets = np.tile(self._default_offsets, (runs, 1, 1))
        self._coming_offsets: dict[int, Array] = {}

    def inputs(self, states: Array, last_inputs: Array) -> Array:
        """Return the skip inputs, of shape (runs, skips, m).

        `states` has shape (runs, n), and `last_inputs` has shape (runs, m).
        """
        if self._all_hold:
            return self._offsets + last_inputs[:, None]
        inputs = self._offsets.copy()
        if self._any_holds:
            inputs += self._holds_last_input * last_inputs[:, None]
        for index, feedback in self.feedbacks.items():
            inputs[:, index] += rowwise(len(states))(states, feedback.gain.T)
        return inputs

    def follow(self, run: int, state: Array, plan: Array, controller: Steering | None) -> None:
        """Let a run's skips follow the plan, of shape (steps, m), that was made at this state."""
        if not self.replays and not self.feedbacks:
            return
        offsets = np.tile(self._default_offsets, (len(plan) + 1, 1, 1))
        offsets[:-1, self.replays] = plan[:, None]
        for index, feedback in self.feedbacks.items():
            offsets[:-1, index] = feedback.offsets(state, plan)
            offsets[-1, index] = feedback.steady_offset(controller)
            if controller and controller.is_adaptive:
                states, inputs = controller.load_response()
                offsets[:-1, index] += (inputs - states @ feedback.gain.T)[: len(plan)]
        self._coming_offsets[run] = offsets[1:]

    def retarget(self, run: int, controller: Steering) -> None:
        """Let a run's feedback skips steer to the controller's target once the plan is used up."""
        offsets = self._coming_offsets.get(run, self._offsets[run][None])
        for index, feedback in self.feedbacks.items():
            offsets[-1, index] = feedback.steady_offset(controller)

    def abandon(self, run: int) -> None:
        """Drop the rest of the controller's plan, so that a run's skips no longer follow it."""
        if run in self._coming_offsets:
            self._coming_offsets[run] = self._coming_offsets[run][-1:]

    def restart(self, run: int) -> None:
        """Forget one run's plan, because the run begins anew."""
        self._offsets[run] = self._default_offsets
        self._coming_offsets.pop(run, None)

    def advance(self) -> None:
        """Move every plan on by one step.

        Once a plan is used up, each skip keeps its last offset, the constant term of its input.
        """
        for run, offsets in list(self._coming_offsets.items()):
            self._offsets[run] = offsets[0]
            self._coming_offsets[run] = offsets[1:]
            if len(offsets) == 1:
                del self._coming_offsets[run]
