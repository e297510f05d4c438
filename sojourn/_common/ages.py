"""What the age labels of cells and tables mean."""

from typing import Literal, TypeAlias, get_args

AgeBasis: TypeAlias = Literal["last", "nearest", "next"]

AGE_LEAD = {"last": 0.0, "nearest": 0.5, "next": 1.0}
"""The label of an exact age is the whole part of that age plus this lead."""

AgeMeaning: TypeAlias = Literal["exact", "issue", "attained"]
"""Whom the label x stands for.

- "exact": lives whose year of age starts at exactly x, or at x - 1 if ages are next birthday.
- "issue": lives whose age at issue, on the age basis, plus their completed policy years is x.
- "attained": lives whose age today, on the age basis, is x.
"""

AGE_MEANINGS: tuple[AgeMeaning, ...] = get_args(AgeMeaning)


def mean_starting_age(label: float, basis: str | None, meaning: str) -> float:
    """The mean exact age at which lives take on a label, which they then keep for a year."""
    if meaning == "exact":
        return label - (basis == "next")
    return label - AGE_LEAD[basis or "last"] + 0.5 * (meaning == "issue")
