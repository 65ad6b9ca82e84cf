"""The kinds of the section `controller`, each of which builds a controller and its sets."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from safeskip.controllers.feedback import MIN_ACCURACY, LinearFeedback
from safeskip.controllers.robust_mpc import MAX_HORIZON, RobustMPC
from safeskip.fields import (
    Count,
    Matrix,
    Number,
    Section,
    Weights,
    key,
)
from safeskip.monitor.interface import Controller
from safeskip.plants.system import LinearSystem
from safeskip.scenarios.user_code import import_callable
from safeskip.sets.safe_sets import SafeSets


def _check_gain(value: Any) -> Any:
    """Refuse a word that names no gain."""
    if isinstance(value, str) and value not in ("lqr", "auto"):
        raise ValueError("must be auto, lqr or a matrix, by rows")
    return value


def _weight_form(weight: Any) -> str:
    """Return whether a weight is written as a "matrix" or as its "diagonal".

    A single row or column is a diagonal, with one weight for each coordinate.
    """
    rows = weight if isinstance(weight, list | tuple) else []
    is_matrix = len(rows) > 1 and any(isinstance(row, list | tuple) and row[1:] for row in rows)
    return "matrix" if is_matrix else "diagonal"


_DiagonalOrMatrix = Annotated[Weights, Tag("diagonal")] | Annotated[Matrix, Tag("matrix")]
Weighting = Annotated[_DiagonalOrMatrix, Discriminator(_weight_form)]
FinalWeighting = Annotated[
    _DiagonalOrMatrix | Annotated[Literal["lqr"], Tag("lqr")],
    Discriminator(lambda weight: "lqr" if weight == "lqr" else _weight_form(weight)),
]
Horizon = Annotated[Count, Field(le=MAX_HORIZON)]
Gain = Annotated[Matrix | Literal["lqr", "auto"], BeforeValidator(_check_gain)]


class Rmpc(Section):
    """The paper's robust MPC."""

    kind: Literal["rmpc"] = "rmpc"
    horizon: Horizon = key(10, "steps", "The horizon N.")
    state_weight: Weighting = key(
        1, "", "The state weight P: one number, one per state, or a matrix."
    )
    input_weight: Weighting = key(
        0.1, "", "The input weight Q: one number, one per input, or a matrix."
    )
    terminal_weight: FinalWeighting | None = key(
        None, "", "The weight of the last state, written like P. A quadratic cost also takes `lqr`."
    )
    set_point: list[Number | None] | None = key(
        None, "", "The state to steer to, with `null` where it is free. x̄ if left out."
    )
    offset_free: bool = key(
        False, "", "Whether to estimate a constant load, and remove the offset that it causes."
    )
    cost: Literal["1-norm", "quadratic"] = key("1-norm", "", "The form of the cost.")
    gain: Gain | None = key(
        None,
        "",
        "The gain for tightening: K, `lqr` or `auto`. If left out, the open loop is tried first.",
    )
    solver: Literal["auto", "explicit", "warm", "cvxpy"] = key(
        "auto", "", "How the MPC's problem is solved."
    )

    def build(self, system: LinearSystem) -> tuple[Controller, SafeSets]:
        mpc = RobustMPC(system, **self.model_dump(exclude={"kind"}))
        return mpc, mpc.sets


class Linear(Section):
    """Linear feedback, u = ū + K (x − x̄)."""

    kind: Literal["linear"] = "linear"
    gain: Gain = key("lqr", "", "The gain K by rows, `lqr` or `auto`.")
    invariant: Literal["maximal", "minkowski"] = key("maximal", "", "Which invariant set is X_I.")
    accuracy: Annotated[Number, Field(ge=MIN_ACCURACY, lt=1)] = key(
        0.05, "", "About how much larger than the smallest invariant set `minkowski` may be."
    )

    def build(self, system: LinearSystem) -> tuple[Controller, SafeSets]:
        feedback = LinearFeedback(system, **self.model_dump(exclude={"kind"}))
        return feedback, feedback.sets


class Custom(Section):
    """Your own controller. X_I is then the maximal robust control invariant set."""

    kind: Literal["custom"] = "custom"
    function: str = key(
        ..., "", "A function from a state to an input, as `module:name`. This runs its code."
    )

    def build(self, system: LinearSystem) -> tuple[Controller, SafeSets]:
        return import_callable(self.function), SafeSets(system)
