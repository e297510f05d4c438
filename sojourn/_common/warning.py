"""Giving a warning from any depth of the package."""

import inspect
import warnings
from pathlib import Path

from sojourn.errors import SojournWarning

_PACKAGE = Path(__file__).parents[1]


def warn(message: str) -> None:
    """A warning that points at the caller's own line."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, SojournWarning, stacklevel=level)
