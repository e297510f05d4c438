"""Spells: periods at risk in one state, each ended by a move or by censoring."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sojourn._common.ages import AgeBasis
from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.calendar import policy_time
from sojourn._common.labels import ALIVE_TO_DEAD, Transition, listing
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.experience.axes import Attained
from sojourn.experience.records import Deferred, Records

if TYPE_CHECKING:
    from sojourn.experience.cells import Cells


@dataclass(frozen=True, eq=False)
class PolicyDates:
    """Days since 1970-01-01. A spell is at risk from day `first` up to, but not on, day `stop`."""

    issue: Ints
    first: Ints
    stop: Ints
    birth: Ints | None = None
    issue_age: Floats | None = None

    def __getitem__(self, index: Any) -> "PolicyDates":
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return PolicyDates(**{name: value[index] for name, value in values.items() if value is not None})

    @cached_property
    def age_at_issue(self) -> Floats | None:
        """The exact age at issue, where it is known."""
        return self.issue_age if self.birth is None else policy_time(self.birth, self.issue)

    def time(self, day: Ints) -> Floats:
        """The exact age at the start of a day, or the duration where ages are not known."""
        duration = policy_time(self.issue, day)
        return duration if self.age_at_issue is None else self.age_at_issue + duration


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spells(Records):
    """Periods at risk on (entry, exit], as `read_spells` and `read_policies` return them.

    Attributes
    ----------
    entry, exit : ndarray
        The times at which each spell starts and stops, in years.
    scale : str
        The time scale: "age", "duration", "year" or "time_in_state".
    states : tuple
        The names of the states.
    account : Account
        What became of each record of the source.
    conventions : tuple of str
        The rules applied in reading.
    """

    entry: Deferred[Floats] = Deferred()  # noqa: RUF009
    exit: Deferred[Floats] = Deferred()  # noqa: RUF009
    _entered: Floats | None = None
    _has_onsets: bool = False  # whether the reader was told of them
    _last_seen: Floats | None = None
    _planned_exit: Floats | None = None
    _amount: Floats | None = None
    _dates: PolicyDates | None = None
    _window: tuple[int | None, int | None] = (None, None)  # the `first` and `stop` days, where the reader had them

    @cached_property
    def transitions(self) -> tuple[Transition, ...]:
        """The (from, to) pairs observed. Lives with an event flag have ("alive", "dead") even if none died."""
        return (ALIVE_TO_DEAD,) if self.states == ALIVE_TO_DEAD else super().transitions

    @property
    def exposure(self) -> float:
        """The years at risk."""
        years = self.exit - self.entry
        return float(years.sum() if self._weight is None else self._weight @ years)

    def tabulate(
        self,
        by: str | Iterable[str] = (),
        *,
        age_basis: AgeBasis = "last",
        duration: str | Sequence[float] = "years",
        time_in_state: str | Sequence[float] | None = None,
        initial: bool = False,
        attained: Attained | None = None,
        complete_years: bool = False,
        amount_cap: float | None = None,
    ) -> "Cells":
        """Sum the events and the central exposure by cell.

        Parameters
        ----------
        by : str or list of str, optional
            Any mix of "age", "issue_age", "duration", "year", "onset_age", "time_in_state" and the source's columns.
        age_basis : {"last", "nearest", "next"}, default "last"
            The birthday at which ages are taken.
        duration : {"years", "months"} or list of float, default "years"
            The cells of duration, or the lower edges of its bands in years.
        time_in_state : {"weeks", "months", "years"} or list of float, optional
            The same for time in state. The default is 13 weeks, then months up to 5 years, and then years.
        initial : bool, default False
            Whether to add initial exposure, so that rates are estimated as probabilities.
        attained : {"birthday", "anniversary"}, optional
            When age moves on. The default is the anniversary beside "issue_age", or where policies have only a whole
            issue age.
        complete_years : bool, default False
            Whether to leave out, with their events, the policy years that the window cuts: a policy-year study. Cells
            by age at birthdays, or by calendar year alone, keep the complete years of that kind.
        amount_cap : float, optional
            No policy's amount is counted above this.

        Returns
        -------
        Cells
            A row for each cell and transition.

        Examples
        --------
        >>> import pandas as pd, sojourn as sj
        >>> lives = sj.read_spells(pd.DataFrame({"in": [60.5], "out": [62]}), entry="in", exit="out", event=True)
        >>> lives.tabulate("age").to_frame()["exposure"].tolist()
        [0.5, 1.0]
        """
        from sojourn.experience.tabulate import tabulate, warn_of_approximation

        cells = tabulate(
            self,
            by,
            age_basis=age_basis,
            duration=duration,
            time_in_state=time_in_state,
            initial=initial,
            attained=attained,
            complete_years=complete_years,
            amount_cap=amount_cap,
        )
        warn_of_approximation(cells)
        return cells

    def to_frame(self) -> pd.DataFrame:
        """A row for each spell: entry, exit, state and to (missing if censored), then the source's other columns."""
        moves = {"state": self._labelled(self._state), "to": self._labelled(self._to), "last_seen": self._last_seen}
        return self._frame({"entry": self.entry, "exit": self.exit, **moves, "amount": self._amount})

    def _clock(self) -> Clock:
        """The reading of every known scale at entry. Time in state is NaN where the onset is not known."""
        clock = self._policy_clock()
        if self._entered is None or clock.time_in_state is not None:
            return clock
        return replace(clock, time_in_state=np.maximum(self.entry - self._entered, 0.0))

    def _need_onsets(self, among: Bools | None = None) -> None:
        """Refuse to give a time in state, for all the spells or some, if the start of a stay is not known."""
        unknown = np.ones(len(self), dtype=bool) if self._entered is None else np.isnan(self._entered)
        if (unknown := unknown if among is None else unknown & among).any():
            states = listing(self.states[code] for code in np.unique(self._state[unknown]))
            raise ModelError(
                f"the time in state is not known for {np.count_nonzero(unknown):,} spells in {states}, whose onset was "
                "not seen: give onset=, which may name the column of entries if every life's first stay starts there",
                advice={"onset": ...},
            )

    def _policy_clock(self) -> Clock:
        if self._dates is None:
            return self._clock_at(self.entry)
        age = self._dates.age_at_issue
        year = 1970 + policy_time(np.zeros_like(self._dates.first), self._dates.first)
        if age is None:
            return Clock(duration=self.entry, year=year)
        return Clock(age=self.entry, duration=policy_time(self._dates.issue, self._dates.first), year=year)

    def _title(self) -> str:
        return f"{len(self):,} spells by {self.scale}: {self.events:,.10g} events in {self.exposure:,.1f} years at risk"
