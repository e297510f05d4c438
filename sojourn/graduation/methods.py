"""The choice among the ways to graduate, before any ordering; and graduation by formula."""

import warnings

import numpy as np
from scipy.linalg import orth

from sojourn._common.arrays import Floats
from sojourn._common.notes import Notes
from sojourn.errors import ModelError, SojournWarning
from sojourn.estimation import Fit, fit
from sojourn.experience.stay_cells import as_stay_cells
from sojourn.graduation.banded import Cholesky
from sojourn.graduation.by_smoother import by_smoother
from sojourn.graduation.by_standard import by_standard
from sojourn.graduation.claims import by_duration
from sojourn.graduation.free_fit import FreeFit, reach_of, variance_ratio_of
from sojourn.graduation.layouts import SelectLayout
from sojourn.graduation.penalised_poisson import PenalisedRegression
from sojourn.graduation.penalties import (
    linear_design,
)
from sojourn.graduation.problem import GraduationProblem
from sojourn.graduation.standard_table import log_rates_of
from sojourn.graduation.surface import LogRateErrors, Surface
from sojourn.models.intensity import Intensity, rewrite
from sojourn.models.laws import Law, Select

_STEP = 1e-3


def free_fit(problem: GraduationProblem, notes: Notes, *, final: bool = True) -> FreeFit:
    """The fit by the method of the options. Unless it is `final`, only its deviance and size are wanted."""
    basis = problem.options.basis
    if basis is None:
        return by_smoother(problem, final)
    if problem.options.method == "formula":
        return _by_formula(problem, basis, notes)
    return by_standard(problem, basis, notes, final)


def _by_formula(problem: GraduationProblem, law: Intensity, notes: Notes) -> FreeFit:
    layout, options, estimate = problem.layout, problem.options, _fitted_law(problem, law, notes)

    def log_rates(z: Floats) -> Floats:
        model = estimate._perturbed(z)
        floored = rewrite([model[model.transitions[0]]], _floored)[0]
        return log_rates_of(
            by_duration(floored) if options.by_stay else floored, problem, np.ones(layout.size, dtype=bool), "law"
        )

    centre = log_rates(np.zeros(estimate._error_size))
    reach = reach_of(problem, centre, problem.end if options.closure or not _keeps_rising(problem, centre) else np.inf)
    steps = _STEP * np.eye(estimate._error_size)
    slopes = np.column_stack([layout.held_level(log_rates(z) - log_rates(-z), reach) / (2 * _STEP) for z in steps])
    centre = layout.held_level(centre, reach)
    (rows, offset), row_rates = problem.linearised(centre), problem.row_log_rates(centre)
    leverage = problem.counts.derivatives(row_rates)[1] * np.square(rows @ slopes).sum(axis=1)
    ratio = variance_ratio_of(problem, row_rates, np.minimum(leverage, 1.0))
    errors = LogRateErrors.of(slopes, Cholesky(np.full((1, slopes.shape[1]), 1 / ratio)))
    surface = Surface(centre, centre, errors, len(estimate.params), ratio, reach, fit=estimate)
    # With the formula's own shape and a constant among the directions, a level table is always within reach.
    directions = np.column_stack([slopes, centre, np.ones(layout.size)])
    basis = linear_design(orth(directions / np.linalg.norm(directions, axis=0).clip(1e-12), 1e-6), centre)
    regression = PenalisedRegression(basis, rows, offset, problem.counts, ratio)
    return FreeFit(problem, surface, regression, regression.at(np.zeros(0), np.zeros(basis.design.shape[1])))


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
