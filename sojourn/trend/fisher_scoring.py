"""The maximum likelihood of a trend model, by Fisher scoring in the null space of its constraints.

The parameters of a trend model are fixed only up to shifts that leave the rates alone, and linear constraints choose
among those. Every step stays in the constraints' null space, where the information is positive definite, and is
halved until the deviance falls. For Lee-Carter, whose log rate is a product of parameters, Newton's step is taken
where the Hessian allows, since scoring alone is slow on noisy data.

statsmodels' GLM cannot fit that product, and its dense design makes it several times slower on the other models.
"""

from contextlib import suppress

import numpy as np
from scipy import linalg, sparse

from sojourn._common.arrays import Floats
from sojourn.errors import FitError
from sojourn.trend.grid import spans
from sojourn.trend.likelihood import Deaths
from sojourn.trend.predictor import Predictor

_SETTLED = 1e-8  # the change in any log rate below which a fit has converged
_MOST_STEPS = 100  # sound fits take under 30; more only delays the refusal of one that diverges
_MOST_HALVINGS = 30
_LONGEST_STEP = 3.0  # in any log rate: a longer step can overflow, and a shorter one slows a poor start
_SINGULAR = 1e-11  # the least eigenvalue of the scaled information that rounding cannot explain
_ROUNDING = 1e-12  # of the deviance, as a share of the deaths


def maximise(predictor: Predictor) -> Floats:
    """The parameters at the maximum, or a FitError that says where the cells fail to fix them."""
    grid, space = predictor.grid, predictor.null_space
    deaths, weights = Deaths.of(grid, grid.fitted), grid.weights
    _check_deaths(predictor, deaths)
    theta = _least_squares_start(predictor, deaths)
    _check_identified(predictor, information(predictor, theta))

    def deviance(at: Floats) -> float:
        with np.errstate(all="ignore"):
            return float(weights @ deaths.deviance(np.exp(predictor.log_rates(at))))

    for _ in range(_MOST_STEPS):
        if (step := _step(predictor, deaths, theta)) is None:
            break
        if (longest := np.abs(predictor.jacobian(theta) @ (space @ step)).max()) < _SETTLED:
            return np.asarray(theta + space @ step)
        move, limit = (
            space @ step * min(1.0, _LONGEST_STEP / longest),
            deviance(theta) + _ROUNDING * deaths.actual.sum(),
        )
        halved = (theta + move / 2**halvings for halvings in range(_MOST_HALVINGS))
        if (better := next((trial for trial in halved if deviance(trial) <= limit), None)) is None:
            break
        theta = better
    drift = np.abs(predictor.log_rates(theta) - predictor.log_rates(_least_squares_start(predictor, deaths)))
    age, year = (grid.labels[axis][drift.argmax()] for axis in ("age", "year"))
    raise FitError(
        f"the {predictor.model.title} fit does not settle, most of all at age {age} in {year}: there are too few "
        "deaths, or too little trend, for its terms. Keep to ages with more deaths, or try a simpler model"
    )


def information(predictor: Predictor, theta: Floats) -> Floats:
    """Fisher's information, in the coordinates of the null space."""
    grid, force = predictor.grid, np.exp(predictor.log_rates(theta))
    return _normal_matrix(predictor, theta, grid.weights * Deaths.of(grid, grid.fitted).information(force))


def _normal_matrix(predictor: Predictor, theta: Floats, weights: Floats) -> Floats:
    jacobian, space = predictor.jacobian(theta), predictor.null_space
    return np.asarray(space.T @ ((jacobian.T @ sparse.diags_array(weights) @ jacobian) @ space))


def _step(predictor: Predictor, deaths: Deaths, theta: Floats) -> Floats | None:
    """Newton's step if the Hessian is definite, or else Fisher's; None if the information is singular too."""
    space = predictor.null_space
    with np.errstate(all="ignore"):
        scores = predictor.grid.weights * deaths.score(np.exp(predictor.log_rates(theta)))
        matrices = [information(predictor, theta)]
    if predictor.estimated:
        matrices.insert(0, matrices[0] - space.T @ predictor.curvature(scores) @ space)
    for matrix in matrices:
        with suppress(linalg.LinAlgError, ValueError):
            return np.asarray(linalg.cho_solve(linalg.cho_factor(matrix), scores @ predictor.jacobian(theta) @ space))
    return None


def _least_squares_start(predictor: Predictor, deaths: Deaths) -> Floats:
    """The weighted regression of the log crude rates, with b held level. Half a death keeps every cell finite."""
    theta, space = predictor.origin(), predictor.null_space
    weights = predictor.grid.weights * (deaths.actual + 0.5)
    crude = np.log((deaths.actual + 0.5) / (deaths.exposure + 0.5))
    matrix = _normal_matrix(predictor, theta, weights)
    matrix += np.diag(np.where(matrix.diagonal() > 0, 1e-9 * matrix.diagonal(), 1.0))  # b has no slope while k is 0
    step = linalg.cho_solve(linalg.cho_factor(matrix), (weights * crude) @ predictor.jacobian(theta) @ space)
    return np.asarray(theta + space @ step)


def _check_deaths(predictor: Predictor, deaths: Deaths) -> None:
    """An age, year or cohort with a level of its own and no deaths has a rate of 0, which no finite parameter gives."""
    remedies = {
        "age": "keep to ages with deaths, with cells.where(age=(first, last))",
        "year": "give such years a weight of 0 in year_weights, or take the trend from a larger population",
        "cohort": "leave out the outer cohorts with omit_cohorts=, or keep to ages with more deaths",
    }
    for axis in dict.fromkeys(predictor.axes.values()):
        labels, place = np.unique(predictor.grid.labels[axis], return_inverse=True)
        if (empty := labels[np.bincount(place, deaths.actual) == 0]).size:
            raise FitError(
                f"{predictor.model.title} has a term for each {axis}, but there are no deaths for the {axis} "
                f"{spans(empty)}: {remedies[axis]}",
                advice={"omit_cohorts": ...} if axis == "cohort" else None,
            )


def _check_identified(predictor: Predictor, matrix: Floats) -> None:
    cells, parameters = len(predictor.grid.weights), len(matrix)
    if cells <= parameters:
        raise FitError(
            f"{predictor.model.title} has {parameters:,} parameters here, which {cells:,} cells cannot fix: "
            "give more ages and years, or try a simpler model"
        )
    scale = 1 / np.sqrt(np.maximum(matrix.diagonal(), _SINGULAR * matrix.diagonal().mean()))
    least, direction = linalg.eigh(matrix * np.outer(scale, scale), subset_by_index=(0, 0))
    if least[0] < _SINGULAR:
        term, label = predictor.index[np.abs(predictor.null_space @ direction).argmax()]
        raise FitError(
            f"the cells do not fix the terms of {predictor.model.title}, such as {term} for the "
            f"{predictor.axes[term]} {label}: the grid has too many gaps, or no trend. Keep to a fuller part of it "
            "with cells.where(...), or try a simpler model"
        )
