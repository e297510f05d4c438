"""What is to be graduated: the rows of the experience, the table that they fall in, and its orderings."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from sojourn._common.ages import AGE_LEAD
from sojourn._common.arrays import SAME_TIME, Bools, Floats
from sojourn._common.labels import State, Transition, listing
from sojourn._common.time_scales import TIME_AXES
from sojourn.errors import FitError, ModelError
from sojourn.experience.cell_frames import ENDS, edges
from sojourn.experience.cells import Cells
from sojourn.experience.transitions import pick_transition
from sojourn.graduation.banded import Sparse
from sojourn.graduation.layouts import GridLayout, Layout, SelectLayout, whole_years
from sojourn.graduation.monotonicity import OrderedPairs, rules_for
from sojourn.graduation.options import LONGEST_PERIOD, GraduationOptions
from sojourn.models.intensity import Intensity
from sojourn.models.laws import Select

_MOST_CELLS = 60_000


@dataclass
class GraduationNotes:
    """What a result has to say of itself. A doubt is a note that is also given as a warning."""

    lines: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def add(self, line: str, *, doubt: bool = False) -> None:
        self.lines.append(line)
        if doubt:
            self.doubts.append(line)


@dataclass(frozen=True, eq=False)
class GraduationProblem:
    """`cells` has the rows to fit, and `end` is the last attained age that the fit has to reach."""

    cells: Cells
    options: GraduationOptions
    layout: Layout
    end: float

    @classmethod
    def of(cls, cells: Cells, options: GraduationOptions, period: int | None) -> "GraduationProblem":
        """The problem of a table with this select period; with None, of a table on the cells' own axes."""
        if period is None and not (cells.axes == ("age",) and _by_single_years(cells, options)):
            return cls(cells, options, *_grid(cells, options))
        return cls(_with_closed_bands(cells), options, *_select(cells, options, period))

    @cached_property
    def incidence(self) -> Sparse:
        return self.layout.incidence(self.cells._frame)

    @cached_property
    def events(self) -> Floats:
        return np.asarray(self.cells._frame["events"], dtype=np.float64)

    @cached_property
    def exposure(self) -> Floats:
        return np.asarray(self.cells._frame["exposure"], dtype=np.float64)

    @cached_property
    def observed(self) -> Bools:
        """The cells of the table that have exposure."""
        return np.asarray(self.incidence.T @ self.exposure > 0)

    @property
    def ages(self) -> Floats:
        """The attained age of each cell, for closing the table; minus infinity in a table that is not by age."""
        return self.layout.labels.get("age", np.full(self.layout.size, -np.inf))

    @property
    def lead(self) -> float:
        """The years by which an age label runs ahead of the exact age at which its cell starts."""
        by_birthday = "age" in self.cells.axes and self.cells._attained == "birthday"
        return AGE_LEAD[self.cells.age_basis] if by_birthday else float(self.cells.age_basis == "next")

    @cached_property
    def certain(self) -> Bools:
        """The cells in which q is 1."""
        closes = isinstance(self.layout, SelectLayout) and self.options.kind == "mortality"
        return np.asarray((self.ages == self.options.last_age) & (closes and _reaches_last_age(self.options)))

    @cached_property
    def pairs(self) -> OrderedPairs:
        rules = rules_for(self.layout, self.options.kind, self.options.ordering)
        return OrderedPairs.of(self.layout, rules, certain=self.certain)

    def expected(self, log_rate: Floats) -> Floats:
        """The events that each row expects under a table's log rates."""
        return np.asarray(self.exposure * np.exp(self.incidence @ log_rate))

    def need_events(self) -> None:
        if not self.events.any():
            raise FitError(
                "there are no events, so the data give the rates no level: graduate by reference to a table "
                "with standard=, or bound a constant rate with fit(Constant(), cells)"
            )


