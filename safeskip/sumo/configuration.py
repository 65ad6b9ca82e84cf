"""A user's SUMO configuration, and the checks that SUMO moves vehicles as our models assume.

`Configuration` changes the user's options so that runs are comparable and write nothing beside the
user's files. The models assume steps of `PERIOD` seconds, Euler's update of positions, and a
decision at every step. The `require_` functions and `EulerProbe` refuse a simulation that differs.
"""

import contextlib
import functools
import gzip
import hashlib
import itertools
import re
import subprocess
import tempfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import quote, unquote
from xml.etree import ElementTree
from xml.parsers import expat

from safeskip import processes
from safeskip.arrays import Array
from safeskip.constants import PERIOD
from safeskip.errors import InputError
from safeskip.sumo import installation
from safeskip.sumo.simulation import files, loading_error

MESOSCOPIC = "mesosim moves vehicles in queues, with no gaps or speeds to control; switch it off"
_NOT_EULER = (
    "the model needs SUMO's Euler update: drop --step-method.ballistic, and any action step "
    "length above the step length, which switches it on"
)

SHIPPED_NETWORKS = ("town", "ring")
ALL_ROUTES = ["--route-steps", "0"]  # SUMO otherwise reads routes only as it needs them.
_REQUIRED_OPTIONS = {  # Each option's value, and SUMO's default.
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
# These options would rename or delete the outputs, or change the trip output that we read too.
_NEVER_KEPT = (
    *("output-prefix", "output-suffix", "output.format", "output.compression"),
    "save-state.period.keep",
)
_NOT_A_FILE = re.compile(r"stdout|stderr|-|.*:[0-9]+", re.IGNORECASE)  # The last is a socket.
_INPUT_OPTIONS = (
    *("net-file", "route-files", "additional-files", "weight-files", "load-state"),
    *("astar.all-distances", "astar.landmark-distances", "device.fcd-replay.files"),
    "fcd-output.filter-edges.input-file",
)
_DEFINED_IN_FILES = ("rerouter", "variableSpeedSign", "calibrator")  # They read their `file`.
_TYPE_OPTIONS = ("additional-files", "route-files", "load-state")  # Their files can define types.
_GZIP_MAGIC = b"\x1f\x8b"  # SUMO knows a compressed file by these bytes, whatever its name.
_UP_TO_ROOT = "../" * 64  # From any folder up to the root.


class Configuration:
    """The options of a .sumocfg file, as the runs of a comparison use them.

    The options for outputs are left out, unless `keep_outputs` is true. Raises InputError if SUMO
    cannot read the file, or if the Autopilot cannot drive in it.
    """

    def __init__(self, path: Path, name: str = "", *, keep_outputs: bool = False) -> None:
        self.path, self.name = path, name or str(path.absolute())
        """`Configuration.named(name)` reads this configuration again, in any working folder."""
        self.options: dict[str, str] = {}
        self.keeps_outputs = keep_outputs
        self._overridden: list[str] = []
        left_out = []
        for topic, name, value in _read_options(path):
            if keep_outputs and _can_be_kept(topic, name, value):
                self.options[name] = value
            elif topic in _OUTPUT_TOPICS or (
                name.endswith(_OUTPUT_ENDINGS) and name != "no-step-log"
            ):
                left_out.append(name)
            elif topic != "report" or name.startswith("xml-validation"):
                self.options[name] = value
        if is_true(self.options.get("mesosim", "false")):
            raise InputError(f"{path}: {MESOSCOPIC}")
        if "net-file" not in self.options:
            raise InputError(f"{path} names no net-file; give a SUMO configuration, FILE.sumocfg")
        for name, (value, default) in _REQUIRED_OPTIONS.items():
            self._override(name, value, default)
        if self.options.get("collision.action") == "none":
            self._override("collision.action", "warn", "none")
            self.options.pop("collision.stoptime", None)  # Under none it had no effect.
        if 0 <= _parse_seconds(self.options.get("max-depart-delay", "-1")) < PERIOD:
            # SUMO shows a vehicle only once it has waited a step, and we must count each it drops.
            self._override("max-depart-delay", str(PERIOD), "-1")
        if "seed" in self.options:
            self._overridden.append(f"seed {self.options.pop('seed')} → that of each run")
        if left_out:
            self._overridden.append(f"{', '.join(left_out)} left out")

    @classmethod
    def named(cls, name: str, *, keep_outputs: bool = False) -> Self:
        """Read the configuration in the file of this name, or the shipped "town" or "ring"."""
        if name in SHIPPED_NETWORKS:
            return cls(files() / name / f"{name}.sumocfg", name, keep_outputs=keep_outputs)
        return cls(Path(name), keep_outputs=keep_outputs)

    @property
    def overridden(self) -> list[str]:
        """A phrase for each of the user's SUMO settings that safeskip changes or drops."""
        reaction_times = (t.get("actionStepLength", "0") for t in self.vehicle_types().values())
        if not any(_parse_seconds(seconds) > PERIOD for seconds in reaction_times):
            return self._overridden
        return [
            *self._overridden,
            "the ballistic update, which an actionStepLength switches on → Euler's",
            f"the actionStepLength of chosen vehicles → {PERIOD}, except under their own driver",
        ]

    @property
    def checks_junctions(self) -> bool:
        """Whether SUMO looks for collisions inside junctions under these options."""
        return is_true(self.options.get("collision.check-junctions", "false"))

    @property
    def acts_on_collisions(self) -> bool:
        """Whether SUMO stops, teleports or removes vehicles that collide under these options."""
        options = {"collision.action": "teleport"} | self.options
        return any(
            options.get(f"{kind}.action") in ("teleport", "remove")
            or _parse_seconds(options.get(f"{kind}.stoptime", "0")) > 0
            for kind in ("collision", "intermodal-collision")
        )

    @property
    def seconds(self) -> float | None:
        """The simulated time from `begin` to `end`, or None if the configuration has no end."""
        begin, end = (
            _parse_seconds(self.options.get("begin", "0")),
            _parse_seconds(self.options.get("end", "-1")),
        )
        return end - begin if end >= 0 else None

    def checksums(self) -> dict[str, list[str]]:
        """Return for each option the checksums of its input files and of all that they include.

        Raises InputError if a file cannot be read, or if files include each other in a circle.
        """
        return {
            name: [file.checksum for file in self._files(name)]
            for name in _INPUT_OPTIONS
            if name in self.options
        }

    def vehicle_types(self) -> dict[str, ElementTree.Element]:
        """Return each vType element of the input files by its id. The elements are shared."""
        return {
            element.get("id", ""): element
            for name in _TYPE_OPTIONS
            for file in self._files(name)
            for element in file.vehicle_types
        }

    def require_distinct_outputs(self) -> None:
        """Raise InputError if two outputs have one name, since a run keeps all in one folder."""
        paths = [path for file in self._files("additional-files") for path in file.outputs]
        paths += [
            Path(unquote(value))
            for name, value in self.options.items()
            if name.endswith(("output", "-dump", ".file")) and Path(unquote(value)).is_absolute()
        ]
        first_by_name: dict[str, Path] = {}
        for path in (path for path in paths if names_a_file(path.name)):
            if (first := first_by_name.setdefault(path.name, path)).resolve() != path.resolve():
                raise InputError(
                    f"--keep-outputs keeps a run's outputs in one folder, where {first} and {path} "
                    "would have the same name. Rename one of them."
                )

    def require_loadable(self, *, all_routes: bool) -> None:
        """Raise InputError if SUMO finds an error as it loads the files.

        SUMO reads only the first routes, unless `all_routes` is true. After an error in an included
        file it goes on without the rest of that file, so all routes are read in any case if a route
        file includes another.
        """
        routes = self.options.get("route-files", "").split(",")
        includes_routes = len(self.checksums().get("route-files", ())) > len(routes)
        with self.arguments(0) as arguments:
            error = loading_error(arguments + (ALL_ROUTES if all_routes or includes_routes else []))
        if error:
            raise InputError(f"SUMO cannot load {self.path}: {error}")

    @contextlib.contextmanager
    def arguments(
        self,
        seed: int,
        *,
        only_watching: bool = False,
        outputs: Path | None = None,
        changes: Mapping[str, str] | None = None,
    ) -> Iterator[list[str]]:
        """Yield SUMO's arguments for one run. They are valid until the block ends.

        All that SUMO writes goes into the folder `outputs`, or is thrown away if there is none.
        With `only_watching`, SUMO finds collisions inside junctions too, and acts on none.
        `changes` has further options, which replace those of the same name.
        """
        with tempfile.TemporaryDirectory() as folder:
            # SUMO puts the prefix before the last part of every output's path.
            prefix = f"{_UP_TO_ROOT}{Path(outputs or folder).resolve().as_posix().lstrip('/')}/"
            options = self.options | {"seed": str(seed), "output-prefix": prefix, "end": "-1"}
            options |= {"no-step-log": "true", "no-warnings": "true"}
            options |= _ONLY_WATCHING if only_watching else {}
            options |= changes or {}
            root = ElementTree.Element("configuration")
            for name, value in options.items():
                ElementTree.SubElement(root, name, value=value)
            ElementTree.ElementTree(root).write(file := Path(folder, "run.sumocfg"), "utf-8")
            yield ["-c", str(file)]

    def _files(self, option: str) -> "Iterator[_InputFile]":
        """Yield the input files that an option names, each followed by those that it includes."""
        if option in self.options:
            for name in self.options[option].split(","):
                yield from _with_included(Path(unquote(name)), (self.path,))

    def _override(self, name: str, value: str, default: str) -> None:
        """Set an option, and note it in `overridden` if the user's value was another."""
        before, self.options[name] = self.options.get(name, default), value
        if before != value:
            self._overridden.append(f"{name} {before} → {value}")


def require_model_steps(connection: Any) -> None:
    """Raise InputError unless SUMO simulates single vehicles by Euler's update, every 0.1 s."""
    simulation = connection.simulation
    if is_true(simulation.getOption("mesosim")):
        raise InputError(MESOSCOPIC)
    if (period := simulation.getDeltaT()) != PERIOD:
        raise InputError(f"SUMO steps {period} s; start it with --step-length {PERIOD}")
    if is_true(simulation.getOption("step-method.ballistic")):
        raise InputError(_NOT_EULER)


def require_own_steps(connection: Any, name: str) -> None:
    """Raise InputError if this vehicle's actionStepLength is longer than one step of 0.1 s.

    SUMO would then not check the vehicle's speed at every step.
    """
    if (seconds := connection.vehicle.getActionStepLength(name)) > PERIOD:
        raise InputError(
            f"the vehicle {name!r} has an actionStepLength of {seconds} s; {_NOT_EULER}"
        )


class EulerProbe:
    """Detects that SUMO has switched from Euler's update to the ballistic one.

    Any vehicle type can cause that switch, and no option then shows it. Only an odometer does.
    """

    def __init__(self, connection: Any) -> None:
        self._vehicle = connection.vehicle
        self._turns = itertools.count()
        self._watched = "", 0.0, 0.0

    def check(self, names: list[str], speeds: Array) -> None:
        """Raise InputError if SUMO moved a vehicle by the ballistic update instead of Euler's.

        Call this at every step, with the vehicles' names and their speeds in m/s. Each call checks
        the distance that one vehicle covered in the last step, and the vehicles take turns.
        """
        name, last_speed, last_distance = self._watched
        if name in names:
            speed = speeds.item(names.index(name))
            moved = self._vehicle.getDistance(name) - last_distance
            ballistic = PERIOD * (speed + last_speed) / 2
            if abs(moved - ballistic) < 1e-7 and abs(speed - last_speed) > 1e-3:
                raise InputError(_NOT_EULER)
        row = next(self._turns) % len(names)
        self._watched = names[row], speeds.item(row), self._vehicle.getDistance(names[row])


def is_true(value: str) -> bool:
    """Return whether SUMO reads an option's value as true."""
    return value.lower() not in ("false", "f", "0", "no", "off", "-")


def names_a_file(output: str) -> bool:
    """Return whether an output goes to a file, and not to one of SUMO's names for nowhere."""
    return Path(output).name.lower() not in ("", "nul", "null")


def _can_be_kept(topic: str, name: str, value: str) -> bool:
    """Return whether an option asks for an output file or shapes one. SUMO's logs do not count."""
    is_output = topic == "output" or (topic != "report" and name.endswith(_OUTPUT_ENDINGS))
    is_time = name.endswith(("times", "period", "begin"))  # A time may look like a socket.
    is_stream = not is_time and _NOT_A_FILE.fullmatch(unquote(value).rpartition("/")[2])
    return is_output and name not in _NEVER_KEPT and not is_stream


def _read_options(path: Path) -> list[tuple[str, str, str]]:
    """Return each option's topic, full name and value as SUMO reads them, with absolute paths."""
    if not path.is_file():
        raise InputError(f"there is no file '{path}'; give a SUMO configuration, town or ring")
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
        (topic.tag, item.tag, _trim_file_names(item.attrib["value"], path.absolute().parent))
        for topic in topics
        for item in topic
    ]


