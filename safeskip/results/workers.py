"""Sharing work among processes. Workers only compute; the parent alone writes the results."""

import gc
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, TypeVar

import highspy
from tqdm import tqdm

from safeskip.errors import InputError, RunError
from safeskip.processes import exit_with_parent, interrupts_deferred
from safeskip.results.folder import FolderOfParts

Task = TypeVar("Task")
Answer = TypeVar("Answer")
Job = Callable[[], AbstractContextManager[Callable[[Task], Answer]]]
"""A function that returns the context manager in which a worker process does its tasks.

The context sets the worker up, gives the function that answers a task, and cleans up afterwards.
"""


RESUME = "Finished work is kept, and the same command resumes."


def complete_parts(
    store: FolderOfParts,
    indices: Sequence[int],
    tasks: Sequence[list[int]],
    job: Job[list[int], list[str]],
    jobs: int,
    *,
    fork: bool,
) -> None:
    """Compute a folder's missing parts in worker processes, store each, and show the progress.

    A part is a piece of the results, and is stored as soon as it arrives. `indices` are all the
    parts that were asked for, and `tasks` are the missing ones among them, in groups. A worker
    answers a group with the text of each of its parts, checksum included. The other arguments are
    those of `compute`. Raises RunError if a worker fails.
    """
    total = sum(len(store.parts[index]) for index in indices)
    done = total - sum(len(store.parts[index]) for task in tasks for index in task)
    unit = store.unit.removesuffix("s")
    bar = Progress(total=total, initial=done, desc=store.name, unit=unit, mininterval=0.5)
    with bar, closing(compute(job, tasks, jobs, fork=fork)) as answers:
        try:
            for task, texts in answers:
                for index, text in zip(tasks[task], texts, strict=True):
                    store.write_part(index, text)
                    bar.update(len(store.parts[index]))
        except RunError as error:
            raise RunError(f"{str(error).rstrip('.')}. {RESUME}") from None


def compute(
    job: Job[Task, Answer],
    tasks: Sequence[Task],
    jobs: int,
    *,
    fork: bool,
    meanwhile: Callable[[], object] | None = None,
) -> Generator[tuple[int, Answer], None, None]:
    """Answer the tasks in `jobs` worker processes, and yield each index and answer as it arrives.

    Each worker enters the context `job()` once, which gives it the function that answers a task.
    Workers are forked if `fork` is true, and started afresh otherwise. This process calls
    `meanwhile` during the first tasks. No worker outlives the generator or this process. A worker's
    error is raised here, and RunError is raised if a worker dies.
    """
    context: Any = multiprocessing.get_context("fork" if fork else "spawn")
    waiting, processes, busy = enumerate(tasks), [], []
    try:
        for _ in tasks[:jobs]:
            parent_end, worker_end = context.Pipe()
            process = context.Process(target=_work, args=(worker_end, job, os.getpid()))
            with interrupts_deferred(spawning=not fork):
                process.start()
                processes.append(process)
            worker_end.close()
            parent_end.send(next(waiting))
            busy.append(parent_end)
        if meanwhile:
            meanwhile()
        while busy:
            ready = wait(busy)
            for pipe in [pipe for pipe in busy if pipe in ready]:
                answer = pipe.recv()
                if isinstance(answer, Exception):
                    raise answer
                pipe.send(next_task := next(waiting, None))
                if next_task is None:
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


def in_order(
    function: Callable[[Task], Answer],
    tasks: Sequence[Task],
    jobs: int,
    meanwhile: Callable[[], object] | None = None,
) -> Generator[Answer, None, None]:
    """Yield `function(task)` for each task in order, computed by forked workers if possible.

    `meanwhile` is called only if this process would otherwise wait for workers.
    """
    if min(jobs, len(tasks)) < 2 or not can_fork():
        yield from map(function, tasks)
        return
    answers = compute(lambda: nullcontext(function), tasks, jobs, fork=True, meanwhile=meanwhile)
    arrived, next_index = {}, 0
    with closing(answers):
        for index, answer in answers:
            arrived[index] = answer
            while next_index in arrived:
                yield arrived.pop(next_index)
                next_index += 1


def can_fork() -> bool:
    """Return whether workers can be forked, which spares each a second or two of imports.

    A forked process has only the thread that made it, and would wait for any other thread for ever.
    HiGHS's threads are therefore ended here. HiGHS starts new ones when it needs them.
    """
    highspy.Highs.resetGlobalScheduler(True)
    return hasattr(os, "fork") and len(list(Path("/proc/self/task").glob("*"))) == 1


def _work(pipe: "Connection[Any, Any]", job: Job[Any, Any], parent: int) -> None:
    """Run a worker's main loop, which answers tasks from the pipe until None arrives."""
    exit_with_parent(parent)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle.
    gc.freeze()  # Collecting among the parent's objects would copy their memory.
    os.dup2(2, 1)  # What a user's policy prints is no data.
    warnings.simplefilter("ignore")  # The parent has shown them.
    try:
        with job() as answer:
            for index, task in iter(pipe.recv, None):
                pipe.send((index, answer(task)))
    except (InputError, RunError, OSError, MemoryError) as error:
        pipe.send(error)
        threading.Event().wait()  # Stay until killed: the parent must read this, not a closed pipe.


class Progress(tqdm):  # type: ignore[type-arg]
    """A progress bar with no thread of its own, which would keep workers from being forked."""

    monitor_interval = 0
