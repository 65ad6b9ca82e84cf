"""What a column's name says it holds."""

import re

from safeskip.traces.units import fuel_units, speed_units, time_units, words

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
_FUEL = re.compile(r"fuel|consumption|verbrauch|kraftstoff|carburant|consommation|consumo")
_AIR = re.compile(r"\bmaf\b|\bair ?(mass|flow)|mass air|luftmasse")
_BATTERY = re.compile(r"\b(batt?|battery|pack|hv|electric(al)?)\b")
_NO_RATE = re.compile(
    r"\b(avg|average|mean|total|used|trip|level|remaining|trim|pressure|temp|temperature|ratio"
    r"|max|limit|available|economy|mpg|km|volts?|voltage|current|soc)\b"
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


def fuel_rank(name: str) -> int:
    """How directly a column of this name tells what the car uses at each time; 0 if not at all."""
    letters, units = _letters(name), fuel_units(name)
    if _NO_RATE.search(letters):
        return 0
    if "engine fuel rate" in letters:  # OBD's name for the engine's own figure
        return 4
    if _FUEL.search(letters) and (units or re.search(r"rate|flow|^fuel$", letters)):
        return 3
    if names_air(name):
        return 2
    powered = bool(units & {"kW", "W"}) or "power" in letters
    return int(powered and (bare(name) == "power" or _BATTERY.search(letters) is not None))


def names_air(name: str) -> bool:
    """Whether a column of this name holds the engine's mass air flow."""
    return _AIR.search(_letters(name)) is not None and not _FUEL.search(_letters(name))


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
