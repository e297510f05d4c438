"""An estimate that was fitted cell by cell, such as a mortality trend, as the diagnostics see it."""

from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats
from sojourn._common.labels import Transition
from sojourn.diagnostics.battery.leverage import SCALED, Leverage, limited_to
from sojourn.diagnostics.expected.cells import ExpectedCells
from sojourn.diagnostics.expected.expectation import Experience
from sojourn.diagnostics.subjects.subject import Subject
from sojourn.experience.cells import Cells
from sojourn.models.estimate import Estimate


@runtime_checkable
class CellEstimate(Estimate, Protocol):
    """An estimate of one transition that gives each of its cells a rate."""

    @property
    def cells(self) -> Cells:
        """The rows that were fitted."""

    @property
    def transition(self) -> Transition:
        """The transition as the cells name it."""

    @property
    def edf(self) -> float:
        """The effective number of parameters."""

    @property
    def variance_ratio(self) -> float:
        """The factor on the variance of the events that the errors assume."""

    @property
    def _expected(self) -> Floats:
        """The events that each row of `cells` expects."""

    def _log_rate_root(self) -> Floats:
        """B such that BB' is the covariance of the log rates of the rows of `cells`."""


class CellEstimateSubject(Subject):
    basis: CellEstimate

    @property
    def own_experience(self) -> Cells:
        return self.basis.cells

    @property
    def estimated_transitions(self) -> Mapping[Transition, Transition]:
        return {self.basis.model.transitions[0]: self.basis.transition}

    @property
    def fitted_events(self) -> Floats:
        return self.basis._expected

    def log_rate_root(self) -> Floats:
        return self.basis._log_rate_root()

    def leverage(self, data: Experience, cells: Sequence[ExpectedCells], *, amounts: bool) -> Leverage | None:
        """None unless the cells are the estimate's own, or those before other axes were pooled."""
        estimate, (tested,) = self.basis, cells
        axes, own = list(estimate.cells.axes), estimate.cells.to_frame()
        if not isinstance(data, Cells) or not set(axes) <= set(tested.axes):
            return None
        row = pd.MultiIndex.from_frame(own[axes]).get_indexer(pd.MultiIndex.from_frame(tested.frame[axes]))
        sums = [np.bincount(row + 1, tested[name], len(own) + 1)[1:] for name in ("actual", "exposure")]
        if not np.allclose(sums, own[["events", "exposure"]].T, rtol=1e-6):
            return None
        ratio = float(estimate.variance_ratio)
        expected = (self.fitted_events / own["exposure"].to_numpy())[row] * tested["exposure"]
        tested = tested.rescaled(expected / np.maximum(tested["expected"], 1e-300))
        slopes = limited_to(estimate.edf, self.log_rate_root()[row] / np.sqrt(ratio), tested)
        return Leverage([tested], [slopes], ratio, () if ratio == 1 else (SCALED,))
