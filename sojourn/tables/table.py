"""What life, select and duration tables share: checked look-ups, and adjustments that give another table."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from sojourn._common.ages import AGE_LEAD, AGE_MEANINGS, AgeBasis, AgeMeaning
from sojourn._common.arguments import choice
from sojourn._common.arrays import SAME_TIME, FloatOrArray, Floats, floats, number, scalar_or_array
from sojourn._common.time_scales import SCALES, Clock, origin_axes
from sojourn.errors import ModelError
from sojourn.models.estimate import as_intensity
from sojourn.models.exact_ages import AgeLabels
from sojourn.models.intensity import Intensity
from sojourn.tables.labelled import (
    Fractional,
    Labelled,
    age_basis_named,
    age_meaning_named,
)

Change: TypeAlias = Callable[[Floats, Clock, Floats], Floats]
"""New rates from the old, the clock at the start of each cell, and each cell's length in years."""

Since: TypeAlias = Literal["duration", "time_in_state"]
"""The scales on which a table's periods can run: from the policy's issue, or from the start of the stay."""

_OF_CLAIMS = re.compile("claim termination|recovery|disabled li", re.IGNORECASE)


class Bounded(Intensity, Labelled):
    """An intensity that is known over a limited range, and says so when it is asked for more."""

    def __init__(
        self, name: str, age_basis: AgeBasis | None, metadata: Mapping[str, Any] | None, age_meaning: AgeMeaning | None
    ) -> None:
        super().__init__(name, age_basis, metadata)
        self._stated_meaning = None if age_meaning is None else age_meaning_named(age_meaning)

    @property
    def age_meaning(self) -> AgeMeaning:
        """What an age label stands for: an "exact" age, a class of "issue" ages, or a band of "attained" age.

        The table's own methods go by its labels. Fits, tests and valuations use this to read it at exact ages.
        """
        return self._stated_meaning or ("exact" if self._age_basis is None else self._usual_meaning)

    @property
    def _usual_meaning(self) -> AgeMeaning:
        """The meaning for a table that states only its age basis."""
        return "issue"

    @property
    def _age_labels(self) -> AgeLabels | None:
        return AgeLabels(self._age_basis, self.age_meaning) if "age" in self.scales else None

    @property
    def _is_claim_table(self) -> bool:
        return bool(_OF_CLAIMS.search(self._metadata.get("content_type", "")))

    def _labels_on(self, scale: Since) -> dict[str, Any]:
        """The labels for `on`. Claim tables that state no basis go by the age last birthday at onset."""
        if choice(scale, "scale", ("duration", "time_in_state")) == "duration" or self._stated_meaning:
            return self._labels()
        return self._labels() | {"age_basis": self._age_basis or "last"}

    def _labels(self) -> dict[str, Any]:
        return super()._labels() | {"age_meaning": self._stated_meaning}

    @abstractmethod
    def _lookup(self, clock: Clock) -> Floats:
        """The rate; NaN off the table."""

    def _lookup_around(self, clock: Clock, offsets: Floats) -> Floats:
        return self._lookup(clock.advance(offsets))

    @abstractmethod
    def _accumulated(self, clock: Clock, years: Floats) -> Floats:
        """The integral; NaN if the period leaves the table."""

    @abstractmethod
    def _coverage(self, clock: Clock) -> str:
        """What the table covers, and what to do about one reading that it does not."""

    def _rate(self, clock: Clock) -> Floats:
        return self._checked(self._lookup(clock), clock, np.zeros(()))

    def _rates_around(self, clock: Clock, offsets: Floats) -> Floats:
        rates = self._lookup_around(clock, offsets)
        return self._checked(rates, clock, offsets) if np.isnan(rates).any() else rates

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        return self._checked(self._accumulated(clock, years), clock, years)

    def _checked(self, values: Floats, clock: Clock, years: Floats) -> Floats:
        """The values in the shape of the question, or an error that names the first place off the table."""
        shape = np.broadcast_shapes(clock.shape, np.shape(years))
        if np.shape(values) != shape:
            values = np.broadcast_to(values, shape).copy()
        if not np.isnan(values).any():
            return values
        at = _first(np.isnan(values))
        start = clock.map(lambda reading: np.broadcast_to(reading, shape)[at])
        met = [points - start.read(scale) for scale, points in self._knots.items() if scale in SCALES]
        waits = np.unique(np.concatenate([[0.0], *met]).clip(0, 1e6))
        middles = waits + np.diff(waits, append=waits[-1] + 1) / 2
        off = start.advance(waits)[int(np.isnan(self._lookup(start.advance(middles))).argmax())]
        known = Clock(**{scale: off.read(scale) for scale in self.scales})
        named = f"the table {self._name!r}" if self._name else "the table"
        raise ModelError(f"{named} has no rate at {_place(known)}: {self._coverage(known)}")

    def __repr__(self) -> str:
        return f"<{self._title()}>"


