"""Tell from a column's name which quantity it holds, and in which unit.

The file begins with the known units and the ways in which headers spell them, followed by the words
that name each quantity. A function such as `speed_units` returns the units that a text states. A
function such as `names_speed` returns whether a name is that of the quantity.
"""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache

SPEED_UNITS = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "ft/s": 0.3048, "knots": 1852 / 3600}
"""The size of each unit of speed in m/s."""

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
"""The size of each unit of time in s."""

GRADE_UNITS = ("percent", "ratio", "deg", "rad")

LENGTH_UNITS = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
"""The size in m of each unit of a height or a gap."""

ELECTRIC_UNITS = {
    "V": ("voltage", 1.0),
    "mV": ("voltage", 1e-3),
    "kV": ("voltage", 1e3),
    "A": ("current", 1.0),
    "mA": ("current", 1e-3),
}
"""The quantity that each unit measures, and the unit's size in volts or amperes."""

AIR_PREFIX = "air-"  # marks the unit of an engine's mass air flow
FUEL_UNITS = {
    "l/h": ("volume", 1 / 3.6),
    "l/s": ("volume", 1000.0),
    "cc/s": ("volume", 1.0),
    "cc/min": ("volume", 1 / 60),
    "gal/h": ("volume", 3785.411784 / 3600),  # US gallons
    "uk-gal/h": ("volume", 4546.09 / 3600),
    "g/s": ("mass", 1.0),
    "mg/s": ("mass", 1e-3),
    "kg/h": ("mass", 1 / 3.6),
    "lb/h": ("mass", 453.59237 / 3600),
    "air-g/s": ("air", 1.0),
    "air-kg/h": ("air", 1 / 3.6),
    "air-lb/min": ("air", 453.59237 / 60),
    "kW": ("power", 1000.0),
    "W": ("power", 1.0),
}
"""The quantity that each unit measures, and the unit's size in cm³/s, g/s or W."""

_QUANTITY = re.compile(r"(?<![\w.,])\d[\d.,]* *[a-z/]+", re.IGNORECASE)
_PER_SECOND = r"(?: ?/ ?| per | )s(?:ec(?:ond)?)?"
_PER_HOUR = r"(?: ?/ ?| per | )h(?:r|our)?"
# Each table of spellings maps a unit to a regular expression over normalised text.
_SPEED_SPELLINGS = {
    "m/s": rf"(?:m|meters?|metres?){_PER_SECOND}|mps|m[ .*·]?s\^?-1|м/с",
    "km/h": rf"(?:km|kilometers?|kilometres?){_PER_HOUR}|kmh|km?ph|km[ .*·]?h\^?-1|км/ч",
    "mph": rf"(?:mi|miles?){_PER_HOUR}|mph",
    "ft/s": rf"(?:ft|feet){_PER_SECOND}",
    "knots": r"knots?|kts?",
}
_TIME_SPELLINGS = {
    "s": r"s|secs?|seconds?|sek|sekunden",
    "ms": r"ms|msecs?|millis|milliseconds?",
    "us": r"[uμ]s|usecs?|micros|microseconds?",
    "ns": r"ns|nsecs?|nanos|nanoseconds?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "d": r"days?",
}
_GRADE_SPELLINGS = {
    "percent": r"percent(?:age)?|pct|perc|%",
    "ratio": r"ratio|fraction|m/m|rise over run|(?<=[(\[])[-1](?=[)\]])",
    "deg": r"deg|degrees?|°",
    "rad": r"rad|radians?",
}
_PER_MINUTE = r"(?: ?/ ?| per | )min(?:ute)?"
_LITRES, _CC = r"(?:l|liters?|litres?)", r"(?:cc|ccm|ml|cm\^?3)"
_NO_ENERGY = r"(?![ .*·-]h(?:ours?)?\b)"
_IMPERIAL = r"(?:uk|u\.k|gb|imp|imperial|british)"
_GALLONS_AN_HOUR = rf"(?:(?:gal|gallons?)(?:[ .(\[-]*(?:us|{_IMPERIAL})[.)\]]*)?{_PER_HOUR}|gph)"
_FUEL_SPELLINGS = {
    "l/h": rf"{_LITRES}{_PER_HOUR}|lph",
    "l/s": rf"{_LITRES}{_PER_SECOND}",
    "cc/s": rf"{_CC}{_PER_SECOND}|ccps",
    "cc/min": rf"{_CC}{_PER_MINUTE}",
    "gal/h": rf"(?:us ?)?{_GALLONS_AN_HOUR}",
    "uk-gal/h": rf"{_IMPERIAL}[ .-]*{_GALLONS_AN_HOUR}|igph",
    "g/s": rf"(?:g|grams?){_PER_SECOND}|gps(?=[)\]]?$)",  # Elsewhere in a name, GPS is no unit.
    "mg/s": rf"mg{_PER_SECOND}",
    "kg/h": rf"kg{_PER_HOUR}",
    "lb/h": rf"(?:lbs?|pounds?){_PER_HOUR}",
    "air-lb/min": rf"lbs?{_PER_MINUTE}",
    "kW": rf"(?:k ?w|kilo ?watts?){_NO_ENERGY}",
    "W": rf"(?<!\b[km] )(?<!kilo )(?:w|watts?){_NO_ENERGY}",
}
# A lone letter is a unit only in brackets or at the end of a name.
_AT_END = r"(?= ?[)\]]|$)"
_LENGTH_SPELLINGS = {
    "m": rf"m{_AT_END}|meters?|metres?|masl",
    "km": r"km",
    "ft": r"ft|feet|foot",
}
_ELECTRIC_SPELLINGS = {
    "V": rf"v{_AT_END}|volts?",
    "mV": r"mv|millivolts?",
    "kV": r"kv",
    "A": rf"a{_AT_END}|amps?|amperes?",
    "mA": r"ma|milliamp(?:ere)?s?",
}
# No factor turns these units into a rate of consumption.
_OTHER_SPELLINGS = {
    "amperes": r"(?<=[(\[])m?a(?=[)\]])|amps?|amperes?",
    "volts": r"(?<=[(\[])[mk]?v(?=[)\]])|volts?",
    "ampere hours": r"m?ah",
    "watt hours": r"k?wh",
    "per cent": r"%",
    "revolutions per minute": r"rpm",
    "newton metres": r"nm",
    "a unit of pressure": r"kpa|bar|psi",
    "degrees": r"°[cf]",
    "horsepower": r"b?hp",
    "a consumption per distance": r"mpg|km ?/ ?l|(?:l|g|k?wh) ?/ ?(?:100 ?)?(?:km|mi)",
}

