"""The one interface of laws, tables and estimates: a rate, and its integral."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import SAME_TIME, FloatOrArray, Floats, floats, number, scalar_or_array
from sojourn._common.knots import merged_knots
from sojourn._common.result import Result
from sojourn._common.time_scales import FIXED_SCALES, Clock
from sojourn.errors import ModelError
from sojourn.models.numerics.quadrature import integrate

if TYPE_CHECKING:
    from sojourn.models.exact_ages import AgeLabels, AgeReader


class Intensity(ABC):
    """A transition intensity, such as a force of mortality: a rate a year that may change with time.

    Laws, tables and their combinations are all intensities. The rate may depend on age, duration since issue, calendar
    year and time in state. `1.5 * intensity + 0.002` and the sum of two intensities are intensities too.

    Attributes
    ----------
    scales : frozenset of str
        The time scales on which the rate depends.

    Notes
    -----
    A subclass gives `_rate` and `scales`, and `_integral` if it has a closed form. One that is built from other
    intensities lists them in `_parts`; an object that is met twice in a model is one intensity with one set of values.
    The members with one underscore are the protocol between Sojourn's packages. They take a `Clock`, check nothing, and
    are not promised to users.

    Examples
    --------
    >>> import sojourn as sj
    >>> impaired = 1.5 * sj.Gompertz(beta=3e-5, gamma=0.095).shifted(3) + 0.002
    >>> round(impaired.rate(60), 5)
    0.01988
    """

    _parts: tuple[Intensity, ...] = ()
    _kinds: ClassVar[dict[str, type[Intensity]]] = {}
    _kind: ClassVar[str | None] = None
    __array_ufunc__ = None  # so that a NumPy number times an intensity is an intensity

    def __init_subclass__(cls, kind: str | None = None) -> None:
        """`kind` is the name under which a class is saved; it never changes once released."""
        cls._kind = kind
        if kind is not None:
            cls._kinds[kind] = cls

    @property
    def scales(self) -> frozenset[str]:
        """The time scales on which the rate depends: any of "age", "duration", "year" and "time_in_state"."""
        return frozenset().union(*(part.scales for part in self._parts))

    def rate(
        self,
        age: ArrayLike | None = None,
        *,
        duration: ArrayLike | None = None,
        year: ArrayLike | None = None,
        time_in_state: ArrayLike | None = None,
    ) -> FloatOrArray:
        """The intensity at an exact time.

        Parameters
        ----------
        age : float or array_like, optional
            The exact age. For an intensity of one other time scale alone, it is the time on that scale.
        duration : float or array_like, optional
            The years since issue, if the rate depends on them.
        year : float or array_like, optional
            The calendar time, such as 2025.5, if the rate depends on it.
        time_in_state : float or array_like, optional
            The years since the present stay began, if the rate depends on them.

        Returns
        -------
        float or ndarray
            The rate a year.
        """
        return scalar_or_array(self._rate(self._clock(age, duration, year, time_in_state)))

    def integral(
        self,
        start: ArrayLike,
        end: ArrayLike,
        *,
        duration: ArrayLike | None = None,
        year: ArrayLike | None = None,
        time_in_state: ArrayLike | None = None,
    ) -> FloatOrArray:
        """The cumulative hazard between two ages. The other time scales are given as at `start`, and run on with age.

        Parameters
        ----------
        start, end : float or array_like
            The exact ages. For an intensity of one other time scale alone, they are times on that scale.
        duration : float or array_like, optional
            The years since issue, if the rate depends on them.
        year : float or array_like, optional
            The calendar time, such as 2025.5, if the rate depends on it.
        time_in_state : float or array_like, optional
            The years since the present stay began, if the rate depends on them.

        Returns
        -------
        float or ndarray
            The integral of the rate.
        """
        clock, until = self._period(start, end, duration, year, "end", time_in_state)
        return scalar_or_array(self._integral(clock, _forwards(until - floats(start, "start"))))

    def survival(
        self,
        age: ArrayLike,
        years: ArrayLike,
        *,
        duration: ArrayLike | None = None,
        year: ArrayLike | None = None,
        time_in_state: ArrayLike | None = None,
    ) -> FloatOrArray:
        """The probability of no move in a period, were this the only way out.

        Parameters
        ----------
        age : float or array_like
            The exact age at the start. The other time scales are given as at that moment.
        years : float or array_like
            The length of the period.
        duration : float or array_like, optional
            The years since issue, if the rate depends on them.
        year : float or array_like, optional
            The calendar time, such as 2025.5, if the rate depends on it.
        time_in_state : float or array_like, optional
            The years since the present stay began, if the rate depends on them.

        Returns
        -------
        float or ndarray
            The probability.
        """
        clock, span = self._period(age, years, duration, year, "years", time_in_state)
        return scalar_or_array(np.exp(-self._integral(clock, _forwards(span))))

    def shifted(self, years: float) -> Intensity:
        """The intensity of a life `years` older.

        Parameters
        ----------
        years : float
            The years added to the age; negative for a younger life.

        Returns
        -------
        Intensity
            The intensity with this age rating.
        """
        return Shifted(self, years)

    def __mul__(self, factor: float) -> Intensity:
        return Blend([self], [factor])

    def __add__(self, other: Intensity | float) -> Intensity:
        if isinstance(other, Result) and not isinstance(other, Intensity):
            return NotImplemented  # an estimate adds itself, with its error
        return Blend([self, other], [1.0, 1.0]) if isinstance(other, Intensity) else Blend([self], [1.0], other)

    __rmul__ = __mul__
    __radd__ = __add__

    @abstractmethod
    def _rate(self, clock: Clock) -> Floats:
        """The rate at each reading, in the clock's shape; continuous from the right at a knot."""

    def _rates_around(self, clock: Clock, offsets: Floats) -> Floats:
        """The rates at `offsets[node, reading]` from each reading, with no knot between; so one look-up can serve.

        Rates that are level there may come without the axis of nodes.
        """
        return self._rate(clock.advance(offsets))

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        """The integral over the next `years`; infinite once a move is certain."""
        return integrate(self._rate, self._knots, clock, years)

    @property
    def _knots(self) -> Mapping[str, Floats]:
        """Where the rate jumps, bends or is singular, by scale; "issue_age" and "onset_age" are scales too."""
        return merged_knots(part._knots for part in self._parts)

    @property
    def _closing_age(self) -> float:
        """The age by which the move is certain, as at the end of a table with q = 1; infinite if there is none."""
        return min((part._closing_age for part in self._parts), default=np.inf)

    @property
    def _age_labels(self) -> AgeLabels | None:
        """For a table by age, what its labels mean; None for an intensity that is not read by labels."""
        return None

    @property
    def _is_claim_table(self) -> bool:
        """Whether this is a table that says that its durations count from the onset of a claim."""
        return False

    @property
    def _own_factors(self) -> tuple[str, ...]:
        """The rating factors that this intensity itself, and not a part of it, needs levels of."""
        return ()

    def _at_levels(self, levels: Mapping[str, Any]) -> Intensity:
        """This intensity for lives with these levels of some of its own factors."""
        return self

    def _by_attained_age(self) -> Intensity:
        """For a table that leaves the meaning of its ages open, the one by attained age."""
        return self

    def _at_exact_ages(self, reader: AgeReader) -> Intensity:
        """This intensity with `reader` applied to each one within it; see `exact_ages`."""
        parts = [reader(part) for part in self._parts]
        return self if all(new is old for new, old in zip(parts, self._parts, strict=True)) else self._with_parts(parts)

    def _part_slopes(self, clock: Clock) -> Sequence[Floats | float]:
        """The derivative of the rate with respect to each part's rate."""
        return [1.0] * len(self._parts)

    def _part_clock(self, clock: Clock) -> Clock:
        """The clock as the parts see it."""
        return clock

    def _with_parts(self, parts: Iterable[Intensity]) -> Self:
        rebuilt = copy(self)
        rebuilt._parts = tuple(parts)
        return rebuilt

    def _to_dict(self) -> dict[str, Any]:
        """Plain data from which, with the parts, `_from_dict` makes this intensity again."""
        raise ModelError(f"{self!r} cannot be saved")

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        raise ModelError(f"{cls.__name__} cannot be loaded")

    def _clock(
        self,
        age: ArrayLike | None,
        duration: ArrayLike | None,
        year: ArrayLike | None,
        time_in_state: ArrayLike | None = None,
    ) -> Clock:
        readings = {"age": age, "duration": duration, "year": year, "time_in_state": time_in_state}
        if len(self.scales) == 1 and readings[scale := next(iter(self.scales))] is None:
            readings[scale] = age
        return Clock.of(**readings)

    def _period(
        self, start: Any, extent: ArrayLike, duration: Any, year: Any, name: str, time_in_state: Any = None
    ) -> tuple[Clock, Floats]:
        """The clock at the start of a period, and its end or length, from a user's arguments."""
        clock, extents = self._clock(floats(start, "the start"), duration, year, time_in_state), floats(extent, name)
        if any(np.isinf(reading).any() for reading in clock.readings.values()):
            raise ModelError("a period must start at a finite time")
        try:
            np.broadcast_shapes(clock.shape, extents.shape)
        except ValueError:
            raise ModelError(f"{name} and the start of the period have different lengths") from None
        return clock, extents


