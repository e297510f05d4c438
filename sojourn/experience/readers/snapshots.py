"""Snapshots of the same policies: their dates, their policy numbers, and the signs that a source holds several."""

import re
from copy import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sojourn._common.arrays import Ints
from sojourn._common.groups import group_codes
from sojourn._files.batch import Batch
from sojourn._files.dates import BLANK, DateParser
from sojourn._files.values import distinct
from sojourn.errors import DataError

FROM_FILE_NAMES = "file"
SNAPSHOT_NAME = re.compile(
    r"(?i)snapshot|as[ _.]?(at|of)\b|as[ _.]?(at|of)[ _.]?d|^val(uation)?[ _.]?(date|dt|year)|extract|stichtag"
    r"|report(ing)?[ _.]?(date|year|period)|year[ _.]?end|^((calendar|observation)[ _.]?)?year$"
)
_POLICY_NAME = re.compile(r"(?i)(pol(icy)?|contract|certificate)?[ _.]?(id|no|nr|num\w*|ref|key)?")
_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d{5})|(19|20)\d\d$")
_MOST_SNAPSHOTS = 120
_SAMPLE = 5000
_IN_NAME = (r"\d{4}-\d\d?-\d\d?|\d\d?-\d\d?-\d{4}|\d{8}", r"(?:\d\d?-?)?[a-z]{3,9}-?\d{4}", r"\d{4}-?\d\d|\d\d-\d{4}")


def snapshot_days(batch: Batch, name: str) -> Ints:
    """A column as days. A year or a month stands for its last day."""
    if name == FROM_FILE_NAMES and not batch.has(name):
        if batch.file is None:
            raise DataError('snapshot="file" is for files; give the column of dates', argument="snapshot")
        files = pd.Categorical([batch.file] * len(batch)) if batch.files is None else batch.files
        labels = Batch(pd.DataFrame({"the names of the files": [date_in_name(file) for file in files.categories]}))
        labels.style = batch.style
        return snapshot_days(labels, labels.names[0]).take(np.asarray(files.codes, dtype=np.intp))
    years = batch.factor(name)
    if years.dtype.kind in "iuf" and years.dropna().between(1800, 2200).all() and not (years % 1).any():
        ends = (years.fillna(0).to_numpy(int) - 1969).astype("datetime64[Y]").astype("datetime64[D]").astype(int) - 1
        return np.where(years.isna(), BLANK, ends)
    monthly = copy(batch)
    monthly.style = replace(batch.style, day_of_month=batch.style.day_of_month or 31)
    return monthly.dates(name)


def date_in_name(file: str) -> str:
    """The date, month, quarter or year in a file's name; the last three as their last month."""
    name, parser = re.sub(r"[_. ]", "-", Path(file).stem.casefold()), DateParser.lenient()
    if part := re.search(r"(?<![a-z])([qh])([1-4])(?!\d)", name):
        month = int(part[2]) * (3 if part[1] == "q" else 6)
        name = re.sub(r"(?<!\d)(\d{4})(?!\d)", rf"\1-{month:02}", name.replace(part[0], "-"))
    for pattern in _IN_NAME:
        for text in re.findall(rf"(?<!\d)(?:{pattern})(?!\d)", name):
            if len(text) > 5 and parser.day(text) < BLANK:
                return str(text)
    if len(years := re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", name)) == 1:
        return f"{years[0]}-12"
    cause = "has no date or year in its name: rename it, or give snapshot= the column that has the extract's date"
    raise DataError(cause, file=file, argument="snapshot")


def unify_spellings(batch: Batch, name: str, extract: Ints) -> None:
    """Give a policy one number in all the extracts, where a spreadsheet has cost some of them zeros or capitals.

    Spellings are of one policy only if no extract holds two of them.
    """
    column = batch.raw(name := batch.find(name))
    if column.dtype.kind in "iuf":
        return
    policy = batch.identifiers(name)
    rows = np.flatnonzero(policy >= 0)
    _, first, spelling = np.unique(policy[rows], return_index=True, return_inverse=True)
    written = column.iloc[rows[first]].astype("string[pyarrow]").str.strip()
    bare = pd.factorize(written.str.lower().str.replace(r"^0+|\.0+$", "", regex=True))[0]
    if not (shared := np.bincount(bare)[bare[spelling]] > 1).any():
        return
    like = pd.DataFrame({"row": rows, "bare": bare[spelling], "spelling": spelling, "extract": extract[rows]})[shared]
    counts = like.groupby(["bare", "extract"])["spelling"].transform("nunique")
    like = like[~like["bare"].isin(like["bare"][counts > 1])]
    if len(like):
        origin = np.arange(len(column))
        origin[like["row"]] = like.groupby("bare")["row"].transform("first")
        row = int(np.argmax(policy != policy[origin]))
        one, other = str(column.iloc[origin[row]]), str(column.iloc[row])
        batch.style.warn(
            f"In {name}, the like of {one!r} in one extract and {other!r} in another are read as one policy. "
            "If they are two, rename one."
        )
        batch.put(name, column.iloc[origin])


def _may_date_snapshots(name: str, column: pd.Series) -> bool:
    """Whether a column is named like the date of an extract, or has only a few values, each with a year in it."""
    if SNAPSHOT_NAME.search(name):
        return True
    codes, values = distinct(column)
    is_few = 1 < len(values) <= min(_MOST_SNAPSHOTS, len(column) / 10) and (codes >= 0).all()
    return bool(is_few) and all(_YEAR.search(str(value)) for value in values)


def repeating_column(batch: Batch, issue: Ints) -> str | None:
    """A column that tells the rows of each file or snapshot apart, but often repeats, with the issue, between them."""
    if batch.files is None and not any(map(_POLICY_NAME.fullmatch, batch.names)):
        return None
    low_bits = 2 ** (len(batch) // _SAMPLE).bit_length() - 1  # a mask is ten times quicker than a remainder
    day = issue.astype(np.min_scalar_type(low_bits))  # sampled by day of issue, so that repeats stay together
    rows = np.flatnonzero(day & low_bits == day[:1] & low_bits)
    for name in batch.names:
        if _POLICY_NAME.fullmatch(name) or (batch.files is not None and len(rows) > 100):
            values = distinct(batch.sample(name, rows))[0]
            is_repeated = (values >= 0).all() and _repeats(values, issue[rows]) > 0.2
            if is_repeated and any(_repeats(values, part) < 0.05 for part in _partitions(batch.take(rows))):
                return name
    return None


def _partitions(batch: Batch) -> list[Ints]:
    """The ways in which the rows might fall into snapshots."""
    parts = [distinct(batch.raw(name))[0] for name in batch.names if _may_date_snapshots(name, batch.raw(name))]
    return parts if batch.files is None else [*parts, np.asarray(batch.files.codes)]


def _repeats(one: Ints, other: Ints) -> float:
    """The share of the rows that repeat an earlier row in both."""
    return 1 - len(group_codes((one, other))[1]) / len(one) if len(one) else 0.0
