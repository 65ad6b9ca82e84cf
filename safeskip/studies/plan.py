"""The plan of a study: its grid of runs, the folder of each, and the file study.json.

study.json holds the resolved settings of every run, so that a study can be resumed from its folder
alone, even if some of its runs were never begun.
"""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import TypeAdapter, ValidationError

from safeskip import storage
from safeskip.errors import InputError
from safeskip.results.folder import PLAN_FILE, ResultsFolder, difference, holds_study
from safeskip.scenarios import loader
from safeskip.scenarios.settings import Settings
from safeskip.sweeps.replay import Replay

FORMAT = 1
RESULT_FILES = ("study.csv", "report.html")
_MAX_FOLDER_NAME = 80  # characters


@dataclass(frozen=True)
class PlannedRun:
    """One run of a study: a scenario, with one value for each key that is varied."""

    scenario: str
    """The scenario's name or file, as the user gave it."""
    values: dict[str, str]
    """The value of each varied key, as the user wrote it."""
    settings: dict[str, Any]
    """The scenario's settings with every default filled in, as a results folder records them."""
    trace: dict[str, Any] | None = None
    """The description and checksum of the recording that the front car replays, if there is one."""
    folder: str = ""
    """The run's results folder, relative to the study's."""

    @property
    def label(self) -> str:
        """The run's name in messages, such as "ex1 with controller.horizon=5"."""
        return run_label(self.scenario, self.values)


@dataclass(frozen=True)
class Plan:
    """The runs of a study, in the order of its table."""

    folder: Path
    command: Literal["sweep", "network", "compare"]
    """The command that made the study. For "compare", the runs' folders lie outside the study's."""
    runs: list[PlannedRun]
    compiled: str | None = None
    """The precision, "double" or "float32", if the exported C runs the sweeps, or else None."""
    emission_output: bool = False
    """Whether a study of sweeps keeps SUMO's emission files."""

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read a study's plan. Raises InputError if it is damaged or from a later release."""
        path = folder / PLAN_FILE
        try:
            record = json.loads(path.read_bytes())
            if record.pop("format") != FORMAT:
                raise InputError(f"{path} needs a newer safeskip")
            if record.pop("sha256") != storage.digest(record):
                raise ValueError("the checksum is wrong")
            plan = TypeAdapter(cls).validate_python(record | {"folder": folder})
        except InputError:
            raise
        except (ValueError, KeyError, AttributeError, TypeError):
            raise InputError(
                f"{path} is damaged. Delete it, and repeat the study's command with --overwrite, "
                "which keeps the finished runs."
            ) from None
        return replace(plan, runs=[_with_new_keys(run) for run in plan.runs])

    def save(self, replays: Iterable[Replay] = ()) -> None:
        """Write study.json, and the recorded cases that the runs replay.

        If that changes the plan, the table and the report of the earlier one are removed.
        """
        for replay in replays:
            replay.save(self._trace_path(replay.identity))
        record = {name: value for name, value in vars(self).items() if name != "folder"}
        record["runs"] = [vars(run) for run in self.runs]
        text = json.dumps({"format": FORMAT, **record, "sha256": storage.digest(record)}, indent=2)
        path = self.folder / PLAN_FILE
        if path.exists() and path.read_bytes() == text.encode():
            return
        outdated = [self.folder / name for name in RESULT_FILES]
        for result in [*outdated, *self.folder.glob("figures/study-*")]:
            result.unlink(missing_ok=True)
        storage.write(path, text)

    @property
    def varied_keys(self) -> list[str]:
        """The keys that --vary named, in their order."""
        return list(dict.fromkeys(key for run in self.runs for key in run.values))

    def has_same_runs(self, other: "Plan") -> bool:
        """Return whether two study plans list the same runs in the same order, as shards do."""
        same_contents = list(map(_content, self.runs)) == list(map(_content, other.runs))
        return self.command == other.command and same_contents

    def path(self, run: PlannedRun) -> Path:
        """Return the results folder of a run."""
        if self.command == "compare":  # Its paths begin with "..", and --out may be a link.
            return (self.folder / run.folder).resolve()
        return self.folder / run.folder

    def settings(self, run: PlannedRun) -> Settings:
        """Return a run's settings. Raises InputError if they have keys of a later release."""
        try:
            return Settings.model_validate(run.settings)
        except ValidationError:
            raise InputError(
                f"{self.folder} is from a newer safeskip; upgrade to open it"
            ) from None

    def replay(self, run: PlannedRun) -> Replay | None:
        """Return the cases that a run cuts from a recorded trace, or None if it has no trace."""
        return Replay.load(self._trace_path(run.trace)) if run.trace else None

    def is_begun(self, run: PlannedRun) -> bool:
        """Return whether the run's folder exists and holds this run."""
        return (self.path(run) / "experiment.json").exists() and not self.conflict(run)

    def is_finished(self, run: PlannedRun) -> bool:
        """Return whether the run's folder holds this run, with its results written."""
        return self.is_begun(run) and (self.path(run) / "summary.json").exists()

    def finished_folders(self) -> list[Path]:
        """Return the folder of each run. Raises InputError if a run was never begun."""
        for run in self.runs:
            if not self.is_begun(run):
                raise InputError(
                    f"{self.folder} is not finished: {run.label} is not in {self.path(run)}. "
                    f"See: safeskip status {self.folder}"
                )
        return [self.path(run) for run in self.runs]

    def conflict(self, run: PlannedRun) -> str | None:
        """Say how a planned sweep differs from another that its folder holds, or return None.

        This needs no sets and no trained policy, so a study can ask it before any work.
        """
        path = self.path(run)
        if self.command != "sweep" or not (path / "experiment.json").exists():
            return None
        wanted = {
            "scenario": run.settings,
            "trace": run.trace,
            "compiled": self.compiled,
            "emission_output": self.emission_output,
        }
        try:
            stored = ResultsFolder(path).identity
        except InputError as error:
            return str(error)
        change = difference({key: stored.get(key) for key in wanted}, wanted)
        return change and f"{path} holds a different experiment: {change}"

    def _trace_path(self, identity: Mapping[str, Any]) -> Path:
        return self.folder / "traces" / f"{storage.digest(identity)[:16]}.safetensors"


