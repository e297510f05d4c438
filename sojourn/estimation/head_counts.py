"""Constant intensities from head counts, and the dependent and independent probabilities that go with them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import exprel

from sojourn._common.arrays import Floats, floats, normal_point, number
from sojourn.errors import DataError, FitError, ModelError
from sojourn.models.laws import Parameter

ByCause: TypeAlias = Mapping[Any, float] | ArrayLike


def decrement_probabilities(
    *, intensities: ByCause | None = None, dependent: ByCause | None = None, independent: ByCause | None = None
) -> pd.DataFrame:
    """Each cause's intensity, dependent and independent probability over a year, from any one of the three."""
    given = [values for values in (intensities, dependent, independent) if values is not None]
    if len(given) != 1:
        raise ModelError("give one of intensities=, dependent= and independent=")
    causes, values = _by_cause(given[0], "the intensities or probabilities")
    if dependent is not None:
        if values.sum() >= 1:
            raise ModelError(f"dependent probabilities must add up to less than 1, not {values.sum():g}")
        values = values / exprel(np.log1p(-values.sum()))
    elif independent is not None:
        if values.max() >= 1:
            raise ModelError(f"an independent probability must be less than 1, not {values.max():g}")
        values = -np.log1p(-values)
    columns = {"intensity": values, "dependent": values * exprel(-values.sum()), "independent": -np.expm1(-values)}
    return pd.DataFrame(columns, index=causes)


def census_decrements(opening: float, closing: float, exits: ByCause) -> pd.DataFrame:
    """`decrement_probabilities` from the counts at the start and end of a year and its exits by cause.

    Entrants are taken to arrive evenly. `std_error` is that of the intensity, the exits being taken as Poisson.
    """
    causes, counts = _by_cause(exits, "exits")
    opening, closing = number(opening, "opening"), number(closing, "closing")
    if min(opening, closing) < 0 or opening + closing <= counts.sum():
        raise DataError("the opening and closing counts must together exceed the exits: use a shorter period")
    exposed = (opening + closing + counts.sum()) / 2
    frame = decrement_probabilities(dependent=pd.Series(counts / exposed, causes))
    return frame.assign(std_error=np.sqrt(counts) / (exposed * exprel(-frame["intensity"].sum())))


def head_count_intensities(
    in_a: ArrayLike,
    in_b: ArrayLike,
    *,
    from_a: ArrayLike | None = None,
    from_b: ArrayLike | None = None,
    later_in_b: ArrayLike | None = None,
    years: float = 1.0,
    shrinkage: float = 0.0,
    level: float = 0.95,
) -> pd.DataFrame:
    """The intensities A>B and B>A of two groups that are counted at the start and end of one or more periods.

    `in_a` and `in_b` are the opening counts. Give the closing count in B split into `from_a` and `from_b`, or as the
    total `later_in_b` if origins are unknown. If the whole group shrinks by a small share `shrinkage` a year, half of
    that share of the intensity A>B is added back to both proportions.
    """
    return two_way_estimate(in_a, in_b, from_a, from_b, later_in_b, years, shrinkage, level)[0]


