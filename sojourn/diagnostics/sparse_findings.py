"""Findings that rest on too few events to clear anything."""

from dataclasses import dataclass

from sojourn.diagnostics.battery.findings import Finding

LEAST_VARIANCE = 2.0
"""Of a group's events, given their total. Eight events in two equal groups reach it; fewer can hardly reject."""


@dataclass(frozen=True)
class SparseFinding(Finding):
    """It keeps its figures, and can show a fault, but never reads as the absence of one."""

    def reading(self, significance: float) -> str:
        if self.p_value <= significance:
            return f"{super().reading(significance)} This rests on very few events."
        return f"Not tested: there are too few events to show {self.fault}."


def kind_of_finding(variance: float) -> type[Finding]:
    """The class for a test whose most variable group has this variance."""
    return Finding if variance >= LEAST_VARIANCE else SparseFinding
