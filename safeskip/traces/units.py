"""Units of speed, time and grade, and the ways that headers spell them."""

import re
import unicodedata
from functools import lru_cache

SPEED_UNITS = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "ft/s": 0.3048, "knots": 1852 / 3600}
"""Metres per second in one of each unit."""

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
"""Seconds in one of each unit."""

GRADE_UNITS = ("percent", "ratio", "deg", "rad")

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


@lru_cache(maxsize=256)
def is_unit_name(text: str) -> bool:
    """Whether text is one unit of speed, time or grade, and nothing else."""
    spellings = _SPEED_SPELLINGS | _TIME_SPELLINGS | _GRADE_SPELLINGS
    return any(re.fullmatch(pattern, words(text)) for pattern in spellings.values())


def _spelled(spellings: dict[str, str], text: str) -> set[str]:
    return {
        unit
        for unit, pattern in spellings.items()
        if re.search(rf"(?<![^\W\d])(?<!/)(?:{pattern})(?![\w/^]| ?-[12])", text)
    }
