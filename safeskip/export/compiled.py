"""An export compiled with the host's compiler, so that Python can run it."""

import ctypes
import math
import os
import shlex
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safeskip.arrays import Array, frozen, numbers, weights
from safeskip.errors import InputError, RunError
from safeskip.export.generation import Code, generate
from safeskip.export.sources import source
from safeskip.monitor.batch import Step
from safeskip.monitor.interface import CONTROL, Decision, Tally
from safeskip.monitor.monitor import Monitor
from safeskip.monitor.tallies import Tallies
from safeskip.safety.interface import SafeInputs

SKIPPED, RESCUED, LOST, SOLVING = 1, 2, 4, 8  # These are the flags of c/NAME.h.
# These are the constants of c/probe.c.
_UNEXPLAINED, _OUTSIDE, _UNMEASURED = 1, 2, 4
_HAS_STATE, _HAS_SIGNAL, _FORCED = 1, 2, -2
_COUNTS = (
    "steps skips forced rescues outside_invariant outside_disturbances unmeasured slept lost_at "
    "lost_flags"
)
_WHY_UNEXPLAINED = "a measurement cannot be explained by W and the noise"
_WHY_UNCERTIFIED = "no input could be certified"
_FAULT = "the controller's input failed the check"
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
        """The states, or their estimates, at which the C checked the inputs at the last step."""
        for run, struct in enumerate(self._structs):
            if states is None:
                self._library.NAME_reset(pointer(struct))
            else:
                deviations = self._as_c_array(states[run] - self.code.sets.model.operating_state)
                self._library.NAME_begin_at(pointer(struct), pointer(deviations))

    def call(self, function: str, *arrays: ArrayLike | None, run: int = 0) -> tuple[Array, int]:
        """Call the C's step function, or one that checks a given input, for one run.

        Return the input to apply and the C's status flags.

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
                self.tallies.lose(run, _WHY_UNEXPLAINED)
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
                self.tallies.note(run, _FAULT)
            if flags & LOST:
                self.tallies.lose(run, _WHY_UNCERTIFIED)
            tally.forced += forced[run]
            tally.steps += 1
        return inputs, actions, forced

    def _as_c_array(self, values: ArrayLike | None) -> Any:
        """Copy values into a contiguous array of the C's precision. None stays None."""
        with np.errstate(over="ignore"):
            return None if values is None else np.array(values, self._real, order="C", ndmin=1)


def compile_c(
    monitor: Monitor, *, float32: bool = False, iterations_per_step: int | None = None
) -> "CMonitor":
    """Compile a monitor's exported C, to run it from Python at the speed of C.

    The result has the monitor's `step`, `reset`, `blind_steps`, `sleep` and `tally`, and the
    controller's `set_point`. It is a snapshot, so later changes to the monitor or its controller do
    not reach it. The compiler is ``$CC``, or else ``cc``.

    Parameters
    ----------
    monitor : Monitor
        A monitor that `export_c` accepts.
    float32 : bool
        Whether the C computes in single precision, as for `export_c`.
    iterations_per_step : int, optional
        The solver's budget. A solve that needs more iterations goes on at the next step, and the
        monitor follows its last plan meanwhile. By default there is no budget.

    Returns
    -------
    CMonitor
        The compiled monitor, at the start of a run.

    Raises
    ------
    InputError
        If a part of the monitor cannot be exported, or there is no C compiler.
    SetError
        If no invariant set leaves enough margin for the C's rounding.

    Examples
    --------
    >>> from safeskip import LinearFeedback, LinearSystem, Monitor, Polytope, bang_bang, compile_c
    >>> X, U, W = Polytope.box(-1, 1), Polytope.box(-1, 1), Polytope.box(-0.25, 0.25)
    >>> feedback = LinearFeedback(LinearSystem([[1.0]], [[1.0]], X, U, W), [[-1.0]])
    >>> compile_c(Monitor(feedback.sets, feedback, bang_bang)).step([0.9])
    Decision(input=array([-0.9]), action=-1, forced=True)
    """
    if not isinstance(monitor, Monitor):
        raise InputError(f"compile_c takes a Monitor, not a {type(monitor).__name__}")
    flags = ["-std=c99", "-O3"]
    if iterations_per_step is not None:
        is_whole = isinstance(iterations_per_step, int | np.integer)
        if not is_whole or not 1 <= iterations_per_step <= 1_000_000:
            raise InputError("iterations_per_step must be a whole number from 1 to 1,000,000")
        flags.append(f"-DNAME_ITERATIONS_PER_STEP={iterations_per_step:d}")
    return CMonitor(generate(monitor, float32), flags)


