"""A portfolio as parts that are valued one at a time: held in memory, streamed from files, or spread over Dask.

A source that is not held is read and valued again for each later question, such as its standard error.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import pandas as pd

from sojourn._common.progress import progress, tracked
from sojourn._files.batch import Batch
from sojourn._files.sources import Source, batches, gathered, is_dask, source_files, whole
from sojourn._files.style import AmbiguityError, Style
from sojourn.errors import DataError
from sojourn.experience.streaming import cluster
from sojourn.experience.streaming.partitions import dask_batches
from sojourn.experience.streaming.styles import copied, learn, read_in_own_style
from sojourn.valuation.portfolio.valued_rows import BookTotals, ValuedRows, Valuer

Answer = TypeVar("Answer")

HELD_ROWS = 1_000_000
"""Files with more rows than this are streamed."""
PART_BYTES = 24 * 1024**2
"""The least size of a part. In smaller ones, fewer policies would share their work."""
_PARTITIONS_AT_ONCE = 32


def parts_of(source: Source, valuer: Valuer, style: Style) -> "Parts":
    if is_dask(source):
        return _Partitions(source, valuer, style)
    files = source_files(source)
    if not files or not all(file.is_file() for file in files):  # a pipe cannot be read twice
        frame = source.copy() if isinstance(source, pd.DataFrame) else None
        return _Held(valuer(whole(source, valuer.columns, style), frame), renumbered=frame is None)
    read: list[Batch] = []
    with closing(batches(source, valuer.columns, copied(style))) as unread:
        for batch in unread:
            read.append(batch)
            if sum(map(len, read)) > HELD_ROWS:
                return _Streamed(source, valuer, style)
    return _Held(valuer(Batch.join(read)), renumbered=True)


class _Outcome(NamedTuple, Generic[Answer]):
    """The totals of a part, and the answer to a job unless the part has no valid row."""

    totals: BookTotals
    answer: Answer | None

    @staticmethod
    def of(rows: ValuedRows | BookTotals, job: Callable[[ValuedRows], Answer] | None) -> "_Outcome[Answer]":
        if isinstance(rows, BookTotals):
            return _Outcome(rows, None)
        return _Outcome(rows.totals, None if job is None else job(rows))


class Parts(ABC):
    """If the rows are `renumbered`, they have no index of their own."""

    renumbered = True
    _reserves: list[float]

    def totals(self, write: Callable[[pd.DataFrame], object] | None = None, *, verbatim: bool = False) -> BookTotals:
        """The first pass, which may `write` the rows of each part with their results."""
        found = []
        for totals, frame in self._outcomes(None if write is None else self._to_write(verbatim)):
            found.append(totals)
            if write is not None and frame is not None:
                write(frame)
        self._reserves = [part.reserve for part in found]
        return BookTotals.of(found)

    def map(self, job: Callable[[ValuedRows], Answer]) -> Iterator[Answer]:
        """The job's answer for each part, in order."""
        first, changed = iter(self._reserves), DataError("the source has changed since it was valued: value it again")
        for totals, answer in self._outcomes(job):
            if not abs(next(first, float("nan")) - totals.reserve) <= 1e-9 * abs(totals.reserve):
                raise changed
            if answer is not None:
                yield answer
        if next(first, None) is not None:
            raise changed

    def _to_write(self, verbatim: bool) -> Callable[[ValuedRows], pd.DataFrame]:
        """One part cannot show that a column holds only numbers, so text is written as text."""
        return partial(ValuedRows.frame, verbatim=True)

    @abstractmethod
    def _outcomes(self, job: Callable[[ValuedRows], Answer] | None) -> Iterator[_Outcome[Answer]]: ...


class _Held(Parts):
    def __init__(self, rows: ValuedRows | BookTotals, *, renumbered: bool) -> None:
        self._rows, self.renumbered = rows, renumbered

    def _to_write(self, verbatim: bool) -> Callable[[ValuedRows], pd.DataFrame]:
        return partial(ValuedRows.frame, verbatim=verbatim)

    def _outcomes(self, job: Callable[[ValuedRows], Answer] | None) -> Iterator[_Outcome[Answer]]:
        yield _Outcome.of(self._rows, job)


class _Streamed(Parts):
    """Files read a part at a time. What one part shows of how dates and numbers are written holds for the next."""

    def __init__(self, source: Source, valuer: Valuer, style: Style) -> None:
        self._source, self._valuer, self._style = source, valuer, style

    def _outcomes(self, job: Callable[[ValuedRows], Answer] | None) -> Iterator[_Outcome[Answer]]:
        with progress("Valuing") as report:
            for batch in gathered(batches(self._source, self._valuer.columns, self._style), PART_BYTES):
                yield _learnt(self._style, _valued(self._valuer, self._style, job, batch))
                report(batch.progress)


class _Partitions(Parts):
    """A Dask DataFrame, whose partitions are valued by the workers of the current client, or else on threads."""

    def __init__(self, frame: Any, valuer: Valuer, style: Style) -> None:
        self._batches, self._valuer, self._style = dask_batches(frame, valuer.columns, (), keep=False), valuer, style

    def _outcomes(self, job: Callable[[ValuedRows], Answer] | None) -> Iterator[_Outcome[Answer]]:
        for start in tracked(range(0, len(self._batches), _PARTITIONS_AT_ONCE), "Valuing"):
            some = self._batches[start : start + _PARTITIONS_AT_ONCE]
            found = self._computed(some, job)
            for _, shown in (each for each in found if not isinstance(each, AmbiguityError)):
                learn(self._style, shown)
            for batch, each in zip(some, found, strict=True):
                is_unsettled = isinstance(each, AmbiguityError)  # and what the others have shown may settle it
                yield _learnt(self._style, self._computed([batch], job)[0] if is_unsettled else each)

    def _computed(self, some: list[Any], job: Callable[[ValuedRows], object] | None) -> list[Any]:
        import dask

        task = dask.delayed(partial(_valued, self._valuer, copied(self._style), job), pure=False)
        with progress("Valuing") as report:
            return list(cluster.computed(cluster.current_client(), [*map(task, some)], report))


def _valued(
    valuer: Valuer, known: Style, job: Callable[[ValuedRows], Answer] | None, batch: Batch
) -> tuple[_Outcome[Answer], Style] | AmbiguityError:
    return read_in_own_style(batch, known, lambda batch: (_Outcome.of(valuer(batch), job), batch.style))


def _learnt(known: Style, found: tuple[_Outcome[Answer], Style] | AmbiguityError) -> _Outcome[Answer]:
    if isinstance(found, AmbiguityError):
        raise found
    learn(known, found[1])
    return found[0]
