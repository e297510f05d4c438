"""From spells to cells."""

from sojourn.experience.tabulation.cutting import tabulate

__all__ = ["tabulate"]
