"""The rows of one transition's design matrix, for groups of records with the same levels."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.knots import Knots
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.design import Design, own_thresholds
from sojourn.models.formula import Column

_EXAMPLES = 6  # groups whose rates decide how finely to integrate; each costs a further evaluation of the rate


class Covariates:
    """A design at each row of `levels`. Groups that are not `used` may have levels that the design lacks.
    `held` has the value of any time scale that is to stand still.

    If no term runs with the clock, `fixed` has a row for each group, and the integral of the baseline serves them all.
    Otherwise it has no columns, and `running` gives the whole design at each reading.
    """

    def __init__(
        self, design: Design, levels: pd.DataFrame, used: Bools | None = None, held: Mapping[str, float] | None = None
    ) -> None:
        self.design, self.runs = design, bool(design.names and design.running(held or ()))
        self._used = np.arange(len(levels)) if used is None else np.flatnonzero(used)
        self._coded = {name: np.full(len(levels), time) for name, time in (held or {}).items()}
        for name, values in design.coded(levels.iloc[self._used]).items():
            self._coded[name] = np.full(len(levels), values[0] if len(values) else 0, dtype=values.dtype)
            self._coded[name][self._used] = values
        self.fixed = np.zeros((len(levels), 0 if self.runs else len(design.names)))
        if self.fixed.size:
            self.fixed[:] = design.matrix(self._coded, Clock())

    def running(self, group: Ints, clock: Clock, *, strict: bool = False) -> Floats | None:
        """A row for each reading, if any term runs."""
        if not self.runs:
            return None
        matrix = self.design.matrix({name: values[group] for name, values in self._coded.items()}, clock, strict=strict)
        if not np.isfinite(matrix).all():
            name = self.design.names[int(np.argmin(np.isfinite(matrix).all(axis=0)))]
            raise ModelError(f"the factor {name!r} is not a finite number for every record", argument="factors")
        return matrix

    def rows(self, group: Ints, clock: Clock) -> Floats:
        """A row for each reading, whether or not any term runs."""
        running = self.running(group, clock)
        return self.fixed[group] if running is None else running

    def of_group(self, group: int) -> dict[str, float]:
        return {name: values[group].item() for name, values in self._coded.items()}

    def thresholds(self) -> Knots:
        """The knots of terms such as I(age >= retirement_age), for every group."""
        return own_thresholds(self.design, {name: values[self._used] for name, values in self._coded.items()})

    def examples(self) -> list[dict[str, float]]:
        """A few groups, among them those at the extremes of each factor that bears on the rate's shape in time."""
        timed = (column for column in self.design.columns if _names(column) & set(self.design.times))
        if not (shaping := set().union(*map(_names, timed)) & self._coded.keys()):
            return [self.of_group(self._used[0])]
        ends = [end(self._coded[name][self._used]) for name in shaping for end in (np.argmin, np.argmax)]
        spaced = np.linspace(0, len(self._used) - 1, _EXAMPLES).astype(int)
        return [self.of_group(self._used[place]) for place in sorted({*map(int, ends), *spaced.tolist()})]


def _names(column: Column) -> set[str]:
    return {name for factor, _ in column for name in factor.columns}
