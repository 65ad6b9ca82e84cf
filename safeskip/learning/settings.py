"""Training settings. They are sections of a scenario file, and part of each policy's record."""

from typing import Annotated

from pydantic import Field

from safeskip.fields import Count, Interval, Number, Section, Seed, Weight, key

Discount = Annotated[Number, Field(gt=0, lt=1)]
Rate = Annotated[Number, Field(gt=0, le=1)]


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
    seed: Seed = key(0, "", "The training seed.")


class EcoSettings(Section):
    """The fuel-minimising policy. Its costs are in mg of fuel."""

    inputs: Annotated[list[Number], Field(min_length=1, max_length=64)] = key(
        [
            8,
            -8,
            -2,
            2,
            4.5,
            5.25,
            5.75,
            6.25,
            6.5,
            6.75,
            7,
            7.25,
            7.5,
            7.75,
            8.25,
            9,
            10,
            10.5,
            12,
            15,
        ],
        "m/s²",
        "Its skip inputs.",
    )
    memory: Annotated[Count, Field(le=1000)] = key(64, "steps", "Front speeds seen.")
    emission_mix: Annotated[dict[str, Weight], Field(min_length=1)] = key(
        {"HBEFA3/PC_G_EU4": 0.6, "HBEFA4/PC_petrol_Euro-4": 0.3, "PHEMlight/PC_G_EU4": 0.1},
        "",
        "The emission classes of the reward, with their weights.",
    )
    solve_cost: Weight = key(100.0, "mg", "The cost of running the controller.")
    change_cost: Weight = key(2.0, "mg per m/s²", "The cost of changing the input.")
    comfort: Interval = key((-4.5, 2.6), "m/s²", "Accelerations that cost nothing extra.")
    discomfort_cost: Weight = key(100.0, "mg per m/s²", "The cost of a step beyond them.")
    discount: Discount = key(0.985, "", "The discount per step.")
    temperature: Annotated[Number, Field(gt=0)] = key(
        3.0, "mg", "Cost differences this small count as ties at the end of training."
    )
    learning_rate: Rate = key(0.01, "", "Adam's first step size. It falls to 0.")
    iterations: Count = key(600, "", "Rounds of 4096 steps, each followed by an update.")
    episode_steps: Annotated[Count, Field(le=100_000)] = key(300, "steps", "The mean length.")
    seed: Seed = key(0, "", "The training seed.")
