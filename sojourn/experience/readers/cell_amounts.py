"""The further sums of grouped experience: amounts, their squares, and expected events that come in the file."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats
from sojourn._files.style import FileOptions
from sojourn.errors import DataError
from sojourn.experience.readers.audit import Audit
from sojourn.experience.readers.census import CensusKeywords
from sojourn.experience.readers.keywords import Columns
from sojourn.experience.readers.options import ReaderOptions

BY_TRANSITION = {
    "events_amount": "events_amount",
    "events_amount_squared": "events_amount_squared",
    "expected": "expected_events",
    "expected_amount": "expected_events_amount",
    "expected_amount_squared": "expected_events_amount_squared",
}
"""The options that name a column for each transition, and the sums that they give."""

BY_STATE = ("exposure_amount", "initial_exposure_amount", "exposure_amount_squared")

_NEEDS = {
    "events_amount": ("exposure_amount", "initial_exposure_amount"),
    "exposure_amount": ("events_amount",),
    "initial_exposure_amount": ("events_amount",),
    "events_amount_squared": ("events_amount",),
    "exposure_amount_squared": ("events_amount",),
    "expected_amount": ("events_amount",),
    "expected_amount_squared": ("expected_amount",),
}
_ROUNDING = 0.9  # squares may fall this far short of their least possible sum


class CellKeywords(FileOptions, CensusKeywords, total=False):
    """The further keywords of `read_cells`."""

    events_amount: Columns | None
    exposure_amount: str | Mapping[Any, str] | None
    initial_exposure_amount: str | Mapping[Any, str] | None
    events_amount_squared: Columns | None
    exposure_amount_squared: str | Mapping[Any, str] | None
    expected: Columns | None
    expected_amount: Columns | None
    expected_amount_squared: Columns | None


@dataclass(kw_only=True)
class AmountOptions(ReaderOptions):
    """The options of `read_cells` for these sums."""

    events_amount: Any = None
    exposure_amount: Any = None
    initial_exposure_amount: Any = None
    events_amount_squared: Any = None
    exposure_amount_squared: Any = None
    expected: Any = None
    expected_amount: Any = None
    expected_amount_squared: Any = None

    def _check_amounts(self, *, has_central: bool, has_initial: bool) -> None:
        self._exclude("exposure_amount_squared", "expected_amount_squared")
        for option, partners in _NEEDS.items():
            if getattr(self, option) is not None and all(getattr(self, name) is None for name in partners):
                cause = f"{option}= needs {' or '.join(f'{name}=' for name in partners)} beside it"
                raise DataError(cause, argument=option, advice=dict.fromkeys([option, *partners], ...))
        if self.expected_amount is not None:
            self._need("expected")
        if self.initial_exposure_amount is not None and not has_initial:
            cause = "initial_exposure_amount= needs initial_exposure= by number; with exposure=, give exposure_amount="
            names = ("initial_exposure_amount", "initial_exposure", "exposure", "exposure_amount")
            raise DataError(cause, argument="initial_exposure_amount", advice=dict.fromkeys(names, ...))
        if not has_central:  # an exposure by amounts is then initial too, by either name
            self._exclude("exposure_amount", "initial_exposure_amount")
            self.initial_exposure_amount = self.initial_exposure_amount or self.exposure_amount
            self.exposure_amount = None

    def _amount_conventions(self) -> Iterator[str]:
        if self.initial_exposure_amount is not None and self.exposure_amount is None:
            yield "The exposure by amounts is initial, as that by number is."


def read_sums(audit: Audit, columns: Mapping[str, str], events: Floats, at_risk: Floats) -> dict[str, Floats]:
    """The sums in these columns. A blank stands for 0 only where the counts show that there is nothing to sum."""
    sums = {}
    for measure, name in columns.items():
        values, count = audit.batch.numbers(name), events if measure.startswith("events") else at_risk
        audit.reject(np.isinf(values), f"{name} is not a number", name)
        audit.reject(values < 0, f"{name} is negative", name)
        audit.reject(np.isnan(values) & (count > 0), f"{name} is missing", name)
        sums[measure] = np.where(np.isnan(values), 0.0, values)
    if kind := next((name for name in BY_STATE[:2] if name in sums), None):
        claims, name = sums["events_amount"], columns["events_amount"]
        audit.reject((claims > 0) & (sums[kind] == 0), "there are claims but no amount exposed", columns[kind], name)
        audit.note((claims > 0) & (events == 0), f"{name} is above 0 but there are no events")
        if (squares := sums.pop("expected_events_amount_squared", None)) is not None:
            sums["exposure_amount_squared"] = sums[kind] * _ratio(squares, sums["expected_events_amount"])
        if "exposure_amount_squared" in sums:
            name = columns.get("exposure_amount_squared") or columns["expected_events_amount_squared"]
            least = (sums[kind] * _ratio(sums[kind], at_risk))[~audit.bad].sum()
            if sums["exposure_amount_squared"][~audit.bad].sum() < _ROUNDING * least:
                cause = f"is too small to hold the squares of the amounts in {columns[kind]}: are the units the same?"
                raise DataError(cause, file=audit.batch.file, column=name)
    return sums


def with_both_exposures(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows with both exposures by number but one by amounts. Claims are taken to fall when the events do."""
    given = [name for name in BY_STATE[:2] if name in frame]
    if "initial_exposure" not in frame or len(given) != 1:
        return frame
    unexpired = frame["events_amount"] * _ratio(frame["initial_exposure"] - frame["exposure"], frame["events"])
    if given == ["exposure_amount"]:
        return frame.assign(initial_exposure_amount=frame["exposure_amount"] + unexpired)
    return with_central_squares(frame.assign(exposure_amount=frame["initial_exposure_amount"] - unexpired), frame)


def with_central_squares(frame: pd.DataFrame, given: pd.DataFrame) -> pd.DataFrame:
    """Squares that were given on the initial exposure, moved to the central, on which cells hold them."""
    frame = frame.assign(exposure_amount=frame["exposure_amount"].clip(lower=0.0))
    if "exposure_amount_squared" in frame:
        frame["exposure_amount_squared"] *= _ratio(frame["exposure_amount"], given["initial_exposure_amount"])
    return frame


def _ratio(above: Sequence[float] | Floats, below: Sequence[float] | Floats) -> Floats:
    return np.asarray(np.asarray(above) / np.where(np.asarray(below) > 0, below, np.inf))
