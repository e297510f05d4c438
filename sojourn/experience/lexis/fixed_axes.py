"""The axes that stand still along a spell: columns of the source, and the ages at issue and onset."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sojourn._common.arrays import SAME_TIME, Ints
from sojourn._common.labels import listing
from sojourn._common.time_scales import STAY_AXES, TIME_AXES
from sojourn._files.names import name_key
from sojourn._files.values import distinct
from sojourn.errors import DataError, ModelError
from sojourn.experience.lexis.axis_breaks import AxisBreaks
from sojourn.experience.lexis.timeline import Timeline
from sojourn.experience.spells import Spells

MOST_LEVELS = 200_000
_FEW_GROUPS = 4096  # up to this many, numbering every combination is quicker than finding those that occur
_SAMPLE = 1000


class Levels(NamedTuple):
    """A code for each spell, and the labels that the codes point to."""

    codes: Ints
    labels: NDArray[Any]
    order: Sequence[Any] = ()  # of an ordered categorical


def is_column(spells: Spells, timeline: Timeline, name: str) -> bool:
    """Whether an axis is a column of the source. The name of a time axis means that axis wherever it is known.

    Records that lack it may still carry a year or an issue age of their own. A fixed age or duration is no axis,
    since cells would take it for the attained one. A column named for a scale of the stay is a factor like any other,
    unless the reader was told of onsets.
    """
    if name not in TIME_AXES:
        return True
    if name in STAY_AXES:
        return not spells._has_onsets and name_key(name) in map(name_key, spells._names)
    return name in ("year", "issue_age") and name not in timeline.scales and spells._fixed_factor_note(name) is not None


def source_column(spells: Spells, name: str) -> pd.Series:
    """A column of the source. One with too many levels is refused before each of them is read."""
    if spells._source is not None:
        try:
            raw = spells._source._columns[spells._source.find(name)]
        except DataError as error:
            cause = f"{error.cause}; the time axes are {listing(TIME_AXES)}"
            raise DataError(cause, file=error.file, column=name) from None
        varied = len(raw) > MOST_LEVELS and len(pd.unique(distinct(raw[:: len(raw) // _SAMPLE])[0])) > _SAMPLE / 2
        if varied and (count := len(distinct(raw)[1])) > MOST_LEVELS:
            raise ModelError(f"{name} has {count:,} levels, and the limit for an axis is {MOST_LEVELS:,}: group them")
    return spells._column(name, as_written=True)


def coded(column: pd.Series, steps: AxisBreaks | None = None) -> Levels:
    """Codes for the values as they stand, or for the cells of a time axis in which they lie."""
    if steps is not None:
        times = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(np.float64)
        if not np.isfinite(times).all():
            raise DataError("must hold a number for every record, to serve as a time axis", column=column.name)
        codes, cells = pd.factorize(steps.cell(times + SAME_TIME))
        return Levels(codes, steps.lower(cells))
    order = column.cat.categories.tolist() if getattr(column.dtype, "ordered", False) else ()
    if isinstance(column.dtype, pd.CategoricalDtype) and not column.hasnans:
        return Levels(column.array.codes, column.cat.categories.to_numpy(), order)
    codes, found = pd.factorize(column, use_na_sentinel=False)
    return Levels(codes, found.to_numpy(object), order)


def ages_at_origin(timeline: Timeline, axis: str, steps: AxisBreaks) -> Levels:
    cells = timeline.issue_age_cells(steps) if axis == "issue_age" else timeline.onset_age_cells(steps)
    if 0 <= cells.min(initial=0) <= (oldest := cells.max(initial=0)) < _FEW_GROUPS:
        return Levels(cells, steps.lower(np.arange(oldest + 1)))
    codes, found = pd.factorize(cells)
    return Levels(codes, steps.lower(found))


def groups(fixed: Iterable[Levels], spells: int) -> tuple[Ints, list[Ints]]:
    """A number for each spell's combination of levels, and the codes that each number stands for.

    Once the combinations are many, only those that occur are numbered.
    """
    group: Ints = np.zeros(spells, dtype=np.int16)
    meanings: list[Ints] = []
    count = 1
    for codes, labels, _ in fixed:
        if count * len(labels) > _FEW_GROUPS:
            group, found = pd.factorize(group.astype(np.int64) * len(labels) + codes)
        else:
            group *= len(labels)
            group += codes
            found = np.arange(count * len(labels))
        earlier, own = np.divmod(found, max(len(labels), 1))
        meanings, count = [*(meaning[earlier] for meaning in meanings), own], len(found)
    return group, meanings
