"""The settings of the site that `make docs` builds. maintainers/site.md describes it."""

import sys
from pathlib import Path

import sps_workflow

sys.path.insert(0, str(Path(__file__).parent))

project = "sps-workflow"
release = sps_workflow.__version__
author = "the sps-workflow developers"

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "_site",
]

myst_enable_extensions = ["attrs_inline", "deflist"]  # only for what the build itself writes
myst_heading_anchors = 4
nb_execution_mode = "off"
smartquotes_action = "D"  # dashes only, since a prime is a transpose

default_role = "literal"
autosummary_generate = False
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
napoleon_google_docstring = False
# As plain lists, which take several names in one entry, and do not link the d of "shape (d,)".
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_use_index = False
html_domain_indices = False
html_copy_source = False
html_show_copyright = False
copybutton_exclude = ".linenos, .gp, .go"
