"""Sphinx's settings. `build.py` gathers the pages that they are applied to."""

from pygments.lexers import TextLexer
from sphinx.application import Sphinx

import simstudy

project = "simstudy"
release = simstudy.__version__
copyright = "the simstudy project"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "literal"  # docstrings put code in single backticks, which read well in help()
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the arguments' descriptions say more than their annotations
napoleon_use_ivar = True
python_maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"simstudy {release}"
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["site.css"]


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)  # GitHub knows this language, and Pygments does not
