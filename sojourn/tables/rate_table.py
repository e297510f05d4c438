"""Forces that are constant within the cells of any grid of time scales."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.ages import AgeBasis, AgeMeaning
from sojourn._common.arrays import SAME_TIME, FloatOrArray, Floats, floats, scalar_or_array
from sojourn._common.labels import listing
from sojourn._common.time_scales import FIXED_SCALES, TIME_AXES, Clock, origin_axes, running_scales
from sojourn.errors import ModelError
from sojourn.models.intensity import Intensity
from sojourn.tables.duration import since_issue
from sojourn.tables.labelled import marks, numbers
from sojourn.tables.table import Bounded, Since, finite_clock, time_span

_YEAR_SLACK = 2 / 365  # calendar time is carried along in policy years, which drift from it by up to a leap day


class RateTable(Bounded, kind="rate_table"):
    """A table of forces, in events a year, that are constant in bands of one or two time scales.

    Nobody leaves before the first band of time in state.

    Parameters
    ----------
    rates : array_like
        The forces, with a dimension for each axis and NaN where a cell is empty. They are not probabilities.
    edges : dict
        For each axis, such as "issue_age" and "duration", the bounds of its bands in years. The axes are in the order
        of the dimensions of `rates`, and the last bound may be infinite.
    age_basis : {"last", "nearest", "next"} or None, default "last"
        The birthday at which ages are taken. None means that the table does not say.
    age_meaning : {"exact", "issue", "attained"}, optional
        What an age label stands for; see `LifeTable`.
    name : str, optional
        The table's name, which is shown in reports and kept in files.
    metadata : dict, optional
        Other texts to keep with the table, such as its provider and comments.
    extrapolated : array_like of bool, optional
        Marks the rates that rest on no data.

    Raises
    ------
    ModelError
        If a rate is negative, or the edges do not match the rates.

    Examples
    --------
    >>> import sojourn as sj
    >>> table = sj.tables.RateTable([0.002, 0.01], {"age": [20, 50, 70]})
    >>> round(table.rate(55), 4), round(table.integral(45, 55), 4)
    (0.01, 0.06)
    """

    def __init__(
        self,
        rates: ArrayLike,
        edges: Mapping[str, ArrayLike],
        *,
        age_basis: AgeBasis | None = "last",
        age_meaning: AgeMeaning | None = None,
        name: str = "",
        metadata: Mapping[str, Any] | None = None,
        extrapolated: ArrayLike | None = None,
    ) -> None:
        if not isinstance(edges, Mapping) or not 1 <= len(edges) <= 2 or not set(edges) <= set(TIME_AXES):
            raise ModelError(f"edges must give the bounds of one or two of {listing(TIME_AXES)}")
        super().__init__(name, age_basis if {"age", *FIXED_SCALES} & set(edges) else None, metadata, age_meaning)
        self._forces = numbers(rates, len(edges), "the rates")
        if ((self._forces < 0) | np.isinf(self._forces)).any() or np.isnan(self._forces).all():
            raise ModelError("the rates must be finite and not negative, and there must be at least one")
        self._edges = {axis: floats(bounds, "edges").copy() for axis, bounds in edges.items()}
        for (axis, bounds), bands in zip(self._edges.items(), self._forces.shape, strict=True):
            if bounds.shape != (bands + 1,) or np.isinf(bounds[:-1]).any() or (np.diff(bounds) <= SAME_TIME).any():
                raise ModelError(f"the edges of {axis} must be {bands + 1} rising numbers, one more than its bands")
        self._extrapolated = marks(extrapolated, self._forces)
        self._bordered = np.pad(self._forces, 1, constant_values=np.nan)
        if "time_in_state" in self._edges:
            np.moveaxis(self._bordered, list(self._edges).index("time_in_state"), 0)[0, ...] = 0.0
        self._reach = {axis: bounds.copy() for axis, bounds in self._edges.items()}
        if "year" in self._reach:
            self._reach["year"][[0, -1]] += -_YEAR_SLACK, _YEAR_SLACK

    @property
    def edges(self) -> dict[str, Floats]:
        """The bounds of the bands of each axis, in years."""
        return {axis: bounds.copy() for axis, bounds in self._edges.items()}

    @property
    def rates(self) -> pd.Series | pd.DataFrame:
        """The forces, labelled by the lower bounds of their bands: a Series or a DataFrame."""
        return self._labelled(self._forces)

    @property
    def extrapolated(self) -> pd.Series | pd.DataFrame:
        """Whether each force rests on no data, laid out as `rates` is."""
        return self._labelled(self._extrapolated)

    @property
    def scales(self) -> frozenset[str]:
        """The time scales on which the forces depend."""
        return running_scales(self._edges)

    def on(self, scale: Since) -> RateTable:
        """The same forces by "time_in_state" and onset age, or "duration" and issue age; see `DurationTable.on`.

        Parameters
        ----------
        scale : {"duration", "time_in_state"}
            The time scale from whose start the bands count.

        Returns
        -------
        RateTable
            The table on that scale.
        """
        labels, names = self._labels_on(scale), dict(zip(origin_axes(self._edges), origin_axes([scale]), strict=True))
        if not names.keys() & self._edges.keys():
            raise ModelError("the table has no durations to put on another scale", argument="scale")
        edges = {names.get(axis, axis): bounds for axis, bounds in self._edges.items()}
        return RateTable(self._forces, edges, extrapolated=self._extrapolated, **labels)

    def q(self, at: ArrayLike | None = None, /, years: ArrayLike | None = None, **times: ArrayLike) -> FloatOrArray:
        """The probability of leaving within `years`.

        Parameters
        ----------
        at : float or array, optional
            The duration or time in state; or, in a table that has none, the age, or failing that the year.
        years : float or array, optional
            By default a year, or the band of duration if that is shorter.
        **times
            The other axis, such as `issue_age`, `onset_age` or `year`; and `deferred`, the years to stay first.

        Returns
        -------
        float or array

        Examples
        --------
        >>> from sojourn.tables import RateTable
        >>> lapses = RateTable([[0.2, 0.1]], {"issue_age": [40, 50], "duration": [0, 2, float("inf")]})
        >>> round(lapses.q(9, issue_age=45), 4)
        0.0952
        """
        wait = time_span(times.pop("deferred", 0.0), "deferred", clock := self._asked(at, times))
        later = clock.advance(wait)
        leaving = -np.expm1(-self._integral(later, self._span(later, years)))
        return scalar_or_array(np.exp(-self._integral(clock, wait)) * leaving)

    def p(self, at: ArrayLike | None = None, /, years: ArrayLike | None = None, **times: ArrayLike) -> FloatOrArray:
        """The probability of staying for `years`.

        Parameters
        ----------
        at, years, **times
            As for `q`, without `deferred`.

        Returns
        -------
        float or array

        Examples
        --------
        >>> from sojourn.tables import RateTable
        >>> round(RateTable([0.1], {"age": [60, 70]}).p(60, 10), 4)
        0.3679
        """
        clock = self._asked(at, times)
        return scalar_or_array(np.exp(-self._integral(clock, self._span(clock, years))))

    def to_frame(self) -> pd.DataFrame:
        """The forces, labelled by the lower bounds of their bands."""
        return pd.DataFrame(self.rates)

    @property
    def _usual_meaning(self) -> AgeMeaning:
        return "issue" if FIXED_SCALES.keys() & self._edges.keys() else "attained"

    def _asked(self, at: ArrayLike | None, times: Mapping[str, ArrayLike]) -> Clock:
        first = next(
            axis for axis in ("duration", "time_in_state", "age", "year", *FIXED_SCALES) if axis in self._edges
        )
        if not set(times) <= set(TIME_AXES) - (set() if at is None else {first}):
            raise ModelError(f"the table is read by {listing(self._edges)}, each given once, not by {listing(times)}")
        given = dict(times) if at is None else {**times, first: at}
        for origin, (_, since) in FIXED_SCALES.items():
            if origin in given:
                given.setdefault("age", since_issue(given.pop(origin), given.setdefault(since, 0.0)).read("age"))
        return finite_clock(**given)

    def _span(self, clock: Clock, years: ArrayLike | None) -> Floats:
        since = origin_axes(self._edges)[1]
        if years is not None or since not in self._edges:
            return time_span(1.0 if years is None else years, "years", clock)
        bounds = self._edges[since]
        band = np.searchsorted(bounds, clock.read(since) + SAME_TIME) - 1
        return np.asarray(np.minimum(np.diff(bounds).take(band, mode="clip"), 1.0))

    def _labelled(self, values: Any) -> pd.Series | pd.DataFrame:
        labels = [pd.Index(bounds[:-1], name=axis) for axis, bounds in self._edges.items()]
        if len(labels) == 1:
            return pd.Series(values, *labels, name="rate", copy=True)
        return pd.DataFrame(values, *labels, copy=True)

    @property
    def _knots(self) -> Mapping[str, Floats]:
        return {axis: bounds[np.isfinite(bounds)] for axis, bounds in self._edges.items()}

    def _bands(self, clock: Clock, nudge: float = SAME_TIME) -> list[Any]:
        """The place of each reading on each axis of the bordered cells. Issue ages are never read from the left."""
        nudges = {axis: SAME_TIME if axis in FIXED_SCALES else nudge for axis in self._edges}
        return [np.searchsorted(bounds, clock.read(axis) + nudges[axis]) for axis, bounds in self._reach.items()]

    def _lookup(self, clock: Clock) -> Floats:
        rate: Floats = self._bordered[tuple(self._bands(clock))]
        if np.isnan(rate).any():
            rate = np.where(np.isnan(rate), self._bordered[tuple(self._bands(clock, -SAME_TIME))], rate)
        return rate

    def _accumulated(self, clock: Clock, years: Floats) -> Floats:
        """Every life steps from bound to bound, until its time is used up."""
        shape = np.broadcast_shapes(clock.shape, np.shape(years))
        here = clock.map(lambda reading: np.broadcast_to(reading, shape).ravel())
        left = np.broadcast_to(years, shape).ravel()
        total, lives = np.zeros(left.size), np.arange(left.size)
        while lives.size:
            bands, step = self._bands(here), left
            for (axis, bounds), band in zip(self._reach.items(), bands, strict=True):
                if axis not in FIXED_SCALES:
                    step = np.minimum(step, np.append(bounds, np.inf)[band] - here.read(axis))
            force = self._bordered[tuple(bands)]
            force = np.where(np.isnan(force) & (left < SAME_TIME), 0.0, force)
            total[lives] += force * np.where(force == 0, 0.0, step)
            going = np.flatnonzero((left > step) & ~np.isnan(force))
            lives, here, left = lives[going], here[going].advance(step[going]), left[going] - step[going]
        return total.reshape(shape)

    def _extent(self) -> str:
        return ", ".join(f"{axis} {bounds[0]:g} to {bounds[-1]:g}" for axis, bounds in self._edges.items())

    def _coverage(self, clock: Clock) -> str:
        return f"it covers {self._extent()}" + (", with empty cells" if np.isnan(self._forces).any() else "")

    def _to_dict(self) -> dict[str, Any]:
        cells = {"rates": self._forces, "edges": self._edges, "extrapolated": self._extrapolated}
        return {"table": cells | self._labels()}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        return cls(**content["table"])

    def _title(self) -> str:
        return self._heading(self._extent())
