"""Panel data: lives whose state is seen only at visits."""

from dataclasses import dataclass

import pandas as pd

from sojourn._common.arrays import Bools, Floats
from sojourn._common.time_scales import Clock
from sojourn.experience.records import Records

_UNKNOWN = "alive, state unknown"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Panel(Records):
    """Pairs of successive visits at which a life's state was seen, as `read_panel` returns them.

    Other columns are read at the earlier visit.

    Attributes
    ----------
    start, end : ndarray
        The times of the two visits, in years.
    states : tuple
        The names of the states.
    scale : str
        The time scale of the visits.
    account : Account
        What became of each record of the source.
    conventions : tuple of str
        The rules applied in reading.
    """

    start: Floats
    end: Floats
    _exact: Bools

    def counts(self) -> pd.DataFrame:
        """The number of pairs of visits, by the state at the earlier (rows) and at the later (columns)."""
        earlier, later = self._labelled(self._state), self._labelled(self._to)
        if (self._to < 0).any():
            later = later.add_categories(_UNKNOWN).fillna(_UNKNOWN)
        return pd.crosstab(earlier, later, rownames=["state"], colnames=["to"], dropna=False)

    def to_frame(self) -> pd.DataFrame:
        """A row for each pair of visits: start, end, state, to (missing if unknown), exact and the other columns."""
        states = {"state": self._labelled(self._state), "to": self._labelled(self._to)}
        return self._frame({"start": self.start, "end": self.end, **states, "exact": self._exact})

    def _clock(self) -> Clock:
        """The reading of every known scale at the earlier visit."""
        return self._clock_at(self.start)

    def _title(self) -> str:
        return f"{len(self):,} pairs of visits by {self.scale}, {self.events:,.10g} with a change of state"