def two_way_estimate(
    in_a: ArrayLike,
    in_b: ArrayLike,
    from_a: ArrayLike | None,
    from_b: ArrayLike | None,
    later_in_b: ArrayLike | None,
    years: float,
    shrinkage: float,
    level: float,
) -> tuple[pd.DataFrame, Floats]:
    """The frame of `head_count_intensities`, and the covariance of the two intensities."""
    z, years = normal_point(level), Parameter("years", "positive").checked(years)
    shrinkage = Parameter("shrinkage", "non-negative").checked(shrinkage)
    if from_a is not None and from_b is not None and later_in_b is None:
        p, covariance = _by_origin(*_counts(in_a=in_a, in_b=in_b, from_a=from_a, from_b=from_b))
    elif from_a is None and from_b is None and later_in_b is not None:
        p, covariance = _by_totals(*_counts(in_a=in_a, in_b=in_b, later_in_b=later_in_b))
    else:
        raise ModelError("give both from_a and from_b, or else later_in_b")
    rates, slopes = _two_way(p + shrinkage * years * _two_way(p)[0][0] / 2)
    rates, covariance = rates / years, slopes @ covariance @ slopes.T / years**2
    error = np.sqrt(np.diag(covariance))
    factor = np.exp(np.minimum(z * error / np.where(rates > 0, rates, np.nan), 700))
    columns = {"intensity": rates, "std_error": error, "lower": rates / factor, "upper": rates * factor}
    frame = pd.DataFrame(columns, index=pd.Index(["A>B", "B>A"], name="transition"))
    if (unseen := rates == 0).any():  # the log scale fails, so take the exact limit for no events
        exposure = years * np.sum(_counts(in_a=in_a, in_b=in_b), axis=1) * exprel(-years * rates.sum())
        frame.loc[unseen, "lower"], frame.loc[unseen, "upper"] = 0.0, -np.log((1 - level) / 2) / exposure[unseen]
    return frame.assign(independent=-np.expm1(-rates)), covariance


def _two_way(p: Floats) -> tuple[Floats, Floats]:
    """The intensities a period, from the chances of being in B having been in A and in B, and their derivatives."""
    if p[1] <= p[0]:
        raise FitError(
            f"no intensities give these counts: the share in B of those who were in B ({p[1]:.4g}) must exceed that "
            f"of those who were in A ({p[0]:.4g}); count more often"
        )
    moved = np.array([p[0], 1 - p[1]])
    if moved.min() < 0:
        raise FitError(f"the counts imply shares in B of {p[0]:.4g} and {p[1]:.4g}, outside 0 to 1: add observations")
    total = moved.sum()
    stretch = 1 / exprel(np.log1p(-total))
    slope = (1 / (1 - total) - stretch) / total if total > 1e-8 else 0.5
    return moved * stretch, (stretch * np.eye(2) + slope * moved[:, None]) * [1, -1]


def _by_origin(in_a: Floats, in_b: Floats, from_a: Floats, from_b: Floats) -> tuple[Floats, Floats]:
    if (from_a > in_a).any() or (from_b > in_b).any() or not (in_a.any() and in_b.any()):
        raise DataError("each group must have members at the start, and no fewer than are found in B from it")
    opening = np.array([in_a.sum(), in_b.sum()])
    p = np.array([from_a.sum(), from_b.sum()]) / opening
    return p, np.diag(p * (1 - p) / opening)


def _by_totals(in_a: Floats, in_b: Floats, later: Floats) -> tuple[Floats, Floats]:
    """Neyman's minimum chi-square, with the errors of the two binomial counts that make up each total."""
    opening = np.column_stack([in_a, in_b])
    if (later == 0).any() or (later > in_a + in_b).any():
        raise DataError("each later count in B must be above 0 and no more than the whole group: pool empty ones")
    if np.linalg.matrix_rank(opening, rtol=1e-9) < 2:
        raise FitError("totals alone need at least two observations with different mixes of A and B")
    weighted = opening.T / later
    solver = np.linalg.solve(weighted @ opening, weighted)
    p = solver @ later
    return p, solver * (opening @ (p * (1 - p))) @ solver.T


def _counts(**named: ArrayLike) -> list[Floats]:
    counts = [_by_cause(values, name)[1] for name, values in named.items()]
    if len({count.size for count in counts}) > 1:
        raise DataError(f"{', '.join(named)} must have the same length")
    return counts


def _by_cause(values: ByCause, name: str) -> tuple[pd.Index, Floats]:
    given: Any = pd.Series(values) if isinstance(values, Mapping) else values
    array = np.atleast_1d(floats(given, name))
    if array.ndim > 1 or not array.size or (array < 0).any() or not np.isfinite(array).all():
        raise DataError(f"{name} must be a list of finite numbers, none below 0")
    return pd.Index(given.index if isinstance(given, pd.Series) else range(array.size), name="cause"), array
