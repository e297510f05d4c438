"""How values respond to the rates, and so to the error z of the estimates behind the rates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_codes
from sojourn._common.progress import tracked
from sojourn._common.time_scales import Clock, running_scales
from sojourn.models.estimate import Estimated
from sojourn.models.intensity import components
from sojourn.models.numerics.delta_method import central_difference
from sojourn.models.numerics.generator import GeneratorMatrix
from sojourn.models.numerics.mesh import POINTS, Curve, interpolation
from sojourn.models.numerics.stays import EntryValues, Stays
from sojourn.valuation.thiele import Thiele, ThieleSolution

_MOST_POINTS, _POOL_WIDTH = 20_000, 0.25
"""Beyond so many points, the slopes of a rate are read at one point in each period of this many years. That makes the
work independent of the number of policies, and moves a standard error by about 1e-4 of itself."""
_WIDEST_POOL = 1.0
"""For a rate by age, duration and year together, which would leave too many. This moves an error by under 1e-3."""


@dataclass(frozen=True, eq=False)
class RateSensitivity:
    """The derivatives `weight` of the figures `row` with respect to one arrow's rate at the readings of `clock`."""

    arrow: int
    clock: Clock
    row: Ints
    weight: Floats


def estimated_arrows(generator: GeneratorMatrix) -> list[int]:
    found = [any(isinstance(part, Estimated) for part in components([basis])) for basis in generator.intensities]
    return np.flatnonzero(found).tolist()


def sensitivities(
    solution: ThieleSolution, path: Ints, time: Floats, seeds: Floats, rows: Ints
) -> Iterator[RateSensitivity]:
    """How the sum of `seeds[reading, state, stream]` times the means read on each path responds, by the path's row."""
    step, fraction = solution.mesh.locate(path, time)
    on_nodes = np.zeros(solution.mean.nodes.shape)
    np.add.at(on_nodes, step, seeds[:, :, None] * interpolation(fraction)[:, None, :, None])
    time_spent = solution.backward.adjoint(on_nodes)
    generator, of_path = solution.thiele.estimated, np.full(len(solution.paths), -1)
    of_path[path] = rows
    row = of_path[solution.mesh.path]
    for arrow in estimated_arrows(generator):
        steps = np.flatnonzero(solution.rates.known[:, arrow] & (row >= 0))
        weight = (time_spent[steps, generator.source[arrow]] * solution.at_risk[steps, arrow]).sum(axis=-1)
        clock = solution.clock(steps).map(np.ravel)
        yield RateSensitivity(arrow, clock, np.repeat(row[steps], POINTS), weight.ravel())


def stay_sensitivities(thiele: Thiele, stays: Stays, entries: EntryValues, seeds: Floats) -> list[RateSensitivity]:
    """How the sum of `seeds[column, stay]` times the values of some stays responds to the rates of their own exits."""
    found = stays.responses(entries, seeds, estimated_arrows(thiele.estimated))
    return [pooled(thiele.estimated, RateSensitivity(arrow, at, np.zeros(len(by), int), by)) for arrow, at, by in found]


def gradients(generator: GeneratorMatrix, found: Sequence[RateSensitivity], figures: int, z: Floats) -> Floats:
    """The gradient [figure, z] of figures that were found on the generator's model moved to z."""
    from scipy.sparse import csr_array

    clocks, matrices = {}, {}
    for arrow in {sensitivity.arrow for sensitivity in found}:
        whole = _joined([sensitivity for sensitivity in found if sensitivity.arrow == arrow])
        whole = pooled(generator, whole) if figures == 1 else whole
        scales = generator.intensities[arrow].scales or list(whole.clock.readings)[:1]
        place, first = group_codes(whole.clock.read(scale) for scale in scales)
        clocks[arrow] = whole.clock[first]
        matrices[arrow] = csr_array((whole.weight, (whole.row, place)), shape=(figures, len(first)))
    gradient = np.zeros((figures, len(z)))
    for axis, slopes in enumerate(rate_slopes(generator, clocks, z)):
        gradient[:, axis] = sum(matrices[arrow] @ slope for arrow, slope in slopes.items())
    return gradient


def pooled(generator: GeneratorMatrix, sensitivity: RateSensitivity) -> RateSensitivity:
    """One figure's response at fewer points: neighbours with no knot between them meet at their centre of weight."""
    if len(sensitivity.weight) <= _MOST_POINTS:
        return sensitivity
    intensity, clock = generator.intensities[sensitivity.arrow], sensitivity.clock
    width = _POOL_WIDTH if len(running_scales(intensity.scales)) < 3 else _WIDEST_POOL
    cells: list[Any] = [np.floor(clock.read(scale) / width).astype(np.intp) for scale in intensity.scales]
    if "time_in_state" in intensity.scales:  # near the onset, rates go by its logarithm
        cells.append(np.floor(np.log(np.minimum(clock.read("time_in_state"), 1.0)) / _POOL_WIDTH))
    cells += [np.searchsorted(points, clock.read(scale) + 1e-9) for scale, points in intensity._knots.items()]
    place, first = group_codes([sensitivity.weight > 0, *cells])
    mass = np.abs(sensitivity.weight) + 1e-200
    centre = clock.map(lambda reading: np.bincount(place, mass * reading) / np.bincount(place, mass))
    return RateSensitivity(
        sensitivity.arrow, centre, sensitivity.row[first], np.bincount(place, sensitivity.weight).astype(np.float64)
    )


def gradient_curve(solution: ThieleSolution, scales: Floats, z: Floats) -> Curve:
    """The gradient of the reserve at every time: the value of the sums at risk on the slopes of the rates."""
    generator = solution.thiele.estimated
    steps = {arrow: np.flatnonzero(solution.rates.known[:, arrow]) for arrow in estimated_arrows(generator)}
    at_risk = solution.at_risk @ scales
    source = np.zeros((*solution.mean.nodes.shape[:3], len(z)))
    for axis, slopes in enumerate(rate_slopes(generator, {a: solution.clock(at) for a, at in steps.items()}, z)):
        for arrow, slope in slopes.items():
            source[steps[arrow], generator.source[arrow], :, axis] += slope * at_risk[steps[arrow], arrow]
    return solution.backward.solve(source)


def rate_slopes(generator: GeneratorMatrix, clocks: Mapping[int, Clock], z: Floats) -> Iterator[dict[int, Floats]]:
    """For each axis of z in turn, the derivative of some arrows' rates, each at its own readings."""
    arrows = list(clocks)
    ends = np.cumsum([prod(clocks[arrow].shape) for arrow in arrows], dtype=np.intp)

    @np.errstate(over="ignore", divide="ignore", invalid="ignore")
    def rates(at: Floats) -> Floats:
        model = generator.model._perturbed(at)
        found = [model._arrows[generator.transitions[arrow]]._rate(clocks[arrow]).ravel() for arrow in arrows]
        return np.concatenate([np.empty(0), *found])

    for axis in tracked(range(len(z)), "Standard error"):
        slopes = np.split(central_difference(rates, z, axis), ends)
        yield {arrow: slope.reshape(clocks[arrow].shape) for arrow, slope in zip(arrows, slopes, strict=False)}


def _joined(parts: Sequence[RateSensitivity]) -> RateSensitivity:
    readings = {scale: np.concatenate([part.clock.read(scale) for part in parts]) for scale in parts[0].clock.readings}
    row, weight = np.concatenate([part.row for part in parts]), np.concatenate([part.weight for part in parts])
    return RateSensitivity(parts[0].arrow, Clock(**readings), row, weight)
