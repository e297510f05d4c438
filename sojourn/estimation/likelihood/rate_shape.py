"""What is known of a rate before its coefficients are: its scales, its knots, and where it is level."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.knots import Knots, merged_knots
from sojourn._common.time_scales import Clock
from sojourn.models.design import Design
from sojourn.models.intensity import Intensity
from sojourn.models.thresholds import axis_of, reading


class RateShape(Intensity):
    """The scales and knots of a baseline times terms whose coefficients are not yet known.

    Its rate is that for arbitrary coefficients, and serves only to show where the true rate is level.
    """

    def __init__(self, baseline: Intensity, draft: Design, thresholds: Knots, held: Mapping[str, float]) -> None:
        self._parts, self._draft, self._singular = (baseline,), draft, draft.singular(held)
        self._scales, self._all_knots = (
            draft.scales(held),
            merged_knots([baseline._knots, draft.knots(held), thresholds]),
        )

    @property
    def scales(self) -> frozenset[str]:
        return super().scales | self._scales

    @property
    def _knots(self) -> Knots:
        return self._all_knots

    def _rate(self, clock: Clock) -> Floats:
        draft = self._draft
        times = {name: reading(clock, name) for name in draft.times}
        values: list[Any] = []
        for factor in draft.factors:
            if not times.keys() >= set(factor.columns):
                values += [times[name] for name in factor.columns if name in times]
            elif draft.is_banded(factor):
                values.append(draft.band_at(factor.columns[0], factor.values(times)))
            else:
                values.append(factor.values(times))
        return np.asarray(self._parts[0]._rate(clock) * np.exp(_weighted_sum(values)))


def smooth_axes(shape: Intensity) -> frozenset[str]:
    """The time scales, running or fixed, along which a rate may change between its knots."""
    if not isinstance(shape, RateShape):
        return shape.scales
    draft = shape._draft
    names = (name for factor in draft.factors if not draft.is_banded(factor) for name in factor.smooth_columns)
    return shape._parts[0].scales | {axis_of(name) for name in names if name in draft.times}


def _weighted_sum(values: Sequence[Any]) -> Any:
    return sum(np.arcsinh(value) / np.sqrt(place + 2) for place, value in enumerate(values))
