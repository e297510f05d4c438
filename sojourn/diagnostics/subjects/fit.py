"""A fit as the diagnostics see it: its rating factors, and how closely it can follow its experience."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import Transition, listing
from sojourn.diagnostics.battery.leverage import SCALED, Leverage, whitened
from sojourn.diagnostics.battery.refitting import refit
from sojourn.diagnostics.expected.cells import ExpectedCells
from sojourn.diagnostics.expected.expectation import Expectation, Experience
from sojourn.diagnostics.expected.records import is_interval_censored
from sojourn.diagnostics.subjects.subject import Subject
from sojourn.errors import ModelError
from sojourn.estimation import Fit
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells

_ADJUSTED = (
    "The rates were fitted to another form of this experience, so the parameters were adjusted to these cells: "
    "the tests judge the form of the model."
)


@dataclass(frozen=True, eq=False)
class FitExpectation(Expectation):
    """The rate of the fit's transition `own`: `intensity` at the base level, times the effect of the factors."""

    fit: Fit = field(kw_only=True)
    own: Transition = field(kw_only=True)

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(self.fit._parameters.design(self.own).levels) if self.fit.factors else ()

    @property
    def by_amounts(self) -> bool:
        return self.fit._by_amounts

    def design(self, data: Spells | Panel | Cells) -> Floats:
        return self.fit._design(data, self.own) if self.factors else super().design(data)

    def multipliers(self, data: Spells | Panel | Cells, design: Floats | None = None) -> Floats:
        if not self.factors:
            return super().multipliers(data)
        return np.exp(self.fit._rates.effects(self.own, self.design(data) if design is None else design))


class FitSubject(Subject):
    basis: Fit

    @property
    def own_experience(self) -> Experience | None:
        """At any levels that the fit was given."""
        data, levels = self.basis.data, self.basis._chosen
        return data.where(**levels) if levels and data is not None else data

    @property
    def by_amounts(self) -> bool:
        return self.basis._by_amounts

    @property
    def estimated_transitions(self) -> Mapping[Transition, Transition]:
        return self.basis._pairs

    def amounts(self, spells: Spells) -> Floats | None:
        plan = self.basis._study.plan if self.basis._study else None
        return plan._amounts(spells) if plan and plan.weights else None

    def expectation(self, transition: Transition, own: Transition) -> Expectation:
        fit = self.basis
        if fit._chosen and fit.factors:
            raise ModelError(f"give levels for all the fit's factors or for none; {listing(fit.factors)} is still open")
        return FitExpectation(transition, fit.model[own], fit=fit, own=own)

    def leverage(self, data: Experience, cells: Sequence[ExpectedCells], *, amounts: bool) -> Leverage | None:
        fit = self.basis
        if (self.by_amounts and not amounts) or not self._was_fitted_to(data, cells):
            return None
        fitted = [one.by_amounts() if self.by_amounts else one for one in cells]
        gradients = [self._log_gradients(own, one) for own, one in zip(fit.model.transitions, cells, strict=True)]
        free = ~fit.params.index.isin(fit.boundary)
        slopes = whitened([part[:, free] for part in gradients], fitted)
        ratio = None if fit.dispersion == 1 else float(fit.dispersion)
        leverage = Leverage(cells, slopes, ratio, (SCALED,) if ratio else ())
        if fit.variance == "sandwich" and isinstance(data, Cells | Panel) and free.any():
            # These do not show which policies share a life, but the fit's clustered errors do.
            variances = [np.sum((part @ fit._solution.spread.root) ** 2, axis=1) for part in gradients]
            inflation = sum(one.information @ part for one, part in zip(fitted, variances, strict=True)) / len(free)
            leverage = replace(leverage, variance_ratio=max(float(inflation), 1.0))
        imputed = isinstance(data, Panel) or (isinstance(data, Spells) and is_interval_censored(data))
        regrouped = data is not fit.data and (isinstance(data, Cells) or isinstance(fit.data, Cells))
        return _refitted(leverage, fitted) if imputed or regrouped else leverage

    def _was_fitted_to(self, data: Experience, cells: Sequence[ExpectedCells]) -> bool:
        """Whether this is the fit's own experience, in any form: the same events, and exposure if that is known."""
        fit = self.basis
        if data is fit.data or fit._chosen:
            return not fit._chosen
        events = data.events if isinstance(data, Panel) else sum(one["actual"].sum() for one in cells)
        exposure, own = (getattr(experience, "exposure", None) for experience in (data, fit.data))
        same_exposure = exposure is None or own is None or np.isclose(exposure, own, rtol=1e-6)
        return bool(np.isclose(events, fit.events, rtol=1e-9) and same_exposure)

    def _log_gradients(self, own: Transition, cells: ExpectedCells) -> Floats:
        """The derivative of each cell's log rate by each coordinate of the fit's parameters."""
        rates, exposed = self.basis._rates_as_read, cells["expected"] > 0
        gradients = np.zeros((len(cells), rates.size))
        if exposed.any():
            centre = cells.centre[exposed] if cells.centre.readings else cells.centre
            rate = rates.rate(own, centre)
            gradients[exposed] = np.atleast_2d((rates.slopes(own, centre) / np.where(rate > 0, rate, np.inf)).T)
        if cells.design.size:
            gradients += cells.design @ rates.spread(own).T
        return gradients


def _refitted(leverage: Leverage, fitted: Sequence[ExpectedCells]) -> Leverage:
    """A cell's mean rate, or an imputed time, is not what the likelihood saw; with many events the gap would show."""
    actual, expected = (
        np.concatenate([one[name] / one.claim_size for one in fitted]) for name in ("actual", "expected")
    )
    ends = np.cumsum([len(one) for one in fitted])[:-1]
    factors, slopes = (np.split(part, ends) for part in refit(actual, expected, np.vstack(leverage.slopes)))
    adjusted = [one.rescaled(factor) for one, factor in zip(leverage.cells, factors, strict=True)]
    return replace(leverage, cells=adjusted, slopes=slopes, notes=(*leverage.notes, _ADJUSTED))
