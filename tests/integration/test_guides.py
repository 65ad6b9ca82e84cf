"""Each guide of the manual works as written, and ends in a picture."""

import os
import re
import sys
from pathlib import Path

import pytest
from support.commands import ROOT, shell

GUIDES = [ROOT / "docs" / "tutorial.md", *sorted((ROOT / "docs").glob("guide-*.md"))]
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n+)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.mark.long
@pytest.mark.parametrize("guide", GUIDES, ids=lambda guide: guide.stem)
def test_a_guide_runs_from_top_to_bottom(guide, tmp_path):
    """The Python blocks form one program, which runs before any command that follows it.

    The mark "shortened by OPTIONS" adds these options to a block's last command, to save time.
    """
    for name in ("runners", "sumo_scenarios", "tests"):
        (tmp_path / name).symlink_to(ROOT / name)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}}
    program = ""
    for mark, language, code in BLOCK.findall(guide.read_text()):
        if mark.startswith("file "):
            file = tmp_path / mark.removeprefix("file ")
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(code)
        elif language == "python" and not mark.startswith("needs "):
            program += code
        elif language == "sh" and not mark.startswith("needs "):
            shell(sys.executable, "-c", program, **options)
            program = ""
            if mark.startswith("shortened by "):
                code = f"{code.rstrip()} {mark.removeprefix('shortened by ')}"
            shell("bash", "-ec", code, **options)
    shell(sys.executable, "-c", program, **options)
    assert any(picture.stat().st_size > 10_000 for picture in tmp_path.rglob("*.png"))
