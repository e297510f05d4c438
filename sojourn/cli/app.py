"""The commands gathered, and what happens when one fails."""

import atexit
import gc
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

from sojourn import __version__
from sojourn.cli import groups, standards, steps, studies
from sojourn.cli.console import say
from sojourn.errors import SojournError, SojournWarning

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (studies.demo, studies.init, studies.run, steps.fit, steps.tabulate, steps.graduate, studies.value):
    app.command()(command)
for command in (standards.actual_to_expected, standards.difference, standards.rate_sheet):
    app.command()(command)
for command in (groups.two_groups, groups.project):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sojourn {__version__}")
        raise typer.Exit


@app.callback()
def sojourn(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """From portfolio experience to intensities, graduated tables and multistate reserves, with their errors."""


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Python's search for cycles goes over the libraries again and again, and at exit: a sixth of a short run."""
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
    usual = gc.get_threshold()
    gc.set_threshold(50_000, 20, 20)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input ends with one message and exit code 2."""
    with warnings.catch_warnings(), _rare_collections():
        warnings.simplefilter("default", SojournWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            app(arguments, prog_name="sojourn")
        except SojournError as error:
            say(f"error: {error}")
            sys.exit(2)
