import re
import shlex
import sys
from pathlib import Path

import pytest
from support.commands import ROOT, shell

import safeskip
from safeskip.cli.parser import parser
from safeskip.sweeps.metrics import COLUMNS

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(name):
    return (ROOT / "docs" / name).read_text()


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page, re.DOTALL)


def test_the_readmes_example_prints_what_it_says():
    (program,) = blocks(PAGES[0].read_text(), "python")
    assert shell(sys.executable, "-c", program).strip() == program.split("# ")[-1].strip()


@pytest.mark.long
def test_the_library_guide_runs_without_sumo_or_torch():
    program = "\n".join(blocks(text("library.md"), "python"))
    heavy = "{'torch', 'traci', 'libsumo', 'sumolib', 'sumo'}"
    shell(sys.executable, "-c", f"{program}\nimport sys\nassert not {heavy} & set(sys.modules)")


def test_the_reference_has_exactly_the_public_names():
    listed = re.findall(r"(?m)^### (\w+)", text("api.md"))
    assert set(listed) == {*safeskip.__all__, "Tally", "Log"}


def test_the_tutorial_runs_and_its_remarks_hold(tmp_path):
    program = "\n".join(blocks(text("tutorial.md"), "python"))
    printed = shell(sys.executable, "-c", program, cwd=tmp_path)
    never, always, ours = (map(int, row) for row in re.findall(r"(\d+) of.*energy (\d+)", printed))
    (_, least), (half, most), (skips, energy) = never, always, ours
    assert 100 < half < min(skips, 200) and most > 4 * least and energy < least
    assert (tmp_path / "tutorial.png").stat().st_size > 10_000


@pytest.mark.parametrize("page", ["sensors.md", "nonlinear.md"])
def test_the_page_runs(page):
    shell(sys.executable, "-c", "\n".join(blocks(text(page), "python")))


def test_every_column_is_explained():
    assert set(COLUMNS) <= set(re.findall(r"`(\w+)`", text("running.md")))


@pytest.mark.long
def test_the_example_scenarios_sweep(cli):
    for number, scenario in enumerate(blocks(text("scenarios.md"), "yaml")):
        Path(f"{number}.yaml").write_text(scenario)
        assert "bang-bang" in cli("sweep", f"{number}.yaml", "--cases", 2, "--no-report").out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_and_links_lead_somewhere(page):
    for line in "".join(blocks(page.read_text(), "sh")).replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if "safeskip" in words:
            parser().parse_args(words[words.index("safeskip") + 1 :])
    for file, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_help_imports_nothing_heavy():
    program = (
        "import sys, safeskip.cli; assert not {'numpy', 'pydantic', 'yaml'} & set(sys.modules)"
    )
    shell(sys.executable, "-c", program)
