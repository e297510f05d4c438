"""One batch of a portfolio's rows, valued class by class."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, Ints
from sojourn._common.notes import Notes
from sojourn._common.progress import tracked
from sojourn._files.batch import Batch
from sojourn.errors import DataError, SojournError
from sojourn.experience.account import Account
from sojourn.valuation.horizon import within_claim_horizon, within_horizon
from sojourn.valuation.interest_variance import LognormalVariances, PortfolioVariance
from sojourn.valuation.policy_paths import PolicyError, PolicyPaths
from sojourn.valuation.portfolio.claims import SemiMarkovClass
from sojourn.valuation.portfolio.planner import each_gradient, moments, total_gradient
from sojourn.valuation.portfolio.policy_dates import DateColumns
from sojourn.valuation.portfolio.policy_file import PolicyFile
from sojourn.valuation.portfolio.policy_rows import PolicyRows, needed_columns
from sojourn.valuation.thiele import DAYS_APART, Thiele

_BEFORE_THE_TABLE = (
    "Some claims are younger than the time in state at which a table of their exits starts. Each is taken to last "
    "until then, which overstates its reserve unless that is known."
)
_RESULTS = ("reserve", "variance")
_FEW_TO_JUDGE = 100  # policies, from which to tell how their ages and durations were rounded


class BookTotals(NamedTuple):
    """What is kept of some rows. If none of them could be valued, `refusal` says why."""

    reserve: float
    variance: float
    account: Account
    notes: Notes
    refusal: DataError | None = None

    @classmethod
    def of(cls, parts: Sequence["BookTotals"]) -> "BookTotals":
        """The totals of a whole source."""
        account = sum((part.account for part in parts[1:]), parts[0].account)
        if not account.records.used:
            refusals = [part.refusal for part in sorted(parts, key=lambda part: not part.account.records.read)]
            raise next(filter(None, refusals))
        notes = Notes.joined([part.notes for part in parts], int(account.records.used))
        if any(
            0 < part.account.records.used < _FEW_TO_JUDGE and len(part.notes.lines) != len(notes.lines)
            for part in parts
        ):
            unsure = (
                "Some partitions have too few rows to show how ages and durations are meant, and are read otherwise"
            )
            notes.add(f"{unsure} than the rest. Repartition the frame into larger parts.", warning=True)
        return cls(sum(part.reserve for part in parts), sum(part.variance for part in parts), account, notes)


@dataclass(frozen=True, eq=False)
class Valuer:
    """How to value a batch, as `value_portfolio` describes. It is sent to the workers of a cluster."""

    thiele: Thiele
    names: Mapping[str, str]
    year: float | None
    dates: DateColumns | None
    drop: bool
    variance: bool
    where: Mapping[str, object]

    @property
    def columns(self) -> list[str]:
        """Those that the source must have."""
        return [*dict.fromkeys([*needed_columns(self.names, self.thiele.model._factors, self.dates), *self.where])]

    def __call__(self, batch: Batch, frame: pd.DataFrame | None = None) -> "ValuedRows | BookTotals":
        """The rows of a batch, which may be those of the user's `frame`; or just their account if none is valid."""
        file = PolicyFile(batch, frame, self.where)

        def value(rows: Batch) -> ValuedRows:
            with np.errstate(all="ignore"):  # rejected rows hold NaN and infinities
                policies = PolicyRows(rows, self.thiele, self.names, self.year, self.dates)
            return ValuedRows(self.thiele, policies, file, variance=self.variance)

        found = file.valued(value, drop=self.drop)
        return BookTotals(0.0, 0.0, file.account, Notes(), found) if isinstance(found, DataError) else found


class _RatingClass(NamedTuple):
    """The policies that have one combination of the rating factors."""

    thiele: Thiele
    paths: PolicyPaths
    state: Ints
    scales: Floats

    def values(self, z: Floats | None = None, *, variance: bool = False) -> tuple[Floats, Floats]:
        """Each policy's reserve on the model moved to z, and its variance if that is wanted."""
        thiele = self.thiele if z is None else self.thiele.perturbed(z)
        means, variances = moments(thiele, self.paths, self.state, self.scales if variance else None)
        return np.einsum("ps,ps->p", means, self.scales), variances

    def total_gradient(self, z: Floats) -> Floats:
        return total_gradient(*self, z)

    def each_gradient(self) -> Floats:
        return each_gradient(*self)


def _check_alive(thiele: Thiele, paths: PolicyPaths, state: Ints) -> None:
    """The tables of one class may close sooner than the basis as a whole."""
    generator, age = thiele.generator, paths.clock.age
    if age is not None and (past := np.flatnonzero(generator.is_too_old(age + paths.start, state))).size:
        cause = f"age is outside the table: for this policy it closes at age {generator.closing[state[past[0]]]:g}"
        raise PolicyError(cause, int(past[0]))