def _trim_file_names(value: str, folder: Path) -> str:
    """Remove the spaces around the names in a list of files that SUMO has saved.

    SUMO reads "a.xml, b.xml" as two files, but saves the second as "FOLDER/%20b.xml". It also takes
    an absolute path after a space for a relative one, and puts some folder before it.
    """

    def trim(file: str) -> str:
        if absolute := re.search(r"(?:^|/)\s+(/.*)", unquote(file)):
            return quote(absolute[1].strip())
        name = unquote(file).removeprefix(f"{folder.as_posix().rstrip('/')}/")
        is_spaced = name != unquote(file) and name != name.strip()
        return quote(str(folder / name.strip())) if is_spaced else file

    return ",".join(map(trim, value.split(",")))


def _parse_seconds(time: str) -> float:
    """Convert one of SUMO's times, in seconds or as [days:]hours:minutes:seconds, to seconds."""
    try:
        parts = [float(part) for part in reversed(time.split(":"))]
    except ValueError:
        raise InputError(f"the configuration's time '{time}' is no number of seconds") from None
    return sum(part * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))


class _InputFile(NamedTuple):
    """The checksum, references, vehicle types and outputs of one of SUMO's input files."""

    checksum: str
    references: list[tuple[str, bool]]
    """The files that this file names as inputs, each with whether SUMO fails without it."""
    vehicle_types: list[ElementTree.Element]
    outputs: list[Path]
    """The output files that this file's detectors and similar elements write."""


