"""Doing the missing work of any number of folders as one Slurm job array.

The stored files are the only record of what is done. Slurm is asked only which tasks are *live*,
that is queued or running. squeue answers that even on a cluster without accounting. The file
slurm/ID.task in a folder lists the items of work, such as parts of that folder's results, that the
task ID was given.

A task is a batch script that runs Python directly. It starts no job step with srun, since a step
inherits the sizes of the job that submitted it, and is signalled early when it is pre-empted.
"""

import json
import os
import pickle
import re
import shlex
import shutil
import subprocess
import sys
import time
import uuid
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from safeskip import storage
from safeskip.errors import InputError, RunError
from safeskip.results.folder import FolderOfParts, describe_missing, lock
from safeskip.results.workers import Progress
from safeskip.storage import slug

PATIENCE = 1800  # s for which squeue may keep failing, as it does while Slurm restarts
_DEFAULT_MINUTES, _DEFAULT_MEMORY = 60, "2G"
_OPTIONS_WITH_A_FLAG = {
    "partition": "--partition",
    "time": "--time",
    "mem": "--memory",
    "account": "--account",
    "qos": "--qos",
    "array": "--tasks",
    "clusters": "the variable SLURM_CLUSTERS, which squeue reads too",
}
_RESERVED_OPTIONS = ("output", "error", "chdir", "wrap", "wait", "test-only", "quiet", "parsable")
# squeue gives these reasons for a task that asks for more than it may ever have.
_PERMANENT_REASON = re.compile(
    r"Partition(Time|Node)Limit|Invalid(Account|QOS)|(Account|QOS)NotAllowed|MaxMemPerLimit"
    r"|(QOS|Assoc)Max\w+Per(Job|Node)\w*|QOSMin\w+|DependencyNeverSatisfied"
)

Call = Callable[[], object]
"""A function without arguments that a Slurm task calls on its node. It must be picklable."""


@dataclass(frozen=True)
class Resources:
    """The largest number of tasks in a Slurm job array, and what each task asks Slurm for.

    None leaves the choice to the user's SBATCH_ variables, and then to the defaults. `options` are
    further options of sbatch, each as NAME or NAME=VALUE, and `setup` are shell lines that a task
    runs first. Raises InputError if a size, a name or an option is malformed.
    """

    tasks: int
    minutes: int | None = None
    memory: str | None = None
    partition: str | None = None
    account: str | None = None
    qos: str | None = None
    options: Sequence[str] = ()
    setup: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.memory and not re.fullmatch(r"\d+[KMGT]?B?", self.memory, re.IGNORECASE | re.ASCII):
            raise InputError(f"--memory {self.memory!r}: give a size such as 2G or 800M")
        if self.partition and not re.fullmatch(r"[\w.,-]+", self.partition):
            raise InputError(f"--partition {self.partition!r} is not a partition's name")
        for option in self.options:
            name = option.removeprefix("--").partition("=")[0]
            if not re.fullmatch(r"[a-z][a-z-]+", name):
                raise InputError(f"--slurm {option!r}: write OPTION=VALUE, as in constraint=avx2")
            if name in _OPTIONS_WITH_A_FLAG:
                raise InputError(f"--slurm {name}: use {_OPTIONS_WITH_A_FLAG[name]}")
            if name in _RESERVED_OPTIONS:
                raise InputError(f"--slurm {name}: safeskip could not follow such a job")

    def arguments(self) -> list[str]:
        """Return the options for sbatch's command line, where they beat any SBATCH_ variable."""
        named = {
            "time": self.minutes,
            "mem": self.memory and self.memory.upper().removesuffix("B"),
            "partition": self.partition,
            "account": self.account,
            "qos": self.qos,
        }
        given = [f"--{name}={value}" for name, value in named.items() if value]
        return given + [f"--{option.removeprefix('--')}" for option in self.options]


