"""[two_groups]: intensities from head counts. [group]: the projection of a group's numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn._common.labels import ALIVE_TO_DEAD, label_key
from sojourn.estimation import Fit, TwoGroups, two_groups
from sojourn.estimation.results.view import fit_view
from sojourn.graduation import Graduation
from sojourn.models import MarkovModel
from sojourn.models.estimate import Estimated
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
        named = {
            label_key(name) for key in ("start", "inflow") if isinstance(by := self._options[key], dict) for name in by
        }
        model = model if named & set(ALIVE_TO_DEAD) else _as_observed(model)
        with self._section.blamed():
            return project(model, years=steps_to(self._years), **self._options)


def _as_observed(model: MarkovModel) -> MarkovModel:
    """A lone estimate on the states of its experience, so that those who lapse are not counted as dead."""
    rate = model[ALIVE_TO_DEAD] if model.transitions == (ALIVE_TO_DEAD,) else None
    if isinstance(rate, Estimated) and isinstance(estimate := rate.estimate, Fit | Graduation):
        pair = fit_view(estimate).transitions[rate.transition] if isinstance(estimate, Fit) else estimate.transition
        return MarkovModel({pair: rate})
    return model


def steps_to(years: float | list[float]) -> list[float]:
    """The times that were listed; or else whole years from now up to the one given."""
    if isinstance(years, list) or not 0 < years < np.inf:
        return years if isinstance(years, list) else [years]
    return [*np.arange(0, years, np.ceil(years / _MOST_STEPS)).tolist(), years]
