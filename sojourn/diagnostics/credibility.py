"""Bühlmann and Straub's blend of each group's experience with the portfolio's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.result import Result
from sojourn.errors import ModelError


@dataclass(frozen=True, eq=False, repr=False)
class Credibility(Result):
    """Bühlmann-Straub credibility estimates, as `buhlmann_straub` returns them.

    Attributes
    ----------
    mean : float
        The collective mean.
    within : float
        The variance within a group, for unit weight.
    between : float
        The variance between the groups' true means.
    """

    mean: float
    within: float
    between: float
    _groups: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A row a group: weight, its own ratio, credibility and credible_ratio."""
        return self._groups.copy()

    def _title(self) -> str:
        return f"Bühlmann-Straub: mean {self.mean:.6g}, variance within {self.within:.6g}, between {self.between:.6g}"

    def _remarks(self) -> tuple[str, ...]:
        return (
            ("The groups differ by no more than chance, so each takes the portfolio's mean.",)
            if self.between == 0
            else ()
        )


def buhlmann_straub(ratios: ArrayLike, weights: ArrayLike | None = None) -> Credibility:
    """Blend each group's mean with the portfolio's, by Bühlmann and Straub's credibility.

    Parameters
    ----------
    ratios : array or DataFrame
        A row for each group and a column for each period. NaN marks a period that was not seen.
    weights : array or DataFrame, optional
        The exposure behind each ratio. The default is equal weights.

    Returns
    -------
    Credibility

    Raises
    ------
    ModelError
        If the tables differ in shape, a weight is negative, or no group has two periods.

    Examples
    --------
    >>> from sojourn.diagnostics import buhlmann_straub
    >>> buhlmann_straub([[5, 8, 11], [9, 12, 15]]).to_frame()["credible_ratio"].tolist()
    [8.75, 11.25]
    """
    try:
        values = np.asarray(ratios, dtype=np.float64)
        volumes = np.broadcast_to(np.asarray(1.0 if weights is None else weights, dtype=np.float64), values.shape)
    except (TypeError, ValueError):
        raise ModelError("ratios and weights must be tables of numbers with the same shape") from None
    volumes = np.where(np.isnan(values), 0.0, volumes)
    values = np.where(volumes == 0, 0.0, values)
    if values.ndim != 2 or not np.isfinite([values, volumes]).all() or (volumes < 0).any():
        raise ModelError("give finite ratios, a row a group and a column a period, with weights that are not negative")
    weight, repeats = volumes.sum(axis=1), np.count_nonzero(volumes) - len(values)
    if not weight.all() or repeats < 1:
        raise ModelError("each group needs a period with weight, and some group needs two")
    means = (volumes * values).sum(axis=1) / weight
    within = float(np.sum(volumes * (values - means[:, None]) ** 2) / repeats)
    index = ratios.index if isinstance(ratios, pd.DataFrame) else None
    return blend(pd.Series(means, index), pd.Series(weight, index), within)


def blend(ratio: pd.Series, weight: pd.Series, within: float) -> Credibility:
    """The blend, for groups whose ratios have the variance within/weight about their own means."""
    if len(ratio) < 2:
        raise ModelError("credibility between groups needs at least two groups")
    total, overall = weight.sum(), float(np.average(ratio, weights=weight))
    excess = weight @ (ratio - overall) ** 2 - (len(ratio) - 1) * within
    between = max(float(excess / (total - weight @ weight / total)), 0.0)
    credibility = weight / (weight + within / between) if between else 0.0 * weight
    mean = float(np.average(ratio, weights=credibility)) if between else overall
    columns = {"weight": weight, "ratio": ratio, "credibility": credibility}
    return Credibility(
        mean, within, between, pd.DataFrame(columns | {"credible_ratio": mean + credibility * (ratio - mean)})
    )
