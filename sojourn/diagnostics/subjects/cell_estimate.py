"""An estimate that was fitted cell by cell, such as a mortality trend, as the diagnostics see it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_sum
from sojourn._common.labels import Transition
from sojourn.diagnostics.battery.leverage import FittedCells, Leverage, limited_to
from sojourn.diagnostics.battery.refitting import elasticity
from sojourn.diagnostics.battery.variance import VarianceRatio
from sojourn.diagnostics.expected.cells import ExpectedCells
from sojourn.diagnostics.expected.expectation import Expectation, Experience
from sojourn.diagnostics.expected.grouped import exposure_at_risk
from sojourn.diagnostics.subjects.subject import Subject
from sojourn.estimation.variance_ratio import is_misfit
from sojourn.experience.cells import Cells
from sojourn.experience.views import view
from sojourn.models.estimate import Estimate


@runtime_checkable
class CellEstimate(Estimate, Protocol):
    """An estimate of one transition that gives each of its cells a rate.

    It may also have `_further_axes`, which maps names such as "cohort" to a label for each row of `cells`, and
    `_ratio_origin`, which is "given" or "lives" if the variance ratio was not estimated from the residuals.
    """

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


@dataclass(frozen=True, eq=False)
class CellEstimateExpectation(Expectation):
    """The estimate's own cells keep the events that it `fitted` to them, under whatever it assumed of open bands."""

    own: Cells
    fitted: Floats

    def fitted_rates(self, cells: Cells) -> Floats:
        own, frame = view(self.own).frame, view(cells).frame
        rows = _own_rows(self.own, cells, frame)
        if rows is None:
            return super().fitted_rates(cells)
        return np.asarray(np.append(self.fitted / exposure_at_risk(own), np.nan)[rows])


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

    @property
    def variance_ratio(self) -> VarianceRatio:
        """The ratio that the errors allow for."""
        estimate, ratio = self.basis, float(self.basis.variance_ratio)
        origin = getattr(estimate, "_ratio_origin", None if ratio == 1 else "estimated")
        if origin != "estimated":
            return VarianceRatio(ratio if origin == "given" else None)
        duplicates = view(estimate.cells).duplicate_ratio(estimate.transition)
        return VarianceRatio(ratio, True, is_misfit(ratio, len(estimate.cells) - estimate.edf, duplicates))

    @property
    def further_axes(self) -> tuple[str, ...]:
        return tuple(getattr(self.basis, "_further_axes", ()))

    def expectation(self, transition: Transition, own: Transition) -> Expectation:
        stated = super().expectation(transition, own).stated
        return CellEstimateExpectation(transition, stated, self.basis.cells, self.fitted_events)

    def is_estimated_on(self, data: Experience) -> bool:
        return data is self.basis.cells or data is self.own_experience

    def leverage(self, data: Experience, cells: Sequence[ExpectedCells], *, amounts: bool) -> Leverage | None:
        """None unless the cells are the estimate's own, or those before other axes were pooled."""
        estimate, (tested,) = self.basis, cells
        if self.by_amounts and not amounts:
            return None
        frame = tested.frame.assign(events=tested["actual"])
        if not isinstance(data, Cells) or (rows := _own_rows(estimate.cells, data, frame)) is None:
            return None
        slopes = self.log_rate_root() / np.sqrt(estimate.variance_ratio)
        slopes = np.vstack([slopes, np.zeros(slopes.shape[1])])  # the last row is for cells that were not fitted
        q = np.zeros(len(slopes))
        q[rows] = tested.q
        slopes *= elasticity(q)[:, None]
        information = (tested.by_amounts() if self.by_amounts else tested).information
        slopes = limited_to(estimate.edf, slopes, group_sum(rows, information, len(slopes)))
        if (rows < len(estimate.cells)).all():
            further = getattr(estimate, "_further_axes", {})
            columns = {axis: np.asarray(labels)[rows] for axis, labels in further.items() if axis not in tested.axes}
            tested = replace(tested, axes=(*tested.axes, *columns), frame=tested.frame.assign(**columns))
        return Leverage([FittedCells(tested, slopes, rows)], self.variance_ratio)


def _own_rows(own: Cells, cells: Cells, frame: pd.DataFrame) -> Ints | None:
    """The row of `own` that holds each row of a frame of `cells`, or `len(own)`; None if the experience is another."""
    axes, fitted = list(own.axes), view(own).frame
    if not set(axes) <= set(cells.axes) or ("initial_exposure" in fitted) != ("initial_exposure" in view(cells).frame):
        return None
    rows = pd.MultiIndex.from_frame(fitted[axes]).get_indexer(pd.MultiIndex.from_frame(frame[axes])) % (len(own) + 1)
    sums = group_sum(rows, frame[["events", "exposure"]].to_numpy(np.float64), len(own) + 1)[:-1]
    return rows if np.allclose(sums, fitted[["events", "exposure"]], rtol=1e-6) else None