def _forwards(years: Floats) -> Floats:
    if (years < -SAME_TIME).any():
        raise ModelError("the end of the period lies before its start")
    return np.maximum(years, 0.0)


class Blend(Intensity, kind="blend"):
    """Multiples of intensities added together, plus a constant."""

    def __init__(self, parts: Sequence[Intensity], weights: Sequence[float], extra: float = 0.0) -> None:
        self._parts = tuple(parts)
        self._weights = [number(weight, "the multiple of an intensity") for weight in weights]
        self._extra = number(extra, "the extra intensity")
        if min(*self._weights, self._extra) < 0:
            raise ModelError("an intensity cannot be multiplied by, or added to, a negative number")

    def _terms(self) -> list[tuple[float, Intensity]]:
        return [(weight, part) for weight, part in zip(self._weights, self._parts, strict=True) if weight]

    def _rate(self, clock: Clock) -> Floats:
        return sum((weight * part._rate(clock) for weight, part in self._terms()), np.full(clock.shape, self._extra))

    def _rates_around(self, clock: Clock, offsets: Floats) -> Floats:
        terms = (weight * part._rates_around(clock, offsets) for weight, part in self._terms())
        return sum(terms, np.full(clock.shape, self._extra))

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        extra = np.zeros(np.broadcast_shapes(clock.shape, np.shape(years))) + (self._extra and self._extra * years)
        return sum((weight * part._integral(clock, years) for weight, part in self._terms()), extra)

    @property
    def _closing_age(self) -> float:
        return min((part._closing_age for _, part in self._terms()), default=np.inf)

    def _part_slopes(self, clock: Clock) -> Sequence[float]:
        return self._weights

    def _to_dict(self) -> dict[str, Any]:
        return {"weights": self._weights, "extra": self._extra}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        return cls(parts, content["weights"], content["extra"])

    def __repr__(self) -> str:
        terms = [repr(part) if weight == 1 else f"{weight:g} * {part!r}" for weight, part in self._terms()]
        return "(" + " + ".join(terms + [f"{self._extra:g}"] * (self._extra > 0 or not terms)) + ")"


