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

_PR_SET_PDEATHSIG = 1
_LINUX = sys.platform == "linux" and hasattr(os, "fork") and hasattr(signal, "SIGKILL")
_prctl = ctypes.CDLL(None).prctl if _LINUX else None


def die_with(parent: int) -> None:
    """End this process when its parent ends, even if that is by SIGKILL.

    Outside Linux, this holds only for a process that multiprocessing started.
    """
    if _prctl is not None:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:  # It ended before the request.
            os._exit(1)
    elif watched := multiprocessing.parent_process():

        def watch() -> None:
            watched.join()
            os._exit(1)

        threading.Thread(target=watch, daemon=True).start()


def child_options() -> dict[str, Any]:
    """Popen's options for a program that gets no Ctrl-C and, on Linux, ends with this process."""
    if _LINUX:
        return {"start_new_session": True, "preexec_fn": functools.partial(die_with, os.getpid())}
    if hasattr(os, "setsid"):
        return {"start_new_session": True}
    return {"creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)}


@contextlib.contextmanager
def interrupts_held(spawning: bool) -> Iterator[None]:
    """Put Ctrl-C off, where the system can. Processes started meanwhile never get it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    if spawning:
        resource_tracker.ensure_running()  # Its own start would undo the mask.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
