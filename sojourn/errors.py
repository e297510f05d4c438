"""The errors and the warning that Sojourn raises."""

from collections.abc import Mapping
from typing import Any


class SojournError(Exception):
    """Base of every error that Sojourn raises on purpose.

    Attributes
    ----------
    argument : str or None
        The name of the argument at fault, if one is.
    advice : dict
        The keyword arguments that the message suggests, each with its suggested value, or `...` where the value is
        the user's to choose. The command line and the study file use them to respell the message.
    """

    def __init__(self, *message: object, argument: str | None = None, advice: Mapping[str, object] | None = None):
        super().__init__(*message)
        self.argument, self.advice = argument, dict(advice or {})

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without calling the constructor again, whose arguments differ from one subclass to another."""
        return _blank, (type(self),), {**vars(self), "args": self.args}


class DataError(SojournError, ValueError):
    """Input that cannot be used. Rows count from 1 at the first row under the header.

    Parameters
    ----------
    cause : str
        What is wrong, without the place. Like each of the others, it is kept as an attribute.
    file, row, column
        Where the fault lies, as far as that is known.
    argument, advice
        As for `SojournError`.
    """

    def __init__(
        self,
        cause: str,
        *,
        file: str | None = None,
        row: int | None = None,
        column: str | None = None,
        argument: str | None = None,
        advice: Mapping[str, object] | None = None,
    ) -> None:
        self.cause, self.file, self.row, self.column = cause, file, row, column
        place = [file, None if row is None else f"row {row}", None if column is None else f"column {column!r}"]
        where = ", ".join(part for part in place if part)
        super().__init__(f"{where}: {cause}" if where else cause, argument=argument, advice=advice)


class ModelError(SojournError, ValueError):
    """A law, table, model, contract or argument that makes no sense as given."""


class FitError(SojournError):
    """No estimate exists; the message says why and what to try."""


class SojournWarning(UserWarning):
    """A result was returned, but something about it needs attention."""


def _blank(kind: type[SojournError]) -> SojournError:
    return kind.__new__(kind)
