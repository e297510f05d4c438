"""Every code block of the manual runs: a page's blocks in order, in one namespace and an empty folder.

A block of Python may be followed by what it prints, in a `text output` fence, and by its plot, as an image in a folder
named plots. `python tests/test_docs.py PAGE...` writes both afresh, and a test keeps the printed figures true.
"""

import doctest
import io
import re
import shlex
import sys
import tempfile
import tomllib
from contextlib import chdir, redirect_stdout
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r"^```(?P<language>\w+)\n(?P<code>.*?)^```\n(?:\n```text output\n(?P<output>.*?)^```\n)?"
    r"(?:\n!\[[^\n]*\]\((?P<plot>[^\n)]*plots/[^\n)]*)\)\n)?",
    re.MULTILINE | re.DOTALL,
)
FENCE = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?")


def pages(chosen):
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.relative_to(ROOT).as_posix())


def text(page):
    return page.read_text(encoding="utf-8")


def run(page, sojourn):
    """Each block of Python, with what it printed. A TOML block that starts with a file's name is saved under it."""
    namespace = {"__name__": "__main__"}
    for block in BLOCK.finditer(text(page)):
        language, code = block["language"], block["code"]
        assert language in ("python", "toml", "sh", "text")
        if language == "python":
            with redirect_stdout(io.StringIO()) as printed:
                exec(compile(code, page.name, "exec"), namespace)
            yield block, "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())
            plt.close("all")
        elif language == "toml":
            assert tomllib.loads(code)
            if named := re.match(r"# (\S+\.toml)\n", code):
                Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "sh":  # CI itself runs the `make` and `pip` lines
            for line in re.findall(r"^sojourn .*", code.replace("\\\n", ""), re.MULTILINE):
                sojourn(*shlex.split(line, comments=True)[1:])


def figures(output):
    return [float(number.replace(",", "")) for number in NUMBER.findall(output)]


@pages([page for page in PAGES if BLOCK.search(text(page))])
def test_the_code_blocks_run_and_print_what_the_page_shows(page, sojourn):
    for block, printed in run(page, sojourn):
        if block["output"] is not None:
            assert NUMBER.sub("", printed).split() == NUMBER.sub("", block["output"]).split()
            assert figures(printed) == pytest.approx(figures(block["output"]), rel=1e-3, abs=1e-9)
        assert block["plot"] is None or plt.get_fignums()


@pages(PAGES)
def test_the_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#\s]*)(?:#([^)]*))?\)", re.sub(r"`[^`\n]*`", "", FENCE.sub("", text(page))))
    for file, anchor in links:
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_contents_lead_to_every_page():
    contents = "".join(
        text(ROOT / "docs" / f"{name}.md") for name in ("index", "tutorials", "guide", "methods", "about")
    )
    assert [page.name for page in PAGES[2:] if page.name not in contents] == ["index.md"]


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


def refresh(page):
    from sojourn.cli.app import app

    written, done = "", 0
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for block, printed in run(page, lambda *arguments: app(arguments, standalone_mode=False)):
            if block["output"] is not None:
                written, done = written + block.string[done : block.start("output")] + printed, block.end("output")
            if block["plot"]:
                plt.savefig(page.parent / block["plot"], dpi=90, bbox_inches="tight", metadata={"Software": None})
    page.write_text(written + text(page)[done:], encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        refresh(Path(name).resolve())
