"""The manual as a site: `make docs`."""

import vmch

project, release, copyright = "vmch", vmch.__version__, "The vmch authors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", "vmch"
myst_heading_anchors = 3
default_role = "code"  # docstrings mark names as Markdown does
autodoc_typehints, autodoc_member_order, autodoc_preserve_defaults = "none", "bysource", True
napoleon_use_ivar = True
