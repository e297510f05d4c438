"""`Scan`: spells that are never held all at once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar, Unpack, cast

import pandas as pd

from sojourn._common.ages import AgeBasis
from sojourn._common.docstrings import with_keywords
from sojourn._common.labels import State, Transition
from sojourn._common.time_scales import Scale
from sojourn._files.sources import Source
from sojourn._files.style import FileOptions
from sojourn.errors import DataError, ModelError
from sojourn.experience.account import Account
from sojourn.experience.axes import Attained, axis_names
from sojourn.experience.cells import Cells
from sojourn.experience.readers import Reader, SpellReader
from sojourn.experience.readers.extracts import ExtractReader, policy_reader
from sojourn.experience.readers.keywords import PolicyKeywords, SpellKeywords
from sojourn.experience.spells import Spells
from sojourn.experience.streaming.passes import Job, Passes, ScanOptions
from sojourn.experience.streaming.totals import ScanTotals
from sojourn.experience.tabulate import tabulate, warn_of_approximation

T = TypeVar("T")


class Scan:
    """Spells that are read a batch at a time whenever they are needed, as `scan_policies` and `scan_spells` give them.

    Nothing is read until something is asked. The account and the totals come free with any pass over the source.

    Attributes
    ----------
    events, exposure : float
        The number of moves, and the years at risk.
    account : Account
        What became of each record of the source.
    conventions : tuple of str
        The rules applied in reading.
    """

    def __init__(self, source: Any, reader: Reader, options: ScanOptions | None = None) -> None:
        self._passes = Passes(source, reader, options or ScanOptions())
        self._choices: tuple[dict[str, Any], ...] = ()
        self._learnt: tuple[ScanTotals, Account] | None = None

    def sum(self, job: Callable[[Spells], T]) -> T:
        """Add up what a function makes of each batch, in one pass over the source.

        Parameters
        ----------
        job : callable
            Takes a batch's `Spells`, which hold whole lives if there is an `id`. Its results are added by `+`, and
            tuples and dicts add item by item, so several jobs can share a pass. It may be run more than once on a
            batch.

        Returns
        -------
        object
            The sum of its results.
        """
        if not callable(job):
            raise ModelError(f"the job must be a function of a batch's Spells, not {job!r}")
        total, account = self._passes.run(partial(_on_chosen, job, self._choices))
        if total is None and not self._choices:  # no batch has a spell, so the sum is the job's idea of nothing
            total, account = self._passes.run(partial(_with_totals, job))
        if total is None:
            wanted = " and ".join(f"{name} = {value!r}" for choice in self._choices for name, value in choice.items())
            raise DataError(f"no record has {wanted}")
        value, totals = total
        totals = totals.completed(self._passes.reader, self._passes.warnings)
        self._learnt = totals, account
        return cast(T, _as_of_the_whole(value, totals, account))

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
    ) -> Cells:
        """Sum the events and the central exposure by cell, in one pass over the source.

        Parameters
        ----------
        by : str or list of str, optional
            The axes, as for `Spells.tabulate`.
        age_basis, duration, time_in_state, initial, attained, complete_years, amount_cap
            As for `Spells.tabulate`.

        Returns
        -------
        Cells
            The cells that `Spells.tabulate` would give.
        """
        job = partial(
            _cells_by_age_rule,
            by=axis_names(by),
            age_basis=age_basis,
            duration=duration,
            time_in_state=time_in_state,
            initial=initial,
        )
        job = partial(job, complete_years=complete_years, amount_cap=amount_cap)
        found = self.sum(partial(job, attained=attained))
        if len(found) > 1:  # some batches had only whole issue ages, but not all
            found = self.sum(partial(job, attained="birthday"))
        (cells,) = found.values()
        warn_of_approximation(cells)
        return cells

    def where(self, levels: Mapping[str, Any] | None = None, /, **named: object) -> Scan:
        """A scan of the records whose columns have given values.

        Parameters
        ----------
        levels, **named : dict or keywords
            For any column, a value or a list of values, as in `where(sex="M", plan=["a", "b"])`.

        Returns
        -------
        Scan
            The narrower scan.
        """
        chosen = Scan.__new__(Scan)
        vars(chosen).update(vars(self), _choices=(*self._choices, {**(levels or {}), **named}), _learnt=None)
        return chosen

    @property
    def account(self) -> Account:
        """What became of each record of the source."""
        return self._known()[1]

    @property
    def rejected(self) -> pd.DataFrame:
        """The records that were dropped: row and reason, then their values in the source."""
        return self.account.rejected

    @property
    def conventions(self) -> tuple[str, ...]:
        """The rules applied in reading, as sentences."""
        return self._known()[0].conventions

    @property
    def scale(self) -> Scale:
        """The time scale of the spells."""
        return self._known()[0].scale

    @property
    def states(self) -> tuple[State, ...]:
        """The states that occur."""
        return self._known()[0].states

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The (from, to) pairs observed."""
        return self._known()[0].transitions

    @property
    def events(self) -> float:
        """The number of moves observed."""
        return self._known()[0].events

    @property
    def exposure(self) -> float:
        """The years at risk."""
        return self._known()[0].exposure

    def __len__(self) -> int:
        return self._known()[0].count

    def __bool__(self) -> bool:
        return True  # or else `if scan` would make a pass to find its length

    def __repr__(self) -> str:
        if self._learnt is None:
            return "Scan of spells, not yet read"
        sums = f"{self.events:,.10g} events in {self.exposure:,.1f} years at risk"
        return "\n".join([f"Scan of {len(self):,} spells by {self.scale}: {sums}", *self.account._remarks()])

    def _known(self) -> tuple[ScanTotals, Account]:
        if self._learnt is None:
            self.sum(len)
        assert self._learnt is not None
        return self._learnt


