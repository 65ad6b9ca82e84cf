"""Showing a run in sumo-gui, and recording it."""

import tempfile
from pathlib import Path

from PIL import Image

from safeskip import storage
from safeskip.constants import PERIOD
from safeskip.driving.cars import Car
from safeskip.errors import RunError
from safeskip.monitor.interface import CONTROL, Decision
from safeskip.sumo.following import EGO, FRONT, LENGTH, Following
from safeskip.sumo.simulation import files, gui_options

COLOURS = {
    "skipping": (0, 158, 115, 255),
    "chosen control": (0, 114, 178, 255),
    "forced control": (213, 94, 0, 255),
    "SUMO's driver": (204, 121, 167, 255),
}
MAX_FRAMES = 600
_VIEW, _BAND = "View #0", "safe gap"


def options(delay_ms: float) -> list[str]:
    """Return the options for sumo-gui. Raises InputError if there is no display to open it on."""
    remedy = ", or record without one: xvfb-run safeskip run SCENARIO --policy P --gif run.gif"
    view = "--gui-settings-file", str(files() / "view.xml"), "--window-size", "1100,480"
    return [*view, *gui_options(delay_ms, remedy)]


class Viewer:
    """Draws in sumo-gui whether the ego car skips, its readings and the band of safe gaps.

    Call it with each decision before the step is taken, or with None if SUMO's driver drives. With
    `recording`, it keeps a screenshot of each of the first `MAX_FRAMES` steps.
    """

    def __init__(self, world: Following, car: Car, title: str, recording: bool) -> None:
        self._world, self._car, self._title = world, car, title
        self._folder = tempfile.TemporaryDirectory() if recording else None
        self._frames: list[Path] = []
        self._span = 0.0

    def __call__(self, decision: Decision | None) -> None:
        (history,), sumo = self._world.readings(), self._world.connection
        gap, speed, step = history.gaps.item(-1), history.speeds.item(-1), len(history.fuel_mg)
        if step == 0:
            sumo.vehicle.setColor(FRONT, (90, 90, 90, 255))
            sumo.polygon.add(_BAND, [(0, 0)] * 4, (255, 221, 120, 255), fill=True, layer=1)
            for label in ("title", "mode", "readings", "band"):
                sumo.poi.add(label, 0, 0, (0, 0, 0, 0), layer=10)
        mode = _mode(decision)
        sumo.vehicle.setColor(EGO, COLOURS[mode])

        # What is set now is drawn after the step, so everything is placed where the car will be.
        x, y = sumo.vehicle.getPosition(EGO)
        acceleration = (
            0.0 if decision is None else self._car.acceleration(speed, decision.input.item())
        )
        x += PERIOD * (speed + PERIOD * acceleration)
        near, far = self._car.safe_gaps(speed)
        span = 1.25 * max(far, gap + LENGTH) + 4 * LENGTH
        self._span = span = max(span, 0.995 * self._span)  # Zoom in slowly, and out at once.
        left, line = x - 0.1 * span - LENGTH, span / 30
        sumo.gui.setBoundary(_VIEW, left, y - line, left + span, y + line)
        corners = [(near, -1), (far, -1), (far, 1), (near, 1)]
        sumo.polygon.setShape(_BAND, [(x + ahead, y + side * line) for ahead, side in corners])
        fuel = history.fuel_mg.sum() / 1000
        readings = f"gap {gap:.1f} m     speed {speed:.1f} m/s     fuel {fuel:.1f} g"
        for label, text, across, up in (
            ("title", f"{self._title}     {step * PERIOD:.1f} s", left + span / 2, 3.6),
            ("readings", readings, left + span / 2, 2.3),
            ("mode", mode, x - LENGTH / 2, -2.0),
            ("band", f"safe gap {near:.0f} to {far:.0f} m", x + (near + far) / 2, -2.0),
        ):
            sumo.poi.setPosition(label, across, y + up * line)
            sumo.poi.setType(label, text)
        if self._folder and len(self._frames) < MAX_FRAMES:
            self._frames.append(Path(self._folder.name) / f"{step}.png")
            sumo.gui.screenshot(_VIEW, str(self._frames[-1]))

    def save(self, path: Path) -> None:
        """Write the recording as a GIF that plays in real time."""
        frames = [Image.open(frame).convert("RGB") for frame in self._frames if frame.exists()]
        if not frames:
            raise RunError("sumo-gui took no screenshot, so there is no GIF")
        frames = [frame.quantize(32, dither=Image.Dither.NONE) for frame in frames]
        with storage.atomic(path) as temporary:
            frames[0].save(
                temporary, "GIF", save_all=True, append_images=frames[1:], duration=100, loop=0
            )


def _mode(decision: Decision | None) -> str:
    """Return a decision's label, such as "skipping", which also selects the car's colour."""
    if decision is None:
        return "SUMO's driver"
    if decision.action != CONTROL:
        return "skipping"
    return "forced control" if decision.forced else "chosen control"
