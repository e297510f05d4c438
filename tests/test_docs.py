"""Every code block of the manual runs: a page's blocks in order, in one namespace and an empty folder."""

import doctest
import re
import shlex
import tomllib
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def pages(chosen):
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.relative_to(ROOT).as_posix())


@pages([page for page in PAGES if BLOCK.search(page.read_text())])
def test_the_code_blocks_run(page, sojourn):
    """A TOML block that starts with a file's name is saved under it. CI itself runs the `make` and `pip` lines."""
    namespace = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text()):
        assert language in ("python", "toml", "sh", "text")
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "toml":
            assert tomllib.loads(code)
            if named := re.match(r"# (\S+\.toml)\n", code):
                Path(named[1]).write_text(code)
        elif language == "sh":
            for line in re.findall(r"^sojourn .*", code.replace("\\\n", ""), re.MULTILINE):
                sojourn(*shlex.split(line, comments=True)[1:])


@pages(PAGES)
def test_the_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#\s]*)(?:#([^)]*))?\)", re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text())))
    for file, anchor in links:
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_leads_to_every_page():
    listed = (ROOT / "README.md").read_text() + (ROOT / "docs" / "methods.md").read_text()
    assert [page.name for page in PAGES[1:] if page.name not in listed] == []


def test_the_architecture_names_real_files():
    paths = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / "architecture.md").read_text())
    assert (
        paths and [path for path in paths if not ((ROOT / "sojourn" / path).exists() or (ROOT / path).exists())] == []
    )


@pages([path for path in sorted((ROOT / "sojourn").rglob("*.py")) if ">>> " in path.read_text(encoding="utf-8")])
def test_the_examples_in_docstrings_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(".".join(page.relative_to(ROOT).with_suffix("").parts)))
    assert attempted and not failed
