"""One pass over a source: each batch is checked and reduced wherever it can be, and the results are added here."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing, nullcontext
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import pyarrow as pa

from sojourn._common.progress import progress
from sojourn._files.batch import Batch
from sojourn._files.sources import batches, gathered, is_dask, source_files
from sojourn._files.style import AmbiguityError, Style
from sojourn.errors import DataError, ModelError
from sojourn.experience.account import Account
from sojourn.experience.readers import Reader
from sojourn.experience.spells import Spells
from sojourn.experience.streaming import cluster
from sojourn.experience.streaming.lives import whole_lives
from sojourn.experience.streaming.partitions import dask_batches
from sojourn.experience.streaming.spool import Spool
from sojourn.experience.streaming.styles import copied, learn, read_in_own_style
from sojourn.experience.streaming.sums import RunningSum

Job = Callable[[Spells], Any]

SMALL_BYTES = 4 * 1024**2
_ENOUGH_FAULTS = 100_000  # to refuse a source without reading on to count the rest


@dataclass(frozen=True, eq=False)
class ScanOptions:
    """How a source is scanned, as `scan_policies` describes."""

    scheduler: Any = None
    progress: Callable[[float], object] | None = None
    keep: bool = False

    def __post_init__(self) -> None:
        if not (self.progress is None or callable(self.progress)):
            raise ModelError(
                f"progress must be a function of the fraction done, not {self.progress!r}", argument="progress"
            )
        address = isinstance(self.scheduler, str) and self.scheduler.strip()
        if not (self.scheduler is None or address or hasattr(self.scheduler, "nthreads")):
            raise ModelError(
                f"scheduler must be the address of a Dask scheduler, or a Client, not {self.scheduler!r}",
                argument="scheduler",
            )


@dataclass(frozen=True, eq=False)
class BatchResult:
    """What became of one batch."""

    value: Any
    account: Account
    style: Style
    spells: Spells | None = None


@dataclass(frozen=True, eq=False)
class Work:
    """What is done with each batch. It is sent to the workers, so it holds nothing but its instructions."""

    reader: Reader
    job: Job
    keep: bool

    def __call__(self, part: Batch | Spells) -> BatchResult | AmbiguityError:
        if isinstance(part, Spells):
            assert part._source is not None
            part._source.style, part._source._factors = copied(self.reader.style), {}
            return BatchResult(self.job(part), part.account, part._source.style)
        return read_in_own_style(part, self.reader.style, self._checked)

    def _checked(self, batch: Batch) -> BatchResult:
        style, spells = batch.style, self.reader.read(batch)
        if spells.account._first_fault is not None:  # the source will be refused
            return BatchResult(None, spells.account, style)
        style.marks = self.reader.style.marks | style.marks  # for the factors that the job reads
        return BatchResult(self.job(spells), spells.account, style, spells if self.keep else None)


class Passes:
    """A source with its reader, and what earlier passes have learnt of it."""

    def __init__(self, source: Any, reader: Reader, options: ScanOptions) -> None:
        if isinstance(source, pa.RecordBatchReader):
            raise DataError("a stream can be read only once, but a scan makes several passes: give its .read_all()")
        self._source, self.reader, self._options, self._style = source, reader, options, reader.style
        self._identifiers = list(dict.fromkeys(name for name in (reader.policy, reader.id) if name))
        self.warnings: tuple[str, ...] = ()
        self._kept: Spool | None = None
        self._account: Account | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A pickled scan leaves behind what belongs to this process: kept records, a Client and the progress hook."""
        scheduler = self._options.scheduler
        options = replace(self._options, scheduler=scheduler if isinstance(scheduler, str) else None, progress=None)
        return vars(self) | {"_kept": None, "_show": None, "_options": options}

    def run(self, job: Job) -> tuple[Any, Account]:
        """The sum of the job over every batch, and the account of the whole source."""
        scheduler = self._options.scheduler
        with nullcontext() if scheduler is None else cluster.connected(scheduler) as client:
            while (result := self._attempt(job, client)) is None:
                pass
        return result

    def _attempt(self, job: Job, client: Any) -> tuple[Any, Account] | None:
        """One pass, or None if it must be made again because later rows have shown how earlier ones are to be read."""
        keep = self._options.keep and self._kept is None and not is_dask(self._source)
        total, spool, before = RunningSum(), Spool(), copied(self._style)
        ambiguity, agreed, faults = None, True, 0
        with progress("Reading") as self._show, closing(self._results(job, client, keep=keep)) as results:
            self._report(0.0)
            for result in results:
                if isinstance(result, AmbiguityError):
                    ambiguity = ambiguity or result
                    continue
                agreed &= learn(self._style, result.style)
                total.add((result.value if agreed else None, result.account))
                if result.spells is not None:
                    spool.put(result.spells)
                faults += 0 if result.account._first_fault is None else int(result.account.records.rejected)
                if faults > _ENOUGH_FAULTS:
                    break
        if ambiguity is not None:
            if all(getattr(before, way) == getattr(self._style, way) for way in ("marks", "orders", "has_excel_days")):
                raise ambiguity
            return None
        value, account = total.total()
        self._conclude(account)
        self._kept = spool if keep else self._kept
        self._report(1.0)
        return (value, account) if agreed else None

    def _conclude(self, account: Account) -> None:
        if self._account is None:
            files = source_files(self._source)
            self.warnings = self.reader.finish(account, str(files[0]) if len(files) == 1 else None)
            self._account = account
        elif (account.records, account.events) != (self._account.records, self._account.events):
            raise DataError("the source has changed since it was first scanned; scan it again, with keep=True")

    def _results(self, job: Job, client: Any, *, keep: bool) -> Generator[BatchResult | AmbiguityError, None, None]:
        def work() -> Work:
            reader = copy(self.reader)
            reader.style = copied(self._style)
            return Work(reader, job, keep)

        if is_dask(self._source):
            import dask

            task = dask.delayed(partial(Work.__call__, work()), pure=False)
            tasks = [task(batch) for batch in self._dask_batches]
            yield from cluster.computed(client or cluster.current_client(), tasks, self._report)
        elif client is None:
            yield from (work()(part) for part in self._parts())
        else:
            yield from cluster.sent(client, (partial(work(), part) for part in self._parts()))

    @cached_property
    def _dask_batches(self) -> list[Any]:
        return dask_batches(self._source, self.reader.columns, self._identifiers, keep=self._options.keep)

    def _parts(self) -> Iterator[Batch | Spells]:
        if self._kept is not None:
            for number, spells in enumerate(self._kept.items(), 1):
                yield spells
                self._report(number / len(self._kept))
            return
        parts = gathered(batches(self._source, self.reader.columns, self._style), SMALL_BYTES)
        if self._identifiers:
            parts = whole_lives(parts, self._identifiers, self._report)
        for batch in parts:
            yield batch
            self._report(batch.progress)

    def _report(self, fraction: float) -> None:
        self._show(fraction)
        if self._options.progress is not None:
            self._options.progress(fraction)
