"""What is to be graduated: the rows of the experience, the table that they fall in, its jumps and its orderings."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.labels import listing
from sojourn._common.time_scales import TIME_AXES
from sojourn.errors import FitError, ModelError
from sojourn.estimation.variance_ratio import is_misfit
from sojourn.experience.cell_frames import edges
from sojourn.experience.cells import Cells
from sojourn.experience.subcells import rate_periods
from sojourn.experience.views import view
from sojourn.graduation.banded import Sparse
from sojourn.graduation.classes import ClassLayout
from sojourn.graduation.counts import BinomialCounts, Counts, PoissonCounts
from sojourn.graduation.jumps import Jump
from sojourn.graduation.layouts import GridLayout, Layout, SelectLayout, WholeYears
from sojourn.graduation.monotonicity import OrderedPairs, OrderingRule, rules_for
from sojourn.graduation.options import GraduationOptions
from sojourn.graduation.rows import by_single_years, rows_among

_MOST_CELLS = 60_000
_FEW_EVENTS = 30
_NO_ULTIMATE = 200  # a select period that no duration reaches


@dataclass(frozen=True, eq=False)
class GraduationProblem:
    """`cells` has the rows to fit, and `incidence` the share of each row's exposure in each cell of the table.

    `end` is the last attained age that the fit has to reach. A set of tables also has the problem of its classes
    `pooled`. By amounts, each row is counted in its own `units` of money, which make it as variable as a count.
    """

    cells: Cells
    options: GraduationOptions
    layout: Layout
    incidence: Sparse
    end: float
    rules: tuple[OrderingRule, ...]
    jumps: tuple[Jump, ...] = ()
    pooled: "GraduationProblem | None" = None
    units: Floats | None = None

    @classmethod
    def of(cls, cells: Cells, options: GraduationOptions, period: int | None) -> "GraduationProblem":
        """The problem of a table with this select period; with None, of a table on the cells' own axes."""
        on_grid = period is None and not (cells.axes == ("age",) and by_single_years(cells, options))
        layout, incidence, end = _grid(cells, options) if on_grid else _select(cells, options, period)
        rules = rules_for(layout, options.kind, options.ordering, options.classes)
        return cls(cells, options, layout, incidence, end, rules)

    def by_class(self, cells: Cells) -> "GraduationProblem":
        """The problem of a table like this one for each class of `cells`, which are these rows before pooling."""
        options, classes = self.options, self.options.classes
        assert classes is not None
        layout, shares = ClassLayout(self.layout, classes), self.incidence[rows_among(self.cells, cells)].tocoo()
        first = self.layout.size * classes.of_rows(view(cells).frame)
        entries = shares.data, (shares.row, shares.col + first[shares.row])
        incidence = sparse.csr_array(entries, shape=(len(cells), layout.size))
        rules = rules_for(layout, options.kind, options.ordering, classes)
        return GraduationProblem(cells, options, layout, incidence, self.end, rules, self.jumps, self)

    def of_class(self, number: int) -> "GraduationProblem":
        """The problem of one table of a set."""
        assert isinstance(self.layout, ClassLayout)
        own, axes = self.row_classes == number, [axis for axis in self.cells.axes if axis in TIME_AXES]
        return replace(
            self,
            cells=view(self.cells).take(own).regroup(axes),
            layout=self.layout.one,
            incidence=self.incidence[own][:, self.layout.cells_of(number)],
            rules=tuple(rule for rule in self.rules if not rule.between),
            pooled=None,
            units=None if self.units is None else self.units[own],
        )

    @cached_property
    def row_classes(self) -> Ints:
        """The class of each row; 0 unless this is a set."""
        if isinstance(self.layout, ClassLayout):
            return self.layout.classes.of_rows(self.rows)
        return np.zeros(len(self.rows), dtype=np.int64)

    @property
    def one_table(self) -> "GraduationProblem":
        """The problem itself, or that of a set's classes together, with its jumps."""
        return self if self.pooled is None else replace(self.pooled, options=self.options, jumps=self.jumps)

    @property
    def by_numbers(self) -> "GraduationProblem":
        return self if self.units is None else replace(self, units=None)

    @property
    def rows(self) -> pd.DataFrame:
        return view(self.cells).frame

    @cached_property
    def counted(self) -> Cells:
        """The cells with the events and exposure that are fitted: by amounts, in `units`."""
        if self.units is None:
            return self.cells
        names = [name for name in ("events", "exposure", "initial_exposure") if name in self.rows]
        scaled = {name: self.rows[f"{name}_amount"] / self.units for name in names}
        return view(self.cells).with_frame(self.rows.assign(**scaled))

    @cached_property
    def counts(self) -> Counts:
        rows = view(self.counted).frame
        events = rows["events"].to_numpy(np.float64)
        if "initial_exposure" in rows:
            return BinomialCounts.of(events, rows["initial_exposure"].to_numpy(np.float64), rate_periods(self.cells))
        return PoissonCounts(events, rows["exposure"].to_numpy(np.float64))

    @property
    def events(self) -> Floats:
        return self.counts.events

    @property
    def is_banded(self) -> bool:
        """Whether some row spans several cells of the table."""
        return bool(self.incidence.nnz > len(self.rows))

    @property
    def has_few_events(self) -> bool:
        """Whether the events are too few to show a shape."""
        return bool(self.rows["events"].sum() < _FEW_EVENTS)

    @cached_property
    def duplicate_ratio(self) -> float | None:
        """The variance ratio due to lives with several policies, if the lives are known."""
        moves = self.cells.transitions
        return view(self.cells).duplicate_ratio(moves[0], amounts=self.units is not None) if moves else None

    @property
    def least_ratio(self) -> float:
        """The variance ratio that was given, or else the least that may be estimated."""
        return self.options.variance_ratio or self.duplicate_ratio or 1.0

    def is_misfit(self, ratio: float, edf: float) -> bool:
        """Whether a fit's variance ratio was estimated, and is beyond what duplicates explain."""
        freedom = np.count_nonzero(self.events) - edf
        return self.options.variance_ratio is None and is_misfit(ratio, freedom, self.duplicate_ratio)

    @cached_property
    def observed(self) -> Bools:
        """The cells of the table that have exposure."""
        return np.asarray(self.incidence.T @ self.counts.exposure > 0)

    @property
    def ages(self) -> Floats:
        """The attained age of each cell, for closing the table; minus infinity in a table that is not by age."""
        return self.layout.labels.get("age", np.full(self.layout.size, -np.inf))

    @cached_property
    def certain(self) -> Bools:
        """The cells in which q is 1."""
        closes = isinstance((self.pooled or self).layout, SelectLayout) and self.options.kind == "mortality"
        return np.asarray((self.ages == self.options.last_age) & (closes and self.options.reaches_last_age))

    @cached_property
    def pairs(self) -> OrderedPairs:
        return OrderedPairs.of(self.layout, self.rules, certain=self.certain)

    def row_log_rates(self, log_rate: Floats) -> Floats:
        """The log force of each row under a table's log rates. A wide band has the mean rate of its years."""
        return self.counts.averaged(self.incidence, log_rate)

    def linearised(self, log_rate: Floats) -> tuple[Sparse, Floats]:
        """The matrix and the offset that give `row_log_rates` to first order near these log rates."""
        if not self.is_banded:
            return self.incidence, np.zeros(len(self.rows))
        weighted = self.incidence @ sparse.diags_array(np.exp(log_rate.clip(-200, 200)))
        rows = sparse.csr_array(sparse.diags_array(1 / weighted.sum(axis=1)) @ weighted)
        return rows, self.row_log_rates(log_rate) - rows @ log_rate

    def expected(self, log_rate: Floats) -> Floats:
        """The events that each row expects under a table's log rates."""
        return self.counts.expected(self.row_log_rates(log_rate))

    def need_events(self) -> None:
        if not self.events.any():
            raise FitError(
                "there are no events, so the data give the rates no level: graduate by reference to a table "
                "with standard=, or bound a constant rate with fit(Constant(), cells)",
                advice={"standard": ...},
            )


