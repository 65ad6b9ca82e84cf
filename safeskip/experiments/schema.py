"""Every key of a scenario file. docs/scenario-keys.md is generated from it."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from safeskip.control.rmpc import MAX_HORIZON
from safeskip.fields import (
    Count,
    Interval,
    Matrix,
    Number,
    Positive,
    Section,
    Seed,
    Vector,
    Weight,
    Weights,
    key,
)
from safeskip.learning.settings import DqnSettings, EcoSettings

FORMAT = 1
MAX_CASES = 1_000_000
MAX_STEPS = 2_000_000
MAX_SPEED = 200.0


def _drivable(speeds: tuple[float, float]) -> tuple[float, float]:
    if speeds[0] < 0 or speeds[1] > MAX_SPEED:
        raise ValueError(f"must lie between 0 and {MAX_SPEED:g} m/s")
    return speeds


def _roomy(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] == ends[1]:
        raise ValueError("must have its highest value above its lowest")
    return ends


def _around_zero(ends: tuple[float, float]) -> tuple[float, float]:
    if not ends[0] <= 0 <= ends[1]:
        raise ValueError("must include 0")
    return ends


def _names(value: Any) -> Any:
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


def _unreserved(name: str) -> str:
    if re.fullmatch(r"step|input\d*|action|skip_option", name):
        raise ValueError("is the name of another column of steps.csv")
    return name


def _text(value: Any) -> Any:
    return "" if value is None else str(value) if type(value) in (int, float) else value


Speeds = Annotated[Interval, AfterValidator(_drivable)]
Bounds = Annotated[Interval, AfterValidator(_roomy)]
Changes = Annotated[Interval, AfterValidator(_around_zero)]
Horizon = Annotated[Count, Field(le=MAX_HORIZON)]
Text = Annotated[str, BeforeValidator(_text)]
StateName = Annotated[Text, AfterValidator(_unreserved)]


class PaperPlant(Section):
    """The paper's cruise control: s⁺ = s + δ (v_f − v) and v⁺ = v + δ (u − k v), δ = 0.1 s."""

    kind: Literal["paper"] = "paper"
    drag: Annotated[Weight, Field(le=10)] = key(0.2, "1/s", "The drag coefficient k.")
    gap: Bounds = key((120, 180), "m", "The safe gaps.")
    speed: Annotated[Speeds, AfterValidator(_roomy)] = key((25, 55), "m/s", "The safe speeds.")
    input: Bounds = key((-40, 40), "m/s²", "The inputs allowed.")
    front_speed: Speeds = key((30, 50), "m/s", "The front speeds that the guarantee covers.")
    operating_gap: Number = key(150, "m", "The gap that the controller tracks.")
    operating_speed: Number = key(40, "m/s", "The speed that the controller tracks.")
    zero_input: Literal["trim", "coast"] = key(
        "trim", "", "The idle input: `trim` holds the operating speed, `coast` is u = 0."
    )

    @model_validator(mode="after")
    def _operating_point_is_allowed(self) -> Self:
        _within("operating_gap", self.operating_gap, "gap", self.gap)
        _within("operating_speed", self.operating_speed, "speed", self.speed)
        _within("operating_speed", self.operating_speed, "front_speed", self.front_speed)
        _within("drag × operating_speed", self.drag * self.operating_speed, "input", self.input)
        if self.zero_input == "coast":
            _within("the zero_input", 0.0, "input", self.input)
        return self


class HeadwayPlant(Section):
    """The time-headway model. Its state is the spare gap and the front car's relative speed."""

    kind: Literal["headway"] = "headway"
    standstill_gap: Positive = key(4, "m", "The least gap at standstill.")
    headway: Positive = key(1.2, "s", "The least gap grows by this times the speed.")
    spare_gap: Bounds = key((0, 40), "m", "The safe gaps, beyond the least.")
    relative_speed: Annotated[Changes, AfterValidator(_roomy)] = key(
        (-12, 12), "m/s", "The safe values of front speed minus own speed."
    )
    input: Annotated[Changes, AfterValidator(_roomy)] = key((-6, 4.5), "m/s²", "The accelerations.")
    front_acceleration: Changes = key((-4, 4), "m/s²", "What the guarantee covers.")
    operating_spare_gap: Number = key(10, "m", "The spare gap that the controller tracks.")

    @model_validator(mode="after")
    def _operating_point_is_allowed(self) -> Self:
        _within("operating_spare_gap", self.operating_spare_gap, "spare_gap", self.spare_gap)
        return self


