"""`verify` accepts the C that a certificate gives, from any release, and no other."""

import json
import re
import shutil
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support.commands import FIXTURES, shell

from safeskip import LinearFeedback, LinearSystem, Monitor, Polytope, Scenario, bang_bang
from safeskip.certificates import certificate, verifier
from safeskip.certificates.verifier import FalseProofError
from safeskip.export import numbers, releases, sources, verification
from safeskip.export.generation import generate, write

long = pytest.mark.long
box = Polytope.box
SMALL = {"exact": {}, "late": {"noise": box(-0.05, 0.05), "delay": 1}, "rate": {"input_rate": 0.5}}
SMALL["outputs"] = {"measured": [[2.0]], "noise": box(-0.05, 0.05)}


@cache
def code_of(kind, float32=False):
    if kind not in SMALL:
        return generate(Scenario(kind).monitor("bang-bang"), float32)
    system = LinearSystem([[0.9]], [[0.2]], box(-1, 1), box(-1, 1), box(-0.01, 0.01), **SMALL[kind])
    law = LinearFeedback(system)
    return generate(Monitor(law.sets, law, bang_bang), float32)


def exported(kind="exact", name="acc", float32=False):
    write(code_of(kind, float32), Path(name), name)
    return Path(name)


def released(name, place="."):
    """An export that safeskip 0.1.0 wrote."""
    with zipfile.ZipFile(FIXTURES / "format-1" / "exports.zip") as archive:
        archive.extractall(place, [f for f in archive.namelist() if f.startswith(f"{name}/")])
    return Path(place, name)


def edit(path, old, new):
    text, changes = re.subn(old, new, path.read_text(), count=1)
    assert changes
    path.write_text(text)


def forge(folder, changes):
    """Change entries of the certificate, and the C with them."""
    arrays = verifier.parse((folder / "certificate.json").read_text())
    arrays |= {name: np.array(change(arrays[name])) for name, change in changes.items()}
    (folder / "certificate.json").write_text(certificate.as_json(arrays))
    for file, text in numbers.files(numbers.constants_of(arrays)).items():
        (folder / sources.renamed(file, folder.name)).write_text(sources.renamed(text, folder.name))


def changed_texts(text):
    """The text with each number changed, and with each line dropped and joined to the next."""
    for digit in re.finditer(r"\d(?!\d)", text):  # The last digit of each part of each number.
        yield text[: digit.start()] + str((int(digit[0]) + 1) % 10) + text[digit.end() :]
    for line in re.finditer(r".*\n", text):
        yield text[: line.start()] + text[line.end() :]
        yield text[: line.end() - 1] + " " + text[line.end() :]


@pytest.mark.parametrize(
    "kind", ["exact", *(pytest.param(kind, marks=long) for kind in ("late", "road-sensors"))]
)
def test_no_change_to_a_number_or_a_line_of_a_trusted_file_passes(kind, tmp_path, monkeypatch):
    code = code_of(kind)
    write(code, tmp_path, "acc")
    arrays = verifier.parse(code.certificate)
    margins = verifier.verify(arrays)
    found = verification.audit(tmp_path, arrays, margins)
    trusted = [path for path in tmp_path.glob("acc*") if path.name not in found.replaceable]
    assert found.replaceable[:2] == ["acc_policy.c", "acc_controller.c"] and len(trusted) >= 10

    # These depend on the certificate alone, so they need not be found again for each change.
    constants, texts = numbers.constants_of(arrays), numbers.files(numbers.constants_of(arrays))
    monkeypatch.setattr(numbers, "constants_of", lambda _: constants)
    monkeypatch.setattr(numbers, "files", lambda _: texts)
    monkeypatch.setattr(sources, "source", cache(sources.source))
    monkeypatch.setattr(sources, "renamed", cache(sources.renamed))
    for path in trusted:
        original = path.read_text()
        for text in changed_texts(original):
            path.write_text(text)
            with pytest.raises(FalseProofError, match=f"{path.name} is not the code"):
                verification.audit(tmp_path, arrays, margins)
        path.write_text(original)
    assert verification.audit(tmp_path, arrays, margins) == found


