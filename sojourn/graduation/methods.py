"""The ways to graduate, before any ordering: by a smoother, by formula, and by reference to a standard table."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import orth
from scipy.special import expit

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.notes import Notes
from sojourn.errors import FitError, ModelError, SojournWarning
from sojourn.estimation import Fit, fit
from sojourn.estimation.variance_ratio import robust_ratio
from sojourn.experience.stay_cells import as_stay_cells
from sojourn.graduation.banded import Cholesky
from sojourn.graduation.claims import by_duration
from sojourn.graduation.closure import fitted_pairs
from sojourn.graduation.conflicts import PLAIN_DEVIANCE, note_yielded, yielding
from sojourn.graduation.departures import with_classes
from sojourn.graduation.free_fit import FreeFit, penalised
from sojourn.graduation.isotonic import nearest_ordered
from sojourn.graduation.jumps import Jump
from sojourn.graduation.layouts import SelectLayout
from sojourn.graduation.margins import is_jump_missed, jumps_of, with_diagonal_jumps
from sojourn.graduation.penalised_poisson import PenalisedRegression
from sojourn.graduation.penalties import (
    LEVEL_SPREAD,
    linear_design,
    select_design,
    standard_design,
    whittaker_design,
    with_jumps,
)
from sojourn.graduation.problem import GraduationProblem
from sojourn.graduation.standard_table import log_rates_of
from sojourn.graduation.surface import LogRateErrors, Surface
from sojourn.models.intensity import Intensity, rewrite
from sojourn.models.laws import Law, Select

_FULL_CREDIBILITY = (1.6448536269514722 / 0.05) ** 2
"""The events that put a level within 5% of the truth with probability 90%."""

_STEP = 1e-3

_MOST_GRID_POINTS = 400
"""The coefficients that a set's classes share on a grid. Its matrices are dense, so a larger grid is interpolated."""

_MOST_SEARCHES = 30
"""The most classes that are each searched for shocks of their own."""

_STANDARD_ODDS, _AIC_UNIT = 1.0, 4.0
"""The log odds on a standard's shape before the data are seen, and the gain in AIC that moves them by 1. That is twice
Akaike's unit, since a mixture errs less than either fit where the data cannot choose."""


def free_fit(problem: GraduationProblem, notes: Notes, *, final: bool = True) -> FreeFit:
    """The fit by the method of the options. Unless it is `final`, only its deviance and size are wanted."""
    basis = problem.options.basis
    if basis is None:
        return _by_smoother(problem, final)
    if problem.options.method == "formula":
        return _by_formula(problem, basis, notes)
    return _by_standard(problem, basis, notes, final)


def _by_smoother(problem: GraduationProblem, final: bool) -> FreeFit:
    problem.need_events()
    layout, options = problem.layout, problem.options
    if problem.pooled is not None:
        shared = _by_smoother(replace(problem.one_table, end=problem.end), final=False)
        assert shared.regression is not None
        problem = replace(problem, jumps=shared.problem.jumps)
        problem = replace(problem, jumps=problem.jumps + _jumps_of_classes(problem, shared.surface.free))
        return penalised(problem, with_classes(shared.regression.basis, problem), problem.end, final=final)
    if isinstance(layout, SelectLayout) and options.method == "smooth":
        mortality, banded = options.kind == "mortality", problem.is_banded
        basis = select_design(layout, int(problem.end), options.differences, mortality=mortality, banded=banded)
        problem = replace(problem, jumps=jumps_of(problem, basis.offset))
        return penalised(problem, with_jumps(basis, layout, problem.jumps), problem.end, final=final)
    found = _on_grid(replace(problem, jumps=jumps_of(problem, np.zeros(layout.size))), final)
    if not (jumps := with_diagonal_jumps(found.problem)):
        return found
    # With many events a smoother follows a jump along a diagonal, and so misses none, by smoothing nothing at all.
    other = _on_grid(replace(problem, jumps=jumps), final)
    ratio = min(found.surface.variance_ratio, other.surface.variance_ratio)
    is_better = other.aic(ratio) < found.aic(ratio) - PLAIN_DEVIANCE
    return other if is_better or is_jump_missed(problem, found.surface.free, jumps) else found


def _jumps_of_classes(problem: GraduationProblem, shared: Floats) -> tuple[Jump, ...]:
    """The further shocks of single classes, such as a product with another term, beside the log rates `shared`."""
    classes = problem.options.classes
    if classes is None or problem.options.kind == "mortality" or len(classes) > _MOST_SEARCHES:
        return ()
    members = (problem.of_class(number) for number in np.unique(problem.row_classes[problem.events > 0]))
    found = (jump for member in members for jump in jumps_of(member, shared) if jump.axis == "duration")
    return tuple(dict.fromkeys(jump for jump in found if jump not in problem.jumps))


def _thinned(points: dict[str, Floats], jumps: Sequence[Jump]) -> dict[str, Floats]:
    """Fewer points on a grid: fewer ages first, and then fewer of the later durations. Jumps keep theirs."""
    for axis in sorted(points, key=lambda axis: axis == "duration"):
        labels, others = points[axis], np.prod([len(each) for other, each in points.items() if other != axis])
        count = max(int(_MOST_GRID_POINTS / others), 40 if axis == "duration" else 12)
        spaced = np.linspace(0, 1, count) ** (2 if axis == "duration" else 1) * (len(labels) - 1)
        edges = np.searchsorted(
            labels, [edge - SAME_TIME for jump in jumps if jump.axis == axis for edge in jump.edges]
        )
        kept = np.unique(np.concatenate([np.rint(spaced), edges - 1, edges]).clip(0, len(labels) - 1)).astype(np.int64)
        points = points | {axis: labels[kept] if count < len(labels) else labels}
    return points