# The patterns from here on recognise the quantity that a name speaks of.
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
# These consumers take only a part of the battery's power.
_CONSUMER = re.compile(
    r"\b(aux\w*|accessor\w+|heat\w*|heiz\w*|cool\w*|hvac|clim\w*|klima\w*|air ?con\w*|ac|a c"
    r"|compressor|ptc|fan|pump|lights?|dc ?dc|lv|charg\w+|regen\w*|recup\w*|motor|inverter"
    r"|alternator|module|cell|sensor|adapter|solar|neben\w+)\b"
)
# These words mark totals, limits and other quantities that are not the consumption at a moment.
_NOT_INSTANTANEOUS = re.compile(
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


class Measure(IntEnum):
    """A kind of measurement of a car's consumption. A higher value is a more direct one."""

    NONE = 0
    UNSPECIFIED_POWER = 1  # a power that is not said to be the battery's
    VOLTS_AND_AMPERES = 2
    BATTERY_POWER = 3
    AIR_FLOW = 4
    FUEL_RATE = 5
    ENGINE_FUEL_RATE = 6  # OBD's name for the engine's own figure


def normalise(text: str) -> str:
    """Return text as lower-case words with single spaces: `gpsSpeed_kmh` is `gps speed kmh`."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=[A-Z][a-z]{2})|_", " ", text)
    return " ".join(text.casefold().split())


def speed_units(text: str) -> set[str]:
    """Return the speed units in a name or title. `m/s^2` and the value `50 km/h` state none."""
    return _find_units(_SPEED_SPELLINGS, normalise(_QUANTITY.sub(" ", text)))


def time_units(text: str) -> set[str]:
    """Return the time units in a name. A format such as `mm:ss` states its last part's unit."""
    if layout := re.search(r"\bh{1,2}:mm(?!:)|(mm:ss)", normalise(text)):
        return {"s" if layout[1] else "min"}
    return _find_units(_TIME_SPELLINGS, re.sub(r"\bof (the )?day\b|['’]s\b", "", normalise(text)))


def grade_units(text: str) -> set[str]:
    """Return the grade units in a name."""
    return _find_units(_GRADE_SPELLINGS, normalise(text.replace("%", " %")))


def fuel_units(text: str) -> set[str]:
    """Return the units of a fuel rate, air flow or power in a name."""
    units = _find_units(_FUEL_SPELLINGS, normalise(text))
    if "gal/h" in units and re.search(rf"\b{_IMPERIAL}(?:\b|gal)", normalise(text)):
        return units - {"gal/h"} | {"uk-gal/h"}
    return units


def electric_units(text: str) -> set[str]:
    """Return the units of a voltage or a current in a name."""
    return _find_units(_ELECTRIC_SPELLINGS, normalise(text))


def length_units(text: str) -> set[str]:
    """Return the units of length that a column's name states, as for a height or a gap."""
    return _find_units(_LENGTH_SPELLINGS, normalise(text))


def other_units(text: str) -> set[str]:
    """Return, in words, the units in a column's name that rule out a rate of consumption."""
    return _find_units(_OTHER_SPELLINGS, normalise(text.replace("%", " %")))


@lru_cache(maxsize=256)
def is_unit_name(text: str) -> bool:
    """Return whether text is one unit of speed, time, grade or fuel, and nothing else."""
    spellings = _SPEED_SPELLINGS | _TIME_SPELLINGS | _GRADE_SPELLINGS | _FUEL_SPELLINGS
    return any(re.fullmatch(pattern, normalise(text)) for pattern in spellings.values())


def _find_units(spellings: dict[str, str], text: str) -> set[str]:
    """Return the units whose spelling stands in normalised text, not as part of another unit."""
    return {
        unit
        for unit, pattern in spellings.items()
        if re.search(rf"(?<![^\W\d])(?<!/)(?:{pattern})(?![\w/^]| ?-[12])", text)
    }


def names_time(name: str) -> bool:
    """Return whether a column of this name holds the time of each sample."""
    if _NOT_TIME.search(_letter_words(name)) or speed_units(name) or _RATE.search(normalise(name)):
        return False
    return (
        bool(_TIME.search(_letter_words(name)))
        or "t" in _symbol_words(name).split()
        or bare_name(name) == "second"
    )


def names_speed(name: str) -> bool:
    """Return whether a column of this name may hold a car's speed."""
    stated = _SPEED.search(_letter_words(name)) or _SPEED_SYMBOL.match(_symbol_words(name))
    return bool(stated or speed_units(name)) and not denies_speed(name)


def denies_speed(name: str) -> bool:
    """Return whether a name or its unit shows that the column does not hold a car's speed."""
    return bool(_NOT_SPEED.search(_letter_words(name)) or _NO_SPEED_UNIT.search(normalise(name)))


def velocity_component(name: str) -> tuple[str, str] | None:
    """Return the axis (x, y or z) and the other words of a name such as `vx` or `velNorth`.

    The result is None if the name is not that of a velocity's component.
    """
    plain = re.sub(r"\d[de]\b", " ", normalise(_BRACKETS.sub(" ", name)))  # as in 3D, or PID 0D
    plain = re.sub(r"\b(v|vel)([xyzneud])\b", r"\1 \2", _letter_words(plain))
    plain = re.sub(r"\b([xyz])(vel|speed)", r"\1 \2", plain)
    axes = [word for word in plain.split() if word in _AXES]
    rest = " ".join(word for word in plain.split() if word not in _AXES)
    if len(axes) != 1 or denies_speed(name) or not (names_speed(rest) or speed_units(name)):
        return None
    return _AXES[axes[0]], rest


def names_grade(name: str) -> bool:
    """Return whether a column of this name holds the road's grade."""
    return _GRADE.search(_letter_words(name)) is not None or bare_name(name) in ("grad", "<grad>")


def names_height(name: str) -> bool:
    """Return whether a column of this name holds the height above sea level."""
    return (
        _HEIGHT.fullmatch(_HEIGHT_SOURCE.sub("", _letter_words(bare_name(name))).strip())
        is not None
    )


def consumption_measure(name: str) -> Measure:
    """Return which kind of consumption, such as a fuel rate, a column of this name holds.

    The result is `Measure.NONE` unless the column gives the whole car's consumption by itself.
    """
    letters, units = _letter_words(name), fuel_units(name)
    is_power = bool(units & {"kW", "W"}) or (not units and "power" in letters)
    if _NOT_INSTANTANEOUS.search(letters) or (not units and electric_quantity(name)):
        return Measure.NONE
    if "engine fuel rate" in letters:
        return Measure.ENGINE_FUEL_RATE
    is_fuel = names_fuel(name) or (_CONSUMPTION.search(letters) and not is_power)
    if names_air(name):
        return Measure.AIR_FLOW
    if is_fuel and (units or re.search(r"rate|flow|^fuel$", letters)):
        return Measure.FUEL_RATE
    if not is_power or _CONSUMER.search(letters):
        return Measure.NONE
    if names_battery(name):
        return Measure.BATTERY_POWER
    plain = re.sub(r"\b(k ?)?w$", "", _letter_words(bare_name(name))).strip() in (
        "power",
        "leistung",
    )
    return Measure.UNSPECIFIED_POWER if plain or _CONSUMPTION.search(letters) else Measure.NONE


def electric_quantity(name: str) -> str | None:
    """Return "voltage" or "current" if a name's words or unit say so, and else None."""
    stated = {ELECTRIC_UNITS[unit][0] for unit in electric_units(name)}
    named = {quantity for quantity, word in _ELECTRIC.items() if word.search(_letter_words(name))}
    quantities = (stated & named) or named or stated
    return quantities.pop() if len(quantities) == 1 and not fuel_units(name) else None


def names_whole_battery(name: str) -> bool:
    """Return whether a voltage or a current of this name may be the traction battery's."""
    letters = _letter_words(name)
    low_voltage = re.search(r"\b12 ?v\b", normalise(name))
    return not (low_voltage or _CONSUMER.search(letters) or _NOT_INSTANTANEOUS.search(letters))


def names_battery(name: str) -> bool:
    """Return whether a name mentions a battery."""
    return _BATTERY.search(_letter_words(name)) is not None


def names_fuel(name: str) -> bool:
    """Return whether a name mentions a fuel that is burnt."""
    return _FUEL.search(_letter_words(name)) is not None and "fuel cell" not in _letter_words(name)


def names_air(name: str) -> bool:
    """Return whether a column of this name holds the engine's mass air flow."""
    letters = _letter_words(name)
    return bool(_AIR.search(letters)) and not (names_fuel(name) or _CONSUMPTION.search(letters))


def names_leader(name: str) -> bool:
    """Return whether a column of this name is about the car ahead of the logging car."""
    return _LEADER.search(_letter_words(name)) is not None


def names_leader_id(name: str) -> bool:
    """Return whether a column of this name identifies the car ahead."""
    rest = _LEADER.sub("", _letter_words(name)).strip()
    return names_leader(name) and (not rest or names_run(rest) or names_track(rest))


def names_gap(name: str) -> bool:
    """Return whether a column of this name holds the distance to the car ahead."""
    timed = "time" in _letter_words(name) or time_units(name) or speed_units(name)
    return _GAP.search(_letter_words(name)) is not None and not timed


def names_track(name: str) -> bool:
    """Return whether a column of this name identifies vehicles, or the targets of a radar."""
    return _TRACK.fullmatch(_letter_words(name)) is not None


def names_counter(name: str) -> bool:
    """Return whether a column of this name counts frames or samples."""
    return _COUNTER.fullmatch(_letter_words(name)) is not None


def names_distance(name: str) -> bool:
    """Return whether a column of this name holds the distance along the road."""
    return bare_name(name) == "<s>" or _DISTANCE.fullmatch(normalise(name)) is not None


def names_run(name: str) -> bool:
    """Return whether a column of this name says which run or vehicle a sample belongs to."""
    return _RUN.fullmatch(_letter_words(name)) is not None


def is_header(cells: list[str]) -> bool:
    """Return whether one cell of a row names a time and another names a speed."""
    times = [index for index, cell in enumerate(cells) if names_time(cell)]
    speeds = [
        index for index, cell in enumerate(cells) if names_speed(cell) or velocity_component(cell)
    ]
    return bool(times and speeds) and len({*times, *speeds}) > 1


def split_time_and_speed(cell: str) -> list[str]:
    """Split a header cell that names a time and then a speed in two, or else return [].

    The driving cycles of the US Environmental Protection Agency have such a header.
    """
    names = re.split(r"\s(?=speed)", cell, maxsplit=1, flags=re.IGNORECASE)
    return names if len(names) == 2 and names_time(names[0]) else []


def is_unit(cell: str) -> bool:
    """Return whether a cell holds only a unit of time or speed, such as `[km/h]`."""
    return len(normalise(cell).split()) == 1 and bool(
        re.fullmatch(r"[(\[]?[\w/:.]+[)\]]?", cell) and (speed_units(cell) or time_units(cell))
    )


def bare_name(name: str) -> str:
    """Return a name normalised, and without any unit in brackets."""
    return normalise(_BRACKETS.sub("", name.lower()))


def _letter_words(name: str) -> str:
    """Return a normalised name's words without digits and punctuation."""
    return " ".join(re.findall(r"[^\W\d_]+", normalise(name)))


def _symbol_words(name: str) -> str:
    """Return the words of a column's name, to be searched for a symbol such as t or v.

    Brackets are left out, since a letter in them is a unit.
    """
    return "" if _OTHER_UNIT.search(normalise(name)) else _letter_words(_BRACKETS.sub(" ", name))