def _rating_class(thiele: Thiele, policies: PolicyRows, rows: Any, order: int) -> _RatingClass | SemiMarkovClass:
    """Some policies on one basis, followed for long enough to give the moments up to `order`."""
    paths, state, scales = policies.paths[rows], policies.number[rows], policies.scales[rows]
    if not isinstance(rows, slice):
        _check_alive(thiele, paths, state)
    if thiele.timed.any():
        elapsed = policies.elapsed[rows]
        if (elapsed < np.append(thiele.deferred_periods, -np.inf)[state] - DAYS_APART).any():
            policies.notes.add(_BEFORE_THE_TABLE, warning=True)
        return SemiMarkovClass(thiele, within_claim_horizon(thiele, paths, elapsed, order), state, scales, elapsed)
    return _RatingClass(thiele, within_horizon(thiele, paths, order), state, scales)


class ValuedRows:
    """Each policy's reserve and, if it is wanted, its variance; and whatever else a `Book` may ask of them."""

    def __init__(self, thiele: Thiele, policies: PolicyRows, file: PolicyFile, *, variance: bool) -> None:
        self._policies, self._file = policies, file
        self._has_variance = variance and not thiele.interest._lognormal
        self._classes: list[tuple[Any, _RatingClass | SemiMarkovClass]] = []
        reserves, variances = np.zeros((2, len(policies.paths)))
        for rows, levels in tracked(policies.levels, "Valuing"):
            try:
                rated = _rating_class(thiele.given(levels), policies, rows, 1 + self._has_variance)
                reserves[rows], variances[rows] = rated.values(variance=self._has_variance)
            except SojournError as error:
                if not (levels or isinstance(error, PolicyError)):
                    raise
                raise policies.fault(np.arange(len(reserves))[rows], error) from None
            self._classes.append((rows, rated))
        self._reserves, self._variances = policies.by_policy(reserves), policies.by_policy(variances, power=2)
        for name in filter(file.names.__contains__, _RESULTS):
            policies.notes.add(f'The source has its own column {name}, which is kept as "{name} (source)".')

    @property
    def totals(self) -> BookTotals:
        sums = float(self._reserves.sum()), float(self._variances.sum())
        return BookTotals(*sums, self._file.account, self._policies.notes)

    def frame(self, *, verbatim: bool) -> pd.DataFrame:
        """The rows with their results. With `verbatim`, even the numbers of a text file are as they were written."""
        frame = self._file.frame(self._policies.numeric, None if verbatim else self._policies.codes)
        for name in filter(frame.columns.__contains__, _RESULTS):
            own = name
            while own in frame.columns:
                own += " (source)"
            frame = frame.rename(columns={name: own})
        variances = {"variance": self._variances.copy()} if self._has_variance else {}
        return frame.assign(reserve=self._reserves.copy(), **variances)

    def places(self) -> pd.DataFrame:
        """Each policy's state and reserve, and its time in state where that matters."""
        policies, thiele = self._policies, self._classes[0][1].thiele
        timed = np.append(thiele.timed, False)[policies.number]
        state = pd.Categorical.from_codes(policies.state, pd.Index(thiele.model.states, dtype=object))
        elapsed = np.where(timed, policies.elapsed, np.nan)[: policies.count]
        return pd.DataFrame({"state": state, "time_in_state": elapsed, "reserve": self._reserves})

    def std_errors(self) -> pd.Series:
        errors = np.zeros(len(self._policies.paths))
        for rows, rated in tracked(self._classes, "Standard errors"):
            errors[rows] = np.linalg.norm(rated.each_gradient(), axis=1)
        return pd.Series(self._policies.by_policy(errors), self._file.index, name="std_error")

    def lognormal(self) -> tuple[float, PortfolioVariance]:
        """Under lognormal interest, the variance that diversifies, and what gives the rest."""
        own, totals = np.zeros(len(self._policies.paths)), []
        for rows, rated in self._classes:
            found = LognormalVariances(rated.thiele, self._policies.paths[rows], rated.state, rated.scales)
            own[rows] = found.variance - found.from_interest
            totals.append(found.total(np.ones(len(rated.paths))))
        return float(self._policies.by_policy(own, power=2).sum()), sum(totals[1:], totals[0])

    def gradient(self, z: Floats) -> Floats:
        """Of the total reserve, with the estimates moved to z."""
        return np.asarray(sum(rated.total_gradient(z) for _, rated in tracked(self._classes, "Standard error")))

    def revalued(self, z: Floats) -> float:
        """The total reserve with the estimates moved to z."""
        return float(sum(rated.values(z)[0].sum() for _, rated in tracked(self._classes, "Valuing")))
