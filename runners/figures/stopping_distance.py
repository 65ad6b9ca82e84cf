"""Draw docs/stopping-distance.png, which shows the idea of the proof in docs/pilot.md.

    .venv/bin/python runners/figures/stopping_distance.py

The upper panel shows a state of the safe set on the road. The lower panel shows the same two
vehicles over time, if both brake fully. All distances are to scale, and `minGap` is left out.
"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.safety.stopping import stopping_distance

PICTURE = Path(__file__).resolve().parents[2] / "docs" / "stopping-distance.png"
GAP, SPEED, LEADER_SPEED = 28.0, 20.0, 15.0  # m, m/s and m/s
BRAKING, LENGTH = 4.5, 5.0  # m/s² and m, as for SUMO's default car
TIMES = PERIOD * np.arange(56)
BLUE, ORANGE, GREY = "#1f6fb4", "#c8600f", "#555555"


def braking_positions(start: float, speed: float) -> Array:
    """Return a vehicle's position in m at each of `TIMES`, if it brakes fully from this speed."""
    speeds = np.maximum(speed - BRAKING * TIMES, 0.0)
    remaining = stopping_distance(speeds, np.array(BRAKING))
    return start + remaining[0] - remaining


def draw_distance(
    axes: Axes, start: float, end: float, height: float, label: str, colour: str
) -> None:
    """Draw a labelled double arrow between two positions on the road."""
    arrow = {"arrowstyle": "<->", "color": colour, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (start, height), (end, height), arrowprops=arrow)
    axes.text((start + end) / 2, height + 0.12, label, color=colour, ha="center", va="bottom")


def draw_road(axes: Axes, piloted: Array, leader: Array) -> None:
    """Draw both vehicles where they are, and in outline where they would come to a stop."""
    vehicles = (
        (piloted - LENGTH, BLUE, f"piloted vehicle\n$v$ = {SPEED:.0f} m/s"),
        (leader, ORANGE, f"leader\n$w$ = {LEADER_SPEED:.0f} m/s"),
    )
    for rear, colour, label in vehicles:
        axes.add_patch(Rectangle((rear[0], 0), LENGTH, 0.7, color=colour))
        axes.add_patch(Rectangle((rear[-1], 0), LENGTH, 0.7, color=colour, fill=False, ls="--"))
        for position, text in ((rear[0], label), (rear[-1], "would\nstop here")):
            axes.text(position + LENGTH / 2, -0.15, text, color=colour, ha="center", va="top")
    draw_distance(axes, 0, GAP, 1.1, "gap $g$", GREY)
    draw_distance(axes, GAP, leader[-1], 1.1, "leader's stopping distance $D(w, B)$", ORANGE)
    draw_distance(axes, 0, piloted[-1], 2.0, "own stopping distance $D(v, b)$", BLUE)
    axes.set(
        ylim=(-1.2, 2.8), title=r"A state is safe if $g \geq 0$ and $D(v, b) \leq g + D(w, B)$"
    )
    axes.set_axis_off()


def draw_braking(axes: Axes, piloted: Array, leader: Array) -> None:
    """Draw the positions of the two facing bumpers, with time running downwards."""
    axes.fill_betweenx(TIMES, piloted, leader, color="#ececec")
    axes.plot(piloted, TIMES, color=BLUE, label="the piloted vehicle's front")
    axes.plot(leader, TIMES, color=ORANGE, label="the leader's rear")
    axes.text(27.5, 0.85, "the gap, if both\nbrake fully", color=GREY, ha="center", va="center")
    axes.set(xlim=(-10, 61), ylim=(TIMES[-1], 0), xlabel="Position on the road, m")
    axes.set_ylabel("Time, s")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower left", frameon=False)


def main() -> None:
    piloted, leader = braking_positions(0.0, SPEED), braking_positions(GAP, LEADER_SPEED)
    figure = Figure(figsize=(7.6, 4.8), layout="constrained")
    road, braking = figure.subplots(2, sharex=True, height_ratios=(1, 1.2))
    draw_road(road, piloted, leader)
    draw_braking(braking, piloted, leader)
    figure.savefig(PICTURE, dpi=110)


if __name__ == "__main__":
    main()