class Work(NamedTuple):
    """The items of work that one folder lacks, and how a cluster's node computes them.

    An item is, for example, the index of one part of a sweep.
    """

    folder: Path
    missing: Callable[[], Sequence[Any]]
    """A function that returns the unfinished items of work, each a number or a string."""
    compute: Callable[[list[Any]], object]
    """A picklable function that computes the given items of work on a cluster's node."""


class Submission(NamedTuple):
    """The ids of the Slurm tasks that were given the missing work, now or earlier."""

    new: list[str]
    earlier: list[str]
    """The tasks that were already queued or running with some of this work."""


class LiveTask(NamedTuple):
    """What squeue says of a queued or running task."""

    partitions: str
    reason: str
    """Why the task waits, in Slurm's words. It is "None" if the task runs."""

    @property
    def can_never_start(self) -> bool:
        """Whether the task waits for a reason that will not pass, such as a limit of the cluster.

        This is False for a task submitted to several partitions, since another may still take it.
        """
        return bool(_PERMANENT_REASON.fullmatch(self.reason)) and "," not in self.partitions


def require_slurm(folder: Path) -> None:
    """Raise InputError unless jobs that write their logs into this folder can be submitted."""
    if not all(map(shutil.which, ("sbatch", "squeue", "scontrol", "scancel"))):
        raise InputError(
            "Slurm's commands are not on the PATH. Submit from a login node, or use --shard I/N "
            "and 'safeskip merge' with another scheduler."
        )
    if found := re.search(r"[%\\\x00-\x1f]", str(folder.resolve())):
        raise InputError(f"Slurm misreads {found[0]!r} in the path {folder}; use another folder")


def submit(name: str, work: Sequence[Work], resources: Resources) -> Submission:
    """Submit, as one Slurm job array, the work that is unfinished and in no queued or running task.

    Each task gets consecutive items of work, so that it prepares few experiments. An earlier task
    that can never start is cancelled, and its items are submitted again. Raises RunError if Slurm
    refuses the job, or if it could never start.
    """
    with lock(work[0].folder, ".claim", wait=True):
        queue = read_queue() if any(_task_files(each.folder) for each in work) else {}
        items: list[tuple[Work, Any]] = []
        earlier, hopeless = set(), set()
        for each in work:
            unassigned = dict.fromkeys(each.missing())
            for task, assigned in _assignments(each.folder, queue).items():
                if queue[task].can_never_start:
                    hopeless.add(task)
                elif not unassigned.keys().isdisjoint(assigned):
                    earlier.add(task)
                    for item in assigned:
                        unassigned.pop(item, None)
            items += [(each, item) for item in unassigned]
        if hopeless:
            _slurm("scancel", *sorted(hopeless))
        if not items:
            return Submission([], sorted(earlier))
        groups = _divide(items, min(resources.tasks, len(items), _largest_array()))
        calls = [[partial(each.compute, given) for each, given in group] for group in groups]
        tasks = submit_calls(name, calls, resources, log_folder(each.folder for each in work))
        for task, group in zip(tasks, groups, strict=True):
            for each, given in group:
                storage.write(each.folder / "slurm" / f"{task}.task", json.dumps(given))
    try:
        queue = read_queue()
    except RunError:
        queue = {}  # The job is out, and the wait or `safeskip status` will ask again.
    _cancel_if_hopeless(tasks, queue)
    return Submission(tasks, sorted(earlier))


