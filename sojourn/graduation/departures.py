"""Smooth departures from a shared table: those of each rating class, and that of amounts from numbers.

A departure is a sum of terms, each a grouping of the classes times a shape over the table. Its coefficients have a
normal prior about 0, whose scale the marginal likelihood chooses. So a class moves from the shared table only as far as
its events, and those of the classes that share a level with it, are credible.

Classes are measured from their mean, weighted by the roots of their events. From a plain mean, a large class would take
as its own whatever bend the shared table finds costly, and a thin class would get the opposite bend.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sojourn._common.arrays import Floats
from sojourn._common.groups import group_sum
from sojourn.graduation.banded import Sparse
from sojourn.graduation.classes import ClassLayout, RatingClasses
from sojourn.graduation.layouts import SelectLayout
from sojourn.graduation.penalised_poisson import PenalisedDesign, Penalty
from sojourn.graduation.penalties import extended, jump_columns
from sojourn.graduation.problem import GraduationProblem
from sojourn.graduation.splines import hats, matern, products, selection_left, splines, whitening

_CONVERGING = 50.0, 115.0
"""The ages between which differences in log mortality fade, slowly at first and last."""

_KNOT_YEARS, _FEW_LABELS = 12.0, 8
_SELECTION_KNOTS = np.array([0.3, 0.65, 1.0])

_OWN_SHARE = 0.35
"""The scale of what a class has of its own, beside that of a factor's effect."""

_MOST_OF_A_TERM, _MOST_OWN = 250, 800
"""The most coefficients of one effect of a factor, and of all the classes' own. With many levels or classes the finer
shapes are shared, since the time grows as the cube of their number."""

_BAND_NOISE = 0.02
"""The share of the variance of ordered bands that does not pass smoothly to their neighbours."""


class Shape(NamedTuple):
    """Columns over the cells of one table, or over the classes; the root of their prior precision; and their scale."""

    name: str
    columns: Sparse
    root: Floats
    scale: float


def with_classes(shared: PenalisedDesign, problem: GraduationProblem, *, size: float = 1.0) -> PenalisedDesign:
    """The design of one table for every class, with their departures. `size` scales what is expected of those."""
    layout = problem.layout
    if not isinstance(layout, ClassLayout):
        return shared
    every = sparse.kron(np.ones((len(layout.classes), 1)), shared.design, format="csr")
    basis = replace(shared, design=sparse.csr_array(every), offset=layout.repeated(shared.offset))
    weights = np.sqrt(np.bincount(problem.row_classes, problem.events, len(layout.classes)) + 0.5)
    return _with_terms(basis, _class_terms(layout.classes, weights / weights.sum(), list(_shapes(problem))), size)


def departure_design(problem: GraduationProblem, offset: Floats, size: float) -> PenalisedDesign:
    """The log rates `offset`, with a level and smooth shapes that all classes share, and their own departures."""
    cells, everyone = problem.one_table.layout.size, Shape("amount", np.ones((1, 1)), np.eye(1), 1.0)
    level = PenalisedDesign(sparse.csr_array(np.ones((cells, 1))), np.zeros(cells), (), sparse.eye_array(1) / size)
    shared = _with_terms(level, ((everyone, shape) for shape in _shapes(problem)), size)
    return replace(with_classes(shared, problem, size=size / 2), offset=offset)


def _with_terms(basis: PenalisedDesign, terms: Iterable[tuple[Shape, Shape]], size: float) -> PenalisedDesign:
    for group, shape in terms:
        root = sparse.csr_array(np.kron(group.root, shape.root))
        penalty = Penalty(f"{shape.name} by {group.name}", root, size * group.scale * shape.scale)
        basis = extended(basis, sparse.kron(group.columns, shape.columns, format="csr"), penalty)
    return basis


def _class_terms(classes: RatingClasses, shares: Floats, shapes: Sequence[Shape]) -> Iterator[tuple[Shape, Shape]]:
    """Each factor's effects, and where those leave room, each class's own. `shares` weight the classes' mean."""
    factors = [_grouping(classes, factor, shares) for factor, levels in classes.levels.items() if len(levels) > 1]
    sizes = len(classes) * np.cumsum([len(shape.root) for shape in shapes])
    own = shapes[: int(np.searchsorted(sizes, _MOST_OWN))] if len(factors) > 1 or classes.bands else []
    for factor, shape in product(factors, shapes):
        is_left_to_classes = shape.name == "drift" and len(own) == len(shapes)
        if not is_left_to_classes and len(factor.root) * len(shape.root) <= _MOST_OF_A_TERM:
            yield factor, shape
    each = Shape("class", sparse.eye_array(len(classes)), _centred(np.eye(len(classes)), shares), _OWN_SHARE)
    yield from ((each._replace(scale=1.0) if shape.name == "drift" else each, shape) for shape in own)


