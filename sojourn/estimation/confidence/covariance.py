"""The covariance of an estimate: the inverse of the information, or a sandwich where events are not independent."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from sojourn._common.arrays import Bools, Floats
from sojourn.errors import FitError, ModelError
from sojourn.estimation.confidence.information import ExpectedInformation, information_as_seen
from sojourn.estimation.confidence.sandwich import score_products
from sojourn.estimation.fit_problem import FitProblem
from sojourn.estimation.optimise.curvature import LARGE, cholesky, inverse_root, is_singular
from sojourn.estimation.optimise.multistart import failure
from sojourn.estimation.optimise.trust_region import OptimiserResult
from sojourn.estimation.variance_ratio import pearson_ratio
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells
from sojourn.experience.views import view
from sojourn.models.numerics.delta_method import confidence_radius


class ChiSquareTest(NamedTuple):
    """The test of fit over the cells as they stand. With few events a cell, pool them: see `diagnose`."""

    statistic: float
    df: int
    p_value: float


@dataclass(frozen=True, eq=False)
class Covariance:
    """`root` times its transpose is the covariance of the point. `plain` is the same for the inverse information.

    A rate with no events has no variance; `exposures` holds its time at risk, and 0 for every other parameter.
    `df` says how well a sandwich is itself known: as well as from that many normal observations.
    """

    root: Floats
    plain: Floats
    exposures: Floats
    variance: str
    dispersion: float = 1.0
    df: float = np.inf

    def critical(self, level: float, size: int = 1) -> float:
        """The point of chi-square on `size` df; Hotelling's larger one if the covariance is itself an estimate."""
        return confidence_radius(level, size, self.df) ** 2

    @cached_property
    def inflation(self) -> float:
        """How many times the variance exceeds the inverse information, on average over all directions."""
        size = self.root.shape[1]
        return float(np.sum(standardised(self.plain, self.root) ** 2) / size) if size else 1.0


def standardised(root: Floats, steps: Floats) -> Floats:
    """The z for which `root` @ z is each step."""
    lengths = np.linalg.norm(root, axis=1)
    used = lengths > 0
    matrix, wanted = root[used] / lengths[used, None], (steps[used].T / lengths[used]).T
    if LARGE < len(matrix) == matrix.shape[1]:
        with suppress(np.linalg.LinAlgError):
            return np.asarray(np.linalg.solve(matrix, wanted), dtype=np.float64)
    return np.asarray(np.linalg.lstsq(matrix, wanted, rcond=1e-15)[0])


def cell_statistics(problem: FitProblem, point: Floats) -> tuple[ChiSquareTest, float]:
    """The chi-square test (Neyman's statistic if that was minimised, and otherwise Pearson's) and the deviance."""
    rates, terms = problem.parameters.at(point), problem.objective.cells.values()
    moments, is_neyman = {term: term.moments(rates) for term in terms}, problem.objective.method == "neyman"
    cells = [
        (term.events, own.mean, term.observed_variance if is_neyman else own.variance) for term, own in moments.items()
    ]
    events, expected, variance = np.concatenate(cells, axis=1)
    statistic = pearson_ratio(events, expected, variance, 1)
    deviance = sum(term.deviance(own) for term, own in moments.items())
    df = max(len(events) - len(point), 0)
    return ChiSquareTest(statistic, df, float(chdtrc(df, statistic)) if df else 1.0), max(deviance, 0.0)


