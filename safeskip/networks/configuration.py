"""A user's SUMO configuration, changed so that runs are comparable and write nothing beside it."""

import contextlib
import hashlib
import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Self
from urllib.parse import quote, unquote
from xml.etree import ElementTree

from safeskip import processes
from safeskip.errors import InputError
from safeskip.networks.stepping import MESOSCOPIC, is_true
from safeskip.period import PERIOD
from safeskip.sumo import installation
from safeskip.sumo.simulation import files

_FORCED = {  # Each option's value, and SUMO's default.
    "step-length": (str(PERIOD), "1"),
    "step-method.ballistic": ("false", "false"),
    "default.action-step-length": ("0", "0"),
    "emissions.volumetric-fuel": ("false", "false"),
    "random": ("false", "false"),
}
_ONLY_WATCHING = {  # Junctions are checked too, and a collision changes nothing.
    "collision.check-junctions": "true",
    "collision.action": "warn",
    "collision.stoptime": "0",
    "intermodal-collision.action": "warn",
    "intermodal-collision.stoptime": "0",
}
_OUTPUT_TOPICS = ("output", "traci_server")
_OUTPUT_ENDINGS = ("log", ".output", ".file", "setting-output")
_INPUTS = ("net-file", "route-files", "additional-files", "weight-files", "load-state")
_ROOT = "../" * 64  # From any folder up to the root.


class Configuration:
    """Raises InputError if SUMO cannot read the file, or the pilot cannot drive in it."""

    def __init__(self, path: Path, name: str = "") -> None:
        self.path, self.name = path, name or str(path.absolute())
        """`named` gives this configuration again from its `name`, in any working folder."""
        self.options: dict[str, str] = {}
        self.overridden: list[str] = []
        """A phrase for each of the user's settings that the runs do not keep."""
        left_out = []
        for topic, name, value in _read(path):
            if topic in _OUTPUT_TOPICS or (
                name.endswith(_OUTPUT_ENDINGS) and name != "no-step-log"
            ):
                left_out.append(name)
            elif topic != "report" or name.startswith("xml-validation"):
                self.options[name] = value
        if is_true(self.options.get("mesosim", "false")):
            raise InputError(f"{path}: {MESOSCOPIC}")
        if "net-file" not in self.options:
            raise InputError(f"{path} names no net-file; give a SUMO configuration, FILE.sumocfg")
        for name, (value, default) in _FORCED.items():
            self._override(name, value, default)
        if self.options.get("collision.action") == "none":
            self._override("collision.action", "warn", "none")
            self.options.pop("collision.stoptime", None)  # Under none it had no effect.
        if "seed" in self.options:
            self.overridden.append(f"seed {self.options.pop('seed')} → that of each run")
        if left_out:
            self.overridden.append(f"{', '.join(left_out)} left out")

    @classmethod
    def named(cls, name: str) -> Self:
        """From a file's name, or "town" for the one that comes with safeskip."""
        return cls(files() / "town" / "town.sumocfg", name) if name == "town" else cls(Path(name))

    @property
    def checks_junctions(self) -> bool:
        """Whether SUMO looks for collisions inside junctions under these options."""
        return is_true(self.options.get("collision.check-junctions", "false"))

    @property
    def acts_on_collisions(self) -> bool:
        """Whether SUMO stops, teleports or removes those who collide under these options."""
        options = {"collision.action": "teleport"} | self.options
        return any(
            options.get(f"{kind}.action") in ("teleport", "remove")
            or _seconds(options.get(f"{kind}.stoptime", "0")) > 0
            for kind in ("collision", "intermodal-collision")
        )

    @property
    def seconds(self) -> float | None:
        """From its begin to its end, if it has one."""
        begin, end = (
            _seconds(self.options.get("begin", "0")),
            _seconds(self.options.get("end", "-1")),
        )
        return end - begin if end >= 0 else None

    def checksums(self) -> dict[str, list[str]]:
        """Of the input files, by option."""
        return {
            name: [_checksum(self.path, file) for file in self.options[name].split(",")]
            for name in _INPUTS
            if name in self.options
        }

    @contextlib.contextmanager
    def arguments(self, seed: int, *, only_watching: bool = False) -> Iterator[list[str]]:
        """SUMO's arguments for one run. What detectors and devices write is thrown away.

        With `only_watching`, SUMO finds collisions inside junctions too, and acts on none.
        """
        with tempfile.TemporaryDirectory() as folder:
            # SUMO puts the prefix before the last part of every output's path.
            prefix = f"{_ROOT}{Path(folder).resolve().as_posix().lstrip('/')}/"
            options = self.options | {"seed": str(seed), "output-prefix": prefix, "end": "-1"}
            options |= {"no-step-log": "true", "no-warnings": "true"}
            options |= _ONLY_WATCHING if only_watching else {}
            root = ElementTree.Element("configuration")
            for name, value in options.items():
                ElementTree.SubElement(root, name, value=value)
            ElementTree.ElementTree(root).write(file := Path(folder, "run.sumocfg"), "utf-8")
            yield ["-c", str(file)]

    def _override(self, name: str, value: str, default: str) -> None:
        before, self.options[name] = self.options.get(name, default), value
        if before != value:
            self.overridden.append(f"{name} {before} → {value}")


def _read(path: Path) -> list[tuple[str, str, str]]:
    """Each option's topic, full name and value, as SUMO understands them. Paths are absolute."""
    if not path.is_file():
        raise InputError(f"there is no file '{path}'; give a SUMO configuration, or town")
    if "," in str(path.absolute()):
        raise InputError(
            f"SUMO splits paths at commas, so it cannot read {path.absolute()}: move it"
        )
    installation.ignore_other_sumos()
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder, "saved.sumocfg")
        sumo = installation.binary("sumo")
        command = [str(sumo), "-c", str(path.absolute()), "--save-configuration", str(saved)]
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", **processes.child_options()
        )
        if "cannot open shared object" in done.stderr:
            raise installation.failure(done.stderr)
        if done.returncode or not saved.exists():
            cause = " ".join(done.stderr.replace("Error: ", "").split()[:40])
            raise InputError(f"{path} is no configuration that SUMO can read: {cause}")
        topics = ElementTree.parse(saved).getroot()
    return [
        (topic.tag, item.tag, _trimmed(item.attrib["value"], path.absolute().parent))
        for topic in topics
        for item in topic
    ]


def _trimmed(value: str, folder: Path) -> str:
    """SUMO reads "a.xml, b.xml" as two files, but saves the second as "FOLDER/%20b.xml".

    It takes an absolute path after a space for a relative one, and puts some folder before it.
    """

    def trim(file: str) -> str:
        if absolute := re.search(r"(?:^|/)\s+(/.*)", unquote(file)):
            return quote(absolute[1].strip())
        name = unquote(file).removeprefix(f"{folder.as_posix().rstrip('/')}/")
        is_spaced = name != unquote(file) and name != name.strip()
        return quote(str(folder / name.strip())) if is_spaced else file

    return ",".join(map(trim, value.split(",")))


def _seconds(time: str) -> float:
    """From seconds, or [days:]hours:minutes:seconds."""
    try:
        parts = [float(part) for part in reversed(time.split(":"))]
    except ValueError:
        raise InputError(f"the configuration's time '{time}' is no number of seconds") from None
    return sum(part * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))


def _checksum(configuration: Path, name: str) -> str:
    path = Path(unquote(name))
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{configuration} needs {path}: {error.strerror}") from None
