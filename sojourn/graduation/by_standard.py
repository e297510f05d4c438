"""Graduation by reference to a standard table, which is believed as far as the data bear it out."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import expit

from sojourn._common.arrays import Floats
from sojourn._common.notes import Notes
from sojourn.errors import FitError, ModelError
from sojourn.graduation.banded import Cholesky
from sojourn.graduation.by_smoother import by_smoother
from sojourn.graduation.closure import fitted_pairs
from sojourn.graduation.conflicts import PLAIN_DEVIANCE, note_yielded, yielding
from sojourn.graduation.departures import with_classes
from sojourn.graduation.free_fit import FreeFit, penalised, reach_of, variance_ratio_of
from sojourn.graduation.isotonic import nearest_ordered
from sojourn.graduation.margins import jumps_of
from sojourn.graduation.penalties import (
    LEVEL_SPREAD,
    standard_design,
    with_jumps,
)
from sojourn.graduation.problem import GraduationProblem
from sojourn.graduation.standard_table import log_rates_of
from sojourn.graduation.surface import LogRateErrors, Surface
from sojourn.models.intensity import Intensity

_FULL_CREDIBILITY = (1.6448536269514722 / 0.05) ** 2
"""The events that put a level within 5% of the truth with probability 90%."""

_STANDARD_ODDS, _THIN_EVENTS = 1.5, 1000.0
"""The odds on a standard's shape before the data are seen, and the events at which they are twice that. AIC judges a
fit where the events are, and on thin data it is elsewhere that a fit without the standard goes wrong."""

_AIC_UNIT = 4.0
"""The gain in AIC that moves the log odds by 1: twice Akaike's unit, since a mixture errs less than either fit where
the data cannot choose."""


def by_standard(problem: GraduationProblem, standard: Intensity, notes: Notes, final: bool) -> FreeFit:
    layout, options = problem.layout, problem.options
    offset = log_rates_of(standard, problem, np.ones(layout.size, dtype=bool), "standard")
    reach = reach_of(problem, offset, problem.end if options.closure else np.inf)
    if reach < problem.ages[problem.observed].min():
        message = f"the standard ends at age {reach:g}, before the experience starts"
        raise ModelError(message, argument="standard")
    offset = layout.held_level(offset, reach)
    if final:
        problem, offset = _ordered_standard(problem, offset, reach, notes)
    expected = problem.expected(offset)
    if options.credibility is None:
        found = _near_standard(problem, offset, reach, selects="duration" in standard.scales, final=final)
        if final and not problem.has_few_events:
            found = _as_far_as_believed(found, offset)
        information = problem.expected(found.surface.free).sum() / found.surface.variance_ratio
        credibility = information / (information + LEVEL_SPREAD**-2)
        found = replace(found, surface=replace(found.surface, credibility=credibility))
    else:
        found = FreeFit(problem, _blended(problem, offset, reach))
    if (weight := found.surface.standard_weight) is not None:
        notes.add(f"The data give the standard's shape a weight of {weight:.0%}, and their own shape the rest.")
    if options.amounts and problem.units is None:
        return found
    notes.add(
        f"The events are {problem.events.sum() / expected.sum():.1%} of those that the standard expects, and the "
        f"graduation's are {problem.expected(found.surface.free).sum() / expected.sum():.1%}; "
        f"credibility {found.surface.credibility:.2f}."
    )
    return found


def _near_standard(problem: GraduationProblem, offset: Floats, reach: float, *, selects: bool, final: bool) -> FreeFit:
    """The standard's log rates `offset`, with gentle departures."""
    table = problem.one_table
    by_class, exposure = (
        each.reshape(-1, table.layout.size) for each in (offset, problem.incidence.T @ problem.counts.exposure)
    )
    mean = np.log(np.average(np.exp(by_class), axis=0, weights=exposure + 1e-12)) if problem.pooled else offset
    problem = replace(problem, jumps=jumps_of(table, mean))
    shared = standard_design(table.layout, mean, table.incidence.T @ table.expected(mean), 0.2 if selects else 0.7)
    differs = bool(np.ptp(by_class, axis=0).any())
    basis = with_classes(with_jumps(shared, table.layout, problem.jumps), problem, size=0.5 if differs else 1.0)
    return penalised(problem, replace(basis, offset=offset), reach, final=final)


