"""One case, recorded step by step in steps.csv, and shown in sumo-gui or as a GIF if asked."""

import contextlib
from pathlib import Path

from safeskip import storage
from safeskip.driving.cars import require_car
from safeskip.storage import as_csv
from safeskip.sumo import viewer
from safeskip.sumo.following import Following
from safeskip.sumo.simulation import SumoStoppedError
from safeskip.sweeps.experiment import Experiment
from safeskip.sweeps.metrics import Row
from safeskip.sweeps.steps import step_table


def gui_options(experiment: Experiment, delay_ms: float) -> list[str]:
    """Return the options for sumo-gui. Raises InputError if there is no car, or no display."""
    require_car(experiment.scenario.plant, "sumo-gui shows cars")
    return viewer.options(delay_ms)


def run_case(
    experiment: Experiment,
    number: int,
    folder: Path,
    backend: str,
    gui: list[str] | None = None,
    gif: Path | None = None,
) -> Row | None:
    """Run a case under the experiment's one policy, write steps.csv, and return its cases.csv row.

    `gui` are the options for sumo-gui, and `gif` is where its view is recorded. The result is None
    if the user closed the window before the end.
    """
    (policy,), plant, watch = experiment.policies, experiment.scenario.plant, None
    try:
        with (
            experiment.world("gui" if gui else backend, gui) as world,
            contextlib.ExitStack() as outputs,
        ):
            if isinstance(world, Following):
                if gui:
                    title = f"{experiment.settings.name}, case {number}, {policy}"
                    watch = viewer.Viewer(
                        world, require_car(plant), title, recording=gif is not None
                    )
                if experiment.keep_emissions:
                    outputs.enter_context(world.emission_output(folder / "emissions.xml"))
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
