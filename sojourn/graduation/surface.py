"""The log rates of a whole table, and their errors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from sojourn._common.arrays import Floats
from sojourn.graduation.banded import Cholesky, Sparse

_MOST_DIRECTIONS = 120
_KEPT = 0.995


@dataclass(frozen=True, eq=False)
class Errors:
    """Log rates err by design @ β + extra @ z, where β has the given precision and z is standard normal.

    `extra` has the errors that come from the choice of smoothing weights, and from a closure.
    """

    design: Sparse
    precision: Cholesky
    extra: Floats

    @classmethod
    def of(cls, design: Sparse, precision: Cholesky) -> "Errors":
        return cls(sparse.csr_array(design), precision, np.zeros((design.shape[0], 0)))

    @cached_property
    def std_errors(self) -> Floats:
        return np.sqrt(self.precision.variances(self.design) + np.square(self.extra).sum(axis=1))

    def mapped(self, rows: Sparse) -> "Errors":
        """The errors of linear combinations of the log rates."""
        return Errors(sparse.csr_array(rows @ self.design), self.precision, rows @ self.extra)

    def root(self) -> Floats:
        """B such that BB' is the covariance."""
        return np.column_stack([self.precision.half_solve(self.design.T.toarray()).T, self.extra])

    @cached_property
    def principal(self) -> Floats:
        """A root with few columns: the principal components of the correlations, scaled to keep each variance."""
        scale = np.divide(1.0, self.std_errors, out=np.zeros(len(self.extra)), where=self.std_errors > 0)
        scaled, size = sparse.diags_array(scale) @ self.design, self.design.shape[1]

        def spread(directions: Floats) -> Floats:
            return np.asarray(scaled @ self.precision.half_solve(directions, transposed=True))

        directions = np.eye(size)
        if size > 2 * _MOST_DIRECTIONS:
            # Subspace iteration finds the leading components without forming the covariance.
            directions = np.random.default_rng(0).standard_normal((size, 3 * _MOST_DIRECTIONS // 2))
            for _ in range(3):
                directions = np.linalg.qr(self.precision.half_solve(scaled.T @ spread(directions)))[0]
        loadings = np.column_stack([spread(directions), scale[:, None] * self.extra])
        variances, axes = np.linalg.eigh(loadings.T @ loadings)
        count = np.searchsorted(np.cumsum(variances[::-1]), _KEPT * np.count_nonzero(scale)) + 1
        loadings = loadings @ axes[:, ::-1][:, : min(count, _MOST_DIRECTIONS)]
        return np.asarray(loadings * (self.std_errors / np.maximum(np.linalg.norm(loadings, axis=1), 1e-12))[:, None])


@dataclass(frozen=True, eq=False)
class Surface:
    """What a method makes of the data. Its own rates hold up to the attained age `reach`, and a closure follows.

    `free` has the log rates before the orderings, and `strain` is what they cost in penalised deviance.
    """

    log_rate: Floats
    free: Floats
    errors: Errors
    edf: float
    variance_ratio: float
    strain: float
    reach: float
    smoothing: Mapping[str, float] = field(default_factory=dict)
    credibility: float | None = None
    fit: object = None
