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
    """Convert between the intensities of competing causes and their dependent and independent yearly probabilities.

    Give exactly one of the three. The intensities are taken as constant through the year.

    Parameters
    ----------
    intensities : dict, Series or array_like, optional
        The force of each cause.
    dependent : dict, Series or array_like, optional
        The probability of leaving by each cause while the others also act.
    independent : dict, Series or array_like, optional
        The probability of leaving by each cause, were it the only one.

    Returns
    -------
    DataFrame
        A row for each cause, with its `intensity` and its `dependent` and `independent` probabilities.

    Raises
    ------
    ModelError
        If not exactly one is given, or the probabilities leave nobody.

    Examples
    --------
    >>> import sojourn as sj
    >>> found = sj.estimation.decrement_probabilities(independent={"death": 0.02, "lapse": 0.2})
    >>> found["dependent"].round(4).to_dict()
    {'death': 0.0179, 'lapse': 0.1981}
    """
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
    """Estimate a year's rates of decrement from the head counts at its start and end, and its exits by cause.

    Entrants are taken to arrive evenly through the year.

    Parameters
    ----------
    opening, closing : float
        The number of lives at the start and at the end of the year.
    exits : dict, Series or array_like
        The number who left in the year, by cause.

    Returns
    -------
    DataFrame
        The columns of `decrement_probabilities`, and the `std_error` of each intensity with the exits taken as Poisson.

    Raises
    ------
    DataError
        If the two counts together do not exceed the exits.

    Examples
    --------
    >>> import sojourn as sj
    >>> found = sj.estimation.census_decrements(1000, 900, {"death": 20, "lapse": 180})
    >>> found["dependent"].round(4).to_dict()
    {'death': 0.019, 'lapse': 0.1714}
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
    """Estimate the intensities each way between two groups, A and B, from head counts at the start and end of periods.

    Parameters
    ----------
    in_a, in_b : float or array_like
        The opening count of each group, for one or more periods.
    from_a, from_b : float or array_like, optional
        The closing count in B, split by the group in which its members began.
    later_in_b : float or array_like, optional
        In their place, the closing count in B as a total. It needs periods with different mixes of the two groups.
    years : float, default 1
        The length of a period.
    shrinkage : float, default 0
        The small share by which the two groups together shrink in a year. Half of that share of the intensity from A to
        B is added back to both proportions.
    level : float, default 0.95
        The confidence level.

    Returns
    -------
    DataFrame
        A row for each of A>B and B>A, with the intensity, its standard error and its limits.

    Raises
    ------
    FitError
        If no intensities give these counts.

    Examples
    --------
    >>> import sojourn as sj
    >>> found = sj.estimation.head_count_intensities(2000, 300, from_a=80, from_b=210)
    >>> found.iloc[:, 0].round(4).to_dict()
    {'A>B': 0.0489, 'B>A': 0.3666}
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
