"""The options guessed so far, and what remains in doubt."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Guess:
    """`options` are keywords for the reader named by `shape`: read_policies, read_spells, read_cells or read_panel."""

    shape: str = "spells"
    options: dict[str, Any] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)  # what to check about an option
    missing: list[str] = field(default_factory=list)  # the options that are needed but could not be guessed
    factors: list[str] = field(default_factory=list)  # the columns with a few levels that have no other role
    example_class: dict[str, Any] = field(default_factory=dict)  # a level of the first of them
    columns: dict[str, str] = field(default_factory=dict)  # what each column holds, in words
    transitions: dict[tuple[Any, Any], float] = field(default_factory=dict)  # the events of each, commonest first
    is_brief: bool = False  # whether most events come within a year of issue
    notes: list[str] = field(default_factory=list)  # what the user must check, and what a trial reading found

    def choose(self, option: str, value: Any, comment: str) -> None:
        self.options[option], self.comments[option] = value, comment

    def ask(self, option: str, reason: str) -> None:
        """Leave an option to the user."""
        self.missing.append(option)
        self.comments[option] = f"needed: {reason}"
