"""From checked settings to a plant, its controller and their certified sets."""

import contextlib
from collections.abc import Iterator
from functools import partial

from safeskip.driving.models import HeadwayCar, Plant
from safeskip.driving.sensors import Sensors
from safeskip.errors import InputError, SetError
from safeskip.monitor.terms import Controller
from safeskip.period import PERIOD
from safeskip.scenarios.cars import HeadwayPlant
from safeskip.scenarios.settings import Settings
from safeskip.sets.advice import advice, unadvised
from safeskip.sets.safe_sets import SafeSets


def build(settings: Settings) -> tuple[Plant, Controller, SafeSets]:
    """Raises InputError, naming the section at fault, or the sensor's bound to relax."""
    plant = settings.plant
    if not isinstance(plant, HeadwayPlant) or plant.sensors == Sensors():
        return _build(settings)

    def relaxed(name: str, share: float) -> None:
        value = share * getattr(plant.sensors, name)
        value = PERIOD * int(value / PERIOD + 1e-9) if name == "delay" else value
        changed = plant.model_copy(
            update={"sensors": plant.sensors.model_copy(update={name: value})}
        )
        _build(settings.model_copy(update={"plant": changed}))

    with unadvised():
        try:
            return _build(settings)
        except SetError as error:
            names = [name for name, value in plant.sensors if value]
            attempts = {f"plant.sensors.{name}": partial(relaxed, name) for name in names}
            raise SetError(f"{settings.name}: {advice(error, attempts)}") from None


@contextlib.contextmanager
def section(settings: Settings, name: str) -> Iterator[None]:
    """Errors in this block are put down to a section of the scenario."""
    try:
        yield
    except InputError as error:
        kind = SetError if isinstance(error, SetError) else InputError
        raise kind(f"{settings.name}: {name}: {error}") from None


def _build(settings: Settings) -> tuple[Plant, Controller, SafeSets]:
    assert settings.plant.kind != "stopping"
    with section(settings, "plant"):
        plant = settings.plant.build()
    with section(settings, "controller"):
        guarded = plant.guarded
        controller, sets = settings.controller.build(guarded.system)
        if isinstance(guarded, HeadwayCar):
            guarded.certify_standstill(sets)
    return plant, controller, sets
