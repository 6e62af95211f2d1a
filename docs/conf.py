"""Sphinx's settings. `make docs` builds the manual."""

import logging
import os
import sys
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from jupyter_client import KernelManager
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))
# For the processes that run the examples.
os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
os.environ["PYTHONPATH"] = str(ROOT)
os.environ["XMG_PROGRESS"] = "0"
os.environ["PYTHONSTARTUP"] = str(ROOT / "docs/tools/kernel_startup.py")
# Otherwise each kernel warns of its plain connection, and is announced in the log.
KernelManager.transport_encryption.default_value = "auto"
logging.getLogger("traitlets").setLevel(logging.WARNING)

project = "xmg"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
]

nb_custom_formats = {".md": "docs.tools.notebooks.read_page"}
nb_execution_in_temp = True
nb_execution_timeout = 600
nb_execution_show_tb = True
nb_output_stderr = "error"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

smartquotes = False  # docstrings quote the values of arguments
napoleon_use_param = False
napoleon_use_rtype = False
default_role = "py:obj"
autodoc_typehints = "none"
autosummary_generate = False
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".gp, .go"  # a docstring's prompts and output
copybutton_selector = "div:not(.output) > div.highlight pre"

html_theme = "furo"
html_title = "xmg"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_js_files = ["tables.js"]
html_copy_source = False
html_show_copyright = False
html_math_renderer = "mathml"


def _typeset(writer: HTML5Translator, formula: nodes.Element) -> None:
    """As MathML, which a browser sets with no script and no network."""
    as_block = isinstance(formula, nodes.math_block)
    writer.body.append(tex2mathml(formula.astext().strip(), as_block))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    from docs.tools import api

    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
    app.connect("builder-inited", api.write_pages)
    app.connect("doctree-read", api.link_names)
