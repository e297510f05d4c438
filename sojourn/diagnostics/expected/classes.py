"""The rates of an experience in which each rating class has a basis of its own."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_codes, group_indices
from sojourn._common.knots import Knots, merged_knots
from sojourn._common.time_scales import Clock
from sojourn.estimation.likelihood.build import Experience, level_groups
from sojourn.experience.views import view
from sojourn.models.intensity import Intensity

if TYPE_CHECKING:
    from sojourn.diagnostics.expected.expectation import RatesByRow


class RatesByClass:
    """`RatesByRow` that passes each row to the rates of its class, which `rates_of` makes from its levels and rows."""

    def __init__(
        self, data: Experience, names: Sequence[str], rates_of: Callable[[Mapping[str, Any], Experience], "RatesByRow"]
    ) -> None:
        self._class, levels = level_groups(data, names)
        self._rows, self._place = group_indices(self._class), np.zeros(len(data), dtype=np.intp)
        self._rates, within = [], np.zeros(len(data), dtype=np.intp)
        for chosen, rows in zip(levels.astype(object).to_dict("records"), self._rows, strict=True):
            self._rates.append(rates_of(chosen, view(data).take(rows)))
            self._place[rows], within[rows] = np.arange(len(rows)), self._rates[-1].group
        self.group = group_codes([self._class, within])[0]
        self.scales = frozenset[str]().union(*(rates.scales for rates in self._rates))
        self.knots: Knots = merged_knots(rates.knots for rates in self._rates)
        self.notes = tuple(dict.fromkeys(note for rates in self._rates for note in rates.notes))
        self.is_proportional, self.baseline, self.multipliers = False, self._rates[0].baseline, np.ones(len(data))

    def rate(self, rows: Ints, clock: Clock) -> Floats:
        return self._gathered(rows, lambda rates, own, at: rates.rate(own, clock[at]))

    def integral(self, rows: Ints, clock: Clock, years: Floats) -> Floats:
        spans = np.broadcast_to(years, clock.shape)
        return self._gathered(rows, lambda rates, own, at: rates.integral(own, clock[at], spans[at]))

    def log_slopes(self, rows: Ints, clock: Clock) -> Floats:
        return self._gathered(rows, lambda rates, own, at: rates.log_slopes(own, clock[at]))

    def by_group(self) -> Iterator[tuple[Ints, Intensity]]:
        for rates, rows in zip(self._rates, self._rows, strict=True):
            yield from ((rows[own], intensity) for own, intensity in rates.by_group())

    def _gathered(self, rows: Ints, figure: Callable[["RatesByRow", Ints, Ints], Floats]) -> Floats:
        """`figure` takes a class's rates, its own numbers for its rows, and their places among `rows`."""
        places, own = group_indices(self._class[rows]), self._place[rows]
        parts = [figure(rates, own[at], at) for rates, at in zip(self._rates, places, strict=False) if len(at)]
        if not parts:
            return figure(self._rates[0], own, own)
        found = np.empty((len(own), *parts[0].shape[1:]))
        found[np.concatenate(places)] = np.concatenate(parts)
        return found