def chosen_rows(
    cells: Cells, to: State | None, state: State | None, options: GraduationOptions, notes: GraduationNotes
) -> tuple[Cells, Cells, Transition]:
    """One transition's rows, pooled onto the time axes of the table, without those that cannot be used; and the same
    experience before it was pooled."""
    if not isinstance(cells, Cells):
        hint = ": tabulate it, as in .tabulate(by=['issue_age', 'duration'])" if hasattr(cells, "tabulate") else ""
        if isinstance(cells, pd.DataFrame | str):
            hint = ": read it with read_cells(...)"
        raise ModelError(f"graduate needs Cells, not {type(cells).__name__}{hint}")
    transition, axes = pick_transition(cells, to, state), _table_axes(cells, options)
    if pooled := [axis for axis in cells.axes if axis not in axes and cells._frame[axis].nunique() > 1]:
        notes.add(f"The experience is pooled over {listing(pooled)}; cells.where(...) picks one level.")
    source = cells.where(state=transition[0], to=transition[1])
    cells = source.regroup(axes)
    frame, keep = cells._frame, np.ones(len(cells), dtype=bool)
    if any((frame[axis] < 0).any() for axis in axes):
        raise ModelError("the cells have a negative age, duration or year")
    for unusable, reason, doubt in _unusable(cells, options):
        events, exposure = frame.loc[unusable & keep, ["events", "exposure"]].sum()
        if events or exposure:
            notes.add(f"Left out: {events:,.6g} events in {exposure:,.6g} years {reason}.", doubt=doubt and events > 0)
        keep &= ~unusable
    if not keep.any():
        raise FitError(" ".join(["there is no exposure to graduate.", *notes.lines]))
    kept = pd.MultiIndex.from_frame(source._frame[axes].round(9)).isin(
        pd.MultiIndex.from_frame(frame[axes][keep].round(9))
    )
    return cells._take(keep), source._take(kept), transition


def select_periods(cells: Cells, options: GraduationOptions) -> list[int] | list[None]:
    """The select period that the options give or imply, or those to choose from; None for a table without one."""
    given, by_duration = options.select_period, _age_and_duration(cells)
    if given is None:
        usual = options.kind == "mortality" and options.method != "whittaker"
        if not (by_duration and usual and _by_single_years(cells, options)):
            return [None]
        given = _own_period(options.basis)
    if isinstance(given, int):
        return [given]
    if not by_duration:
        return [0]
    if options.method == "whittaker":
        raise ModelError("the method 'whittaker' needs the select period as a number")
    longest = min(int(cells._frame["duration"].max() + SAME_TIME), LONGEST_PERIOD)
    # A formula takes far longer to fit than a smoother, so its periods go in fives after the first few.
    return [n for n in range(longest + 1) if options.method != "formula" or n <= 3 or n % 5 == 0]


def _own_period(basis: Intensity | None) -> int | None:
    if isinstance(basis, Select):
        return int(np.ceil(basis.period))
    return getattr(basis, "select_period", None)


def _age_and_duration(cells: Cells) -> bool:
    return "duration" in cells.axes and cells._has_ages


def _by_single_years(cells: Cells, options: GraduationOptions) -> bool:
    """Whether the table is best laid out by whole years. Plain Whittaker-Henderson keeps the data's own bands."""
    widths = np.concatenate([cells._widths(axis) for axis in cells.axes])
    if options.method == "whittaker":
        return bool(np.allclose(widths, 1))
    return bool((np.isfinite(widths) & (widths > 1 - SAME_TIME)).all())


def _table_axes(cells: Cells, options: GraduationOptions) -> list[str]:
    times = [axis for axis in cells.axes if axis in TIME_AXES]
    if not times:
        raise ModelError(f"a graduation needs cells by a time axis, one of {listing(TIME_AXES)}: tabulate by one")
    if {"age", "issue_age"} <= set(times):
        times.remove("age" if "duration" in times else "issue_age")
    if "year" in times and (len(times) > 2 or options.select_period is not None):
        times.remove("year")
    select = options.select_period
    if select is not None and not (_age_and_duration(cells) or ("age" in times and select in (0, "auto"))):
        raise ModelError(
            f"a select table needs cells by issue_age (or age) and duration, but these are by {listing(cells.axes)}: "
            "tabulate by both, or leave select_period out"
        )
    return times