TAMPERING = [
    ("numbers.c", r"(NEXT_UPPER\[\d+\] = \{\s*[\d.]+)", r"\1f"),
    ("numbers.c", r"(NEXT_UPPER\[\d+\] = \{\s*)[^,}]*", r"\g<1>9"),
    ("numbers.c", r"(W_UPPER\[\d+\] = \{\s*)[^,}]*", r"\g<1>9"),
    ("numbers.c", r"(X_I_UPPER\[\d+\] = \{\s*)[^,}]*", r"\g<1>9"),
    ("numbers.c", r"U_UPPER\[1\] = \{40", "U_UPPER[1] = {040"),
    ("numbers.c", r"0\.98", "0.98 + 1"),
    ("numbers.c", r"const real B\[", "#if 0\nconst real B["),
    ("numbers.h", "MAX_TRIALS 48", "MAX_TRIALS 1"),
    ("numbers.h", "HALVINGS 48", "HALVINGS 1"),
    ("numbers.h", r"W_ROWS \d+", "W_ROWS 9"),
    ("numbers.h", "#define WAYS", "#define N 1\n#define WAYS"),
    ("numbers.h", r"\n#define WAYS", " #define WAYS"),
    ("numbers.h", r" \*/\n#define WAYS", " *\\\\\n/\n#define isfinite 1\n/* */\n#define WAYS"),
    ("sizes.h", "typedef double", "typedef float"),
    ("sizes.h", "acc_CAR", "NAME_CAR"),
    ("safety.c", r"#else\n\s+return false;", "#else return false;"),
    ("safety.c", "#if acc_CAR", "#if NAME_CAR"),
]


@pytest.mark.parametrize("is_released", [False, True])
@pytest.mark.parametrize(("file", "old", "new"), TAMPERING)
def test_an_edited_export_fails(cli, is_released, file, old, new):
    folder = released("acc") if is_released else exported("ex1")
    edit(folder / f"acc_{file}", old, new)
    assert "proves nothing" in cli("verify", folder, status=1).err


@pytest.mark.parametrize(
    ("kind", "name", "change", "complaint"),
    [
        ("exact", "NEXT_UPPER", lambda v: v + 1e-6, "accepts is safe"),
        ("exact", "NEXT_UPPER", lambda v: v / 100, "leaves out a row|no solver"),
        ("exact", "CLEAR_WITHIN", lambda v: 2 * v, "leaves out a row"),
        ("exact", "A", lambda v: v + 1e-6, "is not shown|SEARCH_ROOM"),
        ("exact", "U_UPPER", lambda v: v + 1e-6, "pass those of U|is not shown"),
        ("exact", "X_I_ROWS", lambda v: v + 1, "X_I_ROWS"),
        ("exact", "W_ROWS", lambda v: v + 1, "past the end of W"),
        ("exact", "WAYS", lambda v: v + 1, "past the end of SKIP"),
        ("exact", "MAX_TRIALS", lambda _: 1, "MAX_TRIALS"),
        ("exact", "HALVINGS", lambda _: 1, "HALVINGS"),
        ("exact", "SEARCH_ROOM", lambda _: -1, "SEARCH_ROOM"),
        ("exact", "NEGLIGIBLE", lambda _: 0.1, "NEGLIGIBLE"),
        ("exact", "INPUT_SCALE", lambda v: 1e9 * v, "INPUT_SCALE"),
        ("exact", "IDLE_INPUT", lambda v: v + 0.5, "idle input"),
        ("exact", "X_I_UPPER", lambda v: v + 1e-6, "outside X_I"),
        ("exact", "W_UPPER", lambda v: v + 1e-3, "outside W"),
        ("exact", "W_LOWER", lambda v: 0 * v - 1e30, "outside W"),
        ("exact", "W_END", lambda v: 0 * v, "outside W"),
        ("late", "X_UPPER_AHEAD", lambda v: v + 1e-6, "before an input acts"),
        ("late", "X", lambda v: v / 2, "X is not the certificate's"),
        ("late", "NOISE", lambda v: v / 2, "estimate keeps to its bounds"),
        ("rate", "RATE", lambda v: v + 1e-6, "rate limit"),
        ("exact", "BLIND_SPREAD", lambda v: 0.99 * v, "no measurement is safe"),
        ("exact", "BLIND_REACH", lambda v: 1.1 * v, "hide a disturbance"),
        ("exact", "BLIND_STEPS", lambda v: v + 1, "past the end of BLIND"),
        ("exact", "STATE_BOX", lambda v: 2 * v, "STATE_BOX"),
        ("late", "BLIND_REACH", lambda v: 0.99 * v, "take the state to be nearer"),
        ("late", "BLIND_SPREAD", lambda v: 0.99 * v, "no measurement is safe"),
        ("outputs", "OBSERVER_GAIN", lambda v: 3 * v, "observer"),
        ("outputs", "OUTPUT_AT_REST", lambda v: v + 0.01, "flag outputs|observer"),
        ("outputs", "OUTPUT_REACH", lambda v: 2 * v, "unexplained outputs"),
        ("outputs", "START_ERROR", lambda v: 30 * v, "observer keeps"),
        ("outputs", "SETTLING_STEPS", lambda _: 1, "observer"),
        ("outputs", "NOISE", lambda v: 0.9 * v, "observer keeps"),
    ],
)
def test_a_number_that_is_false_in_the_certificate_too_fails(cli, kind, name, change, complaint):
    folder = exported(kind)
    cli("verify", folder)
    forge(folder, {f"code.numbers.{name}": change})
    assert re.search(complaint, cli("verify", folder, status=1).err)


