"""How values respond to the rates, and so to the error z of the estimates behind the rates."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.groups import group_codes
from sojourn._common.knots import knots_below
from sojourn._common.labels import Transition
from sojourn._common.progress import tracked
from sojourn._common.time_scales import Clock, running_scales
from sojourn.models.estimate import Estimated
from sojourn.models.improved import Improved
from sojourn.models.intensity import Intensity, components
from sojourn.models.markov import MarkovModel, as_model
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
    """The gradient [figure, z] of figures that were found on the generator's model moved to z.

    Each rate, or factor of a rate, is read only at its own distinct points, and moved only along its own axes of z.
    """
    from scipy.sparse import csr_array

    sizes = generator.model._error_sizes()
    axes = dict(zip(sizes, np.split(np.arange(len(z)), np.cumsum(list(sizes.values()))[:-1]), strict=False))
    by_sources: dict[tuple[Hashable, ...], list[tuple[Intensity, Clock, Any]]] = {}
    for intensity, whole in _on_factors(generator, found, figures, z):
        if sources := tuple(as_model(intensity)._error_sizes()):
            scales = intensity.scales or list(whole.clock.readings)[:1]
            place, first = group_codes(whole.clock.read(scale) for scale in scales)
            matrix = csr_array((whole.weight, (whole.row, place)), shape=(figures, len(first)))
            by_sources.setdefault(sources, []).append((intensity, whole.clock[first], matrix))
    gradient = np.zeros((figures, len(z)))
    for sources, terms in by_sources.items():
        (intensities, clocks, matrices), own = zip(*terms, strict=True), np.concatenate([axes[s] for s in sources])
        model = MarkovModel({(0, term): intensity for term, intensity in enumerate(intensities, 1)})
        for axis, slopes in zip(
            own, _slopes(model, dict(zip(model.transitions, clocks, strict=True)), z[own]), strict=True
        ):
            gradient[:, axis] += sum(matrix @ slope for matrix, slope in zip(matrices, slopes, strict=True))
    return gradient


def _on_factors(
    generator: GeneratorMatrix, found: Sequence[RateSensitivity], figures: int, z: Floats
) -> Iterator[tuple[Intensity, RateSensitivity]]:
    """The whole response to each arrow's rate or, where that is a basis times a trend, to each of the two."""
    for whole in _by_arrow(found):
        intensity, is_pooled = generator.intensities[whole.arrow], figures == 1 and len(whole.weight) > _MOST_POINTS
        factors = [(intensity, whole)]
        if isinstance(intensity, Improved) and not intensity._of_q:
            moved = generator.model._perturbed(z)._arrows[generator.transitions[whole.arrow]]
            others = (np.nan_to_num(part._rate(whole.clock), posinf=0.0) for part in moved._parts[::-1])
            factors = [
                (part, replace(whole, weight=whole.weight * other))
                for part, other in zip(intensity._parts, others, strict=True)
            ]
        for factor, response in factors:
            yield factor, _centred(factor, response, _pool_width(intensity)) if is_pooled else response


def pooled(generator: GeneratorMatrix, sensitivity: RateSensitivity) -> RateSensitivity:
    """One figure's response, at fewer points if it has many."""
    intensity = generator.intensities[sensitivity.arrow]
    is_few = len(sensitivity.weight) <= _MOST_POINTS
    return sensitivity if is_few else _centred(intensity, sensitivity, _pool_width(intensity))


def pooled_by_arrow(generator: GeneratorMatrix, found: Sequence[RateSensitivity]) -> list[RateSensitivity]:
    return [pooled(generator, whole) for whole in _by_arrow(found)]


def is_pooled_by_year(intensity: Intensity) -> bool:
    return len(running_scales(intensity.scales)) >= 3


def _pool_width(intensity: Intensity) -> float:
    return _WIDEST_POOL if is_pooled_by_year(intensity) else _POOL_WIDTH


