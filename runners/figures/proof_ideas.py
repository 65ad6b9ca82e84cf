"""Draw the pictures that show the ideas of three proofs in the manual.

    .venv/bin/python runners/figures/proof_ideas.py

The script writes docs/rounding-margin.png for docs/method.md, docs/estimate.png for
docs/sensors.md and docs/remainder.png for docs/nonlinear.md. The pictures are illustrations with
made-up plants, and no proof rests on them.
"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

DOCS = Path(__file__).resolve().parents[2] / "docs"
BLUE, ORANGE, GREY = "#1f6fb4", "#c8600f", "#555555"
PALE_BLUE, PALE_YELLOW, PALE_RED = "#d6e6f5", "#fdf3d0", "#f6d9d5"


def draw_rounding() -> Figure:
    """Draw the excess of an input on an axis whose unit is the margin ε."""
    figure = Figure(figsize=(7.6, 3.0), layout="constrained")
    axes = figure.subplots()
    axes.axvspan(-2.3, 0, color=PALE_YELLOW)
    axes.axvspan(0, 0.55, color=PALE_RED)
    axes.text(-0.03, 3.75, "inside $X_I$", ha="right")
    axes.text(0.03, 3.75, "outside $X_I$")
    axes.axvline(-1, color=GREY, linestyle="--")
    axes.text(-1.03, 3.75, "The monitor accepts up to here.", ha="right", size=9)

    # Each row gives the worst case before a rounding error of ε/4, and the arrow adds that error.
    rows = (
        (2.7, -2.0, BLUE, "Some input is this far\ninside, so it is accepted\ndespite rounding."),
        (1.5, -1.0, ORANGE, "An accepted input can\ntruly be ε/4 further out."),
        (
            0.5,
            -0.75,
            ORANGE,
            "The plant's own\nrounding can\nadd another ε/4.",
        ),
    )
    for height, start, colour, text in rows:
        end = start + 0.25
        arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0, "linewidth": 2}
        axes.annotate("", (end, height), (start, height), arrowprops=arrow)
        axes.plot(start, height, "o", color=colour)
        axes.text(end + 0.03, height, text, color=colour, va="center", size=9)
    axes.set_xticks([-2, -1, -0.75, -0.5, 0], ["−2ε", "−ε", "−3ε/4", "−ε/2", "0"])
    axes.set(xlim=(-2.3, 0.55), ylim=(-0.1, 4.2), yticks=[])
    axes.set_xlabel("Excess: how far the next state can lie beyond the boundary of $X_I$")
    axes.spines[["top", "left", "right"]].set_visible(False)
    return figure


def draw_estimate() -> Figure:
    """Draw the estimate of a scalar plant, x⁺ = x + u + w, that is steered up to its bound."""
    bound, error, disturbance, largest_input = 1.0, 0.15, 0.04, 0.1
    rng = np.random.default_rng(3)
    state = estimate = 0.25
    lower, upper = estimate - error, estimate + error
    history = []
    for _ in range(24):
        input = min(largest_input, bound - error - disturbance - estimate)
        state += input + rng.uniform(-disturbance / 2, disturbance)
        measurement = state + rng.uniform(-error, error)
        lower = max(lower + input - disturbance, measurement - error)
        upper = min(upper + input + disturbance, measurement + error)
        estimate = min(max(estimate + input, upper - error), lower + error)
        history.append((state, measurement, lower, upper, estimate))
    states, measurements, lowers, uppers, estimates = np.transpose(history)
    steps = np.arange(len(history))

    figure = Figure(figsize=(7.6, 3.3), layout="constrained")
    axes = figure.subplots()
    axes.axhspan(bound, 1.2, color=PALE_RED)
    axes.text(-0.3, bound + 0.02, "outside X")
    axes.axhline(bound - error, color=BLUE, linestyle="--", linewidth=1)
    axes.text(-0.3, bound - error + 0.02, "X, tightened by $e$", color=BLUE)
    axes.bar(steps, uppers - lowers, 0.5, lowers, color=PALE_BLUE, label="box that holds $x$")
    axes.plot(steps, measurements, "x", color=GREY, markersize=4, label="measurement")
    axes.plot(steps, states, ".-", color=ORANGE, label="true state $x$")
    axes.plot(steps, estimates, ".-", color=BLUE, label=r"estimate $\hat{x}$")
    axes.set(xlabel="Step", ylabel="State", xlim=(-0.6, len(steps)), ylim=(0.15, 1.2))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", frameon=False, ncols=2)
    return figure


def draw_fit(axes: Axes) -> None:
    """Draw a sine, the line with the smallest maximum error, and the band of that error."""
    x = np.linspace(-2, 2, 401)
    slopes = np.linspace(0, 1, 1001)
    errors = np.abs(np.sin(x) - slopes[:, None] * x).max(axis=1)
    fit, remainder = slopes[errors.argmin()] * x, errors.min()
    axes.fill_between(
        x, fit - remainder, fit + remainder, color=PALE_BLUE, label="fit ± bound on the remainder"
    )
    axes.plot(x, fit, color=BLUE, label="linear fit")
    axes.plot(x, np.sin(x), color=ORANGE, label="the plant, $f$")
    axes.set(xlabel="State $x$, over the range of X", ylim=(-1.6, 2.2), xticks=[], yticks=[])
    axes.set_title("The band holds $f$")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper left", frameon=False)


def draw_motion(axes: Axes) -> None:
    """Draw a motion that leaves X between two samples, and stays inside the larger box V."""
    axes.add_patch(Rectangle((-1.4, -1.1), 2.8, 2.5, facecolor=PALE_BLUE, edgecolor=BLUE))
    axes.add_patch(Rectangle((-1, -0.7), 2, 1.5, facecolor="white", edgecolor=GREY))
    axes.text(-1.33, -1.02, "V: the remainder is bounded here", color=BLUE)
    axes.text(-0.93, -0.6, "X", color=GREY)
    x = np.linspace(-0.6, 0.6, 50)
    y = 1.15 - 1.8 * x**2
    axes.plot(x, y, "o-", color=ORANGE, markevery=[0, -1])
    axes.text(x[0], y[0] - 0.12, "one\nsample", color=ORANGE, ha="center", va="top")
    axes.text(x[-1], y[-1] - 0.12, "the next\nsample", color=ORANGE, ha="center", va="top")
    axes.set(xlim=(-1.5, 1.5), ylim=(-1.15, 1.45), title="V holds the motion between samples")
    axes.set_axis_off()


def draw_remainder() -> Figure:
    """Draw the bound on the remainder beside the box on which it must hold."""
    figure = Figure(figsize=(7.6, 3.1), layout="constrained")
    fit, motion = figure.subplots(1, 2)
    draw_fit(fit)
    draw_motion(motion)
    return figure


def main() -> None:
    draw_rounding().savefig(DOCS / "rounding-margin.png", dpi=110)
    draw_estimate().savefig(DOCS / "estimate.png", dpi=110)
    draw_remainder().savefig(DOCS / "remainder.png", dpi=110)


if __name__ == "__main__":
    main()
