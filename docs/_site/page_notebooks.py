"""A plain Markdown page as a notebook, so that the site runs its code and shows each result.

The pages use only fences that any Markdown viewer shows. They mean here what they mean in `tests/test_docs.py`: Python
runs, a TOML block that starts with a file's name is saved, and a line of shell that starts with `sojourn` runs.
"""

import ast
import re
import shlex
from collections.abc import Iterator

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

BLOCK = re.compile(
    r"^```(?P<language>python|toml|sh)\n(?P<code>.*?)^```\n"
    r"(?P<stored>(?:\n```text output\n.*?^```\n)?(?:\n!\[[^\n]*\]\([^\n)]*plots/[^\n)]*\)\n)?)",
    re.MULTILINE | re.DOTALL,
)
"""A block of code, and the output and plot that are stored after it for readers of the repository."""

SET_UP = r"""
def _set_up():
    import sys, warnings, matplotlib.axes, numpy, pandas
    get_ipython().run_line_magic("matplotlib", "inline")
    get_ipython().display_formatter.ipython_display_formatter.for_type(matplotlib.axes.Axes, lambda _: None)
    numpy.set_printoptions(legacy="1.25", precision=5, threshold=60)
    pandas.set_option("display.max_rows", 14)
    warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}", file=sys.stdout)
_set_up()

def _command(arguments):
    import subprocess, sys
    ran = subprocess.run([sys.executable, "-m", "sojourn", *arguments], stdout=-1, stderr=-2, encoding="utf-8")
    assert ran.returncode == 0, ran.stdout
    lines = ran.stdout.splitlines()
    print("\n".join(lines[:40] + ["..."] * (len(lines) > 40)))
"""


def notebook(page: str) -> NotebookNode:
    cells, done = [], 0
    for block in BLOCK.finditer(page):
        shown_until = block.start() if block["language"] == "python" else block.start("stored")
        cells += [new_markdown_cell(page[done:shown_until]), *_code_cells(block["language"], block["code"])]
        done = block.end()
    cells.append(new_markdown_cell(page[done:]))
    if any(cell.cell_type == "code" for cell in cells):
        cells.insert(0, _hidden(SET_UP, "remove-cell"))
    kernel = {"name": "python3", "display_name": "Python", "language": "python"}
    return new_notebook(cells=cells, metadata={"kernelspec": kernel, "language_info": {"name": "python"}})


def _code_cells(language: str, code: str) -> Iterator[NotebookNode]:
    if language == "python":
        yield from map(new_code_cell, _up_to_each_result(code))
    elif language == "toml" and (named := re.match(r"# (\S+\.toml)\n", code)):
        yield _hidden(f"__import__('pathlib').Path({named[1]!r}).write_text({code!r}, 'utf-8')", "remove-cell")
    elif language == "sh":
        for line in re.findall(r"^sojourn .*", code.replace("\\\n", ""), re.MULTILINE):
            yield _hidden(f"_command({shlex.split(line, comments=True)[1:]!r})", "remove-input")


def _up_to_each_result(code: str) -> list[str]:
    """A notebook shows only a cell's last expression. Printing and drawing need no cell of their own."""
    lines, statements = code.splitlines(), ast.parse(code).body
    ends = [each.end_lineno for each in statements if isinstance(each, ast.Expr) and not _shows_itself(each)]
    pieces = ("\n".join(lines[start:end]).strip("\n") for start, end in zip([0, *ends], [*ends, None], strict=True))
    return [piece for piece in pieces if piece]


def _shows_itself(statement: ast.Expr) -> bool:
    called = ast.unparse(statement.value.func) if isinstance(statement.value, ast.Call) else ""
    return bool(re.search(r"^print$|^ax|\.(plot|save|write|to_csv)\w*$", called))


def _hidden(code: str, tag: str) -> NotebookNode:
    return new_code_cell(code, metadata={"tags": [tag]})
