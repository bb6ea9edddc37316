"""The manual as a site. `make docs` builds it; the extensions are in _site/."""

import gc
import sys
from pathlib import Path

import qptwin

sys.path.insert(0, str(Path(__file__).parent / "_site"))

gc.set_threshold(100_000)  # the document trees are many small objects that all stay

project, release = "qptwin", qptwin.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "navigation", "mathml", "api", "commands"]

# The sidebar: each caption with its pages, in order. A page that no pattern names comes last.
navigation = {
    "Start": "tutorial which-method",
    "How to": "how-to/lab-data how-to/iq-points how-to/own-stack how-to/qiskit how-to/chips how-to/diagnosis "
    "how-to/export how-to/repeats how-to/gst how-to/measurements how-to/states how-to/loss how-to/qutrits "
    "how-to/calibrations how-to/twin how-to/batches how-to/simulation how-to/paper how-to/*",
    "Method": "method/correction method/errors method/channel method/solvers method/repeats method/gate-sets "
    "method/instruments method/states method/twin method/extensions method/expectations method/crosstalk method/* "
    "measurements",
    "Reference": "reference/commands reference/python reference/files reference/conventions reference/* architecture",
}

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
myst_dmath_double_inline = True
highlight_language = "text"
smartquotes_action = "D"  # dashes only: names in quotes are there to be copied

add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"qptwin {release}"
html_math_renderer = "mathml"
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
html_copy_source = html_show_copyright = html_domain_indices = False
html_show_search_summary = False  # a page opened from disk may not fetch the others
