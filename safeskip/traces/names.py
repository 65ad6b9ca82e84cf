"""What a column's name says it holds."""

import re
from enum import IntEnum

from safeskip.traces.units import (
    ELECTRIC_UNITS,
    electric_units,
    fuel_units,
    speed_units,
    time_units,
    words,
)

_BRACKETS = re.compile(r"[(\[][^()\[\]]*[)\]]")
_TIME = re.compile(
    r"\b(ts|(date|gps|run|sim|unix)?time(stamp)?s?|elapsed|epoch|utc|secs?|seconds|millis|hhmmss"
    r"|(uhr)?zeit|temps|heure|tiempo|tijd|tid|czas|время|时间|時間)\b"
)
_NOT_TIME = re.compile(
    r"\b(headway|gap|delta|diff|interval|step|frame|collision|zone|reaction"
    r"|temp|temperature|coolant|oil|amb|ambient|torque)\b"
)
_RATE = re.compile(r"\w ?(/|\bper) ?sec")
_SPEED = re.compile(
    r"speed|velocit|geschwindigkeit"
    r"|\b(vel|spd|sog|vitesse|velocidade?|snelheid|hastighet|prędkość|скорость|速度|车速|車速)\b"
)
_SPEED_SYMBOL = re.compile(
    r"((ego|host|lead|leader|front|follower|veh|vehicle|car|gps|obd|can|wheel|target|ref) )?vx?\b"
)
_NOT_SPEED = re.compile(
    r"\b(rel|relative|delta|diff|difference|limit|max|error|accuracy|lateral|vertical|angular"
    r"|engine|rpm|wind|acc|accel|acceleration|climb|yaw|fan|pump|turbine|crank(shaft)?"
    r"|volts?|voltage|batt?|battery|cell|pack|dc|supply|motor|avg|average)\b"
    r"|(wind|engine|rel)speed|speed(limit|acc)"
)
_NO_SPEED_UNIT = re.compile(r"%|°|\b(hz|deg|rad|[1ur]/min|min\^?-1|m/s\^?2|m/s/s)\b")
# After a lone letter, these show that it is not the symbol of time or speed: V (mV), T (°C).
_OTHER_UNIT = re.compile(r"[(\[] ?([mk]?v|k|(°|deg ?)?[cf]|n ?m|m) ?[)\]]")
_AXES = {
    **dict.fromkeys(["x", "east", "e"], "x"),
    **dict.fromkeys(["y", "north", "n"], "y"),
    **dict.fromkeys(["z", "up", "u", "down", "d"], "z"),
}
_GRADE = re.compile(r"\b(grade|gradient|slope|incline|inclination|steigung|pente|pendiente)\b")
_HEIGHT = re.compile(r"(gps|gnss)?(elevation|elev|ele|altitude|alt|height|höhe|hoehe|altitud)")
_HEIGHT_SOURCE = re.compile(r"\b(gps|gnss|baro|barometric|road|map|smoothed|raw|msl|m|ft|in)\b")
_FUEL = re.compile(r"fuel|petrol|gasoline|diesel|kraftstoff|carburant|combustible")
_CONSUMPTION = re.compile(r"consumption|verbrauch|consommation|consumo")
_AIR = re.compile(r"\bmaf\b|\bair ?(mass|flow)|mass air|luftmasse")
_BATTERY = re.compile(r"\b(batt?|battery|batterie\w*|akku|pack|hv|hvb|traction|electric(al)?)\b")
_ELECTRIC = {
    "voltage": re.compile(r"\bvolt|spannung|tension"),
    "current": re.compile(r"\b(current|amperage|courant)\b|strom\b"),
}
# These take only a part of what the battery gives.
_CONSUMER = re.compile(
    r"\b(aux\w*|accessor\w+|heat\w*|heiz\w*|cool\w*|hvac|clim\w*|klima\w*|air ?con\w*|ac|a c"
    r"|compressor|ptc|fan|pump|lights?|dc ?dc|lv|charg\w+|regen\w*|recup\w*|motor|inverter"
    r"|alternator|module|cell|sensor|adapter|solar|neben\w+)\b"
)
_NO_READING = re.compile(
    r"\b(avg|average|mean|total|used|trip|level|remaining|trim|pressure|temp|temperature|ratio"
    r"|max|maximum|minimum|limit|available|economy|mpg|km|soc|requested|target)\b|^min\b"
)
_LEADER = re.compile(r"\b(lead|leader|leading|front|preceding|predecessor|lv)\b")
_GAP = re.compile(r"\b(gap|spacing|range|ivs|dhw|space headway|(lead|leader) (distance|dist))\b")
_TRACK = re.compile(
    r"(track|agent|object|obj|actor|recording|case|scene|scenario) ?(id|no|nr|num|number|token)?"
)
_COUNTER = re.compile(r"(frame|sample|index|row|counter)s? ?(id|no|nr|num|number|index)?")
_DISTANCE = re.compile(r"s [(\[]k?m[)\]]|(distance|dist|position|strecke|weg)\b.*")
_RUN = re.compile(
    r"id|(run|trip|trajectory|traj|trace|drive|cycle|vehicle|veh|car) ?(id|no|nr|num|number|name)?"
)


