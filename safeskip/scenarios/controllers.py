"""The section `controller` of a scenario."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from safeskip.control.feedback import LinearFeedback
from safeskip.control.rmpc import MAX_HORIZON, RobustMPC
from safeskip.control.terms import Controller
from safeskip.fields import Count, Matrix, Section, Weights, key
from safeskip.scenarios.user_code import import_callable
from safeskip.sets.safe_sets import SafeSets
from safeskip.sets.system import LinearSystem


def _gain(value: Any) -> Any:
    if isinstance(value, str) and value != "lqr":
        raise ValueError("must be lqr or a matrix, by rows")
    return value


Horizon = Annotated[Count, Field(le=MAX_HORIZON)]
Gain = Annotated[Matrix | Literal["lqr"], BeforeValidator(_gain)]


class Rmpc(Section):
    """The paper's robust MPC."""

    kind: Literal["rmpc"] = "rmpc"
    horizon: Horizon = key(10, "steps", "The horizon N.")
    state_weight: Weights = key(1, "", "P: one number, or one per state.")
    input_weight: Weights = key(0.1, "", "Q: one number, or one per input.")
    cost: Literal["1-norm", "quadratic"] = key("1-norm", "", "The cost's form.")
    gain: Gain | None = key(None, "", "Tighten under this gain, or `lqr`, instead of open-loop A.")
    solver: Literal["auto", "explicit", "warm", "cvxpy"] = key("auto", "", "How it is solved.")

    def build(self, system: LinearSystem) -> tuple[Controller, SafeSets]:
        mpc = RobustMPC(system, **self.model_dump(exclude={"kind"}))
        return mpc, mpc.sets


class Linear(Section):
    """Linear feedback, u = ū + K (x − x̄)."""

    kind: Literal["linear"] = "linear"
    gain: Gain = key("lqr", "", "K by rows, or `lqr`.")
    invariant: Literal["maximal", "minkowski"] = key("maximal", "", "Which invariant set is X_I.")

    def build(self, system: LinearSystem) -> tuple[Controller, SafeSets]:
        feedback = LinearFeedback(system, **self.model_dump(exclude={"kind"}))
        return feedback, feedback.sets


class Custom(Section):
    """Your own controller. X_I is then the largest robust control-invariant set."""

    kind: Literal["custom"] = "custom"
    function: str = key(..., "", "`module:name`, from a state to an input. This runs its code.")

    def build(self, system: LinearSystem) -> tuple[Controller, SafeSets]:
        return import_callable(self.function), SafeSets(system)
