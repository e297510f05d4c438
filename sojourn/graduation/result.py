"""A graduated table, with its errors and what it rests on."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arrays import Bools, FloatOrArray, Floats, normal_point
from sojourn._common.labels import ALIVE_TO_DEAD, Transition, arrow
from sojourn._common.result import Plotted, Result
from sojourn._common.time_scales import Clock
from sojourn._files.storage import PathLike, save_document, saved_document
from sojourn.estimation import Fit
from sojourn.experience.axes import whole_if_possible
from sojourn.experience.cells import Cells
from sojourn.experience.stay_cells import as_stay_cells
from sojourn.graduation.claims import claim_table, in_claim_terms
from sojourn.graduation.classes import Level
from sojourn.graduation.layouts import SelectLayout, Table
from sojourn.graduation.monotonicity import Kind
from sojourn.graduation.options import Method
from sojourn.graduation.outcome import Outcome
from sojourn.graduation.problem import GraduationProblem
from sojourn.models.estimate import Adjustable
from sojourn.models.exact_ages import at_exact_ages
from sojourn.models.markov import MarkovModel
from sojourn.tables.files.describing import content_type
from sojourn.tables.files.sets import in_class

T = TypeVar("T")

_MOST_AREA = 30.0
"""The largest integral of the force over a cell: beyond it, q would round to 1."""

_MOST_NUMBERED = 1e-3
"""A force that is far below that of any cell in which exit is certain."""

_LOG_RANGE = -200.0, 50.0
_METHODS = {
    "smooth": "penalised likelihood",
    "whittaker": "Whittaker-Henderson",
    "formula": "formula",
    "standard": "reference to a standard",
}


class Graduated(Adjustable, Result, Plotted):
    """What a graduation and a set of them have in common."""

    _kind: ClassVar[str]

    def __init__(self, outcome: Outcome) -> None:
        self._outcome, self._problem, self._surface = outcome, outcome.problem, outcome.surface

    @property
    def cells(self) -> Cells:
        """The experience that was graduated: one transition, on the table's time axes."""
        return self._as_given(self._problem.cells)

    @property
    def transition(self) -> Transition:
        """The transition as the experience names it."""
        return self._outcome.transition

    @property
    def axes(self) -> tuple[str, ...]:
        """The columns of `to_frame()` that label a cell."""
        return self._named(tuple(self._problem.layout.labels))

    @property
    def method(self) -> Method:
        """One of "smooth", "whittaker", "formula" and "standard"."""
        return self._problem.options.method

    @property
    def kind(self) -> Kind:
        """One of "mortality", "lapse", "termination" and "other"."""
        return self._problem.options.kind

    @property
    def select_period(self) -> int | None:
        """The years of selection; None unless the table is a `SelectTable`."""
        layout = self._problem.one_table.layout
        return layout.period if isinstance(layout, SelectLayout) and not layout.aggregate else None

    @property
    def by_amounts(self) -> bool:
        """Whether the rates are weighted by amounts."""
        return self._problem.units is not None

    @property
    def smoothing(self) -> pd.Series:
        """The weight of the penalty along each axis."""
        return pd.Series(self._named(self._surface.smoothing), dtype=float, name="smoothing")

    @property
    def edf(self) -> float:
        """The effective number of parameters."""
        return float(self._surface.edf)

    @property
    def deviance(self) -> float:
        """The deviance of `cells`, binomial if they have initial exposure; not divided by the variance ratio."""
        return self._problem.counts.deviance(self._problem.row_log_rates(self._surface.log_rate))

    @property
    def variance_ratio(self) -> float:
        """The variance of the events over their mean, as the errors take it."""
        return float(self._surface.variance_ratio)

    @property
    def credibility(self) -> float | None:
        """The weight of the experience against a standard table in the overall level; None without a standard."""
        return self._surface.credibility

    @property
    def fit(self) -> Fit | None:
        """The `Fit` behind a graduation by formula, before any ordering; None for other methods."""
        return self._surface.fit

    @property
    def orderings(self) -> tuple[str, ...]:
        """The orderings that the table meets, as `ordering=` would give them."""
        return self._named(tuple(map(str, self._problem.rules)))

    @property
    def conflicts(self) -> pd.DataFrame:
        """Where the data fight the `orderings`: a row for each pair of cells that a free fit has in the wrong order.

        That fit's rate in the first cell is `ratio` times the other's, which is `z` standard errors too high.
        """
        conflicts = self._outcome.conflicts.rename(columns=self._named)
        return conflicts.assign(ordering=conflicts["ordering"].map(self._named))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was pooled, left out, chosen or assumed, and any warnings."""
        return self._outcome.notes

    def save(self, path: PathLike) -> None:
        """Write the rates, their errors and the experience as JSON, for `sojourn.load`; but not a formula's `fit`.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        save_document(path, self._kind, self._outcome.to_document())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a graduation, or a set of them, that `save` wrote.

        Parameters
        ----------
        path : str or path
            The file.

        Returns
        -------
        Graduation or Graduations
            What was saved.

        Raises
        ------
        DataError
            If the file holds something else.
        """
        with saved_document(path, cls._kind) as content:
            return cls(Outcome.from_document(content))

    @property
    def _rows(self) -> Bools:
        """Which of the rows that were fitted are in `cells`."""
        return np.ones(len(self._problem.cells), dtype=bool)

    @property
    def _source(self) -> Cells:
        return self._as_given(self._outcome.source)

    def _as_given(self, cells: Cells) -> Cells:
        """Claims are graduated as policies, and this gives their cells back their own axes."""
        return as_stay_cells(cells) if self._problem.options.by_stay else cells

    def _named(self, value: T) -> T:
        """Likewise for the names of axes, in text or as keys."""
        return in_claim_terms(value) if self._problem.options.by_stay else value

    @property
    def _expected(self) -> Floats:
        """The events that each row of `cells` expects."""
        return self._problem.by_numbers.expected(self._surface.log_rate)[self._rows]

    def _log_rate_root(self) -> Floats:
        """B such that BB' is the covariance of the log rates of the rows of `cells`."""
        rows = self._problem.linearised(self._surface.log_rate)[0][self._rows]
        return self._surface.errors.without_bias().mapped(rows).root()

    @property
    def _error_size(self) -> int:
        return int(self._surface.errors.principal.shape[1])

    @property
    def _error_source(self) -> object:
        return self._outcome.token

    def _title(self) -> str:
        what = "" if self.transition == ALIVE_TO_DEAD else f" of {arrow(self.transition)}"
        return (
            f"Graduation{what} by {_METHODS[self.method]}{', by amounts' * self.by_amounts}: {self.cells.events:,.0f} "
            f"events in {len(self.cells):,} cells, {self.edf:.1f} effective parameters, deviance {self.deviance:,.1f}"
        )

    def _remarks(self) -> tuple[str, ...]:
        return f"Orderings: {', '.join(self.orderings) or 'none'}.", *self.notes


