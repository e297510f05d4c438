"""The site: `make docs` builds it from these Markdown pages and the docstrings, without the network."""

import sys
from pathlib import Path
from secrets import token_hex
from tempfile import gettempdir

from jupyter_client import AsyncKernelManager

import sojourn

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = html_title = "Sojourn"
release = sojourn.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "api_pages", "contents"]
exclude_patterns = ["_site"]
default_role = "code"
smartquotes = False  # an option that is copied from the reference needs its straight quotes

source_suffix = {".rst": "restructuredtext"}
nb_custom_formats = {".md": ["page_notebooks.notebook", {}]}
nb_execution_in_temp = nb_execution_raise_on_error = nb_execution_show_tb = nb_merge_streams = True
nb_execution_timeout = 600
myst_heading_anchors = 4
if sys.platform != "win32":
    AsyncKernelManager.transport.default_value = "ipc"  # so that no port is opened
    # The default path of the sockets is relative, and a kernel that runs in another folder would never be reached.
    AsyncKernelManager._ip_default = lambda _: str(Path(gettempdir()) / f"kernel-{token_hex(8)}")

autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "groupwise"
autosummary_generate = False
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_theme_options = {
    "navbar_align": "left",
    "header_links_before_dropdown": 6,
    "footer_start": [],
    "footer_end": [],
    "secondary_sidebar_items": ["page-toc"],
}
html_sidebars = {"index": []}
html_show_sourcelink = html_copy_source = False
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
