"""Dependent and single-decrement rates from each other, and the intensity of one cause."""

from collections.abc import Mapping, Sequence
from typing import Any, Final

import numpy as np
from numpy.polynomial.legendre import leggauss

from sojourn._common.arrays import Floats
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.exact_ages import AgeLabels
from sojourn.models.intensity import Intensity
from sojourn.tables.life import LifeTable
from sojourn.tables.period_rates import PeriodRates

UNIFORM_SINGLE: Final = "uniform_single"


def total(q: Floats) -> Floats:
    """The rate of all causes together; what rounding leaves within a hair of 1 is 1."""
    summed = q.sum(axis=-1)
    return np.where(np.abs(summed - 1) < 1e-12, 1.0, summed)


def shares(parts: Floats) -> Floats:
    summed = parts.sum(axis=-1, keepdims=True)
    return np.asarray(np.divide(parts, summed, out=np.zeros(parts.shape), where=summed > 0))


def dependent_rates(single: Floats, fractional: str) -> Floats:
    """Rows of dependent rates from rows of single-decrement rates."""
    if fractional == UNIFORM_SINGLE:
        return single * _exposed(single)
    certain = single == 1
    if (certain.sum(axis=-1) > 1).any():
        raise ModelError(f"two causes with a rate of 1 cannot be split; use fractional={UNIFORM_SINGLE!r}")
    forces = -np.log1p(-np.where(certain, 0.0, single))
    leaving = -np.expm1(-forces.sum(axis=-1, keepdims=True))
    return np.asarray(np.where(certain.any(axis=-1, keepdims=True), certain, leaving * shares(forces)))


def single_rates(q: Floats, fractional: str) -> Floats:
    """Rows of single-decrement rates from rows of dependent rates."""
    with np.errstate(divide="ignore"):
        force = -np.log1p(-total(q))[:, None]
    if fractional == UNIFORM_SINGLE:
        return np.array([_uniform_single(row, whole) for row, whole in zip(q, force[:, 0], strict=True)])
    return np.asarray(-np.expm1(-np.where(q > 0, force, 0.0) * shares(q)))


def _exposed(single: Floats) -> Floats:
    """For each cause, the mean over the year of surviving the others: a polynomial, so Gauss's rule is exact."""
    nodes, weights = leggauss(single.shape[-1])
    staying = 1 - single[..., None] * (nodes + 1) / 2
    return np.asarray(staying.prod(axis=-2, keepdims=True) / staying @ weights / 2)


def _uniform_single(q: Floats, force: float) -> Floats:
    """The largest cause is found from p = Π(1 − q′), which keeps the iteration quick when p is near 0."""
    single, largest = q.copy(), np.arange(q.size) == q.argmax()
    for _ in range(10_000):
        others = np.minimum(q / _exposed(single), 1 - 1e-16)
        following = np.where(largest, max(-np.expm1(-force - np.log1p(-others[~largest]).sum()), 0.0), others)
        if np.abs(following - single).max() <= 4e-16 * following.max():
            break
        single = (single + following) / 2
    return following


class Share(Intensity, kind="share_of_table"):
    """The part of a table's force that is due to one cause, its share being fixed within each year of age."""

    def __init__(self, whole: LifeTable, share: Floats) -> None:
        self._whole, self._share = whole, np.asarray(share, dtype=np.float64)
        self._grid = PeriodRates(whole._q[None], whole._edges, whole.fractional, self._share[None])

    @property
    def scales(self) -> frozenset[str]:
        return self._whole.scales

    @property
    def _knots(self) -> Mapping[str, Floats]:
        return self._whole._knots

    @property
    def _age_labels(self) -> AgeLabels | None:
        return self._whole._age_labels

    @property
    def _closing_age(self) -> float:
        age = self._whole._closing_age
        return age if np.isfinite(age) and self._share[int(age) - 1 - self._whole.first_age] > 0 else np.inf

    def _rate(self, clock: Clock) -> Floats:
        return self._whole._checked(self._grid.rate(0, clock.read("age")), clock, np.zeros(()))

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        return self._whole._checked(self._grid.integral(0, clock.read("age"), years), clock, years)

    def _to_dict(self) -> dict[str, Any]:
        return {"table": self._whole._arguments(), "share": self._share}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        return cls(LifeTable(**content["table"]), content["share"])

    def __repr__(self) -> str:
        return f"a share of {self._whole!r}"
