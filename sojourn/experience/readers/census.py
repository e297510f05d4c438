"""Exposure from opening and closing head counts, by the census method."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from sojourn._common.arrays import Floats, number
from sojourn.errors import DataError
from sojourn.experience.readers.audit import Audit
from sojourn.experience.readers.options import ReaderOptions


class CensusKeywords(TypedDict, total=False):
    """The keywords of `read_cells` for head counts."""

    opening: str | Mapping[Any, str] | None
    closing: str | Mapping[Any, str] | None
    years_between: float | None


@dataclass(kw_only=True)
class CensusOptions(ReaderOptions):
    """The opening count stands in for the exposure until it is read."""

    exposure: Any = None
    opening: Any = None
    closing: Any = None
    years_between: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(option is not None for option in (self.opening, self.closing, self.years_between)):
            self._need("opening", "closing")
            self._exclude("opening", "exposure", "initial_exposure")
            self.exposure = self.opening
            if self._census_years <= 0:
                raise DataError("years_between must be positive", argument="years_between")

    @property
    def _census_years(self) -> float:
        return 1.0 if self.years_between is None else number(self.years_between, "years_between")

    def _census_exposure(self, audit: Audit, opening: Floats, name: str) -> Floats:
        """The trapezium rule, given the closing count's column. Blanks in both counts make an empty cell."""
        closing = audit.numbers(name, blank=True)
        audit.reject(np.isnan(closing) & (opening > 0), f"{name} is missing", name, hint="write 0 for none")
        audit.reject(np.isnan(opening) & (closing > 0), "the opening count is missing", hint="write 0 for none")
        return self._census_years * (opening + np.nan_to_num(closing)) / 2

    def _census_conventions(self) -> list[str]:
        said = (
            "Exposure is the mean of the opening and closing counts, times the years between them "
            f"({self._census_years:g}). Each count is of the lives in the cell on its own day."
        )
        return [] if self.opening is None else [said]