class Region(Section):
    """A set: either `lower` and `upper`, or `H` and `h`."""

    lower: Vector | None = key(None, "", "Each coordinate's least value.")
    upper: Vector | None = key(None, "", "Each coordinate's greatest value.")
    H: Matrix | None = key(None, "", "The matrix of H x ≤ h.")
    h: Vector | None = key(None, "", "Its right-hand side.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if set(self.model_dump(exclude_none=True)) not in ({"lower", "upper"}, {"H", "h"}):
            raise ValueError("needs either lower and upper, or H and h")
        return self


class MatrixPlant(Section):
    """Any linear plant: x⁺ − x̄ = A (x − x̄) + B (u − ū) + w. It runs on its model, without SUMO."""

    kind: Literal["matrices"] = "matrices"
    A: Matrix = key(..., "", "The state matrix, by rows.")
    B: Matrix = key(..., "", "The input matrix, by rows.")
    X: Region = key(..., "", "The safe states.")
    U: Region = key(..., "", "The inputs allowed.")
    W: Region = key(..., "", "The disturbances that the guarantee covers.")
    operating_state: Vector | None = key(None, "", "x̄. Zero if left out.")
    operating_input: Vector | None = key(None, "", "ū. Zero if left out.")
    idle_input: Vector | None = key(None, "", "The input that costs no energy. ū if left out.")
    state_names: list[StateName] | None = key(None, "", "Names for the columns and axes.")
    disturbance: Literal["scattered", "extremes", "worst"] = key(
        "scattered", "", "Anywhere in W, a random vertex of W, or the worst vertex."
    )


class Sine(Section):
    """A sine wave with uniform noise."""

    kind: Literal["sine"] = "sine"
    mean: Number = key(40, "m/s", "The mean speed.")
    amplitude: Weight = key(9, "m/s", "The wave's amplitude.")
    period: Annotated[Number, Field(ge=0.1)] = key(4, "s", "The wave's period.")
    noise: Weight = key(1, "m/s", "The noise's greatest size.")

    @property
    def speed(self) -> tuple[float, float]:
        return self.mean - self.amplitude - self.noise, self.mean + self.amplitude + self.noise

    @model_validator(mode="after")
    def _is_drivable(self) -> Self:
        if self.speed[0] < 0 or self.speed[1] > MAX_SPEED:
            raise ValueError(f"mean ± (amplitude + noise) must lie between 0 and {MAX_SPEED:g} m/s")
        return self


class RandomAcceleration(Section):
    """A uniform acceleration at each step, from a uniform first speed."""

    kind: Literal["random-acceleration"] = "random-acceleration"
    speed: Speeds = key((30, 50), "m/s", "The range that the speed is kept in.")
    acceleration: Interval = key((-20, 20), "m/s²", "The range of the acceleration.")


class RandomSpeed(Section):
    """A new uniform speed at each step."""

    kind: Literal["random-speed"] = "random-speed"
    speed: Speeds = key((30, 50), "m/s", "The range of the speed.")


class Traffic(Section):
    """A mix of cruising, waves and stop-and-go."""

    kind: Literal["traffic"] = "traffic"
    top_speed: Annotated[Positive, Field(le=MAX_SPEED)] = key(42, "m/s", "The greatest speed.")
    acceleration: Changes = key((-3.8, 3.8), "m/s²", "The range of the acceleration.")


class Worst(Section):
    """At each step, whatever the guarantee covers that pushes the state hardest out of X_I."""

    kind: Literal["worst"] = "worst"


def _gain(value: Any) -> Any:
    if isinstance(value, str) and value != "lqr":
        raise ValueError("must be lqr or a matrix, by rows")
    return value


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


class Linear(Section):
    """Linear feedback, u = ū + K (x − x̄)."""

    kind: Literal["linear"] = "linear"
    gain: Gain = key("lqr", "", "K by rows, or `lqr`.")
    invariant: Literal["maximal", "minkowski"] = key("maximal", "", "Which invariant set is X_I.")


class Custom(Section):
    """Your own controller. X_I is then the largest robust control-invariant set."""

    kind: Literal["custom"] = "custom"
    function: str = key(..., "", "`module:name`, from a state to an input. This runs its code.")


class MipSettings(Section):
    """The mixed-integer policy."""

    horizon: Horizon = key(10, "steps", "The horizon H.")
    time_limit: Positive = key(10, "s", "After this long, the controller runs.")


class PeriodicSettings(Section):
    """The periodic baseline."""

    period: Count = key(5, "steps", "The controller runs once in this many steps.")


class ThresholdSettings(Section):
    """The threshold-triggered baseline."""

    level: Weight = key(0.5, "half-widths of X", "Beyond this deviation, the controller runs.")


def _skip(value: Any) -> Any:
    if isinstance(value, str) and value.isalpha() and value not in ("idle", "hold", "replay"):
        raise ValueError("must be idle, hold, replay or an input")
    return value


SkipSetting = Annotated[Vector | Literal["idle", "hold", "replay"], BeforeValidator(_skip)]
Front = Sine | RandomAcceleration | RandomSpeed | Traffic | Worst


class Settings(Section):
    """A scenario."""

    format: Literal[1] = key(FORMAT, "", "The version of this file format.")
    name: Annotated[Text, Field(min_length=1, max_length=200)] = key(
        "scenario", "", "The name in results. A file's own name if left out."
    )
    description: Text = key("", "", "A line for the report.")
    cases: Annotated[Count, Field(le=MAX_CASES)] = key(500, "", "Cases in a sweep.")
    steps: Annotated[Count, Field(le=MAX_STEPS)] = key(100, "", "Steps in a case.")
    seed: Seed = key(0, "", "With a case's number, it fixes that case.")
    policies: Annotated[list[str], Field(min_length=1, max_length=32), BeforeValidator(_names)] = (
        key(["no-skip", "bang-bang"], "", "The policies to compare.")
    )
    start: Literal["uniform", "operating-point"] = key(
        "uniform", "", "The initial state: uniform over X′, or the operating point."
    )
    skips: Annotated[list[SkipSetting], Field(min_length=1, max_length=64)] = key(
        ["idle"], "", "The ways to skip: `idle`, `hold`, `replay` or constant inputs."
    )
    emission_class: str = key("HBEFA3/PC_G_EU4", "", "SUMO's emission class for the ego car.")
    plant: Annotated[PaperPlant | HeadwayPlant | MatrixPlant, Field(discriminator="kind")] = key(
        {"kind": "paper"}, "", "What is controlled."
    )
    front: Annotated[Front, Field(discriminator="kind")] = key(
        {"kind": "sine"}, "", "The front car. A plant of matrices has none."
    )
    controller: Annotated[Rmpc | Linear | Custom, Field(discriminator="kind")] = key(
        {"kind": "rmpc"}, "", "The safe controller."
    )
    dqn: DqnSettings = key({}, "", "How `dqn` is trained.")
    eco: EcoSettings = key({}, "", "How `eco` is trained.")
    mip: MipSettings = key({}, "", "How `mip` plans.")
    periodic: PeriodicSettings = key({}, "", "How `periodic` chooses.")
    threshold: ThresholdSettings = key({}, "", "How `threshold` chooses.")


def _within(name: str, value: float, range_name: str, ends: tuple[float, float]) -> None:
    if not ends[0] <= value <= ends[1]:
        raise ValueError(f"{name} is {value:g}, outside {range_name} [{ends[0]:g}, {ends[1]:g}]")
