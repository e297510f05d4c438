"""The `sojourn` command. Its modules import the numerical stack only once a command runs."""

from sojourn.cli.app import main

__all__ = ["main"]
