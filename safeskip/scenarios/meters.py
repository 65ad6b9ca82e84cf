"""The meters that a scenario can name, and how results record them."""

import difflib
import hashlib
import importlib.metadata
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from safeskip.driving.fastsim import CARS, FastsimMeter
from safeskip.driving.meters import Meter, PhysicalMeter
from safeskip.driving.vehicle import PetrolVehicle, Vehicle
from safeskip.errors import InputError
from safeskip.scenarios.plant_sections import OwnPlant
from safeskip.scenarios.settings import Settings
from safeskip.sumo.meters import SumoMeter, electric_cars

PHYSICAL = "physical"
_FILE_PREFIX = "fastsim:"
_ELECTRIC_CLASS = re.compile(r"^Energy|^MMPEVEM|BEV|\(El\)", re.IGNORECASE)


def meter(name: str, vehicle: Vehicle) -> Meter:
    """Build the meter of this name, or raise InputError. The physical meter models `vehicle`."""
    if name == PHYSICAL:
        return PhysicalMeter(vehicle)
    if name in CARS:
        return FastsimMeter(name)
    if name.startswith(_FILE_PREFIX):
        return FastsimMeter(_vehicle_file(name))
    try:
        return SumoMeter(name)
    except InputError as error:
        close = difflib.get_close_matches(name, [PHYSICAL, *CARS, *electric_cars()], 1)
        choices = (
            f"Use {PHYSICAL}, {', '.join(CARS)}, {_FILE_PREFIX}FILE, or a class of SUMO such as "
            "HBEFA4/PC_petrol_Euro-4, PHEMlight5/PC_EU4_G, Energy/unknown or MMPEVEM/VW_ID3."
        )
        hint = f"Did you mean {close[0]}?" if close else choices
        raise InputError(f"{error}. {hint}") from None


def chosen(settings: Settings) -> dict[str, Meter]:
    """Build a scenario's meters, by name. Raises InputError for an unknown or repeated name.

    An electric emission class burns no fuel, so if there are any meters, it is added to them to
    measure its energy.
    """
    names = [] if isinstance(settings.plant, OwnPlant) else settings.meters
    electric = _ELECTRIC_CLASS.search(settings.emission_class)
    if names and electric and settings.emission_class not in names:
        names = [settings.emission_class, *names]
    stems = [*map(stem, names)]
    for name in names:
        if stems.count(stem(name)) > 1:
            raise InputError(f"meters: {name} is listed twice, or shares its column with another")
    try:
        return {name: meter(name, settings.vehicle) for name in names}
    except InputError as error:
        raise InputError(f"meters: {error}") from None


def leading(scenario: Mapping[str, Any]) -> str | None:
    """Return the meter whose figures are shown first, or None if SUMO's own readings are.

    `scenario` has the settings as results record them. The physical meter comes first if they
    describe a car other than the default one, as those of every fitted car do.
    """
    is_own_car = scenario["vehicle"] != PetrolVehicle().model_dump(mode="json")
    return PHYSICAL if is_own_car and PHYSICAL in scenario["meters"] else None


def stem(name: str) -> str:
    """Return the prefix of a meter's columns in results: its name in snake case."""
    return re.sub(r"[\W_]+", "_", name).strip("_").lower()


def record(name: str, built: Meter) -> dict[str, str]:
    """Return what results record of a meter.

    That is its unit, its columns, and what its readings depend on besides the settings and SUMO.
    """
    entry = {
        "unit": built.unit,
        "column": f"{stem(name)}_{built.unit.lower()}",
        "over_limit_column": f"{stem(name)}_over_limit",
    }
    if isinstance(built, FastsimMeter):
        entry["fastsim"] = importlib.metadata.version("fastsim")
    if name.startswith(_FILE_PREFIX):
        entry["sha256"] = hashlib.sha256(_vehicle_file(name).read_bytes()).hexdigest()
    return entry


def _vehicle_file(name: str) -> Path:
    """Return the file of a meter named fastsim:FILE, or raise InputError if it is missing."""
    path = Path(name.removeprefix(_FILE_PREFIX))
    if not path.is_file():
        raise InputError(f"there is no file '{path}'")
    return path
