"""The outcome of a battery of tests, and the verdict on them all."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats
from sojourn._common.labels import arrow
from sojourn._common.result import Plotted, Result
from sojourn.diagnostics.battery.findings import Row, findings_frame
from sojourn.diagnostics.battery.graduation_tests import TOTALS
from sojourn.diagnostics.battery.interactions import INTERACTION
from sojourn.diagnostics.battery.transition_tests import POOLED, TransitionTests
from sojourn.diagnostics.battery.variance import VarianceRatio


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Result, Plotted):
    """Tests of a fit, graduation or table against experience, as `diagnose` returns them.

    Attributes
    ----------
    significance : float
        The chance of failing a true basis that the verdict allows.
    notes : tuple of str
        Pooling, variance ratios, conversions of age, cells that were left out, and anything else that was assumed.
    """

    significance: float
    notes: tuple[str, ...]
    _rows: Sequence[Row]
    _adjusted: Floats
    _transitions: Sequence[TransitionTests]
    _ratio: VarianceRatio
    _bootstrap: int
    _advice: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row a test: statistic, df, p_value, p_adjusted (for their number), transition, direction, reading."""
        frame = findings_frame([finding for *_, finding in self._rows], self.significance)
        frame.insert(3, "p_adjusted", self._adjusted.copy())
        frame.insert(4, "transition", [transition for transition, *_ in self._rows])
        frame.insert(5, "direction", [direction for _, direction, _ in self._rows])
        return frame

    @property
    def passed(self) -> bool | None:
        """False if a test rejects once their number is allowed for. Otherwise True, or None with too little to test."""
        if self._failures:
            return False
        return None if self._shortfall else True

    @property
    def verdict(self) -> str:
        """The conclusion in a few sentences, with what it rests on."""
        p_values = self._p_values
        tests, level = np.count_nonzero(~np.isnan(p_values)), f"{100 * self.significance:g}%"
        if failed := len(self._failures):
            return " ".join(
                [
                    f"The rates do not agree with the experience: of {tests} tests, {failed} "
                    f"{'rejects' if failed == 1 else 'reject'} at {level} even when their number is allowed for.",
                    *self._faults(),
                    *self._misfits(),
                    *self._advice,
                ]
            )
        if self._shortfall:
            return f"The rates are not tested, because {self._shortfall}."
        verdict = f"The rates agree with the experience: of {tests} tests, none rejects at {level}"
        if alone := np.count_nonzero(p_values <= self.significance):
            verdict += f" once their number is allowed for. Taken singly, {alone} would"
        thin = [one for one in self._transitions if one.shortfall]
        untested = [f"{arrow(one.cells.transition)} is not tested, because {one.shortfall}." for one in thin]
        return " ".join(filter(None, [f"{verdict}.", self._ratio.caveat, *untested]))

    @property
    def _p_values(self) -> Floats:
        return np.array([finding.p_value for *_, finding in self._rows])

    @property
    def _failures(self) -> list[Row]:
        """The tests that reject once their number is allowed for, the strongest first."""
        # With many events p-values round to 0. The axes then go by the size of their statistics.
        sizes = np.array([finding.statistic if finding.test == TOTALS else np.inf for *_, finding in self._rows])
        order = np.lexsort((-sizes, self._p_values, self._adjusted))
        return [self._rows[row] for row in order if self._adjusted[row] <= self.significance]

    @property
    def _shortfall(self) -> str:
        """Why no pass can be earned; empty if one can."""
        if self._bootstrap and (self._bootstrap + 1) * self.significance < 1 - 1e-9:
            return f"{self._bootstrap} replicates are too few to reject anything at {100 * self.significance:g}%"
        reasons = [one.shortfall for one in self._transitions]
        return reasons[0] if all(reasons) else ""

    def _faults(self) -> Iterator[str]:
        """What the strongest failure suggests, up to three other faults, and the axes whose levels differ."""
        (transition, direction, worst), *others = self._failures
        test = worst.test
        if transition and len(self._transitions) > 1:
            test += f" of {transition}"
        if direction and len(self.axes) > 1 and worst.fault != INTERACTION:
            test += f" along {direction}"
        yield f"The strongest, {test}, suggests {worst.fault}: {worst.advice}."
        if faults := [*dict.fromkeys(finding.fault for *_, finding in others if finding.fault != worst.fault)]:
            yield f"Others suggest {'; '.join(faults[:3])}."
        if axes := [*dict.fromkeys(axis for _, axis, finding in others if finding.test == TOTALS)]:
            yield f"Actual over expected {'also ' * (worst.test == TOTALS)}differs by {', by '.join(axes)}."

    def _misfits(self) -> Iterator[str]:
        """How large the misfit is, since with many events a test rejects one that may not matter."""
        failed = {transition for transition, *_ in self._failures}
        for one in self._transitions:
            name, misfit = arrow(one.cells.transition), one.misfit(ratio_is_estimated=self._ratio.is_estimated)
            if name in failed and misfit:
                cells = f"the cells of {name}" if len(self._transitions) > 1 else "the cells"
                yield f"Beyond chance, actual differs from expected by {misfit:.1%} (root mean square over {cells})."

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
