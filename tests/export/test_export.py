"""The exported C, compiled with the host's compiler, agrees with Python and stays safe."""

import copy
import ctypes
import json
import re
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from soaking import compiled as soak
from support.commands import FIXTURES, column, read_rows, shell
from support.exports import MONITORS, code_of
from support.plants import cruise_control

import safeskip
from safeskip import (
    InputError,
    LinearFeedback,
    LinearSystem,
    Monitor,
    Polytope,
    RobustMPC,
    Scenario,
)
from safeskip.export import compiled, sources
from safeskip.export.compiled import LOST, RESCUED, SKIPPED, CompiledMonitor
from safeskip.export.generation import generate, write
from safeskip.polytopes.operations import uniform_point

long = pytest.mark.long
QUICK = ("-std=c99", "-O0")
STRICT = [
    *("-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-Wshadow", "-Wvla", "-Wundef"),
    *("-Wdouble-promotion", "-Wfloat-conversion", "-Wstrict-prototypes", "-Wmissing-prototypes"),
]


@cache
def built(name, float32=False):
    return CompiledMonitor(code_of(name, float32), QUICK)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    write(code_of("ex1", True), folder, "acc")
    return folder


def all_but(*quick, without=None):
    names = [name for name in MONITORS if name != without]
    return [name if name in quick else pytest.param(name, marks=long) for name in names]


@pytest.mark.parametrize("name", all_but("dqn", without="outputs"))
def test_in_doubles_a_sweep_takes_pythons_steps(name, cli, monkeypatch):
    monkeypatch.setattr(CompiledMonitor.__init__, "__defaults__", (QUICK,))
    scenario, policy, changes = MONITORS[name]
    options = [f"--set={key}={json.dumps(value)}" for key, value in changes.items()]
    options += ["--cases=3", "--steps=60", "--jobs=1", "--no-report", "--out=c"]
    printed = cli("sweep", scenario, "--compiled=double", "--policies", policy, *options).out
    assert re.search(rf"{policy} +0 of 3", printed)
    cli("sweep", scenario, "--policies", policy, *options, "--out=python")
    c, python = read_rows("c/cases.csv"), read_rows("python/cases.csv")
    assert column(c, "python_energy") == pytest.approx(column(python, "energy"), rel=1e-9)
    assert column(c, "energy") == pytest.approx(column(python, "energy"), rel=1e-4)
    for counted in ("skips", "forced", "violations", "outside_invariant", "outside_disturbances"):
        assert column(c, counted) == column(python, counted)


@long
def test_a_sweep_tells_the_observer_where_each_case_starts(cli):
    """The steps are not Python's, whose box around a young observer's estimate is tighter."""
    options = [f"--set={key}={json.dumps(value)}" for key, value in MONITORS["outputs"][2].items()]
    options += ["--cases=3", "--steps=60", "--jobs=1", "--no-report", "--out=c"]
    cli("sweep", "pendulum", "--compiled=double", "--policies=no-skip", *options)
    rows = read_rows("c/cases.csv")
    assert column(rows, "energy") == pytest.approx(column(rows, "python_energy"), rel=0.05)
    for counted in ("violations", "outside_invariant", "outside_disturbances"):
        assert not any(column(rows, counted))


@long
def test_a_sweep_says_where_single_precision_differs_and_resumes_as_itself(cli):
    options = "--cases=6", "--policies=no-skip,dqn,sumo-idm", "--jobs=1", "--out=c"
    printed = cli("sweep", "ex1", "--compiled=float32", *options).out
    rows = [row for row in read_rows("c/cases.csv") if row["policy"] == "dqn" and row["differs_at"]]
    assert re.search(rf"dqn +{len(rows)} of 6 +case {rows[0]['case']}, step ", printed)
    assert column(rows, "fuel_g") == pytest.approx(column(rows, "python_fuel_g"), rel=0.05)
    assert "unlike Python's" in cli("resume", "c", "--no-report").out
    assert "compiled" in cli("sweep", "ex1", *options, status=2).err


