"""Sphinx's settings for `make site`, which builds the manual from the repository's Markdown.

The pages hold no directives of Sphinx's, so that they read well in the repository too. Two things
are added as they are read: the menu, from the README's list of pages, and the docstrings, under
the headings of api.md.
"""

import inspect
import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

import safeskip

project = "safeskip"
release = safeskip.__version__
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give the types, with shapes and units.
autodoc_inherit_docstrings = False
napoleon_google_docstring = False
napoleon_use_ivar = True
toc_object_entries = False

html_theme = "furo"
html_theme_options = {"light_css_variables": {"code-font-size": "74%"}}  # Printed tables fit.
html_title = f"safeskip {release}"
html_show_copyright = False
html_copy_source = False
html_math_renderer = "mathml"  # Browsers typeset MathML themselves, so the site works offline.

_RETURNED_ONLY = {"Tally": "safeskip.monitor.interface", "Log": "safeskip.autopilot.autopilot"}
"""The modules of the records that users get back, but never import."""
_PUBLIC_MEMBERS = {"Scenario": "monitor"}
"""The public members of each class whose other members serve sweeps and training."""


def setup(app: Sphinx) -> None:
    """Register the additions with Sphinx."""
    app.connect("source-read", _complete_page)
    app.connect("autodoc-skip-member", _skip_internal)
    app.connect("build-finished", _write_index)
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))


def _complete_page(app: Sphinx, name: str, source: list[str]) -> None:
    """Add the menu to the README, and the docstrings to the reference."""
    if name == root_doc:
        source[0] += _menu(source[0])
    elif name == "docs/api":
        entry = re.compile(r"^### (\w+)\n.*?(?=^##|\Z)", re.MULTILINE | re.DOTALL)
        source[0] = entry.sub(lambda found: _reference_entry(found[1]), source[0])


def _menu(readme: str) -> str:
    """Return a hidden table of contents for each table in the README's section "The manual"."""
    section = readme.partition("\n## The manual\n")[2].partition("\n## ")[0]
    menu = ""
    for table in re.findall(r"(?:^\|.*\n)+", section, re.MULTILINE):
        caption = table.split("|")[1].strip()
        pages = "\n".join(re.findall(r"\]\(([\w/-]+)\.md\)", table))
        menu += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"
    return menu


def _reference_entry(name: str) -> str:
    """Return the heading of a public name, with the directive that shows its docstring."""
    if name in _RETURNED_ONLY:
        directive = f".. autoclass:: {_RETURNED_ONLY[name]}.{name}()\n   :members:"
    elif inspect.isclass(value := getattr(safeskip, name)):
        directive = f".. autoclass:: safeskip.{name}\n   :members: {_PUBLIC_MEMBERS.get(name, '')}"
    elif callable(value):
        directive = f".. autofunction:: safeskip.{name}"
    else:
        directive = f".. autodata:: safeskip.monitor.interface.{name}"
    return f"### {name}\n\n```{{eval-rst}}\n{directive}\n```\n\n"


def _skip_internal(app: Sphinx, kind: str, name: str, member: Any, skip: bool, _: Any) -> bool:
    """Leave out the members whose docstring begins with "Internal"."""
    return skip or (inspect.getdoc(member) or "").startswith("Internal")


def _typeset(writer: Any, node: nodes.Element) -> None:
    """Write a formula as MathML."""
    if isinstance(node, nodes.math_block):
        formula = convert(node.astext(), display="block")
        writer.body.append(f'<div style="padding: 0.6em 0; overflow-x: auto">{formula}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _write_index(app: Sphinx, error: Exception | None) -> None:
    """Make the README the site's first page."""
    if error is None:
        shutil.copyfile(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))