def submit_calls(
    name: str,
    calls: Sequence[Sequence[Call]],
    resources: Resources,
    logs: Path,
    after: Collection[str] = (),
) -> list[str]:
    """Submit a Slurm job array whose task i calls the functions `calls[i]`, and return the ids.

    It starts once the tasks `after` have ended. Raises RunError if Slurm refuses the job.
    """
    require_slurm(logs)
    calls_file = logs / f"{uuid.uuid4().hex}.pickle"
    storage.write(calls_file, pickle.dumps(calls))
    log = logs / "%A_%a.log"
    arguments = [
        *(f"--job-name=safeskip-{slug(name)}", "--export=ALL", "--nodes=1", "--ntasks=1"),
        *resources.arguments(),
        *(f"--array=0-{len(calls) - 1}", f"--output={log}", f"--error={log}", "--parsable"),
    ]
    if after:
        arguments.append(f"--dependency=afterany:{':'.join(after)}")
    script = _batch_script(calls_file, resources)
    try:
        answer = _slurm("sbatch", *arguments, script=script)
    except RunError as error:
        calls_file.unlink()
        cause = str(error).removeprefix("sbatch failed: ").replace("sbatch: error: ", "")
        raise RunError(f"Slurm refused the job: {cause.rstrip('.')}.{_hint(cause)}") from None
    # A site's wrapper of sbatch may print lines of its own.
    if not (jobs := re.findall(r"^(\d+)(?:;\S+)?$", answer, re.MULTILINE)):
        raise RunError(f"sbatch gave no job id, but said: {' '.join(answer.split())}")
    storage.write(logs / f"{jobs[-1]}.sh", script)
    return [f"{jobs[-1]}_{index}" for index in range(len(calls))]


def log_folder(folders: Iterable[Path]) -> Path:
    """Return the folder for the logs of a Slurm job: slurm/ in these folders' common parent."""
    return Path(os.path.commonpath([folder.absolute() for folder in folders])).resolve() / "slurm"


def read_queue() -> dict[str, LiveTask]:
    """Return the user's queued or running Slurm tasks by id. Raises RunError if squeue fails."""
    if not shutil.which("squeue"):
        return {}
    listing = _slurm(
        "squeue", "--noheader", "--array", "--format=%i|%P|%r", "--all", f"--user={os.getuid()}"
    )
    rows = (line.strip().split("|", 2) for line in listing.splitlines())
    return {row[0]: LiveTask(*row[1:]) for row in rows if len(row) == 3}


def live_tasks(
    store: FolderOfParts, queue: Mapping[str, LiveTask] | None = None
) -> dict[str, list[int]]:
    """Return which parts of a folder's results each queued or running Slurm task has, by its id.

    `queue` is the result of `read_queue`, which is called if it is not given. Tasks that can never
    start are warned of.
    """
    if queue is None:
        queue = read_queue() if _task_files(store.folder) else {}
    tasks = _assignments(store.folder, queue)
    if reason := next((queue[task].reason for task in tasks if queue[task].can_never_start), None):
        warnings.warn(
            f"the tasks of {store.folder} can never start, for Slurm's reason {reason}."
            f"{_hint(reason)} Submitting again replaces them.",
            stacklevel=2,
        )
    return tasks


def wait_for_parts(name: str, stores: Sequence[FolderOfParts]) -> None:
    """Wait until no Slurm task for these results folders is queued or running.

    Raises RunError if parts of their results are missing then.
    """
    tasks = {task for store in stores for task in _task_files(store.folder)}

    def count_finished() -> int:
        return sum(len(list(store.folder.glob("parts/*.json"))) for store in stores)

    with Progress(total=sum(len(store.parts) for store in stores), desc=name, unit="part") as bar:
        wait(tasks, bar, count_finished)
    if unfinished := [store for store in stores if store.missing()]:
        first = unfinished[0]
        lack = describe_missing([first], first.missing())
        if len(stores) > 1:
            lack += f" in {first.folder} (unfinished folders: {len(unfinished)} of {len(stores)})"
        logs = log_folder(store.folder for store in stores)
        raise RunError(
            f"the tasks have ended, but {lack}. {describe_logs(logs, tasks)} "
            "The same command submits what is missing."
        )


def wait(tasks: Collection[str], bar: Progress, count_finished: Callable[[], int]) -> None:
    """Wait until these Slurm tasks have all ended, and show the progress and why any are queued.

    Raises RunError if squeue keeps failing, or if tasks can never start. Those are cancelled.
    """
    pause, failing_for = 1.0, 0.0  # s
    while tasks:
        try:
            queue = read_queue()
        except RunError as error:
            _tolerate_squeue_failure(error, failing_for)
            is_alive = count_finished() != bar.total
            failing_for += pause
        else:
            _cancel_if_hopeless(tasks, queue)
            reasons = {queue[task].reason for task in tasks if task in queue}
            is_alive, failing_for = bool(reasons), 0.0
            waiting_for = ", ".join(sorted(reasons - {"None"}))
            bar.set_postfix_str(waiting_for and f"queued: {waiting_for}")
        bar.update(count_finished() - bar.n)
        if not is_alive:
            return
        pause = min(1.1 * pause, 30)  # Spare the scheduler on long waits.
        time.sleep(pause)


