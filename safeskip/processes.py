"""Child processes that leave Ctrl-C to their parent and do not outlive it, on any system."""

import contextlib
import ctypes
import functools
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from multiprocessing import resource_tracker
from typing import Any

_PR_SET_PDEATHSIG = 1  # Linux's request for a signal when the parent ends.
_LINUX = sys.platform == "linux" and hasattr(os, "fork") and hasattr(signal, "SIGKILL")
_prctl = ctypes.CDLL(None).prctl if _LINUX else None


def exit_with_parent(parent: int) -> None:
    """Make this process end when its parent, given by process id, ends, even by SIGKILL.

    Outside Linux, this works only for a process that multiprocessing started.
    """
    if _prctl is not None:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:  # The parent ended before the request took effect.
            os._exit(1)
    elif parent_process := multiprocessing.parent_process():

        def exit_after_parent() -> None:
            parent_process.join()
            os._exit(1)

        threading.Thread(target=exit_after_parent, daemon=True).start()


def child_options() -> dict[str, Any]:
    """Return Popen options for a child that gets no Ctrl-C and, on Linux, ends with its parent."""
    if _LINUX:
        return {
            "start_new_session": True,
            "preexec_fn": functools.partial(exit_with_parent, os.getpid()),
        }
    if hasattr(os, "setsid"):
        return {"start_new_session": True}
    return {"creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)}


@contextlib.contextmanager
def interrupts_deferred(spawning: bool) -> Iterator[None]:
    """Defer Ctrl-C until the block ends, on systems that can block signals.

    Processes that are started in the block never receive it. Set `spawning` if multiprocessing will
    start them by its spawn method.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    if spawning:
        resource_tracker.ensure_running()  # Starting it later would unblock the signal.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
