"""Symmetric banded matrices, held as LAPACK's lower band: entry (i, j) stands at [i - j, j]."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky, cholesky_banded, lapack

from sojourn._common.arrays import Floats, Ints

Sparse: TypeAlias = Any

_LEAST_BLOCK = 48
_MOST_AT_ONCE = 200_000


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
    rows = rows.sorted_indices()
    counts, size = np.diff(rows.indptr).astype(np.int64), rows.shape[1]
    starts = np.append(0, np.cumsum(counts * (counts + 1) // 2))
    index = np.int32 if max(starts[-1], (width + 1) * size) < 2**31 else np.int64
    values, places = np.empty(starts[-1]), np.empty(starts[-1], dtype=index)
    for count in np.unique(counts):
        first, second = np.tril_indices(count)
        alike = np.flatnonzero(counts == count)
        for some in np.array_split(alike, 1 + len(alike) * len(first) // _MOST_AT_ONCE):
            entries, target = rows.indptr[some, None] + np.arange(count), starts[some, None] + np.arange(len(first))
            data, column = rows.data[entries], rows.indices[entries].astype(index)
            values[target] = data[:, first] * data[:, second]
            places[target] = (column[:, first] - column[:, second]) * size + column[:, second]
    return sparse.csr_array((values, places, starts.astype(index)), shape=(rows.shape[0], (width + 1) * size))


def gram_band(rows: Sparse, width: int) -> Sparse:
    """X'X as a flattened band, in one row."""
    gram, size = sparse.tril(rows.T @ rows), rows.shape[1]
    places = np.zeros(gram.nnz, dtype=np.int64), (gram.row - gram.col).astype(np.int64) * size + gram.col
    return sparse.csr_array((gram.data, places), shape=(1, (width + 1) * size))


def lower_triangle(band: Floats) -> Sparse:
    return sparse.dia_array((band, -np.arange(len(band))), shape=(band.shape[1],) * 2).tocsc()


class Cholesky:
    """The factor L of a banded H = LL'."""

    def __init__(self, band: Floats) -> None:
        self.band = band
        if not _is_all_but_dense(band):
            self._factor = cholesky_banded(band, lower=True, check_finite=False)
        else:
            self._factor = _as_dense(band, lambda matrix: cholesky(matrix, lower=True, check_finite=False))

    def beside(self, other: "Cholesky") -> "Cholesky":
        """The factor of the block-diagonal matrix of the two."""
        depth = max(len(self.band), len(other.band))
        return Cholesky(np.hstack([np.pad(band, ((0, depth - len(band)), (0, 0))) for band in (self.band, other.band)]))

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
        if _is_all_but_dense(self._factor):
            inverse = _as_dense(self._factor, lambda factor: lapack.dpotri(factor, lower=True)[0])
            return np.asarray((inverse * np.where(np.arange(depth), 2, 1)[:, None]).ravel())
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


def _is_all_but_dense(band: Floats) -> bool:
    """Whether LAPACK's dense routines are the quicker."""
    return bool(2 * len(band) > band.shape[1] > _LEAST_BLOCK)


def _as_dense(band: Floats, routine: Callable[[Floats], Floats]) -> Floats:
    """The band of what a routine makes of the lower triangle of the full matrix."""
    depth, size = band.shape
    upper = np.zeros((size, size + depth))
    diagonals = as_strided(upper, (depth, size), (upper.strides[1], sum(upper.strides)))
    diagonals[:] = band
    upper[:, :size] = routine(upper[:, :size].T).T
    upper[:, size:] = 0.0
    return diagonals.copy(order="F")


@lru_cache(maxsize=16)
def _places(rows: int, columns: int, depth: int) -> tuple[Ints, Ints]:
    """The rows and columns of a panel that lie within the band."""
    row, column = np.nonzero(np.tri(rows, columns, dtype=bool) & ~np.tri(rows, columns, -depth, dtype=bool))
    return row, column
