"""What a result has to say of itself."""

from dataclasses import dataclass, field

from sojourn._common.warning import warn


@dataclass
class Notes:
    """Sentences gathered while a result is made. `warnings` are those of the `lines` that need attention."""

    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, line: str, *, warning: bool = False) -> None:
        """Keep a sentence, once."""
        if line not in self.lines:
            self.lines.append(line)
        if warning and line not in self.warnings:
            self.warnings.append(line)

    def continued(self, line: str, more: str) -> None:
        """Add to a note already kept, so that faults with one remedy make one warning."""
        for kept in (self.lines, self.warnings):
            kept[:] = [f"{line} {more}" if text == line else text for text in kept]

    def give_warnings(self) -> None:
        """Warn the caller. This is left until the result stands, so that abandoned attempts say nothing."""
        for line in self.warnings:
            warn(line)
