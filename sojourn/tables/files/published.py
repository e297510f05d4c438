"""The irregular blocks of published files, recast as single ages by successive periods.

The library's format allows one step to an axis, so a table whose steps change is split over several blocks, and what
the axes cannot say is left to each block's description.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._common.labels import listing
from sojourn._common.warning import warn
from sojourn.tables.files.bands import BandRule, is_banded
from sojourn.tables.files.document import PERIODS, Axis, RateBlock

CONTINUANCE = "Years disabled"
"""The axis of a block of termination rates whose columns are labelled by the times at which their periods end."""

_MOST_MISPRINTS = 0.01  # the share of rises that a table of numbers still disabled may have
_EXTENT = re.compile(r"\b(Week|Month|Year)s (\d+)-(\d+)\W*$")
_ELIMINATION = re.compile(r"\b(\d+) Month Elimination", re.IGNORECASE)
_NOT_YEARLY = re.compile(r"\bmonthly (\w+ ){0,2}rates\b", re.IGNORECASE)
_BASE_YEAR = re.compile(r"\bbase year (\d{4})\b", re.IGNORECASE)


def regular_blocks(blocks: list[RateBlock], metadata: dict[str, str], rule: BandRule) -> list[RateBlock]:
    """The blocks with age first and in single years, and with those that continue one another joined."""
    content = " ".join(metadata.get(key, "") for key in ("name", "content_type", "description")).casefold()
    blocks = [_mended(_age_first(block), metadata) for block in blocks]
    blocks = _joined_periods(_joined_ages(blocks))
    if "termination" in content:
        blocks = _from_continuance(blocks)
    return [rule.in_single_years(block, content) for block in blocks]


def _age_first(block: RateBlock) -> RateBlock:
    if block.meanings[1:] == ("age",):
        return replace(block, axes=block.axes[::-1], values=block.values.T)
    return block


def _mended(block: RateBlock, metadata: dict[str, str]) -> RateBlock:
    """One block, in the light of what the file says of it."""
    description = metadata.get(f"description_{block.place + 1}", "")
    if block.meanings == ("age",) and _NOT_YEARLY.search(description):
        warn("by its description the table holds monthly rates, but its cells are read as yearly probabilities")
    if block.meanings == ("age", "calendar year"):
        return _from_generations(block, metadata)
    if block.meanings[0] != "age" or block.meanings[-1] not in PERIODS:
        return block
    if "projection" in metadata.get("content_type", "").casefold():
        base = _BASE_YEAR.search(metadata.get("comments", ""))
        if base is None or block.meanings[-1] != "year" or block.values.columns[0] != 1:
            return block
        dated = _relabelled(block, "Year", block.values.columns + int(base[1]))
        return dated.noted(f"Year 1 of the scale leads from its base year, {base[1]}, to the next.")
    return _mended_periods(block, description)


def _mended_periods(block: RateBlock, description: str) -> RateBlock:
    periods, unit = block.values.columns, block.meanings[-1]
    stated = _EXTENT.search(description)
    if stated and stated[1].casefold() != unit and (int(stated[2]), int(stated[3])) == (periods[0], periods[-1]):
        return _relabelled(block, stated[1], periods).noted("The periods are in the units that the descriptions give.")
    if unit != "month":
        return block
    by_quarter = block.axes[1].step == 3 or (len(periods) == 1 and "quarter" in description.casefold())
    if by_quarter and not (periods % 3).any():
        return _relabelled(block, "Quarter", periods // 3 + 1).noted("Month 9 starts the fourth quarter, and so on.")
    waiting = _ELIMINATION.search(description)
    if waiting and periods[0] == int(waiting[1]) < periods[-1]:
        block = replace(block, values=block.values.iloc[:, 1:])
        note = "The figures for the last month of the elimination period are not terminations, and are left out."
        return _relabelled(block, "Month", periods[1:]).noted(note)
    return block


def _relabelled(block: RateBlock, name: str, periods: pd.Index) -> RateBlock:
    return replace(block, axes=(block.axes[0], Axis(name)), values=block.values.set_axis(periods, axis=1))


def _from_generations(block: RateBlock, metadata: dict[str, str]) -> RateBlock:
    """Survivors by age and year of birth, as q by age and calendar year. A block of q is returned as it is."""
    alive = block.values
    if "generation" not in metadata.get("name", "").casefold() or not _never_rises(alive.T):
        return block
    q = (1 - alive.shift(-1) / alive.where(alive > 0)).dropna(how="all")
    by_year = pd.DataFrame({age: row.set_axis(row.index + age) for age, row in q.iterrows()}).T
    note = "The file holds survivors by year of birth; those born in b are aged x in the year b + x."
    return replace(block, axes=(Axis("Age"), Axis("Year")), values=by_year.dropna(how="all", axis=1)).noted(note)


def _never_rises(rows: pd.DataFrame) -> bool:
    steps = np.diff(rows.to_numpy())
    return bool((steps < 0).any() and not (steps > 0).any())


def _joined_ages(blocks: list[RateBlock]) -> list[RateBlock]:
    """Blocks such as ages 0 to 1 and then 5 to 80 by 5, as one."""
    runs: list[list[RateBlock]] = []
    for block in blocks:
        last = runs[-1][-1] if runs else None
        if last and _has_next_ages(last, block):
            runs[-1].append(block)
        else:
            runs.append([block])
    joined = []
    for run in runs:
        if len(run) > 1 and any(map(is_banded, run)):
            values = pd.concat([block.values for block in run])
            ages = Axis(run[0].axes[0].name, step=max(block.axes[0].step or 1 for block in run))
            run = [replace(run[0], axes=(ages, *run[0].axes[1:]), values=values)]
        joined += run
    return joined


def _has_next_ages(before: RateBlock, after: RateBlock) -> bool:
    alike = before.meanings == after.meanings and before.values.columns.equals(after.values.columns)
    gap = after.values.index[0] - before.values.index[-1]
    return bool(alike and before.meanings[0] == "age" and 0 < gap <= max(after.axes[0].step or 1, 2))


def _joined_periods(blocks: list[RateBlock]) -> list[RateBlock]:
    """Without the years that sum up the quarters before them."""
    quarters = [block.values.columns[-1] for block in blocks if block.meanings == ("age", "quarter")]
    last = blocks[-1]
    if not quarters or len(quarters) != len(blocks) - 1 or last.meanings != ("age", "year"):
        return blocks
    later = last.values.loc[:, max(quarters) // 4 + 1 :]
    if later.empty or later.shape == last.values.shape:
        return blocks
    last = _relabelled(replace(last, values=later), "Year", later.columns)
    return [*blocks[:-1], last.noted("A year that is also given by quarters is read from the quarters.")]


def _from_continuance(blocks: list[RateBlock]) -> list[RateBlock]:
    """Numbers still disabled, as termination rates. Unlike rates, they go on falling where the periods grow longer."""
    per_year, units = PERIODS | {"day": 365}, [block.meanings[-1] for block in blocks]
    if len(set(units) & set(per_year)) < max(len(blocks), 3) or any(block.meanings[0] != "age" for block in blocks):
        return blocks
    by_time = [  # the first day of a claim is its day 1, whereas week 1 has already lasted a week
        block.values.set_axis((block.values.columns - (unit == "day")) / per_year[unit], axis=1)
        for block, unit in zip(blocks, units, strict=True)
    ]
    disabled = pd.concat(by_time, axis=1)
    q = 1 - disabled / disabled.where(disabled > 0).shift(axis=1)
    falls_at_joins = (q[[later.columns[0] for later in by_time[1:]]] > 0).all(axis=None)
    if not (falls_at_joins and (np.diff(disabled.columns) > 0).all()) or (q < 0).mean(axis=None) > _MOST_MISPRINTS:
        return blocks
    if (rises := q < 0).any(axis=None):
        ages = listing(q.index[rises.any(axis=1)].tolist())
        warn(f"the numbers still disabled rise at the ages {ages}, by a misprint; the rates around it are empty")
        q = q.mask(rises | rises.shift(1, axis=1, fill_value=False) | rises.shift(-1, axis=1, fill_value=False))
    block = replace(blocks[0], axes=(blocks[0].axes[0], Axis(CONTINUANCE)), values=q)
    return [block.noted("The file holds the numbers still disabled, from which the termination rates are derived.")]
