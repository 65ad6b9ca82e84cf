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
    """Refuse a gain that is given as a word, unless that word is a known name for one."""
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
    horizon: Horizon = key(
        10, "steps", "The number of steps that the MPC plans ahead, which is the paper's N."
    )
    state_weight: Weighting = key(
        1, "", "The state weight P: one number, one per state, or a matrix."
    )
    input_weight: Weighting = key(
        0.1, "", "The input weight Q: one number, one per input, or a matrix."
    )
    terminal_weight: FinalWeighting | None = key(
        None,
        "",
        "The weight of a plan's last state, in the same form as `state_weight`. With a quadratic "
        "cost, it may also be `lqr`.",
    )
    set_point: list[Number | None] | None = key(
        None,
        "",
        "The state to steer to, with `null` for each coordinate that is free. If it is left out, "
        "the operating state is used.",
    )
    offset_free: bool = key(
        False,
        "",
        "Whether to estimate a constant disturbance, and remove the steady-state error that it "
        "causes.",
    )
    cost: Literal["1-norm", "quadratic"] = key("1-norm", "", "The form of the cost.")
    gain: Gain | None = key(
        None,
        "",
        "The feedback gain under which the constraints are tightened: a matrix K, `lqr`, or "
        "`auto` for one that suits X, U and W. If it is left out, they are tightened under the "
        "open loop as in the paper, and a gain is chosen only if that cannot work.",
    )
    solver: Literal["auto", "explicit", "warm", "cvxpy"] = key(
        "auto",
        "",
        "How the MPC's problem is solved: `explicit` looks the input up in a table, `warm` calls "
        "a solver directly, and `cvxpy` states the problem as the paper does. `auto` is "
        "`explicit` for a 1-norm cost with two states, and otherwise `warm`.",
    )

    def build(self, system: LinearSystem) -> tuple[Controller, SafeSets]:
        mpc = RobustMPC(system, **self.model_dump(exclude={"kind"}))
        return mpc, mpc.sets


class Linear(Section):
    """Linear feedback, u = ū + K (x − x̄)."""

    kind: Literal["linear"] = "linear"
    gain: Gain = key(
        "lqr", "", "The gain: a matrix K by rows, `lqr`, or `auto` for one that suits X, U and W."
    )
    invariant: Literal["maximal", "minkowski"] = key(
        "maximal",
        "",
        "Whether X_I is the maximal robust invariant set or the paper's Minkowski sum.",
    )
    accuracy: Annotated[Number, Field(ge=MIN_ACCURACY, lt=1)] = key(
        0.05,
        "",
        "The Minkowski sum is at most 1 / (1 − `accuracy`) times the minimal robust invariant set.",
    )

    def build(self, system: LinearSystem) -> tuple[Controller, SafeSets]:
        feedback = LinearFeedback(system, **self.model_dump(exclude={"kind"}))
        return feedback, feedback.sets


class Custom(Section):
    """Your own controller. X_I is then the maximal robust control invariant set."""

    kind: Literal["custom"] = "custom"
    function: str = key(
        ...,
        "",
        "A function from a state to an input, as `module:name`. safeskip imports that module, and "
        "so runs its code.",
    )

    def build(self, system: LinearSystem) -> tuple[Controller, SafeSets]:
        return import_callable(self.function), SafeSets(system)