def names_time(name: str) -> bool:
    """Whether a column of this name holds the time of each sample."""
    if _NOT_TIME.search(_letters(name)) or speed_units(name) or _RATE.search(words(name)):
        return False
    return (
        bool(_TIME.search(_letters(name)))
        or "t" in _symbols(name).split()
        or bare(name) == "second"
    )


def names_speed(name: str) -> bool:
    """Whether a column of this name may hold a car's speed."""
    stated = _SPEED.search(_letters(name)) or _SPEED_SYMBOL.match(_symbols(name))
    return bool(stated or speed_units(name)) and not denies_speed(name)


def denies_speed(name: str) -> bool:
    """Whether a name or its unit shows that the column holds something else."""
    return bool(_NOT_SPEED.search(_letters(name)) or _NO_SPEED_UNIT.search(words(name)))


def component(name: str) -> tuple[str, str] | None:
    """The axis (x, y or z) and the other words of a name such as `vx` or `velNorth`."""
    plain = re.sub(r"\d[de]\b", " ", words(_BRACKETS.sub(" ", name)))  # as in 3D, or PID 0D
    plain = re.sub(r"\b(v|vel)([xyzneud])\b", r"\1 \2", _letters(plain))
    plain = re.sub(r"\b([xyz])(vel|speed)", r"\1 \2", plain)
    axes = [word for word in plain.split() if word in _AXES]
    rest = " ".join(word for word in plain.split() if word not in _AXES)
    if len(axes) != 1 or denies_speed(name) or not (names_speed(rest) or speed_units(name)):
        return None
    return _AXES[axes[0]], rest


def names_grade(name: str) -> bool:
    """Whether a column of this name holds the road's grade."""
    return _GRADE.search(_letters(name)) is not None or bare(name) in ("grad", "<grad>")


def names_height(name: str) -> bool:
    """Whether a column of this name holds the height above the sea."""
    return _HEIGHT.fullmatch(_HEIGHT_SOURCE.sub("", _letters(bare(name))).strip()) is not None


class Measure(IntEnum):
    """What tells a car's consumption at each time. A later one tells it more directly."""

    NONE = 0
    SOME_POWER = 1
    VOLTS_AND_AMPERES = 2
    BATTERY_POWER = 3
    AIR_FLOW = 4
    FUEL_RATE = 5
    ENGINE_FUEL_RATE = 6  # OBD's name for the engine's own figure


def measure_named(name: str) -> Measure:
    """Which measure of the whole car's consumption a column of this name holds by itself."""
    letters, units = _letters(name), fuel_units(name)
    powered = bool(units & {"kW", "W"}) or (not units and "power" in letters)
    if _NO_READING.search(letters) or (not units and electric_quantity(name)):
        return Measure.NONE
    if "engine fuel rate" in letters:
        return Measure.ENGINE_FUEL_RATE
    burnt = names_fuel(name) or (_CONSUMPTION.search(letters) and not powered)
    if names_air(name):
        return Measure.AIR_FLOW
    if burnt and (units or re.search(r"rate|flow|^fuel$", letters)):
        return Measure.FUEL_RATE
    if not powered or _CONSUMER.search(letters):
        return Measure.NONE
    if names_battery(name):
        return Measure.BATTERY_POWER
    plain = re.sub(r"\b(k ?)?w$", "", _letters(bare(name))).strip() in ("power", "leistung")
    return Measure.SOME_POWER if plain or _CONSUMPTION.search(letters) else Measure.NONE


