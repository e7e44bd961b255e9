"""The manual as a site: scripts/docs builds it, with no network."""

import re

from jaxev import __version__

project, release = "jaxev", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "cyclopts.sphinx_ext"]
html_theme = "furo"
myst_heading_anchors = 3
default_role = "code"
smartquotes = False  # or --json would get a dash
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True


def _escape_stars(app, kind, name, thing, options, lines):
    """A shape such as (..., *periods.shape), or '*batch' in a type, starts no emphasis."""
    lines[:] = [line.replace(", *", ", \\*") for line in lines]
    for number, line in enumerate(lines):
        if line.startswith(":vartype"):
            lines[number] = re.sub(r"(?<!\\)\*", r"\\*", line)


def setup(app):
    app.connect("autodoc-process-docstring", _escape_stars)
