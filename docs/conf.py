"""Sphinx's settings. `sphinx-build -W docs build/site` builds the manual."""

from importlib.metadata import version as installed_version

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
autodoc_default_options = {"undoc-members": True}
add_module_names = False
html_static_path, html_css_files = ["static"], ["site.css"]