@pytest.mark.parametrize("float32", [pytest.param(False, marks=long), True])
@pytest.mark.parametrize("name", all_but("ex1"))
def test_the_worst_case_reaches_the_edge_and_never_leaves_X(name, float32):
    code = code_of(name, float32)
    runs = 20 if code.controller != "mpc" else 2
    found = soak.attack(code, np.random.default_rng(0), runs, 500, QUICK)
    assert (found.outside, found.lost) == (0, 0)
    assert found.at_edge > 0 and found.rescues > 0


@long
@pytest.mark.parametrize("seed", range(12))
def test_random_plants_survive_in_single_precision(seed):
    rng = np.random.default_rng([1, seed])
    found = soak.attack(generate(soak.random_monitor(rng), True), rng, 10, 300, QUICK)
    assert (found.outside, found.lost) == (0, 0)


@long
def test_the_attack_finds_a_check_that_is_slightly_too_lax():
    code = code_of("ex1", True)
    lax = code.files["NAME_safety.c"].replace("above <= slack", "above <= slack + 1e-4f")
    weakened = type(code)(**vars(code) | {"files": code.files | {"NAME_safety.c": lax}})
    assert soak.attack(weakened, np.random.default_rng(0), 20, 500, QUICK).outside


@long
@pytest.mark.parametrize("name", ["satellite", "quadcopter"])
def test_safety_needs_no_solver(name):
    code, capped = code_of(name, True), (*QUICK, "-DNAME_MAX_ITERATIONS=0")
    found = soak.attack(code, np.random.default_rng(0), 4, 300, capped)
    assert (found.outside, found.lost) == (0, 0)
    fresh = CompiledMonitor(code, capped)
    flags = fresh.call("step", code.sets.system.operating_state, None)[1]
    assert flags == RESCUED


@long
@pytest.mark.parametrize("name", ["quadcopter", "satellite", "rate"])
@pytest.mark.parametrize("float32", [False, True])
def test_the_solver_gives_the_mpcs_input_and_needs_no_rescue(name, float32):
    scenario, _, changes = MONITORS[name]
    python = Scenario(scenario, changes)
    monitor = CompiledMonitor(generate(python.monitor("no-skip"), float32), QUICK)
    system, tolerance = python.system, 0.02 if float32 else 1e-4
    for state in (python.case(number).state for number in range(25)):
        monitor.start(1, state[None])
        input, flags = monitor.call("step", state, None)
        assert flags == 0
        assert np.abs((input - python.controller(state)) / system.input_scale).max() < tolerance


@long
def test_a_large_plant_starts_from_a_plan_and_the_filter_finds_one_for_a_requested_input():
    monitor, mpc = built("quadcopter", True), Scenario("quadcopter").controller
    rng = np.random.default_rng(0)
    states = (1.2 * uniform_point(mpc.sets.invariant, rng) for _ in range(1000))
    in_explicit_set = mpc.sets.invariant.contains
    state = next(x for x in states if mpc.sets.contains(1.05 * x) and not in_explicit_set(0.9 * x))
    monitor.start(1)
    requested = 0.98 * mpc(state) + 0.02 * mpc.sets.system.idle_input
    assert not in_explicit_set(mpc.sets.system.step(state, requested))
    input, flags = monitor.call("filter", state, requested)
    assert flags == 0 and input == pytest.approx(requested, rel=1e-6)


@pytest.mark.parametrize("float32", [False, True])
def test_the_flags_report_skips_rescues_and_broken_assumptions(float32):
    monitor = built("ex1", float32)

    def first(function, *arrays):
        monitor.start(1)
        input, flags = monitor.call(function, *arrays)
        assert -40 <= input.item() <= 40
        return input.item(), flags

    assert first("step", [150, 40], None) == (8, SKIPPED)
    assert first("step", [150, 54.9], None)[1] in (0, SKIPPED)
    assert first("filter", [150, 40], [-12.5]) == (-12.5, 0)
    assert first("filter", [150, 54], [40]) == (pytest.approx(20.8, abs=0.01), RESCUED)  # v⁺ = 55
    for requested in (np.nan, np.inf, -np.inf):
        assert first("filter", [150, 40], [requested])[1] == RESCUED
    for state in ([np.nan, 40], [150, np.inf], [1e300, 40], [121, 55], [181, 40]):
        assert first("step", state, None)[1] & (LOST | SKIPPED) == LOST
        assert first("filter", state, [8])[1] & LOST
    first("step", [150, 40], None)
    assert monitor.call("step", [151.1, 40], None)[1] == LOST | SKIPPED  # W allows 1 m.
    assert monitor.call("step", [152, 40], None)[1] == SKIPPED


