"""Occurrences over exposure: exact intervals, the estimator's distribution, and the size of a study.

The limits are Garwood's. statsmodels, their oracle in the tests, has none for a study that stopped at an event.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import floats, normal_point
from sojourn._common.time_scales import Clock
from sojourn.errors import DataError, ModelError
from sojourn.estimation.nonparametric.arguments import checked_spells
from sojourn.experience.cell_frames import cell_columns
from sojourn.experience.cells import Cells
from sojourn.experience.clustering import recurrence_ratio
from sojourn.experience.spells import Spells
from sojourn.experience.views import view
from sojourn.models.intensity import Intensity
from sojourn.models.laws import Parameter, lifetime

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen


class StudySize(NamedTuple):
    """The lives that a study needs, and the events and years of exposure to expect of them."""

    lives: int
    events: float
    exposure: float


def occurrence_exposure(
    events: Spells | Cells | ArrayLike,
    exposure: ArrayLike | None = None,
    *,
    by: str | Sequence[str] | None = None,
    level: float = 0.95,
    stopped_at_event: bool = False,
) -> pd.DataFrame:
    """Crude rates, as events over central exposure, with exact Poisson confidence intervals.

    If the records were read with `id=`, the intervals are widened for duplicated policies. Those from spells are also
    widened where lives plainly differ in how often they repeat a move.

    Parameters
    ----------
    events : array_like, Spells or Cells
        The counts, or the experience.
    exposure : array_like, optional
        The years at risk that go with the counts.
    by : str or list of str, optional
        The axes on which to group an experience.
    level : float, default 0.95
        The confidence level.
    stopped_at_event : bool, default False
        True for complete lifetimes, or a study that ended at a set number of events. The interval is then the exact one
        from the gamma distribution of the exposure.

    Returns
    -------
    DataFrame
        Events, exposure, estimate, std_error, lower and upper.

    Raises
    ------
    ModelError
        If counts are given without exposure, or `by` is given with counts.
    DataError
        If a study that stopped at an event has none.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.estimation.occurrence_exposure(0, 100)["upper"].round(4).tolist()
    [0.0369]
    """
    normal_point(level)
    if isinstance(events, Spells | Cells) == (exposure is not None) or (by and exposure is not None):
        raise ModelError(
            "give either events and exposure as numbers, or spells or cells with any by=", advice={"by": ...}
        )
    frame = _counted(events, by) if isinstance(events, Spells | Cells) else _given(events, exposure)
    ratio = frame.pop("variance_ratio").to_numpy() if "variance_ratio" in frame else 1.0
    count, years = frame["events"].to_numpy() / ratio, frame["exposure"].to_numpy() / ratio
    if stopped_at_event and (count == 0).any():
        raise DataError("a study that stopped at an event has at least one")
    tail = (1 - level) / 2
    return frame.assign(
        estimate=count / years,
        std_error=np.sqrt(count) / years,
        lower=np.where(count > 0, gammaincinv(count, tail), 0.0) / years,
        upper=gammaincinv(count + (not stopped_at_event), 1 - tail) / years,
    )


def rate_distribution(
    rate: float, lives: int, *, censoring: ArrayLike | Intensity | None = None, events: int | None = None
) -> rv_frozen:
    """The sampling distribution of a crude rate, occurrences over exposure, when the true rate is constant.

    It is exact (inverse gamma) for complete lifetimes, and for a study that stops at a set number of events. With
    censoring it is asymptotic (normal).

    Parameters
    ----------
    rate : float
        The true constant rate a year.
    lives : int
        The number of lives in the study.
    censoring : float, array_like or Intensity, optional
        The years for which all lives are observed, a sample of such years, or the intensity of withdrawal. By default
        all are followed to the event.
    events : int, optional
        The number of events at which the study stops.

    Returns
    -------
    frozen SciPy distribution
        The distribution of the estimate.

    Raises
    ------
    ModelError
        If both `censoring` and `events` are given, or there are more events than lives.

    Examples
    --------
    >>> import sojourn as sj
    >>> estimate = sj.estimation.rate_distribution(0.02, lives=500, censoring=5)
    >>> round(float(estimate.std()), 5)
    0.0029
    """
    from scipy import stats

    rate, lives = Parameter("rate", "positive").checked(rate), whole_number(lives, "lives")
    count = lives if events is None else whole_number(events, "events")
    if not 0 < count <= lives or (events is not None and censoring is not None):
        raise ModelError("give at least one life, and either censoring or a number of events from 1 up to the lives")
    if censoring is None:
        return stats.invgamma(count, scale=count * rate)
    return stats.norm(rate, rate / np.sqrt(lives * _chance_of_event(rate, censoring)))


def study_size(
    rate: float, precision: float, *, censoring: ArrayLike | Intensity | None = None, level: float = 0.95
) -> StudySize:
    """The size of the study that estimates a constant rate to a given precision.

    Parameters
    ----------
    rate : float
        The true constant rate a year.
    precision : float
        The greatest error wanted, as a share of the rate: 0.05 is ±5%.
    censoring : float, array_like or Intensity, optional
        The years for which all lives are observed, a sample of such years, or the intensity of withdrawal. By default
        all are followed to the event.
    level : float, default 0.95
        The probability that the error is no greater.

    Returns
    -------
    StudySize
        The `lives` needed, with their expected `events` and `exposure` in years.

    Raises
    ------
    ModelError
        If the rate or the precision is not above 0.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.estimation.study_size(0.02, precision=0.1, censoring=5).lives
    4037
    """
    rate = Parameter("rate", "positive").checked(rate)
    events = (normal_point(level) / Parameter("precision", "positive").checked(precision)) ** 2
    chance = 1.0 if censoring is None else _chance_of_event(rate, censoring)
    lives = ceil(events / chance)
    return StudySize(lives, lives * chance, lives * chance / rate)


def _chance_of_event(rate: float, censoring: ArrayLike | Intensity) -> float:
    if isinstance(censoring, Intensity):
        return rate * lifetime.moments(censoring + rate, Clock.of(age=0, duration=0))[0]
    years = floats(censoring, "censoring")
    if (years < 0).any() or not years.any():
        raise ModelError("censoring must be a positive number of years, a sample of such, or an intensity")
    return float(np.mean(-np.expm1(-rate * years)))


def _given(events: ArrayLike, exposure: Any) -> pd.DataFrame:
    count, years = np.atleast_1d(floats(events, "events"), floats(exposure, "exposure"))
    if count.ndim > 1 or years.shape not in (count.shape, (1,)):
        raise DataError("events and exposure must be numbers, or lists of the same length")
    if (count < 0).any() or (years <= 0).any() or not np.isfinite(count + years).all():
        raise DataError("events must be 0 or more and exposure more than 0, and both finite", argument="events")
    index = events.index if isinstance(events, pd.Series) else None
    if index is not None and isinstance(exposure, pd.Series) and not index.equals(exposure.index):
        raise DataError("events and exposure have different labels, or the same ones in another order")
    return pd.DataFrame({"events": count, "exposure": np.broadcast_to(years, count.shape)}, index=index)


def _counted(data: Spells | Cells, by: str | Sequence[str] | None) -> pd.DataFrame:
    if isinstance(data, Spells):
        cells = checked_spells(data, "occurrence_exposure").tabulate(by or ())
    else:
        cells = data if by is None else data.regroup(by)
    frame = cells.to_frame()
    frame = frame[[*cell_columns(frame, cells.axes), "state", "to", "events", "exposure"]]
    if ((frame["exposure"] <= 0) & (frame["events"] > 0)).any():
        raise DataError("a cell has events but no exposure, so it has no rate: use wider cells")
    frame = frame[frame["exposure"] > 0].reset_index(drop=True)
    pairs = list(zip(frame["state"], frame["to"], strict=True))
    ratios = {pair: view(data).duplicate_ratio(pair) or 1.0 for pair in set(pairs)}
    if isinstance(data, Spells):
        ratios = {pair: max(ratio, recurrence_ratio(data, pair, cells.axes)) for pair, ratio in ratios.items()}
    return frame.assign(variance_ratio=np.array([ratios[pair] for pair in pairs]))
