"""The site's reference: a page for each public name, from its docstring, and one for the commands, from their help."""

import inspect
import subprocess
import sys
from pathlib import Path
from textwrap import indent
from types import ModuleType

import typer
from sphinx.application import Sphinx

import sojourn
from sojourn import errors
from sojourn.cli.app import app as commands

PACKAGES = [module for name in sojourn.__all__ if isinstance(module := getattr(sojourn, name), ModuleType)]
IN_PACKAGES = [getattr(package, name) for package in PACKAGES for name in package.__all__]


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", write_pages)
    app.connect("source-read", replace_the_list_of_signatures)
    app.connect("autodoc-process-signature", hide_the_constructors_of_results, priority=0)
    return {"parallel_read_safe": True}


def write_pages(app: Sphinx, config: object) -> None:
    folder = Path(app.srcdir, "api")
    folder.mkdir(exist_ok=True)
    own = [name for name in sojourn.__all__ if getattr(sojourn, name) not in [*PACKAGES, *IN_PACKAGES]]
    pages = _package(sojourn, own) | {"commands": _commands()}
    for package in PACKAGES:
        pages |= _package(package, sorted(package.__all__, key=str.lower))
    for stale in set(folder.glob("*.rst")) - {folder / f"{name}.rst" for name in pages}:
        stale.unlink()
    for name, text in pages.items():
        if not (path := folder / f"{name}.rst").exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8")


def replace_the_list_of_signatures(app: Sphinx, page: str, source: list[str]) -> None:
    """In the repository that page lists every signature. On the site it leads to the pages that explain them."""
    if page == "reference":
        listed = "\n".join(f"api/{name}" for name in [*(each.__name__ for each in (*PACKAGES, sojourn)), "commands"])
        introduction = "Every public name, by package. The commonest are also in `sojourn` itself, as `sojourn.fit` is."
        source[0] = f"# Reference\n\n{introduction}\n\n```{{toctree}}\n:maxdepth: 1\n\n{listed}\n```\n"


def hide_the_constructors_of_results(app: Sphinx, kind: str, name: str, thing: object, *_: object) -> object:
    """Users do not construct a class whose docstring lists no parameters."""
    is_result = kind == "class" and thing in IN_PACKAGES and "Parameters\n---" not in (inspect.getdoc(thing) or "")
    return ("", None) if is_result else None


def _package(package: ModuleType, names: list[str]) -> dict[str, str]:
    module = package.__name__
    pages = {_file(package, name): _name(package, name) for name in names}
    summary = inspect.cleandoc(package.__doc__ or "").partition("\n\n")[0]
    index = (
        f".. autosummary::\n   :nosignatures:\n\n{_listed(names)}\n\n.. toctree::\n   :hidden:\n\n{_listed(pages)}\n"
    )
    return pages | {module: f"{_heading(module)}{summary}\n\n.. currentmodule:: {module}\n\n{index}"}


def _file(package: ModuleType, name: str) -> str:
    """Some file systems do not tell `Fit` from `fit`."""
    return f"{package.__name__}.{name}" + "-class" * inspect.isclass(getattr(package, name))


def _name(package: ModuleType, name: str) -> str:
    thing, head = getattr(package, name), f"{_heading(name)}.. currentmodule:: {package.__name__}\n\n"
    if not inspect.isclass(thing):
        return f"{head}.. autofunction:: {name}\n"
    inherited = "" if issubclass(thing, errors.SojournError | Warning) else "   :inherited-members: object, tuple\n"
    return f"{head}.. autoclass:: {name}\n   :members:\n{inherited}"


def _commands() -> str:
    parts = [_heading("Commands")]
    for name in typer.main.get_command(commands).commands:
        asked = [sys.executable, "-m", "sojourn", name, "--help"]
        text = subprocess.run(asked, capture_output=True, encoding="utf-8", check=True).stdout
        parts.append(f"{_heading(f'sojourn {name}', '-')}.. code-block:: text\n\n{indent(text.strip(), '   ')}\n\n")
    return "".join(parts)


def _heading(title: str, rule: str = "=") -> str:
    return f"{title}\n{rule * len(title)}\n\n"


def _listed(names: list[str] | dict[str, str]) -> str:
    return indent("\n".join(names), "   ")
