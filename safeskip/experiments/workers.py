"""Running parts in worker processes. Workers only compute; the parent alone writes the parts."""

import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Generator
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from safeskip.errors import InputError, RunError
from safeskip.experiments.metrics import Row
from safeskip.experiments.store import Store
from safeskip.processes import die_with


def compute(
    store: Store, indices: list[int], jobs: int, backend: str
) -> Generator[tuple[int, list[Row]], None, None]:
    """Yield each part as it is finished. No worker outlives the iteration, or this process."""
    context, waiting = multiprocessing.get_context("spawn"), iter(indices)
    processes, busy = [], []
    try:
        for _ in indices[:jobs]:
            ours, theirs = context.Pipe()
            process = context.Process(
                target=_work, args=(theirs, store.folder, backend, os.getpid())
            )
            resource_tracker.ensure_running()  # Its own start would undo the mask.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # Workers inherit this.
            try:
                process.start()
                processes.append(process)
            finally:
                signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
            theirs.close()
            ours.send(next(waiting))
            busy.append(ours)
        while busy:
            ready = wait(busy)
            for pipe in [pipe for pipe in busy if pipe in ready]:
                answer = pipe.recv()
                if isinstance(answer, Exception):
                    raise answer
                pipe.send(following := next(waiting, None))
                if following is None:
                    busy.remove(pipe)
                yield answer
        for process in processes:
            process.join(10)
    except (EOFError, BrokenPipeError, ConnectionResetError):
        raise RunError("a worker died: SUMO crashed, or something killed it") from None
    finally:
        for process in processes:
            process.kill()
            process.join()


def _work(pipe: "Connection[Any, Any]", folder: Path, backend: str, parent: int) -> None:
    die_with(parent)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # What a user's policy prints is no data.
    warnings.simplefilter("ignore")  # The parent has shown them.
    try:
        store = Store(folder)
        experiment = store.experiment()
        if experiment.identity != store.identity:
            raise InputError(f"the code or SUMO has changed since {folder} was begun")
        with experiment.world(backend) as world:
            for index in iter(pipe.recv, None):
                pipe.send((index, experiment.rows(world, store.parts[index], folder)))
    except (InputError, RunError, OSError) as error:
        pipe.send(error)
        signal.pause()  # Stay until killed, so that the parent reads the cause, not a closed pipe.