class Shifted(Intensity, kind="shifted"):
    """An intensity read at an older (or younger) age."""

    def __init__(self, intensity: Intensity, years: float) -> None:
        self._parts = (intensity,)
        self._years = number(years, "the age shift")

    def _part_clock(self, clock: Clock) -> Clock:
        return clock if clock.age is None else replace(clock, age=clock.age + self._years)

    def _rate(self, clock: Clock) -> Floats:
        return self._parts[0]._rate(self._part_clock(clock))

    def _rates_around(self, clock: Clock, offsets: Floats) -> Floats:
        return self._parts[0]._rates_around(self._part_clock(clock), offsets)

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        return self._parts[0]._integral(self._part_clock(clock), years)

    @property
    def _knots(self) -> Mapping[str, Floats]:
        knots = self._parts[0]._knots
        return {scale: points - self._years * (scale in ("age", *FIXED_SCALES)) for scale, points in knots.items()}

    @property
    def _closing_age(self) -> float:
        return self._parts[0]._closing_age - self._years

    def _to_dict(self) -> dict[str, Any]:
        return {"years": self._years}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        return cls(parts[0], content["years"])

    def __repr__(self) -> str:
        return f"{self._parts[0]!r}.shifted({self._years:g})"


def components(intensities: Iterable[Intensity]) -> list[Intensity]:
    """Every distinct intensity among these and their parts, parts first."""

    def descend(intensity: Intensity) -> Iterator[Intensity]:
        for part in intensity._parts:
            yield from descend(part)
        yield intensity

    return list({id(found): found for intensity in intensities for found in descend(intensity)}.values())


def rewrite(intensities: Sequence[Intensity], change: Callable[[Intensity], Intensity]) -> list[Intensity]:
    """The intensities with `change` applied once to each component, so that what was shared stays shared."""
    changed: dict[int, Intensity] = {}
    for component in components(intensities):
        new = change(component)
        parts = [changed.get(id(part), part) for part in new._parts]
        same = all(after is before for after, before in zip(parts, new._parts, strict=True))
        changed[id(component)] = new if same else new._with_parts(parts)
    return [changed[id(intensity)] for intensity in intensities]