def _centred(intensity: Intensity, sensitivity: RateSensitivity, width: float) -> RateSensitivity:
    """Neighbours with no knot between them meet at their centre of weight."""
    clock = sensitivity.clock
    cells: list[Any] = [np.floor((clock.read(scale) + SAME_TIME) / width).astype(np.intp) for scale in intensity.scales]
    if "time_in_state" in intensity.scales:  # near the onset, rates go by its logarithm
        cells.append(np.floor(np.log(np.minimum(clock.read("time_in_state"), 1.0)) / _POOL_WIDTH))
    cells += [
        knots_below(points, clock.read(scale) + SAME_TIME)
        for scale, points in intensity._knots.items()
        if scale not in intensity.scales or (points % width).any()  # or else the cells already part them
    ]
    place, first = group_codes([sensitivity.weight > 0, *cells])
    mass = np.abs(sensitivity.weight) + 1e-200
    total = np.bincount(place, mass)
    centre = clock.map(lambda reading: np.bincount(place, mass * reading) / total)
    return RateSensitivity(
        sensitivity.arrow, centre, sensitivity.row[first], np.bincount(place, sensitivity.weight).astype(np.float64)
    )


def gradient_curve(solution: ThieleSolution, scales: Floats, z: Floats) -> Curve:
    """The gradient of the reserve at every time: the value of the sums at risk on the slopes of the rates."""
    generator = solution.thiele.estimated
    steps = {arrow: np.flatnonzero(solution.rates.known[:, arrow]) for arrow in estimated_arrows(generator)}
    at_risk = solution.at_risk @ scales
    source = np.zeros((*solution.mean.nodes.shape[:3], len(z)))
    clocks = {generator.transitions[arrow]: solution.clock(at) for arrow, at in steps.items()}
    for axis, slopes in enumerate(_slopes(generator.model, clocks, z)):
        for (arrow, at), slope in zip(steps.items(), slopes, strict=True):
            source[at, generator.source[arrow], :, axis] += slope * at_risk[at, arrow]
    return solution.backward.solve(source)


def _slopes(model: MarkovModel, clocks: Mapping[Transition, Clock], z: Floats) -> Iterator[list[Floats]]:
    """For each axis of z in turn, the derivative of some arrows' rates, each at its own readings."""
    estimates = [(rate, clock) for pair, clock in clocks.items() if isinstance(rate := model._arrows[pair], Estimated)]
    if estimates and len(estimates) == len(clocks) and len(model._error_sizes()) == 1:
        exact = [found for rate, clock in estimates if (found := rate._exact_slopes(clock, z)) is not None]
        if len(exact) == len(clocks):
            yield from map(list, zip(*exact, strict=True))
            return
    ends = np.cumsum([prod(clock.shape) for clock in clocks.values()], dtype=np.intp)

    @np.errstate(over="ignore", divide="ignore", invalid="ignore")
    def rates(at: Floats) -> Floats:
        moved = model._perturbed(at)._arrows
        return np.concatenate([np.empty(0), *(moved[pair]._rate(clock).ravel() for pair, clock in clocks.items())])

    for axis in tracked(range(len(z)), "Standard error"):
        slopes = np.split(central_difference(rates, z, axis), ends)
        yield [slope.reshape(clock.shape) for clock, slope in zip(clocks.values(), slopes, strict=False)]


def _by_arrow(found: Sequence[RateSensitivity]) -> Iterator[RateSensitivity]:
    """All the responses to each arrow's rate, joined."""
    for arrow in sorted({sensitivity.arrow for sensitivity in found}):
        parts = [sensitivity for sensitivity in found if sensitivity.arrow == arrow]
        scales = [scale for scale in parts[0].clock.readings if all(scale in part.clock.readings for part in parts)]
        clock = Clock(**{scale: np.concatenate([part.clock.read(scale) for part in parts]) for scale in scales})
        row, weight = np.concatenate([part.row for part in parts]), np.concatenate([part.weight for part in parts])
        yield RateSensitivity(arrow, clock, row, weight)
