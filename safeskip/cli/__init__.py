"""The command line, which parses, calls and prints. Data goes to stdout, and all else to stderr.

Start at parser.py, which lists the commands and names the module of each. The command NAME is the
function NAME_command there, which takes the parsed options and returns the exit status.
execution.py fills and finishes results folders for sweep, network, resume and merge.
"""

import atexit
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from safeskip.cli.parser import parser
from safeskip.errors import InputError, RunError


def say(message: object, *_: object, **__: object) -> None:
    """Print a message that is not data to stderr.

    Further arguments are ignored, so that this can stand in for `warnings.showwarning`.
    """
    print(f"safeskip: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    The status is 0 on success, 2 for bad input, 1 for a failed or unsafe run, and 130 after Ctrl-C.
    """
    options = parser().parse_args(arguments)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The matrices are tiny; threads only spin.
    gc.set_threshold(50_000)  # These spare a long search for garbage during imports and at exit.
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A terminal without ± is no reason to fail.
    try:
        module, function = options.command.split(".")  # Imported late, so that --help is instant.
        command = getattr(importlib.import_module(f"{__name__}.{module}"), function)
        with warnings.catch_warnings():
            warnings.showwarning = say
            status = command(options)
        sys.stdout.flush()
        return status
    except InputError as error:
        say(error)
        return 2
    except RunError as error:
        say(error)
    except BrokenPipeError:  # The reader of stdout, such as head, has closed it.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        say(f"{error.filename or 'a file'}: {error.strerror}. Fix that, and run the command again.")
    except MemoryError:
        say("out of memory. Allow more, or use a shorter trace, fewer --steps or fewer --jobs.")
    except KeyboardInterrupt:
        say("interrupted. A sweep keeps its finished work, and the same command resumes it.")
        return 130
    return 1
