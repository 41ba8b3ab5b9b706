"""Sphinx configuration."""

import sibuya_ext

project = "sibuya-ext"
author = "The sibuya-ext developers"
release = sibuya_ext.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.doctest"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_theme = "furo"
html_show_copyright = False

autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
doctest_test_doctest_blocks = ""  # pytest runs the docstrings' examples
