"""What a column's name says it holds."""

import re

from safeskip.driving.traces.units import speed_units, time_units, words

_TIME = re.compile(
    r"\b(t|ts|(date|gps|run|sim|unix)?time(stamp)?|elapsed|epoch|utc|secs?|seconds|millis"
    r"|(uhr)?zeit|temps|heure|tiempo|tijd|tid|czas|время|时间|時間)\b"
)
_NOT_TIME = re.compile(r"\b(headway|gap|delta|diff|interval|step|frame|collision|zone|reaction)\b")
_SPEED = re.compile(
    r"speed|velocit|geschwindigkeit"
    r"|\b(v|vel|spd|sog|vitesse|velocidade?|snelheid|hastighet|prędkość|скорость|速度|车速|車速)\b"
)
_NOT_SPEED = re.compile(
    r"\b(rel|relative|delta|diff|difference|limit|max|error|accuracy|lateral|vertical|angular"
    r"|engine|rpm|wind|acc|accel|acceleration)\b|(wind|engine|rel)speed|speedlimit"
)
_RUN = re.compile(
    r"id|(run|trip|trajectory|traj|trace|drive|cycle|vehicle|veh|car) ?(id|no|nr|num|number|name)?"
)


def names_time(name: str) -> bool:
    """Whether a column of this name holds the time of each sample."""
    other = _NOT_TIME.search(_letters(name)) or speed_units(name)
    return bool(_TIME.search(_letters(name))) and not other


def names_speed(name: str) -> bool:
    """Whether a column of this name may hold a car's speed."""
    stated = _SPEED.search(_letters(name)) or speed_units(name)
    return bool(stated) and not _NOT_SPEED.search(_letters(name))


def names_run(name: str) -> bool:
    """Whether a column of this name says which run or vehicle a sample belongs to."""
    return _RUN.fullmatch(_letters(name)) is not None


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
    return words(re.sub(r"[(\[][^()\[\]]*[)\]]", "", name.lower()))


def _letters(name: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+", words(name)))
