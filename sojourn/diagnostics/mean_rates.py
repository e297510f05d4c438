"""A basis as one curve on the time scale of some spells, to set beside an estimate that assumes no law."""

from math import log2, prod

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.knots import Knots
from sojourn._common.time_scales import Clock
from sojourn.diagnostics.expected.expectation import Expectation, RatesByRow
from sojourn.diagnostics.expected.records import in_state
from sojourn.diagnostics.expected.tabulate import expected_cells
from sojourn.experience.spells import Spells
from sojourn.models.intensity import Intensity
from sojourn.tables import RateTable


class _RateOfFirstSpell(Intensity):
    """One spell's rate, with its factor terms, as an intensity."""

    def __init__(self, rates: RatesByRow) -> None:
        self._rates = rates

    @property
    def scales(self) -> frozenset[str]:
        return self._rates.scales

    @property
    def _knots(self) -> Knots:
        return self._rates.knots

    def _rate(self, clock: Clock) -> Floats:
        return self._rates.rate(np.zeros(prod(clock.shape), np.intp), clock.map(np.ravel)).reshape(clock.shape)

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        shape = np.broadcast_shapes(clock.shape, np.shape(years))
        flat, years = clock.map(lambda at: np.broadcast_to(at, shape).ravel()), np.broadcast_to(years, shape).ravel()
        return self._rates.integral(np.zeros(len(years), np.intp), flat, years).reshape(shape)


def common_rate(rates: RatesByRow, scale: str) -> Intensity | None:
    """The rate of every spell, if they all have the same one at each time on their own scale."""
    if not rates.scales <= {scale} or rates.group.any() or not len(rates.group):
        return None
    return rates.baseline if rates.is_proportional and rates.multipliers[0] == 1 else _RateOfFirstSpell(rates)


def rate_of_those_at_risk(spells: Spells, expectation: Expectation, steps: int, *, amounts: bool = False) -> Intensity:
    """The mean rate of those at risk, level within each of about so many steps. More steps take longer."""
    low, high = float(spells.entry.min()), float(spells.exit.max())
    width = 2.0 ** round(log2((high - low) / steps))
    stays, first = in_state(spells, expectation.transition[0]), np.floor(low / width)
    cells = expected_cells(stays, [expectation], [[spells.scale]], {spells.scale: width})[0]
    cells = cells.by_amounts() if amounts else cells
    rates = np.zeros(int(high / width - first) + 2)
    place = np.clip(np.round(cells[spells.scale] / width - first).astype(int), 0, len(rates) - 1)
    rates[place] = cells["expected"] / np.maximum(cells["exposure"], 1e-300)
    return RateTable(rates, {spells.scale: (first + np.arange(len(rates) + 1)) * width})
