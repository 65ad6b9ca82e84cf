"""Benchmarks of the exported C: against DAQP in C, against Python, and on a Cortex-M4F."""

import ctypes
import json
import sys
import tarfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from embedded import board
from embedded.board import Files

from benchmarks import qp_peers
from benchmarks.plants import ACCURACY
from benchmarks.runs import Loops, Runs, chain, quadcopter
from benchmarks.timing import Row, closed_loops, cpu_seconds, decision_times, experiment
from safeskip import Monitor, Scenario, balanced
from safeskip.arrays import Array
from safeskip.export import compiled
from safeskip.export.generation import Code, generate

FLAGS = ("-std=c99", "-O3")  # This is the level of optimisation that DAQP's own build uses.
DAQP_FLAGS = (*FLAGS, "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math")
TURNS, CASES = 7, 20
BUDGET = 3  # The solver's iterations in one step, in the rows that have a budget.
OTHER_STARTS = 24  # The worst step depends on the starts, so it is also measured from these.
_COUNT = "instructions"
HEADER = ["Export", "Worst step µs", "Mean instructions", "Most", "Flash kB", "RAM kB"]


class Replay:
    """A timer of C code that has the interface of an export.

    It runs the closed loops once to record their states, and then times the C on those states.
    """

    def __init__(
        self, files: Files, loops: Loops, signals: Array | None = None, flags: Sequence[str] = FLAGS
    ) -> None:
        real = np.float32 if "typedef float" in files["NAME_sizes.h"] else np.float64
        self._library = compiled.load({**files, "replay.c": _own("replay.c")}, flags)
        (runs, self._steps, _), (n, m) = loops.disturbances.shape, loops.system.B.shape
        self.count = runs * self._steps
        self._signals = None if signals is None else np.ascontiguousarray(signals, real)
        self._states, self._inputs = (np.empty((self.count, size), real) for size in (n, m))

        def law(run: int, step: int, state: Array) -> Array:
            self._states[number := run * self._steps + step] = state
            self._replay(number, number + 1)
            return self._inputs[number].astype(float)

        self.states, self.inputs = loops.closed(law)

    def _replay(self, first: int, end: int, seconds: Array | None = None) -> None:
        bounds = map(ctypes.c_long, (first, end, self._steps))
        arrays = map(compiled.pointer, (self._states, self._signals, self._inputs, seconds))
        if self._library.replay(*bounds, *arrays) & (compiled.RESCUED | compiled.LOST):
            raise RuntimeError("a benchmark run went wrong")

    def mean(self) -> float:
        """Return the mean CPU time of a step in µs."""
        return 1e6 * cpu_seconds(partial(self._replay, 0, self.count)) / self.count

    def worst(self) -> str:
        """Return the time of the slowest step in µs, as text.

        Each step's time is its median over many replays, which leaves out interruptions by the
        operating system.
        """
        seconds = np.empty((25, self.count))
        for replay in seconds:
            self._replay(0, self.count, replay)
        return f"{1e6 * np.median(seconds, axis=0).max():,.1f}"


def loops_of(scenario: Scenario, count: int) -> tuple[Loops, Array]:
    """Return a scenario's first `count` cases as `Loops`, and the signal at each of their steps."""
    cases, plant = [scenario.case(number) for number in range(count)], scenario.plant
    signals = np.array([case.signals for case in cases])
    disturbances = np.array([plant.disturbance(run[:-1], run[1:]) for run in signals])
    return Loops(plant.system.linear, [case.state for case in cases], disturbances), signals[:, :-1]


def daqp(runs: Runs, code: Code, shortcut: bool = False) -> Files:
    """Return C files that solve `runs.plain` with DAQP, behind the same interface as `code`."""
    archives = sorted(Path(sys.prefix, "src").glob("daqp-*.tar.gz"))
    if not archives:
        raise RuntimeError(f"DAQP's sources are not in {sys.prefix}/src: `make bench` fetches them")
    files = {name: code.files[name] for name in ("NAME.h", "NAME_sizes.h")}
    with tarfile.open(archives[-1]) as archive:
        for member in archive:
            path = Path(member.name)
            if path.parent.name in ("src", "include") and (file := archive.extractfile(member)):
                files[path.name] = file.read().decode()
    if code.constants["NAME_DIGITS"] == 24:
        files["types.h"] = f"#define DAQP_SINGLE_PRECISION\n{files['types.h']}"

    form, state, input = (
        qp_peers.condensed(runs.plain),
        runs.mpc.scaling.state,
        runs.mpc.scaling.input,
    )
    lengths = np.linalg.norm(form.G, axis=1)
    tables = {
        "G": form.G / lengths[:, None],
        "LOWER": np.maximum(form.lower / lengths, -1e30),
        "UPPER": form.upper / lengths,
        "SHIFT": (form.S / state.scale).T / lengths,
        "FIRST": input.scale[:, None] * form.first,
        "DIRECT": input.scale[:, None] * form.direct / state.scale,
        "OPERATING_STATE": state.origin,
        "OPERATING_INPUT": input.origin,
    }
    lines = [
        "enum {{ ROWS = {}, VARIABLES = {}, SHORTCUT = {:d} }};".format(*form.G.shape, shortcut)
    ]
    for name, table in tables.items():
        numbers = json.dumps(table.tolist()).replace("[", "{").replace("]", "}")
        lines.append(f"static c_float {name}{''.join(f'[{n}]' for n in table.shape)} = {numbers};")
    return files | {"program.h": "\n".join(lines), "daqp_peer.c": _own("daqp_peer.c")}


