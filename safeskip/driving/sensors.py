"""What a car's radar and engine get wrong."""

import math
from typing import Annotated

from pydantic import AfterValidator, Field

from safeskip.fields import Section, Weight, key
from safeskip.period import PERIOD
from safeskip.safety.stopping import StoppingCheck


def _whole_steps(seconds: float) -> float:
    if abs(seconds / PERIOD - round(seconds / PERIOD)) > 1e-9:
        raise ValueError(f"must be a whole number of steps of {PERIOD} s")
    return seconds


Seconds = Annotated[Weight, Field(le=2)]


class Sensors(Section):
    """The radar's errors, and how late the engine answers. The car's own speed is known."""

    gap_error: Weight = key(0, "m", "The greatest error of the measured gap.")
    speed_error: Weight = key(0, "m/s", "The greatest error of the measured relative speed.")
    delay: Annotated[Seconds, AfterValidator(_whole_steps)] = key(
        0, "s", "From a command until it starts to act."
    )
    lag: Seconds = key(0, "s", "The time constant with which the acceleration follows a command.")

    @property
    def delay_steps(self) -> int:
        return round(self.delay / PERIOD)

    def stopping_check(self) -> StoppingCheck:
        """The stopping distance with these margins. It counts the lag as more delay."""
        steps = math.ceil((self.delay + self.lag) / PERIOD - 1e-9)
        return StoppingCheck(self.gap_error, self.speed_error, PERIOD * steps)
