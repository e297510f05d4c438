"""Whether the levels of one axis differ in their trend along a time axis, which their totals cannot show.

This is the score test for an interaction. Time is scored by its mid-rank among the expected events, which is bounded,
so that a few outlying cells or an open band cannot decide the test. Each level's deviations are reduced to one linear
contrast, so the cells need not be laid out by both axes, and no model is fitted again.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_sum
from sojourn.diagnostics.battery.deviations import Deviations
from sojourn.diagnostics.battery.findings import Finding
from sojourn.diagnostics.battery.graduation_tests import heterogeneity
from sojourn.diagnostics.battery.leverage import FittedCells
from sojourn.diagnostics.battery.pooling import pool

INTERACTION = "a missing interaction"

_FEWEST_EVENTS = 5.0
"""A level's contrast must be as near to normal as a count with this mean. Fewer would reject true rates too often."""

_POOLING = 3
"""Levels are joined until they expect this multiple of those events, since a contrast rests on only part of them."""


def trend_tests(fitted: FittedCells, by: Sequence[str], ratio: float) -> Iterator[tuple[str, Finding]]:
    """A test along each time axis for each factor, and for each time axis that is not among the axes `by`."""
    cells = fitted.cells
    compared = [axis for axis in cells.axes if axis not in cells.time_axes or axis not in by]
    if not compared or not cells["expected"].sum() > 0:
        return
    ranks = {axis: _mid_ranks(cells.codes([axis]), cells["expected"]) for axis in cells.axes if axis in cells.time_axes}
    fewest = _FEWEST_EVENTS * max(ratio, 1.0) * cells.amount_dispersion**2
    counts = cells["expected"] * np.minimum(1, (1 - cells.q) / np.maximum(cells.q, 0.5)) / cells.claim_size
    for axis in compared:
        level = cells.codes([axis])
        level = pool(group_sum(level, counts), _POOLING * fewest)[level]
        for time in (time for time in ranks if time != axis and (axis not in cells.time_axes or time in by)):
            trends = _trends(fitted, level, ranks[time], counts / fewest, ratio)
            if len(trends) > 1 and (found := heterogeneity(trends)).df > 0:
                name = time.replace("_", " ")
                advice = f"the effect of {axis} changes with {name}, so give each level its own rates or its own slope"
                statistic, df = found.statistic, found.df
                yield axis, Finding(f"trends by {name}", statistic, chdtrc(df, statistic), INTERACTION, advice, df)


def _mid_ranks(step: Ints, expected: Floats) -> Floats:
    shares = group_sum(step, expected) / expected.sum()
    return np.asarray((np.cumsum(shares) - shares / 2)[step])


def _trends(fitted: FittedCells, level: Ints, rank: Floats, sizes: Floats, ratio: float) -> Deviations:
    """Each level's contrast, as actual less expected; `expected` is what a trend common to all levels would add.

    `sizes` are the cells' events, in units of the fewest that a contrast needs. A level with fewer is left out.
    """
    from scipy.sparse import csr_array

    actual, expected, variance = (fitted.cells[name] for name in ("actual", "expected", "variance"))
    totals = np.maximum(group_sum(level, expected), 1e-300)
    score = rank - (group_sum(level, rank * expected) / totals)[level]
    common, spread = (group_sum(level, score**2 * weight) for weight in (expected, variance))
    # A level with more events than expected has more variance too, which is no sign of a trend.
    spread *= ratio * np.maximum(group_sum(level, actual) / totals, 1.0)
    second, fourth = (group_sum(level, score**power * sizes) for power in (2, 4))
    kept = (second**2 > fourth) & (common > 1e-9 * totals)
    rows = np.arange(len(level)) if fitted.rows is None else fitted.rows
    contrasts = csr_array((np.sqrt(ratio) * score * expected, (level, rows)), (len(totals), len(fitted.slopes)))
    found = common + group_sum(level, score * (actual - expected))
    return Deviations(found[kept], common[kept], spread[kept], contrasts[kept] @ fitted.slopes, whole=False)