def large_plants(table: list[list[str]]) -> Iterator[Row]:
    """Yield the comparisons of `balanced` with DAQP, and append the exports' rows to `table`.

    Only the quadcopter runs on the board, because the chain's sets leave too small a rounding
    margin for single precision.
    """
    for build, name, target in ((quadcopter, "12 states", "≤ 0.4"), (chain, "30 states", "≤ 0.25")):
        runs = Runs(mpc := build())
        monitor, loops = Monitor(mpc.sets, mpc, balanced(mpc.sets, mpc)), runs.loops
        double = generate(monitor)
        ours, theirs = Replay(double.files, loops), Replay(daqp(runs, double), loops)
        spared = Replay(daqp(runs, double, shortcut=True), loops, flags=DAQP_FLAGS)
        for peer in (theirs, spared):
            if np.abs((peer.inputs - runs.solved[1]) / runs.system.input_scale).max() > ACCURACY:
                raise RuntimeError("DAQP's inputs are not the MPC's")
        costs = [runs.cost(side.states, side.inputs) for side in (ours, theirs)]
        times = np.transpose([[s.mean() for s in (ours, theirs, spared)] for _ in range(TURNS)])
        yield f"C, {name}, cost of `balanced` against the MPC's", costs[:1], costs[1], "≤ 1.1", ""
        yield f"C, {name}, `balanced` against DAQP", times[0], times[1], target, "µs"
        yield f"C, {name}, against DAQP with a shortcut", times[0], times[2], "", "µs"

        rows = [[f"{name}, `balanced`", ours.worst()], [f"{name}, DAQP", theirs.worst()]]
        if build is quadcopter:
            single = generate(monitor, float32=True)
            _, unlimited = _on_board(single.files, loops)
            peer_files, peer_flags = daqp(runs, single), (*FLAGS, "-DSTEPS_ONLY")
            _, reference = _on_board(peer_files, loops, flags=peer_flags)
            flags = (*FLAGS, f"-DNAME_ITERATIONS_PER_STEP={BUDGET}")
            run, limited = _on_board(single.files, loops, flags=flags)
            what = f"C, {name}, with a budget"
            cost = runs.cost(run.states, run.inputs)
            yield f"{what}, cost against the MPC's", [cost], costs[1], "≤ 1.1", ""
            yield (
                f"{what}, worst step against DAQP's",
                [limited.most],
                reference.most,
                "≤ 0.6",
                _COUNT,
            )
            others = runs.draw_loops(OTHER_STARTS, seed=1)
            our_most = _on_board(single.files, others, flags=flags)[1].most
            peer_most = _on_board(peer_files, others, flags=peer_flags)[1].most
            elsewhere = f"{what}, worst step against DAQP's, from {OTHER_STARTS} other starts"
            yield elsewhere, [our_most], peer_most, "", _COUNT
            yield (
                f"{what}, mean step against DAQP's",
                [limited.mean],
                reference.mean,
                "≤ 0.15",
                _COUNT,
            )
            rows[0] += [*_shown(unlimited), *_sizes(single.files)]
            rows[1] += _shown(reference)
            worst = Replay(double.files, loops, flags=flags).worst()
            rows.insert(1, [f"{name}, `balanced`, with a budget", worst, *_shown(limited)])
        table += [row + [""] * (len(HEADER) - len(row)) for row in rows]


def decisions(table: list[list[str]]) -> Iterator[Row]:
    """Yield the time of a step of `ex1` in C and in Python, and append the C's rows to `table`."""
    trial = experiment("ex1")
    loops, signals = loops_of(trial.scenario, CASES)
    for policy in ("bang-bang", "dqn", "eco"):
        monitor, runs = trial.scenario.monitor(policy), closed_loops(trial, policy, CASES)
        ours, single = (
            Replay(generate(monitor).files, loops, signals),
            generate(monitor, True),
        )
        if policy != "bang-bang":
            python = partial(decision_times, monitor, runs)
            turns = [(ours.mean(), 1e6 * cpu_seconds(python) / ours.count) for _ in range(TURNS)]
            fast, slow = np.transpose(turns)
            yield f"C, monitor and {policy}, against Python", fast, slow, "≤ 1/25", "µs"
        counts = _shown(_on_board(single.files, loops, signals)[1])
        table.append([f"`ex1`, `{policy}`", ours.worst(), *counts, *_sizes(single.files)])


def _on_board(
    files: Files, loops: Loops, signals: Array | None = None, flags: Sequence[str] = FLAGS
) -> tuple[Replay, board.Instructions]:
    return board.run(files, lambda remote: Replay(remote, loops, signals), flags)


def _shown(counts: board.Instructions) -> list[str]:
    return [f"{count:,.0f}" for count in counts]


def _sizes(files: Files) -> list[str]:
    flash, struct, stack = board.memory(files)
    return [f"{size / 1000:,.1f}" for size in (flash, struct + stack)]


def _own(name: str) -> str:
    return (Path(__file__).parent / name).read_text("utf-8")
