"""Sweeps and a network's runs as Slurm job arrays, through submitit.

The stored parts are the only record of what is done. Slurm is asked only which tasks still live,
by squeue, which works without accounting.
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
from safeskip.results.folder import SomeWork, Work, describe_missing, lock
from safeskip.results.workers import Progress
from safeskip.storage import slug

PATIENCE = 1800  # s for which squeue may keep failing, as it does while Slurm restarts


@dataclass(frozen=True)
class Resources:
    """What each task of the array asks for."""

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
    store: SomeWork, resources: Resources, resume: Callable[[SomeWork, Sequence[int]], None]
) -> list[str]:
    """Submit the parts that are neither finished nor with a live task. Returns the tasks' ids.

    Each task calls `resume` with the folder and its parts.
    """
    with lock(store.folder, ".claim", wait=True):
        promised = {index for indices in live_tasks(store).values() for index in indices}
        todo = [index for index in store.missing() if index not in promised]
        if not todo:
            return []
        limit = re.search(r"MaxArraySize\s*=\s*(\d+)", _slurm("scontrol", "show", "config"))
        count = max(min(resources.tasks, len(todo), int(limit[1]) if limit else 1000), 1)
        shares, folder = [todo[task::count] for task in range(count)], store.folder.resolve()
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
        task = partial(_task, type(store), folder, store.id, resume)
        try:
            with executor.batch():
                jobs = [executor.submit(task, share) for share in shares]
        except submitit.core.utils.FailedJobError as error:
            raise RunError(f"Slurm refused the job: {' '.join(str(error).split())}") from None
        for job, share in zip(jobs, shares, strict=True):
            storage.write(folder / "slurm" / f"{job.job_id}.task", json.dumps(share))
        return [job.job_id for job in jobs]


def live_tasks(store: Work) -> dict[str, list[int]]:
    """This folder's queued and running tasks, each with its parts."""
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


def wait(store: Work) -> None:
    """Return when no task lives. Raises RunError if parts are still missing then."""
    pause, silent = 1.0, 0.0  # s
    with Progress(total=len(store.parts), desc=store.name, unit="part") as bar:
        while True:
            try:
                alive, silent = bool(live_tasks(store)), 0.0
            except RunError as error:
                _bear_with(error, silent)
                alive, silent = bool(store.missing()), silent + pause
            bar.update(len(list(store.folder.glob("parts/*.json"))) - bar.n)
            if not alive:
                break
            time.sleep(pause := min(1.1 * pause, 30))  # Spare the scheduler on long waits.
    if missing := store.missing():
        raise RunError(
            f"the tasks have ended, but {describe_missing([store], missing)}. Their logs are "
            f"in {store.folder / 'slurm'}. The same command submits what is missing."
        )


def _bear_with(error: RunError, silent: float) -> None:
    """Say once that squeue fails, and give up if it has for `silent` seconds too long."""
    cause = str(error).rstrip(".")
    if silent > PATIENCE:
        raise RunError(
            f"{cause}. It has not answered for {PATIENCE // 60} minutes. The tasks are left "
            "running, and the same command waits for them again."
        )
    if not silent:
        warnings.warn(f"{cause}. Still waiting.", stacklevel=3)


def _task(
    kind: type[SomeWork],
    folder: Path,
    experiment: str,
    resume: Callable[[SomeWork, Sequence[int]], None],
    indices: list[int],
) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # submitit would ignore scancel's first signal.
    with lock(folder, shared=True, wait=True):
        if (store := kind(folder)).id != experiment:
            raise InputError(f"{folder} now holds another experiment")
        resume(store, indices)


def _slurm(*command: str) -> str:
    # The user's SQUEUE_ variables could hide tasks from the listing.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    if done.returncode:
        raise RunError(f"{command[0]} failed: {' '.join(done.stderr.split())}")
    return done.stdout
