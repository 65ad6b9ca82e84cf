"""Lists of scenarios and values are read as users write them, and each run gets one folder."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from safeskip.errors import InputError
from safeskip.studies.plan import (
    PlannedRun,
    assign_folders,
    grid,
    parse_values,
    parse_variations,
    split_scenarios,
)

VALUES = st.recursive(
    st.integers(-99, 99) | st.text("a,[]{}'\"\\ ", max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("xy"), inner),
    max_leaves=5,
)


@given(st.lists(VALUES, min_size=1, max_size=4))
def test_values_joined_by_commas_are_read_back(values):
    argument = "key=" + ",".join(json.dumps(value) for value in values)
    texts = parse_variations([argument])["key"]
    assert [parse_values({"key": text})["key"] for text in texts] == values


@given(st.lists(st.text("aA/.,[] ", max_size=3) | st.just("x" * 300), min_size=1, unique=True))
def test_runs_get_distinct_folders_directly_inside_the_study(texts):
    runs = [PlannedRun("s", {"key": text}, {"name": "../s", "key": text}) for text in texts]
    names = [run.folder for run in assign_folders(runs, None)]
    assert len({name.casefold() for name in names}) == len(texts)
    assert all(Path(name).parts == (name,) and name != ".." and len(name) < 100 for name in names)


def test_a_comma_in_the_name_of_a_file_does_not_split_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("wet, cold.yaml").touch()
    assert split_scenarios("wet, cold.yaml") == ["wet, cold.yaml"]
    assert split_scenarios("ex1,wet, cold, ex2") == ["ex1", "wet, cold", "ex2"]
    assert len(split_scenarios(",".join(["pendulum"] * 60))) == 60


def test_a_huge_grid_is_refused_without_being_listed():
    variations = {f"key{number}": list("0123456789") for number in range(12)}
    with pytest.raises(InputError, match="1000000000000 runs"):
        next(grid(["ex1"], variations, 200))
