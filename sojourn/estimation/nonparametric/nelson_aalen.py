"""The Nelson-Aalen estimate of a cumulative intensity.

lifelines has the estimate, and is its oracle in the tests, but has neither clustered errors nor bands, and is many
times slower on a large portfolio.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import choice, flag
from sojourn._common.arrays import SAME_TIME, Bools, Floats, floats, normal_point, number
from sojourn._common.labels import State, Transition, arrow, label_key, position
from sojourn._common.result import Plotted, Result
from sojourn._common.time_scales import Scale
from sojourn.errors import DataError, ModelError
from sojourn.estimation.nonparametric import bands, kernel_smoothing
from sojourn.estimation.nonparametric.arguments import (
    CLUSTERED,
    checked_spells,
    checked_start,
    clusters,
    in_states_left,
    on_scale,
)
from sojourn.estimation.nonparametric.increments import Increments
from sojourn.estimation.nonparametric.thin_data import past_the_end, risk_set_warnings, sentence, tail_notes, warn_all
from sojourn.experience.axes import axis_names
from sojourn.experience.risk_sets import FEW, RiskSet, count_up_to
from sojourn.experience.spells import Spells
from sojourn.experience.transitions import pick_transition
from sojourn.experience.views import view

_BAND_EVENTS = 10, 30  # the least and most events before a band starts: fewer lengthen it, but skew its error


class NelsonAalen(Result, Plotted):
    """Cumulative intensities, with a curve for each transition and group, as `nelson_aalen` returns them.

    `at`, `band` and `smooth` are indexed by time, after the transition if there are several and any grouping columns.

    Attributes
    ----------
    scale : str
        The time scale of the curves.
    by : tuple of str
        The grouping columns.
    notes : tuple of str
        Empty or tiny risk sets, and how the errors were found.
    """

    def __init__(
        self,
        curves: Mapping[tuple[Any, ...], Increments],
        by: Sequence[str],
        scale: str,
        level: float,
        notes: Sequence[str],
    ) -> None:
        self._curves, self._by, self._scale, self._level, self._notes = curves, tuple(by), scale, level, tuple(notes)

    @property
    def scale(self) -> str:
        """The time scale: "age", "duration", "year" or "time_in_state"."""
        return self._scale

    @property
    def by(self) -> tuple[str, ...]:
        """The grouping columns."""
        return self._by

    @property
    def notes(self) -> tuple[str, ...]:
        """Empty or tiny risk sets, and how the errors were found."""
        return self._notes

    def at(self, times: ArrayLike, *, level: float | None = None) -> pd.DataFrame:
        """The estimate at these times, with its standard error and a pointwise interval taken on the log scale.

        Parameters
        ----------
        times : float or array_like
            Times on the curve's own scale, such as ages.
        level : float, optional
            The confidence level. By default it is the one with which the estimate was made.

        Returns
        -------
        DataFrame
            A row for each time, with `estimate`, `std_error`, `lower` and `upper`.
        """
        t = floats(times, "times").ravel()
        warn_all(past_the_end(t, min(steps.risk.effective_end for steps in self._curves.values()), self.scale))
        return self._stacked(lambda steps: _pointwise(steps, t, self._level if level is None else level))

    def band(
        self,
        method: Literal["equal_precision", "hall_wellner"] = "equal_precision",
        *,
        between: tuple[float, float] | None = None,
        level: float | None = None,
    ) -> pd.DataFrame:
        """A confidence band that holds for the whole curve at once.

        Parameters
        ----------
        method : {"equal_precision", "hall_wellner"}, default "equal_precision"
            Nair's equal-precision band, which is a multiple of the pointwise interval, or Hall and Wellner's.
        between : pair of float, optional
            The first and last times that it covers. By default it leaves out the first few events, and the thin tail
            where single steps dominate the error.
        level : float, optional
            The confidence level. By default it is the one with which the estimate was made.

        Returns
        -------
        DataFrame
            The estimate and its limits at each event time.
        """
        method = choice(method, "method", ("equal_precision", "hall_wellner"))
        level = self._level if level is None else level
        return self._stacked(lambda steps: _band(steps, _band_range(steps, between), method, level))

    def smooth(
        self, times: ArrayLike | None = None, *, bandwidth: float | None = None, level: float | None = None
    ) -> pd.DataFrame:
        """The intensity itself, by kernel smoothing. The interval ignores the bias of smoothing.

        Parameters
        ----------
        times : float or array_like, optional
            Times within the data. By default, 101 that are evenly spaced.
        bandwidth : float, optional
            The years on either side over which events are smoothed. By default it is chosen from the data.
        level : float, optional
            The confidence level. By default it is the one with which the estimate was made.

        Returns
        -------
        DataFrame
            The rate a year at each time, with its standard error and limits.
        """
        if bandwidth is not None and number(bandwidth, "bandwidth") <= 0:
            raise ModelError(f"bandwidth must be a positive number of years, not {bandwidth}", argument="bandwidth")
        level = self._level if level is None else level
        z = normal_point(level)

        def curve(steps: Increments) -> pd.DataFrame:
            risk = steps.risk
            t = np.linspace(risk.start, risk.end, 101) if times is None else floats(times, "times").ravel()
            if ((t < risk.start - SAME_TIME) | (t > risk.end + SAME_TIME)).any():
                raise ModelError(f"the intensity can be smoothed only from {risk.start:g} to {risk.end:g}")
            rate, error, exposure = kernel_smoothing.smoothed(
                steps, t, bandwidth or kernel_smoothing.default_bandwidth(steps)
            )
            frame = _limits(t, rate, error, z * error)
            frame.loc[rate == 0, "upper"] = -np.log((1 - level) / 2) / exposure[rate == 0]
            return frame

        return self._stacked(curve)

    def to_frame(self) -> pd.DataFrame:
        """A row for each event time of each curve: transition, any groups, time, at_risk, events and the estimate."""

        def curve(steps: Increments) -> pd.DataFrame:
            counts = pd.DataFrame({"at_risk": steps.at_risk, "events": steps.events}, index=steps.times)
            return pd.concat([counts, _pointwise(steps, steps.times, self._level)], axis=1)

        frames = {key: curve(steps) for key, steps in self._curves.items()}
        return pd.concat(frames, names=["transition", *self.by, "time"]).reset_index()

    def _stacked(self, table: Callable[[Increments], pd.DataFrame]) -> pd.DataFrame:
        frames = {key: table(steps) for key, steps in self._curves.items()}
        stacked = pd.concat(frames, names=["transition", *self.by, self.scale])
        return stacked if len({key[0] for key in frames}) > 1 else stacked.droplevel(0)

    def _title(self) -> str:
        return f"Nelson-Aalen cumulative intensity by {self.scale}, with {100 * self._level:g}% pointwise intervals"

    def _remarks(self) -> tuple[str, ...]:
        return self.notes


def nelson_aalen(
    spells: Spells,
    *,
    to: State | None = None,
    state: State | None = None,
    by: str | Sequence[str] | None = None,
    on: Scale | None = None,
    start: float | None = None,
    level: float = 0.95,
    amounts: bool = False,
    cluster: bool | None = None,
) -> NelsonAalen:
    """The Nelson-Aalen estimate of each transition's cumulative hazard, allowing for censoring and left truncation.

    Parameters
    ----------
    spells : Spells
        Records from `read_spells` or `read_policies`.
    to, state : str or int, optional
        The state entered and the state left. By default every transition has a curve.
    by : str or list of str, optional
        Columns whose groups get separate curves.
    on : {"age", "duration", "year", "time_in_state"}, optional
        The time scale; by default that of the records.
    start : float, optional
        Count from this time; by default the first entry. Moves at exactly this time are left out.
    level : float, default 0.95
        The confidence level.
    amounts : bool, default False
        Whether to weight each record by its amount.
    cluster : bool, optional
        Whether to sum errors by life. By default they are if the records have an `id`, and a life is ever at risk
        twice at once (duplicated policies) or can repeat a move (recurrent events).

    Returns
    -------
    NelsonAalen
        The curves, with pointwise intervals, simultaneous bands and a smoothed intensity.

    Raises
    ------
    ModelError
        If no one is at risk after `start`, or the records lack the time scale that is asked for.

    References
    ----------
    Aalen, O. O. (1978). Nonparametric inference for a family of counting processes. Annals of Statistics 6, 701-726.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn as sj
    >>> frame = pd.DataFrame({"years": range(1, 21), "died": True})
    >>> lives = sj.read_spells(frame, exit="years", event="died")
    >>> sj.nelson_aalen(lives).at([1, 2])["estimate"].round(4).tolist()  # 1/20, then 1/20 + 1/19
    [0.05, 0.1026]
    """
    spells = in_states_left(checked_spells(spells, "nelson_aalen"), on, to, state)
    normal_point(level)
    life, spells = clusters(spells, cluster), on_scale(spells, on)
    start = checked_start(spells, start)
    by = list(axis_names([by] if isinstance(by, str) else by))
    notes = [] if life is None else [CLUSTERED]
    amount = _amounts(spells) if flag(amounts, "amounts") else None
    if amount is not None:
        life = np.arange(len(spells)) if life is None else life
        notes.append("Records are weighted by amount, with a sandwich variance.")
    transitions, curves = _chosen(spells, to, state), {}
    in_state = {source: RiskSet.of(spells, source).after(start) for source in {pair[0] for pair in transitions}}
    for levels, members in _groups(spells, by):
        if amount is not None:
            members &= amount > 0
        for source, everyone in in_state.items():
            risk = everyone if members.all() else everyone.take(members[everyone.rows])
            by_amount = None if amount is None else risk.weighted_by(amount)
            for pair in (pair for pair in transitions if pair[0] == source and len(risk)):
                curves[arrow(pair), *levels] = Increments.of(risk, position(pair[1], spells.states), life, by_amount)
    if not curves:
        raise ModelError(f"no one is at risk of that transition after start={start}", argument="start")
    order = list(map(arrow, transitions))
    curves = dict(sorted(curves.items(), key=lambda curve: order.index(curve[0][0])))
    for key, steps in curves.items():
        label = f"for {', '.join(map(str, key))}, " if len(curves) > 1 else ""
        counts = steps.risk, steps.times, steps.at_risk, spells.scale
        warnings = [label + warning for warning in risk_set_warnings(*counts)]
        warn_all(warnings)
        notes += map(sentence, warnings + [label + note for note in tail_notes(*counts)])
    return NelsonAalen(curves, by, spells.scale, level, notes)


def _chosen(spells: Spells, to: State | None, state: State | None) -> list[Transition]:
    found = [
        pair
        for pair in spells.transitions
        if all(want is None or label_key(want) == label_key(end) for want, end in zip((state, to), pair, strict=True))
    ]
    return found or [pick_transition(spells, to, state)]


def _amounts(spells: Spells) -> Floats:
    if (amount := view(spells).amount) is None:
        raise ModelError(
            "amounts=True needs records that were read with amount=", argument="amounts", advice={"amount": ...}
        )
    return amount


def _groups(spells: Spells, by: Sequence[str]) -> Iterator[tuple[tuple[Any, ...], Bools]]:
    if not by:
        yield (), np.ones(len(spells), dtype=bool)
        return
    columns = pd.DataFrame({name: view(spells).column(name) for name in by})
    for name in columns.columns[columns.isna().any()]:
        raise DataError("has missing values, so some records belong to no group", column=name)
    groups = columns.groupby(list(columns), observed=True)
    codes = groups.ngroup().to_numpy()
    for code, levels in enumerate(groups.size().index):
        yield (levels if isinstance(levels, tuple) else (levels,)), codes == code


def _limits(t: Floats, estimate: Floats, error: Floats, half_width: Floats) -> pd.DataFrame:
    """An interval carried over to the log scale."""
    factor = np.exp(np.minimum(half_width / np.where(estimate > 0, estimate, 1.0), 700))
    columns = {"estimate": estimate, "std_error": error, "lower": estimate / factor, "upper": estimate * factor}
    return pd.DataFrame(columns, index=t)


def _pointwise(steps: Increments, t: Floats, level: float) -> pd.DataFrame:
    taken = count_up_to(steps.times, t)
    error = np.sqrt(steps.variance[taken])
    frame = _limits(t, steps.estimate[taken], error, normal_point(level) * error)
    if (no_event := (taken == 0) & (t > steps.risk.start)).any():
        # With no event yet the log scale fails: take the exact limit for a constant rate.
        risk = steps.risk
        until = np.minimum(t[no_event], risk.end)
        years, exposure = until - risk.start, np.maximum(risk.exposure(until), 0.0) / steps.mean_amount
        with np.errstate(divide="ignore"):
            frame.loc[no_event, "upper"] = -np.log((1 - level) / 2) * years / exposure
    return frame


def _band_range(steps: Increments, between: tuple[float, float] | None) -> Bools:
    if between is None:
        # The normal limit needs a variance that many steps make up, at the thin end of the data as at its start.
        ratio = np.maximum(steps.variance_ratio[1:], 1)
        needed = np.clip((np.cumsum(steps.events) / ratio).max(initial=0) / 10, *_BAND_EVENTS)
        enough = (steps.variance[1:] * (steps.at_risk / ratio) ** 2 >= needed - 1e-9) & (steps.at_risk >= FEW)
        inside = np.logical_or.accumulate(enough) & np.logical_or.accumulate(enough[::-1])[::-1]
    elif len(ends := floats(between, "between").ravel()) == 2:
        inside = (steps.times >= ends[0] - SAME_TIME) & (steps.times <= ends[1] + SAME_TIME)
    else:
        raise ModelError(f"between must be two times, such as (60, 90), not {between!r}", argument="between")
    if not (inside := inside & (steps.variance[1:] > 0)).any():
        raise ModelError("there are too few events for a band: widen between=, or use the pointwise intervals of at()")
    return np.asarray(inside)


def _band(steps: Increments, inside: Bools, method: str, level: float) -> pd.DataFrame:
    estimate, variance = steps.estimate[1:][inside], steps.variance[1:][inside]
    if method == "equal_precision":
        half_width = bands.equal_precision(variance, level)
    else:
        half_width = bands.hall_wellner(variance, level, steps.at_risk.max())
    return _limits(steps.times[inside], estimate, np.sqrt(variance), half_width)
