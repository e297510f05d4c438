"""A fit as the diagnostics see it: its rating factors, and how closely it can follow its experience."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import Transition
from sojourn.diagnostics.battery.leverage import SCALED, Leverage, whitened
from sojourn.diagnostics.battery.refitting import refit
from sojourn.diagnostics.expected.cells import ExpectedCells
from sojourn.diagnostics.expected.expectation import Expectation, Experience, RatesByRow
from sojourn.diagnostics.expected.records import is_interval_censored
from sojourn.diagnostics.subjects.subject import Subject
from sojourn.estimation import Fit
from sojourn.estimation.results.view import fit_view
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
        return fit_view(self.fit).factors(self.own)

    @property
    def by_amounts(self) -> bool:
        return fit_view(self.fit).by_amounts

    @property
    def is_parametric(self) -> bool:
        return True

    def rates(self, data: Spells | Panel | Cells) -> RatesByRow:
        return fit_view(self.fit).rates(self.own, data)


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

    def leverage(self, data: Experience, cells: Sequence[ExpectedCells], *, amounts: bool) -> Leverage | None:
        fit = self.basis
        if (self.by_amounts and not amounts) or not self._was_fitted_to(data, cells):
            return None
        fitted = [one.by_amounts() if self.by_amounts else one for one in cells]
        free = ~fit.params.index.isin(fit.boundary)
        slopes = whitened([one.gradients[:, free] for one in cells], fitted)
        ratio = None if fit.dispersion == 1 else float(fit.dispersion)
        leverage = Leverage(cells, slopes, ratio, (SCALED,) if ratio else ())
        if fit.variance == "sandwich" and isinstance(data, Cells | Panel) and free.any():
            # These do not show which policies share a life, but the fit's clustered errors do.
            variances = [np.sum((one.gradients @ fit_view(fit).covariance_root) ** 2, axis=1) for one in cells]
            inflation = sum(one.information @ part for one, part in zip(fitted, variances, strict=True)) / len(free)
            leverage = replace(leverage, variance_ratio=max(float(inflation), 1.0))
        imputed = isinstance(data, Panel) or (isinstance(data, Spells) and is_interval_censored(data))
        regrouped = data is not fit.data and (isinstance(data, Cells) or isinstance(fit.data, Cells))
        return _refitted(leverage, fitted) if imputed or regrouped else leverage

    def _was_fitted_to(self, data: Experience, cells: Sequence[ExpectedCells]) -> bool:
        """Whether this is the fit's own experience, in any form: the same events, and exposure if that is known."""
        fit = self.basis
        if (given := fit_view(fit).given) or data is fit.data:
            return not given
        events = data.events if isinstance(data, Panel) else sum(one["actual"].sum() for one in cells)
        exposure, own = (getattr(experience, "exposure", None) for experience in (data, fit.data))
        same_exposure = exposure is None or own is None or np.isclose(exposure, own, rtol=1e-6)
        return bool(np.isclose(events, fit.events, rtol=1e-9) and same_exposure)


def _refitted(leverage: Leverage, fitted: Sequence[ExpectedCells]) -> Leverage:
    """A cell's mean rate, or an imputed time, is not what the likelihood saw; with many events the gap would show."""
    actual, expected = (
        np.concatenate([one[name] / one.claim_size for one in fitted]) for name in ("actual", "expected")
    )
    ends = np.cumsum([len(one) for one in fitted])[:-1]
    factors, slopes = (np.split(part, ends) for part in refit(actual, expected, np.vstack(leverage.slopes)))
    adjusted = [one.rescaled(factor) for one, factor in zip(leverage.cells, factors, strict=True)]
    return replace(leverage, cells=adjusted, slopes=slopes, notes=(*leverage.notes, _ADJUSTED))
