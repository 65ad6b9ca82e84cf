"""An export compiled with the host's compiler, so that Python can run it."""

import ctypes
import math
import os
import shlex
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array
from safeskip.errors import InputError, RunError
from safeskip.export.generation import Code
from safeskip.export.sources import source
from safeskip.monitor.batch import Step
from safeskip.monitor.interface import CONTROL, Tally
from safeskip.monitor.tallies import Tallies
from safeskip.safety.interface import SafeInputs

SKIPPED, RESCUED, LOST = 1, 2, 4  # These are the flags of c/NAME.h.
_UNEXPLAINED, _OUTSIDE = 1, 2  # These are the flags of c/probe.c.
FLAGS = ("-std=c99", "-O2")


def load(files: Mapping[str, str], flags: Sequence[str] = FLAGS) -> ctypes.CDLL:
    """Compile C files, given as texts by name, and load them as a shared library.

    Each file named *.c that no other file includes is compiled. $CC names the compiler. This raises
    InputError if there is no compiler, and RunError if compiling fails.
    """
    compiler = shlex.split(os.environ.get("CC") or "cc")
    units = [file for file in files if file.endswith(".c")]
    units = [
        file for file in units if not any(f'#include "{file}"' in text for text in files.values())
    ]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for file, text in files.items():
            Path(folder, file).write_text(text, "utf-8")
        shared = "-shared", "-fPIC", "-fno-semantic-interposition", "-o", "library.so"
        command = [*compiler, *flags, *shared, *units, "-lm"]
        try:
            compilation = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        except OSError:
            raise InputError(
                f"there is no C compiler {compiler[0]}: install gcc, or name another in $CC"
            ) from None
        if compilation.returncode:
            messages = compilation.stderr[-500:]
            raise RunError(f"{compiler[0]} could not compile the monitor: {messages}")
        return ctypes.CDLL(str(Path(folder, "library.so")))


def pointer(array: Any) -> Any:
    """Return the address of an array's data for ctypes, or None (NULL) for None."""
    return None if array is None else array.ctypes.data_as(ctypes.c_void_p)


class CompiledMonitor:
    """Several runs of an exported monitor, which a sweep steps as it does a `BatchMonitor`."""

    def __init__(self, code: Code, flags: Sequence[str] = FLAGS) -> None:
        self.code, self._constants = code, code.constants
        self._library = load(code.files | {"probe.c": source("probe.c")}, flags)
        self._library.NAME_size.restype = ctypes.c_size_t
        self._real: Any = np.float32 if code.constants["NAME_DIGITS"] == 24 else np.float64
        self.start(1)

    def start(self, runs: int, states: Array | None = None) -> None:
        """Begin this many runs.

        `states`, of shape (runs, n), includes the states that a rate limit adds, and so gives the
        inputs that came before the start.
        """
        doubles_per_struct = math.ceil(self._library.NAME_size() / 8)
        self._structs = np.empty((runs, doubles_per_struct))
        self.tallies = Tallies(Tally() for _ in range(runs))
        self.states = np.empty((runs, self._constants["NAME_ORDER"]))
        """The states that the runs guarded at the last step."""
        for run, struct in enumerate(self._structs):
            if states is None:
                self._library.NAME_reset(pointer(struct))
            else:
                deviations = self._as_c_array(states[run] - self.code.sets.model.operating_state)
                self._library.NAME_begin_at(pointer(struct), pointer(deviations))

    def call(self, function: str, *arrays: ArrayLike | None, run: int = 0) -> tuple[Array, int]:
        """Call NAME_step or a filter for one run, and return the input and the flags.

        `function` is the name without its prefix, and `arrays` are the arguments between the
        monitor and the input.
        """
        input = np.empty(self._constants["NAME_INPUTS"], self._real)
        arguments = self._structs[run], *map(self._as_c_array, arrays), input
        flags = getattr(self._library, f"NAME_{function}")(*map(pointer, arguments))
        return input.astype(float), flags

    def observe(self, states: Array, signals: Array) -> Array:
        """Count the broken assumptions, and return the skip inputs, without taking a step.

        The result has shape (runs, skips, m). Its first input is NaN where a skip is not allowed.
        """
        skips = np.empty((len(states), *self._constants["SKIP_INPUTS"].shape), self._real)
        guarded = np.empty(self.states.shape, self._real)
        rows = zip(
            self._structs, *map(self._as_c_array, (states, signals)), guarded, skips, strict=True
        )
        for run, arrays in enumerate(rows):
            broken = self._library.NAME_probe(*map(pointer, arrays))
            if broken & _UNEXPLAINED:
                self.tallies[run].outside_disturbances += 1
                self.tallies.lose(run, "a measurement cannot be explained by W and the noise")
            if broken & _OUTSIDE:
                self.tallies[run].outside_invariant += 1
                self.tallies.lose(run, SafeInputs.why_outside)
        self.states = guarded + self.code.sets.model.operating_state
        return skips

    def step(self, states: Array, signals: Array) -> Step:
        """Step every run, and return the inputs, the actions, and where no skip was allowed."""
        skips = self.observe(states, signals)
        forced = [bool(np.isnan(skip_inputs[:, 0]).all()) for skip_inputs in skips]
        inputs, actions = np.empty(skips.shape[::2]), np.full(len(states), CONTROL)
        for run, tally in enumerate(self.tallies):
            inputs[run], flags = self.call("step", states[run], signals[run], run=run)
            if flags & SKIPPED:
                actions[run] = (skips[run] == inputs[run]).all(axis=1).argmax()
                tally.skips += 1
            if flags & RESCUED:
                tally.rescues += 1
                self.tallies.note(run, "the controller's input failed the check")
            if flags & LOST:
                self.tallies.lose(run, "no input could be certified")
            tally.forced += forced[run]
            tally.steps += 1
        return inputs, actions, forced

    def _as_c_array(self, values: ArrayLike | None) -> Any:
        """Copy values into a contiguous array of the C's precision. None stays None."""
        with np.errstate(over="ignore"):
            return None if values is None else np.array(values, self._real, order="C", ndmin=1)