def _check_extension(options: GraduationOptions, axes: tuple[str, ...]) -> None:
    if strangers := set(options.extend) - set(axes):
        raise ModelError(
            f"this table can be extended along {listing(axes)}, not {listing(sorted(strangers))}", argument="extend"
        )


def _select(cells: Cells, options: GraduationOptions, period: int | None) -> tuple[Layout, Sparse, float]:
    _check_extension(options, ("issue_age", "age") if period else ("age",))
    years = WholeYears.of(cells, period or 0)
    ages = years.age
    selected = (ages - years.duration)[(years.duration < (period or 0)) | ("issue_age" in cells.axes)]
    if period and not selected.size:
        raise FitError(
            f"there is no exposure in the first {period} years: use select_period=0", advice={"select_period": 0}
        )
    issued = np.append(selected, options.extend.get("issue_age", ())).astype(np.int64) if period else None
    issue_ages = range(0) if issued is None else range(issued.min(), min(int(issued.max()), options.last_age) + 1)
    wanted = np.append(ages, options.extend.get("age", ())).astype(np.int64)
    first = min(int(wanted.min()), issue_ages.start) if period else int(wanted.min())
    closed = options.reaches_last_age
    end = min(max(int((ages if closed else wanted).max()), options.closure_age or 0), options.last_age)
    last = options.last_age if closed else end
    layout = SelectLayout(issue_ages, period or 0, range(first, last + 1), last_age=last, aggregate=period is None)
    return layout, layout.incidence(years), float(end)