def _with_included(path: Path, readers: tuple[Path, ...]) -> Iterator[_InputFile]:
    """Yield a file, and then the files that it includes, at any depth.

    `readers` are the files that led to this one, from the configuration on.
    """
    try:
        if any(path.samefile(reader) for reader in readers[1:]):
            circle = " → ".join(file.name for file in (*readers[1:], path))
            raise InputError(f"{readers[0]}: its files include each other in a circle: {circle}")
        with path.open("rb") as file:
            checksum = hashlib.file_digest(file, "sha256").hexdigest()
        scanned = _scan(path, checksum)
    except OSError as error:
        raise InputError(f"{readers[-1]} needs {path}: {error.strerror or error}") from None
    yield scanned
    for name, is_required in scanned.references:
        if is_required or (path.parent / name).is_file():
            yield from _with_included(path.parent / name, (*readers, path))


@functools.cache
def _scan(path: Path, checksum: str, encoding: str | None = None) -> _InputFile:
    """Read an XML file's references to other files, and its vehicle types.

    `checksum` is part of the cache's key, so that a large network is parsed once unless it changes.
    """
    found = _InputFile(checksum, [], [], [])
    open_types: list[ElementTree.Element] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag == "vType":
            open_types.append(ElementTree.Element(tag, attributes))
        elif open_types:
            ElementTree.SubElement(open_types[-1], tag, attributes)
        elif tag == "include" and "href" in attributes:
            found.references.append((attributes["href"], True))
        elif tag in _DEFINED_IN_FILES and "file" in attributes:
            found.references.append((attributes["file"], False))
        elif output := attributes.get("file") or attributes.get("dest"):
            found.outputs.append(path.parent / output)

    def end(tag: str) -> None:
        if tag == "vType":
            found.vehicle_types.append(open_types.pop())

    def entity(context: str | None, base: str | None, name: str | None, _: str | None) -> int:
        found.references.append((name or "", False))
        return 1  # The parser goes on.

    parser = expat.ParserCreate(encoding)
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.ExternalEntityRefHandler = entity
    with path.open("rb") as file:
        try:
            parser.ParseFile(
                gzip.GzipFile(fileobj=file) if file.peek().startswith(_GZIP_MAGIC) else file
            )
        except (ValueError, LookupError):  # Python's parser lacks some encodings that SUMO has.
            return _scan(path, checksum, "iso-8859-1")
        except (expat.ExpatError, EOFError, zlib.error):
            pass  # SUMO reads no further than this either, and names the fault when it gets there.
    return found
