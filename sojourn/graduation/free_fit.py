"""A fit without orderings, and the means to put it in order."""

from dataclasses import dataclass, replace

import numpy as np

from sojourn._common.arrays import Floats
from sojourn.estimation.variance_ratio import robust_ratio
from sojourn.graduation.banded import lower_triangle
from sojourn.graduation.closure import fitted_pairs
from sojourn.graduation.layouts import SelectLayout
from sojourn.graduation.monotonicity import OrderedPairs
from sojourn.graduation.penalised_poisson import PenalisedDesign, PenalisedFit, PenalisedRegression
from sojourn.graduation.penalties import published_waves
from sojourn.graduation.problem import GraduationProblem
from sojourn.graduation.quadratic_programme import minimise_among_many
from sojourn.graduation.surface import LogRateErrors, Surface

_BAND_TOLERANCE, _MOST_BAND_FITS = 2e-4, 5
"""How closely the log rate of a wide band must match the mean of its years' rates, and the fits allowed for that."""


@dataclass(frozen=True, eq=False)
class FreeFit:
    """A surface without orderings, the problem with the jumps that it has, and the means to fit it again under them.

    A sum or mixture of fits has no one likelihood. It is put in order `by_projection`: the least move in the metric of
    its errors, which is the first Newton step of the constrained fit.
    """

    problem: GraduationProblem
    surface: Surface
    regression: PenalisedRegression | None = None
    mode: PenalisedFit | None = None
    by_projection: bool = False

    def aic(self, ratio: float) -> float:
        """Akaike's information criterion, up to a constant, at this variance ratio."""
        deviance = self.problem.counts.deviance(self.problem.row_log_rates(self.surface.log_rate))
        return deviance / ratio + 2 * self.surface.edf

    def in_order(self, problem: GraduationProblem) -> Surface:
        """The surface under a problem's orderings. Its errors stay those of the free fit."""
        surface, regression, start = self.surface, self.regression, self.mode
        pairs = fitted_pairs(problem, surface.reach)
        if not (pairs.excess(surface.free) > 1e-9).any():
            return surface
        if regression is None or start is None:
            return _projected(surface, pairs) if self.by_projection else surface
        basis = regression.basis
        rows, limits = pairs.contrasts(problem.layout.size) @ basis.design, -pairs.excess(basis.offset)
        movable = abs(rows).sum(axis=1) > 1e-9
        rows, limits = rows[movable], limits[movable]
        mode = regression.ordered(start, rows, limits)
        cost = regression.objective(mode.weights, mode.beta) - regression.objective(start.weights, start.beta)
        edf = min(regression.edf(mode, rows[limits - rows @ mode.beta < 1e-6]), surface.edf)
        return replace(surface, log_rate=basis.log_rates(mode.beta), edf=edf, constraint_deviance=2 * cost)


def penalised(
    problem: GraduationProblem, basis: PenalisedDesign, reach: float, *, final: bool = True, least: float | None = None
) -> FreeFit:
    """The fit of a design whose rates hold up to the age `reach`; `least` is a floor for the variance ratio."""
    options, names = problem.options, [penalty.name for penalty in basis.penalties]
    held, free = options.held_weights([name for name in names if " by " not in name]), basis.offset
    # The log of a wide band's mean rate is not linear in the log rates, so it is linearised afresh about each fit.
    for _ in range(_MOST_BAND_FITS):
        rows, offset = problem.linearised(free)
        regression = PenalisedRegression(basis, rows, offset, problem.counts)
        mode = regression.best_with_ratio(held, least or problem.least_ratio, estimate=options.variance_ratio is None)
        free = basis.log_rates(mode.beta)
        if np.abs(rows @ free + offset - problem.row_log_rates(free)).max() < _BAND_TOLERANCE or not final:
            break
    errors = LogRateErrors.of(basis.design, mode.precision)
    weights = dict(zip(names, mode.weights.tolist(), strict=True))
    if final and options.method != "whittaker" and len(held) < len(names):
        errors = replace(errors, extra=basis.design @ regression.weight_errors(mode, held))
        if isinstance(layout := problem.one_table.layout, SelectLayout) and problem.units is None:
            drift = (
                sum(1 / weight for name, weight in weights.items() if name.startswith(("issue_age", "drift"))) ** 0.5
            )
            waves = published_waves(layout, min(problem.end, reach), drift, len(free) // layout.size)
            missed = waves - basis.design @ regression.followed(mode, rows @ waves)
            errors = replace(errors, extra=np.hstack([missed, errors.extra]), biases=missed.shape[1])
    surface = Surface(free, free, errors, regression.edf(mode), regression.dispersion, reach, smoothing=weights)
    return FreeFit(problem, surface, regression, mode)


def _projected(surface: Surface, pairs: OrderedPairs) -> Surface:
    errors = surface.errors
    rows, limits = pairs.contrasts(len(surface.free)) @ errors.design, -pairs.excess(surface.free)
    movable = abs(rows).sum(axis=1) > 1e-9
    curvature = lower_triangle(errors.precision.band).T
    move = minimise_among_many(curvature, rows[movable], limits[movable])
    cost = 2 * move @ (curvature @ move) - curvature.diagonal() @ move**2
    return replace(surface, log_rate=surface.free + errors.design @ move, constraint_deviance=float(cost))


def variance_ratio_of(problem: GraduationProblem, row_rates: Floats, leverage: Floats) -> float:
    events, expected = problem.counts.as_poisson(row_rates)
    return problem.options.variance_ratio or robust_ratio(events, expected, leverage, problem.least_ratio)


def reach_of(problem: GraduationProblem, log_rate: Floats, otherwise: float) -> float:
    """The last age at which a law or a standard is used."""
    if problem.options.closure_age is not None:
        otherwise = problem.options.closure_age
    return float(min(otherwise, problem.ages[np.isnan(log_rate)].min(initial=np.inf) - 1))
