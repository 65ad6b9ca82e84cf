"""Write generated parts of the manual. `make docs` runs this to update the scenario keys."""

import re
from pathlib import Path

from safeskip.scenarios import keys

ROOT = Path(__file__).resolve().parents[2]


def replace_section(page: Path, name: str, text: str) -> None:
    """Put the text between the page's comments <!-- name --> and <!-- /name -->."""
    pattern = re.compile(f"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
    new, found = pattern.subn(lambda m: f"{m[1]}{text.strip()}\n{m[2]}", page.read_text("utf-8"))
    if found != 1:
        raise ValueError(f"{page} must mark the section {name} once")
    page.write_text(new, "utf-8")


if __name__ == "__main__":
    replace_section(ROOT / "docs" / "scenario-keys.md", "keys", keys.reference())
