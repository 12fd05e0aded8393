"""Sphinx's settings. `sphinx-build -W docs build/site` builds the manual."""

import re
from importlib.metadata import version as installed_version
from pathlib import Path

from sphinx.application import Sphinx

project = "brian_dendbal"
release = version = installed_version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.viewcode"]
html_theme, html_title, html_show_copyright = "furo", f"{project} {version}", False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3  # As on GitHub, so that the pages' links work in both places.
default_role = "code"  # Docstrings mark names with single backticks.
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True


# Classes also have members for the package's own use. The public ones are those that api.md names.
PUBLIC = set(re.findall(r"`(\w+)", (Path(__file__).parent / "api.md").read_text()))


def skip_member(app: object, kind: str, name: str, member: object, skip: bool, options: object) -> bool:
    is_tuple_field = (member.__doc__ or "").startswith("Alias for field")
    return skip or is_tuple_field or (kind != "module" and name not in PUBLIC)


def setup(app: Sphinx) -> None:
    app.connect("autodoc-skip-member", skip_member)
