"""Sphinx's settings for `make docs`. Its source folder is the repository's root."""

import os
import sys
from pathlib import Path

import redxr

EXTENSIONS = str(Path(__file__).parent / "extensions")
sys.path.insert(0, EXTENSIONS)
# Notebooks then run in this interpreter, whichever kernel the user has installed as "python3".
os.environ["JUPYTER_PATH"] = EXTENSIONS

project, release, author = "redxr", redxr.__version__, "The redxr developers"
copyright = author
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "markdown_pages",
    "public_names",
]

root_doc = "README"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "docs/*.md",
    "docs/api/*.rst",
    "examples/*.ipynb",
]
exclude_patterns = [".*", "build", "redxr", "tests"]

myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 300
nb_execution_raise_on_error = True
nb_output_stderr = "error"  # a warning in an example fails the build
nb_merge_streams = True

default_role = "py:obj"
autodoc_typehints = "none"  # they cannot say that a number may carry a unit
autosummary_generate = False
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"redxr {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_extra_path = ["extensions/index.html"]
html_copy_source = False