class Table(Bounded):
    """An intensity given by the probability of leaving in each period."""

    _fractional: Fractional

    @property
    def fractional(self) -> Fractional:
        """How exits fall within a period: "uniform", "constant" (force), "balducci", or "exact" as under a law."""
        return self._fractional

    def rated(self, multiple: float = 1.0, *, extra: float = 0.0) -> Self:
        """The table with each q times `multiple`, plus `extra`, and at most 1. A closing q of 1 stays.

        Parameters
        ----------
        multiple : float, default 1
            The multiple of q, such as 1.5 for 150%.
        extra : float, default 0
            The addition to q, such as 0.002 for 2 per mille.

        Returns
        -------
        table
            A new table of the same kind.
        """
        multiple, extra = number(multiple, "multiple"), number(extra, "extra")
        return self._adjusted(lambda q, clock, years: multiple * q + extra)

    def with_force(self, multiple: float = 1.0, *, extra: object = 0.0) -> Self:
        """The table with a multiple of its force of mortality, plus an extra force.

        Parameters
        ----------
        multiple : float, default 1
            The multiple of the force.
        extra : float or intensity, default 0
            The force a year that is added.

        Returns
        -------
        table
            A new table of the same kind.
        """
        multiple = number(multiple, "multiple")

        def change(q: Floats, clock: Clock, years: Floats) -> Floats:
            if np.isscalar(extra):
                added = number(extra, "extra") * years
            else:
                added = as_intensity(extra)._integral(clock, years)
            return -np.expm1(multiple * np.log1p(-q) - added)

        return self._adjusted(change)

    @abstractmethod
    def _printed(self, clock: Clock) -> Floats:
        """The q of the cell that starts at each reading; NaN if none does."""

    @abstractmethod
    def _mapped(self, change: Change) -> Self:
        """The table with `change` applied to all its cells."""

    def _adjusted(self, change: Change) -> Self:
        """`_mapped`, sparing the cells that are empty or certain, and keeping q a probability."""

        def guarded(q: Floats, clock: Clock, years: Floats) -> Floats:
            changed, open_ = q.copy(), q < 1
            cells = clock.map(lambda reading: np.broadcast_to(reading, q.shape)[open_])
            changed[open_] = change(q[open_], cells, np.broadcast_to(years, q.shape)[open_])
            if (changed < 0).any():
                raise ModelError(f"the adjustment gives a negative rate at {_place(clock[_first(changed < 0)])}")
            return np.minimum(changed, 1.0)

        return self._mapped(guarded)

    def _staying(self, clock: Clock, years: Any) -> FloatOrArray:
        return scalar_or_array(np.exp(-self._integral(clock, time_span(years, "years", clock))))

    def _leaving(self, clock: Clock, years: Any, deferred: Any) -> FloatOrArray:
        """The probability of staying `deferred` years and leaving in the next `years`; None means one cell's."""
        wait = time_span(deferred, "deferred", clock)
        later = clock.advance(np.where(np.isinf(wait), 0.0, wait))
        alive = np.exp(-self._integral(clock, wait))
        cell = self._cell_length(later)
        span = np.where(alive > 0, cell if years is None else time_span(years, "years", later), 0.0)
        q = np.where(np.abs(span - cell) < SAME_TIME, self._printed(later), np.nan)
        if np.isnan(q).any():
            q = np.where(np.isnan(q), -np.expm1(-self._integral(later, span)), q)
        return scalar_or_array(alive * q)

    def _cell_length(self, clock: Clock) -> Floats:
        return np.ones(())

    def _basis_step(self, age_basis: AgeBasis) -> tuple[dict[str, Any], int, bool]:
        """The new basis and meaning, the whole years by which labels are younger, and whether half a year remains."""
        target = age_basis_named(age_basis)
        if self._age_basis is None:
            raise ModelError(
                "the table does not state its age basis; give age_basis= when reading or making it",
                advice={"age_basis": ...},
            )
        older = AGE_LEAD[self._age_basis] - AGE_LEAD[target]
        meaning = self._stated_meaning
        if meaning is not None:  # the one under which each rate still belongs to the same exact ages
            lead = AgeLabels(self._age_basis, meaning).lead - older
            fitting = (other for other in (meaning, *AGE_MEANINGS) if AgeLabels(target, other).lead == lead)
            meaning = next(fitting, meaning)
        years, half = divmod(older, 1)
        return {"age_basis": target, "age_meaning": meaning}, int(years), bool(half)


def finite_clock(**readings: Any) -> Clock:
    clock = Clock.of(**readings)
    if not all(np.isfinite(reading).all() for reading in clock.readings.values()):
        raise ModelError(f"{' and '.join(readings)} must be finite")
    return clock


def half_year_older(q: Floats) -> Floats:
    """Rates half a year on along the first axis, under uniform deaths. The last row is empty unless it is certain."""
    older = np.concatenate([q[1:], np.full_like(q[:1], np.nan)])
    return np.where(q == 1, 1.0, np.minimum((q + (1 - q) * older) / (2 - q), 1.0))


def time_span(years: Any, name: str, clock: Clock) -> Floats:
    span = floats(years, name)
    if (span < 0).any():
        raise ModelError(f"{name} cannot be negative")
    try:
        np.broadcast_shapes(span.shape, clock.shape)
    except ValueError:
        raise ModelError(f"{name} and the ages or durations have different lengths") from None
    return span


def _first(flags: Any) -> tuple[Any, ...]:
    return np.unravel_index(np.argmax(flags), np.shape(flags))


def _place(clock: Clock) -> str:
    origin, since = origin_axes(clock.readings)
    if clock.age is not None and since in clock.readings:
        place = f"{origin} {clock.read(origin):.6g}, {since} {clock.read(since):.6g} (age {clock.age:.6g})"
        return place.replace("_", " ")
    return ", ".join(f"{scale} {reading:.6g}" for scale, reading in clock.readings.items())
