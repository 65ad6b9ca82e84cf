"""The keys of a scenario file, from which docs/scenario-keys.md is generated.

`Settings`, at the end, is the whole file. Before it stand the kinds of the section `controller`,
each of which builds a controller and its sets, and the sections of the policies. The kinds of the
section `plant` are in `plant_sections.py`.
"""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from safeskip.controllers.feedback import MIN_ACCURACY, LinearFeedback
from safeskip.controllers.robust_mpc import MAX_HORIZON, RobustMPC
from safeskip.driving.commute import StoppingPlant
from safeskip.driving.front_cars import Front
from safeskip.driving.vehicle import AnyVehicle
from safeskip.fields import (
    Count,
    Matrix,
    Number,
    Positive,
    Section,
    Seed,
    Text,
    Vector,
    Weight,
    Weights,
    key,
)
from safeskip.monitor.interface import Controller
from safeskip.plants.system import LinearSystem
from safeskip.policies.balanced import BalancedWeights
from safeskip.policies.training import DqnSettings, EcoSettings
from safeskip.scenarios.plant_sections import HeadwayPlant, MatrixPlant, NonlinearPlant, PaperPlant
from safeskip.scenarios.user_code import import_callable
from safeskip.sets.safe_sets import SafeSets

FORMAT = 1  # the version of the format of scenario files
MAX_CASES = 1_000_000
MAX_STEPS = 2_000_000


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


_DEFAULT_WEIGHTS = BalancedWeights()


class BalancedSettings(Section):
    """The policy that weighs energy, tracking error and solves, each relative to `no-skip`'s."""

    energy: Weight = key(_DEFAULT_WEIGHTS.energy, "", "The weight of energy.")
    error: Weight = key(_DEFAULT_WEIGHTS.error, "", "The weight of the tracking error.")
    solves: Weight = key(_DEFAULT_WEIGHTS.solves, "", "The weight of solves.")
    extra_energy: Weight = key(
        _DEFAULT_WEIGHTS.extra_energy,
        "",
        "The largest fraction by which energy may exceed `no-skip`'s.",
    )


class MipSettings(Section):
    """The mixed-integer policy."""

    horizon: Horizon = key(10, "steps", "The horizon H.")
    time_limit: Positive = key(10, "s", "If a solve takes longer than this, the controller runs.")


class PeriodicSettings(Section):
    """The periodic baseline."""

    period: Count = key(5, "steps", "The controller runs once in this many steps.")


class ThresholdSettings(Section):
    """The threshold-triggered baseline."""

    level: Weight = key(0.5, "half-widths of X", "Beyond this deviation, the controller runs.")


class PolicyKeys(Section):
    """The sections of a scenario that belong to a policy."""

    dqn: DqnSettings = key({}, "", "How `dqn` is trained.")
    eco: EcoSettings = key({}, "", "How `eco` is trained.")
    mip: MipSettings = key({}, "", "How `mip` plans.")
    periodic: PeriodicSettings = key({}, "", "How `periodic` chooses.")
    threshold: ThresholdSettings = key({}, "", "How `threshold` chooses.")
    balanced: BalancedSettings = key({}, "", "What `balanced` weighs.")


def _split_names(value: Any) -> Any:
    """Split a text of names at its commas, and leave any other value as it is."""
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


def _meter_names(value: Any) -> Any:
    """Read a list of meters, in which "none" or nothing means that there is none."""
    names = _split_names(value)
    return [] if names in (None, ["none"], [""]) else names


def _check_skip(value: Any) -> Any:
    """Refuse a word that names no skip."""
    if isinstance(value, str) and value.isalpha() and value not in ("idle", "hold", "replay"):
        raise ValueError("must be idle, hold, replay or an input")
    return value


SkipSetting = Annotated[Vector | Literal["idle", "hold", "replay"], BeforeValidator(_check_skip)]
AnyPlant = Annotated[
    PaperPlant | HeadwayPlant | MatrixPlant | NonlinearPlant | StoppingPlant,
    Field(discriminator="kind"),
]


class _General(Section):
    """The keys and sections that belong to no policy."""

    format: Literal[1] = key(FORMAT, "", "The version of this file format.")
    name: Annotated[Text, Field(min_length=1, max_length=200)] = key(
        "scenario", "", "The name in results. A file's own name if left out."
    )
    description: Text = key("", "", "A line that describes the scenario in the report.")
    cases: Annotated[Count, Field(le=MAX_CASES)] = key(500, "", "The number of cases in a sweep.")
    steps: Annotated[Count, Field(le=MAX_STEPS)] = key(100, "", "The number of steps in a case.")
    seed: Seed = key(0, "", "The random seed. Together with a case's number, it fixes that case.")
    policies: Annotated[
        list[str], Field(min_length=1, max_length=32), BeforeValidator(_split_names)
    ] = key(["no-skip", "bang-bang"], "", "The policies to compare.")
    start: Literal["uniform", "operating-point"] = key(
        "uniform", "", "The initial state: uniform over X′, or the operating point."
    )
    skips: Annotated[list[SkipSetting], Field(min_length=1, max_length=64)] = key(
        ["idle"], "", "The skips: `idle`, `hold`, `replay` or constant inputs."
    )
    emission_class: str = key("HBEFA3/PC_G_EU4", "", "SUMO's emission class for the ego car.")
    meters: Annotated[list[str], Field(max_length=16), BeforeValidator(_meter_names)] = key(
        ["physical"], "", "Further models that score each run from its speeds, or `none`."
    )
    vehicle: AnyVehicle = key({"kind": "petrol"}, "", "The car of the physical meter.")
    plant: AnyPlant = key({"kind": "paper"}, "", "The plant that is controlled.")
    front: Annotated[Front, Field(discriminator="kind")] = key(
        {"kind": "sine"}, "", "The front car. A plant of your own has none."
    )
    controller: Annotated[Rmpc | Linear | Custom, Field(discriminator="kind")] = key(
        {"kind": "rmpc"}, "", "The safe controller."
    )


class Settings(PolicyKeys, _General):
    """The keys at the top level of a scenario file."""
