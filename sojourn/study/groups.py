"""[two_groups]: intensities from head counts. [group]: the projection of a group's numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn.estimation import TwoGroups, two_groups
from sojourn.study import bases
from sojourn.study.keys import TomlSection
from sojourn.valuation import HeadCounts, project

COUNTS = ("in_a", "in_b", "from_a", "from_b", "later_in_b")
_MOST_STEPS = 20  # of a projection whose times are not listed

ByState = float | dict[str, float]


class Counting:
    """The arguments of `two_groups`."""

    def __init__(self, section: TomlSection) -> None:
        self._section = section
        self._counts = {name: section.get(name, float | list[float], required=name in COUNTS[:2]) for name in COUNTS}
        self._options = section.arguments(two_groups, skip=COUNTS)
        section.close()

    def run(self) -> TwoGroups:
        with self._section.blamed():
            return two_groups(**self._counts, **self._options)


class GroupProjecting:
    """The arguments of `project`, with a `basis` and the levels `given` to its rating factors as for a contract."""

    def __init__(self, section: TomlSection) -> None:
        self._section = section
        section.get("basis", bases.Spec)
        self._given = section.get("given", dict[str, str | float | bool], {})
        self._years = section.get("years", float | list[float], required=True)
        self._options = {name: section.get(name, ByState) for name in ("start", "inflow")}
        self._options |= section.arguments(project, skip=["model", "years", *self._options])
        section.close()

    def run(self, results: Mapping[str, Any]) -> HeadCounts:
        """On the contract's basis, unless the section has a basis or levels of its own."""
        if "valuation" in results and "basis" not in self._section and not self._given:
            model = results["valuation"].model
        else:
            model = bases.at_levels(self._section, bases.to_value(self._section, results), self._given)
        with self._section.blamed():
            return project(model, years=steps_to(self._years), **self._options)


def steps_to(years: float | list[float]) -> list[float]:
    """The times that were listed; or else whole years from now up to the one given."""
    if isinstance(years, list) or not 0 < years < np.inf:
        return years if isinstance(years, list) else [years]
    return [*np.arange(0, years, np.ceil(years / _MOST_STEPS)).tolist(), years]