def _grouping(classes: RatingClasses, factor: str, shares: Floats) -> Shape:
    """An effect for each level. Those of ordered bands are alike for neighbours, over about half of the scale."""
    levels, codes, bands = classes.levels[factor], classes.codes(factor), classes.bands.get(factor, ())
    if len(levels) == 2:
        return Shape(factor, sparse.csr_array((codes[:, None] - shares @ codes) * np.sqrt(2)), np.eye(1), 1.0)
    covariance, places = np.eye(len(levels)), [levels.index(band) for band in bands]
    if bands:
        smooth = matern(len(bands), len(bands) / 3)
        covariance[np.ix_(places, places)] = smooth + _BAND_NOISE * np.eye(len(bands))
    root = _centred(covariance, group_sum(codes, shares))
    return Shape(factor, sparse.csr_array(np.eye(len(levels))[codes]), root, 1.0)


def _centred(covariance: Floats, shares: Floats) -> Floats:
    """The root of the precision of effects whose differences are made independent of their mean by `shares`."""
    less_mean = np.eye(len(shares)) - shares
    return whitening(less_mean @ covariance @ less_mean.T + shares @ covariance @ shares)


def _shapes(problem: GraduationProblem) -> Iterator[Shape]:
    """The ways in which a departure may vary over the table, from the plainest to the finest."""
    table = problem.one_table
    layout, ages = table.layout, table.layout.reading("age")
    fading = np.ones(layout.size)
    if ages is not None and problem.options.kind == "mortality":
        ages = np.minimum(ages, ages[table.observed].max()) if "age" in layout.labels else ages
        fading = (1 + np.cos(np.pi * np.interp(ages, _CONVERGING, [0, 1]))) / 2
    yield Shape("level", sparse.csr_array(fading[:, None]), np.eye(1), 0.5)
    is_select = isinstance(layout, SelectLayout)
    axes = ["age"] if is_select else sorted(layout.axes, key=lambda axis: axis != "duration")
    jumps = [jump for jump in problem.jumps if jump.axis not in axes or not _has_few_labels(table, jump.axis)]
    if columns := jump_columns(layout, jumps, trends=False):
        yield Shape("jumps", sparse.csr_array(np.column_stack(columns)), np.eye(len(columns)), 0.1)
    curves = [_curve(table, axis) for axis in axes]
    for curve in curves:
        yield curve._replace(columns=sparse.diags_array(np.sqrt(fading)) @ curve.columns)
    if isinstance(layout, SelectLayout) and layout.period:
        knots = _SELECTION_KNOTS[-layout.period :]
        columns = hats(selection_left(layout.labels["duration"], layout.period), np.append(0, knots))[:, 1:]
        root = whitening((np.outer(knots, knots) + np.minimum.outer(knots, knots)) / 2)
        curves = [_curve(table, "issue_age"), Shape("duration", columns, root, 0.15)]
        yield curves[1]
    if len(curves) == 2:
        first, second = curves
        yield Shape("drift", products(first.columns, second.columns), np.asarray(np.kron(first.root, second.root)), 0.1)


def _curve(table: GraduationProblem, axis: str) -> Shape:
    """A gentle curve along an axis, level beyond the data. A few durations or years may each go their own way."""
    labels = table.layout.labels[axis]
    seen = labels[table.observed & ~np.isnan(labels)]
    place = np.clip(np.nan_to_num(labels), seen.min(), seen.max())
    if _has_few_labels(table, axis):
        points = np.unique(seen)
        return Shape(axis, hats(place, points), whitening(matern(len(points)) + 0.2 * np.eye(len(points))), 0.15)
    columns = splines(place / _KNOT_YEARS if axis.endswith("age") else _steps(axis, place))
    return Shape(axis, columns, whitening(matern(columns.shape[1])), 0.15)


def _has_few_labels(table: GraduationProblem, axis: str) -> bool:
    return not axis.endswith("age") and len(np.unique(table.layout.labels[axis][table.observed])) <= _FEW_LABELS


def _steps(axis: str, labels: Floats) -> Floats:
    """A time with about one knot to the unit: durations by their logarithms, and calendar years by fives."""
    return labels / 5 if axis == "year" else np.log1p(labels / np.diff(np.unique(labels)).min()) * 1.5