def earlier_plan(folder: Path, *, overwrite: bool) -> Plan | None:
    """Return the plan of the study that a folder holds, or None if a new study may begin there.

    Raises InputError if the folder holds other results, which a study would write over.
    """
    if any(path.is_file() for path in (folder, *folder.parents)):
        raise InputError(f"--out {folder} is a file, or inside one; give a folder")
    if (folder / "experiment.json").exists():
        raise InputError(f"{folder} holds one experiment, and no study. Give another --out.")
    if holds_study(folder):
        return Plan.load(folder)
    found = [name for name in RESULT_FILES if (folder / name).exists()]
    if found and not overwrite:
        raise InputError(
            f"{folder} already holds {', '.join(found)}, of unknown origin. Give another --out, "
            "or --overwrite to replace it."
        )
    return None


def split_scenarios(text: str) -> list[str]:
    """Split a list of scenarios at its commas, except at those in the name of an existing file."""
    pieces, names = text.split(","), []
    while pieces:
        longest_first = range(len(pieces), 1, -1)
        count = next((n for n in longest_first if _is_file(",".join(pieces[:n]))), 1)
        name = ",".join(pieces[:count])
        names.append(name if _is_file(name) else name.strip())
        pieces = pieces[count:]
    if len(names) > 1 and "" in names:
        raise InputError(f"'{text}' lacks a scenario beside a comma. Write a list as ex1,ex2,ex3.")
    return names


def parse_variations(arguments: Iterable[str]) -> dict[str, list[str]]:
    """Return the values of each dotted key, as they are written in the arguments of --vary.

    Raises InputError if an argument is not KEY=V1,V2,…, or if a key is varied twice.

    Examples
    --------
    >>> parse_variations(["seed=0,1", "front.speed=[30,50],[35,45]"])
    {'seed': ['0', '1'], 'front.speed': ['[30,50]', '[35,45]']}
    """
    variations = {}
    for argument in arguments:
        key, _, text = argument.partition("=")
        key, values = key.strip(), _split_values(text)
        if not key or "" in values:
            raise InputError(f"--vary {argument}: write KEY=V1,V2, as in controller.horizon=5,10")
        if key in variations:
            raise InputError(f"--vary {key} is given twice. List all its values in one --vary.")
        variations[key] = values
    return variations


