"""Opening whatever Sojourn saved."""

from __future__ import annotations

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from sojourn._files.storage import PathLike, saved_document
from sojourn.estimation import Fit, TwoGroups
from sojourn.experience import Cells
from sojourn.graduation import Graduation, Graduations
from sojourn.models import ByClass
from sojourn.tables import read_table
from sojourn.tables.files.sets import read_set
from sojourn.tables.labelled import Labelled
from sojourn.trend import Projection, TrendFit

Saved: TypeAlias = Cells | Fit | TwoGroups | Graduation | Graduations | TrendFit | Projection | Labelled | ByClass

LOADERS: dict[str, Callable[[PathLike], Saved]] = {
    "cells": Cells.load,
    "fit": Fit.load,
    "graduation": Graduation.load,
    "graduations": Graduations.load,
    "two_groups": TwoGroups.load,
    "trend": TrendFit.load,
    "projection": Projection.load,
}
"""By the `kind` that a saved file states. A new kind of file joins here, and in `Saved`."""

_TABLE_SUFFIXES = (".xml", ".csv", ".xlsx")


def load(path: PathLike) -> Saved:
    """Open a file that `save` or a table's `write` made, whatever it holds.

    Parameters
    ----------
    path : str or path
        Saved cells, or a saved fit, graduation, set of graduations, trend or projection; or a table as XTbML, CSV or
        Excel. The workbook or folder of a set of tables gives a `ByClass`.

    Returns
    -------
    Cells, Fit, Graduation, Graduations, TrendFit, Projection or a table
        Whichever the file says that it holds.

    Raises
    ------
    DataError
        If the file cannot be read, or holds none of these.

    Examples
    --------
    >>> import tempfile, pandas as pd, sojourn as sj
    >>> cells = sj.Cells(pd.DataFrame({"age": [60, 61], "events": [3, 4], "exposure": 500.0}), ["age"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cells.save(f"{folder}/cells.json")
    ...     sj.load(f"{folder}/cells.json").events
    7
    """
    loader = None
    with suppress(OSError, ValueError, RecursionError, LookupError, TypeError):
        loader = LOADERS[json.loads(Path(path).read_bytes())["kind"]]
    if loader is not None:
        return loader(path)
    if (tables := read_set(path)) is not None:
        return tables
    if Path(path).suffix.lower() in _TABLE_SUFFIXES:
        table: Labelled = read_table(path)
        return table
    with saved_document(path, "results"):  # no file is of this kind, so it says what is wrong
        raise AssertionError


def read_basis(path: PathLike) -> Saved:
    """Whatever a file that is named as a basis holds: a saved result if it is JSON, or else tables by class, or one."""
    return load(path) if Path(path).suffix.lower() == ".json" else read_set(path) or read_table(path)