@long
def test_a_policy_without_its_signal_gives_way_to_the_controller():
    built("eco").start(1)
    assert built("eco").call("step", [150, 40], None)[1] == RESCUED


@long
@pytest.mark.parametrize("float32", [False, True])
def test_slanted_sides_of_U_hold(float32):
    U = Polytope([[1, 1], [1, -1], [-1, 1], [-1, -1]], [1, 1, 1, 1])
    X, W = Polytope.box([-1, -1], [1, 1]), Polytope.box([-0.02, -0.02], [0.02, 0.02])
    mpc = RobustMPC(LinearSystem([[1.1, 0.1], [0, 1]], 0.3 * np.eye(2), X, U, W), 3, gain="lqr")
    monitor = CompiledMonitor(generate(Monitor(mpc.sets, mpc, safeskip.bang_bang), float32), QUICK)
    rng, state, reached = np.random.default_rng(0), np.zeros(2), 0
    for requested in np.repeat(2 * rng.normal(size=(60, 2)), 20, axis=0):
        input, flags = monitor.call("filter", state, requested)
        state = mpc.sets.system.step(state, input, 0.02 * np.sign(state))
        assert not flags & LOST and X.contains(state)
        reached = max(reached, np.abs(input).sum())
    assert reached == pytest.approx(1, abs=1e-5 if float32 else 1e-13)


@pytest.mark.parametrize("name", all_but())
def test_the_c_is_clean_under_warnings_and_sanitizers(name, tmp_path):
    code = code_of(name, float32=len(name) % 2 == 0)
    write(code, tmp_path, "NAME")
    units = sorted(tmp_path.glob("NAME_*.c"))
    shell("cc", *STRICT, "-O2", "-c", "-I.", *units, "example/main.c", cwd=tmp_path)
    symbols = shell("nm", *(unit.with_suffix(".o") for unit in units))
    assert not re.search(r" [bBdDC] ", symbols), "a global that can change"
    assert set(re.findall(r" U (?!NAME_)(\w+)", symbols)) <= {
        *("memcpy", "memmove", "memset", "sqrt", "sqrtf", "__stack_chk_fail")
    }
    as_cpp = [flag for flag in STRICT[1:] if "prototypes" not in flag]
    shell("c++", "-x", "c++", "-std=c++11", *as_cpp, "-fsyntax-only", "-I.", *units, cwd=tmp_path)
    sanitized = "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-I."
    shell("cc", *QUICK, *sanitized, *units, FIXTURES / "hostile.c", "-lm", cwd=tmp_path)
    shell(tmp_path / "a.out")


