"""From spells to cells."""

from sojourn.experience.tabulation.cutting import tabulate, tabulate_quietly, warn_of_approximation

__all__ = ["tabulate", "tabulate_quietly", "warn_of_approximation"]
