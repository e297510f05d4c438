"""What an intensity of exact age expects of cells. Pass one that holds tables through `on_own_basis` first."""

from typing import NamedTuple

import numpy as np

from sojourn._common.arrays import Bools, Floats
from sojourn.errors import ModelError
from sojourn.experience.cell_frames import ENDS
from sojourn.experience.cells import Cells
from sojourn.experience.subcells import Subcells, rate_periods, subcells
from sojourn.experience.views import view
from sojourn.models.intensity import Intensity

_YEARS_INTO_A_BAND = (1, 2, 3, 5, 8, 13, 21, 34)
_MATERIAL_SHARE = 0.05  # of the events, beyond which leaving open bands out deserves a warning


class ExpectedEvents(NamedTuple):
    """The mean and variance of each row's events for independent lives, and the `rate` a year that gives the mean."""

    mean: Floats
    variance: Floats
    rate: Floats


class LeftOut(NamedTuple):
    """Rows that cannot be used, the note that says so, and whether they hold enough events to warn of it."""

    rows: Bools
    note: str
    is_material: bool


def mean_rates(intensity: Intensity, cells: Cells, used: Bools | None = None) -> Floats:
    """The mean force over each row's exposure. It is 0 in rows that have no exposure or are not `used`."""
    points = _points(intensity, cells, used, whole_periods=False)
    return points.means(intensity._rate(points.clock) if len(points.row) else np.zeros(0), len(cells))


def mean_probabilities(intensity: Intensity, cells: Cells, used: Bools | None = None) -> Floats:
    """The mean probability of leaving within one of the `rate_periods`, in each row."""
    points = _points(intensity, cells, used, whole_periods=True)
    period = rate_periods(cells)[points.row]
    area = intensity._integral(points.clock.advance(-period / 2), period) if len(period) else period
    return points.means(-np.expm1(-area), len(cells))


def expected_events(intensity: Intensity, cells: Cells, used: Bools | None = None) -> ExpectedEvents:
    """Binomial events on the initial exposure where the cells have it, and otherwise Poisson on the central."""
    frame = view(cells).frame
    if "initial_exposure" not in frame:
        rate = mean_rates(intensity, cells, used)
        mean = rate * frame["exposure"].to_numpy()
        return ExpectedEvents(mean, mean, rate)
    q = mean_probabilities(intensity, cells, used)
    rate = q / rate_periods(cells)
    mean = rate * frame["initial_exposure"].to_numpy()
    return ExpectedEvents(mean, mean * (1 - q), rate)


def varying_open_bands(intensity: Intensity, cells: Cells) -> LeftOut:
    """The rows in an open band, such as 70+, over which the rate is not level. Where their exposure lies is unknown."""
    frame, left_out, bands = view(cells).frame, np.zeros(len(cells), dtype=bool), []
    for axis in view(cells).time_axes:
        is_open = np.isinf(view(cells).widths(axis))
        if is_open.any() and not _is_level(intensity, view(cells).take(is_open), axis):
            left_out |= is_open
            bands.append(f"{axis} {frame[axis][is_open].min():g}+")
    events = frame["events"].to_numpy()
    note = (
        f"Left out: {events[left_out].sum():,.6g} events at {' and '.join(bands)}, because the rate varies across an "
        "open band. To use them, tabulate the records with narrower bands, or give the band an end."
    )
    return LeftOut(left_out, note if bands else "", bool(events[left_out].sum() > _MATERIAL_SHARE * events.sum()))


def _is_level(intensity: Intensity, band: Cells, axis: str) -> bool:
    """Whether the rate in the band's first year holds in its later years, as far as the basis goes."""
    frame = view(band).frame

    def rates(years: int) -> Floats:
        moved = frame.assign(**{axis: frame[axis] + years, ENDS[axis]: frame[axis] + years + 1})
        return mean_rates(intensity, view(band).with_frame(moved))

    try:
        first = rates(0)
    except ModelError:
        return False
    for years in _YEARS_INTO_A_BAND:
        try:
            if not np.allclose(rates(years), first, rtol=1e-9, atol=0):
                return False
        except ModelError:
            break
    return True


def _points(intensity: Intensity, cells: Cells, used: Bools | None, *, whole_periods: bool) -> Subcells:
    frame = view(cells).frame
    exposed = frame.get("initial_exposure", frame["exposure"]).to_numpy() > 0
    points = subcells(cells, intensity._knots, whole_periods=whole_periods)
    return points[(exposed if used is None else exposed & used)[points.row]]
