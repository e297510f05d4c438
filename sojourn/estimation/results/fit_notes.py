"""The warnings and notes of a fit."""

import numpy as np
from scipy.special import chdtrc

from sojourn._common.arrays import Floats
from sojourn._common.labels import arrow, label_key, listing
from sojourn._common.notes import Notes
from sojourn.estimation.centring import Uncentred
from sojourn.estimation.confidence.covariance import ChiSquareTest, Covariance
from sojourn.estimation.fit_problem import FitProblem
from sojourn.estimation.likelihood.build_cells import is_binomial
from sojourn.estimation.optimise.multistart import undetermined_parameters
from sojourn.estimation.optimise.trust_region import OptimiserResult
from sojourn.estimation.transition_matching import left_out
from sojourn.estimation.variance_ratio import is_misfit, pearson_ratio, robust_ratio
from sojourn.experience.cells import Cells
from sojourn.experience.heaping import heaping_in_records
from sojourn.experience.late_entry import LateEntries
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells
from sojourn.experience.views import view

_LARGEST_ERROR = np.sqrt(np.finfo(np.float64).max)
_PLAIN_EXCESS, _PLAIN_LEVEL = 1.5, 1e-4
"""Overdispersion earns a warning at this ratio and p-value. Lower, sound fits would be warned of now and then."""
_WELL_FILLED = 5.0  # the variance of a cell's events above which its deviation is about normal


def optimum_findings(
    problem: FitProblem, result: OptimiserResult, covariance: Covariance, higher: OptimiserResult | None, notes: Notes
) -> None:
    """What is unusual about the place where the likelihood is greatest."""
    names, empty, found = np.array(problem.parameters.names), covariance.exposures > 0, []
    if empty.any():
        found.append(
            f"There are no events for {listing(names[empty])}: the estimate lies on the boundary at 0, and its "
            "standard error of 0 says nothing. Use the upper limit from conf_int()."
        )
    if (resting := problem.parameters.bounded & (result.point <= 0) & ~empty).any():
        found.append(
            f"The optimum lies on the boundary, with {listing(names[resting])} at 0: a simpler model fits as well. "
            "Standard errors are only a guide there; prefer conf_int() and confidence_set()."
        )
    if result.touches_zero:
        found.append(
            "The optimum lies on the boundary: the fitted rate falls to 0 within the range of the data, and its errors "
            "are only a guide. Prefer a law that is positive everywhere, such as Makeham or GM(0, s)."
        )
    errors = np.linalg.norm(covariance.root, axis=1) * problem.parameters.derivative(result.point)
    if (extreme := (errors > _LARGEST_ERROR) | ((errors > 0) & (errors < 1 / _LARGEST_ERROR))).any():
        found.append(
            f"The variance of {listing(names[extreme])} is beyond floating point, so cov has 0 or inf. The curve is "
            "very steep, or its origin lies far from the data; the rates and their bands are not affected."
        )
    if higher is not None:
        found.append(
            "This is only a local maximum, and an overall one may not exist: the log-likelihood is "
            f"higher where {undetermined_parameters(problem.objective, higher)} run off to a "
            "limit. The data are too thin for this law: choose a simpler one."
        )
    for line in found:
        notes.add(line, warning=True)
    if (far := Uncentred(problem.parameters).overflowing(result.point)).any():
        notes.add(
            "The law is stated where every factor is 0, which is so far from the data that 0 or inf is shown for "
            f"{listing(names[far])}, or in cov. Rates, bands and values are not affected. For parameters that can be "
            "read, write a term such as I(year - 2020)."
        )


def experience_findings(problem: FitProblem, notes: Notes) -> None:
    """What the fit left out of the experience, and how it counted the rest."""
    data, builder = problem.data, problem.builder
    others = [] if isinstance(data, Panel) else left_out(builder.pairs, data)
    states = {label_key(end) for pair in builder.pairs.values() for end in pair}
    if (inner := [pair for pair in others if states >= set(map(label_key, pair))]) and not problem.options.lone:
        lacking = listing(map(arrow, inner))
        notes.add(f"The experience has {lacking}, which the model lacks: it cannot reproduce them.", warning=True)
    sources = {label_key(source) for source, _ in builder.pairs.values()}
    if exits := [pair for pair in others if label_key(pair[0]) in sources]:
        notes.add(f"Other exits are treated as censoring: {listing(map(arrow, exits))}.")
    if builder.is_weighted:
        notes.add(f"Records are weighted by {builder.weights or 'amounts'}, scaled to a mean of 1.")
    elif isinstance(data, Spells) and view(data).amount is not None:
        notes.add("Each record counts once; amounts=True would weight it by its amount.")
    if isinstance(data, Cells) and is_binomial(data, builder.amounts):
        notes.add("The cells have initial exposure, so their events are fitted as binomial, by their probabilities.")
    if isinstance(data, Cells):
        for heaping in filter(None, map(view(data).anniversary_heaping, builder.pairs.values())):
            notes.add(heaping, warning=True)
    elif isinstance(data, Spells):
        for heaping in heaping_in_records(data, builder.pairs.values()):
            notes.add(heaping, warning=True)
        read = {*problem.options.columns, *problem.parameters.family.scales}
        if "time_in_state" in read and "duration" not in read:  # a duration may count from the entry
            for text in LateEntries.of(data).warnings():
                notes.add(text, warning=True)


def dispersion_findings(
    problem: FitProblem, point: Floats, covariance: Covariance, test: ChiSquareTest, notes: Notes
) -> None:
    """Whether cells vary about the fit by more than its errors allow.

    That is a warning if it is plain, unless the user chose the variance, or asked only for rates that are constant.
    """
    if covariance.variance != "model" or problem.options.variance_ratio != 1 or problem.builder.amounts or not test.df:
        return
    known, rates = covariance.dispersion, problem.parameters.at(point)
    cells = [(term.events, *term.moments(rates)[::2]) for term in problem.objective.cells.values()]
    events, mean, staying = np.concatenate(cells, axis=1)
    # Divided by the chance of staying, binomial events have a variance equal to their mean.
    events, mean = (values[staying > 0] / staying[staying > 0] for values in (events, mean))
    share = test.df / len(staying)
    estimates = [(robust_ratio(events, mean, np.full(len(mean), 1 - share), known), share * np.sum(mean / (mean + 1)))]
    if (filled := mean > _WELL_FILLED).sum() > len(point):
        df = share * filled.sum()
        estimates.append((pearson_ratio(events[filled], mean[filled], mean[filled], df), df))
    plain = [(r, df) for r, df in estimates if r > _PLAIN_EXCESS * known and chdtrc(df, df * r / known) < _PLAIN_LEVEL]
    is_unasked = problem.options.variance == "auto" and bool(
        problem.as_read.family.scales | problem.builder.family.scales
    )
    start = f"Chi-square is {test.statistic / test.df:.4g} times its degrees of freedom"
    if plain and test.statistic / test.df <= _PLAIN_EXCESS * known:
        start += f" overall, but {max(plain)[0]:.3g} times in the cells with most events"
    if plain and is_misfit(*max(plain), known if known > 1 else None):
        notes.add(
            f"{start}, which is more than duplicate policies explain: the model does not follow these cells, and its "
            "errors are too small. See diagnose() for where; add a factor or choose another law, or widen the errors "
            "with variance='quasi'.",
            warning=is_unasked,
        )
    elif plain or chdtrc(test.df, test.statistic / known) < 1e-3:
        notes.add(
            f"{start}. If the shape is right and the cells are not sparse, the errors are too small: variance='quasi' "
            "allows for that.",
            warning=bool(plain) and is_unasked,
        )