def _on_grid(problem: GraduationProblem, final: bool) -> FreeFit:
    layout, options = problem.layout, problem.options
    points = {axis: np.unique(layout.labels[axis][problem.ages <= problem.end]) for axis in layout.axes}
    if options.classes is not None:
        points = _thinned(points, problem.jumps)
    basis = whittaker_design(layout, points, problem.jumps, options.differences, plain=options.method == "whittaker")
    diagonal = [jump for jump in problem.jumps if jump.axis not in layout.axes]
    return penalised(problem, with_jumps(basis, layout, diagonal), problem.end, final=final)


def _by_formula(problem: GraduationProblem, law: Intensity, notes: Notes) -> FreeFit:
    layout, options, estimate = problem.layout, problem.options, _fitted_law(problem, law, notes)

    def log_rates(z: Floats) -> Floats:
        model = estimate._perturbed(z)
        floored = rewrite([model[model.transitions[0]]], _floored)[0]
        return log_rates_of(
            by_duration(floored) if options.by_stay else floored, problem, np.ones(layout.size, dtype=bool), "law"
        )

    centre = log_rates(np.zeros(estimate._error_size))
    reach = _reach(problem, centre, problem.end if options.closure or not _keeps_rising(problem, centre) else np.inf)
    steps = _STEP * np.eye(estimate._error_size)
    slopes = np.column_stack([layout.held_level(log_rates(z) - log_rates(-z), reach) / (2 * _STEP) for z in steps])
    centre = layout.held_level(centre, reach)
    (rows, offset), row_rates = problem.linearised(centre), problem.row_log_rates(centre)
    leverage = problem.counts.derivatives(row_rates)[1] * np.square(rows @ slopes).sum(axis=1)
    ratio = _variance_ratio(problem, row_rates, np.minimum(leverage, 1.0))
    errors = LogRateErrors.of(slopes, Cholesky(np.full((1, slopes.shape[1]), 1 / ratio)))
    surface = Surface(centre, centre, errors, len(estimate.params), ratio, reach, fit=estimate)
    # With the formula's own shape and a constant among the directions, a level table is always within reach.
    directions = np.column_stack([slopes, centre, np.ones(layout.size)])
    basis = linear_design(orth(directions / np.linalg.norm(directions, axis=0).clip(1e-12), 1e-6), centre)
    regression = PenalisedRegression(basis, rows, offset, problem.counts, ratio)
    return FreeFit(problem, surface, regression, regression.at(np.zeros(0), np.zeros(basis.design.shape[1])))


def _variance_ratio(problem: GraduationProblem, row_rates: Floats, leverage: Floats) -> float:
    events, expected = problem.counts.as_poisson(row_rates)
    return problem.options.variance_ratio or robust_ratio(events, expected, leverage, problem.least_ratio)


def _fitted_law(problem: GraduationProblem, law: Intensity, notes: Notes) -> Fit:
    problem.need_events()
    layout = problem.layout
    if isinstance(layout, SelectLayout) and "duration" in law.scales:
        if (law.period if isinstance(law, Select) else problem.rows["duration"].max()) > layout.period:
            notes.add(
                f"The law depends on duration after the select period, where the table keeps the rates of duration "
                f"{layout.period}: choose a longer period.",
                warning=True,
            )
    elif isinstance(layout, SelectLayout) and layout.period and not problem.options.by_stay:
        law = Select(law, layout.period, yearly=problem.options.yearly)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SojournWarning)
        estimate = fit(
            law, as_stay_cells(problem.counted) if problem.options.by_stay else problem.counted, variance="model"
        )
    if not len(estimate.params):
        message = f"{law!r} has no parameter left to fit: leave its values out, or give it as standard="
        raise ModelError(message, argument="law", advice={"standard": ...})
    # The graduation estimates a variance ratio of its own, so the fit's advice to do so is not passed on.
    for line in (str(warning.message) for warning in caught):
        if "variance='quasi'" not in line:
            notes.add(line, warning=True)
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


def _by_standard(problem: GraduationProblem, standard: Intensity, notes: Notes, final: bool) -> FreeFit:
    layout, options = problem.layout, problem.options
    offset = log_rates_of(standard, problem, np.ones(layout.size, dtype=bool), "standard")
    reach = _reach(problem, offset, problem.end if options.closure else np.inf)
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
        alone = _by_smoother(replace(problem, options=options, end=end, jumps=()), final=True)
    except FitError:
        return near
    ratio = min(near.surface.variance_ratio, alone.surface.variance_ratio)
    weight = float(expit(_STANDARD_ODDS + (alone.aic(ratio) - near.aic(ratio)) / _AIC_UNIT))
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
        ratio = _variance_ratio(problem, row_rates + np.log(experience), expected / expected.sum())
    weight = given if isinstance(given, float) else min(1.0, float(np.sqrt(actual / ratio / _FULL_CREDIBILITY)))
    if weight == 1:
        problem.need_events()
    multiple = weight * experience + 1 - weight
    variance = (weight**2 * ratio * multiple / expected.sum() + ((1 - weight) * LEVEL_SPREAD) ** 2) / multiple**2
    errors = LogRateErrors.of(sparse.csr_array(np.ones((len(offset), 1))), Cholesky(np.full((1, 1), 1 / variance)))
    log_rate = offset + np.log(multiple)
    return Surface(log_rate, log_rate, errors, weight, ratio, reach, credibility=weight)