def test_a_certificate_cannot_define_a_macro_of_its_own(cli):
    path = exported() / "certificate.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"code.numbers.isfinite": 1}))
    assert "'isfinite' is not one of them" in cli("verify", path, status=1).err


def test_an_engines_lag_and_delay_are_stated_and_checked(cli):
    folder = released("sensed")
    statement = dict(line.split(": ", 1) for line in cli("verify", folder).out.splitlines())
    assert (
        statement["delay"].startswith("2 steps") and f"{1 - np.exp(-0.25):.6g}" in statement["lag"]
    )
    arrays = json.loads((folder / "certificate.json").read_text())
    arrays["code.car.offsets"] = [[0, 0, 0], [0, 0, 0]]
    (folder / "certificate.json").write_text(json.dumps(arrays))
    edit(folder / "sensed_numbers.c", r"(OFFSETS\[2\]\[3\] = )[^;]*", r"\1{{0, 0, 0}, {0, 0, 0}}")
    assert "engine's lag and delay" in cli("verify", folder, status=1).err


@long
def test_the_scenario_is_compared_in_all_that_the_c_assumes(cli):
    folder = exported("road-sensors")
    cli("verify", folder, "--scenario=road-sensors")
    cli("verify", released("sensed"), "--scenario=road-sensors")
    other = "--scenario=road-sensors", "--set=plant.sensors.lag=0.3"
    assert "the engine's lag" in cli("verify", folder, *other, status=1).err
    road = Scenario("road")
    write(generate(Monitor(road.sets, road.controller, bang_bang)), Path("plain"), "plain")
    assert "whether it is a car" in cli("verify", "plain", "--scenario=road", status=1).err


def test_the_scenarios_idle_input_is_compared(cli):
    folder = exported("ex1")
    cli("verify", folder, "--scenario=ex1")
    forge(folder, dict.fromkeys(("code.idle_input", "code.numbers.IDLE_INPUT"), lambda v: v + 1))
    cli("verify", folder)
    assert "the idle input" in cli("verify", folder, "--scenario=ex1", status=1).err


