"""Cells laid out as grids, with one axis across the columns, brought into long form."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.labels import label_key, listing
from sojourn._files.batch import Batch
from sojourn._files.codes import code_key
from sojourn._files.names import name_key
from sojourn._files.sources import source_files, whole
from sojourn._files.style import Style
from sojourn._files.workbooks import sheet_names
from sojourn.errors import DataError

_HEADING = re.compile(r"(\D*?)(\d{1,4}(?: ?[-–] ?\d{1,4}| ?\+)?)(\D*)")
_TOTAL = re.compile(r"(?i)(^|[\W_])(totals?|sum|all)($|[\W_])")


def long_form(source: Any, down: Sequence[str], measures: Sequence[str], across: str, style: Style) -> Batch:
    """A batch with the columns `down`, `across` and `measures`. Its rows are numbered as those of the first grid."""
    grids = [_melted(*_grid(source, name, down, style), name, down, across) for name in measures]
    first, table = grids[0]
    for (batch, other), name in zip(grids[1:], measures[1:], strict=True):
        if len(odd := table.index.symmetric_difference(other.index, sort=False)):
            cell = ", ".join(f"{axis} {label}" for axis, label in zip([*down, across], odd[0], strict=False))
            raise DataError(
                f"only one of the grids {measures[0]!r} and {name!r} has the cell at {cell}", file=batch.file
            )
        table[name] = other[name].reindex(table.index)
    long = Batch(table.reset_index(drop=True), file=first.file, delimiter=first.delimiter, private=True)
    long.style, long.rows = style, first.rows.repeat(len(table) // max(len(first), 1))
    long.overfull = None if first.overfull is None else first.overfull.repeat(len(table) // len(first))
    return long


def _grid(source: Any, measure: str, down: Sequence[str], style: Style) -> tuple[Batch, bool]:
    """The table that holds a measure, and whether it holds others beside it."""
    if isinstance(source, Mapping):
        named = {label_key(name): part for name, part in source.items()}
        if label_key(measure) not in named:
            raise DataError(f"the source has no grid {measure!r}, only {listing(source)}")
        return whole(named[label_key(measure)], down, style), False
    files = source_files(source)
    if len(files) == 1 and label_key(measure) in map(label_key, sheet_names(files[0])):
        return whole(source, down, replace(style, sheet=measure)), False
    return whole(source, down, style), True


def _melted(batch: Batch, shared: bool, measure: str, down: Sequence[str], across: str) -> tuple[Batch, pd.DataFrame]:
    labels = _labels(batch, measure if shared else None, {batch.find(name) for name in down}, across)
    width = len(labels)
    table = {name: batch.raw(batch.find(name)).to_numpy(object).repeat(width) for name in down}
    table[across] = np.tile(np.array(list(labels.values()), dtype=object), len(batch))
    keys = pd.DataFrame({name: [code_key(label) for label in values] for name, values in table.items()}, dtype=object)
    keys[len(table)] = keys.groupby(list(table)).cumcount()
    table[measure] = np.column_stack([batch.raw(name).to_numpy(object) for name in labels]).ravel()
    return batch, pd.DataFrame(table, index=pd.MultiIndex.from_frame(keys))


def _labels(batch: Batch, prefix: str | None, down: set[str], across: str) -> dict[str, str]:
    """The label on the axis across of each column of a grid."""
    labels, strays = {}, []
    for name in (name for name in batch.names if name not in down and not _TOTAL.search(name)):
        parts = None if name.startswith("Unnamed ") else _HEADING.fullmatch(name.strip())
        if parts and (prefix is None or name_key(parts[1] + parts[3]) == name_key(prefix)):
            labels[name] = parts[2]
        elif not parts and name_key(name).startswith(name_key(prefix or "")) and batch.raw(name).notna().any():
            strays.append(name)
    if not labels:
        like = "0, 1, 2" if prefix is None else f"{prefix} 0 and {prefix} 1, nor a sheet named {prefix!r}"
        raise DataError(f"has no columns by {across}, such as {like}; it has {listing(batch.names)}", file=batch.file)
    if strays:
        cause = f"is not a {across}: head it with a number or a band such as 15+, or name it in factors="
        raise DataError(cause, file=batch.file, column=strays[0], advice={"factors": ...})
    if len(set(labels.values())) < len(labels):
        raise DataError(f"two columns have the same {across}: {listing(labels)}", file=batch.file)
    return labels
