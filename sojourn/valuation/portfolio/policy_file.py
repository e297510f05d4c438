"""The rows of a policy file: which of them are valued, and how they are given back."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from sojourn._common.arrays import Ints
from sojourn._files.batch import Batch
from sojourn._files.codes import code_key
from sojourn.errors import DataError
from sojourn.experience.account import Account, RecordCounts
from sojourn.experience.readers.audit import Audit

Valued = TypeVar("Valued")

MOST_SEARCHES = 1000
"""A policy that runs off its basis is found only by valuing it. If there are more than this, the basis is at fault."""


class InvalidRows(Exception):
    """The rows that `audit` has rejected cannot be valued. If `error` is given, the search stopped at the first."""

    def __init__(self, audit: Audit, error: DataError | None = None) -> None:
        self.audit, self.error = audit, error


class PolicyFile:
    """A batch of policies, which may be the rows of the user's `frame`, with the `account` of them.

    Only the rows that have the levels in `where` are valued. The account has the others as outside.
    """

    def __init__(self, batch: Batch, frame: pd.DataFrame | None, where: Mapping[str, object]) -> None:
        self._batch, self._frame = batch, frame
        self._kept = np.ones(len(self._batch), dtype=bool)
        for name, given in where.items():
            levels = given if isinstance(given, list | tuple | set) else [given]
            self._kept &= batch.codes(name).among(map(code_key, levels))
        self._outside = int((~self._kept).sum())
        self._rejections = Account()

    @property
    def account(self) -> Account:
        used = int(self._kept.sum())
        return replace(
            self._rejections, records=RecordCounts(used, self._outside, len(self._kept) - used - self._outside)
        )

    @property
    def names(self) -> Sequence[str]:
        return self._batch.names

    @property
    def index(self) -> pd.Index:
        """That of the rows that are valued."""
        return pd.RangeIndex(self._kept.sum()) if self._frame is None else self._frame.index[self._kept]

    def valued(self, value: Callable[[Batch], Valued], *, drop: bool) -> Valued | DataError:
        """`value` of the rows. With `drop`, that of the valid rows, just as if the others had never been there.

        If there are none, the error is returned and not raised, since other batches may have some.
        """
        if not self._kept.any():
            chosen = ": no row has the values asked for in where" * bool(self._outside)
            return DataError(f"there are no policies to value{chosen}", file=self._batch.file)
        while True:
            try:
                return value(self._batch if self._kept.all() else self._batch.take(self._kept))
            except InvalidRows as found:
                if not drop:
                    raise found.error or found.audit.refusal(droppable=bool(found.audit.bad.sum() > 1)) from None
                rest = self._reject(np.flatnonzero(self._kept), found.audit)
                if found.error is not None:
                    self._search(rest, value, found.error)
                if not self._kept.any():
                    error = found.error or found.audit.refusal(droppable=False)
                    cause = f"{error.cause}. No policy is left to value"
                    return DataError(cause, file=error.file, row=error.row, column=error.column)

    def frame(self, numbers: Collection[str], codes: Collection[str] | None) -> pd.DataFrame:
        """The rows that are valued, as they came.

        Text becomes numbers in the columns named in `numbers`, and in any other that holds nothing but plain numbers
        and is not among the `codes`. If those are None, all text stays as it is.
        """
        if self._frame is not None:
            return self._frame if self._kept.all() else self._frame[self._kept]
        batch = self._batch if self._kept.all() else self._batch.take(self._kept)
        verbatim = batch.names if codes is None else codes
        return pd.DataFrame({name: _as_it_came(batch, name, name in numbers, name in verbatim) for name in batch.names})

    def _reject(self, rows: Ints, audit: Audit) -> Ints:
        """Put the audit's findings on these rows into the account, and return the rows that remain."""
        self._rejections += audit.account(0, RecordCounts(), drop=True)
        self._kept[rows[audit.bad]] = False
        return rows[~audit.bad]

    def _search(self, rows: Ints, value: Callable[[Batch], object], first: DataError) -> None:
        """Reject every row that the basis cannot value, by halving whatever part still fails."""
        pending, searches = np.array_split(rows, 2), 0
        while pending:
            if not (part := pending.pop()).size:
                continue
            try:
                value(self._batch.take(part))
            except InvalidRows as found:
                pending += np.array_split(self._reject(part, found.audit), 2)
                if (searches := searches + 1) > MOST_SEARCHES:
                    cause = f"{first.cause}. Over {MOST_SEARCHES:,} policies are off the basis, too many to drop"
                    raise DataError(cause, file=first.file, row=first.row) from None


def _as_it_came(batch: Batch, name: str, is_numeric: bool, is_verbatim: bool) -> pd.Series:
    column = batch.raw(name)
    if column.dtype != object and not pd.api.types.is_string_dtype(column.dtype):
        return column
    if column.dtype == object:  # the cells of a workbook, each of which knows whether it is text
        stays = not is_numeric and any(isinstance(value, str) and value for value in column)
    else:
        stays = is_verbatim or not (is_numeric or _are_plain_numbers(column))
    return _as_objects(column) if stays or batch.factor(name).dtype.kind not in "iuf" else batch.factor(name)


def _are_plain_numbers(text: pd.Series) -> bool:
    """Whether nothing but the number of decimals would be lost: no plus sign, exponent, unit or word for missing."""
    return bool(text.dropna().str.fullmatch(r"\s*(-?\d+([.,]\d+)?)?\s*").all())


def _as_objects(column: pd.Series) -> pd.Series:
    return pd.Series(column.to_numpy(object, na_value=None), dtype=object)
