"""Training settings. They are sections of a scenario file, and part of each policy's record."""

from typing import Annotated

from pydantic import Field

from safeskip.fields import Count, Interval, Number, Positive, Section, Seed, Weight, key

Discount = Annotated[Number, Field(gt=0, lt=1)]
Rate = Annotated[Number, Field(gt=0, le=1)]
Share = Annotated[Weight, Field(le=1)]


class DqnSettings(Section):
    """The paper's double DQN. The paper gives the first three values; the rest are ours."""

    memory: Annotated[Count, Field(le=1000)] = key(1, "steps", "The paper's r: signals seen.")
    exit_weight: Weight = key(0.01, "", "The paper's w₁: the penalty for leaving X′.")
    energy_weight: Weight = key(0.0001, "", "The paper's w₂: the penalty per unit of energy.")
    discount: Discount = key(0.98, "", "The discount per step.")
    learning_rate: Rate = key(0.001, "", "Adam's step size.")
    updates: Count = key(24_000, "", "Gradient steps, each after one step of 64 episodes.")
    episode_steps: Annotated[Count, Field(le=100_000)] = key(100, "steps", "An episode's length.")
    validation_class: str | None = key(
        "HBEFA3/PC_G_EU4", "", "The checkpoint is chosen by this class's fuel; by energy if null."
    )
    validation_period: Positive = key(
        0.1, "s", "That fuel is metered as if each step's change of speed took this long."
    )
    seed: Seed = key(0, "", "The training seed.")


class EcoSettings(Section):
    """The policy that saves fuel or battery. Its costs are in mg of fuel."""

    changes: Annotated[list[Positive], Field(min_length=1, max_length=31)] = key(
        [0.03, 0.1, 0.3, 0.8, 2, 5, 12],
        "m/s²",
        "Its skips hold the last input, or raise or lower it by one of these.",
    )
    inputs: Annotated[list[Number], Field(min_length=1, max_length=64)] | None = key(
        None, "m/s²", "Constant skip inputs, to use in place of `changes`."
    )
    response_time: Annotated[Number, Field(ge=0.1, le=2)] = key(
        0.2, "s", "The time constant with which the input follows its aim."
    )
    memory: Annotated[Count, Field(le=1000)] = key(64, "steps", "Front speeds seen.")
    steady: Weight = key(
        0,
        "m/s²",
        "Below about this RMS acceleration of the front car, it matches that car's speed. "
        "That needs a `memory` above 20.",
    )
    physical_weight: Weight = key(0.5, "", "The weight of the physical meter in the cost.")
    emission_mix: dict[str, Weight] = key(
        {"HBEFA3/PC_G_EU4": 0.5},
        "",
        "SUMO's classes in the cost, with their weights. An electric `vehicle` uses none.",
    )
    acceleration_cost: Weight = key(0.0, "mg/s per (m/s²)²", "The cost of any acceleration.")
    jerk_cost: Weight = key(100.0, "mg/s per (m/s³)²", "The cost of jerk.")
    change_cost: Weight = key(0.0, "mg per m/s²", "The cost of changing the acceleration.")
    comfort: Interval = key((-4.5, 2.6), "m/s²", "Accelerations that cost nothing extra.")
    discomfort_cost: Weight = key(100.0, "mg per m/s²", "The cost of a step beyond them.")
    solve_cost: Weight = key(
        300.0, "mg", "The cost of a step at the edge of X′, where the controller may have to run."
    )
    amplifying_cost: Weight = key(
        0.0, "mg/s", "The cost of twice the front car's RMS acceleration, and in proportion."
    )
    gap_cost: Weight = key(
        0.0, "mg/s per s", "The cost of the time gap. Below 8 m/s, it is that of the gap at 8 m/s."
    )
    discount: Annotated[Number, Field(gt=0, le=1)] = key(0.99, "", "The discount per step.")
    town: Share = key(0, "", "The share of front cars drawn from `town` instead of `front`.")
    waves: Share = key(0, "", "The share of the others that are drawn from `waves`.")
    rows: Share = key(0, "", "The share of episodes in rows of ten cars, which all run `eco`.")
    gap_noise: Weight = key(0, "m", "The greatest error of the gap that it sees in training.")
    speed_noise: Weight = key(0, "m/s", "The same for the speeds that it sees.")
    learning_rate: Rate = key(0.03, "", "The optimiser's greatest step size. It falls to 0.")
    iterations: Count = key(400, "", "Gradient steps, each over 128 episodes.")
    episode_steps: Annotated[Count, Field(le=100_000)] = key(
        200, "steps", "The length of driving that a gradient is taken over."
    )
    seed: Seed = key(0, "", "The training seed.")
    temperature: Positive = key(3.0, "", "It has no effect. Older files may set it.")
