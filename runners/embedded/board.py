"""Build C for a Cortex-M4F, measure its memory, and count its instructions under QEMU."""

import graphlib
import re
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar

Files = Mapping[str, str]
Result = TypeVar("Result")

_COMPILER = [
    *("arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"),
    *("-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"),
]
_QEMU = [
    *("qemu-system-arm", "-M", "mps2-an386", "-nic", "none", "-semihosting", "-display", "none"),
    *("-serial", "none", "-monitor", "none", "-icount", "shift=7", "-kernel", "a.out"),
]
_TICKS = 2**7 / 40  # The ticks of the 25 MHz timer in one instruction, which takes 2⁷ ns.
_PUBLIC = (
    *("NAME_reset", "NAME_step", "NAME_filter", "NAME_filter_with_signal"),
    *("NAME_set_point", "NAME_blind_steps", "NAME_sleep"),
)
_LIBRARY_STACK = 96  # The bytes of stack allowed for memcpy, sqrt or arithmetic in software.


class Memory(NamedTuple):
    """The memory that an export needs, in bytes.

    Flash holds the code, the tables, and all that they need of the C library.
    """

    flash: int
    struct: int
    stack: int
    """The stack that the deepest chain of calls takes."""


class Instructions(NamedTuple):
    mean: float
    most: float


def memory(files: Files) -> Memory:
    """Build the files with -Os, and return the memory that they need.

    Raises graphlib.CycleError if the C is recursive.
    """
    holder = '#include "NAME.h"\nNAME_monitor monitor;\n'
    kept = [f"-Wl,--undefined={name}" for name in (*_PUBLIC, "monitor")]
    alone = "-nostartfiles", "--specs=nano.specs", "-Wl,--entry=NAME_step", *kept
    with _built({**files, "holder.c": holder}, "-Os", "-fcallgraph-info=su", *alone) as folder:
        code, data, _ = map(int, _run(folder, "arm-none-eabi-size", "a.out").split()[6:9])
        symbols = _run(folder, "arm-none-eabi-nm", "--print-size", "a.out")
        graph = "".join(path.read_text() for path in folder.glob("*.ci"))
    (struct,) = re.findall(r"(\w+) B monitor$", symbols, re.MULTILINE)
    return Memory(code + data, int(struct, 16), _deepest(graph))


def _deepest(graph: str) -> int:
    """Return the most bytes of stack that any chain of calls takes in GCC's call graph."""
    frames = dict(re.findall(r'title: "([^"]+)" label: "[^"]*\\n(\d+) bytes \(static\)', graph))
    if "dynamic" in graph:
        raise ValueError("a function's stack has no fixed size")
    # A public function that calls nothing is in no edge of the graph, and so is entered here.
    callees = defaultdict(set, {name: set[str]() for name in _PUBLIC})
    for caller, callee in re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph):
        callees[caller].add(callee)
    depth: dict[str, int] = {}
    for name in graphlib.TopologicalSorter(callees).static_order():
        below = max((depth[callee] for callee in callees[name]), default=0)
        depth[name] = int(frames.get(name, _LIBRARY_STACK)) + below
    return max(depth[name] for name in _PUBLIC)


def run(
    files: Files, work: Callable[[Files], Result], flags: Sequence[str] = ("-O2",)
) -> tuple[Result, Instructions]:
    """Run the C on the emulated board. Return the result of `work` and the instruction counts.

    `work` is given C files for the host, which have the export's interface and pass each call on to
    the board.
    """
    messages = {"messages.h": _own("messages.h")}
    firmware = {**files, **messages, "firmware.c": _own("firmware.c")}
    linking = "--specs=rdimon.specs", "-Wl,--section-start=.vectors=0", "-Wl,--undefined=vectors"
    pipe = subprocess.PIPE
    with (
        _built(firmware, *flags, *linking) as folder,
        subprocess.Popen(_QEMU, cwd=folder, stdin=pipe, stdout=pipe, stderr=pipe) as qemu,
    ):
        assert qemu.stdin and qemu.stdout
        ends = f"enum {{ TO_BOARD = {qemu.stdin.fileno()}, FROM_BOARD = {qemu.stdout.fileno()} }};"
        headers = {name: files[name] for name in ("NAME.h", "NAME_sizes.h")}
        result = work(headers | messages | {"remote.c": f"{ends}\n{_own('remote.c')}"})
        said = qemu.communicate()[1].decode()
    if qemu.returncode:
        raise RuntimeError(f"the board stopped with status {qemu.returncode}: {said}")
    steps, total, most = map(float, said.split()[-3:])
    return result, Instructions(total / steps / _TICKS, most / _TICKS)


@contextmanager
def _built(files: Files, *flags: str) -> Iterator[Path]:
    """Compile the files in a temporary folder, and yield that folder, which then holds a.out."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text, "utf-8")
        _run(folder, *_COMPILER, *flags, *(name for name in files if name.endswith(".c")), "-lm")
        yield Path(folder)


def _run(folder: str | Path, *command: str) -> str:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {done.stderr[-2000:]}")
    return done.stdout


def _own(name: str) -> str:
    return (Path(__file__).parent / name).read_text("utf-8")
