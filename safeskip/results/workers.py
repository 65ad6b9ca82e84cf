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
from safeskip.processes import die_with, interrupts_held

Task = TypeVar("Task")
Answer = TypeVar("Answer")
Job = Callable[[], AbstractContextManager[Callable[[Task], Answer]]]
"""Sets a worker up, gives the function that answers a task, and cleans up afterwards."""


def can_fork() -> bool:
    """Whether workers can be copies of this process, which spares them a second or two of imports.

    A copy has only the thread that made it, and would wait for any other for ever. So HiGHS's
    threads are ended here, and HiGHS starts new ones when it needs them.
    """
    highspy.Highs.resetGlobalScheduler(True)
    return hasattr(os, "fork") and len(list(Path("/proc/self/task").glob("*"))) == 1


def compute(
    job: Job[Task, Answer],
    tasks: Sequence[Task],
    jobs: int,
    *,
    fork: bool,
    meanwhile: Callable[[], object] | None = None,
) -> Generator[tuple[int, Answer], None, None]:
    """Yield each task's index and answer as it comes. No worker outlives this, or this process.

    This process does `meanwhile` during the first tasks.
    """
    context: Any = multiprocessing.get_context("fork" if fork else "spawn")
    waiting, processes, busy = enumerate(tasks), [], []
    try:
        for _ in tasks[:jobs]:
            ours, theirs = context.Pipe()
            process = context.Process(target=_work, args=(theirs, job, os.getpid()))
            with interrupts_held(spawning=not fork):
                process.start()
                processes.append(process)
            theirs.close()
            ours.send(next(waiting))
            busy.append(ours)
        if meanwhile:
            meanwhile()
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


def in_order(
    function: Callable[[Task], Answer],
    tasks: Sequence[Task],
    jobs: int,
    meanwhile: Callable[[], object] | None = None,
) -> Generator[Answer, None, None]:
    """Like `map`, and shared among copies of this process where those can be made.

    `meanwhile` is only done if this process would otherwise wait for them.
    """
    if min(jobs, len(tasks)) < 2 or not can_fork():
        yield from map(function, tasks)
        return
    answers = compute(lambda: nullcontext(function), tasks, jobs, fork=True, meanwhile=meanwhile)
    early, due = {}, 0
    with closing(answers):
        for index, answer in answers:
            early[index] = answer
            while due in early:
                yield early.pop(due)
                due += 1


def _work(pipe: "Connection[Any, Any]", job: Job[Any, Any], parent: int) -> None:
    die_with(parent)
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


RESUME = "Finished work is kept, and the same command resumes."


class Progress(tqdm):  # type: ignore[type-arg]
    """A progress bar with no thread of its own, which would keep workers from being forked."""

    monitor_interval = 0
