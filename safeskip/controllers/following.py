"""Following a plan with linear feedback, in place of solving for a new one."""

from dataclasses import dataclass

from safeskip.arrays import Array
from safeskip.controllers.offers import Steering
from safeskip.plants.system import LinearSystem


@dataclass(frozen=True)
class Feedback:
    """The skip that follows the controller's last plan, and corrects it by a gain.

    k steps after a solve it applies plan[k] + K (x − x̂[k]), where x̂[k] is the state that the plan
    foresaw. Once the plan is used up, or if there is none, it steers to a steady state instead.
    """

    system: LinearSystem
    gain: Array

    def offsets(self, state: Array, plan: Array) -> Array:
        """u − K x for each step of a plan that was made at this state."""
        system = self.system
        foreseen = [state - system.operating_state]
        for push in (plan[:-1] - system.operating_input) @ system.B.T:
            foreseen.append(system.A @ foreseen[-1] + push)
        return plan - (system.operating_state + foreseen) @ self.gain.T

    def steady_offset(self, controller: Steering | None = None) -> Array:
        """u − K x at the controller's set-point, or else at the operating point."""
        operating_point = self.system.operating_state, self.system.operating_input
        state, input = controller.steady if controller else operating_point
        return input - self.gain @ state
