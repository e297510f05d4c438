"""Events and exposure by cell: experience reduced to sums that add."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sojourn._common.ages import AGE_LEAD, AgeBasis, AgeMeaning, mean_starting_age
from sojourn._common.arguments import choice, flag
from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints, floats
from sojourn._common.labels import State, Transition, label_key, listing, position
from sojourn._common.result import Plotted, Result
from sojourn._common.time_scales import FIXED_SCALES, TIME_AXES
from sojourn._common.warning import warn
from sojourn._files.factors import numeral_values
from sojourn._files.storage import PathLike, save_document, saved_document
from sojourn.errors import ModelError
from sojourn.experience import cell_files, cell_frames, initial_exposure
from sojourn.experience.account import Account
from sojourn.experience.axes import ATTAINED, MISSING, Attained, axis_names, band_edges, distinct_labels, levels
from sojourn.experience.cell_frames import ENDS, edges
from sojourn.experience.duplicates import Duplicates
from sojourn.experience.heaping import EventMonths

if TYPE_CHECKING:
    from sojourn.experience.late_entry import LateEntries


class Cells(Result, Plotted):
    """Grouped experience: events and central exposure in years, with a row for each cell and transition.

    `Spells.tabulate` and `read_cells` make cells too. Cells add with `+`, as for two portfolios. A cell's exposure is
    repeated in the row of each cause.

    Parameters
    ----------
    frame : DataFrame
        A column for each axis, "events" and "exposure", and any other columns of `to_frame()`. Rows of one cell are
        summed. Time in state needs its upper edges, in `time_in_state_end`.
    axes : str or list of str
        The columns that label a cell: time axes such as "age" and "duration", and any factors.
    age_basis : {"last", "nearest", "next"}, default "last"
        The birthday at which ages are taken.
    attained : {"birthday", "anniversary"}, optional
        When an age axis moves on. By default it is the anniversary beside an issue age, and otherwise the birthday.
    states : list, optional
        The order of the states.
    conventions : list of str, optional
        Sentences on how the figures were made, which reports print.
    account : Account, optional
        What became of the records behind the cells.
    exact_issue_ages : bool, default False
        Whether every life was issued at exactly its whole issue age, as when the records give no date of birth.

    Raises
    ------
    DataError
        If a column is missing, or events or exposure are negative.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn as sj
    >>> frame = pd.DataFrame({"age": [60, 61], "events": [8, 11], "exposure": [1000.0, 950.0]})
    >>> sj.Cells(frame, "age").where(age=61).exposure
    950.0
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        axes: str | Iterable[str],
        *,
        age_basis: AgeBasis = "last",
        attained: Attained | None = None,
        states: Sequence[State] = (),
        conventions: Iterable[str] = (),
        account: Account | None = None,
        exact_issue_ages: bool = False,
    ) -> None:
        self._axes = axis_names(axes)
        self._age_basis: AgeBasis = choice(age_basis, "age_basis", AGE_LEAD)
        usual = "anniversary" if "issue_age" in self._axes else "birthday"
        self._attained: Attained = choice(attained or usual, "attained", ATTAINED)
        self._attained_is_stated = attained is not None
        self._exact_issue_ages = flag(exact_issue_ages, "exact_issue_ages")
        frame = cell_frames.checked(frame, self._axes)
        self._categorical = frozenset(axis for axis in self._axes if frame[axis].dtype == "category")
        self._states = distinct_labels([*states, *frame["state"].dropna().unique(), *frame["to"].dropna().unique()])
        self._frame = cell_frames.summed(frame, self._axes, self._states)
        self._conventions = tuple(conventions)
        self._account = account
        self._every_exit = True  # until exits are filtered out, a transition without rows had no events
        self._selection: dict[str, list[Any]] = {}  # the labels that `where` left on each axis that it was given
        self._duplicates: Duplicates | None = None
        self._event_months: EventMonths | None = None
        self._late_entries: LateEntries | None = None

    @property
    def axes(self) -> tuple[str, ...]:
        """The columns of `to_frame()` that label a cell."""
        return self._axes

    @property
    def age_basis(self) -> AgeBasis:
        """Whether ages are at the "last", "nearest" or "next" birthday."""
        return self._age_basis

    @property
    def age_meaning(self) -> AgeMeaning:
        """What an age label stands for: a band of "attained" age, a class of "issue" ages, or an "exact" age at issue.

        Under the last two, an attained age is the issue age plus completed policy years.
        """
        if "age" in self._axes and self._attained == "birthday":
            return "attained"
        return "exact" if self._exact_issue_ages else "issue"

    @property
    def states(self) -> tuple[State, ...]:
        """The states, in order."""
        return self._states

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The (from, to) pairs that have rows."""
        return tuple(
            sorted(cell_frames.pairs(self._frame), key=lambda pair: [position(end, self._states) for end in pair])
        )

    @property
    def events(self) -> float:
        """The events of every transition together."""
        total: float = self._frame["events"].to_numpy().sum().item()
        return total

    @property
    def exposure(self) -> float:
        """The years at risk, counted once however many ways out a state has."""
        return float(self._frame.groupby([*self._axes, "state"], sort=False)["exposure"].max().sum())

    @property
    def conventions(self) -> tuple[str, ...]:
        """The rules applied in reading and tabulating, as sentences."""
        return self._conventions

    @property
    def rejected(self) -> pd.DataFrame:
        """The rows of the source that were dropped, with reasons."""
        return (self._account or Account()).rejected

    @property
    def account(self) -> Account | None:
        """What became of each record of the source, if that is known."""
        return self._account

    def to_frame(self) -> pd.DataFrame:
        """The axes, then state, to, events and exposure. A state that nobody left has rows whose `to` is None.

        A time axis holds the cell's lower label in years; cells that are not a year wide also have an upper edge,
        such as `duration_end`. Initial exposure and sums of amounts come last, where they were tabulated.
        """
        return self._frame.drop(columns=list(cell_frames.EQUAL_MONTHS.values()), errors="ignore")

    def __len__(self) -> int:
        return len(self._frame)

    def where(self, labels: Mapping[str, Any] | None = None, /, **named: object) -> "Cells":
        """The cells that have given labels.

        Parameters
        ----------
        labels, **named : dict or keywords
            For any axis, or for `state` or `to`: a label, a list of labels, or a function of the column. On a time
            axis, a tuple `(low, high)` takes the labels from low to high, both included.

        Returns
        -------
        Cells
            The cells that match on all of them.
        """
        keep, wanted = np.ones(len(self), dtype=bool), {**(labels or {}), **named}
        for name, chosen_labels in wanted.items():
            keep &= self._matches(name, chosen_labels)
        chosen = self._take(keep)
        if wanted:
            choices = " and ".join(_described(name, chosen_labels) for name, chosen_labels in wanted.items())
            chosen._conventions += (f"Only cells with {choices} are kept; the account is of the whole source.",)
        axes = [axis for axis in self._axes if label_key(axis) in map(label_key, wanted)]
        chosen._selection = self._selection | {axis: chosen._frame[axis].unique().tolist() for axis in axes}
        chosen._every_exit = self._every_exit and "to" not in map(label_key, wanted)
        return chosen

    def regroup(self, by: str | Iterable[str], **bands: Sequence[float]) -> "Cells":
        """Sum the cells onto fewer axes, or into wider bands.

        Parameters
        ----------
        by : str or list of str
            The axes to keep. Issue age and duration also give "age": the issue age plus completed policy years.
        **bands : list of float
            The lower edges of the bands on a time axis, such as `duration=[0, 1, 5]`.

        Returns
        -------
        Cells
            The sums. Where months are joined, initial exposure runs on to the end of the longer period.

        Examples
        --------
        >>> import pandas as pd
        >>> import sojourn as sj
        >>> frame = pd.DataFrame({"issue_age": [40, 41], "duration": [1, 0], "events": [1, 2], "exposure": 100.0})
        >>> sj.Cells(frame, ["issue_age", "duration"]).regroup("age").to_frame()[["age", "events"]].to_dict("list")
        {'age': [41], 'events': [3]}
        """
        frame, ages = self._frame, {}
        names = axis_names(by)
        if "age" in names and "age" not in self._axes and {"issue_age", "duration"} <= set(self._axes):
            frame = frame.assign(age=self._attained_ages())
            ages = {"_attained": "anniversary", "_attained_is_stated": True}
        known = [*self._axes, *(["age"] if "age" in frame else [])]
        axes = tuple(known[position(name, known, "axis")] for name in names if label_key(name) not in ("state", "to"))
        for axis, points in bands.items():
            if axis.lower() not in cell_frames.time_axes(frame, axes):
                raise ModelError(f"bands of {axis} need it to be a time axis among those kept, which are {list(axes)}")
            frame = cell_frames.banded(frame, axis.lower(), band_edges(points, axis))
        if since := next((axis for axis in ("duration", "time_in_state") if axis in self._time_axes), None):
            frame = initial_exposure.over_longer_periods(self._frame, frame, axes, since)
        return self._with(_axes=axes, _frame=cell_frames.summed(frame, axes, self._states), **ages)

    def __add__(self, other: "Cells") -> "Cells":
        if not isinstance(other, Cells):
            return NotImplemented
        self._check_alike(other)
        spelling = {name: self._axes[position(name, self._axes)] for name in other._axes}
        mine, theirs = cell_frames.same_measures(self._frame, other._frame.rename(columns=spelling))
        mine, theirs = cell_frames.same_bands(mine, theirs, self._axes)
        parts = [
            cell_frames.with_exits(frame, self._axes, rest) if cells._every_exit else frame
            for cells, frame, rest in ((self, mine, theirs), (other, theirs, mine))
        ]
        states = distinct_labels([*self._states, *other._states])
        ruling = [cells for cells in (self, other) if len(cells)] or [self]  # empty cells say nothing of the lives
        return self._with(
            _frame=cell_frames.summed(cell_frames.stacked(parts), self._axes, states),
            _states=states,
            _attained=ruling[0]._attained if ruling[0]._attained == ruling[-1]._attained else "birthday",
            _attained_is_stated=any(cells._attained_is_stated for cells in ruling),
            _exact_issue_ages=all(cells._exact_issue_ages for cells in ruling),
            _categorical=self._categorical | {spelling.get(axis, axis) for axis in other._categorical},
            _conventions=tuple(dict.fromkeys(self._conventions + other._conventions)),
            _account=_known_sum([self._account, other._account]),
            _duplicates=_known_sum([cells._duplicates for cells in ruling]),
            _event_months=_known_sum([cells._event_months for cells in ruling]),
            _late_entries=_known_sum([cells._late_entries for cells in ruling]),
            _every_exit=self._every_exit and other._every_exit,
        )

    def __radd__(self, other: int) -> "Cells":
        """Lets `sum` add a list of cells."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def save(self, path: PathLike) -> None:
        """Write the cells as JSON, with their conventions and account.

        Parameters
        ----------
        path : str or path
            The file to write. It keeps the numbers and reasons of rejected rows, but none of their values.
        """
        save_document(path, "cells", cell_files.to_document(self))

    @classmethod
    def load(cls, path: PathLike) -> "Cells":
        """Read cells that `save` wrote.

        Parameters
        ----------
        path : str or path
            The file.

        Returns
        -------
        Cells
            The cells.

        Raises
        ------
        DataError
            If the file does not hold saved cells.
        """
        with saved_document(path, "cells") as content:
            return cell_files.from_document(cls, content)

    def _file_frame(self) -> pd.DataFrame:
        return cell_files.file_frame(self)

    def _title(self) -> str:
        by = f" by {', '.join(self._axes)}" if self._axes else ""
        return f"Cells{by}: {self.events:,.10g} events in {self.exposure:,.1f} years of exposure"

    def _remarks(self) -> tuple[str, ...]:
        return (f"Ages are {self._age_basis} birthday.",) if self._has_ages else ()

    @property
    def _has_ages(self) -> bool:
        return bool({"age", *FIXED_SCALES} & set(self._time_axes))

    @property
    def _time_axes(self) -> list[str]:
        return cell_frames.time_axes(self._frame, self._axes)

    def _with(self, **changes: Any) -> "Cells":
        changed = copy(self)
        vars(changed).update(changes)
        return changed

    def _in_states(self, states: Sequence[State]) -> "Cells":
        """The cells with their states in this order and spelling."""
        states = distinct_labels([*states, *self._states])
        return self._with(_states=states, _frame=cell_frames.summed(self._frame, self._axes, states))

    def _take(self, rows: Bools | Ints) -> "Cells":
        return self._with(_frame=self._frame.iloc[rows].reset_index(drop=True))

    def _column(self, name: str) -> pd.Series:
        """A column, in which numbers that are labelled as they were written ("1.50") are numbers again."""
        column = self._labels(name)
        if column.dtype != object or column.name not in set(self._axes) - self._categorical:
            return column.copy()
        codes, labels = pd.factorize(column)
        numbers = numeral_values(labels)
        return column.copy() if numbers is None else pd.Series(np.take(numbers, codes), name=column.name)

    def _labels(self, name: str) -> pd.Series:
        return self._frame.iloc[:, position(name, list(self._frame.columns), "column of the cells")]

    def _widths(self, axis: str) -> Floats:
        """The width in years of each row's cell; infinite for an open band."""
        position(axis, self._axes, "axis")
        lower, upper = edges(self._frame, axis)
        return upper - lower

    def _attained_ages(self) -> Floats:
        lower, upper = edges(self._frame, "duration")
        years = np.floor(lower + SAME_TIME)
        if ENDS["issue_age"] in self._frame or (upper > years + 1 + SAME_TIME).any():
            raise ModelError("bands wider than a year do not give an attained age: tabulate the records by age")
        return edges(self._frame, "issue_age")[0] + years

    def _check_alike(self, other: "Cells") -> None:
        if set(map(label_key, self._axes)) != set(map(label_key, other._axes)):
            raise ModelError(
                f"cells by {listing(self._axes)} cannot be added to cells by {listing(other._axes)}: regroup them"
            )
        if self._has_ages and self._age_basis != other._age_basis:
            raise ModelError(f"ages {self._age_basis} birthday cannot be added to ages {other._age_basis} birthday")
        if "age" in self._axes and self._attained != other._attained and len(self) and len(other):
            apart = "ages by birthday and by anniversary lie half a year apart: tabulate both with one attained="
            if self._age_basis == "nearest":
                raise ModelError(f"nearest {apart}", advice={"attained": ...})
            if len({mean_starting_age(0, self._age_basis, cells.age_meaning) for cells in (self, other)}) > 1:
                warn(f"The sum is taken to be by birthday, but {apart}.")

    def _matches(self, name: str, wanted: Any) -> Bools:
        column = self._labels(name)
        if callable(wanted):
            mask = np.asarray(wanted(self._column(name)))
            if mask.shape != column.shape or mask.dtype != bool:
                raise ModelError(f"the function for {column.name} must give True or False for each row of its column")
            return mask
        labels = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
        if column.name in self._time_axes:
            points, values = floats(labels, column.name), column.to_numpy(np.float64)
            if _is_range(str(column.name), wanted):
                return np.asarray((values > points[0] - SAME_TIME) & (values < points[1] + SAME_TIME))
            return np.isin(values.round(9), points.round(9))
        if column.empty:
            return np.zeros(0, dtype=bool)
        codes, known = levels(self._column(name) if all(isinstance(label, Real) for label in labels) else column)
        labels = [MISSING if pd.isna(label) else label for label in labels]
        return np.isin(codes, [position(label, list(known), str(column.name)) for label in labels])


def _known_sum(parts: Sequence[Any]) -> Any:
    return None if any(part is None for part in parts) else sum(parts[1:], parts[0])


def _is_range(name: str, wanted: Any) -> bool:
    return label_key(name) in TIME_AXES and isinstance(wanted, tuple) and len(wanted) == 2


def _described(name: str, wanted: Any) -> str:
    if callable(wanted):
        return f"{name} chosen by a function"
    if _is_range(name, wanted):
        return f"{name} from {wanted[0]} to {wanted[1]}"
    return f"{name} among {listing(wanted)}" if pd.api.types.is_list_like(wanted) else f"{name} = {wanted}"
