"""What a result has to say of itself."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from sojourn._common.warning import warn


@dataclass
class Notes:
    """Sentences gathered while a result is made. `warnings` are those of the `lines` that need attention."""

    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _counts: dict[str, tuple[str, int]] = field(default_factory=dict)

    @classmethod
    def joined(cls, parts: Sequence["Notes"], total: int) -> "Notes":
        """The notes on several parts of a source of `total` records, each said once and with its counts added."""
        if len(parts) == 1:
            return parts[0]
        whole, counts = cls(), Counter[str]()
        for wording, count in (each for part in parts for each in part._counts.values()):
            counts[wording] += count
        for part in parts:
            for line in part.lines:
                if line in part._counts:
                    whole.add_count(wording := part._counts[line][0], counts[wording], total)
                else:
                    whole.add(line, warning=line in part.warnings)
        return whole

    def add_count(self, wording: str, count: int, total: int) -> None:
        """Keep a sentence in which {} stands for so many of the `total`."""
        self.add(line := wording.format(f"{count:,} of {total:,}"))
        self._counts[line] = wording, count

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
