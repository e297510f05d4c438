"""The choice of a few weighted instants that give the same sums as many records."""

import numpy as np

from sojourn._common.time_scales import Clock
from sojourn.estimation.likelihood.binning import FEWEST_BINS, ORDER
from sojourn.estimation.likelihood.chebyshev_grid import ChebyshevGrid, suits_a_grid
from sojourn.estimation.likelihood.integrals import bins_for, extent
from sojourn.estimation.likelihood.observations import Observations, Refinement
from sojourn.models.intensity import Intensity

_NODES_A_GROUP = FEWEST_BINS * ORDER
_NODES_A_STAY = 8  # about as many as integrate over a stay that is not pooled


def pooled_nodes(
    records: Observations,
    shape: Intensity,
    groups: int,
    refinement: Refinement | None,
    ends: tuple[float, float] | None = None,
) -> Observations | None:
    """Nodes for events or exposure under a rate of this shape; None if they would save no work.

    `ends` is the range that bins must cover, if that is wider than the records' own.
    """
    if not shape.scales:
        mass = records.group_sums(np.ones(1) if records.years is None else records.years, groups)
        return Observations(Clock(age=np.zeros(groups)), mass, np.arange(groups))[mass > 0]
    if records.years is None and not np.isfinite(records.weight.sum()):  # a life outlived its standard table
        return None
    if suits_a_grid(shape) and refinement is None:  # a refinement means that the grid did not follow the rate
        grid, cost = ChebyshevGrid(shape, records), len(records) * (1 if records.years is None else _NODES_A_STAY)
        return grid.condensed() if groups * len(grid) < cost else None
    allowed = len(records) if records.years is None else max(4 * len(records), 8 * _NODES_A_GROUP)
    if len(shape.scales) > 1 or groups * _NODES_A_GROUP > allowed:
        return None
    return bins_for(shape, *(ends or extent(records)), refinement).condensed(records, groups)
