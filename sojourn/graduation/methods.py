"""The ways to graduate: by a smoother, by formula, and by reference to a standard table."""

import warnings
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from sojourn._common.arrays import Floats
from sojourn.errors import ModelError, SojournWarning
from sojourn.estimation import Fit, fit
from sojourn.estimation.variance_ratio import robust_ratio
from sojourn.graduation.banded import Cholesky
from sojourn.graduation.closure import fitted_pairs
from sojourn.graduation.isotonic import nearest_ordered
from sojourn.graduation.layouts import SelectLayout
from sojourn.graduation.penalised_poisson import PenalisedDesign, PenalisedFit, PenalisedRegression
from sojourn.graduation.penalties import LEVEL_SPREAD, linear_design, select_design, standard_design, whittaker_design
from sojourn.graduation.problem import GraduationNotes, GraduationProblem
from sojourn.graduation.standard_table import log_rates_of
from sojourn.graduation.surface import LogRateErrors, Surface
from sojourn.models.intensity import Intensity, rewrite
from sojourn.models.laws import Law, Select

_FULL_CREDIBILITY = (1.6448536269514722 / 0.05) ** 2
"""The events that put a level within 5% of the truth with probability 90%."""

_STEP = 1e-3


def fitted(problem: GraduationProblem, notes: GraduationNotes, *, ordered: bool = True) -> Surface:
    """The surface by the method of the options."""
    basis = problem.options.basis
    if basis is None:
        return _by_smoother(problem, ordered)
    return (_by_formula if problem.options.method == "formula" else _by_standard)(problem, basis, notes, ordered)


def _by_smoother(problem: GraduationProblem, ordered: bool) -> Surface:
    problem.need_events()
    layout, options = problem.layout, problem.options
    if isinstance(layout, SelectLayout) and options.method == "smooth":
        basis = select_design(layout, int(problem.end), options.differences, mortality=options.kind == "mortality")
    else:
        axes = [axis for axis in layout.labels if axis != "issue_age" or "age" not in layout.labels]
        points = {axis: np.unique(layout.labels[axis][problem.ages <= problem.end]) for axis in axes}
        basis = whittaker_design(layout, points, options.differences, plain=options.method == "whittaker")
    return _penalised(problem, basis, problem.end, ordered)


def _penalised(problem: GraduationProblem, basis: PenalisedDesign, reach: float, ordered: bool) -> Surface:
    smoother, ratio = (
        PenalisedRegression(basis, problem.incidence, problem.events, problem.exposure),
        problem.options.variance_ratio,
    )
    names = [penalty.name for penalty in basis.penalties]
    held = problem.options.held_weights(names)
    mode = smoother.best_with_ratio(held, ratio or 1.0, estimate=ratio is None)
    errors = LogRateErrors.of(basis.design, mode.precision)
    if ordered and problem.options.method != "whittaker" and len(held) < len(names):
        errors = replace(errors, extra=basis.design @ smoother.weight_errors(mode, held))
    free = basis.log_rates(mode.beta)
    surface = Surface(
        free,
        free,
        errors,
        smoother.edf(mode),
        smoother.dispersion,
        constraint_deviance=0.0,
        reach=reach,
        smoothing=dict(zip(names, mode.weights.tolist(), strict=True)),
    )
    return _in_order(problem, surface, smoother, mode) if ordered else surface


def _in_order(
    problem: GraduationProblem, surface: Surface, smoother: PenalisedRegression, start: PenalisedFit
) -> Surface:
    """The surface fitted again under the orderings. Its errors stay those of the free fit."""
    pairs, basis = fitted_pairs(problem, surface.reach), smoother.basis
    if not (pairs.excess(surface.free) > 1e-9).any():
        return surface
    rows, limits = pairs.contrasts(problem.layout.size) @ basis.design, -pairs.excess(basis.offset)
    movable = abs(rows).sum(axis=1) > 1e-9
    rows, limits = rows[movable], limits[movable]
    mode = smoother.ordered(start, rows, limits)
    return replace(
        surface,
        log_rate=basis.log_rates(mode.beta),
        edf=min(smoother.edf(mode, rows[limits - rows @ mode.beta < 1e-6]), surface.edf),
        constraint_deviance=2
        * (smoother.objective(mode.weights, mode.beta) - smoother.objective(start.weights, start.beta)),
    )


def _by_formula(problem: GraduationProblem, law: Intensity, notes: GraduationNotes, ordered: bool) -> Surface:
    layout, options, estimate = problem.layout, problem.options, _fitted_law(problem, law, notes)

    def log_rates(z: Floats) -> Floats:
        model = estimate._perturbed(z)
        floored = rewrite([model[model.transitions[0]]], _floored)[0]
        return log_rates_of(floored, problem, np.ones(layout.size, dtype=bool), "law")

    centre = log_rates(np.zeros(estimate._error_size))
    reach = _reach(problem, centre, problem.end if options.closure or not _keeps_rising(problem, centre) else np.inf)
    steps = _STEP * np.eye(estimate._error_size)
    slopes = np.column_stack([layout.held_level(log_rates(z) - log_rates(-z), reach) / (2 * _STEP) for z in steps])
    centre = layout.held_level(centre, reach)
    expected = problem.expected(centre)
    leverage = expected * np.square(problem.incidence @ slopes).sum(axis=1)
    ratio = options.variance_ratio or robust_ratio(problem.events, expected, np.minimum(leverage, 1.0), 1.0)
    errors = LogRateErrors.of(slopes, Cholesky(np.full((1, slopes.shape[1]), 1 / ratio)))
    surface = Surface(
        centre, centre, errors, len(estimate.params), ratio, constraint_deviance=0.0, reach=reach, fit=estimate
    )
    if not ordered:
        return surface
    # With the formula's own shape and a constant among the directions, a level table is always within reach.
    directions = np.column_stack([slopes, centre, np.ones(layout.size)])
    basis = linear_design(orth(directions / np.linalg.norm(directions, axis=0).clip(1e-12), 1e-6), centre)
    smoother = PenalisedRegression(basis, problem.incidence, problem.events, problem.exposure, ratio)
    surface = _in_order(problem, surface, smoother, smoother.at(np.zeros(0), np.zeros(basis.design.shape[1])))
    if surface.log_rate is not centre:
        notes.add("The formula's best fit breaks the orderings, so the table departs from it; .fit is the free fit.")
    return surface


