"""Spells: periods at risk in one state, each ended by a move or by censoring."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sojourn._common.ages import AgeBasis
from sojourn._common.arrays import Floats, Ints
from sojourn._common.calendar import policy_time
from sojourn._common.labels import ALIVE_TO_DEAD, Transition
from sojourn._common.time_scales import Clock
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
    """Periods at risk on (entry, exit], in years on the time `scale`, from `read_spells` or `read_policies`.

    `entry` and `exit` are arrays; `states` names the states; `account` tells what became of each record of the source;
    and `conventions` are the rules applied, as sentences.
    """

    entry: Deferred[Floats] = Deferred()  # noqa: RUF009
    exit: Deferred[Floats] = Deferred()  # noqa: RUF009
    _entered: Floats | None = None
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
        initial: bool = False,
        attained: Attained | None = None,
        complete_years: bool = False,
    ) -> "Cells":
        """Sum the events and the central exposure by cell.

        Parameters
        ----------
        by : str or list of str
            Any mix of "age", "issue_age", "duration", "year" and the source's columns.
        age_basis : {"last", "nearest", "next"}
            The birthday at which ages are taken.
        duration : {"years", "months"} or list of float
            The cells of duration, or the lower edges of its bands in years.
        initial : bool
            Whether to add initial exposure, so that rates are estimated as probabilities.
        attained : {"birthday", "anniversary"}, optional
            When age moves on. The default is the anniversary beside "issue_age", or where policies have only a whole
            issue age.
        complete_years : bool
            Whether to leave out, with their events, the policy years that the window cuts: a policy-year study. Cells
            by age at birthdays, or by calendar year alone, keep the complete years of that kind.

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
            initial=initial,
            attained=attained,
            complete_years=complete_years,
        )
        warn_of_approximation(cells)
        return cells

    def to_frame(self) -> pd.DataFrame:
        """A row for each spell: entry, exit, state and to (missing if censored), then the source's other columns."""
        moves = {"state": self._labelled(self._state), "to": self._labelled(self._to), "last_seen": self._last_seen}
        return self._frame({"entry": self.entry, "exit": self.exit, **moves, "amount": self._amount})

    def _clock(self) -> Clock:
        """The reading of every known scale at entry."""
        if self._dates is None:
            return self._clock_at(self.entry)
        age = self._dates.age_at_issue
        year = 1970 + policy_time(np.zeros_like(self._dates.first), self._dates.first)
        if age is None:
            return Clock(duration=self.entry, year=year)
        return Clock(age=self.entry, duration=policy_time(self._dates.issue, self._dates.first), year=year)

    def _title(self) -> str:
        return f"{len(self):,} spells by {self.scale}: {self.events:,.10g} events in {self.exposure:,.1f} years at risk"
