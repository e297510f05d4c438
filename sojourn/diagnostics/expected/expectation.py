"""What a basis expects of one transition of an experience."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

import numpy as np

from sojourn._common.arrays import Floats, Ints
from sojourn._common.knots import Knots
from sojourn._common.labels import State, Transition, arrow, label_key, listing
from sojourn._common.time_scales import Clock
from sojourn.diagnostics.expected.classes import RatesByClass
from sojourn.errors import ModelError
from sojourn.estimation.age_bases import on_own_basis
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells
from sojourn.experience.streaming import Scan
from sojourn.models import Constant
from sojourn.models.estimate import open_factors, with_levels
from sojourn.models.intensity import Intensity

Experience: TypeAlias = Spells | Panel | Cells | Scan


class RatesByRow(Protocol):
    """A rate for each spell, pair of visits or row of cells, with tables read at their ages, as `notes` say.

    `rows` are positions in the experience, and the clock has a reading for each. Rows with the same `group` have the
    same rate. If the rates are proportional, each is `baseline` times its entry of `multipliers`.
    """

    group: Ints
    scales: frozenset[str]
    knots: Knots
    notes: tuple[str, ...]
    is_proportional: bool
    baseline: Intensity
    multipliers: Floats

    def rate(self, rows: Ints, clock: Clock) -> Floats:
        """The rate of each row at its reading."""

    def integral(self, rows: Ints, clock: Clock, years: Floats) -> Floats:
        """The expected events of each row over the next `years`, for one life."""

    def log_slopes(self, rows: Ints, clock: Clock) -> Floats:
        """The derivatives of the log rate by the estimated parameters, a row for each reading."""

    def by_group(self) -> Iterator[tuple[Ints, Intensity]]:
        """The rows of each group, with their rate."""


class _CommonRate:
    """The same intensity for every row."""

    def __init__(self, intensity: Intensity, data: Spells | Panel | Cells) -> None:
        (self.baseline,), self.notes = on_own_basis([intensity], data)
        self.group: Ints = np.broadcast_to(np.intp(0), len(data))
        self.multipliers: Floats = np.broadcast_to(1.0, len(data))
        self.scales, self.knots, self.is_proportional = self.baseline.scales, self.baseline._knots, True

    def rate(self, rows: Ints, clock: Clock) -> Floats:
        return self.baseline._rate(clock)

    def integral(self, rows: Ints, clock: Clock, years: Floats) -> Floats:
        return self.baseline._integral(clock, years)

    def log_slopes(self, rows: Ints, clock: Clock) -> Floats:
        return np.zeros((len(rows), 0))

    def by_group(self) -> Iterator[tuple[Ints, Intensity]]:
        yield np.arange(len(self.group)), self.baseline


@dataclass(frozen=True, eq=False)
class Expectation:
    """What a basis expects of one transition, which is named as the experience names it.

    `stated` is the intensity as the basis states it. Take figures from `rates`, which allows for ages and factors.
    """

    transition: Transition
    stated: Intensity
    causes: Sequence[Transition] = field(default=(), kw_only=True)  # those that the transition pools

    @property
    def factors(self) -> tuple[str, ...]:
        """The columns of the experience on which the rate depends."""
        return open_factors([self.stated])

    @property
    def by_amounts(self) -> bool:
        """Whether the rate was estimated by amounts."""
        return False

    @property
    def is_parametric(self) -> bool:
        """Whether the rates have `log_slopes`."""
        return False

    @property
    def is_in_the_cells(self) -> bool:
        """Whether the cells state their own expected events."""
        return False

    def rates(self, data: Spells | Panel | Cells) -> RatesByRow:
        if not self.factors:
            return _CommonRate(self.stated, data)
        if not len(data):
            return _CommonRate(Constant(0.0), data)
        return RatesByClass(data, self.factors, lambda at, own: _CommonRate(with_levels([self.stated], at)[0], own))

    def fitted_rates(self, cells: Cells) -> Floats:
        """The events for a year of exposure at risk in any rows that the basis fitted one by one; otherwise NaN."""
        return np.full(len(cells), np.nan)

    def scales(self, data: Experience) -> frozenset[str]:
        """The running time scales on which the rate depends, as it is read for this experience."""
        return self.stated.scales if isinstance(data, Scan) else self.rates(data).scales


def matching(transitions: Sequence[Transition], to: State | None, state: State | None) -> list[Transition]:
    """Those that lead from `state` into `to`; either may be left out."""
    wanted = [None if end is None else label_key(end) for end in (state, to)]
    found = [
        pair
        for pair in transitions
        if all(want in (None, label_key(end)) for want, end in zip(wanted, pair, strict=True))
    ]
    if not found:
        cause = f"there is no such transition; choose from {listing(map(arrow, transitions))}"
        raise ModelError(cause, argument="state" if to is None else "to")
    return found


def chosen(expectations: Sequence[Expectation], to: State | None, state: State | None) -> list[Expectation]:
    wanted = matching([one.transition for one in expectations], to, state)
    return [one for one in expectations if one.transition in wanted]


def only(expectations: Sequence[Expectation], to: State | None, state: State | None) -> Expectation:
    found = chosen(expectations, to, state)
    if len(found) > 1:
        raise ModelError(
            f"the basis has {listing(arrow(one.transition) for one in found)}: choose with state= and to=",
            advice={"state": ..., "to": ...},
        )
    return found[0]
