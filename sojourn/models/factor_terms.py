"""An intensity multiplied by factor terms that run with the clock."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.knots import Knots, merged_knots
from sojourn._common.time_scales import Clock
from sojourn.models.design import Design
from sojourn.models.intensity import Intensity

_LARGEST_EXPONENT = 700.0  # reached only by a covariate that is 0 because it has not been given yet


class WithFactorTerms(Intensity, kind="factor_terms"):
    """A baseline times exp(design . coefficients), for one life, whose fixed columns are `coded`.

    Unless `strict`, a time outside the bands of the design is not refused.
    """

    def __init__(
        self,
        baseline: Intensity,
        design: Design,
        coded: Mapping[str, float],
        coefficients: Floats,
        strict: bool = True,
    ) -> None:
        self._parts = (baseline,)
        self._design, self._coded, self._coefficients, self._strict = design, coded, coefficients, strict

    @property
    def scales(self) -> frozenset[str]:
        return super().scales | self._design.scales(self._coded)

    @cached_property
    def _own_knots(self) -> Knots:
        return self._design.knots(self._coded)

    @property
    def _knots(self) -> Knots:
        return merged_knots([super()._knots, self._own_knots])

    @property
    def _singular(self) -> Knots:
        return self._design.singular(self._coded)

    def _multiplier(self, clock: Clock) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(np.exp(self._design.matrix(self._coded, clock, strict=self._strict) @ self._coefficients))

    def _rate(self, clock: Clock) -> Floats:
        return np.asarray(self._parts[0]._rate(clock) * self._multiplier(clock))

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        if np.isinf(self._closing_age):
            return super()._integral(clock, years)
        closed = np.isinf(self._parts[0]._integral(clock, years))
        return np.where(closed, np.inf, super()._integral(clock, np.where(closed, 0.0, years)))

    def _part_slopes(self, clock: Clock) -> Sequence[Floats]:
        return [self._multiplier(clock)]

    def _to_dict(self) -> dict[str, Any]:
        return {"design": self._design.to_dict(), "coded": self._coded, "coefficients": self._coefficients}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        coefficients = np.array(content["coefficients"], dtype=np.float64)
        return cls(parts[0], Design.from_dict(content["design"]), content["coded"], coefficients)

    def __repr__(self) -> str:
        return f"({self._parts[0]!r} * exp({self._design.formula}))"


def with_factors(
    baseline: Intensity, design: Design, coded: Mapping[str, float], coefficients: Floats, *, strict: bool = True
) -> Intensity:
    """The rate of one life: a plain multiple of the baseline, unless a term runs with the clock."""
    if not design.names:
        return baseline
    if design.running(coded):
        return WithFactorTerms(baseline, design, coded, coefficients, strict)
    return baseline * float(np.exp(min(float(design.matrix(coded, Clock()) @ coefficients), _LARGEST_EXPONENT)))