def parse_values(values: Mapping[str, str]) -> dict[str, Any]:
    """Parse one run's --vary values as YAML, as --set does. Raises InputError for a bad one."""
    return {key: loader.parse(text, f"--vary {key}={text}")[0] for key, text in values.items()}


def grid(
    scenarios: Sequence[str], variations: Mapping[str, Sequence[str]], max_runs: int
) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield each scenario with each combination of the varied values. The last key changes fastest.

    Raises InputError, before the first is yielded, if there are more than `max_runs`.
    """
    sizes = [len(scenarios), *map(len, variations.values())]
    if (count := math.prod(sizes)) > max_runs:
        factors = [str(size) for size in sizes if size > 1]
        origin = f" ({' × '.join(factors)})" if len(factors) > 1 else ""
        raise InputError(
            f"this study has {count} runs{origin}, past the limit of {max_runs}. "
            f"Vary less, or allow it with --max-runs {count}."
        )
    for scenario, *values in product(scenarios, *variations.values()):
        yield scenario, dict(zip(variations, values, strict=True))


def run_label(scenario: str, values: Mapping[str, str]) -> str:
    """Return the name of a run in messages, such as "ex1 with controller.horizon=5"."""
    settings = ", ".join(f"{key}={text}" for key, text in values.items())
    return f"{scenario} with {settings}" if settings else scenario


def assign_folders(runs: Sequence[PlannedRun], earlier: Plan | None) -> list[PlannedRun]:
    """Give each run a folder, which is named after its scenario and values.

    A run that was already in the study's earlier plan keeps its folder, so a study that grows
    repeats nothing. Raises InputError if two runs are the same.
    """
    by_content: dict[str, PlannedRun] = {}
    for run in runs:
        if (twin := by_content.setdefault(_content(run), run)) is not run:
            raise InputError(f"{twin.label} and {run.label} are the same run. List it once.")
    earlier_runs = earlier.runs if earlier and earlier.command != "compare" else []
    folders = {_content(run): run.folder for run in earlier_runs if _content(run) in by_content}
    # Some file systems do not tell capital letters from small ones.
    taken = {name.casefold() for name in ("figures", "traces", "slurm", *folders.values())}
    for content, run in by_content.items():
        if content in folders:
            continue
        name = _folder_name(run)
        if name.casefold() in taken or len(name) > _MAX_FOLDER_NAME:
            name = f"{name[:_MAX_FOLDER_NAME]}-{content[:6]}"
        folders[content] = name
        taken.add(name.casefold())
    return [replace(run, folder=folders[content]) for content, run in by_content.items()]


def _content(run: PlannedRun) -> str:
    """Return a digest of a run's settings and trace, which is equal for two identical runs."""
    return storage.digest(run.settings, run.trace)


def _folder_name(run: PlannedRun) -> str:
    """Return a name such as ex1+front.speed=30_50, which needs no quotes in a shell."""
    words = [storage.slug(run.settings["name"])]
    for key, text in sorted(run.values.items()):
        value = re.sub(r"[^\w.-]+", "_", text, flags=re.ASCII).strip("_.")
        words.append(f"{key}={value}")
    return re.sub(r"[^\w.=+-]", "_", "+".join(words))


def _split_values(text: str) -> list[str]:
    """Split a text at those of its commas that stand outside brackets and quotes."""
    values, depth = [""], 0
    for token in re.findall(r""""(?:\\.|[^"\\])*"|(?<!\w)'[^']*'|.""", text, re.DOTALL):
        if token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    return [value.strip() for value in values]


def _is_file(name: str) -> bool:
    """Return whether a scenario's name is that of a file, with or without its .yaml."""
    try:
        return Path(name).is_file() or Path(f"{name}.yaml").is_file()
    except OSError:  # A long list of scenarios is too long for the name of a file.
        return False


def _with_new_keys(run: PlannedRun) -> PlannedRun:
    """Fill in the defaults of the keys that were added since the run was planned."""
    try:
        settings = Settings.model_validate(run.settings).model_dump(mode="json")
    except ValidationError:
        return run  # It has keys of a later release, as whoever builds it will be told.
    return replace(run, settings=settings)
