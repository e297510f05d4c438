"""Graduation by a smoother alone, of one table or a set, before any ordering."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn.graduation.conflicts import PLAIN_DEVIANCE
from sojourn.graduation.departures import with_classes
from sojourn.graduation.free_fit import FreeFit, penalised
from sojourn.graduation.jumps import Jump
from sojourn.graduation.layouts import SelectLayout
from sojourn.graduation.margins import is_jump_missed, jumps_of, with_diagonal_jumps
from sojourn.graduation.penalties import (
    select_design,
    whittaker_design,
    with_jumps,
)
from sojourn.graduation.problem import GraduationProblem

_MOST_GRID_POINTS = 400
"""The coefficients that a set's classes share on a grid. Its matrices are dense, so a larger grid is interpolated."""

_MOST_SEARCHES = 30
"""The most classes that are each searched for shocks of their own."""


def by_smoother(problem: GraduationProblem, final: bool) -> FreeFit:
    problem.need_events()
    layout, options = problem.layout, problem.options
    if problem.pooled is not None:
        shared = by_smoother(replace(problem.one_table, end=problem.end), final=False)
        assert shared.regression is not None
        problem = replace(problem, jumps=shared.problem.jumps)
        problem = replace(problem, jumps=problem.jumps + _jumps_of_classes(problem, shared.surface.free))
        return penalised(problem, with_classes(shared.regression.basis, problem), problem.end, final=final)
    if isinstance(layout, SelectLayout) and options.method == "smooth":
        basis = select_design(layout, int(problem.end), options.differences, mortality=options.kind == "mortality")
        problem = replace(problem, jumps=jumps_of(problem, basis.offset))
        return penalised(problem, with_jumps(basis, layout, problem.jumps), problem.end, final=final)
    found = _on_grid(replace(problem, jumps=jumps_of(problem, np.zeros(layout.size))), final)
    if not (jumps := with_diagonal_jumps(found.problem)):
        return found
    # With many events a smoother follows a jump along a diagonal, and so misses none, by smoothing nothing at all.
    other = _on_grid(replace(problem, jumps=jumps), final)
    ratio = min(found.surface.variance_ratio, other.surface.variance_ratio)
    is_better = other.aic(ratio) < found.aic(ratio) - PLAIN_DEVIANCE
    return other if is_better or is_jump_missed(problem, found.surface.free, jumps) else found


def _jumps_of_classes(problem: GraduationProblem, shared: Floats) -> tuple[Jump, ...]:
    """The further shocks of single classes, such as a product with another term, beside the log rates `shared`."""
    classes = problem.options.classes
    if classes is None or problem.options.kind == "mortality" or len(classes) > _MOST_SEARCHES:
        return ()
    members = (problem.of_class(number) for number in np.unique(problem.row_classes[problem.events > 0]))
    found = (jump for member in members for jump in jumps_of(member, shared) if jump.axis == "duration")
    return tuple(dict.fromkeys(jump for jump in found if jump not in problem.jumps))


def _thinned(points: dict[str, Floats], jumps: Sequence[Jump]) -> dict[str, Floats]:
    """Fewer points on a grid: fewer ages first, and then fewer of the later durations. Jumps keep theirs."""
    for axis in sorted(points, key=lambda axis: axis == "duration"):
        labels, others = points[axis], np.prod([len(each) for other, each in points.items() if other != axis])
        count = max(int(_MOST_GRID_POINTS / others), 40 if axis == "duration" else 12)
        spaced = np.linspace(0, 1, count) ** (2 if axis == "duration" else 1) * (len(labels) - 1)
        edges = np.searchsorted(
            labels, [edge - SAME_TIME for jump in jumps if jump.axis == axis for edge in jump.edges]
        )
        kept = np.unique(np.concatenate([np.rint(spaced), edges - 1, edges]).clip(0, len(labels) - 1)).astype(np.int64)
        points = points | {axis: labels[kept] if count < len(labels) else labels}
    return points


def _on_grid(problem: GraduationProblem, final: bool) -> FreeFit:
    layout, options = problem.layout, problem.options
    points = {axis: np.unique(layout.labels[axis][problem.ages <= problem.end]) for axis in layout.axes}
    if options.classes is not None:
        points = _thinned(points, problem.jumps)
    basis = whittaker_design(layout, points, problem.jumps, options.differences, plain=options.method == "whittaker")
    diagonal = [jump for jump in problem.jumps if jump.axis not in layout.axes]
    return penalised(problem, with_jumps(basis, layout, diagonal), problem.end, final=final)