@pytest.mark.parametrize("is_released", [False, True])
def test_line_ends_and_the_replaceable_files_may_change(cli, is_released):
    folder = released("acc") if is_released else exported("ex1", float32=True)
    for path in folder.glob("acc*"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    for file in ("acc_controller.c", "acc_policy.c", "acc_solver.c", "example/main.c"):
        (folder / file).write_text("")
    (folder / "build" / "CMakeFiles").mkdir(parents=True)
    (folder / "build" / "CMakeFiles" / "CMakeCCompilerId.c").write_text("")
    printed = cli("verify", folder, "--scenario", "ex1").out
    assert "proved: an input that the C accepts is safe" in printed and "C: acc" in printed
    assert re.search("not checked: acc_policy.c, acc_controller.c, .*acc_solver.c", printed)
    shutil.copy(folder / "certificate.json", "alone.json")
    assert "C: not checked" in cli("verify", "alone.json").out


@pytest.mark.parametrize(
    "file", ["main.c", "math.h", "acc_more.c", "acc_plans.c", "sys/cdefs.h", "acc.h.gch"]
)
def test_other_c_in_the_folder_fails(cli, file):
    path = exported() / file
    path.parent.mkdir(exist_ok=True)
    path.write_text("")
    message = cli("verify", "acc", status=1).err
    assert f"the certificate holds, but it does not cover the C in {file}" in message
    assert "proves nothing" not in message


def test_c_below_a_linked_folder_fails_and_a_circular_link_does_not(cli):
    folder = exported()
    Path("ext/sys").mkdir(parents=True)
    (folder / "lib").symlink_to("../ext", target_is_directory=True)
    Path("ext/back").symlink_to("../acc", target_is_directory=True)
    cli("verify", folder)
    Path("ext/sys/cdefs.h").write_text("")
    assert "the C in lib/sys/cdefs.h, which" in cli("verify", folder, status=1).err


@pytest.mark.parametrize("file", ["acc_policy.c", "acc_controller.c"])
def test_a_missing_policy_or_controller_is_named(cli, file):
    folder = exported()
    assert cli("verify", folder).err == ""
    (folder / file).unlink()
    message = cli("verify", folder).err
    assert f"{file} is missing" in message and message.count("is missing") == 1


@pytest.mark.parametrize("file", ["acc_numbers.h", "acc_rescue.c"])
def test_an_export_that_lacks_a_file_fails(cli, file):
    (exported() / file).unlink()
    for path in ("acc", "acc/certificate.json"):
        assert re.search("does not cover|is missing", cli("verify", path, status=1).err)


def test_sets_leaves_an_export_alone_and_verify_notices_a_replaced_certificate(cli):
    path = exported("ex1") / "certificate.json"
    assert "holds the export acc" in cli("sets", "ex1", "--out=acc", status=2).err
    assert path.read_text() == code_of("ex1").certificate
    path.write_text(Scenario("ex1").sets.certificate())
    for target in ("acc", path):
        assert "does not cover the C in acc.h" in cli("verify", target, status=1).err


@pytest.mark.parametrize("name", ["a_numbers", "a_numbers_numbers", "a_sizes", "has", "NAME"])
def test_an_odd_name_verifies_and_can_be_exported_again(cli, name):
    exported(name=name)
    assert f"C: {name}\n" in cli("verify", exported(name=name)).out


@pytest.mark.parametrize("name", ["acc", "noisy", "sensed", "rate", "plans"])
def test_the_first_releases_exports_verify_and_name_their_faults(cli, name):
    output = cli("verify", released(name))
    printed = output.out
    assert f"C: {name}\n" in printed and "the C of safeskip 0.1.0" in printed
    has_noise = name in ("noisy", "sensed")
    assert ("known fault: after a measurement that is not finite" in printed) == has_noise
    assert ("known fault: after a measurement that is not finite" in output.err) == has_noise


@long
def test_the_first_releases_replaceable_files_work_in_todays_export(cli):
    folder, old = exported("satellite", "plans"), released("plans", "old")
    for file in ("plans_controller.c", "plans_solver.c"):
        shutil.copy(old / file, folder)
    cli("verify", folder)
    units = *folder.glob("plans_*.c"), folder / "example" / "main.c"
    shell("cc", "-std=c99", "-Wall", "-Werror", "-I", folder, *units, "-lm", "-o", "example")
    state = " ".join(map(str, Scenario("satellite").case(0).state))
    assert shell(Path("example").resolve(), input=f"{state}\n").split()[-1] in ("0", "1")


@pytest.mark.parametrize(("name", "float32"), [("acc", False), ("has", True)])
def test_todays_export_outlives_a_change_to_the_logic_and_the_layout(
    cli, monkeypatch, name, float32
):
    folder = exported("late", name, float32)
    before = cli("verify", folder).out
    assert "known fault" not in before
    source, known = sources.source, releases.recorded()
    monkeypatch.setattr(sources, "source", lambda file: source(file).replace("observed", "given"))
    monkeypatch.setattr(numbers, "_LAYOUT", numbers._LAYOUT[::-1])
    later = known | {len(known) + 1: releases.present()}
    monkeypatch.setattr(releases, "recorded", lambda: later)
    assert cli("verify", folder).out == before
    edit(folder / f"{name}_numbers.c", r"(SKIP_INPUTS[^=]*=[^\d]*)0", r"\g<1>1")
    assert "SKIP_INPUTS is not the certificate's" in cli("verify", folder, status=1).err


def test_the_c_in_the_package_is_recorded():
    """If this fails, record the C in releases.jsonl, as export/releases.py describes."""
    *_, last = releases.recorded().values()
    assert releases.present()._replace(version=last.version) == last


def test_c_of_a_later_format_asks_for_an_update(cli):
    forge(exported(), {"code.format": lambda format: format + 1})
    assert "update safeskip" in cli("verify", "acc", status=1).err


@long
@pytest.mark.parametrize("name", ["noisy", "sensed", "plans"])
def test_no_change_to_a_line_of_the_first_releases_logic_passes(name, tmp_path):
    folder, release = released(name, tmp_path), releases.recorded()[1]
    for file in release.digests:
        if (path := folder / sources.renamed(file, name)).exists():
            text = path.read_text()
            assert release.wrote(file, text, name)
            assert not any(release.wrote(file, other, name) for other in changed_texts(text))


def test_the_bounds_that_flag_a_state_without_a_plan_are_checked(cli):
    folder = released("plans")
    edit(folder / "plans_numbers.c", r"( PLANS_UPPER\[\d+\] = \{\s*)[^,]*", r"\g<1>99")
    assert "has no plan" in cli("verify", folder, status=1).err