def _attained_ages(cells: Cells) -> Floats | None:
    """The last attained age that each row touches; None if the table will not be by attained age."""
    frame = cells._frame
    if "age" in cells.axes:
        lower, upper = edges(frame, "age")
        return np.where(np.isinf(upper), lower, np.ceil(upper - SAME_TIME) - 1)
    if not _age_and_duration(cells):
        return None
    return np.asarray(sum(np.ceil(edges(frame, axis)[1] - SAME_TIME) - 1 for axis in ("issue_age", "duration")))


def _unusable(cells: Cells, options: GraduationOptions) -> Iterator[tuple[Bools, str, bool]]:
    yield cells._frame["exposure"].to_numpy() == 0, "of exposure, which gives them no rate", True
    ages = _attained_ages(cells)
    if ages is None or ("age" not in cells.axes and select_periods(cells, options) == [None]):
        return
    ages = np.where(np.isinf(ages), -np.inf, ages)
    if options.closure_age is not None:
        yield ages > options.closure_age, f"above the closure age, {options.closure_age}", False
    last = options.last_age - (options.kind == "mortality" and _reaches_last_age(options))
    yield ages > last, f"above age {last}, where the table ends", False


def _reaches_last_age(options: GraduationOptions) -> bool:
    if options.closure is None:
        return options.method != "whittaker" or options.kind == "mortality" or options.closure_age is not None
    return options.closure != "none"


def _with_closed_bands(cells: Cells) -> Cells:
    """The cells with an open last band of duration ended after a year: its lives are all ultimate."""
    frame = cells._frame
    if ENDS["duration"] not in frame:
        return cells
    ends = frame[ENDS["duration"]].where(np.isfinite(frame[ENDS["duration"]]), frame["duration"] + 1)
    return cells._with(_frame=frame.assign(**{ENDS["duration"]: ends}))


def _check_extension(options: GraduationOptions, axes: tuple[str, ...]) -> None:
    if strangers := set(options.extend) - set(axes):
        raise ModelError(f"this table can be extended along {listing(axes)}, not {listing(sorted(strangers))}")


def _select(cells: Cells, options: GraduationOptions, period: int | None) -> tuple[SelectLayout, float]:
    _check_extension(options, ("issue_age", "age") if period else ("age",))
    _, issue, duration = whole_years(cells._frame, period or 0)
    ages, selected = issue + duration, issue[(duration < (period or 0)) | ("issue_age" in cells.axes)]
    if period and not selected.size:
        raise FitError(f"there is no exposure in the first {period} years: use select_period=0")
    issued = np.append(selected, options.extend.get("issue_age", ())).astype(np.int64) if period else None
    issue_ages = range(0) if issued is None else range(issued.min(), min(int(issued.max()), options.last_age) + 1)
    wanted = np.append(ages, options.extend.get("age", ())).astype(np.int64)
    first = min(int(wanted.min()), issue_ages.start) if period else int(wanted.min())
    closed = _reaches_last_age(options)
    end = min(max(int((ages if closed else wanted).max()), options.closure_age or 0), options.last_age)
    last = options.last_age if closed else end
    layout = SelectLayout(issue_ages, period or 0, range(first, last + 1), last_age=last, aggregate=period is None)
    return layout, float(end)


def _grid(cells: Cells, options: GraduationOptions) -> tuple[GridLayout, float]:
    _check_extension(options, cells.axes)
    bounds = {axis: _bounds(*edges(cells._frame, axis)) for axis in cells.axes}
    closable = "age" in bounds and np.allclose(np.diff(bounds["age"]), 1)
    if not closable and (options.closure not in (None, "none") or options.closure_age is not None):
        raise ModelError("only a table by single years of attained age can be closed: give a select_period")
    closed, end = closable and _reaches_last_age(options), np.inf
    if closed:
        end = max(bounds["age"][-2], options.closure_age or 0)
        bounds["age"] = _stretched(bounds["age"], bounds["age"][0], options.last_age)
    bounds |= {axis: _stretched(bounds[axis], *ends) for axis, ends in options.extend.items()}
    if (size := int(np.prod([len(points) - 1 for points in bounds.values()]))) > _MOST_CELLS:
        raise ModelError(
            f"the table would have {size:,} cells, and {_MOST_CELLS:,} is the most: regroup into wider bands"
        )
    return GridLayout(bounds), float(end)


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
