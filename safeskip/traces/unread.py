"""Formats that are recognised, only to say how to convert them."""

import re

from safeskip.traces.source import Source

_PLOTJUGGLER = "open it in PlotJuggler, and export the speed as CSV"
_BINARY = {
    (b"MDF     ", b"UnFinMF "): (
        "an MDF measurement",
        "convert it: asammdf.MDF(FILE).to_dataframe().to_csv('drive.csv')",
    ),
    (b"#ROSBAG V",): ("a ROS bag", "convert it: rostopic echo -b FILE -p TOPIC > drive.csv"),
    (b"\x89MCAP",): ("an MCAP file, such as a ROS 2 bag", _PLOTJUGGLER),
    (b"SQLite format 3\0",): (
        "an SQLite database",
        f"save its table as CSV (sqlite3 -header -csv). If it is a ROS 2 bag, {_PLOTJUGGLER}",
    ),
}
# A header such as `[time],[speed]` or `[1] time` starts with a bracket too.
_JSON = re.compile(r'\s*(\{\s*"|\[\s*([{\["]|-?\d[\d.eE+-]*\s*,))')
_JSON_LINES = re.compile(r"\s*[{\[].*[}\]] *\n\s*[{\[]")


def refuse_binary(data: bytes, source: Source) -> None:
    """Raise InputError if the data starts as one of these formats does."""
    for starts, (name, remedy) in _BINARY.items():
        if data.startswith(starts):
            raise source.error(f"is {name}, which is not read; {remedy}")


def refuse_json(text: str, source: Source) -> None:
    """Raise InputError for JSON, whose numbers could pass for a table of speeds."""
    if _JSON.match(text):
        lines = ", lines=True" if _JSON_LINES.match(text) else ""
        raise source.error(
            "is JSON, which is not read; convert it: "
            f"pandas.read_json(FILE{lines}).to_csv('drive.csv', index=False)"
        )