class Graduation(Graduated):
    """A graduated table with the errors of its rates, as `graduate` returns it.

    Pass it where a model is expected, and the answer comes with a standard error.

    Attributes
    ----------
    table : SelectTable, LifeTable, DurationTable or RateTable
        The rates alone, without their errors.
    cells : Cells
        The experience that was graduated.
    edf, deviance, variance_ratio : float
        The effective number of parameters, the deviance, and the overdispersion that the errors allow for.
    notes : tuple of str
        What was pooled, left out, chosen or assumed, and any warnings.
    """

    _kind = "graduation"

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome)
        name = outcome.name or f"Graduated {self.kind} rates".replace("other ", "")
        labels = {"name": name, "metadata": content_type(self.kind, self.cells.age_meaning)}
        self._table = self._tabled(self._surface.log_rate, extrapolated=outcome.extrapolated, **labels)
        if outcome.levels:
            self._table = in_class(outcome.levels, self._table)

    @property
    def levels(self) -> dict[str, Level]:
        """The class that the table is for, if it is one of a set."""
        return dict(self._outcome.levels)

    @property
    def table(self) -> Table:
        """The `SelectTable`, `LifeTable`, `DurationTable` or `RateTable`. The force is constant within each cell."""
        return self._table

    @cached_property
    def model(self) -> MarkovModel:
        """The table on the states alive and dead, without its error."""
        return MarkovModel({ALIVE_TO_DEAD: self._table})

    def rate(
        self,
        age: ArrayLike | None = None,
        *,
        duration: ArrayLike | None = None,
        year: ArrayLike | None = None,
        time_in_state: ArrayLike | None = None,
    ) -> FloatOrArray:
        """The graduated force at an exact age, as a valuation reads it. `table.rate` goes by the table's labels.

        Parameters
        ----------
        age : float or array, optional
            The exact age. For a table by one other scale alone, it is that time.
        duration, year, time_in_state : float or array, optional
            The years since issue, the calendar year and the years since onset, if the table depends on them.

        Returns
        -------
        float or array
            Events a year.

        Examples
        --------
        >>> import pandas as pd, sojourn as sj
        >>> frame = pd.DataFrame({"age": [60, 61, 62], "events": [100, 110, 121], "exposure": 10_000})
        >>> graduation = sj.graduate(sj.Cells(frame, "age", age_basis="nearest"))
        >>> bool(graduation.rate(60.7) == graduation.table.rate(61))
        True
        """
        (exact,), _ = at_exact_ages([self._table], "attained_age" if duration is None else "issue_age")
        return exact.rate(age, duration=duration, year=year, time_in_state=time_in_state)

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each cell of the table. The ultimate column has no issue age, and the select period as duration.

        Parameters
        ----------
        level : float, default 0.95
            The confidence of the intervals.

        Returns
        -------
        DataFrame
            `crude`, `rate`, `std_error`, `lower` and `upper` are forces a year; `q`, `q_lower` and `q_upper` are
            probabilities over the cell. Cells with initial exposure add it and `crude_q`, the share that left; their
            probabilities are over a year, or a shorter cell. `extrapolated` marks the cells that have no exposure or
            belong to the closure. A graduation by amounts adds the sums by amounts, and its crude rates are by amounts.

        Examples
        --------
        >>> import pandas as pd, sojourn as sj
        >>> frame = pd.DataFrame({"year": [0, 1, 2], "lapses": [8700, 5000, 2500], "policies": 10_000})
        >>> cells = sj.read_cells(frame, events="lapses", initial_exposure="policies", duration="year")
        >>> sj.graduate(cells, kind="lapse").to_frame()[["crude_q", "q"]].round(2)
           crude_q     q
        0     0.87  0.87
        1     0.50  0.50
        2     0.25  0.25
        """
        problem, log_rate, error = self._problem, self._surface.log_rate, self._surface.errors.std_errors
        experience, years = _experience(problem, log_rate), problem.layout.widths
        crude_q = {}
        if "initial_exposure" in experience:
            years, suffix = np.minimum(years, 1.0), "_amount" * self.by_amounts
            crude_q["crude_q"] = _quotient(
                experience[f"events{suffix}"] * years, experience[f"initial_exposure{suffix}"]
            )
        rate, lower, upper = (self._forces(log_rate + side * normal_point(level) * error) for side in (0, -1, 1))
        return pd.DataFrame(
            {
                **{self._named(axis): whole_if_possible(labels) for axis, labels in problem.layout.columns().items()},
                **experience,
                "rate": rate,
                "std_error": rate * error,
                "lower": lower,
                "upper": upper,
                **crude_q,
                **{
                    name: self._q(force, years) for name, force in (("q", rate), ("q_lower", lower), ("q_upper", upper))
                },
                "extrapolated": self._outcome.extrapolated.copy(),
            }
        )

    @property
    def _observed_ages(self) -> dict[str, tuple[float, float]]:
        frame, found = self.to_frame(), {}
        for axis in frame.columns.intersection(["age", "issue_age", "onset_age"]):
            expected = frame.groupby(axis)["expected"].sum()
            ages = expected.index[(expected.cumsum() >= 1) & (expected[::-1].cumsum()[::-1] >= 1)]
            found[axis] = (ages.min(), ages.max()) if len(ages) else (np.inf, -np.inf)
        return found

    def _perturbed(self, z: Floats) -> MarkovModel:
        return MarkovModel({ALIVE_TO_DEAD: self._tabled(self._surface.log_rate + self._surface.errors.principal @ z)})

    def _log_slopes(self, clock: Clock) -> Iterator[Floats]:
        """Each reading finds its cell in a table whose forces count the cells. A certain exit has no slope."""
        principal = self._surface.errors.principal
        unit = _MOST_NUMBERED / len(principal)
        number = self._tabled(np.log(unit * np.arange(1, len(principal) + 1)))._rate(clock) / unit
        cell = np.where(number < len(principal) + 0.5, np.rint(number), 0).astype(np.intp)
        return (slopes.take(cell) for slopes in np.pad(principal.T, ((0, 0), (1, 0))))

    def _forces(self, log_rate: Floats) -> Floats:
        return np.asarray(np.exp(np.clip(log_rate, *_LOG_RANGE)))

    def _q(self, force: Floats, years: Floats) -> Floats:
        area = np.minimum(force * years, _MOST_AREA)
        return np.where(self._problem.certain, 1.0, -np.expm1(-area))

    def _tabled(self, log_rate: Floats, **options: Any) -> Table:
        force, layout, cells = self._forces(log_rate), self._problem.layout, self._problem.cells
        options |= {"fractional": "constant", "age_basis": cells.age_basis, "age_meaning": cells.age_meaning}
        table, given = layout.table(force, self._q(force, layout.widths), **options), self._problem.options
        return claim_table(table, given.last_age if given.reaches_last_age else None) if given.by_stay else table

    def _remarks(self) -> tuple[str, ...]:
        return self._table._title() + ".", *super()._remarks()


def _experience(problem: GraduationProblem, log_rate: Floats) -> dict[str, Floats]:
    """The events, exposure and expected events in each cell of the table, and its crude force."""
    # A wide band's exposure is shared among its years, and its events go with their expected numbers.
    by_exposure, by_events, columns = problem.incidence.T, problem.linearised(log_rate)[0].T, {}
    for suffix, each in {"": problem.by_numbers, **({} if problem.units is None else {"_amount": problem})}.items():
        units = 1.0 if each.units is None else each.units
        columns[f"events{suffix}"] = events = by_events @ (each.events * units)
        for name in (f"exposure{suffix}", f"initial_exposure{suffix}"):
            if name in problem.rows:
                columns[name] = by_exposure @ problem.rows[name].to_numpy(np.float64)
        columns[f"expected{suffix}"] = by_events @ (each.expected(log_rate) * units)
    return columns | {"crude": _quotient(events, by_exposure @ (problem.counts.exposure * units))}


def _quotient(events: Floats, exposure: Floats) -> Floats:
    return np.asarray(np.divide(events, exposure, out=np.full(len(events), np.nan), where=exposure > 0))
