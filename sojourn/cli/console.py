"""Results go to standard output; progress, warnings and errors go to standard error."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str) -> None:
    """A message, in which text from a file cannot steer the terminal."""
    print(_CONTROL.sub("\ufffd", text), file=sys.stderr)


def show(text: str) -> None:
    """A result, in UTF-8 whatever the locale."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.write((_CONTROL.sub("\ufffd", text) if sys.stdout.isatty() else text).rstrip("\n") + "\n")
    sys.stdout.flush()


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None] | None]:
    """Something to call with the fraction of a source that has been read; None unless a terminal is there to see."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Reading", total=1.0, visible=False)
        yield lambda done: bar.update(task, completed=done, visible=done < 1, refresh=True)
