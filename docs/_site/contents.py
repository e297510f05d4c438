"""The site's navigation, from the links on its pages of contents, which so stay plain Markdown."""

import re

from sphinx.application import Sphinx

SECTIONS = ("tutorials", "guide", "reference", "methods", "about")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_contents)
    return {"parallel_read_safe": True}


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """A section holds the pages that its lists and tables link to."""
    if page == "index":
        listed = list(SECTIONS)
    elif page in SECTIONS and page != "reference":
        listed = re.findall(r"^[-|] \[[^\]]*\]\(([\w/-]+)\.md\)", source[0], re.MULTILINE)
    else:
        return
    source[0] += "\n```{toctree}\n:hidden:\n\n" + "\n".join(listed) + "\n```\n"