def _grid(cells: Cells, options: GraduationOptions) -> tuple[Layout, Sparse, float]:
    _check_extension(options, cells.axes)
    bounds = {axis: _bounds(*edges(view(cells).frame, axis)) for axis in cells.axes}
    # A level rate over a band of ages would misprice mortality, by 10% if the band is ten years wide.
    by_years = "age" in bounds and options.kind == "mortality" and options.method != "whittaker"
    if by_years := by_years and np.diff(bounds["age"]).max() > 1 + SAME_TIME:
        years = WholeYears.of(cells, _NO_ULTIMATE)
        bounds["age"] = np.arange(years.age.min(), years.age.max() + 2.0)
    closable = "age" in bounds and np.allclose(np.diff(bounds["age"]), 1)
    if not closable and (options.closure not in (None, "none") or options.closure_age is not None):
        raise ModelError("only a table by single years of attained age can be closed: give a select_period")
    closed, end = closable and options.reaches_last_age, np.inf
    if closed:
        end = max(bounds["age"][-2], options.closure_age or 0)
        bounds["age"] = _stretched(bounds["age"], bounds["age"][0], options.last_age)
    bounds |= {axis: _stretched(bounds[axis], *ends) for axis, ends in options.extend.items()}
    if (size := int(np.prod([len(points) - 1 for points in bounds.values()]))) > _MOST_CELLS:
        raise ModelError(
            f"the table would have {size:,} cells, and {_MOST_CELLS:,} is the most: regroup into wider bands"
        )
    layout, frame = GridLayout(bounds), view(cells).frame
    if not by_years:
        return layout, layout.incidence(frame), float(end)
    shares = sparse.csr_array((years.share, (years.row, np.arange(len(years.row)))))
    return layout, shares @ layout.incidence(frame.iloc[years.row].assign(age=years.age)), float(end)


def _bounds(lower: Floats, upper: Floats) -> Floats:
    """The edges of the bands, with each gap between them cut into bands like the one before it."""
    first = np.unique(lower.round(9), return_index=True)[1]
    lower, upper = lower[first], upper[first]
    counts = np.maximum(np.rint((lower[1:] - upper[:-1]) / (upper - lower)[:-1]), lower[1:] > upper[:-1] + SAME_TIME)
    if counts.sum() > _MOST_CELLS:
        raise ModelError(f"the cells run from {lower[0]:g} to {lower[-1]:g} on one axis: check its labels")
    gaps = [np.linspace(upper[k], lower[k + 1], int(counts[k]), endpoint=False) for k in np.flatnonzero(counts)]
    return np.sort(np.concatenate([lower, upper[-1:], *gaps]))


def _stretched(points: Floats, low: float, high: float) -> Floats:
    """The edges with the first and last band repeated until they take in the labels `low` and `high`."""
    first, last = points[1] - points[0], points[-1] - points[-2]
    before = points[0] - first * np.arange(np.ceil((points[0] - low) / first - SAME_TIME), 0, -1)
    count = np.floor((high - points[-1]) / last + SAME_TIME) + 1 if np.isfinite(last) else 0
    return np.concatenate([before[before > -SAME_TIME], points, points[-1] + last * np.arange(1, count + 1)])