@pytest.mark.parametrize(
    "flag", ["-ffast-math", "-Ofast", "-ffinite-math-only", "-fsingle-precision-constant"]
)
def test_flags_that_void_the_proof_stop_the_build(exported, flag):
    command = ["cc", flag, "-fsyntax-only", exported / "acc_safety.c"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode and re.search("void.the.proof", done.stderr)


def test_the_example_runs(exported, tmp_path):
    units = *exported.glob("acc*.c"), exported / "example" / "main.c"
    shell("cc", *STRICT, "-I", exported, *units, "-lm", "-o", tmp_path / "example")
    assert shell(tmp_path / "example", input="150 40\n150.5 40 45\n").split() == ["8", "1"] * 2


def test_the_compiler_reads_the_numbers_that_were_proved():
    code = code_of("ex1", True)
    library = built("ex1", True)._library
    for name in ("X_I", "NEXT_LOWER", "NEXT_UPPER", "A", "LAWS"):
        table = code.constants[name]
        compiled_table = (ctypes.c_float * table.size).in_dll(library, f"NAME_{name}")
        assert list(compiled_table) == table.ravel().tolist()


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize("missing", [np.nan, np.inf])
def test_after_a_measurement_that_is_not_finite_no_unflagged_step_leaves_X(missing, delay):
    monitor = drifting_under_noise(delay)
    for gap_at, length in [(step, length) for step in range(8) for length in (1, 2)]:
        monitor.start(1)
        state, in_flight, flags = 0.0, [(0.0, 0)] * delay, 0
        for step in range(gap_at + length + 4):
            is_missing = gap_at <= step < gap_at + length
            input, flags = monitor.call("filter", missing if is_missing else state - 0.1, 1.0)
            assert flags & LOST or not gap_at <= step <= gap_at + length
            in_flight.append((input.item(), flags))
            acting, its_flags = in_flight.pop(0)
            state += 0.2 * acting + 0.05
            assert state <= 1 or its_flags & LOST
    monitor.start(1)
    found = [monitor.call("filter", y, 0.0)[1] & LOST for y in (0, missing, 0, 0)]
    assert found == [0, LOST, LOST, 0]


@cache
def drifting_under_noise(delay):
    X, W, noise = Polytope.box(-1, 1), Polytope.box(-0.05, 0.05), Polytope.box(-0.1, 0.1)
    mpc = RobustMPC(LinearSystem([[1.0]], [[0.2]], X, X, W, noise=noise, delay=delay))
    return CompiledMonitor(generate(Monitor(mpc.sets, mpc, safeskip.bang_bang)), QUICK)


def test_a_start_that_leaves_X_before_the_first_input_acts_is_flagged():
    X, W = Polytope.box([-1, -1], [1, 1]), Polytope.box([-0.01, -0.01], [0.01, 0.01])
    system = LinearSystem([[0, 2], [0, 0]], [[0], [1]], X, Polytope.box(-1, 1), W, delay=2)
    law = LinearFeedback(system, [[0, 0]])
    monitor = CompiledMonitor(generate(Monitor(law.sets, law, safeskip.bang_bang)), QUICK)
    # From any start the state is at 0 after two steps, but after one it is at twice the second.
    for second, expected in ((0.49, 0), (0.5, LOST), (-0.5, LOST), (-0.49, 0)):
        monitor.start(1)
        assert monitor.call("filter", [0, second], [0])[1] == expected


@pytest.mark.parametrize("noise", [None, Polytope.box(-0.01, 0.01)])
@pytest.mark.parametrize("float32", [False, True])
def test_the_c_covers_a_monitors_declared_precision(float32, noise):
    X, U, W = Polytope.box(999, 1001), Polytope.box(-1, 1), Polytope.box(-0.01, 0.01)
    law = LinearFeedback(
        LinearSystem([[1.1]], [[0.5]], X, U, W, operating_state=[1e3], noise=noise)
    )
    declared = Monitor(law.sets, law, safeskip.bang_bang, precision="float32")
    monitor, state, highest = CompiledMonitor(generate(declared, float32), QUICK), 1e3, 0
    for step in range(300):
        measured = np.float32(state - 0.01 * (noise is not None))
        input, flags = monitor.call("filter", measured, 1 if step % 7 else -0.31)
        state = 1e3 + 1.1 * (state - 1e3) + 0.5 * input.item() + 0.01
        highest = max(highest, state)
        assert not flags & LOST
    assert 1000.99 < highest <= 1001


@long
def test_a_monitor_with_plans_and_a_declared_precision_exports():
    X, W = Polytope.box([-np.inf, -1], [1, 1]), Polytope.box([-1e-3, -1e-3], [1e-3, 1e-3])
    system = LinearSystem([[1, 0.1], [0, 1]], [[0.005], [0.1]], X, Polytope.box(-1, 1), W)
    mpc = RobustMPC(system, 4, gain="auto")
    declared = Monitor(mpc.sets, mpc, safeskip.no_skip, precision="float32")
    assert mpc.sets.has_plans and declared.sets is not mpc.sets
    plain = generate(Monitor(mpc.sets, mpc, safeskip.no_skip), True)
    assert generate(declared, True).files == plain.files
    assert generate(declared).sets.scaling.epsilon > 1000 * mpc.sets.scaling.epsilon


def test_a_replaced_policy_cannot_make_the_monitor_read_past_its_skips():
    code = code_of("ex1", True)
    wild = code.files["NAME_policy.c"].replace(
        "return every_way(ways)", "*ways = 1 << 30; return 9"
    )
    replaced = type(code)(**vars(code) | {"files": code.files | {"NAME_policy.c": wild}})
    assert CompiledMonitor(replaced, QUICK).call("step", [150, 40], None)[1] == 0


@long
def test_a_nonlinear_plants_premise_goes_with_it(cli):
    cli("export", "van-der-pol", "--policy=bang-bang", "--float32", "--out=c")
    assert "taken on trust" in Path("c/README.md").read_text()
    assert "C: van_der_pol" in cli("verify", "c", "--scenario=van-der-pol").out


@long
def test_an_export_replaces_its_own_files_and_no_others(cli):
    cli("export", "ex1", "--policy=dqn", "--out=c")
    assert Path("c/ex1_network.c").exists()
    cli("export", "ex1", "--policy=periodic", "--out=c")
    assert not Path("c/ex1_network.c").exists()
    Path("README.md").write_text("mine")
    for folder in (".", "c"):
        options = "--policy=no-skip", "--name=other", "--out", folder
        assert "folder of its own" in cli("export", "ex1", *options, status=2).err
    assert Path("README.md").read_text() == "mine" and not list(Path().rglob("other*"))


@pytest.mark.parametrize("name", ["", "2x", "a-b", "a b", "../a", "é", "_a", "math", "SKIP", "X"])
def test_a_name_that_would_not_compile_is_refused(name, tmp_path):
    with pytest.raises(InputError, match="the name"):
        write(code_of("ex1"), tmp_path, name)
    assert not list(tmp_path.iterdir())


def test_a_users_words_stay_out_of_the_c_and_stay_text(tmp_path):
    system = cruise_control(state_names=["*/ {{ 7*7 }} NAME_x", "<b>|\nv"])
    law = LinearFeedback(system)
    safeskip.export_c(Monitor(law.sets, law, safeskip.bang_bang), tmp_path, name="law")
    page = (tmp_path / "README.md").read_text()
    assert r"| \*/ {{ 7\*7 }} NAME_x, \<b>\| v |" in page
    assert not any("7*7" in path.read_text() for path in tmp_path.glob("law*"))


@pytest.mark.parametrize("policy", ["random", "mip", "hindsight", "sumo-idm", "math:sqrt"])
def test_other_policies_are_refused_by_name(cli, policy):
    for command in (["export", "--policy"], ["sweep", "--compiled=double", "--policies"]):
        if policy != "sumo-idm" or command[0] == "export":
            message = cli(*command, policy, "ex1", "--out=c", status=2).err
            assert f"the policy {policy} cannot be exported" in message
    assert not Path("c").exists()


def test_python_code_is_refused_by_name(mpc, tmp_path):
    def mine(_):
        return 0

    following = copy.copy(mpc)
    following.reference = [[150, 40], [151, 40]]
    for monitor, part in (
        (Monitor(mpc.sets, mpc, mine), "policy mine"),
        (Monitor(mpc.sets, mine, safeskip.bang_bang), "custom controller"),
        (Monitor(mpc.sets, mpc, safeskip.bang_bang, limits=lambda *_: None), "limits"),
        (Monitor(mpc.sets, following, safeskip.bang_bang), "reference"),
        (mpc, "takes a Monitor"),
    ):
        with pytest.raises(InputError, match=part):
            safeskip.export_c(monitor, tmp_path)


@long
def test_a_plant_too_far_from_its_origin_for_single_precision_is_refused(tmp_path):
    X, U = Polytope.box([1e7 - 1], [1e7 + 1]), Polytope.box([-1], [1])
    system = LinearSystem([[1.1]], [[1]], X, U, Polytope.box([-0.1], [0.1]), operating_state=[1e7])
    law = LinearFeedback(system)
    monitor = Monitor(law.sets, law, safeskip.bang_bang)
    with pytest.raises(safeskip.SetError, match="Export in doubles"):
        safeskip.export_c(monitor, tmp_path, float32=True)
    safeskip.export_c(monitor, tmp_path)


def test_a_missing_compiler_is_named(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(InputError, match="no C compiler no-such-compiler"):
        compiled.load({"a.c": sources.source("example/main.c")})
