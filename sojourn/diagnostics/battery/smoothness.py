"""How rough a table is, by its third differences. The figure has no p-value, and so no part in the verdict."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import nan

import numpy as np

from sojourn._common.arrays import SAME_TIME
from sojourn._common.groups import group_codes
from sojourn.diagnostics.battery.findings import Finding
from sojourn.diagnostics.expected.cells import ExpectedCells


def third_differences(
    cells: ExpectedCells, directions: Sequence[str], factors: Sequence[str], breaks: Mapping[str, Sequence[float]]
) -> Iterator[tuple[str, Finding]]:
    """For each time axis, the root mean square of third differences as a share of the rate. None spans a break."""
    if not len(cells) or not set(directions) & set(cells.time_axes):
        return
    axes = [axis for axis in cells.axes if axis in cells.time_axes or axis in factors]
    cells = replace(cells, frame=cells.summed(axes))
    labels = {axis: cells[axis] for axis in axes if axis in cells.time_axes}
    if {"issue_age", "duration"} <= labels.keys():
        labels.setdefault("age", labels["issue_age"] + labels["duration"])
    parts = [np.searchsorted(sorted(breaks[axis]), labels[axis] + SAME_TIME) for axis in breaks if axis in labels]
    at_risk = cells["exposure" if np.isinf(cells["binomial_trials"]).any() else "binomial_trials"]
    for direction in (axis for axis in directions if axis in cells.time_axes):
        line = group_codes([cells.codes([axis for axis in axes if axis != direction]), *parts])[0]
        step = cells.codes([direction])
        rates = np.full((line.max() + 1, step.max() + 1), nan)
        rates[line, step] = cells["expected"] / np.where(at_risk > 0, at_risk, nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = np.diff(rates, 3, axis=1) / ((rates[:, 1:-2] + rates[:, 2:-1]) / 2)
        if (known := relative[np.isfinite(relative)]).size:
            roughness = float(np.sqrt(np.mean(known**2)))
            reading = f"Third differences are about {roughness:.2%} of the rate; smaller is smoother."
            yield direction, Finding("third differences", roughness, nan, "roughness", reading)
