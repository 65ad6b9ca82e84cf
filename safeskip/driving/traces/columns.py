"""Choose a table's columns and units, or say which option would settle them."""

import re
from collections.abc import Sequence

from safeskip.driving.traces.cells import is_number, is_stamp, is_text
from safeskip.driving.traces.layout import Layout
from safeskip.driving.traces.names import bare, names_run, names_speed, names_time
from safeskip.driving.traces.source import Options, Source, listing, quote
from safeskip.driving.traces.units import speed_units, time_units, words


def title(layout: Layout, column: int) -> str:
    """A column's number and name, for messages."""
    name = layout.names[column]
    return f"{column + 1} {quote(name)}" if name else str(column + 1)


def time_and_speed(layout: Layout, options: Options, source: Source) -> tuple[int, int]:
    """The columns of time and speed: those asked for, or else the only ones that can be."""
    times = _asked(layout, options.time_column, "--time-column", source)
    speeds = _asked(layout, options.speed_column, "--speed-column", source)
    if times and times == speeds:
        raise source.error("--time-column and --speed-column name the same column")
    free = [
        at
        for at, example in enumerate(layout.examples)
        if not is_text(example) and (example or layout.names[at]) and at not in times + speeds
    ]
    # A well-named column of text is the last resort: reading it shows which cell is at fault.
    worded = [at for at, example in enumerate(layout.examples) if is_text(example)]
    times = (
        times
        or [at for at in free if names_time(layout.names[at])]
        or [at for at in free if is_stamp(layout.examples[at])]
        or [at for at in worded if names_time(layout.names[at])]
    )
    free = [at for at in free if at not in times]
    speeds = (
        speeds
        or [at for at in free if names_speed(layout.names[at])]
        or [at for at in worded if names_speed(layout.names[at])]
    )
    if not layout.header and len(times + speeds + free) == 2:
        times = times or [free.pop(0)]
        speeds = speeds or free
    for found, what in ((times, "time"), (speeds, "speed")):
        if len(found) != 1:
            problem = "several columns may hold" if found else "no column's name says that it holds"
            choices = listing([title(layout, at) for at in found or free]) or "none left"
            raise source.error(
                f"{problem} the {what}; give --{what}-column with a name or number ({choices})"
            )
    return times[0], speeds[0]


def run_columns(
    layout: Layout, options: Options, taken: Sequence[int], source: Source
) -> list[int]:
    """The columns that may say which run a row belongs to."""
    return _asked(layout, options.run_column, "--run-column", source) or [
        at for at, name in enumerate(layout.names) if names_run(name) and at not in taken
    ]


def speed_unit(layout: Layout, column: int, option: str | None, source: Source) -> tuple[str, str]:
    """The unit of a column of speeds, and where it was found."""
    name = layout.names[column]
    stated = speed_units(name)
    if option:
        return _overriding(option, stated, "--unit", layout, source), "from --unit"
    if len(stated) == 1:
        return stated.pop(), "from the header"
    # A title speaks for the speed only if no other column could be meant.
    alone = sum(map(is_number, layout.examples)) <= 2 and not re.search(r"[(\[/]", name)
    titled = speed_units(layout.titles)
    if alone and not stated and len(titled) == 1:
        return titled.pop(), "from the title"
    raise source.error(
        f"the file does not state one known unit for the speed in column {title(layout, column)}; "
        "give --unit m/s, km/h or mph"
    )


def time_unit(layout: Layout, column: int, option: str | None, source: Source) -> str | None:
    """The unit of a column of times, if the user or the header states one."""
    stated = time_units(layout.names[column])
    if option:
        return _overriding(option, stated, "--time-unit", layout, source)
    if len(stated) > 1 and not is_stamp(layout.examples[column]):
        raise source.error(f"column {title(layout, column)} names two units; give --time-unit")
    return stated.pop() if len(stated) == 1 else None


def _overriding(option: str, stated: set[str], flag: str, layout: Layout, source: Source) -> str:
    if stated and option not in stated:
        message = f"the header says {min(stated)}, but {flag} {option} is used"
        source.note("units overridden", layout.start - 1, message)
    return option


def _asked(layout: Layout, wanted: str | None, flag: str, source: Source) -> list[int]:
    """The one column that an option names, or none if it was not given."""
    if wanted is None:
        return []
    wanted = wanted.strip()
    if wanted in (str(at + 1) for at in range(len(layout.names))):
        return [int(wanted) - 1]
    for form, key in ((str, wanted), (_caseless, _caseless(wanted)), (bare, _caseless(wanted))):
        found = [at for at, name in enumerate(layout.names) if name and form(name) == key]
        if len(found) == 1:
            return found
        if found:
            choices = listing([title(layout, at) for at in found])
            raise source.error(f"{flag} {quote(wanted)} fits columns {choices}; give its number")
    choices = listing([title(layout, at) for at in range(len(layout.names))])
    raise source.error(f"{flag} {quote(wanted)} is not one of the columns: {choices}")


def _caseless(name: str) -> str:
    return words(name.lower())
