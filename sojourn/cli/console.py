"""Results go to standard output; progress, warnings and errors go to standard error."""

import re
import sys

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
