"""`Scan`: spells that are never held all at once."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar, cast

import pandas as pd

from sojourn._common.ages import AgeBasis
from sojourn._common.labels import State, Transition
from sojourn._common.time_scales import Scale
from sojourn.errors import DataError, ModelError
from sojourn.experience.account import Account
from sojourn.experience.axes import Attained, axis_names
from sojourn.experience.cells import Cells
from sojourn.experience.readers import PolicyReader, Reader, SpellReader
from sojourn.experience.spells import Spells
from sojourn.experience.streaming.outline import Outline
from sojourn.experience.streaming.passes import Job, Means, Passes
from sojourn.experience.tabulate import tabulate, warn_of_approximation

T = TypeVar("T")


class Scan:
    """Spells that are read a batch at a time whenever they are needed, as `scan_policies` and `scan_spells` give them.

    Nothing is read until something is asked. The account and the totals come free with any pass over the source.
    """

    def __init__(self, source: Any, reader: Reader, means: Means | None = None) -> None:
        self._passes = Passes(source, reader, means or Means())
        self._choices: tuple[dict[str, Any], ...] = ()
        self._learnt: tuple[Outline, Account] | None = None

    def sum(self, job: Callable[[Spells], T]) -> T:
        """The sum, by `+`, of what `job` makes of each batch's Spells, in one pass.

        Tuples and dicts add item by item, so several jobs can share the pass. With `id`, a batch holds whole lives.
        """
        if not callable(job):
            raise ModelError(f"the job must be a function of a batch's Spells, not {job!r}")
        total, account = self._passes.run(partial(_on_chosen, job, self._choices))
        if total is None and not self._choices:  # no batch has a spell, so the sum is the job's idea of nothing
            total, account = self._passes.run(partial(_with_outline, job))
        if total is None:
            wanted = " and ".join(f"{name} = {value!r}" for choice in self._choices for name, value in choice.items())
            raise DataError(f"no record has {wanted}")
        value, outline = total
        outline = outline.completed(self._passes.reader, self._passes.doubts)
        self._learnt = outline, account
        return cast(T, _as_of_the_whole(value, outline, account))

    def tabulate(
        self,
        by: str | Iterable[str] = (),
        *,
        age_basis: AgeBasis = "last",
        duration: str | Sequence[float] = "years",
        initial: bool = False,
        attained: Attained | None = None,
    ) -> Cells:
        """The cells that `Spells.tabulate` would give."""
        job = partial(_cells_by_age_rule, by=axis_names(by), age_basis=age_basis, duration=duration, initial=initial)
        found = self.sum(partial(job, attained=attained))
        if len(found) > 1:  # some batches had only whole issue ages, but not all
            found = self.sum(partial(job, attained="birthday"))
        (cells,) = found.values()
        warn_of_approximation(cells)
        return cells

    def where(self, levels: Mapping[str, Any] | None = None, /, **named: Any) -> "Scan":
        """The records whose columns have these values: `where(sex="M", plan=["a", "b"])`."""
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
        totals = f"{self.events:,.10g} events in {self.exposure:,.1f} years at risk"
        return "\n".join([f"Scan of {len(self):,} spells by {self.scale}: {totals}", *self.account._remarks()])

    def _known(self) -> tuple[Outline, Account]:
        if self._learnt is None:
            self.sum(len)
        assert self._learnt is not None
        return self._learnt


def summed(data: Any, job: Callable[[Any], T]) -> T:
    """The job done on data in memory, or summed over the batches of a scan."""
    return data.sum(job) if isinstance(data, Scan) else job(data)


def scan_policies(
    source: Any,
    *,
    scheduler: Any = None,
    progress: Callable[[float], object] | None = None,
    keep: bool = False,
    **options: Any,
) -> Scan:
    """Like `read_policies`, and with its options, but a batch at a time and in bounded memory.

    `scheduler` is the address of a Dask scheduler, or a Client. `progress` is called with the fraction done, from 0 to
    1 in each pass. `keep` puts the checked records aside in a temporary file, so that only one pass reads the source.
    """
    return Scan(source, PolicyReader.of(**options), Means(scheduler, progress, keep))


def scan_spells(
    source: Any,
    *,
    scheduler: Any = None,
    progress: Callable[[float], object] | None = None,
    keep: bool = False,
    **options: Any,
) -> Scan:
    """Like `read_spells`, and with its options, but a batch at a time. The rest is as in `scan_policies`."""
    return Scan(source, SpellReader.of(**options), Means(scheduler, progress, keep))


def _on_chosen(job: Job, choices: Iterable[dict[str, Any]], spells: Spells) -> tuple[Any, Outline] | None:
    for choice in choices:
        for name in choice:
            spells._column(name)  # a column that is missing is a fault, but a level may be in other batches only
        try:
            spells = spells.where(choice)
        except DataError:
            return None
    return _with_outline(job, spells) if len(spells) else None


def _with_outline(job: Job, spells: Spells) -> tuple[Any, Outline]:
    return job(spells), Outline.of(spells)


def _cells_by_age_rule(spells: Spells, **options: Any) -> dict[str, Cells]:
    cells = tabulate(spells, **options)
    return {cells._attained if "age" in cells.axes else "": cells}


def _as_of_the_whole(value: Any, outline: Outline, account: Account) -> Any:
    """A sum whose cells have the states and the account of the whole source, which no batch knew."""
    if isinstance(value, Cells):
        conventions = tuple(dict.fromkeys(outline.conventions + value.conventions))
        return value._in_states(outline.states)._with(_account=account, _conventions=conventions)
    if type(value) is dict:
        return {key: _as_of_the_whole(item, outline, account) for key, item in value.items()}
    return tuple(_as_of_the_whole(item, outline, account) for item in value) if type(value) is tuple else value
