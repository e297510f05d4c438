"""The further charge on a fund that pays for its guarantees: the least root of their shortfall.

Each trial charge is a contract of its own, so SciPy's root finders would call the engine once a policy and step.
The shortfall is smooth in the charge, so all policies are valued at the same Chebyshev points, and each one's root is
taken from its interpolating polynomial. Where that is not yet accurate, the bracket is searched again at new points.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_indices
from sojourn.contingencies.engine_values import ExpectedValues
from sojourn.contingencies.expressions import Expression, Gathered, Gradients, Perturbation
from sojourn.contingencies.policy_arrays import PolicyArrays
from sojourn.errors import ModelError

_POINTS = chebyshev.chebpts2(9)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))
_RANGES = np.append(0.0, 0.03 * 3.0 ** np.arange(8))
"""The charges that are searched in turn. The last takes the whole fund within weeks."""
_TOLERANCE = 1e-8
"""The size allowed for a polynomial's highest term, as a share of its largest."""
_NARROWEST = 1e-10
"""The search stops at such a bracket, as it never would at the kink of a guarantee with no volatility."""


class _Roots(NamedTuple):
    """Some roots, and their derivatives [root, point] by the shortfall at the `points` from which they were found."""

    rows: Ints
    values: Floats
    points: Floats
    slopes: Floats


class FairCharges(Expression):
    """The root for each of some flat `arrays`, whose benefits are the shortfall; with `funds`, one root for them all.

    `cost` is that of the guarantees, which rests on the same estimates.
    """

    def __init__(self, arrays: PolicyArrays, cost: Expression, funds: Floats | None = None) -> None:
        self._arrays, self._funds = arrays, funds
        count = arrays.size if funds is None else 1
        self._found = list(self._search(np.arange(count), None))
        charges = _gathered(self._found, count)
        if (lacking := np.isinf(charges)).any():
            which = f" for {lacking.sum():,} of {count:,} kinds of policy" if count > 1 else ""
            cause = f"there is no fair charge{which}: however much of the fund is taken, the guarantees cost more"
            raise ModelError(f"{cause}. Lower the guarantee or its growth", argument="guarantee")
        super().__init__(charges)
        self.is_estimated, self.df, self.conventions = cost.is_estimated, cost.df, cost.conventions

    def differentiate(self) -> Gradients:
        """By the implicit function theorem."""
        found: Gradients = {}
        for roots in self._found:
            if len(roots.rows) == 1:  # one valuation at the root itself is then enough
                roots = roots._replace(points=roots.values, slopes=roots.slopes.sum(axis=1, keepdims=True))
            arrays = self._at(roots.points, roots.rows)
            shortfalls = ExpectedValues(arrays, np.zeros(arrays.size), None)
            places, weights = np.arange(arrays.size).reshape(arrays.shape).T, roots.slopes
            if self._funds is not None:
                places, weights = places.reshape(1, -1), (self._funds[:, None] * weights).reshape(1, -1)
            for source, gradient in Gathered(shortfalls, places, weights).gradients.items():
                found.setdefault(source, np.zeros((self.value.size, gradient.shape[1])))[roots.rows] = gradient
        return found

    def evaluate(self, rows: Ints, arguments: Sequence[Floats], z: Perturbation) -> Floats:
        return _gathered(list(self._search(rows, z)), self.value.size)[rows]

    def _at(self, charges: Floats, rows: Ints) -> PolicyArrays:
        """The policies behind some roots, as [charge, policy]."""
        arrays = self._arrays.taken(rows) if self._funds is None else self._arrays
        further = {"further": charges[:, None]}
        return replace(arrays, labels=further, terms={**arrays.terms, **further})

    def _search(self, rows: Ints, z: Perturbation | None) -> Iterator[_Roots]:
        for low, high in pairwise(_RANGES):
            for roots in self._within(low, high, rows, z) if rows.size else ():
                rows = np.setdiff1d(rows, roots.rows)
                yield roots

    def _within(self, low: float, high: float, rows: Ints, z: Perturbation | None) -> Iterator[_Roots]:
        """The roots that lie between two charges, at the lower of which the shortfall is not negative."""
        points = low + (high - low) * (_POINTS + 1) / 2
        arrays = self._at(points, rows)
        groups = arrays.groups(z=z)
        shortfalls = arrays.gathered(groups, (group.valuation.at().mean for group in groups))
        shortfalls = shortfalls if self._funds is None else shortfalls @ self._funds[:, None]
        paid = (shortfalls <= 0).any(axis=0)
        rows, first, series = rows[paid], (shortfalls[:, paid] <= 0).argmax(axis=0), _TO_SERIES @ shortfalls[:, paid]
        good = np.abs(series[-1]) <= _TOLERANCE * np.abs(series).max(axis=0)
        good |= (first == 0) | (high - low < _NARROWEST)
        if good.any():
            at, slopes = _roots(series[:, good], first[good])
            yield _Roots(rows[good], low + (high - low) * (at + 1) / 2, points, slopes * (high - low) / 2)
        rows, first = rows[~good], first[~good]
        for same in group_indices(np.unique(first, return_inverse=True)[1]) if rows.size else ():
            yield from self._within(points[first[same[0]] - 1], points[first[same[0]]], rows[same], z)


def _roots(series: Floats, first: Ints) -> tuple[Floats, Floats]:
    """By bisection, each polynomial's root just below its point `first`; and its derivatives by the values."""
    below, above = _POINTS[np.maximum(first - 1, 0)], _POINTS[first]
    for _ in range(52):
        middle = (below + above) / 2
        short = chebyshev.chebval(middle, series, tensor=False) > 0
        below, above = np.where(short, middle, below), np.where(short, above, middle)
    slope = chebyshev.chebval(above, chebyshev.chebder(series), tensor=False)
    weights = chebyshev.chebvander(above, len(_POINTS) - 1) @ _TO_SERIES
    return above, -weights / np.where(first > 0, slope, np.inf)[:, None]


def _gathered(found: Sequence[_Roots], count: int) -> Floats:
    """Infinite where there is no root."""
    charges = np.full(count, np.inf)
    for roots in found:
        charges[roots.rows] = roots.values
    return charges
