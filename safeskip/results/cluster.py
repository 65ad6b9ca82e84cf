"""Computing the parts of a results folder as a Slurm job array, through submitit.

The stored parts are the only record of what is done. Slurm is asked only which tasks are *live*,
that is queued or running. squeue answers that even on a cluster without accounting.
"""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import submitit

from safeskip import storage
from safeskip.errors import InputError, RunError
from safeskip.results.folder import FolderOfParts, SomeFolder, describe_missing, lock
from safeskip.results.workers import Progress
from safeskip.storage import slug

PATIENCE = 1800  # s for which squeue may keep failing, as it does while Slurm restarts


@dataclass(frozen=True)
class Resources:
    """The largest number of tasks in the array, and what each of them asks Slurm for.

    Raises InputError if the memory is no size such as "2G", or the partition is no valid name.
    """

    tasks: int
    minutes: int
    memory: str
    partition: str | None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\d+[KMGT]?B?", self.memory, re.IGNORECASE | re.ASCII):
            raise InputError(f"--memory {self.memory!r}: give a size such as 2G or 800M")
        if self.partition and not re.fullmatch(r"[\w.,-]+", self.partition):
            raise InputError(f"--partition {self.partition!r} is not a partition's name")


def require_slurm(folder: Path) -> None:
    """Raise InputError unless a sweep into this folder can be submitted."""
    if not all(map(shutil.which, ("sbatch", "srun", "squeue", "scontrol"))):
        raise InputError(
            "Slurm's commands are not on the PATH. Submit from a login node, or use --shard I/N "
            "and 'safeskip merge' with another scheduler."
        )
    if found := re.search(r"""[%\\'"\x00-\x1f]""", str(folder.resolve())):
        raise InputError(f"Slurm misreads {found[0]!r} in the path {folder}; give another --out")


def submit(
    store: SomeFolder, resources: Resources, complete: Callable[[SomeFolder, Sequence[int]], None]
) -> list[str]:
    """Submit the parts that are neither finished nor assigned to a live task, and return the tasks'
    ids.

    Each task calls `complete` with the folder and its parts, so `complete` must be picklable.
    Raises RunError if Slurm refuses the job.
    """
    with lock(store.folder, ".claim", wait=True):
        assigned = {index for indices in live_tasks(store).values() for index in indices}
        unassigned = [index for index in store.missing() if index not in assigned]
        if not unassigned:
            return []
        limit = re.search(r"MaxArraySize\s*=\s*(\d+)", _slurm("scontrol", "show", "config"))
        count = max(min(resources.tasks, len(unassigned), int(limit[1]) if limit else 1000), 1)
        groups, folder = [unassigned[task::count] for task in range(count)], store.folder.resolve()
        executor = submitit.SlurmExecutor(folder / "slurm")
        executor.update_parameters(
            job_name=f"safeskip-{slug(store.name)}",
            time=resources.minutes,
            mem=resources.memory.upper().removesuffix("B"),
            partition=resources.partition,
            cpus_per_task=1,
            array_parallelism=count,
            signal_delay_s=0,  # There is nothing to checkpoint: finished parts are on disk.
            setup=[f"export SAFESKIP_CACHE={shlex.quote(str(storage.cache_folder().resolve()))}"],
        )
        task = partial(_run_task, type(store), folder, store.id, complete)
        try:
            with executor.batch():
                jobs = [executor.submit(task, group) for group in groups]
        except submitit.core.utils.FailedJobError as error:
            raise RunError(f"Slurm refused the job: {' '.join(str(error).split())}") from None
        for job, group in zip(jobs, groups, strict=True):
            storage.write(folder / "slurm" / f"{job.job_id}.task", json.dumps(group))
        return [job.job_id for job in jobs]


def live_tasks(store: FolderOfParts) -> dict[str, list[int]]:
    """Return the indices of the parts of each queued or running task, by the task's id."""
    known = {path.stem: path for path in store.folder.glob("slurm/*.task")}
    if not known or not shutil.which("squeue"):
        return {}
    live = _slurm(
        "squeue", "--noheader", "--array", "--format=%i", "--all", f"--user={os.getuid()}"
    )
    try:
        return {
            task: json.loads(known[task].read_bytes()) for task in live.split() if task in known
        }
    except ValueError:
        raise InputError(
            f"a .task file in {store.folder / 'slurm'} is damaged; delete it"
        ) from None


def wait(store: FolderOfParts) -> None:
    """Wait until the folder has no live task. Raises RunError if parts are still missing then."""
    pause, failing_for = 1.0, 0.0  # s
    with Progress(total=len(store.parts), desc=store.name, unit="part") as bar:
        while True:
            try:
                alive = bool(live_tasks(store))
                failing_for = 0.0
            except RunError as error:
                _tolerate_squeue_failure(error, failing_for)
                alive = bool(store.missing())
                failing_for += pause
            bar.update(len(list(store.folder.glob("parts/*.json"))) - bar.n)
            if not alive:
                break
            pause = min(1.1 * pause, 30)  # Spare the scheduler on long waits.
            time.sleep(pause)
    if missing := store.missing():
        raise RunError(
            f"the tasks have ended, but {describe_missing([store], missing)}. Their logs are "
            f"in {store.folder / 'slurm'}. The same command submits what is missing."
        )


def _tolerate_squeue_failure(error: RunError, failing_for: float) -> None:
    """Warn at squeue's first failure, and raise RunError once it has failed for over `PATIENCE`.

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


def _run_task(
    folder_class: type[SomeFolder],
    folder: Path,
    experiment_id: str,
    complete: Callable[[SomeFolder, Sequence[int]], None],
    indices: list[int],
) -> None:
    """Run one task on its node, unless the folder was given to another experiment meanwhile."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # submitit would ignore scancel's first signal.
    with lock(folder, shared=True, wait=True):
        if (store := folder_class(folder)).id != experiment_id:
            raise InputError(f"{folder} now holds another experiment")
        complete(store, indices)


def _slurm(*command: str) -> str:
    """Run one of Slurm's commands and return its output. Raises RunError if it fails."""
    # The user's SQUEUE_ variables could hide tasks from the listing.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    if done.returncode:
        raise RunError(f"{command[0]} failed: {' '.join(done.stderr.split())}")
    return done.stdout
