"""Iterate over the elements of FCD output or GPX without holding the whole XML tree in memory.

A document type declaration is refused, so that no entity can expand.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from xml.parsers import expat

from safeskip.traces.source import Source

_UNKNOWN_XML = "this XML is not SUMO's FCD output (sumo --fcd-output), nor GPX"
_MAX_DEPTH = 20  # levels of elements; SUMO writes three, and GPX about seven
_CHUNK_LENGTH = 1 << 16  # characters


@dataclass(eq=False, slots=True)
class Element:
    """An XML element, with the line on which it starts. Its tag has no namespace prefix."""

    tag: str
    attributes: dict[str, str]
    line: int
    parent: "Element | None"
    text: str = ""


def is_xml(text: str) -> bool:
    """Return whether text starts as XML does.

    The header `<t> <v>` of a driving cycle for the simulation tool VECTO does not count.
    """
    return re.match(r"\s*<(?![st]>)([?!]|[\w:-]+(\s+[\w:]+=|>\s*<|/>))", text) is not None


def is_gpx(text: str) -> bool:
    """Return whether XML text is a GPS track in the GPX format."""
    return re.search(r"<(\w+:)?gpx[\s>]", text[:_CHUNK_LENGTH]) is not None


def elements(text: str, source: Source) -> Iterator[Element]:
    """Yield each element of FCD output or GPX when it ends, and so after its children.

    Raises InputError if the XML is damaged or of another kind.
    """
    parser = expat.ParserCreate()
    opened: list[Element] = []
    ended: list[Element] = []

    def refuse(*_: object) -> None:
        raise source.error(_UNKNOWN_XML, parser.CurrentLineNumber)

    def start(name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        if len(opened) > _MAX_DEPTH or (not opened and tag not in ("fcd-export", "gpx")):
            refuse()
        parent = opened[-1] if opened else None
        opened.append(Element(tag, attributes, parser.CurrentLineNumber, parent))

    def characters(data: str) -> None:
        if len(opened[-1].text) < 100:  # No value is longer.
            opened[-1].text += data.strip()

    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = start
    parser.CharacterDataHandler = characters
    parser.EndElementHandler = lambda _: ended.append(opened.pop())
    parser.buffer_text = True
    for offset in range(0, len(text), _CHUNK_LENGTH):
        try:
            parser.Parse(text[offset : offset + _CHUNK_LENGTH], offset + _CHUNK_LENGTH >= len(text))
        except expat.ExpatError as error:
            message = f"the XML is damaged or unfinished ({expat.ErrorString(error.code)})"
            raise source.error(f"{message}; have it written to the end", error.lineno) from None
        yield from ended
        ended.clear()
