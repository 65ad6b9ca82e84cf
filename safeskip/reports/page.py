"""Filling in a page's template. Users' text is escaped."""

from pathlib import Path
from typing import Any

import jinja2

from safeskip import storage


def write_page(path: Path, template: str, **values: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template(template).render(**values)
    storage.write(path, page.encode(errors="backslashreplace"))
