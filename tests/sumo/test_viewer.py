"""sumo-gui shows and records a case, and a closed window or a missing display ends cleanly."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageSequence
from support.commands import COMMAND, read_rows, shell, until

from safeskip.sumo.viewer import COLOURS

RUN = ["run", "ex1", "--policy", "random", "--case", "3"]


def test_the_gui_shows_that_very_case(cli, display):
    cli(*RUN, "--steps", 20, "--out", "plain")
    cli(*RUN, "--steps", 20, "--out", "shown", "--gif", "run.gif", "--delay", 0)
    assert Path("shown/steps.csv").read_bytes() == Path("plain/steps.csv").read_bytes()
    modes = {"skip": "skipping", "control": "chosen control", "forced": "forced control"}
    with Image.open("run.gif") as gif:
        frames = [
            np.array(frame.convert("RGB"), dtype=int) for frame in ImageSequence.Iterator(gif)
        ]
    for frame, step in zip(frames, read_rows("plain/steps.csv"), strict=True):
        seen = {
            mode: np.abs(frame - colour[:3]).max(axis=2) < 12 for mode, colour in COLOURS.items()
        }
        ego = seen[modes[step["action"]]]
        assert ego.sum() == max(pixels.sum() for pixels in seen.values()) > 100
        assert np.nonzero(ego)[1].max() < frame.shape[1] / 4  # The camera keeps up.
        assert (np.abs(frame - (255, 221, 120)).max(axis=2) < 12).sum() > 2000  # the safe gap


@pytest.mark.long
def test_closing_the_window_ends_cleanly(cli, display):
    command = [*COMMAND, *RUN, "--gui", "--steps", "5000"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        search = ["xdotool", "search", "--name", "following.sumocfg"]
        until(lambda: subprocess.run(search, capture_output=True).stdout)
        shell("xdotool", "sleep", 3, "mousemove", 500, 300, "click", 1, "key", "ctrl+q")
        try:
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 0 and "window was closed" in said and "Traceback" not in said


def test_without_a_display_it_says_what_to_do(cli, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    assert "xvfb-run" in cli(*RUN, "--gui", status=2).err