def summed(data: Any, job: Callable[[Any], T]) -> T:
    """The job done on data in memory, or summed over the batches of a scan."""
    return data.sum(job) if isinstance(data, Scan) else job(data)


@with_keywords(FileOptions)
def scan_policies(
    source: Source,
    *,
    scheduler: Any = None,
    progress: Callable[[float], object] | None = None,
    keep: bool = False,
    **options: Unpack[PolicyKeywords],
) -> Scan:
    """Read policies as `read_policies` does, but a batch at a time and in bounded memory.

    Parameters
    ----------
    source : DataFrame, path or list of paths
        A pandas or Dask frame, a file, a folder or a pattern.
    scheduler : str or Client, optional
        The address of a Dask scheduler, or a Client, whose workers check and sum the batches.
    progress : callable, optional
        Is called with the fraction done, which runs from 0 to 1 in each pass.
    keep : bool, default False
        Whether the first pass puts the checked records in a temporary file for later passes to read. Use it if there
        will be several, as for a fit and its tests, or if the source is a pipe.
    issue, exit, status, active, birth, issue_age, entry, start, end, at_start_of_day
        The dates, codes and window, as for `read_policies`.
    snapshot, vanished, exits
        These are refused, since snapshots and a separate file of exits must be read in memory.
    id, policy, amount, weight, merge_policies, invalid
        The lives, their weights and the treatment of invalid rows, as for `read_policies`.
    state, moves, onset, waiting, waiting_unit, same_day
        The stays and claims, as for `read_policies`.

    Returns
    -------
    Scan
        The spells, of which nothing is read until something is asked.

    Raises
    ------
    DataError
        If an option is unknown or makes no sense. Faults in the source are reported when it is first read.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn as sj
    >>> frame = pd.DataFrame({"issued": ["2020-01-01", "2021-01-01"], "left": ["2020-12-31", None]})
    >>> sj.experience.scan_policies(frame, issue="issued", exit="left", end="2022-12-31").exposure
    3.0
    """
    if isinstance(reader := policy_reader(**options), ExtractReader):
        raise DataError("snapshots and a separate file of exits need all the rows at once, so cannot be scanned")
    return Scan(source, reader, ScanOptions(scheduler, progress, keep))


@with_keywords(FileOptions)
def scan_spells(
    source: Source,
    *,
    scheduler: Any = None,
    progress: Callable[[float], object] | None = None,
    keep: bool = False,
    **options: Unpack[SpellKeywords],
) -> Scan:
    """Read spells as `read_spells` does, but a batch at a time and in bounded memory.

    Parameters
    ----------
    source : DataFrame, path or list of paths
        A pandas or Dask frame, a file, a folder or a pattern.
    scheduler : str or Client, optional
        The address of a Dask scheduler, or a Client, whose workers check and sum the batches.
    progress : callable, optional
        Is called with the fraction done, which runs from 0 to 1 in each pass.
    keep : bool, default False
        Whether the first pass puts the checked records in a temporary file for later passes to read. Use it if there
        will be several, as for a fit and its tests, or if the source is a pipe.
    entry, exit, event, length, event_time, last_seen, planned_exit, unit, scale, issue_age, birth_year
        The times and events, as for `read_spells`.
    id, policy, amount, weight, invalid
        The lives, their weights and the treatment of invalid rows, as for `read_spells`.
    state, to, censored, initial, moves, onset, onset_age, waiting, waiting_unit, same_day
        The stays and claims, as for `read_spells`.

    Returns
    -------
    Scan
        The spells, of which nothing is read until something is asked.

    Raises
    ------
    DataError
        If an option is unknown or makes no sense. Faults in the source are reported when it is first read.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn as sj
    >>> sj.experience.scan_spells(pd.DataFrame({"years": [2.5, 1], "died": [0, 1]}), exit="years", event="died").events
    1
    """
    return Scan(source, SpellReader.of(**options), ScanOptions(scheduler, progress, keep))


def _on_chosen(job: Job, choices: Iterable[dict[str, Any]], spells: Spells) -> tuple[Any, ScanTotals] | None:
    for choice in choices:
        for name in choice.keys() - {"state"}:
            spells._column(name)  # a column that is missing is a fault, but a level may be in other batches only
        try:
            spells = spells.where(choice)
        except DataError:
            return None
    return _with_totals(job, spells) if len(spells) else None


def _with_totals(job: Job, spells: Spells) -> tuple[Any, ScanTotals]:
    return job(spells), ScanTotals.of(spells)


def _cells_by_age_rule(spells: Spells, **options: Any) -> dict[str, Cells]:
    cells = tabulate(spells, **options)
    return {cells._attained if "age" in cells.axes else "": cells}


def _as_of_the_whole(value: Any, totals: ScanTotals, account: Account) -> Any:
    """A sum whose cells have the states and the account of the whole source, which no batch knew."""
    if isinstance(value, Cells):
        conventions = tuple(dict.fromkeys(totals.conventions + value.conventions))
        return value._in_states(totals.states)._with(_account=account, _conventions=conventions)
    if type(value) is dict:
        return {key: _as_of_the_whole(item, totals, account) for key, item in value.items()}
    return tuple(_as_of_the_whole(item, totals, account) for item in value) if type(value) is tuple else value
