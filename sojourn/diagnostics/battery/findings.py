"""What one test found, and a table of such findings."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import nan
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sojourn._common.result import Result

_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Finding:
    """A test's figures, the fault that it looks for, and what a failure suggests."""

    test: str
    statistic: float
    p_value: float
    fault: str
    advice: str
    df: float = nan

    def reading(self, significance: float) -> str:
        if np.isnan(self.p_value):
            return self.advice
        if self.p_value > significance:
            return f"No sign of {self.fault}."
        return f"Suggests {self.fault}: {self.advice}."


Row: TypeAlias = tuple[str, str, Finding]
"""A transition, a direction and what a test found there."""


def findings_frame(findings: Iterable[Finding], significance: float = _SIGNIFICANCE) -> pd.DataFrame:
    rows = [
        (found.test, float(found.statistic), float(found.df), float(found.p_value), found.reading(significance))
        for found in findings
    ]
    frame = pd.DataFrame(rows, columns=["test", "statistic", "df", "p_value", "reading"])
    return frame.astype({"statistic": float, "df": float, "p_value": float}).set_index("test")


@dataclass(frozen=True, eq=False, repr=False)
class Findings(Result):
    """The result of one or more statistical tests. `to_frame` lists them all.

    Attributes
    ----------
    statistic, df, p_value : float
        The statistic, degrees of freedom and p-value of the first test.
    groups : DataFrame
        The actual and expected counts behind the tests.
    notes : tuple
        What was assumed.
    """

    _heading: str
    _findings: tuple[Finding, ...]
    _groups: pd.DataFrame
    notes: tuple[str, ...] = ()

    @property
    def statistic(self) -> float:
        """The statistic of the first test."""
        return float(self._findings[0].statistic)

    @property
    def df(self) -> float:
        """The degrees of freedom of the first test."""
        return float(self._findings[0].df)

    @property
    def p_value(self) -> float:
        """The p-value of the first test."""
        return float(self._findings[0].p_value)

    @property
    def groups(self) -> pd.DataFrame:
        """The actual and expected counts behind the tests."""
        return self._groups.copy()

    def to_frame(self) -> pd.DataFrame:
        """A row a test: statistic, df, p_value and its reading at 5%."""
        return findings_frame(self._findings)

    def _title(self) -> str:
        return self._heading

    def _remarks(self) -> tuple[str, ...]:
        return self.notes


def simulated_p(observed: float, simulated: Any) -> float:
    """The Monte Carlo p-value of a statistic that is large under a fault; the observation counts as one draw."""
    return (1 + int(np.sum(np.asarray(simulated) >= observed - 1e-9 * abs(observed)))) / (1 + len(simulated))
