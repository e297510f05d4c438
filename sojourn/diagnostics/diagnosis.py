"""The outcome of a battery of tests, and the verdict on them all."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats
from sojourn._common.result import Plotted, Result
from sojourn.diagnostics.battery.findings import Row, findings_frame
from sojourn.diagnostics.battery.transition_tests import POOLED, TransitionTests


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Result, Plotted):
    """Tests of a fit, graduation or table against experience."""

    significance: float
    notes: tuple[str, ...]
    _rows: Sequence[Row]
    _adjusted: Floats
    _transitions: Sequence[TransitionTests]

    def to_frame(self) -> pd.DataFrame:
        """A row a test: statistic, df, p_value, p_adjusted (for their number), transition, direction, reading."""
        frame = findings_frame([finding for *_, finding in self._rows], self.significance)
        frame.insert(3, "p_adjusted", self._adjusted.copy())
        frame.insert(4, "transition", [transition for transition, *_ in self._rows])
        frame.insert(5, "direction", [direction for _, direction, _ in self._rows])
        return frame

    @property
    def passed(self) -> bool | None:
        """Whether no test rejects once their number is allowed for; None if there were too few events to test."""
        return None if np.isnan(self._adjusted).all() else not (self._adjusted <= self.significance).any()

    @property
    def verdict(self) -> str:
        """The conclusion in a sentence or two."""
        if self.passed is None:
            return (
                "There is no verdict: too few events, or too few pooled cells beyond the parameters, are left to test."
            )
        p_values = np.array([finding.p_value for *_, finding in self._rows])
        tests, level = np.count_nonzero(~np.isnan(p_values)), f"{100 * self.significance:g}%"
        if not self.passed:
            failed = np.count_nonzero(self._adjusted <= self.significance)
            return (
                f"The rates do not agree with the experience: of {tests} tests, {failed} "
                f"{'rejects' if failed == 1 else 'reject'} at {level} even when their number is allowed for. "
                f"{self._faults(p_values)}"
            )
        verdict = f"The rates agree with the experience: of {tests} tests, none rejects at {level}"
        if alone := np.count_nonzero(p_values <= self.significance):
            verdict += f" once their number is allowed for. Taken singly, {alone} would"
        return f"{verdict}."

    def _faults(self, p_values: Floats) -> str:
        """What the strongest failure suggests, and up to three other faults."""
        transition, direction, worst = self._rows[np.lexsort((p_values, self._adjusted))[0]]
        test = worst.test
        if transition and len(self._transitions) > 1:
            test += f" of {transition}"
        if direction and len(self.axes) > 1:
            test += f" along {direction}"
        text = f"The strongest, {test}, suggests {worst.fault}: {worst.advice}."
        failed = (self._rows[row][2] for row in np.argsort(p_values) if self._adjusted[row] <= self.significance)
        if others := [*dict.fromkeys(finding.fault for finding in failed if finding.fault != worst.fault)]:
            text += f" Others suggest {'; '.join(others[:3])}."
        return text

    @property
    def axes(self) -> tuple[str, ...]:
        """The axes of the cells that were tested."""
        return tuple(dict.fromkeys(axis for tests in self._transitions for axis in tests.by))

    @property
    def pooled(self) -> pd.DataFrame:
        """The cells that the tests saw. Each spans `start` to `end` in its direction, in a `group` of the rest."""
        return self._pooled.copy()

    @property
    def residuals(self) -> pd.DataFrame:
        """Every cell before pooling: transition, axes, exposure, actual, expected, pearson and deviance."""
        return pd.concat([tests.residuals() for tests in self._transitions], ignore_index=True)

    @cached_property
    def _pooled(self) -> pd.DataFrame:
        frames = [frame for tests in self._transitions for frame in tests.pooled()]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=POOLED)

    def summary(self) -> str:
        """The verdict, the tests, and what any failures suggest."""
        frame = self.to_frame()
        constant = [name for name in ("transition", "direction") if frame[name].nunique() < 2]
        table = frame.drop(columns=["reading", *constant]).to_string(float_format="{:.4g}".format, na_rep="")
        failed = frame[frame["p_value"] <= self.significance]
        alike = failed.reset_index().groupby("reading", sort=False)["test"]
        advice = [f"{' and '.join(dict.fromkeys(tests))}: {reading}" for reading, tests in alike]
        return "\n".join([self.verdict, *([table] if len(frame) else []), *advice, *self.notes])

    def _title(self) -> str:
        return self.verdict

    def _remarks(self) -> tuple[str, ...]:
        return self.notes
