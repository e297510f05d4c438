"""The trust-region Newton method for a model in which most parameters are the levels of rating factors.

The plain method takes two gradients for each parameter to find the Hessian, and eigenvectors at every step. Here the
steps come from Cholesky's factor (Moré and Sorensen), and the levels' block of the Hessian from one difference, since
it is their information with its rows and columns scaled. That holds for the levels of any one factor, which share no
record, so that both blocks are diagonal; and for all factors of a Poisson likelihood, where the two blocks are equal.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sojourn._common.arrays import Bools, Floats
from sojourn.estimation.likelihood.terms import Evaluation
from sojourn.estimation.optimise.curvature import SINGULAR, block, cholesky, scales, spectrum, triangular_root
from sojourn.estimation.optimise.trust_region import OptimiserResult, TrustRegionNewton


class _Whitened(NamedTuple):
    """Coordinates in which the information is the identity: `root` for the `levels`, and then the `others`.

    The columns of `directions` move the others, while the levels follow their conditional maximum.
    """

    levels: Bools
    others: Bools
    root: Floats
    directions: Floats


class _Differences(NamedTuple):
    """Minus the Hessian: the ratio of the levels' block to their information, and its product with `directions`."""

    ratio: Floats
    products: Floats


@dataclass(frozen=True, eq=False)
class ManyLevelsNewton(TrustRegionNewton):
    """Wherever a matrix is not positive definite, the plain method takes over."""

    levels: Bools = field(kw_only=True)

    def _free_step(self, gradient: Floats, curvature: Floats, diagonal: Floats, radius: float) -> Floats:
        from scipy.linalg import cho_solve, solve_triangular

        scale, damping = scales(diagonal), 0.0
        for _ in range(30):
            damped = curvature + np.diag(damping * scale**2) if damping else curvature
            if (factor := cholesky(damped)) is None:
                damping = max(10 * damping, 10 * SINGULAR)
                continue
            step: Floats = cho_solve((factor, True), gradient, check_finite=False)
            if (length := np.linalg.norm(step * scale)) <= 1.1 * radius:
                return step
            slope = solve_triangular(factor, step * scale**2 / length, lower=True, check_finite=False)
            damping += (length / radius - 1) / (slope @ slope)
        return super()._free_step(gradient, curvature, diagonal, radius)

    def _hessian(self, point: Floats, here: Evaluation) -> Floats:
        whitened = self._whitened(point, here)
        found = whitened and self._level_differences(point, here, whitened, self.difference_step / 10)
        if whitened is None or found is None or found.ratio.min(initial=1) <= 0:
            return here.information
        levels, others, _, directions = whitened
        scale = np.ones(len(point))
        scale[levels] = np.sqrt(found.ratio)
        hessian = here.information * scale * scale[:, None]
        back = np.linalg.inv(directions[others])
        following = directions[levels] @ back
        across = found.products[levels] @ back - block(hessian, levels) @ following
        own = found.products[others] @ back - across.T @ following
        hessian[np.ix_(levels, others)], hessian[np.ix_(others, levels)] = across, across.T
        hessian[np.ix_(others, others)] = (own + own.T) / 2
        return here.information if cholesky(block(hessian, levels | others)) is None else hessian

    def _verified(self, point: Floats, here: Evaluation, gain: float) -> OptimiserResult:
        if (whitened := self._whitened(point, here)) is None:
            return OptimiserResult(point, here, "singular")
        for step in self._difference_steps(gain):
            ahead, behind = (self._level_differences(point, here, whitened, side) for side in (step, -step))
            if ahead is not None and behind is not None and (root := _root(whitened, ahead, behind)) is not None:
                return OptimiserResult(point, here, "converged", root)
        return OptimiserResult(point, here, "diverging")

    def _whitened(self, point: Floats, here: Evaluation) -> _Whitened | None:
        """By block elimination; None if the information is singular."""
        moving, information = self.moving(point, here), here.information
        levels, others = moving & self.levels, moving & ~self.levels
        if (root := triangular_root(block(information, levels))) is None:
            return None
        across = root.T @ information[np.ix_(levels, others)]
        values, vectors = spectrum(block(information, others) - across.T @ across, np.diag(information)[others])
        if values.min(initial=1) < 10 * SINGULAR:  # the subtraction has more rounding than the information itself
            return None
        directions = np.zeros((len(point), len(values)))
        directions[others] = vectors / np.sqrt(values)
        directions[levels] = -root @ (across @ directions[others])
        return _Whitened(levels, others, root, directions)

    def _level_differences(
        self, point: Floats, here: Evaluation, whitened: _Whitened, step: float
    ) -> _Differences | None:
        levels = whitened.levels
        together = levels / scales(np.diag(here.information))
        changes = self._changes(point, here, np.column_stack([together, whitened.directions]), step)
        if changes is None:
            return None
        return _Differences(changes[levels, 0] / (here.information @ together)[levels], changes[:, 1:])


def _root(whitened: _Whitened, ahead: _Differences, behind: _Differences) -> Floats | None:
    """The root of the inverse of minus the Hessian, if that is positive definite and the same on both sides."""
    ratio, products = (ahead.ratio + behind.ratio) / 2, (ahead.products + behind.products) / 2
    if not ((ratio > 1e-6) & (np.abs(ahead.ratio - behind.ratio) < 0.05 * ratio)).all():
        return None
    levels, directions, count = whitened.levels, whitened.directions, len(ratio)
    root = np.zeros((len(levels), count + directions.shape[1]))
    root[levels, :count] = whitened.root / np.sqrt(ratio)[:, None]
    across = root[:, :count].T @ products
    own = directions.T @ products
    sizes, axes = np.linalg.eigh((own + own.T) / 2 - across.T @ across)
    if sizes.min(initial=1) <= 1e-6:
        return None
    unit = axes / np.sqrt(sizes)
    root[:, count:] = (directions - root[:, :count] @ across) @ unit
    gap = unit.T @ directions.T @ (ahead.products - behind.products) @ unit
    return root if np.abs(gap).max(initial=0) < 0.05 else None
