"""Cells as the data of a likelihood."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.labels import State, Transition, arrow, label_key
from sojourn._common.time_scales import Clock
from sojourn.errors import DataError, ModelError
from sojourn.estimation.likelihood.cells import CellPoints
from sojourn.estimation.likelihood.observations import Observations, on_scales
from sojourn.estimation.likelihood.standard_tables import OnStandard
from sojourn.experience.cells import Cells
from sojourn.experience.subcells import rate_periods, subcells
from sojourn.experience.views import view
from sojourn.models.intensity import Intensity


def is_binomial(cells: Cells, amounts: bool) -> bool:
    """Whether the cells have initial exposure, so that their events are fitted as probabilities."""
    return f"initial_exposure{'_amount' * amounts}" in view(cells).frame


def cell_measures(cells: Cells, amounts: bool, power: int = 1) -> tuple[Floats, Floats]:
    """The events and exposure of each row, initial if there is any; with the squares of amounts if `power` is 2."""
    frame, suffix = view(cells).frame, "_amount" * amounts
    if f"events{suffix}" not in frame or f"exposure{suffix}" not in frame:
        raise ModelError(
            "amounts=True needs cells with amounts: read the spells or cells with them",
            argument="amounts",
            advice={"amounts": True},
        )
    central = frame[f"exposure{suffix}"].to_numpy(float)
    exposure = frame[f"initial_exposure{suffix}"].to_numpy(float) if is_binomial(cells, amounts) else central
    if power == 2:
        squared = frame[f"exposure{suffix}_squared"].to_numpy(float)
        exposure = exposure * np.divide(squared, central, out=np.zeros(len(frame)), where=central > 0)
    return frame[f"events{suffix}"].to_numpy(float), exposure


def cell_observations(
    cells: Cells,
    rows: Ints,
    group: Ints,
    exposure: Floats,
    shape: Intensity,
    binomial: bool,
    standard: OnStandard | None = None,
) -> tuple[Observations, CellPoints]:
    """Some rows, in rising order: their exposure at their mean times, and their points for a rate of this shape."""
    shape = shape if standard is None else standard.with_terms
    found = subcells(cells, shape._knots, whole_periods=binomial)
    found = found[np.isin(found.row, rows)]
    clock = on_scales(found.clock if found.clock.readings or shape.scales else Clock(age=found.share), shape.scales)
    cell, points = np.searchsorted(rows, found.row), Observations(clock, found.share, group[found.row])
    middles = clock.map(lambda time: np.bincount(cell, found.share * time, len(rows)))
    periods = rate_periods(cells)[rows] if binomial else None
    if periods is not None:
        points = replace(points, clock=clock.advance(-periods[cell] / 2), years=periods[cell])
    return Observations(middles, exposure[rows], group[rows], row=rows), CellPoints(points, cell, periods, standard)


def exposed_rows(rows: Ints, events: Floats, exposure: Floats, transition: Transition) -> Ints:
    """Those of the rows that have exposure. The others must have no events."""
    if (lost := events[rows] @ (exposure[rows] == 0)) > 0:
        raise DataError(f"{lost:g} events of {arrow(transition)} lie in cells with no exposure: regroup them")
    return np.asarray(rows[exposure[rows] > 0])


def cell_rows(cells: Cells, transition: Transition) -> tuple[Ints, bool]:
    """The rows of a transition, and True; or, if it was never observed, one row for each cell of its state."""
    frame = view(cells).frame
    source, target = (_matches(frame[end], label) for end, label in zip(("state", "to"), transition, strict=True))
    if (source & target).any():
        return np.flatnonzero(source & target), True
    if source.any() and not view(cells).every_exit:
        raise ModelError(f"these cells were filtered, and no longer hold {arrow(transition)}")
    return np.flatnonzero(source & ~frame.duplicated([*cells.axes, "state"]).to_numpy()), False


def _matches(column: pd.Series, label: State) -> Bools:
    codes, labels = pd.factorize(column)
    return np.isin(codes, [code for code, found in enumerate(labels) if label_key(found) == label_key(label)])
