"""Units of speed, time, grade and fuel, and the ways that headers spell them."""

import re
import unicodedata
from functools import lru_cache

SPEED_UNITS = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "ft/s": 0.3048, "knots": 1852 / 3600}
"""Metres per second in one of each unit."""

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
"""Seconds in one of each unit."""

GRADE_UNITS = ("percent", "ratio", "deg", "rad")

LENGTH_UNITS = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
"""Metres in one of each unit of a height or a gap."""

ELECTRIC_UNITS = {
    "V": ("voltage", 1.0),
    "mV": ("voltage", 1e-3),
    "kV": ("voltage", 1e3),
    "A": ("current", 1.0),
    "mA": ("current", 1e-3),
}
"""What each unit measures, and the volts or amperes in one of it."""

AIR = "air-"  # marks the unit of an engine's mass air flow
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
"""What each unit measures, and the cm³/s, g/s or W in one of it."""

_QUANTITY = re.compile(r"(?<![\w.,])\d[\d.,]* *[a-z/]+", re.IGNORECASE)
_PER_SECOND = r"(?: ?/ ?| per | )s(?:ec(?:ond)?)?"
_PER_HOUR = r"(?: ?/ ?| per | )h(?:r|our)?"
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
_LAST = r"(?= ?[)\]]|$)"
_LENGTH_SPELLINGS = {
    "m": rf"m{_LAST}|meters?|metres?|masl",
    "km": r"km",
    "ft": r"ft|feet|foot",
}
_ELECTRIC_SPELLINGS = {
    "V": rf"v{_LAST}|volts?",
    "mV": r"mv|millivolts?",
    "kV": r"kv",
    "A": rf"a{_LAST}|amps?|amperes?",
    "mA": r"ma|milliamp(?:ere)?s?",
}
# Units that no factor turns into a rate of consumption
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


def words(text: str) -> str:
    """Text in lower case with single spaces between words: `gpsSpeed_kmh` is `gps speed kmh`."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=[A-Z][a-z]{2})|_", " ", text)
    return " ".join(text.casefold().split())


def speed_units(text: str) -> set[str]:
    """The speed units in a name or title. `m/s^2` and the quantity `50 km/h` state none."""
    return _spelled(_SPEED_SPELLINGS, words(_QUANTITY.sub(" ", text)))


def time_units(text: str) -> set[str]:
    """The time units in a name. A clock's layout, such as `mm:ss`, states that of its last part."""
    if layout := re.search(r"\bh{1,2}:mm(?!:)|(mm:ss)", words(text)):
        return {"s" if layout[1] else "min"}
    return _spelled(_TIME_SPELLINGS, re.sub(r"\bof (the )?day\b|['’]s\b", "", words(text)))


def grade_units(text: str) -> set[str]:
    """The grade units in a name."""
    return _spelled(_GRADE_SPELLINGS, words(text.replace("%", " %")))


def fuel_units(text: str) -> set[str]:
    """The units of a fuel rate, air flow or power in a name."""
    found = _spelled(_FUEL_SPELLINGS, words(text))
    if "gal/h" in found and re.search(rf"\b{_IMPERIAL}(?:\b|gal)", words(text)):
        return found - {"gal/h"} | {"uk-gal/h"}
    return found


def electric_units(text: str) -> set[str]:
    """The units of a voltage or a current in a name."""
    return _spelled(_ELECTRIC_SPELLINGS, words(text))


def length_units(text: str) -> set[str]:
    """The units of a height or a gap in a name."""
    return _spelled(_LENGTH_SPELLINGS, words(text))


def other_units(text: str) -> set[str]:
    """The units in a name, in words, that show that it is no rate of consumption."""
    return _spelled(_OTHER_SPELLINGS, words(text.replace("%", " %")))


@lru_cache(maxsize=256)
def is_unit_name(text: str) -> bool:
    """Whether text is one unit of speed, time, grade or fuel, and nothing else."""
    spellings = _SPEED_SPELLINGS | _TIME_SPELLINGS | _GRADE_SPELLINGS | _FUEL_SPELLINGS
    return any(re.fullmatch(pattern, words(text)) for pattern in spellings.values())


def _spelled(spellings: dict[str, str], text: str) -> set[str]:
    return {
        unit
        for unit, pattern in spellings.items()
        if re.search(rf"(?<![^\W\d])(?<!/)(?:{pattern})(?![\w/^]| ?-[12])", text)
    }
