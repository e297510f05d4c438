"""The errors and the warning that Sojourn raises."""


class SojournError(Exception):
    """Base of every error that Sojourn raises on purpose."""


class DataError(SojournError, ValueError):
    """Input that cannot be used. Rows count from 1 at the first row under the header."""

    def __init__(
        self, cause: str, *, file: str | None = None, row: int | None = None, column: str | None = None
    ) -> None:
        self.cause, self.file, self.row, self.column = cause, file, row, column
        place = [file, None if row is None else f"row {row}", None if column is None else f"column {column!r}"]
        where = ", ".join(part for part in place if part)
        super().__init__(f"{where}: {cause}" if where else cause)


class ModelError(SojournError, ValueError):
    """A law, table, model, contract or argument that makes no sense as given."""


class FitError(SojournError):
    """No estimate exists; the message says why and what to try."""


class SojournWarning(UserWarning):
    """A result was returned, but something about it needs attention."""
