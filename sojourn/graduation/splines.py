"""Sparse spline bases, and the prior covariances of their coefficients."""

import numpy as np
from scipy import sparse
from scipy.linalg import inv, toeplitz

from sojourn._common.arrays import Floats
from sojourn.graduation.banded import Sparse


def splines(place: Floats) -> Sparse:
    """Quadratic B-splines with a knot at each unit from the least `place`."""
    place = place - place.min()
    count = max(int(np.ceil(place.max())), 1)
    piece = np.minimum(place.astype(np.int64), count - 1)
    share = place - piece
    values = np.column_stack([(1 - share) ** 2 / 2, 0.5 + share * (1 - share), share**2 / 2])
    entries = values.ravel(), (piece[:, None] + np.arange(3)).ravel(), 3 * np.arange(len(place) + 1)
    return sparse.csr_array(entries, shape=(len(place), count + 2))


def hats(place: Floats, knots: Floats) -> Sparse:
    """Linear B-splines, which are level beyond the first and last knot."""
    at = np.interp(place, knots, np.arange(len(knots))).round(9)
    below, rows = at.astype(np.int64), np.tile(np.arange(len(place)), 2)
    entries = np.append(1 - at % 1, at % 1), (rows, np.append(below, np.minimum(below + 1, len(knots) - 1)))
    columns = sparse.csr_array(entries, shape=(len(place), len(knots)))
    columns.eliminate_zeros()
    return columns


def products(outer: Sparse, inner: Sparse) -> Sparse:
    """Each column of one basis times each column of another: their tensor product."""
    spread = sparse.kron(outer, np.ones((1, inner.shape[1])), format="csr")
    columns = sparse.csr_array(spread.multiply(sparse.kron(np.ones((1, outer.shape[1])), inner, format="csr")))
    columns.eliminate_zeros()
    return columns


def selection_left(duration: Floats, period: int) -> Floats:
    """From 1 at issue to 0 at the end of the select period, quickly at first, as selection wears off."""
    return np.asarray(1 - np.log1p(duration) / np.log1p(period))


def matern(count: int, reach: float = 1.0) -> Floats:
    """Matérn correlations between successive coefficients, with a range of `reach` places."""
    lag = np.arange(count) / reach
    return np.asarray(toeplitz((1 + lag) * np.exp(-lag)))


def whitening(covariance: Floats) -> Floats:
    """R such that R'R is the inverse of the covariance."""
    return np.asarray(np.tril(inv(np.linalg.cholesky(covariance))))