class CMonitor:
    """One closed loop of an exported monitor, with the interface of `Monitor`.

    `compile_c` builds it. States and inputs are in the plant's own units.

    Attributes
    ----------
    sets : SafeSets
        The sets that the C guards, which leave a margin for its rounding.
    """

    def __init__(self, code: Code, flags: Sequence[str] = FLAGS) -> None:
        self.sets, self._code, size = code.sets, code, code.constants
        library = self._library = load(code.files | {"probe.c": source("probe.c")}, flags)
        library.NAME_session_size.restype = ctypes.c_size_t
        library.NAME_session_monitor.restype = ctypes.c_void_p

        # These arrays are views of the struct `session` of c/probe.c.
        self._real: Any = np.float32 if size["NAME_DIGITS"] == 24 else np.float64
        session = np.zeros(math.ceil(library.NAME_session_size() / 8), np.int64)
        self._counts, rest = np.split(session, [len(_COUNTS.split())])
        ends = np.cumsum([size[f"NAME_{name}"] for name in ("MEASURED", "SIGNALS", "INPUTS")])
        self._state, self._signal, self._input, _ = np.split(rest.view(self._real), ends)
        self._session = pointer(session)
        self._monitor = ctypes.c_void_p(library.NAME_session_monitor(self._session))
        self._step: Callable[[Any, int], int] = library.NAME_counted_step
        self._reads_signal = code.car is not None or code.policy.signals > 0
        self._set_point: Array | None = None
        self.reset()

    def step(self, state: ArrayLike | None, signal: ArrayLike | None = None) -> Decision:
        """Decide the input for this measurement, as `Monitor.step` does.

        Parameters
        ----------
        state : array_like of shape (n,), or None
            The state or its measurement. None says that no measurement came.
        signal : array_like, optional
            What is measured of the surroundings, such as the front car's speed.

        Returns
        -------
        Decision
            The checked input, of shape (m,), and how it came about.

        Raises
        ------
        InputError
            If the state or the signal has the wrong shape, the first step of a run has no
            measurement, or the policy needs a signal and gets none. A state that is not finite
            raises nothing, as in C: it loses the guarantee, and `tally` says so.
        """
        given = 0
        if state is not None:
            is_ready = type(state) is np.ndarray and state.shape == self._state.shape
            self._state[:] = state if is_ready else _vector("the state", state, len(self._state))
            given = _HAS_STATE
        elif not self._counts[0]:
            raise InputError("the first step of a run needs a measurement")
        if signal is not None and self._reads_signal:
            self._signal[:] = _vector("the signal", signal, len(self._signal))
            given |= _HAS_SIGNAL
        elif given and self._code.policy.needs_signal:
            raise InputError("this policy was trained on the front car's speed: pass it as signal")
        action = self._step(self._session, given)
        return Decision(self._input.astype(float), max(action, CONTROL), action == _FORCED)

    def reset(self, estimate: ArrayLike | None = None, error: ArrayLike = 0.0) -> None:
        """Start a new run, with the same set-point.

        Parameters
        ----------
        estimate : array_like of shape (n,), optional
            Where the state starts, if only outputs are measured. By default it is the operating
            state.
        error : float or array_like of shape (n,), optional
            How far each coordinate of the true state may be from `estimate`. If that is more than
            the C's proof allows, the guarantee is reported as lost.

        Raises
        ------
        InputError
            If a shape is wrong, or an estimate is given although the whole state is measured.
        """
        system = self.sets.system.linear
        if system.measured is not None:
            size = system.plant_states
            given = system.operating_state[:size] if estimate is None else estimate
            start = frozen("estimate", given, size), weights("error", error, size)
            arrays = [np.array(array, self._real) for array in start]
            self._library.NAME_reset_at(self._monitor, *map(pointer, arrays))
        elif estimate is not None:
            raise InputError("a state that is all measured needs no estimate; pass it to step")
        else:
            self._library.NAME_reset(self._monitor)
        self._counts[:] = [-1 if name == "lost_at" else 0 for name in _COUNTS.split()]
        if self._set_point is not None:
            self.set_point = self._set_point

    def blind_steps(self) -> int:
        """Return for how many steps from now ``step(None)`` is proved to be safe."""
        return int(self._library.NAME_blind_steps(self._monitor))

    def sleep(self, limit: int = 1000) -> Array:
        """Decide in advance the steps that can be skipped with no measurement.

        Parameters
        ----------
        limit : int, optional
            The largest number of steps to decide.

        Returns
        -------
        ndarray of shape (steps, m)
            The input of the first skip at each of those steps. There may be none.
        """
        capacity = int(np.clip(limit, 0, self._code.constants["BLIND_STEPS"]))
        inputs = np.empty((capacity, len(self._input)), self._real)
        steps = self._library.NAME_sleep(self._monitor, capacity, pointer(inputs))
        self._counts[np.isin(_COUNTS.split(), ("steps", "skips", "slept"))] += steps
        return inputs[:steps].astype(float)

    @property
    def set_point(self) -> Array | None:
        """The set-point that was last assigned, of shape (n,), or None for the controller's own.

        In a value that is assigned, None marks a coordinate that may be anything, and a wrong size
        raises InputError.
        """
        return self._set_point

    @set_point.setter
    def set_point(self, requested: ArrayLike | None) -> None:
        target = None
        if requested is not None:
            requested = _vector("set_point", requested, self._code.constants["NAME_STATES"])
            if np.isinf(requested).any():
                raise InputError("set_point must be finite numbers, with None for any that is free")
            target = requested.astype(self._real)
        self._library.NAME_set_point(self._monitor, pointer(target))
        self._set_point = requested

    @property
    def reference(self) -> None:
        """None, since the C follows no reference. Assigning one raises InputError."""

    @reference.setter
    def reference(self, rows: ArrayLike | None) -> None:
        if rows is not None:
            raise InputError(
                "the C cannot follow a reference; assign set_point, or use the Monitor"
            )

    @property
    def tally(self) -> Tally:
        """A `Tally` of what has happened from the last reset until now."""
        counts = dict(zip(_COUNTS.split(), self._counts.tolist(), strict=True))
        lost_at, lost_flags = counts.pop("lost_at"), counts.pop("lost_flags")
        tally = Tally(**counts, first_fault=_FAULT if counts["rescues"] else None)
        if lost_at >= 0:
            reasons = {
                _UNMEASURED: "no measurement came, and no input is safe without one",
                _UNEXPLAINED: _WHY_UNEXPLAINED,
                _OUTSIDE: SafeInputs.why_outside,
            }
            applicable = (reason for flag, reason in reasons.items() if lost_flags & flag)
            tally.lost_at, tally.lost_because = lost_at, next(applicable, _WHY_UNCERTIFIED)
        return tally


def _vector(name: str, values: ArrayLike, size: int) -> Array:
    """Return a user's values as a new flat array, or raise InputError if their number is wrong."""
    vector = numbers(name, values).flatten()
    if len(vector) != size:
        raise InputError(f"{name} must be {size} numbers, not {len(vector)}")
    return vector
