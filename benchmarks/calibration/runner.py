"""Repeating the trials, and the ranges that their means must meet."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import pandas as pd

from sojourn import SojournWarning

MODULES = ("fits", "nonparametric", "graduations", "values", "tests_of_fit")
SIZES = (300, 3000)
RANGES = {"covers": (0.935, 0.965), "covers on average": (0.92, 0.98), "rejects": (0.0, 0.065)}


def kind(check: str) -> str:
    return check.partition(":")[0]


def outcomes(module: str, events: int, portfolios: int, mapper: Callable[..., Any] = map) -> pd.DataFrame:
    """A row for each portfolio and a column for each check. The two sizes have separate seeds."""
    seeds = range(events * 10_000, events * 10_000 + portfolios)
    return pd.DataFrame(list(mapper(partial(_trial, module, events), seeds)), dtype=float)


def _trial(module: str, events: int, seed: int) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SojournWarning)
        return dict(import_module(f"benchmarks.calibration.{module}").trial(seed, events))
