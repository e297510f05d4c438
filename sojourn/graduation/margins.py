"""The jumps of a problem: the named breaks checked against its table, and a search along each axis of its data.

In two dimensions a jump is a whole line of cells, so it is sought in the margin: the events at each label of one axis,
beside the exposure weighted by the other axis's rates (indirect standardisation).
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import permutations

import numpy as np

from sojourn._common.arrays import SAME_TIME, Bools, Floats
from sojourn._common.groups import group_sum
from sojourn._common.labels import listing
from sojourn.errors import ModelError
from sojourn.experience.cell_frames import edges
from sojourn.graduation.jump_search import RateSeries, find_jumps
from sojourn.graduation.jumps import Jump
from sojourn.graduation.layouts import SelectLayout
from sojourn.graduation.penalties import curvature, mortality_bending, spacing
from sojourn.graduation.problem import GraduationProblem

_FEWEST_POINTS, _MOST_POINTS = 5, 1000
"""How many labels an axis must have to be searched. Fewer show no curve to jump from, and more take too long."""

_OLD_AGE = 80
"""From this age a jump in mortality is a fault of the data, and is not followed."""

_MOST_DENSE_CELLS = 1500
"""A jump along a diagonal makes the grid's matrices dense, which takes some seconds at this size."""

_LABEL_ROUNDING = 1e-3
"""A break at a month may be written to three decimals."""


def jumps_of(problem: GraduationProblem, offset: Floats) -> tuple[Jump, ...]:
    """The named jumps, open bands of age, and the jumps of the data from the table's log rates `offset`."""
    known = [*_named(problem), *_open_bands(problem)]
    if not problem.options.finds_jumps or not problem.events.any():
        return tuple(known)
    expected = problem.counts.exposure * np.exp(problem.row_log_rates(offset))
    return *known, *_new(problem, _found(problem, expected))


def _named(problem: GraduationProblem) -> Iterator[Jump]:
    layout = problem.layout
    for axis, starts in problem.options.breaks.items():
        axes, labels = layout.axes + _diagonal(problem) * _can_jump_diagonally(problem), layout.reading(axis)
        if axis not in axes or labels is None:
            raise ModelError(f"this table can have breaks along {listing(axes)}, not {axis!r}", argument="breaks")
        labels = np.unique(labels[problem.ages <= problem.end])
        for start in starts:
            nearest = labels[np.abs(labels - start).argmin()]
            if start <= labels[0] or abs(nearest - start) > _LABEL_ROUNDING:
                raise ModelError(
                    f"a break is the label of the cell that follows a jump, and {axis} {start:g} is none: the table's "
                    f"labels run from {labels[0]:g} to {labels[-1]:g}, and the nearest is {nearest:.5g}",
                    argument="breaks",
                )
            yield Jump(axis, float(nearest), origin="named")


def _open_bands(problem: GraduationProblem) -> Iterator[Jump]:
    for axis in ("age", "issue_age"):
        if axis in problem.cells.axes:
            lower, upper = edges(problem.rows, axis)
            if np.isinf(upper).any() and np.ptp(lower):
                yield Jump(axis, float(lower.max()), origin="open")


def with_diagonal_jumps(problem: GraduationProblem) -> tuple[Jump, ...]:
    """The jumps of a grid, with those that its diagonals show; none if they show none.

    An interaction can look like a step here, so `is_jump_missed` or a better fit has to confirm them.
    """
    found, expected = _along_diagonals(problem)
    if not found or not _can_jump_diagonally(problem):
        return ()
    # A diagonal crosses only some lines of the grid, and so makes false steps in the margins of its axes.
    known = [jump for jump in problem.jumps if jump.origin != "found"]
    return *known, *found, *_new(problem, _found(problem, expected))


def is_jump_missed(problem: GraduationProblem, fitted: Floats, jumps: Sequence[Jump]) -> bool:
    """Whether the log rates `fitted` leave a jump along the grid's diagonals, at or beside one of these."""
    (axis,), band = _diagonal(problem), _implied_band(problem)
    assert band is not None
    expected = problem.counts.exposure * np.exp(problem.row_log_rates(fitted))
    missed = _search(problem, axis, band, expected, np.ones(len(expected), dtype=bool))
    return any(jump.axis == axis and abs(jump.start - other.start) <= 1 for jump in jumps for other in missed)


def spikes_beyond_reach(problem: GraduationProblem) -> list[Jump]:
    """The spikes along the diagonals of a grid that is too large to jump there."""
    return [] if _can_jump_diagonally(problem) else [jump for jump in _along_diagonals(problem)[0] if not jump.is_step]


def _along_diagonals(problem: GraduationProblem) -> tuple[list[Jump], Floats]:
    """The jumps that the diagonals show beside the main effects of the axes, and the exposure times their effect."""
    exposure, axes = problem.counts.exposure, _diagonal(problem)
    if not axes or not problem.options.finds_jumps or not (band := _implied_band(problem)):
        return [], exposure
    effects = _main_effects(problem.events, exposure, _bands(problem) | {axes[0]: band})
    others = np.prod([effects[other] for other in problem.cells.axes], axis=0)
    found = _search(problem, axes[0], band, exposure * others, np.ones(len(exposure), dtype=bool))
    return _new(problem, found), exposure * effects[axes[0]]