def covariance_at(problem: FitProblem, result: OptimiserResult) -> tuple[Covariance, list[str]]:
    """The covariance that the options ask for, and notes that say how it was found."""
    point, information = result.point, result.local.information
    at_bound = problem.parameters.bounded & (point <= 0)
    empty = at_bound & (np.diag(information) == 0)
    regular = result.root is not None and not (at_bound & ~empty).any() and problem.objective.method == "likelihood"
    notes = []
    if result.root is not None and regular and problem.options.information == "observed":
        plain = result.root
    else:
        expected = ExpectedInformation(problem) if problem.options.information == "expected" else None
        plain = _inverted(
            problem, result, information_as_seen(problem, point) if expected is None else expected.at(point), ~empty
        )
        notes.append(_information_note(problem, expected is not None and expected.is_planned))
    covariance = Covariance(plain, plain, np.where(empty, -result.local.gradient, 0.0), _variance(problem))
    if covariance.variance == "quasi":
        test = cell_statistics(problem, point)[0]
        if not test.df:
            raise FitError("the dispersion cannot be estimated with no more cells than parameters")
        ratio = test.statistic / test.df
        notes.append(f"Variances are multiplied by the dispersion, {ratio:.4g} (quasi-likelihood).")
        return replace(covariance, root=plain * np.sqrt(ratio), dispersion=ratio), notes
    if covariance.variance == "sandwich":
        meat, fourth, count = problem.by_record(partial(score_products, point, plain))
        if count <= len(point):
            raise FitError(f"a sandwich variance needs many more lives or cells than parameters, and there are {count}")
        unit = "cell" if problem.on_cells else "life" if _has_lives(problem) else "record"
        notes.append(f"Errors are from a sandwich variance, clustered by {unit}.")
        size, allowance = max(len(meat), 1), (count / (count - len(point))) ** problem.on_cells
        df = max((1 + 1 / size) * np.trace(meat) ** 2 / fourth, size + 1) if fourth else np.inf
        return replace(covariance, root=plain @ _square_root(meat * allowance), df=float(df)), notes
    ratio = float(problem.options.variance_ratio)
    if problem.builder.is_weighted:
        # The variance of the weighted score, relative to the information; equal amounts leave the errors as they were.
        turned = plain @ _inverse_square_root(plain.T @ information @ plain)
        squared = problem.likelihood(power=2).at(point).information
        covariance = replace(covariance, root=plain @ _square_root(turned.T @ squared @ turned))
        notes.append("Errors are from a sandwich variance that allows for the spread of the amounts.")
    if ratio != 1:
        notes.append(f"Variances are multiplied by the variance ratio, {ratio:g}.")
    elif problem.options.variance == "auto" and (known := _duplicate_ratio(problem)) > 1 + 1e-6:
        ratio = known
        notes.append(f"Variances are multiplied by {ratio:.4g}, for the lives that have several policies.")
    return replace(covariance, root=covariance.root * np.sqrt(ratio), dispersion=ratio), notes


def _duplicate_ratio(problem: FitProblem) -> float:
    """The variance ratio that cells remember from their lives, averaged over the events that were fitted; else 1."""
    if not isinstance(cells := problem.data, Cells):
        return 1.0
    pairs, terms = problem.builder.pairs, problem.objective.cells
    ratios = [view(cells).duplicate_ratio(pairs[pair], problem.builder.amounts) or 1.0 for pair in terms]
    return float(np.average(ratios, weights=[term.events.sum() + 1e-9 for term in terms.values()]))


def _variance(problem: FitProblem) -> str:
    data, options = problem.data, problem.options
    unsquared = isinstance(data, Cells) and options.amounts and "exposure_amount_squared" not in view(data).frame
    if unsquared and (options.variance == "model" or options.variance_ratio != 1):
        raise ModelError(
            "these cells have no sums of squared amounts, so their errors need variance='quasi'",
            advice={"variance": "quasi"},
        )
    if options.variance != "auto":
        return options.variance
    if unsquared:
        return "quasi"
    return "sandwich" if problem.has_duplicates and options.variance_ratio == 1 else "model"


def _has_lives(problem: FitProblem) -> bool:
    data = problem.data
    return problem.has_duplicates or (isinstance(data, Spells | Panel) and view(data).life is not None)


def _information_note(problem: FitProblem, planned: bool) -> str:
    if problem.objective.observed.has_undated_moves:
        return "Errors are from the expected information, estimated from the scores where moves are not dated."
    return f"Errors are from the expected information over the {'planned' if planned else 'observed'} time at risk."


def _inverted(problem: FitProblem, result: OptimiserResult, information: Floats, among: Bools) -> Floats:
    if is_singular(information, among):
        local = result.local._replace(gradient=np.where(among, 0.0, -1.0))
        raise failure(problem.objective, replace(result, outcome="singular", local=local))
    return inverse_root(information, among)


def _inverse_square_root(matrix: Floats) -> Floats:
    """The symmetric one. With many levels, the matrix is the identity but for its last few rows and columns."""
    root = np.eye(len(matrix))
    own = np.abs(matrix - root).max(axis=0, initial=0.0) > (1e-7 if len(matrix) > LARGE else 0.0)
    values, vectors = np.linalg.eigh(matrix[np.ix_(own, own)])
    root[np.ix_(own, own)] = (vectors / np.sqrt(values)) @ vectors.T
    return root


def _square_root(matrix: Floats) -> Floats:
    """R with R R' the matrix."""
    if len(matrix) > LARGE and (factor := cholesky(matrix)) is not None:
        return factor
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T)
