"""Repeating the trials, and the ranges that their means must meet."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.calibration.outcomes import CRITICAL
from sojourn import SojournWarning

MODULES = ("fits", "nonparametric", "graduations", "values", "tests_of_fit")
SIZES = (300, 3000)
FULL = 2000  # portfolios, for which the ranges are set
RANGES = {
    "covers": (0.935, 0.965),
    "covers on average": (0.92, 0.995),
    "covers at 50%": (0.42, 0.58),
    "rejects": (0.0, 0.065),
}


def kind(check: str) -> str:
    return check.partition(":")[0]


def allowed(check: str, portfolios: int) -> tuple[float, float]:
    """The range of a check's rate, widened by three times the extra standard error of a short run."""
    low, high = RANGES[kind(check)]
    extra = 3 * max(portfolios**-0.5 - FULL**-0.5, 0)
    return low - extra * np.sqrt(low * (1 - low)), high + extra * np.sqrt(high * (1 - high))


def trials(module: str, events: int, portfolios: int, mapper: Callable[..., Any] = map) -> list[dict[str, Any]]:
    """The outcomes of each portfolio. The two sizes have separate seeds."""
    seeds = range(events * 10_000, events * 10_000 + portfolios)
    return list(mapper(partial(_trial, module, events), seeds))


def rates(results: list[dict[str, Any]]) -> pd.DataFrame:
    """The share covered or rejected: a row for each portfolio and a column for each check."""
    return pd.DataFrame([{check: _rate(check, outcome) for check, outcome in found.items()} for found in results])


def _rate(check: str, outcome: Any) -> float:
    if np.asarray(outcome).dtype == bool:
        return float(outcome)
    return float(np.mean(np.abs(outcome) > CRITICAL if kind(check) == "rejects" else np.abs(outcome) <= CRITICAL))


def _trial(module: str, events: int, seed: int) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SojournWarning)
        return dict(import_module(f"benchmarks.calibration.{module}").trial(seed, events))