def describe_logs(logs: Path, tasks: Iterable[str]) -> str:
    """Say where the logs are, and quote the last error in those of the latest job of `tasks`."""
    latest = max((int(task.partition("_")[0]) for task in tasks), default=0)
    for path in sorted(logs.glob(f"{latest}_*.log")):
        text = path.read_text(errors="replace")
        if errors := re.findall(r"(?:safeskip: error|slurmstepd\S*: error|\w+Error): (.+)", text):
            return f"Their logs are in {logs}, and {path.name} says: {errors[-1].strip('*. ')}."
    return f"Their logs are in {logs}."


def run_task() -> None:
    """Run the functions given to one task of a Slurm job array. Its batch script calls this.

    A call that fails does not keep the others from being made, but makes the exit status 1.
    """
    calls = pickle.loads(Path(sys.argv[1]).read_bytes())
    status = 0
    for call in calls[int(os.environ["SLURM_ARRAY_TASK_ID"])]:
        try:
            call()
        except (InputError, RunError, OSError) as error:
            print(f"\nsafeskip: error: {error}", file=sys.stderr)
            status = 1
    sys.exit(status)


def _divide(items: Sequence[tuple[Work, Any]], count: int) -> list[list[tuple[Work, list[Any]]]]:
    """Divide the items of work evenly and in order among `count` tasks, each grouped by folder."""
    groups = []
    for task in range(count):
        stretch = items[task * len(items) // count : (task + 1) * len(items) // count]
        by_folder = groupby(stretch, lambda pair: pair[0])
        groups.append([(work, [item for _, item in pairs]) for work, pairs in by_folder])
    return groups


def _batch_script(calls_file: Path, resources: Resources) -> str:
    """Return a Slurm task's batch script, whose #SBATCH lines are only defaults.

    Every other source of options overrides them.
    """
    defaults = ["cpus-per-task=1", "requeue", "open-mode=append"]
    if not resources.minutes:
        defaults.append(f"time={_default_minutes(resources.partition)}")
    if not any(argument.startswith("--mem-per") for argument in resources.arguments()):
        defaults.append(f"mem={_DEFAULT_MEMORY}")
    lines = ["#!/bin/bash", *(f"#SBATCH --{default}" for default in defaults)]
    variables = {"SAFESKIP_CACHE": str(storage.cache_folder().resolve())}
    if path := os.environ.get("PYTHONPATH"):
        variables["PYTHONPATH"] = path
    lines += [f"export {name}={shlex.quote(value)}" for name, value in variables.items()]
    lines.append('export OPENBLAS_NUM_THREADS="${OPENBLAS_NUM_THREADS:-1}"')
    for line in resources.setup:
        failure = shlex.quote(f"safeskip: error: --setup failed: {line}")
        lines += [line, f"[ $? -eq 0 ] || {{ echo {failure} >&2; exit 1; }}"]
    program = f"from {__name__} import run_task; run_task()"
    lines.append(f"cd {shlex.quote(str(Path.cwd()))}")
    lines.append(shlex.join(["exec", sys.executable, "-uP", "-c", program, str(calls_file)]))
    return "\n".join(lines) + "\n"


def _default_minutes(partition: str | None) -> int:
    """Return a task's default time limit in minutes: 60, or the partition's limit if shorter."""
    chosen = partition or os.environ.get("SBATCH_PARTITION")
    limits = [_DEFAULT_MINUTES]
    for line in _ask_controller("--all", "--oneliner", "show", "partition").splitlines():
        fields = dict(re.findall(r"(\w+)=(\S+)", line))
        if chosen:
            is_used = fields.get("PartitionName") in chosen.split(",")
        else:
            is_used = fields.get("Default") == "YES"
        if is_used and (limit := re.fullmatch(r"00:(\d\d):\d\d", fields.get("MaxTime", ""))):
            limits.append(int(limit[1]))
    return max(min(limits), 1)


def _largest_array() -> int:
    """Return how many tasks the cluster allows in one Slurm job array."""
    configuration = _ask_controller("show", "config")
    limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", configuration)
    return max(min(map(int, limits), default=1000), 1)


def _ask_controller(*question: str) -> str:
    """Return the answer of Slurm's `scontrol`. Raise RunError with advice if there is none."""
    try:
        return _slurm("scontrol", *question)
    except RunError as error:
        raise RunError(
            "Slurm does not answer. Submit from a login node of the cluster, or leave out "
            f"--cluster to run on this machine. ({error})"
        ) from None


def _cancel_if_hopeless(tasks: Iterable[str], queue: Mapping[str, LiveTask]) -> None:
    """Cancel any of these Slurm tasks that can never start, and raise RunError if there is one."""
    if hopeless := [task for task in tasks if task in queue and queue[task].can_never_start]:
        _slurm("scancel", *hopeless)
        partition, reason = queue[hopeless[0]]
        raise RunError(
            f"the tasks could never start in the partition {partition}, for Slurm's reason "
            f"{reason}, so they were cancelled.{_hint(reason)}"
        )


def _hint(cause: str) -> str:
    """Return advice on which option to change, given Slurm's reason for refusing a job.

    The sentence begins with a space. The result is "" if there is no advice for that reason.
    """
    hints = {
        "time.?limit|WallDuration": "Give a shorter --time, or another --partition.",
        "wckey": "Give one with --slurm wckey=KEY.",
        "MaxSubmit|job array": "Give fewer --tasks.",
        "account": "Give one that you may use with --account.",
        "memory|MaxMem": "Give less --memory.",
        "invalid.?qos|QOSNotAllowed": "Give one that you may use with --qos.",
    }
    matching = (hint for words, hint in hints.items() if re.search(words, cause, re.IGNORECASE))
    return next((f" {hint}" for hint in matching), "")


def _task_files(folder: Path) -> dict[str, Path]:
    """Return the file of each task that was ever given work of this folder, by the task's id."""
    return {path.stem: path for path in folder.glob("slurm/[0-9]*.task")}


def _assignments(folder: Path, live: Collection[str]) -> dict[str, list[Any]]:
    """Return the items of work in this folder that each queued or running task was given."""
    files = _task_files(folder)
    try:
        return {task: json.loads(path.read_bytes()) for task, path in files.items() if task in live}
    except ValueError:
        raise InputError(f"a .task file in {folder / 'slurm'} is damaged; delete it") from None


def _tolerate_squeue_failure(error: RunError, failing_for: float) -> None:
    """Warn at squeue's first failure, and raise RunError after `PATIENCE` seconds of failures.

    `failing_for` is the time in seconds since the first of these failures.
    """
    cause = str(error).rstrip(".")
    if failing_for > PATIENCE:
        raise RunError(
            f"{cause}. It has not answered for {PATIENCE // 60} minutes. The tasks are left "
            "running, and the same command waits for them again."
        )
    if not failing_for:
        warnings.warn(f"{cause}. Still waiting.", stacklevel=3)


def _slurm(*command: str, script: str = "") -> str:
    """Run one of Slurm's commands, with `script` as its input, and return its output.

    Raises RunError if it fails.
    """
    # These variables of the user's could hide tasks, or keep sbatch from returning.
    ignored = ("SQUEUE_", "SCANCEL_", "SBATCH_WAIT")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(ignored)}
    done = subprocess.run(
        command, input=script, capture_output=True, errors="surrogateescape", env=environment
    )
    if done.returncode:
        raise RunError(f"{command[0]} failed: {' '.join(done.stderr.split())}")
    return done.stdout
