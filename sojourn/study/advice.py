"""The advice in an error, respelt for a study file or for the command line."""

from collections.abc import Collection

from sojourn.errors import SojournError


def as_keys(error: SojournError, message: str) -> str:
    """A message of this error, with each suggested argument as a study file writes it."""
    for name in error.advice:
        for python, toml in (("True or False", "true or false"), ("True", "true"), ("False", "false")):
            message = _replaced(message, f"{name}={python}", f"{name} = {toml}")
    return message


def as_flags(error: SojournError, options: Collection[str]) -> str:
    """The error's message, with each suggested argument that is among a command's `options` as its flag."""
    message = str(error).replace('invalid="drop" (--drop-invalid)', "--drop-invalid")
    for name in error.advice.keys() & set(options):
        flag = f"--{name.replace('_', '-')}"
        message = _replaced(message, f"{name}=True or False", f"{flag} or --month-first")
        message = _replaced(message, f"{name}=True", flag)
        for quote in "\"'":
            message = _replaced(message, f"{name}={quote}", f"{flag} {quote}")
        message = _replaced(message, f"{name}=", flag)
    return message


def _replaced(message: str, argument: str, spelling: str) -> str:
    """The space keeps "age=" from matching the end of "issue_age="."""
    return f" {message}".replace(f" {argument}", f" {spelling}")[1:]