def _as_far_as_believed(near: FreeFit, offset: Floats) -> FreeFit:
    """The fit near a standard averaged with one that ignores it, by how well each predicts the events.

    The errors are those of the mixture, so they include the gap between the two. Above the data both follow the
    standard's log rates `offset`.
    """
    problem, reach = near.problem, near.surface.reach
    end, options = min(problem.end, reach), replace(problem.options, method="smooth", basis=None)
    try:
        alone = by_smoother(replace(problem, options=options, end=end, jumps=()), final=True)
    except FitError:
        return near
    ratio = min(near.surface.variance_ratio, alone.surface.variance_ratio)
    odds = _STANDARD_ODDS * (1 + _THIN_EVENTS * ratio / problem.events.sum())
    weight = float(expit(np.log(odds) + (alone.aic(ratio) - near.aic(ratio)) / _AIC_UNIT))
    gap = near.surface.free - (alone.surface.free + offset - problem.layout.held_level(offset, end))
    errors = near.surface.errors * np.sqrt(weight) + alone.surface.errors * np.sqrt(1 - weight)
    errors = replace(errors, extra=np.column_stack([errors.extra, np.sqrt(weight * (1 - weight)) * gap]))
    log_rate = near.surface.free - (1 - weight) * gap
    edf, ratio = (
        weight * getattr(near.surface, name) + (1 - weight) * getattr(alone.surface, name)
        for name in ("edf", "variance_ratio")
    )
    surface = replace(near.surface, log_rate=log_rate, free=log_rate, errors=errors, edf=edf, variance_ratio=ratio)
    jumps = problem.jumps if weight > 0.5 else alone.problem.jumps
    return FreeFit(replace(problem, jumps=jumps), replace(surface, standard_weight=weight), by_projection=True)


def _ordered_standard(
    problem: GraduationProblem, published: Floats, reach: float, notes: Notes
) -> tuple[GraduationProblem, Floats]:
    """The standard put in order. Default orderings first yield where the data plainly side with its own shape."""

    def ordered(problem: GraduationProblem) -> Floats:
        return nearest_ordered(published, np.ones(len(published)), fitted_pairs(problem, reach))

    def deviance(log_rate: Floats) -> float:
        row_rates = problem.row_log_rates(log_rate)
        return problem.counts.deviance(row_rates + _log_level(problem, row_rates)) / problem.least_ratio

    offset = ordered(problem)
    if problem.events.any() and deviance(offset) - deviance(published) > PLAIN_DEVIANCE:
        pairs = fitted_pairs(problem, reach)
        pairs = pairs.where(pairs.excess(published) > 0)
        problem, yielded = yielding(problem, pairs, np.ones(len(pairs.rule), dtype=bool))
        note_yielded(problem, yielded, notes)
        offset = ordered(problem)
    if (moved := np.abs(offset - published).max()) > 1e-3:
        notes.add(
            f"The standard breaks the orderings, so it was first put in order, which moved a rate by "
            f"{np.expm1(moved):.1%} at most; ordering='none' keeps its shape.",
            warning=moved > 0.5,
        )
    return problem, offset


def _log_level(problem: GraduationProblem, row_rates: Floats) -> float:
    """The log of the multiple of these forces that expects as many events as occurred."""
    level = 0.0
    for _ in range(200):
        level += (step := float(np.log(problem.events.sum() / problem.counts.expected(row_rates + level).sum())))
        if abs(step) < 1e-10:
            break
    return level


def _blended(problem: GraduationProblem, offset: Floats, reach: float) -> Surface:
    """The standard's force times Z k + 1 - Z, where k is the multiple that the experience alone would give."""
    row_rates, actual, given = problem.row_log_rates(offset), problem.events.sum(), problem.options.credibility
    expected, experience, ratio = problem.counts.expected(row_rates), 0.0, problem.least_ratio
    if actual:
        experience = float(np.exp(_log_level(problem, row_rates)))
        ratio = variance_ratio_of(problem, row_rates + np.log(experience), expected / expected.sum())
    weight = given if isinstance(given, float) else min(1.0, float(np.sqrt(actual / ratio / _FULL_CREDIBILITY)))
    if weight == 1:
        problem.need_events()
    multiple = weight * experience + 1 - weight
    variance = (weight**2 * ratio * multiple / expected.sum() + ((1 - weight) * LEVEL_SPREAD) ** 2) / multiple**2
    errors = LogRateErrors.of(sparse.csr_array(np.ones((len(offset), 1))), Cholesky(np.full((1, 1), 1 / variance)))
    log_rate = offset + np.log(multiple)
    return Surface(log_rate, log_rate, errors, weight, ratio, reach, credibility=weight)
