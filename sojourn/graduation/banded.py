"""Symmetric banded matrices, held as LAPACK's lower band: entry (i, j) stands at [i - j, j]."""

from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded, lapack

from sojourn._common.arrays import Floats, Ints

Sparse: TypeAlias = Any

_LEAST_BLOCK = 48


def reach(rows: Sparse) -> Ints:
    """How far apart the first and last entries of each row lie."""
    spans = np.zeros(rows.shape[0], dtype=np.int64)
    filled = np.diff(rows.indptr) > 0
    if filled.any():
        starts = rows.indptr[:-1][filled]
        spans[filled] = np.maximum.reduceat(rows.indices, starts) - np.minimum.reduceat(rows.indices, starts)
    return spans


def outer_bands(rows: Sparse, width: int) -> Sparse:
    """Each row's outer product with itself, as a flattened band. The band of X'WX is then w times this."""
    counts = np.diff(rows.indptr)
    owner = np.repeat(np.arange(rows.shape[0]), counts**2)
    place = np.arange(owner.size) - np.repeat(np.cumsum(counts**2) - counts**2, counts**2)
    first, second = (rows.indptr[owner] + part for part in np.divmod(place, counts[owner]))
    lower = rows.indices[first] >= rows.indices[second]
    first, second, size = first[lower], second[lower], rows.shape[1]
    i, j = rows.indices[first].astype(np.int64), rows.indices[second]
    entries = rows.data[first] * rows.data[second], (owner[lower], (i - j) * size + j)
    return sparse.csr_array(entries, shape=(rows.shape[0], (width + 1) * size))


def lower_triangle(band: Floats) -> Sparse:
    return sparse.dia_array((band, -np.arange(len(band))), shape=(band.shape[1],) * 2).tocsc()


class Cholesky:
    """The factor L of a banded H = LL'."""

    def __init__(self, band: Floats) -> None:
        self.band = band
        self._factor = cholesky_banded(band, lower=True, check_finite=False)

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self._factor[0]).sum())

    def solve(self, right: Floats) -> Floats:
        return np.asarray(cho_solve_banded((self._factor, True), right, check_finite=False))

    def half_solve(self, right: Floats, *, transposed: bool = False) -> Floats:
        """L⁻¹ times the columns of `right`, or its transpose times them."""
        return np.asarray(lapack.dtbtrs(self._factor, right, uplo="L", trans="T" if transposed else "N")[0])

    @cached_property
    def trace_weights(self) -> Floats:
        """The flattened band of H⁻¹, doubled off the diagonal: its product with the band of M is tr(H⁻¹M).

        Takahashi's recursion, a block at a time from the last, never forms the rest of the inverse.
        """
        depth, size = self._factor.shape
        block = max(depth - 1, _LEAST_BLOCK)
        inverse, below = np.zeros_like(self._factor), np.zeros((0, 0))
        for first in reversed(range(0, size, block)):
            columns = min(block, size - first)
            panel = np.zeros((columns + len(below), columns))
            row, column = _places(len(panel), columns, depth)
            panel[row, column] = self._factor[row - column, first + column]
            undone = lapack.dtrtri(panel[:columns], lower=True)[0]
            link = panel[columns:] @ undone
            side = -below @ link
            below = undone.T @ undone - link.T @ side
            inverse[row - column, first + column] = np.vstack([below, side])[row, column]
        inverse[1:] *= 2
        return np.asarray(inverse.ravel())

    def variances(self, rows: Sparse) -> Floats:
        """x'H⁻¹x for each row x."""
        width = len(self._factor) - 1
        near = reach(rows) <= width
        variances = np.empty(rows.shape[0])
        variances[near] = outer_bands(rows[near], width) @ self.trace_weights
        if not near.all():
            variances[~near] = np.square(self.half_solve(rows[~near].T.toarray())).sum(axis=0)
        return np.maximum(variances, 0.0)


@lru_cache(maxsize=16)
def _places(rows: int, columns: int, depth: int) -> tuple[Ints, Ints]:
    """The rows and columns of a panel that lie within the band."""
    row, column = np.nonzero(np.tri(rows, columns, dtype=bool) & ~np.tri(rows, columns, -depth, dtype=bool))
    return row, column