def electric_quantity(name: str) -> str | None:
    """Whether a name is that of a "voltage" or a "current", by its words or its unit."""
    stated = {ELECTRIC_UNITS[unit][0] for unit in electric_units(name)}
    named = {quantity for quantity, word in _ELECTRIC.items() if word.search(_letters(name))}
    found = (stated & named) or named or stated
    return found.pop() if len(found) == 1 and not fuel_units(name) else None


def names_whole_battery(name: str) -> bool:
    """Whether a voltage or a current of this name may be that of the battery that drives."""
    letters = _letters(name)
    low_voltage = re.search(r"\b12 ?v\b", words(name))
    return not (low_voltage or _CONSUMER.search(letters) or _NO_READING.search(letters))


def names_battery(name: str) -> bool:
    """Whether a name speaks of a battery."""
    return _BATTERY.search(_letters(name)) is not None


def names_fuel(name: str) -> bool:
    """Whether a name speaks of a fuel that is burnt."""
    return _FUEL.search(_letters(name)) is not None and "fuel cell" not in _letters(name)


def names_air(name: str) -> bool:
    """Whether a column of this name holds the engine's mass air flow."""
    letters = _letters(name)
    return bool(_AIR.search(letters)) and not (names_fuel(name) or _CONSUMPTION.search(letters))


def names_leader(name: str) -> bool:
    """Whether a column of this name is about the car ahead of the one that logs."""
    return _LEADER.search(_letters(name)) is not None


def names_leader_id(name: str) -> bool:
    """Whether a column of this name says which car is ahead."""
    rest = _LEADER.sub("", _letters(name)).strip()
    return names_leader(name) and (not rest or names_run(rest) or names_track(rest))


def names_gap(name: str) -> bool:
    """Whether a column of this name holds the distance to the car ahead."""
    timed = "time" in _letters(name) or time_units(name) or speed_units(name)
    return _GAP.search(_letters(name)) is not None and not timed


def names_track(name: str) -> bool:
    """Whether a column of this name may label vehicles, or else what one car's radar follows."""
    return _TRACK.fullmatch(_letters(name)) is not None


def names_counter(name: str) -> bool:
    """Whether a column of this name counts frames or samples."""
    return _COUNTER.fullmatch(_letters(name)) is not None


def names_distance(name: str) -> bool:
    """Whether a column of this name holds the distance along the road."""
    return bare(name) == "<s>" or _DISTANCE.fullmatch(words(name)) is not None


def names_run(name: str) -> bool:
    """Whether a column of this name says which run or vehicle a sample belongs to."""
    return _RUN.fullmatch(_letters(name)) is not None


def is_header(cells: list[str]) -> bool:
    """Whether one cell names a time and another a speed."""
    times = [at for at, cell in enumerate(cells) if names_time(cell)]
    speeds = [at for at, cell in enumerate(cells) if names_speed(cell) or component(cell)]
    return bool(times and speeds) and len({*times, *speeds}) > 1


def two_names(cell: str) -> list[str]:
    """Part a cell that names a time and then a speed, as EPA's schedules do; else return []."""
    names = re.split(r"\s(?=speed)", cell, maxsplit=1, flags=re.IGNORECASE)
    return names if len(names) == 2 and names_time(names[0]) else []


def is_unit(cell: str) -> bool:
    """Whether a cell is a unit of time or speed alone, such as `[km/h]`."""
    return len(words(cell).split()) == 1 and bool(
        re.fullmatch(r"[(\[]?[\w/:.]+[)\]]?", cell) and (speed_units(cell) or time_units(cell))
    )


def bare(name: str) -> str:
    """A name without letter case, accents' encoding or a unit in brackets."""
    return words(_BRACKETS.sub("", name.lower()))


def _letters(name: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+", words(name)))


def _symbols(name: str) -> str:
    """The words among which a lone letter may be a symbol. In brackets, it would be a unit."""
    return "" if _OTHER_UNIT.search(words(name)) else _letters(_BRACKETS.sub(" ", name))
