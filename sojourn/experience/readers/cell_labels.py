"""What the labels in a file of cells mean: bands, factors, conventions of age, and causes that have no row."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.labels import listing
from sojourn._files.batch import Batch
from sojourn._files.codes import code_key
from sojourn._files.names import name_key
from sojourn.errors import DataError
from sojourn.experience.cell_frames import MEASURES

_HALF_OPEN = re.compile(r"\[(\d+(?:\.\d+)?), ?(\d+(?:\.\d+)?|inf)\)|(?:<|under) ?(\d{1,4})")
_BAND = re.compile(r"(\d{1,4}) ?(?:(?:-|–|—|to|\.\.) ?(\d{1,4})|(\+|and over|or more|plus))|(?:>=|≥) ?(\d{1,4})")

_MOST_LEVELS = 200


def factor_as_written(batch: Batch, name: str) -> pd.Series:
    """A factor with its labels as they were written, which is a categorical only if they are levels."""
    labels = batch.factor(name, as_written=True)
    return labels if labels.dtype == batch.factor(name).dtype else labels.astype(object)


def stated_convention(batch: Batch, name: str, choices: Collection[str], given: object) -> Any:
    """The convention that an option, or a column of the same name, gives for all the cells; None if neither does."""
    found = set(batch.codes(name).keys) & set(choices) if batch.has(name) else set()
    if len(found) > 1:
        raise DataError(f"mixes {listing(sorted(found))}: read each kind of age apart", file=batch.file, column=name)
    if given is not None and found - {code_key(given)}:
        raise DataError(f"says {found.pop()!r}, but {given!r} is given", file=batch.file, column=name, argument=name)
    return next(iter(found), None) if given is None else code_key(given)


def band_of_label(key: str) -> tuple[float, float]:
    """The edges of a band labelled like 60-64, 90+, <1 or [60, 65). They are infinite if it is no band."""
    if parts := _HALF_OPEN.fullmatch(key):
        return float(parts[1] or 0), float(parts[2] or parts[3])
    if not (parts := _BAND.fullmatch(key)):
        return np.inf, np.inf
    return float(parts[1] or parts[4]), float(parts[2]) + 1 if parts[2] else np.inf


def with_every_exit(frame: pd.DataFrame, place: list[str]) -> pd.DataFrame:
    """A cell with no row for one way out of its state was still exposed to it."""
    summed = frame.groupby([*place, "state", "to"], dropna=False, observed=True, sort=False, as_index=False).sum()
    ways = summed[["state", "to"]].dropna().drop_duplicates()
    cells = summed.sort_values("exposure").drop_duplicates([*place, "state"], keep="last").drop(columns="to")
    quiet = cells.assign(
        **{
            name: 0.0 if "events" in name else cells[name.removeprefix("initial_")]
            for name in MEASURES
            if name in cells
        }
    )
    named = summed[summed["to"].notna() | ~summed["state"].isin(ways["state"])]
    whole = pd.concat([named, quiet.merge(ways, on="state")]).drop_duplicates([*place, "state", "to"])
    if "expected_events" in whole and len(whole) > len(named):
        raise DataError(
            "some cells have no row for one of the causes, so what they expect of it is unknown", argument="expected"
        )
    return whole


def pooled_columns(batch: Batch, read: list[str], cells: pd.DataFrame) -> list[str]:
    """The unread columns that differ between rows of one cell, and have few enough values to be factors.

    `cells` has the labels of the cell of each row that is used, indexed by the row's place in the batch.
    """
    cell = cells.groupby(list(cells), dropna=False, observed=True, sort=False).ngroup().to_numpy()
    first, known, found = np.unique(cell, return_index=True)[1][cell], set(map(name_key, read)), []
    for name, column in zip(batch.names, batch.peek(), strict=True):
        if name_key(name) not in known:
            codes = pd.factorize(column.astype(str) if column.dtype == object else column)[0][cells.index]
            if codes.max() < min(len(cells) / 2, _MOST_LEVELS) and (codes != codes[first]).any():
                found.append(name)
    return found
