"""Reading scenario files, reporting their mistakes, and drawing their cases."""

import contextlib
import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.commands import ROOT

from safeskip import InputError, Scenario
from safeskip.scenarios import keys
from safeskip.scenarios.loader import load_settings, shipped_scenarios

CLEAN = """extends: ex1
description: Größe
cases: 20
controller:
  input_weight: 0.0001
front:
  speed: [32.5, 47.5]
"""


def load(folder, content, **changes):
    path = folder / "mine.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_settings(path, changes)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("0.0001", "1e-4"),
        CLEAN.replace("0.0001", "'1e-4'").replace("20", '"20"').replace("32.5", '"32.5"'),
        CLEAN.replace("20", "020"),
        CLEAN.replace("20", "2e1"),
        CLEAN.replace(", ", ","),
        CLEAN.replace(" ", "\u00a0"),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    settings = load(tmp_path, content)
    assert settings == load(tmp_path, CLEAN)
    assert (settings.name, settings.cases, settings.controller.input_weight) == ("mine", 20, [1e-4])
    assert (settings.front.speed, settings.front.acceleration) == ((32.5, 47.5), (-20, 20))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  input", "\tinput", "line 5: .*tab"),
        ("0.0001", "0,0001", "line 5: controller.input_weight: .*comma"),
        ("32.5, 47.5", "32,5, 47,5", "line 7: 32,5 looks like a decimal comma"),
        ("32.5, 47.5", "32,5,47,5", "line 7: front.speed: must be two numbers"),
        ("\n  input_weight: 0.0001", " {input_weight: 0,5}", "line 4: .*comma"),
        ("cases: 20", "cases: 20\ncases: 30", "line 4: 'cases' is already set on line 3"),
        ("input_weight", "input_wieght", "line 5: controller.input_wieght: .*'input_weight'"),
        ("cases", "horizon", "line 3: horizon: .*'controller.horizon'"),
        ("speed:", "noise:", "line 7: front.noise: .*kind: sine"),
        ("ex1", "mine.yaml", "line 1: extends: .*circle"),
        ("ex1", "ex11", "line 1: extends: .*Did you mean ex1"),
        ("20", "many", "line 3: cases: must be a valid integer"),
        ("20", "true", "line 3: cases: must be a number"),
        ("20", "2.5", "line 3: cases"),
        ("20", "1:30", "line 3: cases"),
        ("20", "0", "line 3: cases: must be greater"),
        ("20", "10000000", "line 3: cases: .*1000000"),
        ("cases: 20", "steps: 1e9", "line 3: steps: .*2000000"),
        ("input_weight: 0.0001", "horizon: 101", "line 5: controller.horizon: .*100"),
        ("input_weight: 0.0001", "kind: pid", "line 5: controller.kind: must be one of"),
        ("input_weight: 0.0001", "kind: custom", "line 4: controller: needs the key 'function'"),
        ("0.0001", ".nan", "line 5: controller.input_weight: .*finite"),
        ("0.0001", "-1", "line 5: controller.input_weight"),
        ("32.5, 47.5", "47.5, 32.5", "line 7: front.speed: must be .lowest, highest."),
        ("32.5", "-1", "line 7: front.speed: must lie between 0"),
        ("cases: 20", "plant: {gap: [10, 20]}", "line 3: plant: operating_gap is 150, outside gap"),
        ("cases: 20", "format: 2", "line 3: format is 2"),
        ("20", "!!python/object/apply:os.getcwd []", "line 3: tags"),
        ("20", "[" * 500 + "]" * 500, "line 3: nested past the limit"),
        ("20", "&a [*a]", "line 3: past the limits"),
        ("20", "[&a 1" + ", *a" * 101 + "]", "line 3: past the limit of 100 aliases"),
        ("20", "20 #" + "x" * 300_000, "limit"),
        (CLEAN, "", "a scenario is a list"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_named_with_their_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"mine.yaml.*{message}"):
        load(tmp_path, CLEAN.replace(old, new))


def test_aliases_cannot_multiply_without_bound(tmp_path):
    levels = [f"k{i}: &k{i} [{', '.join([f'*k{i - 1}'] * 9)}]" for i in range(1, 11)]
    with pytest.raises(InputError, match="20000 values"):
        load(tmp_path, "\n".join(["k0: &k0 1", *levels]))


def test_a_mistake_in_a_parent_or_an_option_is_traced_to_it(tmp_path):
    (tmp_path / "parent.yaml").write_text("extends: ex1\nsteps: -1\n")
    with pytest.raises(InputError, match=r"parent\.yaml, line 2: steps"):
        load(tmp_path, "extends: parent.yaml")
    with pytest.raises(InputError, match=r"the options: front\.sped: .*'speed'"):
        load(tmp_path, CLEAN, **{"front.sped": [1, 2]})


def test_a_change_of_kind_drops_the_old_keys(tmp_path):
    front = load(tmp_path, CLEAN, **{"front.noise": 2, "front.kind": "sine"}).front
    assert (front.kind, front.noise, front.amplitude) == ("sine", 2, 9)


WORDS = [*{key.name for key in keys.known_keys()}, "extends", "ex1", "sine", "matrices", "lqr"]
WORDS = [
    *sorted(WORDS),
    *"[]{},:-&*<?!|\"'",
    ": ",
    "\n",
    "\n  ",
    "1",
    "1e400",
    "null",
    "<<: ",
    "\\U",
]