def _new(problem: GraduationProblem, found: Iterable[Jump]) -> list[Jump]:
    """Those of the jumps that the named breaks and open bands do not already allow."""
    taken = {(jump.axis, round(jump.start, 6)) for jump in (*_named(problem), *_open_bands(problem))}
    return [jump for jump in found if not {(jump.axis, round(edge, 6)) for edge in jump.edges} <= taken]


def _diagonal(problem: GraduationProblem) -> list[str]:
    """The age that runs along the diagonals of a grid by the other age and duration."""
    if isinstance(problem.layout, SelectLayout):
        return []
    axes = set(problem.layout.axes)
    return [age for age, other in permutations(("age", "issue_age")) if axes == {other, "duration"}]


def _can_jump_diagonally(problem: GraduationProblem) -> bool:
    return problem.layout.size <= _MOST_DENSE_CELLS


def _found(problem: GraduationProblem, expected: Floats) -> Iterator[Jump]:
    bands = _bands(problem)
    used = np.ones(len(expected), dtype=bool)
    # A shock at one duration seldom has the usual pattern by age, so the search by age comes last, and leaves it out.
    for axis in sorted(bands, key=lambda axis: axis.endswith("age")):
        effects = _main_effects(problem.events * used, expected * used, bands)
        others = np.prod([effect for other, effect in effects.items() if other != axis], axis=0)
        for jump in _search(problem, axis, bands[axis], expected * others, used):
            used = used & (jump.is_step | ~jump.covers(bands[axis][0]))
            yield jump


def _search(
    problem: GraduationProblem, axis: str, band: tuple[Floats, Floats], expected: Floats, used: Bools
) -> list[Jump]:
    """The jumps in the ratio of the events to those `expected`, summed over the `used` rows of each band."""
    options = problem.options
    _, first, code = np.unique(band[0].round(9), return_index=True, return_inverse=True)
    events, exposure = (group_sum(code, column * used) for column in (problem.events, expected))
    searched = _searched(problem, axis, band[0][first], band[1][first]) & (exposure > 0)
    starts, ends = (edge[first][searched] for edge in band)
    # A select effect has a prior of its own that follows a few uneven years.
    fewest = _FEWEST_POINTS + isinstance(problem.layout, SelectLayout)
    if not fewest <= len(starts) <= _MOST_POINTS or not events[searched].any():
        return []
    places = spacing(axis, starts)
    bends = curvature(places).toarray()
    if axis == "age" and options.kind == "mortality" and options.basis is None:
        bends /= mortality_bending(starts[1:-1])[:, None]
    series = RateSeries(events[searched], exposure[searched], places, bends)
    spikes, steps = find_jumps(series, problem.least_ratio, estimate_ratio=options.variance_ratio is None)
    if axis == "duration":
        # Those who stay through a shock of several periods are not like those before it, so the curve starts afresh.
        runs = [k for k in spikes if k + 1 in spikes and k - 1 not in spikes and k > 0]
        steps = sorted({*steps, *runs})
    return [Jump(axis, float(starts[k]), float(ends[k])) for k in spikes] + [
        Jump(axis, float(starts[k])) for k in steps
    ]


def _bands(problem: GraduationProblem) -> dict[str, tuple[Floats, Floats]]:
    """The edges of each row on each axis. A select table goes by attained age, where the rows give it."""
    bands = {axis: edges(problem.rows, axis) for axis in problem.cells.axes}
    if isinstance(problem.layout, SelectLayout) and "issue_age" in bands and (attained := _implied_band(problem)):
        return {"age": attained, "duration": bands["duration"]}
    return bands


def _implied_band(problem: GraduationProblem) -> tuple[Floats, Floats] | None:
    """The year of attained age of rows by issue age and duration, or the reverse; None if they are in wider bands."""
    given, sign = ("issue_age", 1) if "issue_age" in problem.cells.axes else ("age", -1)
    bands = [edges(problem.rows, axis) for axis in (given, "duration")]
    if any((upper - lower > 1 + SAME_TIME).any() for lower, upper in bands):
        return None
    age, years = (np.floor(lower + SAME_TIME) for lower, _ in bands)
    return age + sign * years, age + sign * years + 1


def _searched(problem: GraduationProblem, axis: str, starts: Floats, ends: Floats) -> Bools:
    """The bands at which the table could jump."""
    layout = problem.layout
    if axis == "age" and problem.options.kind == "mortality":
        return starts < _OLD_AGE
    if isinstance(layout, SelectLayout) and axis != "age":
        return (ends <= layout.period) & (ends - starts > 1 - SAME_TIME) & (axis == "duration")
    return np.isfinite(ends) | (axis == "duration")


def _main_effects(events: Floats, expected: Floats, bands: dict[str, tuple[Floats, Floats]]) -> dict[str, Floats]:
    """Each row's multiple for each axis, by iterative proportional fitting. A sparse label stays near the mean."""
    codes = {axis: np.unique(lower.round(9), return_inverse=True)[1] for axis, (lower, _) in bands.items()}
    effects, fitted = {axis: np.ones(len(events)) for axis in codes}, expected * events.sum() / expected.sum()
    for _ in range(20 * (len(codes) > 1)):
        for axis, code in codes.items():
            without = fitted / effects[axis]
            effects[axis] = ((group_sum(code, events) + 0.1) / (group_sum(code, without) + 0.1))[code]
            fitted = without * effects[axis]
    return effects