def _fitted_law(problem: GraduationProblem, law: Intensity, notes: GraduationNotes) -> Fit:
    problem.need_events()
    layout = problem.layout
    if isinstance(layout, SelectLayout) and "duration" in law.scales:
        if (law.period if isinstance(law, Select) else problem.cells._frame["duration"].max()) > layout.period:
            notes.add(
                f"The law depends on duration after the select period, where the table keeps the rates of duration "
                f"{layout.period}: choose a longer period.",
                doubt=True,
            )
    elif isinstance(layout, SelectLayout) and layout.period:
        law = Select(law, layout.period, yearly=problem.options.yearly)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SojournWarning)
        estimate = fit(law, problem.cells, variance="model")
    if not len(estimate.params):
        raise ModelError(f"{law!r} has no parameter left to fit: leave its values out, or give it as standard=")
    for warning in caught:
        notes.add(str(warning.message), doubt=True)
    return estimate


def _floored(part: Intensity) -> Intensity:
    return part._guarded("floor") if isinstance(part, Law) else part


def _keeps_rising(problem: GraduationProblem, log_rate: Floats) -> bool:
    """Whether a formula is fit to close the table: mortality must go on rising above the data."""
    if problem.options.kind != "mortality" or "age" not in problem.layout.labels:
        return True
    above = np.flatnonzero(problem.ages > problem.end)
    younger, older = (problem.layout.on_curve(above, problem.ages[above] - back) for back in (1, 0))
    return bool((log_rate[older] >= log_rate[younger]).all())


def _reach(problem: GraduationProblem, log_rate: Floats, otherwise: float) -> float:
    """The last age at which a law or a standard is used."""
    if problem.options.closure_age is not None:
        otherwise = problem.options.closure_age
    return float(min(otherwise, problem.ages[np.isnan(log_rate)].min(initial=np.inf) - 1))


def _by_standard(problem: GraduationProblem, standard: Intensity, notes: GraduationNotes, ordered: bool) -> Surface:
    layout, options = problem.layout, problem.options
    offset = log_rates_of(standard, problem, np.ones(layout.size, dtype=bool), "standard")
    reach = _reach(problem, offset, problem.end if options.closure else np.inf)
    if reach < problem.ages[problem.observed].min():
        raise ModelError(f"the standard ends at age {reach:g}, before the experience starts")
    published = layout.held_level(offset, reach)
    offset = nearest_ordered(published, np.ones(layout.size), fitted_pairs(problem, reach)) if ordered else published
    if (moved := np.abs(offset - published).max()) > 1e-3:
        notes.add(
            f"The standard breaks the orderings, so it was first put in order, which moved a rate by "
            f"{np.expm1(moved):.1%} at most; ordering='none' keeps its shape.",
            doubt=moved > 0.5,
        )
    standard_events, actual = problem.expected(offset).sum(), problem.events.sum()
    if options.credibility is None:
        selection_spread = 0.2 if "duration" in standard.scales else 0.7
        surface = _penalised(
            problem,
            standard_design(layout, offset, problem.incidence.T @ problem.expected(offset), selection_spread),
            reach,
            ordered,
        )
        information = problem.expected(surface.free).sum() / surface.variance_ratio
        surface = replace(surface, credibility=information / (information + LEVEL_SPREAD**-2))
    else:
        surface = _blended(problem, offset, reach)
    notes.add(
        f"The events are {actual / standard_events:.1%} of those that the standard expects, and the graduation's are "
        f"{problem.expected(surface.log_rate).sum() / standard_events:.1%}; credibility {surface.credibility:.2f}."
    )
    return surface


def _blended(problem: GraduationProblem, offset: Floats, reach: float) -> Surface:
    """The standard times Z A/E + 1 - Z."""
    expected, actual, given = problem.expected(offset), problem.events.sum(), problem.options.credibility
    experience = actual / expected.sum()
    ratio = problem.options.variance_ratio or robust_ratio(
        problem.events, experience * expected, expected / expected.sum(), 1.0
    )
    weight = given if isinstance(given, float) else min(1.0, float(np.sqrt(actual / ratio / _FULL_CREDIBILITY)))
    if weight == 1:
        problem.need_events()
    multiple = weight * experience + 1 - weight
    variance = (weight**2 * ratio * multiple / expected.sum() + ((1 - weight) * LEVEL_SPREAD) ** 2) / multiple**2
    errors = LogRateErrors.of(sparse.csr_array(np.ones((len(offset), 1))), Cholesky(np.full((1, 1), 1 / variance)))
    log_rate = offset + np.log(multiple)
    return Surface(log_rate, log_rate, errors, weight, ratio, constraint_deviance=0.0, reach=reach, credibility=weight)
