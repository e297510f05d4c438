"""A fit as the diagnostics see it: its rating factors, and how closely it can follow its experience."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import Transition
from sojourn.diagnostics.battery.leverage import FittedCells, Leverage, whitened
from sojourn.diagnostics.battery.refitting import refit
from sojourn.diagnostics.battery.variance import VarianceRatio
from sojourn.diagnostics.expected.cells import ExpectedCells
from sojourn.diagnostics.expected.classes import RatesByClass
from sojourn.diagnostics.expected.expectation import Expectation, Experience, RatesByRow
from sojourn.diagnostics.expected.records import is_interval_censored
from sojourn.diagnostics.subjects.subject import Subject
from sojourn.estimation import Fit
from sojourn.estimation.results.view import fit_view
from sojourn.estimation.variance_ratio import is_misfit
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells

_ADJUSTED = (
    "The rates were fitted to another form of this experience, so the parameters were adjusted to these cells: "
    "the tests judge the form of the model."
)


@dataclass(frozen=True, eq=False)
class FitExpectation(Expectation):
    """The rate of the fit's transition `own`, with its factor terms."""

    fit: Fit
    own: Transition

    @property
    def factors(self) -> tuple[str, ...]:
        fit = fit_view(self.fit)
        return tuple(dict.fromkeys([*fit.factors(self.own), *fit.classes(self.own)]))

    @property
    def by_amounts(self) -> bool:
        return fit_view(self.fit).by_amounts

    @property
    def is_parametric(self) -> bool:
        return True

    def rates(self, data: Spells | Panel | Cells) -> RatesByRow:
        if not (classes := fit_view(self.fit).classes(self.own)):
            return fit_view(self.fit).rates(self.own, data)
        return RatesByClass(data, classes, lambda levels, own: fit_view(self.fit.given(levels)).rates(self.own, own))


class FitSubject(Subject):
    basis: Fit

    @property
    def own_experience(self) -> Experience | None:
        """At any levels that the fit was given."""
        data, levels = self.basis.data, fit_view(self.basis).given
        return data.where(**levels) if levels and data is not None else data

    @property
    def by_amounts(self) -> bool:
        return fit_view(self.basis).by_amounts

    @property
    def estimated_transitions(self) -> Mapping[Transition, Transition]:
        return fit_view(self.basis).transitions

    def amounts(self, spells: Spells) -> Floats | None:
        fit = fit_view(self.basis)
        return fit.weights(spells) if fit.weight_column else None

    def expectation(self, transition: Transition, own: Transition) -> Expectation:
        return FitExpectation(transition, self.basis.model[own], self.basis, own)

    def is_estimated_on(self, data: Experience) -> bool:
        return data is self.basis.data

    def leverage(self, data: Experience, cells: Sequence[ExpectedCells], *, amounts: bool) -> Leverage | None:
        fit = self.basis
        if (self.by_amounts and not amounts) or not self._was_fitted_to(data, cells):
            return None
        fitted = [one.by_amounts() if self.by_amounts else one for one in cells]
        free = ~fit.params.index.isin(fit.boundary)
        slopes = whitened([one.gradients[:, free] for one in cells], fitted)
        ratio, notes = self._variance_ratio(data, fitted), tuple[str, ...]()
        imputed = isinstance(data, Panel) or (isinstance(data, Spells) and is_interval_censored(data))
        if imputed or (data is not fit.data and (isinstance(data, Cells) or isinstance(fit.data, Cells))):
            factors, slopes = _refitted(fitted, slopes)
            cells, notes = [one.rescaled(factor) for one, factor in zip(cells, factors, strict=True)], (_ADJUSTED,)
        return Leverage([FittedCells(*pair) for pair in zip(cells, slopes, strict=True)], ratio, notes)

    def _variance_ratio(self, data: Experience, cells: Sequence[ExpectedCells]) -> VarianceRatio:
        """The ratio that the fit's errors allow for, unless the experience itself shows which policies share a life."""
        fit, duplicates = self.basis, cells[0].duplicate_ratio
        is_sandwich, on_cells = fit.variance == "sandwich", isinstance(fit.data, Cells) or fit.chi_square is not None
        is_estimated = fit.variance == "quasi" or (is_sandwich and on_cells)
        if is_sandwich and not is_estimated and (duplicates or not isinstance(data, Cells | Panel)):
            return VarianceRatio()
        ratio = float(fit.dispersion)
        if (is_sandwich or (is_estimated and self.by_amounts)) and len(fit.params):
            root = fit_view(fit).covariance_root
            inflation = sum(one.information @ np.sum((one.gradients @ root) ** 2, axis=1) for one in cells)
            ratio = max(float(inflation) / len(fit.params), 1.0)
        if ratio == 1:
            return VarianceRatio()
        df = sum(map(len, cells)) - len(fit.params)
        return VarianceRatio(ratio, is_estimated, is_estimated and is_misfit(ratio, df, duplicates))

    def _was_fitted_to(self, data: Experience, cells: Sequence[ExpectedCells]) -> bool:
        """Whether this is the fit's own experience, in any form: the same events, and exposure if that is known."""
        fit = self.basis
        if (given := fit_view(fit).given) or data is fit.data:
            return not given
        events = data.events if isinstance(data, Panel) else sum(one["actual"].sum() for one in cells)
        exposure, own = (getattr(experience, "exposure", None) for experience in (data, fit.data))
        same_exposure = exposure is None or own is None or np.isclose(exposure, own, rtol=1e-6)
        return bool(np.isclose(events, fit.events, rtol=1e-9) and same_exposure)


def _refitted(cells: Sequence[ExpectedCells], slopes: Sequence[Floats]) -> tuple[list[Floats], list[Floats]]:
    """The factors on the expected events that fit these cells best, and the new slopes, for each transition.

    A cell's mean rate, or an imputed time, is not what the likelihood saw; with many events the gap would show.
    """
    actual, expected = (
        np.concatenate([one[name] / one.claim_size for one in cells]) for name in ("actual", "expected")
    )
    factor, refitted = refit(actual, expected, np.concatenate([one.q for one in cells]), np.vstack(slopes))
    ends = np.cumsum([len(one) for one in cells])[:-1]
    return np.split(factor, ends), np.split(refitted, ends)