@given(st.binary(max_size=60) | st.lists(st.sampled_from(WORDS), max_size=14).map("".join))
def test_any_file_gives_settings_or_one_message(tmp_path_factory, content):
    try:
        assert load(tmp_path_factory.getbasetemp(), content).cases >= 1
    except InputError as error:
        assert "mine.yaml" in str(error)


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(WORDS),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=2)
    ),
    max_leaves=5,
)


@given(
    st.sampled_from(["ex1", "road", "pendulum"]), st.sampled_from(list(keys.known_keys())), VALUES
)
def test_any_value_for_any_key_gives_settings_or_one_message(name, key, value):
    with contextlib.suppress(InputError):
        settings = load_settings(name, {".".join([*key.section, key.name]): value})
        assert type(settings).model_validate_json(settings.model_dump_json()) == settings


@given(st.floats(1e-9, 1e9), st.sampled_from(["{!r}", "'{!r}'", "{:.17e}", "+{:.17E}"]))
def test_numbers_survive_any_spelling(tmp_path_factory, number, form):
    text = CLEAN.replace("0.0001", form.format(number))
    assert load(tmp_path_factory.getbasetemp(), text).controller.input_weight == [number]


@pytest.mark.parametrize("name", ["ex1", "road", "satellite"])
def test_the_new_file_means_the_same_with_its_keys_uncommented(cli, name):
    cli("new", "mine.yaml", "--extends", name)
    expected = load_settings(name).model_dump(exclude={"name", "description"})
    text = Path("mine.yaml").read_text()
    assert max(map(len, text.splitlines())) <= 88
    for content in (text, re.sub(r"(?m)^#(?! \w)", "", text)):
        assert load(Path(), content).model_dump(exclude={"name", "description"}) == expected
    assert "exists already" in cli("new", "mine.yaml", status=2).err


def test_the_reference_page_is_in_step_with_the_code():
    page = (ROOT / "docs" / "scenario-keys.md").read_text()
    assert keys.reference() in page, "run: make docs"
    assert all(key.meaning for key in keys.known_keys() if key.name != "kind")


@pytest.mark.parametrize(
    ("name", "low", "high", "largest_step"),
    [
        ("ex1", 30, 50, 2),
        ("ex2", 32.5, 47.5, 2),
        ("ex5", 39, 41, 2),
        ("ex6", 30, 50, 20),
        ("road", 0, 42, 0.38),
    ],
)
def test_front_cars_fill_their_range_and_keep_to_it(name, low, high, largest_step):
    speeds = Scenario(name, {"steps": 50_000}).case(0).signals[:, 0]
    assert low <= speeds.min() < low + 0.1 and 0.9 * high < speeds.max() <= high
    assert 0.8 * largest_step < np.abs(np.diff(speeds)).max() <= largest_step + 1e-9


@pytest.mark.parametrize(
    ("name", "amplitude", "noise"), [("sine", 9, 1), ("ex8", 5, 5), ("ex9", 8, 2)]
)
def test_the_sine_is_the_papers(name, amplitude, noise):
    speeds = Scenario(name, {"steps": 2000}).case(0).signals[:, 0]
    rest = speeds - 40 - amplitude * np.sin(np.pi / 2 * 0.1 * np.arange(2001))
    assert 0.99 * noise < np.abs(rest).max() <= noise


@pytest.mark.parametrize("name", ["ex1", "ex6", "sine", "road", "pendulum"])
def test_a_case_depends_only_on_the_seed_and_its_number(name):
    assert name in shipped_scenarios()
    case = Scenario(name, {"steps": 50}).case(3)
    longer = Scenario(name, {"steps": 900, "cases": 7, "policies": "random"}).case(3)
    assert (case.state == longer.state).all() and (case.signals == longer.signals[:51]).all()
    assert (Scenario(name, {"steps": 50, "seed": 1}).case(3).signals != case.signals).any()


def test_initial_states_are_uniform_over_the_strengthened_set(reference):
    scenario = Scenario("ex1", {"steps": 1})
    starts = np.array([scenario.case(number).state for number in range(4000)])
    assert scenario.strengthened.contains(starts).all()
    in_box = (np.abs(starts - [150, 40]) < [15, 10]).all(axis=1).mean()
    assert in_box == pytest.approx(600 / reference["strengthened_trim"]["area"], abs=0.025)


@pytest.mark.parametrize(
    ("first", "second", "warning"),
    [
        ("--set=steps=3", "--set=steps=4", "steps is set to 3 and to 4; 4 is used"),
        ("--steps=4", "--set=steps=3", "steps is set to 3 and to 4; 4 is used"),
        ("--set=steps=4", "--set= steps =4", None),
        ("--set=vehicle.mass=900", "--set=vehicle={mass: 800}", "mass is set to 900 and to 800"),
        ("--set=vehicle={mass: 900}", "--set=vehicle={max_power: 80}", "drops vehicle.mass=900"),
        ("--set=vehicle={kind: diesel}", "--set=vehicle.kind=electric", "electric is used"),
    ],
)
def test_a_key_that_is_set_to_two_values_gets_a_warning(cli, first, second, warning):
    command = "run", "ex1", "--policy", "no-skip", "--out", "out"
    said = cli(*command, first, second).err
    assert said.count("warning") == bool(warning) and (warning or "") in said
    used = json.loads(Path("out/experiment.json").read_text())["identity"]["scenario"]
    assert (used["steps"] == 4) == ("steps" in first)
    assert (used["vehicle"]["mass"] == 800) == ("800" in second)
    assert (used["vehicle"]["kind"] == "electric") == ("electric" in second)
