"""Blocks whose ages go in bands, turned into single years of age.

A band is labelled by its central age or its first age, and holds a yearly rate; or, in an abridged life table, it holds
the probability of dying in the whole band. "level" gives every age its band's rate or force, and so adds nothing to
what was published. "smooth" interpolates: rates log-linearly between the middles of the bands, and an abridged table's
cumulative force by a monotone cubic (PCHIP), which keeps survival to each published age and never gives a negative q.
"""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, Ints
from sojourn.errors import DataError
from sojourn.tables.files.document import AGE_OF_SURVIVORS, MOST_CELLS, Axis, RateBlock

AgeBands: TypeAlias = Literal["central", "first", "abridged"]
SingleYears: TypeAlias = Literal["level", "smooth"]


@dataclass(frozen=True)
class BandRule:
    """What the labels of bands mean, if the user says, and how single years are made from them."""

    age_bands: AgeBands | None = None
    single_years: SingleYears = "level"

    def in_single_years(self, block: RateBlock, content: str) -> RateBlock:
        """The block with a row for every age. `content` is the file's name, class and description, if it has them."""
        ages = block.values.index.to_numpy()
        if not is_banded(block):
            return block
        if (ages[-1] - ages[0]) * block.values.shape[1] > MOST_CELLS:
            raise DataError(f"a block spans over {MOST_CELLS:,} cells, which is the limit")
        kind, smooth = self.age_bands or _evident_bands(block, content), self.single_years == "smooth"
        if kind == "abridged":
            values = _unabridged(block, smooth, holds_survivors(block, content))
            how = "survival is kept at each published age, and the force is " + ("smooth" if smooth else "level")
            note = f"Abridged table: {how} in between. An open last band is left out."
        else:
            values = _spread(block.values, kind, smooth)
            how = "rates are interpolated between the middles of the bands" if smooth else "each has its band's rate"
            note = f"Ages {values.index[0]} to {values.index[-1]} come from bands labelled by {kind} age: {how}."
        return replace(block, axes=(Axis(block.axes[0].name), *block.axes[1:]), values=values).noted(note)


def is_banded(block: RateBlock) -> bool:
    """Whether the rows are ages that go in steps of more than a year."""
    return block.meanings[0] in ("age", "age of survivor") and bool((np.diff(block.values.index) > 1).any())


def holds_survivors(block: RateBlock, content: str) -> bool:
    """The library files both q and l under "Life Table"; l starts at its radix, which is at least 1."""
    counts = "life table" in content and len(block.axes) == 1 and block.values.iloc[0, 0] > 1
    return counts or block.axes[0].name == AGE_OF_SURVIVORS


def _evident_bands(block: RateBlock, content: str) -> AgeBands:
    """What the bands of a published file must be. Any other gap may as well be a row that is missing."""
    ages = block.values.index.to_numpy()
    adult = ages[ages >= 5]
    if block.axes[0].step not in (None, 0, 1) and adult.size > 1:
        if (adult[:-1] % 5 == 2).all() and (np.diff(adult) <= 5).all():
            return "central"
        if (adult % 5 == 0).all() and ("abridged" in content or holds_survivors(block, content)):
            return "abridged"
        if f" {ages[0]}-{ages[1] - 1}" in content:  # as in "Minimum Age: 10-14"
            return "first"
    at = int((np.diff(ages) > 1).argmax())
    raise DataError(
        f"has a block of {block} in which {ages[at + 1]} follows {ages[at]}. If no row is missing, say what the ages "
        'are: age_bands="central" or "first" for yearly rates by the central or first age of each band, or "abridged" '
        "for l, or the probability of dying in each whole band"
    )


def _spread(values: pd.DataFrame, kind: AgeBands, smooth: bool) -> pd.DataFrame:
    labels = values.index.to_numpy()
    ages, band = _central_bands(labels) if kind == "central" else _bands_from(labels)
    rates = values.to_numpy()[band]
    if smooth:
        middles = labels if kind == "central" else np.bincount(band, ages) / np.bincount(band)
        between = np.column_stack([_interpolated(ages, middles, column) for column in values.to_numpy().T])
        rates = np.where(np.isnan(between) | (rates == 1), rates, between)
    return pd.DataFrame(rates, ages, values.columns)


def _bands_from(labels: Ints) -> tuple[Ints, Ints]:
    """Every age and its band. The last band is as wide as the one before it."""
    ages = np.arange(labels[0], 2 * labels[-1] - labels[-2])
    return ages, np.searchsorted(labels, ages, side="right") - 1


def _central_bands(labels: Ints) -> tuple[Ints, Ints]:
    """Every age and its band. Bands of the usual width keep their ages; odd ones, as at 0, 1 and 3, share the rest."""
    step = np.bincount(np.diff(labels)[np.diff(labels) > 1]).argmax()
    usual = labels % step == np.bincount(labels % step).argmax()
    starts, ends = labels - usual * (step // 2), labels + usual * ((step - 1) // 2)
    ages = np.arange(max(starts[0], min(labels[0], 0)), ends[-1] + 1)
    above = np.searchsorted(labels, ages).clip(max=len(labels) - 1)
    below = (above - 1).clip(min=0)
    is_nearer = ~usual[above] & (starts[above] - ages <= ages - ends[below])
    return ages, np.where((ages >= starts[above]) | is_nearer, above, below)


def _interpolated(ages: Ints, middles: Floats, rates: Floats) -> Floats:
    """Log-linear, or linear beside a rate that is not positive; level beyond the first and last middles."""
    logs = np.log(np.where(rates > 0, rates, np.nan))
    curved = np.where(np.isin(ages, middles), np.nan, np.exp(np.interp(ages, middles, logs)))
    return np.where(np.isnan(curved), np.interp(ages, middles, rates), curved)


def _unabridged(block: RateBlock, smooth: bool, are_survivors: bool) -> pd.DataFrame:
    from scipy.interpolate import PchipInterpolator

    if len(block.axes) > 1:
        raise DataError(f"has a block of {block}; an abridged table has one column, by age")
    edges, alive = block.values.index.to_numpy(), block.values[1].to_numpy()
    if not are_survivors:
        edges, alive = np.append(edges, 2 * edges[-1] - edges[-2]), np.append(1.0, np.cumprod(1 - alive))
    if not ((np.diff(alive) <= 0).all() and alive[-1] >= 0 and alive[1] > 0):
        raise DataError("is abridged, so needs at each age a probability between 0 and 1, or survivors that never rise")
    edges, logs = edges[alive > 0], np.log(alive[alive > 0])
    ages = np.arange(edges[0], edges[-1] + 1)
    logs = np.minimum.accumulate(PchipInterpolator(edges, logs)(ages) if smooth else np.interp(ages, edges, logs))
    if are_survivors:
        return pd.DataFrame({1: alive[0] * np.exp(logs - logs[0])}, ages)
    return pd.DataFrame({1: -np.expm1(np.diff(logs))}, ages[:-1])
