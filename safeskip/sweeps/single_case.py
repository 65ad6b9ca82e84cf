"""One case, step by step: steps.csv, sumo-gui and a GIF."""

import contextlib
from pathlib import Path

from safeskip import storage
from safeskip.driving.cars import Car
from safeskip.errors import InputError
from safeskip.storage import as_csv
from safeskip.sumo import viewer
from safeskip.sumo.following import Following
from safeskip.sumo.simulation import SumoStoppedError
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.metrics import Row
from safeskip.sweeps.steps import step_table


def gui_options(experiment: Experiment, delay_ms: float) -> list[str]:
    """What opens this experiment in sumo-gui. Raises InputError if it cannot be opened."""
    if not experiment.has_cars:
        raise InputError("sumo-gui shows cars, and this plant has none")
    return viewer.options(delay_ms)


def run_case(
    experiment: Experiment,
    number: int,
    folder: Path,
    backend: str,
    gui: list[str] | None = None,
    gif: Path | None = None,
) -> Row | None:
    """Run a case under the experiment's one policy. Returns None if the user closed the window."""
    (policy,), plant, watch = experiment.policies, experiment.scenario.plant, None
    try:
        with (
            experiment.world("gui" if gui else backend, gui) as world,
            contextlib.ExitStack() as run,
        ):
            if isinstance(world, Following) and isinstance(plant, Car):
                if gui:
                    title = f"{experiment.settings.name}, case {number}, {policy}"
                    watch = viewer.Viewer(world, plant, title, recording=gif is not None)
                if experiment.keep_emissions:
                    run.enter_context(world.emission_output(folder / "emissions.xml"))
            trajectory = experiment.trajectory(
                world, policy, number, experiment.case(number), watch
            )
    except SumoStoppedError as error:
        if gui and not error.status:
            return None
        raise
    storage.write(folder / "steps.csv", as_csv(step_table(plant, trajectory)))
    if gif and watch:
        watch.save(gif)
    return experiment.measure(number, policy, trajectory)
