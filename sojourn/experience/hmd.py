"""The Human Mortality Database's pair of text files: deaths and exposures, with a column for each sex."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from sojourn._common.arguments import choice
from sojourn._files.sources import whole
from sojourn._files.storage import PathLike
from sojourn._files.style import Style
from sojourn.errors import DataError
from sojourn.experience.cells import Cells
from sojourn.experience.read import read_cells

_SEXES = {"female": "Female", "male": "Male", "total": "Total"}
_TITLE = re.compile(r"(?:(?P<population>.*),)?\s*(?P<content>[^,]*?)\s*\((?P<kind>period|cohort)\b", re.IGNORECASE)


def read_hmd(deaths: PathLike, exposures: PathLike, *, sex: Literal["female", "male", "total"] | None = None) -> Cells:
    """Read the Human Mortality Database's files of deaths and of exposure to risk, by calendar year.

    Parameters
    ----------
    deaths, exposures : str or path
        Such as Deaths_1x1.txt and Exposures_1x1.txt, for one population.
    sex : {"female", "male", "total"}, optional
        The one column to read. By default the cells have an axis `sex`, with the levels Female and Male.

    Returns
    -------
    Cells
        By age last birthday and year; 110+ is an open band. Cells with a missing figure or without exposure are left
        out, and the conventions count them.

    Raises
    ------
    DataError
        If a file cannot be read as one of the database's, or the two do not cover the same ages and years.

    Examples
    --------
    >>> import pathlib, tempfile, sojourn as sj
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = [pathlib.Path(folder, name) for name in ("Deaths_1x1.txt", "Exposures_1x1.txt")]
    ...     for file, figures in zip(files, ("8.00 12.00 20.00", "990.50 980.25 1970.75")):
    ...         _ = file.write_text(f"Year Age Female Male Total\\n2020 65 {figures}\\n")
    ...     sj.read_hmd(*files, sex="male").exposure
    980.25
    """
    sexes = ["Female", "Male"] if sex is None else [_SEXES[choice(sex, "sex", _SEXES, error=DataError)]]
    frame = pd.concat({"events": _figures(deaths, sexes), "exposure": _figures(exposures, sexes)}, axis=1)
    populations = _population(deaths, "deaths"), _population(exposures, "exposure")
    if all(populations) and populations[0] != populations[1]:
        raise DataError(f"is for {populations[1]}, but the deaths are for {populations[0]}", file=str(exposures))
    if (alone := frame.isna().any(axis=1)).any():
        year, age, _ = alone.idxmax()
        raise DataError(
            f"only one of {deaths} and {exposures} has a row for age {age} in {year}: take both from one release"
        )
    usable = np.isfinite(frame).all(axis=1) & (frame["exposure"] != 0)
    if frame["events"][usable].sum() >= frame["exposure"][usable].sum():
        raise DataError("has no more exposure than there are deaths: give the deaths first", file=str(exposures))
    axes = {"age": "age", "year": "year", "factors": ["sex"] if sex is None else []}
    cells = read_cells(frame[usable].reset_index(), events="events", exposure="exposure", **axes)  # type: ignore[arg-type]
    lost = frame["events"][~usable & np.isfinite(frame["events"])].sum()
    omitted = [
        f"Cells with a missing figure or no exposure are left out: {(~usable).sum():,}, with {lost:,.6g} deaths."
    ]
    return Cells(cells.to_frame(), cells.axes, attained="birthday", conventions=omitted * (not usable.all()))


def _figures(path: PathLike, sexes: list[str]) -> pd.Series:
    """By year, age and sex. A figure that the file marks as missing, with a point, is infinite."""
    batch = whole(path, ["Year", "Age", *sexes], Style())
    labels = [batch.raw(batch.find(name)).astype(str).str.strip() for name in ("Year", "Age")]
    index = pd.MultiIndex.from_arrays(labels, names=["year", "age"])
    if (repeated := index.duplicated()).any():
        raise DataError("the year and age repeat: give the file of one population", **batch.place(repeated.argmax()))
    columns = {}
    for name in sexes:
        missing = (batch.raw(batch.find(name)).astype(str).str.strip() == ".").to_numpy()
        figures = batch.numbers(name)
        if (bad := ~missing & ~(np.isfinite(figures) & (figures >= 0))).any():
            raise DataError("this is not a number, 0 or more", column=name, **batch.place(bad.argmax()))
        columns[name] = np.where(missing, np.inf, figures)
    return pd.DataFrame(columns, index).rename_axis(columns="sex").stack(future_stack=True)


def _population(path: PathLike, content: str) -> str | None:
    """The population in a file's title, once any title is known to promise this content by calendar year."""
    title = None
    with suppress(OSError, TypeError), Path(path).open(encoding="utf-8-sig", errors="replace") as file:
        title = _TITLE.match(file.readline(1000))
    if title and not (title["content"].casefold().startswith(content) and title["kind"].casefold() == "period"):
        held = f"{title['content']} by {title['kind']}".casefold()
        raise DataError(f"holds {held}, where {content} by period should be", file=str(path))
    return " ".join(title["population"].split()) if title else None
