"""A basis moved through calendar time by a projection or an improvement scale."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.knots import Knots, cut_at, merged_knots
from sojourn._common.labels import ALIVE_TO_DEAD, position
from sojourn._common.time_scales import SCALES, Clock
from sojourn.errors import ModelError
from sojourn.models.estimate import Estimated, as_intensity, open_factors, with_levels
from sojourn.models.intensity import Intensity
from sojourn.models.markov import Basis

_YEARS = np.arange(-200.0, 301.0)  # about the base year, in which the factors have knots
_YEARS_OF_LIFE = np.arange(151.0)
_LIMIT_OF_LIFE = 120
_LEAST_SURVIVAL = 1e-15  # of a year in which a scale would take q to 1 or beyond


@runtime_checkable
class Improvement(Protocol):
    """A projection or an improvement scale, as `Improved` sees it."""

    def _improvement_factors(self, base_year: int) -> Intensity:
        """`ImprovementFactors`, or an `Estimated` of them."""


class ImprovementFactors(Intensity, kind="improvement_factors"):
    """The rate of each year of age and calendar year over that of `base_year`: a ratio of q if `of_q`, or of forces.

    `levels` [age, year] are log rates from any origin. Ages beyond either end take those of the nearest age, and the
    last yearly change goes on for ever. If `first_year` is None, that change holds in every year.
    """

    def __init__(self, levels: Floats, first_age: float, first_year: int | None, base_year: int, *, of_q: bool) -> None:
        self._levels, self._first_age, self._first_year = np.ascontiguousarray(levels), first_age, first_year
        self._base_year, self.of_q = base_year, of_q
        self._base = self._level(np.arange(len(levels)), np.array(base_year))

    @property
    def scales(self) -> frozenset[str]:
        return frozenset({"age", "year"})

    @property
    def _knots(self) -> Knots:
        return {"age": self._first_age + np.arange(1.0, len(self._levels)), "year": self._base_year + _YEARS}

    def _rate(self, clock: Clock) -> Floats:
        rows = np.clip(clock.read("age") + (SAME_TIME - self._first_age), 0, len(self._levels) - 1).astype(np.intp)
        factors = np.exp(self._level(rows, np.floor(clock.read("year") + SAME_TIME)) - self._base.take(rows))
        return np.asarray(factors if factors.shape == clock.shape else factors * np.ones(clock.shape))

    def _level(self, rows: Any, years: Any) -> Floats:
        if (first := self._first_year) is not None and (years < first).any():
            raise ModelError(
                f"the trend or scale starts with the change from {first} to {first + 1}, "
                f"but the year {years.min():g} is needed"
            )
        elapsed, count = years - (self._base_year if first is None else first), self._levels.shape[1]
        inside = np.clip(elapsed, 0, count - 1)
        level = self._levels.take(rows * count + inside.astype(np.intp))
        if (elapsed != inside).any():
            level += (elapsed - inside) * (self._levels[:, -1] - self._levels[:, -2]).take(rows)
        return np.asarray(level)

    def _to_dict(self) -> dict[str, Any]:
        origin = {"first_age": self._first_age, "first_year": self._first_year, "base_year": self._base_year}
        return {"levels": self._levels, "options": {**origin, "of_q": self.of_q}}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        return cls(np.array(content["levels"], np.float64), **content["options"])

    def __repr__(self) -> str:
        return f"<{'scale' if self.of_q else 'projection'} from {self._base_year}>"


class InYear(Intensity, kind="in_year"):
    """An intensity with calendar time held still.

    A table of forces, such as a graduation by age and year, cannot hold a certain death. So one whose rates stop at
    the limit of human life closes there.
    """

    def __init__(self, intensity: Intensity, year: float) -> None:
        self._parts, self._year, self._stops = (intensity,), year, False
        if (last := self._last_knot) >= _LIMIT_OF_LIFE:
            try:
                self._rate(Clock.of(age=last + 0.5, duration=0))
            except ModelError:
                self._stops = True

    @property
    def scales(self) -> frozenset[str]:
        return super().scales - {"year"}

    @property
    def _knots(self) -> Knots:
        return {scale: points for scale, points in super()._knots.items() if scale != "year"}

    @property
    def _last_knot(self) -> float:
        return float(np.max(self._knots.get("age", ()), initial=0.0))

    @property
    def _closing_age(self) -> float:
        stops = self._stops and "age" in self._knots
        return min(super()._closing_age, self._last_knot if stops else np.inf)

    def _part_clock(self, clock: Clock) -> Clock:
        return replace(clock, year=np.full(clock.shape, self._year))

    def _rate(self, clock: Clock) -> Floats:
        return self._parts[0]._rate(self._part_clock(clock))

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        if np.isinf(self._closing_age):
            return super()._integral(clock, years)
        closes = (years > 0) & (clock.read("age") + years > self._closing_age - SAME_TIME)
        return np.where(closes, np.inf, super()._integral(clock, np.where(closes, 0.0, years)))

    def _to_dict(self) -> dict[str, Any]:
        return {"year": self._year}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        return cls(parts[0], content["year"])

    def __repr__(self) -> str:
        return f"{self._parts[0]!r} at {self._year:g}"


class Improved(Intensity, kind="improved"):
    """A basis that holds for one calendar year, moved to every other by a projection or an improvement scale.

    It keeps the error of the basis and adds that of a projection. The basis keeps its own reading of age, and the
    trend is read at exact age, level in each year of age and calendar year. Ages beyond the trend's take the
    improvements of its nearest age.

    Parameters
    ----------
    basis : law, table, fit or graduation
        The rates of `base_year`. If they depend on the calendar year, they are read in the middle of that one;
        a table by age and year that stops at age 120 or later is then closed there.
    trend : Projection or ImprovementScale
        A projection multiplies the force by its own ratio to `base_year`. A scale multiplies each year's q.
    base_year : int
        The calendar year for which `basis` holds, such as the middle year of the study behind it.

    Raises
    ------
    ModelError
        If the trend is neither a projection nor an improvement scale.

    Examples
    --------
    >>> import sojourn as sj
    >>> table, scale = sj.LifeTable([0.01] * 10, 60), sj.tables.ImprovementScale([0.02], 60)
    >>> basis = sj.models.Improved(table, scale, base_year=2024)
    >>> round(1 - basis.survival(65, 1, year=2026), 8)
    0.009604
    """

    def __init__(self, basis: Basis, trend: Improvement, *, base_year: int) -> None:
        if not isinstance(trend, Improvement):
            hint = ": project it first, with .project(to=...)" if hasattr(trend, "project") else ""
            raise ModelError(
                f"trend must be a Projection or an ImprovementScale, not {type(trend).__name__}{hint}", argument="trend"
            )
        base, year = as_intensity(basis), whole_number(base_year, "base_year")
        self._parts = (InYear(base, year + 0.5) if "year" in base.scales else base, trend._improvement_factors(year))

    @property
    def factors(self) -> tuple[str, ...]:
        """The rating factors of the basis whose levels are still to be given."""
        return open_factors(self._parts)

    def given(self, levels: Mapping[str, Any] | None = None, /, **named: object) -> Improved:
        """The improved basis for lives with these levels of the rating factors.

        Parameters
        ----------
        levels, **named
            A level for each of some factors, as a dict or as keywords.

        Returns
        -------
        Improved
            Its errors are joint with those at other levels.

        Examples
        --------
        >>> import pandas as pd, sojourn as sj
        >>> cells = sj.Cells(pd.DataFrame({"sex": ["F", "M"], "events": [10, 20], "exposure": 1000.0}), ["sex"])
        >>> fit, scale = sj.fit(sj.Constant(), cells, factors=["sex"]), sj.tables.ImprovementScale([0.02])
        >>> round(sj.models.Improved(fit, scale, base_year=2024).given(sex="M").rate(65, year=2024), 6)
        0.02
        """
        factors, wanted = self.factors, {**(levels or {}), **named}
        if wanted and not factors:
            raise ModelError("this basis has no rating factors whose levels are still to be given")
        chosen = {factors[position(name, factors, "rating factor")]: level for name, level in wanted.items()}
        return self._with_parts(with_levels(self._parts, chosen))

    @property
    def _of_q(self) -> bool:
        return bool(getattr(self._parts[1], "of_q", False))

    @property
    def _knots(self) -> Knots:
        scale, start = self._years_of_basis()
        return merged_knots([super()._knots, {scale: start + _YEARS_OF_LIFE} if self._of_q else {}])

    def _rate(self, clock: Clock) -> Floats:
        return self._multiplier(clock) * self._parts[0]._rate(clock)

    def _rates_around(self, clock: Clock, offsets: Floats) -> Floats:
        return self._multiplier(clock) * self._parts[0]._rates_around(clock, offsets)

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        """The multiplier is level between knots, so each piece has the basis's own integral."""
        shape = np.broadcast_shapes(clock.shape, np.shape(years))
        start = clock.map(lambda reading: np.broadcast_to(reading, shape).ravel())
        length = np.broadcast_to(years, shape).ravel()
        certain = np.isinf(self._parts[0]._integral(start, length))
        if (length[~certain] > _YEARS[-1]).any():
            raise ModelError(f"an improved basis can be integrated over at most {_YEARS[-1]:g} years")
        start = start[~certain]
        breaks = [(points, start.read(scale)) for scale, points in self._knots.items() if scale in SCALES]
        row, offset, width = cut_at(length[~certain], breaks)
        here, total = start[row].advance(offset), np.full(len(length), np.inf)
        areas = self._multiplier(here.advance(width / 2)) * self._parts[0]._integral(here, width)
        total[~certain] = np.bincount(row, areas)
        return total.reshape(shape)

    def _multiplier(self, clock: Clock) -> Floats:
        """Of the force. Under a scale it is whatever gives the year's q its factor; a certain death stays certain."""
        factor = self._parts[1]._rate(clock)
        if not self._of_q:
            return factor
        area = self._yearly_area(clock)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = -np.log1p(-np.minimum(-np.expm1(-area) * factor, 1 - _LEAST_SURVIVAL)) / area
        return np.where(area == 0, factor, np.where(np.isinf(area) | (factor == 1), 1.0, ratio))

    def _part_slopes(self, clock: Clock) -> Sequence[Floats | float]:
        """Under a scale, this is exact for a change in the basis that is in proportion over each year."""
        factor = self._parts[1]._rate(clock)
        if self._of_q:
            survival = np.exp(-self._yearly_area(clock))
            improved = 1 - factor * (1 - survival)
            factor = factor * survival / np.where(improved > _LEAST_SURVIVAL, improved, np.inf)
        return [factor, 0.0]

    def _years_of_basis(self) -> tuple[str, float]:
        """The scale on which the basis has its yearly q, and the part of a year at which those years begin."""
        scale = "duration" if "duration" in self._parts[0].scales else "age"
        knots = self._parts[0]._knots.get(scale, np.zeros(0))
        return scale, float(knots[-1] % 1) if len(knots) else 0.0

    def _yearly_area(self, clock: Clock) -> Floats:
        """The integral of the basis over its own year that holds each reading."""
        scale, start = self._years_of_basis()
        elapsed = clock.read(scale) - np.maximum(start + np.floor(clock.read(scale) - start + SAME_TIME), 0.0)
        return self._parts[0]._integral(clock.advance(-elapsed), np.ones(()))

    def _to_dict(self) -> dict[str, Any]:
        return {}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        return cls.__new__(cls)._with_parts(parts)

    def _described(self, words_for: Callable[[Intensity], str]) -> str:
        """The basis in words, for a report."""
        base = self._parts[0]._parts[0] if isinstance(self._parts[0], InYear) else self._parts[0]
        factors = (
            self._parts[1].estimate.model[ALIVE_TO_DEAD] if isinstance(self._parts[1], Estimated) else self._parts[1]
        )
        return f"{words_for(base)}, moved by the {repr(factors).strip('<>')}"

    def __repr__(self) -> str:
        return f"Improved({self._parts[0]!r}, {self._parts[1]!r})"
