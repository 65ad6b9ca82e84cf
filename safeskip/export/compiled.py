"""Compiling an export with the host's compiler, and running it from Python."""

import ctypes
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

SKIPPED, RESCUED, LOST = 1, 2, 4
_UNEXPLAINED, _OUTSIDE = 1, 2
FLAGS = ("-std=c99", "-O2")


def load(files: Mapping[str, str], flags: Sequence[str] = FLAGS) -> ctypes.CDLL:
    """A library of the files named *.c that no other includes. $CC names the compiler."""
    compiler = shlex.split(os.environ.get("CC") or "cc")
    units = [file for file in files if file.endswith(".c")]
    units = [file for file in units if not any(f'#include "{file}"' in t for t in files.values())]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for file, text in files.items():
            Path(folder, file).write_text(text, "utf-8")
        shared = "-shared", "-fPIC", "-fno-semantic-interposition", "-o", "library.so"
        command = [*compiler, *flags, *shared, *units, "-lm"]
        try:
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        except OSError:
            raise InputError(
                f"there is no C compiler {compiler[0]}: install gcc, or name another in $CC"
            ) from None
        if done.returncode:
            raise RunError(f"{compiler[0]} could not compile the monitor: {done.stderr[-500:]}")
        return ctypes.CDLL(str(Path(folder, "library.so")))


def pointer(array: Any) -> Any:
    return None if array is None else array.ctypes.data_as(ctypes.c_void_p)


class CompiledMonitor:
    """Runs of an export, side by side. A sweep drives it as it does a BatchMonitor."""

    def __init__(self, code: Code, flags: Sequence[str] = FLAGS) -> None:
        self.code, self._size = code, code.constants
        self._library = load(code.files | {"probe.c": source("probe.c")}, flags)
        self._library.NAME_size.restype = ctypes.c_size_t
        self._real: Any = np.float32 if code.constants["NAME_DIGITS"] == 24 else np.float64
        self.start(1)

    def start(self, runs: int, states: Array | None = None) -> None:
        """Begin so many runs. Whole `states` tell a rate limit which inputs came before."""
        self._structs = np.empty((runs, -(-self._library.NAME_size() // 8)))
        self.tallies = Tallies(Tally() for _ in range(runs))
        self.states = np.empty((runs, self._size["NAME_ORDER"]))
        """The states that the runs guarded at the last step."""
        for run, struct in enumerate(self._structs):
            if states is None:
                self._library.NAME_reset(pointer(struct))
            else:
                deviations = self._reals(states[run] - self.code.sets.model.operating_state)
                self._library.NAME_begin_at(pointer(struct), pointer(deviations))

    def call(self, function: str, *arrays: ArrayLike | None, run: int = 0) -> tuple[Array, int]:
        """The input and the flags of NAME_step or a filter, whose other arrays these are."""
        input = np.empty(self._size["NAME_INPUTS"], self._real)
        arguments = self._structs[run], *map(self._reals, arrays), input
        flags = getattr(self._library, f"NAME_{function}")(*map(pointer, arguments))
        return input.astype(float), flags

    def observe(self, states: Array, signals: Array) -> Array:
        """Count the broken assumptions. Returns `inputs[run, way]`, with NaN if not allowed."""
        skips = np.empty((len(states), *self._size["SKIP_INPUTS"].shape), self._real)
        guarded = np.empty(self.states.shape, self._real)
        rows = zip(self._structs, *map(self._reals, (states, signals)), guarded, skips, strict=True)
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
        skips = self.observe(states, signals)
        forced = [bool(np.isnan(ways[:, 0]).all()) for ways in skips]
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

    def _reals(self, values: ArrayLike | None) -> Any:
        with np.errstate(over="ignore"):
            return None if values is None else np.array(values, self._real, order="C", ndmin=1)
