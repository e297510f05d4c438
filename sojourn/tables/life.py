"""A life table: one rate for each whole age."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.ages import AgeBasis, AgeMeaning
from sojourn._common.arrays import SAME_TIME, FloatOrArray, Floats, floats, number, scalar_or_array
from sojourn._common.labels import listing
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.estimate import as_intensity
from sojourn.models.exact_ages import AgeLabels
from sojourn.models.intensity import Intensity
from sojourn.tables.from_basis import new_labels, own_labels, yearly_rates
from sojourn.tables.labelled import (
    FRACTIONAL,
    Fractional,
    LifeTableOptions,
    assumption,
    by_age,
    marks,
    numbers,
    probabilities,
    whole_label,
)
from sojourn.tables.lifetime import Lifetime
from sojourn.tables.period_rates import NODES, WEIGHTS, PeriodRates
from sojourn.tables.table import Change, Table, finite_clock, half_year_older


class LifeTable(Table, kind="life_table"):
    """A life table: the probability q of dying within a year, for each whole age.

    A table never changes, and each adjustment returns a new one. It is never closed or extended for you, so a question
    that goes beyond it raises a `ModelError`.

    Parameters
    ----------
    q : array_like or Series
        The rates at successive ages, with NaN where there is none.
    first_age : int, optional
        The age of the first entry. It is not needed if the entries are indexed by age.
    fractional : {"uniform", "constant", "balducci"}, default "uniform"
        How exits fall within a period: uniformly, at a constant force, or by Balducci's assumption.
    radix : float, default 100000
        The number alive at the first age.
    age_basis : {"last", "nearest", "next"} or None, default "last"
        The birthday at which ages are taken. None means that the table does not say.
    age_meaning : {"exact", "issue", "attained"}, optional
        What the label x stands for: lives aged exactly x; lives whose age at issue plus completed policy years is x; or
        lives whose age today is x on the age basis. By default ages nearest or next birthday are "issue", and others
        are "exact". Fits, tests and valuations use this to read the table at exact ages.
    name : str, optional
        The table's name, which is shown in reports and kept in files.
    metadata : dict, optional
        Other texts to keep with the table, such as its provider and comments.
    extrapolated : array_like of bool, optional
        Marks the rates that rest on no data.

    Raises
    ------
    ModelError
        If a rate is not between 0 and 1, or the ages are not successive whole numbers.

    References
    ----------
    Bowers, N. L., Gerber, H. U., Hickman, J. C., Jones, D. A. and Nesbitt, C. J. (1997). Actuarial Mathematics, 2nd
    edition. Society of Actuaries.

    Examples
    --------
    >>> import sojourn as sj
    >>> table = sj.LifeTable([0.1, 0.3, 1.0], first_age=98)
    >>> round(table.p(98, 2), 4), round(table.l(99)), round(table.e(98), 4)
    (0.63, 90000, 2.03)
    """

    def __init__(
        self,
        q: Any,
        first_age: int | None = None,
        *,
        fractional: Fractional = "uniform",
        radix: float = 100_000.0,
        age_basis: AgeBasis | None = "last",
        age_meaning: AgeMeaning | None = None,
        name: str = "",
        metadata: Mapping[str, Any] | None = None,
        extrapolated: ArrayLike | None = None,
    ) -> None:
        super().__init__(name, age_basis, metadata, age_meaning)
        q, self._first_age = by_age(q, first_age)
        self._q = probabilities(q, 1, self._first_age, "age")
        if np.isnan(self._q).all():
            raise ModelError("a life table needs at least one rate")
        self._fractional = assumption(fractional)
        self._radix = number(radix, "radix")
        if self._radix <= 0:
            raise ModelError(f"radix must be positive, not {radix}")
        self._extrapolated = marks(extrapolated, self._q)
        self._edges = self._first_age + np.arange(self._q.size + 1.0)
        self._grid = PeriodRates(self._q[None], self._edges, self._fractional)

    @staticmethod
    def from_survivors(survivors: Any, first_age: int | None = None, **options: Unpack[LifeTableOptions]) -> LifeTable:
        """The table with given numbers of survivors l. It closes if they reach 0.

        Parameters
        ----------
        survivors : array_like or Series
            The numbers alive at successive ages, which never rise.
        first_age : int, optional
            The age of the first entry. It is not needed if the entries are indexed by age.
        fractional, radix, age_basis, age_meaning, name, metadata, extrapolated
            As for `LifeTable`.

        Returns
        -------
        LifeTable
            The table.
        """
        survivors, first = by_age(survivors, first_age)
        alive = np.trim_zeros(numbers(survivors, 1, "the survivors"), "b")
        if alive.size < len(survivors):
            alive = np.append(alive, 0.0)
        if alive.size < 2 or not (np.isfinite(alive).all() and alive[:-1].min() > 0 and np.diff(alive).max() <= 0):
            rises = first + 1 + np.flatnonzero(np.diff(alive) > 0)
            place = f", but they rise at age {rises[0]}" if rises.size else ""
            raise ModelError(f"survivors must be at least two numbers that start above 0 and never rise{place}")
        options.setdefault("radix", alive[0])
        return LifeTable((alive[:-1] - alive[1:]) / alive[:-1], first, **options)

    @staticmethod
    def from_basis(
        basis: object,
        first_age: int = 0,
        last_age: int = 120,
        *,
        closed: bool = True,
        **options: Unpack[LifeTableOptions],
    ) -> LifeTable:
        """The life table of a law, a fit or any other intensity of age.

        The table of a law is by exact age. One that rests on another table keeps that table's age basis and meaning.

        Parameters
        ----------
        basis : law, table, fit or graduation
            The mortality.
        first_age, last_age : int, default 0 and 120
            The first and last ages of the table.
        closed : bool, default True
            Whether q is set to 1 at the last age.
        fractional : {"uniform", "constant", "balducci", "exact"}, default "uniform"
            As for `LifeTable`. With "exact" the basis itself applies within each year, and only then is the error of a
            fit kept.
        radix, age_basis, age_meaning, name, metadata, extrapolated
            As for `LifeTable`.

        Returns
        -------
        LifeTable
            The table.
        """
        intensity, first = as_intensity(basis), whole_label(first_age, "first_age")
        last = int(min(whole_label(last_age, "last_age"), np.ceil(intensity._closing_age - SAME_TIME) - 1))
        if last < first:
            raise ModelError(f"the table would end at age {last}, before its first age, {first}")
        own = own_labels(intensity)
        labels = new_labels(own, options)
        if options.get("fractional") == "exact":
            relabelled = intensity if labels.lead == own.lead else intensity.shifted(own.lead - labels.lead)
            options["fractional"] = "uniform"
            return ExactLifeTable(relabelled, first, last, closed, **options)
        return LifeTable(_tabulated(intensity, first, last, closed, labels), first, **options)

    @property
    def first_age(self) -> int:
        """The first age of the table."""
        return self._first_age

    @property
    def last_age(self) -> int:
        """The last age that has a rate."""
        return self._first_age + int(np.flatnonzero(~np.isnan(self._q))[-1])

    @property
    def radix(self) -> float:
        """The number alive at the first age."""
        return self._radix

    @property
    def rates(self) -> pd.Series:
        """q by age."""
        return pd.Series(self._q, self._ages, name="q", copy=True)

    @property
    def extrapolated(self) -> pd.Series:
        """Whether each rate rests on no data, by age."""
        return pd.Series(self._extrapolated, self._ages, name="extrapolated", copy=True)

    @property
    def scales(self) -> frozenset[str]:
        """The time scale on which the rates depend, which is age."""
        return frozenset({"age"})

    def q(self, age: ArrayLike, years: ArrayLike = 1, *, deferred: ArrayLike = 0) -> FloatOrArray:
        """The probability ₜq of dying within a period.

        Parameters
        ----------
        age : float or array_like
            The age, as the table labels it. It need not be whole.
        years : float or array_like, default 1
            The length of the period.
        deferred : float or array_like, default 0
            The years that must be survived before the period begins.

        Returns
        -------
        float or ndarray
            The probability.
        """
        return self._leaving(finite_clock(age=age), years, deferred)

    def p(self, age: ArrayLike, years: ArrayLike = 1) -> FloatOrArray:
        """The probability ₜp of surviving a period.

        Parameters
        ----------
        age : float or array_like
            The age, as the table labels it. It need not be whole.
        years : float or array_like, default 1
            The length of the period.

        Returns
        -------
        float or ndarray
            The probability.
        """
        return self._staying(finite_clock(age=age), years)

    def l(self, age: ArrayLike) -> FloatOrArray:  # noqa: E743
        """How many of the radix are alive at `age`.

        Parameters
        ----------
        age : float or array_like
            The age, as the table labels it. It need not be whole.

        Returns
        -------
        float or ndarray
            The number of survivors.
        """
        start = self._first_age + int(np.isnan(self._q).argmin())
        if (floats(age, "age") < start - SAME_TIME).any():
            raise ModelError(f"the table starts at age {start}")
        return self._radix * self.survival(start, floats(age, "age") - start)

    def d(self, age: ArrayLike, years: ArrayLike = 1) -> FloatOrArray:
        """How many of the radix die in the `years` after `age`.

        Parameters
        ----------
        age : float or array_like
            The age, as the table labels it. It need not be whole.
        years : float or array_like, default 1
            The length of the period.

        Returns
        -------
        float or ndarray
            The number of deaths.
        """
        return self.l(age) * self.q(age, years)

    def L(self, age: ArrayLike) -> FloatOrArray:
        """The years that the radix lives between `age` and `age` + 1.

        Parameters
        ----------
        age : float or array_like
            The age, as the table labels it. It need not be whole.

        Returns
        -------
        float or ndarray
            The years lived.
        """
        return scalar_or_array(self.l(age) * (1 - self._years_lost(age)))

    def T(self, age: ArrayLike) -> FloatOrArray:
        """The years that the radix lives after `age`.

        Parameters
        ----------
        age : float or array_like
            The age, as the table labels it. It need not be whole.

        Returns
        -------
        float or ndarray
            The years lived. The table must close.
        """
        return self.l(age) * self.e(age)

    def e(self, age: ArrayLike, *, curtate: bool = False) -> FloatOrArray:
        """The expectation of life. The table must close.

        Parameters
        ----------
        age : float or array_like
            The age, as the table labels it. It need not be whole.
        curtate : bool, default False
            Whether to count only whole years.

        Returns
        -------
        float or ndarray
            The expected years still to be lived.
        """
        ages = finite_clock(age=age).read("age")
        self._integral(Clock(ages), np.array(np.inf))
        expectation = np.zeros(ages.shape)
        for part in np.unique(ages % 1):
            asked = ages % 1 == part
            steps = np.arange(ages[asked].min(), self.last_age + 1 - SAME_TIME)
            steps = steps[~np.isnan(self._accumulated(Clock(steps), np.ones(())))]
            p, ahead = 1 - np.asarray(self.q(steps)), np.zeros(steps.size + 1)
            lived = p if curtate else 1 - self._years_lost(steps)
            for at in reversed(range(steps.size)):
                ahead[at] = lived[at] + p[at] * ahead[at + 1]
            expectation[asked] = ahead[np.searchsorted(steps, ages[asked] - 0.5)]
        return scalar_or_array(expectation)

    def m(self, age: ArrayLike) -> FloatOrArray:
        """The central rate: deaths over years lived.

        Parameters
        ----------
        age : float or array_like
            The age, as the table labels it. It need not be whole.

        Returns
        -------
        float or ndarray
            The central death rate in the year after `age`.
        """
        return scalar_or_array(self.q(age) / (1 - self._years_lost(age)))

    def a(self, age: ArrayLike) -> FloatOrArray:
        """The mean part of the year lived by those who die in it; a half where nobody does.

        Parameters
        ----------
        age : float or array_like
            The age, as the table labels it. It need not be whole.

        Returns
        -------
        float or ndarray
            The fraction of the year after `age`.
        """
        q = np.asarray(self.q(age))
        return scalar_or_array(1 - np.divide(self._years_lost(age), q, out=np.full(q.shape, 0.5), where=q > 0))

    def lifetime(self, age: float) -> Lifetime:
        """The mean, variance and quantiles of the future lifetime.

        Parameters
        ----------
        age : float
            The age, as the table labels it. It need not be whole.

        Returns
        -------
        Lifetime
            The distribution of the years still to be lived.
        """
        return Lifetime(self, age)

    def extended(self, last_age: int) -> LifeTable:
        """The table ending at `last_age`: cut there, or with its last rate carried on and marked as extrapolated.

        Parameters
        ----------
        last_age : int
            The last age of the new table.

        Returns
        -------
        LifeTable
            The new table.
        """
        places = np.arange(whole_label(last_age, "last_age") - self._first_age + 1)
        if not places.size:
            raise ModelError(f"the table would end at age {last_age}, before its first age, {self._first_age}")
        source = np.minimum(places, self.last_age - self._first_age)
        return self._replaced(q=self._q[source], extrapolated=self._extrapolated[source] | (places > source))

    def closed(self, last_age: int | None = None) -> LifeTable:
        """The table with q = 1 at its last age, so that values for the whole of life can be found.

        Parameters
        ----------
        last_age : int, optional
            The age at which it closes, to which the last rate is first carried on. By default it is the table's own
            last age.

        Returns
        -------
        LifeTable
            The closed table, with the changed rates marked as extrapolated.
        """
        table = self.extended(self.last_age if last_age is None else last_age)
        changed = np.append(table._extrapolated[:-1], table._extrapolated[-1] or table._q[-1] != 1)
        return table._replaced(q=np.append(table._q[:-1], 1.0), extrapolated=changed)

    def shifted(self, years: float) -> Intensity:
        """The rates of a life `years` older; a table again, if `years` is whole.

        Parameters
        ----------
        years : float
            The years added to the age; negative for a younger life.

        Returns
        -------
        Intensity
            The rates with this age rating.
        """
        if not number(years, "the age shift").is_integer() or self._parts:
            return super().shifted(years)
        return self._replaced(first_age=self._first_age - int(years))

    def on_age_basis(self, age_basis: AgeBasis) -> LifeTable:
        """The table by age "last", "nearest" or "next" birthday, converted under uniform deaths.

        Parameters
        ----------
        age_basis : {"last", "nearest", "next"}
            The new age basis.

        Returns
        -------
        LifeTable
            The converted table.
        """
        labels, years, half = self._basis_step(age_basis)
        q = half_year_older(self._q) if half else self._q
        kept = q.size - (half and np.isnan(q[-1]))
        changes = {"q": q[:kept], "extrapolated": self._extrapolated[:kept], "first_age": self._first_age - years}
        return self._replaced(**labels, **changes)

    def to_frame(self) -> pd.DataFrame:
        """The columns q, p, l, d, L, m and a by age; and T and e if the table closes."""
        rates = self.rates.dropna()
        frame = pd.DataFrame({"q": rates, "p": 1 - rates})
        ages = frame.index.to_numpy(np.float64)
        if np.ptp(ages) == ages.size - 1:
            frame = frame.assign(l=self.l(ages), d=self.d(ages), L=self.L(ages), m=self.m(ages), a=self.a(ages))
            if np.isfinite(self._closing_age):
                frame = frame.assign(T=self.T(ages), e=self.e(ages))
        return frame.assign(extrapolated=self.extrapolated) if self._extrapolated.any() else frame

    @property
    def _usual_meaning(self) -> AgeMeaning:
        return "exact" if self._age_basis == "last" else "issue"

    def _by_attained_age(self) -> LifeTable:
        is_open = self._stated_meaning is None and self.age_meaning == "issue"
        return self._replaced(age_meaning="attained") if is_open else self

    @property
    def _ages(self) -> pd.RangeIndex:
        return pd.RangeIndex(self._first_age, self._first_age + self._q.size, name="age")

    @property
    def _knots(self) -> Mapping[str, Floats]:
        return {"age": self._edges}

    @cached_property
    def _closing_age(self) -> float:
        filled = self._q[: self.last_age - self._first_age + 1]
        uncertain = np.flatnonzero(filled != 1).max(initial=-1)
        return float(self._first_age + uncertain + 2) if filled[-1] == 1 else np.inf

    def _lookup(self, clock: Clock) -> Floats:
        return self._grid.rate(0, clock.read("age"))

    def _lookup_around(self, clock: Clock, offsets: Floats) -> Floats:
        return self._grid.rate(0, clock.read("age"), offsets)

    def _accumulated(self, clock: Clock, years: Floats) -> Floats:
        return self._grid.integral(0, clock.read("age"), years)

    def _printed(self, clock: Clock) -> Floats:
        return self._grid.q(0, clock.read("age"))

    def _years_lost(self, age: ArrayLike) -> Floats:
        """The part of the next year that a life is expected not to live, integrated on each side of a birthday."""
        start = finite_clock(age=age).read("age")[..., None]
        birthday = np.ceil(start) - start
        pieces = (0.0, birthday), (birthday, 1 - birthday)
        lost = [width * -np.expm1(-self._integral(Clock(start), left + width * NODES)) for left, width in pieces]
        return np.asarray((lost[0] + lost[1]) @ WEIGHTS)

    def _coverage(self, clock: Clock) -> str:
        text = f"it covers ages {self._first_age} to {self.last_age}"
        if clock.read("age") > self.last_age and np.isinf(self._closing_age):
            return f"{text} and does not end with q = 1. Close it with .closed(), or ask about a shorter term"
        return text + (", with empty cells" if np.isnan(self._q).any() else "")

    def _mapped(self, change: Change) -> Any:
        return self._replaced(q=change(self._q, Clock(age=self._edges[:-1]), np.ones(())))

    def _arguments(self) -> dict[str, Any]:
        fractional = self._fractional if self._fractional in FRACTIONAL else "uniform"
        rates = {"q": self._q, "first_age": self._first_age, "extrapolated": self._extrapolated}
        return {**rates, "fractional": fractional, "radix": self._radix, **self._labels()}

    def _replaced(self, **changes: Any) -> LifeTable:
        return LifeTable(**(self._arguments() | changes))

    def _to_dict(self) -> dict[str, Any]:
        return {"table": self._arguments()}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        return LifeTable(**content["table"])

    def _title(self) -> str:
        return self._heading(f"ages {self._first_age} to {self.last_age}")

    def _remarks(self) -> tuple[str, ...]:
        remarks = []
        if (empty := self._ages[np.isnan(self._q)]).size:
            remarks.append(f"These ages have no rate: {listing(empty)}.")
        if np.isinf(self._closing_age):
            remarks.append("The table does not end with q = 1, so T and e are unknown; .closed() closes it.")
        return tuple(remarks)


class ExactLifeTable(LifeTable, kind="exact_life_table"):
    """A life table that follows its basis within each year, but for a last year whose q was set to 1."""

    def __init__(self, basis: Intensity, first_age: int, last_age: int, closed: bool, **options: Any) -> None:
        super().__init__(_tabulated(basis, first_age, last_age, closed), first_age, **options)
        self._parts, self._fractional = (basis,), "exact"
        self._recipe = {"first_age": first_age, "last_age": last_age, "closed": closed, **options}
        self._exact_until = last_age + 1.0 - (closed and basis._closing_age > last_age + 1)

    @property
    def _knots(self) -> Mapping[str, Floats]:
        return {"age": np.union1d(self._edges, self._parts[0]._knots.get("age", []))}

    def _basis_clock(self, clock: Clock) -> Clock:
        return Clock(age=np.clip(clock.read("age"), self._first_age, self._exact_until))

    def _lookup(self, clock: Clock) -> Floats:
        tabular = super()._lookup(clock)
        closing = (clock.read("age") > self._exact_until - SAME_TIME) & (self._exact_until < self._edges[-1])
        return np.where(np.isnan(tabular) | closing, tabular, self._parts[0]._rate(self._basis_clock(clock)))

    def _lookup_around(self, clock: Clock, offsets: Floats) -> Floats:
        return self._lookup(clock.advance(offsets))

    def _accumulated(self, clock: Clock, years: Floats) -> Floats:
        start = self._basis_clock(clock)
        exact = np.minimum(self._exact_until - start.read("age"), years)
        area = self._parts[0]._integral(start, exact) + super()._accumulated(clock.advance(exact), years - exact)
        tabular = super()._accumulated(clock, years)
        return np.where(np.isnan(tabular) | np.isnan(area), tabular, area)

    def _with_parts(self, parts: Iterable[Intensity]) -> Self:
        return type(self)(*parts, **self._recipe)  # type: ignore[arg-type]

    def _to_dict(self) -> dict[str, Any]:
        return {"table": self._recipe}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        return cls(parts[0], **content["table"])


def _tabulated(
    basis: Intensity, first_age: int, last_age: int, closed: bool, labels: AgeLabels | None = None
) -> Floats:
    """q at each age label. Without `labels`, the basis is read by its own."""
    if others := basis.scales - {"age"}:
        hint = "; SelectTable.from_basis tabulates by age and duration" if "duration" in others else ""
        raise ModelError(f"a life table depends on age alone, but this basis depends on {min(others)}{hint}")
    ages = np.arange(first_age, last_age + 1.0 - closed)
    if labels is None:
        q = -np.expm1(-basis._integral(Clock(age=ages), np.ones(ages.size)))
    else:
        q = yearly_rates(basis, labels, ages)
    return np.append(q, 1.0) if closed else q
