"""[trend]: a mortality trend fitted to a population's cells and projected, or a saved projection or published scale."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, get_type_hints

from sojourn._common.warning import warn
from sojourn._files.style import FileOptions
from sojourn.errors import DataError, SojournWarning
from sojourn.estimation import Comparison, compare
from sojourn.experience import Cells, read_cells, read_hmd
from sojourn.loading import load
from sojourn.models import Improved
from sojourn.reporting.document import shown
from sojourn.study.keys import Levels, TomlSection
from sojourn.tables import ImprovementScale
from sojourn.trend import Projection, TrendFit, fit_trend
from sojourn.trend.models import ModelName
from sojourn.valuation import Valuation

_RANGES = {"ages": "age", "years": "year"}


class Projecting:
    """The options of `fit_trend`, and of `project` under [trend.projection]. [trend.data] reads the population."""

    def __init__(self, section: TomlSection) -> None:
        self._section = section
        self._base_year = section.get("base_year", int)
        saved = section.get("file", str)
        self._saved = saved and section.path(saved)
        if not saved:
            self._read_population(section.section("data"))
            self._where = section.get("where", Levels, {}) | self._ranges()
            self._options = section.arguments(fit_trend, skip=["cells", "year_weights"])
            self._options |= _by_number(section, "year_weights", dict[str, float])
            self._rivals = section.get("compare", list[ModelName], [])
            self._projecting = section.section("projection")
            self._projection = self._projecting.arguments(TrendFit.project, skip=["self", "long_term"])
            self._projection |= _by_number(self._projecting, "long_term", float | dict[str, float])
            self._projecting.close()
        section.close()

    def run(self, own_cells: Cells | None) -> tuple[Projection | ImprovementScale, Comparison | None]:
        """The trend, and the ranking of any other models."""
        if self._saved:
            with self._section.blamed("file"):
                found = load(self._saved)
                if not isinstance(found, Projection | ImprovementScale):
                    raise DataError(f"holds a {type(found).__name__}, not a projection or an improvement scale")
            return found, None
        cells = self._population(own_cells)
        with self._section.blamed():
            cells = cells.where(self._where)
            trend = fit_trend(cells, **self._options)
        with self._projecting.blamed():
            projection = trend.project(**self._projection)
        with self._section.blamed("compare"):
            others = [name for name in dict.fromkeys(self._rivals) if name != self._options.get("model", "lee_carter")]
            shared = {name: option for name, option in self._options.items() if name not in ("model", "young_ages")}
            rivals = [fit_trend(cells, name, **shared) for name in others]
            return projection, compare([trend, *rivals], by="bic") if rivals else None

    def as_estimates(self, trend: Projection | ImprovementScale) -> dict[str, Any]:
        """The entries by which the study's bases reach the trend."""
        return {"trend": trend, "improve": partial(self._improved, trend=trend)}

    def warn_of_model_risk(self, results: dict[str, Any], value: Callable[[dict[str, Any]], Valuation]) -> None:
        """Price on every model that was compared, since the choice of model is in no standard error."""
        with warnings.catch_warnings(action="ignore", category=SojournWarning):  # they would repeat the study's own
            prices = {
                name: value(results | self.as_estimates(trend.project(**self._projection))).premium
                for name, trend in results["trend_comparison"].fits.items()
            }
        lower, upper = results["valuation"].premium_uncertainty.interval()
        if min(prices.values()) < lower or max(prices.values()) > upper:
            listed = ", ".join(f"{shown(price)} ({name})" for name, price in prices.items())
            warn(
                f"The choice of the trend's model matters more than the price's interval says. The prices are {listed}."
            )

    def _improved(self, basis: Any, trend: Projection | ImprovementScale) -> Improved:
        """A basis moved by the trend from the base year."""
        if self._base_year is None:
            raise self._section.error("is missing: give the calendar year for which the basis holds", "base_year")
        with self._section.blamed():
            return Improved(basis, trend, base_year=self._base_year)

    def _read_population(self, data: TomlSection) -> None:
        self._data, self._files = data, []
        if "deaths" in data:
            self._files = [data.get(name, str, required=True) for name in ("deaths", "exposures")]
            self._reading = data.arguments(read_hmd, skip=["deaths", "exposures"])
        elif "data" in self._section:
            self._files = [data.get("file", str, required=True)]
            given = {name: data.get(name, kind) for name, kind in get_type_hints(FileOptions).items() if name in data}
            self._reading = data.arguments(read_cells, skip=["source"]) | given
        data.close()
        self._files = [data.path(name) for name in self._files]

    def _ranges(self) -> dict[str, tuple[float, ...]]:
        given = {key: self._section.get(key, list[float]) for key in _RANGES}
        for key, ends in given.items():
            if ends is not None and (len(ends) != 2 or ends[0] > ends[1]):
                raise self._section.error(f"should be the first and the last, such as [60, 100], not {ends}", key)
        return {_RANGES[key]: tuple(ends) for key, ends in given.items() if ends is not None}

    def _population(self, own_cells: Cells | None) -> Cells:
        with self._data.blamed():
            if len(self._files) == 2:
                return read_hmd(*self._files, **self._reading)
            if self._files:
                return read_cells(self._files[0], **self._reading)
        if own_cells is None or not {"age", "year"} <= set(own_cells.axes):
            raise self._section.error("is missing, and the study's own cells are not by age and year", "data")
        return own_cells


def _by_number(section: TomlSection, name: str, kind: Any) -> dict[str, Any]:
    """An argument that may map years or ages to numbers. TOML holds such keys as text."""
    given = section.get(name, kind)
    if not isinstance(given, dict):
        return {} if given is None else {name: given}
    if not all(key.isdecimal() for key in given):
        raise section.error(f"should have whole numbers as its keys, not {given!r}", name)
    return {name: {int(key): value for key, value in given.items()}}
