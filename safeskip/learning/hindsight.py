"""The hindsight bound: the least consumption at `eco`'s comfort, with the front car known.

The whole run's gaps are optimised at once, under the physical meter and `eco`'s prices on jerk and
harshness. The plan is then driven behind the monitor, with `eco`'s skips. So the figure reported
is one that can be had. The optimiser is local, and the true optimum may be somewhat better.
"""

from safeskip.driving.models import Car, Case
from safeskip.driving.vehicle import Vehicle
from safeskip.learning.eco_policy import SkipChooser
from safeskip.learning.planning import Planner
from safeskip.learning.settings import EcoSettings
from safeskip.learning.training_env import TrainingProblem, skipping_region
from safeskip.monitor.terms import Situation

_GAP_GAIN, _SPEED_GAIN = 0.2, 0.8  # The feedback that keeps the car on its plan.


class Hindsight:
    """A policy that follows a plan. Call `foresee` for each case."""

    def __init__(self, problem: TrainingProblem, settings: EcoSettings, vehicle: Vehicle) -> None:
        assert isinstance(problem.plant, Car)
        self._car, self._settings, self._vehicle = problem.plant, settings, vehicle
        self._region, self._chooser = skipping_region(problem), SkipChooser(settings, 1.0)

    def foresee(self, case: Case) -> None:
        """Plan the whole run."""
        self._front = case.signals[:, 0]
        planner = Planner(self._car, self._settings, self._vehicle, self._region, case)
        self._plan = planner.best()

    def __call__(self, situation: Situation) -> int:
        t, plan = situation.step, self._plan
        gap, speed = self._car.gap_and_speed(situation.state, self._front[t])
        correction = _GAP_GAIN * (gap - plan.gaps[t]) + _SPEED_GAIN * (plan.speeds[t] - speed)
        aim = plan.accelerations[t] + correction + self._car.drag * speed
        return self._chooser.one(float(aim), situation)
