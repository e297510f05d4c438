"""A graduated table, with its errors and what it rests on."""

from __future__ import annotations

from functools import cached_property
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arrays import Bools, FloatOrArray, Floats, normal_point
from sojourn._common.labels import ALIVE_TO_DEAD, Transition, arrow
from sojourn._common.result import Plotted, Result
from sojourn.estimation import Fit
from sojourn.experience.axes import whole_if_possible
from sojourn.experience.cells import Cells
from sojourn.graduation.counts import BinomialCounts
from sojourn.graduation.layouts import Table
from sojourn.graduation.monotonicity import Kind
from sojourn.graduation.options import Method
from sojourn.graduation.problem import GraduationProblem
from sojourn.graduation.surface import Surface
from sojourn.models.estimate import Adjustable
from sojourn.models.exact_ages import at_exact_ages
from sojourn.models.markov import MarkovModel
from sojourn.tables.files.describing import content_type

_MOST_AREA = 30.0
"""The largest integral of the force over a cell: beyond it, q would round to 1."""

_LOG_RANGE = -200.0, 50.0
_METHODS = {
    "smooth": "penalised likelihood",
    "whittaker": "Whittaker-Henderson",
    "formula": "formula",
    "standard": "reference to a standard",
}


class Graduation(Adjustable, Result, Plotted):
    """What `graduate` returns. Pass it where a model is expected, and the answer comes with a standard error."""

    def __init__(
        self,
        problem: GraduationProblem,
        surface: Surface,
        transition: Transition,
        extrapolated: Bools,
        conflicts: pd.DataFrame,
        notes: tuple[str, ...],
        name: str,
        source: Cells,
    ) -> None:
        self._problem, self._surface, self._transition = problem, surface, transition
        self._extrapolated, self._conflicts, self._notes = extrapolated, conflicts, notes
        self._source, self._token = source, uuid4()
        content = content_type(self.kind, problem.cells.age_meaning)
        self._table = self._tabled(surface.log_rate, extrapolated=extrapolated, name=name, metadata=content)

    @property
    def table(self) -> Table:
        """The `SelectTable`, `LifeTable`, `DurationTable` or `RateTable`. The force is constant within each cell."""
        return self._table

    @cached_property
    def model(self) -> MarkovModel:
        """The table on the states alive and dead, without its error."""
        return MarkovModel({ALIVE_TO_DEAD: self._table})

    @property
    def cells(self) -> Cells:
        """The experience that was graduated: one transition, on the table's time axes."""
        return self._problem.cells

    @property
    def transition(self) -> Transition:
        """The transition as the experience names it."""
        return self._transition

    @property
    def axes(self) -> tuple[str, ...]:
        """The columns of `to_frame()` that label a cell."""
        return tuple(self._problem.layout.labels)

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
        return getattr(self._table, "select_period", None)

    @property
    def smoothing(self) -> pd.Series:
        """The weight of the penalty along each axis."""
        return pd.Series(self._surface.smoothing, dtype=float, name="smoothing")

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
        return tuple(map(str, self._problem.rules))

    @property
    def conflicts(self) -> pd.DataFrame:
        """Where the data fight the `orderings`: a row for each pair of cells that a free fit has in the wrong order.

        That fit's rate in the first cell is `ratio` times the other's, which is `z` standard errors too high.
        """
        return self._conflicts.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """What was pooled, left out, chosen or assumed, and any warnings."""
        return self._notes

    def rate(
        self, age: ArrayLike | None = None, *, duration: ArrayLike | None = None, year: ArrayLike | None = None
    ) -> FloatOrArray:
        """The graduated force at an exact age, as a valuation reads it. `table.rate` goes by the table's labels.

        Parameters
        ----------
        age : float or array
            The exact age. For a table by duration or year alone, it is that time.
        duration, year : float or array, optional
            The years since issue, and the calendar year, if the table depends on them.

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
        return exact.rate(age, duration=duration, year=year)

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each cell of the table. The ultimate column has no issue age, and the select period as duration.

        Parameters
        ----------
        level : float
            The confidence of the intervals.

        Returns
        -------
        DataFrame
            `crude`, `rate`, `std_error`, `lower` and `upper` are forces a year; `q`, `q_lower` and `q_upper` are
            probabilities over the cell. Cells with initial exposure add it and `crude_q`, the share that left; their
            probabilities are over a year, or a shorter cell. `extrapolated` marks the cells that have no exposure or
            belong to the closure.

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
        counts, years = problem.counts, problem.layout.widths
        # A wide band's exposure is shared among its years, and its events go with their expected numbers.
        by_exposure, by_events = problem.incidence.T, problem.linearised(log_rate)[0].T
        events, exposure = by_events @ counts.events, by_exposure @ problem.rows["exposure"].to_numpy(np.float64)
        crude, initial, crude_q = _quotient(events, by_exposure @ counts.exposure), {}, {}
        if isinstance(counts, BinomialCounts):
            years = np.minimum(years, 1.0)
            initial = {"initial_exposure": by_exposure @ problem.rows["initial_exposure"].to_numpy(np.float64)}
            crude_q = {"crude_q": _quotient(events * years, initial["initial_exposure"])}
        rate, lower, upper = (self._forces(log_rate + side * normal_point(level) * error) for side in (0, -1, 1))
        return pd.DataFrame(
            {
                **{axis: whole_if_possible(labels) for axis, labels in problem.layout.columns().items()},
                "events": events,
                "exposure": exposure,
                **initial,
                "expected": by_events @ self._expected,
                "crude": crude,
                "rate": rate,
                "std_error": rate * error,
                "lower": lower,
                "upper": upper,
                **crude_q,
                **{
                    name: self._q(force, years) for name, force in (("q", rate), ("q_lower", lower), ("q_upper", upper))
                },
                "extrapolated": self._extrapolated.copy(),
            }
        )

    @cached_property
    def _expected(self) -> Floats:
        """The events that each row of `cells` expects."""
        return self._problem.expected(self._surface.log_rate)

    def _log_rate_root(self) -> Floats:
        """B such that BB' is the covariance of the log rates of the rows of `cells`."""
        return self._surface.errors.mapped(self._problem.linearised(self._surface.log_rate)[0]).root()

    @property
    def _error_size(self) -> int:
        return int(self._surface.errors.principal.shape[1])

    @property
    def _error_source(self) -> object:
        return self._token

    def _perturbed(self, z: Floats) -> MarkovModel:
        return MarkovModel({ALIVE_TO_DEAD: self._tabled(self._surface.log_rate + self._surface.errors.principal @ z)})

    def _forces(self, log_rate: Floats) -> Floats:
        return np.asarray(np.exp(np.clip(log_rate, *_LOG_RANGE)))

    def _q(self, force: Floats, years: Floats) -> Floats:
        area = np.minimum(force * years, _MOST_AREA)
        return np.where(self._problem.certain, 1.0, -np.expm1(-area))

    def _tabled(self, log_rate: Floats, **options: Any) -> Table:
        force, layout, cells = self._forces(log_rate), self._problem.layout, self._problem.cells
        options |= {"fractional": "constant", "age_basis": cells.age_basis, "age_meaning": cells.age_meaning}
        return layout.table(force, self._q(force, layout.widths), **options)

    def _title(self) -> str:
        what = "" if self._transition == ALIVE_TO_DEAD else f" of {arrow(self._transition)}"
        return (
            f"Graduation{what} by {_METHODS[self.method]}: {self._problem.events.sum():,.0f} events in "
            f"{len(self.cells):,} cells, {self.edf:.1f} effective parameters, deviance {self.deviance:,.1f}"
        )

    def _remarks(self) -> tuple[str, ...]:
        return self._table._title() + ".", f"Orderings: {', '.join(self.orderings) or 'none'}.", *self._notes


def _quotient(events: Floats, exposure: Floats) -> Floats:
    return np.asarray(np.divide(events, exposure, out=np.full(len(events), np.nan), where=exposure > 0))
