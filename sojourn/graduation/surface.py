"""The log rates of a whole table, and their errors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sojourn._common.arrays import Floats
from sojourn.estimation import Fit
from sojourn.graduation.banded import Cholesky, Sparse

_LEADING, _MIXTURES = 70, 30
_KEPT = 0.995


@dataclass(frozen=True, eq=False)
class LogRateErrors:
    """Log rates err by design @ β + extra @ z, where β has the given precision and z is standard normal.

    `extra` has the errors that come from the choice of smoothing weights, and from a closure. Its first `biases`
    columns are the bias of smoothing. The errors of one class are `within` those of its set, at these cells.
    """

    design: Sparse
    precision: Cholesky
    extra: Floats
    biases: int = 0
    within: "tuple[LogRateErrors, slice] | None" = None
    is_principal: bool = False

    @classmethod
    def of(cls, design: Sparse, precision: Cholesky) -> "LogRateErrors":
        return cls(sparse.csr_array(design), precision, np.zeros((design.shape[0], 0)))

    @classmethod
    def of_root(cls, root: Floats) -> "LogRateErrors":
        """Errors that are known only by their `principal` root."""
        return cls(sparse.csr_array((len(root), 1)), Cholesky(np.ones((1, 1))), root, is_principal=True)

    @cached_property
    def std_errors(self) -> Floats:
        return np.asarray(np.sqrt(self.precision.variances(self.design) + np.square(self.extra).sum(axis=1)))

    def mapped(self, rows: Sparse) -> "LogRateErrors":
        """The errors of linear combinations of the log rates."""
        return LogRateErrors(sparse.csr_array(rows @ self.design), self.precision, rows @ self.extra, self.biases)

    def part(self, cells: slice) -> "LogRateErrors":
        """The errors of some of the cells, whose `principal` shares its columns with that of any others."""
        return replace(self, design=self.design[cells], extra=self.extra[cells], within=(self, cells))

    def without_bias(self) -> "LogRateErrors":
        return LogRateErrors(self.design, self.precision, self.extra[:, self.biases :])

    def __mul__(self, factor: float) -> "LogRateErrors":
        return LogRateErrors(self.design * factor, self.precision, self.extra * factor, self.biases)

    def __add__(self, other: "LogRateErrors") -> "LogRateErrors":
        """The sum of two independent errors."""
        mine, theirs = (np.hsplit(each.extra, [each.biases]) for each in (self, other))
        return LogRateErrors(
            sparse.csr_array(sparse.hstack([self.design, other.design], format="csr")),
            self.precision.beside(other.precision),
            np.hstack([mine[0], theirs[0], mine[1], theirs[1]]),
            self.biases + other.biases,
        )

    def root(self) -> Floats:
        """B such that BB' is the covariance."""
        return np.column_stack([self.precision.half_solve(self.design.T.toarray()).T, self.extra])

    @cached_property
    def principal(self) -> Floats:
        """A root with few columns, scaled to keep each cell's variance.

        The columns are the leading principal components of the correlations. If those leave too much out, random
        mixtures of the other components follow, which keeps the variance of any sum of cells without bias.
        """
        if self.is_principal:
            return self.extra
        if self.within is not None:
            return self.within[0].principal[self.within[1]]
        scale = np.divide(1.0, self.std_errors, out=np.zeros(len(self.extra)), where=self.std_errors > 0)
        scaled, rng = self.mapped(sparse.diags_array(scale)), np.random.default_rng(0)
        size = self.design.shape[1] + self.extra.shape[1]
        directions = np.eye(size) if size <= 3 * _LEADING else rng.standard_normal((size, 3 * _LEADING // 2))
        # Subspace iteration finds the leading components of a large table without forming its covariance.
        for _ in range(3 * (directions.shape[1] < size)):
            directions = np.linalg.qr(scaled._times_transpose(scaled._times_root(directions)))[0]
        loadings = scaled._times_root(directions)
        variances, axes = np.linalg.eigh(loadings.T @ loadings)
        count = np.searchsorted(np.cumsum(variances[::-1]), _KEPT * np.count_nonzero(scale)) + 1
        directions = directions @ axes[:, ::-1][:, : min(count, _LEADING)]
        if count > _LEADING:
            mixtures = rng.standard_normal((size, _MIXTURES)) / np.sqrt(_MIXTURES)
            directions = np.column_stack([directions, mixtures - directions @ (directions.T @ mixtures)])
        loadings = scaled._times_root(directions)
        return np.asarray(loadings * (self.std_errors / np.linalg.norm(loadings, axis=1).clip(1e-12))[:, None])

    def _times_root(self, directions: Floats) -> Floats:
        """The root times these columns."""
        own, others = np.split(directions, [self.design.shape[1]])
        return np.asarray(self.design @ self.precision.half_solve(own, transposed=True) + self.extra @ others)

    def _times_transpose(self, loadings: Floats) -> Floats:
        """The transpose of the root times these columns."""
        return np.vstack([self.precision.half_solve(self.design.T @ loadings), self.extra.T @ loadings])


@dataclass(frozen=True, eq=False)
class Surface:
    """What a method makes of the data. Its own rates hold up to the attained age `reach`, and a closure follows.

    `free` has the log rates before the orderings, and `constraint_deviance` is what they cost in penalised deviance.
    """

    log_rate: Floats
    free: Floats
    errors: LogRateErrors
    edf: float
    variance_ratio: float
    reach: float
    constraint_deviance: float = 0.0
    smoothing: Mapping[str, float] = field(default_factory=dict)
    credibility: float | None = None
    standard_weight: float | None = None
    fit: Fit | None = None
