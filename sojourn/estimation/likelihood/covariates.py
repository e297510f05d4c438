"""The rows of one transition's design matrix, for groups of records with the same levels."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.knots import Knots
from sojourn._common.time_scales import Clock
from sojourn.estimation.slopes import Columns, Slopes, dense, stacked
from sojourn.models.design import MANY_COLUMNS, Design, not_finite, own_thresholds
from sojourn.models.formula import names_in

_EXAMPLES = 6  # groups whose rates decide how finely to integrate; each costs a further evaluation of the rate


class Covariates:
    """A design at each row of `levels`. Groups that are not `used` may have levels that the design lacks.
    `held` has the value of any time scale that is to stand still.

    The `fixed` columns have a row for each group, and are sparse if they are many. Those that run with the clock come
    from `running`, with a row for each reading.
    """

    def __init__(
        self, design: Design, levels: pd.DataFrame, used: Bools | None = None, held: Mapping[str, float] | None = None
    ) -> None:
        self.design, times = design, set(design.running(held or ()))
        self._used = np.arange(len(levels)) if used is None else np.flatnonzero(used)
        self._coded = {name: np.full(len(levels), time) for name, time in (held or {}).items()}
        for name, values in design.coded(levels.iloc[self._used]).items():
            self._coded[name] = np.full(len(levels), values[0] if len(values) else 0, dtype=values.dtype)
            self._coded[name][self._used] = values
        runs = np.array([bool(times & names_in(column)) for column in design.columns], dtype=bool)
        self.runs, self._places, self._running = bool(runs.any()), np.flatnonzero(runs), design.part(runs)
        self._shaping = set().union(*map(names_in, self._running.columns)) & self._coded.keys()
        self.fixed = Columns(np.flatnonzero(~runs), np.zeros((len(levels), int((~runs).sum()))))
        if len(self.fixed.places) > MANY_COLUMNS:
            self.fixed = Columns(self.fixed.places, design.part(~runs).sparse_matrix(self._coded, len(levels)))
        elif self.fixed.matrix.size:
            self.fixed.matrix[:] = design.part(~runs).matrix(self._coded, Clock())

    def running(self, group: Ints, clock: Clock, *, strict: bool = False) -> Columns | None:
        """The columns that run, if any do."""
        if not self.runs:
            return None
        matrix = self._running.matrix({name: self._coded[name][group] for name in self._shaping}, clock, strict=strict)
        if not np.isfinite(matrix).all():
            raise not_finite(self._running.names[int(np.argmin(np.isfinite(matrix).all(axis=0)))])
        return Columns(self._places, matrix)

    def whole(self, group: Ints, clock: Clock) -> Columns:
        """Every column, in some order, with a row for each reading."""
        parts = [Columns(self.fixed.places, self.fixed.matrix[group]), self.running(group, clock)]
        places, rows = stacked([Slopes(part.places, part.matrix.T) for part in parts if part is not None])
        return Columns(places, rows.T)

    def rows(self, group: Ints, clock: Clock) -> Floats:
        """The same as a plain array, in the design's order."""
        places, matrix = self.whole(group, clock)
        return dense(matrix)[:, np.argsort(places)]

    def of_group(self, group: int) -> dict[str, float]:
        return {name: values[group].item() for name, values in self._coded.items()}

    def thresholds(self) -> Knots:
        """The knots of terms such as I(age >= retirement_age), for every group."""
        return own_thresholds(self.design, {name: values[self._used] for name, values in self._coded.items()})

    def examples(self) -> list[dict[str, float]]:
        """A few groups, among them those at the extremes of each factor that bears on the rate's shape in time."""
        ends = [end(self._coded[name][self._used]) for name in self._shaping for end in (np.argmin, np.argmax)]
        spaced = np.linspace(0, len(self._used) - 1, _EXAMPLES if self._shaping else 1).astype(int)
        return [self.of_group(self._used[place]) for place in sorted({*map(int, ends), *spaced.tolist()})]
