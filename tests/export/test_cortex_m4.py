"""The exported C on a Cortex-M4F under QEMU, and under the tools of embedded engineers."""

import dataclasses
import graphlib

import numpy as np
import pytest
from benchmarks.in_c import FLAGS, Replay, loops_of
from embedded import board
from soaking.compiled import attack
from support.commands import shell
from support.exports import MONITORS, code_of

from safeskip import LinearSystem, Monitor, Polytope, RobustMPC, Scenario, no_skip
from safeskip.export import generation
from safeskip.export.compiled import LOST, load, pointer
from safeskip.export.generation import generate, write

pytestmark = pytest.mark.embedded
every_monitor = pytest.mark.parametrize("name", MONITORS)
both_precisions = pytest.mark.parametrize("float32", [True, False])


@every_monitor
@both_precisions
def test_the_worst_case_never_leaves_X_with_fused_products(name, float32):
    code = code_of(name, float32)
    runs = 4 if code.controller != "mpc" else 1

    def attacked(files):
        return attack(dataclasses.replace(code, files=files), np.random.default_rng(0), runs, 500)

    found, _ = board.run(code.files, attacked, ["-O2", "-ffp-contract=fast"])
    assert (found.outside, found.lost) == (0, 0)
    assert found.rescues > 0


@pytest.mark.parametrize("name", ["ex1", "dqn", "eco", "quadcopter"])
@both_precisions
def test_the_board_closes_the_loop_as_the_host_does_to_the_last_bit(name, float32):
    files, (loops, signals) = code_of(name, float32).files, loops_of(Scenario(MONITORS[name][0]), 3)
    there, _ = board.run(files, lambda remote: Replay(remote, loops, signals), FLAGS)
    assert np.array_equal(there.inputs, Replay(files, loops, signals).inputs)
    assert all(loops.system.X.contains(run).all() for run in there.states)


def test_a_run_on_the_board_changes_its_set_point_and_sleeps():
    X, W = Polytope.box([-1, -1], [1, 1]), Polytope.box([0, -0.01], [0, 0.01])
    system = LinearSystem([[1, 0.1], [0, 1]], [[0], [0.1]], X, Polytope.box(-2, 2), W)
    mpc = RobustMPC(system)
    code = generate(Monitor(mpc.sets, mpc, no_skip), float32=True)

    def run(files):
        library, rng = load(files), np.random.default_rng(0)
        monitor = pointer(np.zeros(generation.sizes(code).struct, np.uint8))
        state, inputs, ends, slept = np.zeros(2), np.zeros((64, 1), np.float32), [], 0
        library.NAME_reset(monitor)
        for position in (0.5, -0.3):
            library.NAME_set_point(monitor, pointer(np.float32([position, np.nan])))
            for step in range(120):
                flags = library.NAME_step(
                    monitor, pointer(np.float32(state)), None, pointer(inputs)
                )
                asleep = library.NAME_sleep(monitor, 63, pointer(inputs[1:])) if step == 60 else 0
                for input in inputs[: 1 + asleep]:
                    state = system.step(
                        state, input, [0, 0.01 if asleep else rng.uniform(-0.01, 0.01)]
                    )
                    assert X.contains(state) and not flags & LOST
                slept += asleep
            ends.append(state[0])
        return ends, slept

    (ends, slept), _ = board.run(code.files, run, FLAGS)
    assert ends == pytest.approx([0.5, -0.3], abs=0.02) and slept > 40
    assert (ends, slept) == run(code.files)


@every_monitor
@both_precisions
def test_the_readmes_sizes_hold(name, float32):
    code = code_of(name, float32)
    said, found = generation.sizes(code), board.memory(code.files)
    assert found.flash <= said.tables + said.code
    assert found.struct <= said.struct and found.stack <= said.stack


@pytest.mark.parametrize(
    ("name", "flash", "ram"), [("quadcopter", 256_000, 32_000), ("ex1", 16_000, 1_000)]
)
def test_single_precision_fits_a_small_microcontroller(name, flash, ram):
    found = board.memory(code_of(name, True).files)
    assert found.flash <= flash and found.struct + found.stack <= ram


def with_step(body):
    """An export's headers, with a NAME_step that does this first."""
    files = dict(code_of("ex1", True).files)
    start = "    signal = all_finite(signal, NAME_SIGNALS) ? signal : NULL;\n"
    return files | {"NAME_monitor.c": files["NAME_monitor.c"].replace(start, body + start)}


def test_instructions_are_counted_exactly():
    loops, signals = loops_of(Scenario("ex1"), 1)

    def counted(nops):
        files = with_step(f'__asm__ volatile(".rept {nops}; nop; .endr");')
        return board.run(files, lambda remote: Replay(remote, loops, signals))[1]

    assert np.subtract(counted(110), counted(10)) == pytest.approx(100, abs=1)


def test_the_stack_is_measured_and_recursion_is_found():
    deep = with_step("volatile char held[3000]; held[(int)state[0]] = 0;")
    assert 3000 < board.memory(deep).stack < 3600
    with pytest.raises(graphlib.CycleError):
        board.memory(with_step("if (state[1] > 0) NAME_step(m, input, state, input);"))


@every_monitor
def test_cppcheck_finds_nothing(name, tmp_path):
    write(code_of(name, True), tmp_path, "NAME")
    logic = [path for path in tmp_path.rglob("*.c") if path.name != "NAME_numbers.c"]
    checks = "--enable=warning,performance,portability", "--std=c99", "--error-exitcode=1"
    shell("cppcheck", "--quiet", *checks, "-I", tmp_path, *logic)


def test_two_exports_build_into_one_cmake_project(tmp_path):
    write(code_of("ex1", True), tmp_path / "acc", "acc")
    write(code_of("dqn"), tmp_path / "learned", "learned")
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.13)\nproject(both C)\n"
        "add_subdirectory(acc)\nadd_subdirectory(learned)\nadd_executable(both main.c)\n"
        "target_link_libraries(both acc_library learned_library)\n"
    )
    (tmp_path / "main.c").write_text(
        '#include "acc.h"\n#include "learned.h"\n'
        "int main(void) { acc_monitor a; learned_monitor b; acc_reset(&a); learned_reset(&b);"
        "float x[] = {150, 40}, u[1]; double y[] = {150, 40}, v[] = {8};"
        "return acc_step(&a, x, 0, u) != acc_SKIPPED || learned_filter(&b, y, v, v); }"
    )
    for project in (tmp_path, tmp_path / "acc"):
        shell("cmake", "-B", "build", cwd=project)
        shell("cmake", "--build", "build", cwd=project)
    shell(tmp_path / "build" / "both")
    assert shell(tmp_path / "acc" / "build" / "acc_example", input="150 40\n") == "8 1\n"
