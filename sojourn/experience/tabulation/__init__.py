"""From spells to cells."""

from sojourn.experience.tabulation.cutting import tabulate, warn_of_approximation

__all__ = ["tabulate", "warn_of_approximation"]
