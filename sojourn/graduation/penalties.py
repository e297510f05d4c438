"""The shapes that graduated log rates may take, and the penalties on them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import block_diag, null_space

from sojourn._common.arrays import Floats, Ints
from sojourn.graduation.banded import Sparse
from sojourn.graduation.jumps import Jump
from sojourn.graduation.layouts import Layout, SelectLayout
from sojourn.graduation.penalised_poisson import PenalisedDesign, Penalty
from sojourn.graduation.splines import hats, matern, products, selection_left, splines, whitening

LEVEL_SPREAD = 0.25
"""Before the data are seen, the standard deviation of the log of a portfolio's level against a standard table."""

_JUMP_SPREAD, _SLOPE_SPREAD = 3.0, 0.02
"""Prior standard deviations of a jump in the log rate, wide enough not to shrink it, and of its trend by issue age."""

_BEND_SPREADS = {"age": 0.1, "issue_age": 0.1, "duration": 2.0, "year": 0.1}
"""The same for the change of slope at a step: a year, or for duration a unit of its logarithm."""

_ADULT_AGE, _FLATTENING_SPREAD = 21, 0.7
"""The age from which the usual curve may be more or less flat, and the prior standard deviation of that multiple."""

_KNOT_YEARS = 12.0
_DRIFT_KNOT_YEARS = 6.0

_WAVE_YEARS, _WAVE = 4.0, 0.035
"""The spacing of the short waves in real tables, and their standard deviation by attained age."""

_DRIFT_SHARE, _SELECT_WAVES = 2 / 3, (0.012, 0.1)
"""Their standard deviation by issue age, as a share of the scale of the drift, and its limits: a table with long waves
has short ones too. That is at the end of the select period, and they are three times as high at issue."""

_MORTALITY = np.array(
    [
        (0, -2.0, 3.0, 200),
        (1, -0.4, 1.0, 100),
        (2, -0.2, 0.6, 15),
        (10, 0.05, 0.4, 10),
        (16, 0.2, 0.4, 10),
        (21, 0.01, 0.16, 6),
        (27, 0.01, 0.16, 4),
        (33, 0.055, 0.16, 2.5),
        (45, 0.09, 0.2, 1),
    ]
).T
"""Human mortality before the data are seen. At each age: the rise in the log rate over the next year, the standard
deviation of that rise, and how many times more sharply the curve may bend there than in later life."""


def whittaker_design(
    layout: Layout, points: Mapping[str, Floats], jumps: Sequence[Jump], order: int, *, plain: bool
) -> PenalisedDesign:
    """A coefficient for each combination of `points`. Cells between them are interpolated, and level beyond.

    Unless `plain`, second differences allow for uneven bands, and durations are spaced as their logarithms.
    The `jumps` are taken out of the penalty along their own axis, and are still smoothed along the other.
    """
    # The longer axis runs slowest, which keeps the band narrow.
    axes = sorted(points, key=lambda axis: -len(points[axis]))
    shape = [len(points[axis]) for axis in axes]
    size = int(np.prod(shape))

    def along(axis: str, rows: Sparse) -> Sparse:
        parts = [rows if other == axis else sparse.eye_array(len(points[other])) for other in axes]
        return sparse.csr_array(reduce(lambda outer, inner: sparse.kron(outer, inner, format="csr"), parts))

    penalties, spectra = [], []
    for axis in (axis for axis in points if len(points[axis]) > 1):
        count = len(points[axis])
        even = plain or order != 2 or count < 3
        rows = _differences(count, min(order, count - 1)) if even else curvature(spacing(axis, points[axis]))
        rows = _released(rows, points[axis], [jump for jump in jumps if jump.axis == axis])
        values = np.append(np.linalg.svdvals(rows.toarray()) ** 2, np.zeros(count - rows.shape[0]))
        penalties.append(Penalty(axis, along(axis, rows)))
        spectra.append(values[np.indices(shape)[axes.index(axis)].ravel()])
    eigenvalues = np.reshape(spectra, (len(spectra), size))
    anchor = sparse.vstack([along(axis, _differences(len(points[axis]), 1)) for axis in axes])
    anchor = anchor / np.sqrt(size) / (10 if plain else 1)
    design = reduce(products, (hats(layout.labels[axis], points[axis]) for axis in axes))
    return PenalisedDesign(
        design, np.zeros(layout.size), tuple(penalties), anchor, eigenvalues[:, eigenvalues.any(axis=0)]
    )


def select_design(layout: SelectLayout, top: int, order: int, *, mortality: bool) -> PenalisedDesign:
    """The ultimate curve up to age `top`, the selection effect by duration, and that effect's drift with issue age."""
    ages = np.arange(layout.ages.start, top + 1)
    places = np.minimum(layout.labels["age"], top).astype(np.int64) - ages[0]
    bends, rise, spread = _differences(len(ages), order), np.zeros(len(ages) - 1), np.ones(len(ages) - 1)
    if mortality:
        rise, spread = (np.interp(ages[:-1], _MORTALITY[0], column) for column in _MORTALITY[1:3])
        bends = sparse.diags_array(1 / mortality_bending(ages[: bends.shape[0]] + order / 2)) @ bends
    design, offset = [_indicators(places, len(ages))], np.append(0.0, np.cumsum(rise))[places]
    roots: dict[str, tuple[Sparse, float | None]] = {"age": (bends, 0.01 if order > 1 else 0.03)}
    anchors = [sparse.diags_array(1 / spread) @ _differences(len(ages), 1)]
    if mortality and ages[0] + layout.period < _MORTALITY[0, -1]:
        # The usual curve flattens towards youth. Bending it back would bias middle age, so it may be scaled, provided
        # that some young lives are ultimate: otherwise the data cannot tell it from selection.
        flattening = np.append(np.cumsum(((_MORTALITY[1, -1] - rise) * (ages[:-1] >= _ADULT_AGE))[::-1])[::-1], 0.0)
        design.append(sparse.csr_array(flattening[places, None]))
        roots["flattening"] = sparse.csr_array((0, 1)), None
        anchors.append(sparse.eye_array(1) / _FLATTENING_SPREAD)
    if layout.period:
        effects, bends = _selection(layout)
        design.append(effects)
        roots["duration"] = bends, 0.7
        anchors.append(sparse.eye_array(1, layout.period) / 1.5)
        drift, prior = _drift(layout)
        design.append(drift)
        roots["issue_age"] = prior, 0.13
        anchors.append(sparse.csr_array((0, prior.shape[1])))
    return PenalisedDesign(sparse.hstack(design, format="csr"), offset, *_separate(roots, anchors))


def standard_design(layout: Layout, log_standard: Floats, expected: Floats, selection_spread: float) -> PenalisedDesign:
    """The standard's log rates, plus a level and gentle departures that stay level beyond the data.

    The departures average to nothing over the `expected` events, so that the level alone answers for the total.
    """
    design, anchors = [sparse.csr_array(np.ones((layout.size, 1)))], [sparse.eye_array(1) / LEVEL_SPREAD]
    roots: dict[str, tuple[Sparse, float | None]] = {"level": (sparse.csr_array((0, 1)), None)}
    axes = {"age": layout.labels["age"]} if isinstance(layout, SelectLayout) else layout.labels
    for axis, labels in axes.items():
        place = np.clip(labels, labels[expected > 0].min(), labels[expected > 0].max())
        curve = splines(np.log1p(12 * place) if axis == "duration" else place / _KNOT_YEARS)
        design.append(sparse.csr_array(curve.toarray() - expected @ curve / expected.sum()))
        roots[axis] = sparse.csr_array(whitening(matern(curve.shape[1]))), 0.25
        anchors.append(sparse.csr_array((0, curve.shape[1])))
    if isinstance(layout, SelectLayout) and layout.period:
        effects, bends = _selection(layout)
        design.append(effects)
        roots["duration"] = bends, selection_spread
        anchors.append(sparse.eye_array(1, layout.period) / selection_spread)
        drift, prior = _drift(layout)
        design.append(drift)
        roots["issue_age"] = prior, 0.08
        anchors.append(sparse.csr_array((0, prior.shape[1])))
    return PenalisedDesign(sparse.hstack(design, format="csr"), log_standard, *_separate(roots, anchors))


def linear_design(directions: Floats, offset: Floats) -> PenalisedDesign:
    """Log rates that move from `offset` along a few directions, all but unpenalised."""
    return PenalisedDesign(
        sparse.csr_array(directions), offset, (), sparse.eye_array(directions.shape[1], format="csr") / 1e3
    )


def with_jumps(basis: PenalisedDesign, layout: Layout, jumps: Sequence[Jump]) -> PenalisedDesign:
    """The design with further columns for each jump. They are dense, so this is not for a large grid."""
    columns = jump_columns(layout, jumps)
    return extended(basis, sparse.csr_array(np.column_stack(columns))) if columns else basis


def jump_columns(layout: Layout, jumps: Sequence[Jump], *, trends: bool = True) -> list[Floats]:
    """What each jump does to the log rates, at its prior standard deviation; with `trends`, also to their slopes."""
    columns: list[Any] = []
    for jump in jumps:
        labels = layout.reading(jump.axis)
        assert labels is not None
        # A step moves the cells before it, so that the ultimate column and the closure stay as they are.
        moved = jump.covers(labels) ^ jump.is_step
        columns.append(_JUMP_SPREAD * moved)
        if trends and jump.is_step:
            gap = np.log1p(labels) - np.log1p(jump.start) if jump.axis == "duration" else labels - jump.start
            columns.append(_BEND_SPREADS[jump.axis] * moved * gap)
        if trends and jump.axis == "duration" and (issue_age := layout.labels.get("issue_age")) is not None:
            columns.append(_SLOPE_SPREAD * moved * np.nan_to_num(issue_age - np.nanmean(issue_age)))
    return columns


def extended(basis: PenalisedDesign, columns: Sparse, penalty: Penalty | None = None) -> PenalisedDesign:
    """The design with further columns. Without a `penalty` on their coefficients, those are standard normal."""
    old, new = basis.design.shape[1], columns.shape[1]

    def placed(root: Sparse, first: int) -> Sparse:
        return sparse.csr_array(sparse.csr_array(root) @ sparse.eye_array(root.shape[1], old + new, k=first))

    penalties, anchor = [replace(each, root=placed(each.root, 0)) for each in basis.penalties], placed(basis.anchor, 0)
    spectra = basis.spectra
    if penalty is None:
        anchor = sparse.vstack([anchor, placed(sparse.eye_array(new), old)], format="csr")
    else:
        penalties.append(replace(penalty, root=placed(penalty.root, old)))
        spectra = None if spectra is None else block_diag(spectra, np.ones((1, new)))
    design = sparse.csr_array(sparse.hstack([basis.design, columns], format="csr"))
    return PenalisedDesign(design, basis.offset, tuple(penalties), sparse.csr_array(anchor), spectra)


def mortality_bending(ages: ArrayLike) -> Floats:
    """How many times more sharply log mortality may bend at each age than in later life."""
    return np.asarray(np.interp(np.asarray(ages), *_MORTALITY[::3]))


def _released(rows: Sparse, points: Floats, jumps: Sequence[Jump]) -> Sparse:
    """Differences that do not reach across a step, and that pass over a spike to join the points beside it."""
    if not jumps:
        return rows
    rows = rows.toarray()
    for jump in sorted(jumps, key=lambda jump: not jump.is_step):
        inside = jump.covers(points)
        touching = rows[:, inside].any(axis=1)
        if jump.is_step:
            rows = rows[~(touching & rows[:, ~inside].any(axis=1))]
        elif touching.any():
            joined = null_space(rows[touching][:, inside].T).T @ rows[touching]
            rows = np.vstack([rows[~touching], np.where(np.abs(joined) < 1e-10, 0.0, joined)])
    return sparse.csr_array(rows)


def _separate(
    roots: Mapping[str, tuple[Sparse, float | None]], anchors: list[Sparse]
) -> tuple[tuple[Penalty, ...], Sparse]:
    """Penalties and anchors on successive blocks of coefficients, widened to them all."""
    stacked = sparse.csr_array(sparse.block_diag([root for root, _ in roots.values()], format="csr"))
    ends = np.cumsum([root.shape[0] for root, _ in roots.values()])
    penalties = [
        Penalty(name, stacked[end - root.shape[0] : end], scale)
        for (name, (root, scale)), end in zip(roots.items(), ends, strict=True)
        if root.shape[0]
    ]
    return tuple(penalties), sparse.csr_array(sparse.block_diag(anchors, format="csr"))


def spacing(axis: str, starts: Floats) -> Floats:
    """Where the bands stand for smoothing, a unit apart on average. Rates change fastest soon after issue."""
    middles = starts + np.append(np.diff(starts), starts[-1] - starts[-2]) / 2
    if axis == "duration":
        middles = np.log(middles + (starts[1] - starts[0]) / 2)
    return np.asarray(middles * (len(starts) - 1) / np.ptp(middles))


def _selection(layout: SelectLayout) -> tuple[Sparse, Sparse]:
    """An effect for each policy year of the select period, and the root of the penalty on their curvature."""
    left = selection_left(np.arange(layout.period + 1.0), layout.period)
    return _indicators(layout.labels["duration"].astype(np.int64), len(left))[:, :-1], curvature(left)[:, :-1]


def curvature(points: Floats) -> Sparse:
    """Changes of slope between uneven points, scaled so that their squares sum to the integral of f''²."""
    gaps = np.abs(np.diff(points))
    slopes = np.diff(np.eye(len(points)), axis=0) / gaps[:, None]
    return sparse.csr_array(np.diff(slopes, axis=0) / np.sqrt((gaps[1:] + gaps[:-1]) / 2)[:, None])


def _drift(layout: SelectLayout) -> tuple[Sparse, Sparse]:
    """Splines in issue age times splines in duration that vanish with the selection, and the root of their prior."""
    across, knots = splines(_issue_ages(layout) / _DRIFT_KNOT_YEARS), np.array([0.15, 0.3, 0.5, 0.75, 1.0])
    left = selection_left(layout.labels["duration"], layout.period)
    along, count = np.outer(knots, knots) + np.minimum.outer(knots, knots), across.shape[1]
    root = np.kron(whitening(matern(count) + 0.3 * np.eye(count)), whitening(along))
    return products(across, hats(left, np.append(0, knots))[:, 1:]), sparse.csr_array(root)


def _issue_ages(layout: SelectLayout) -> Floats:
    return np.nan_to_num(layout.labels["issue_age"], nan=layout.issue_ages.start)


def published_waves(layout: SelectLayout, top: float, drift: float, tables: int) -> Floats:
    """A column for each of the short waves that real tables have up to the age `top`, one standard deviation high.

    They are too small for the data to show, so a smoother flattens them, and they are then its bias. Each of several
    `tables` has them with signs of its own, which makes them all but independent without further columns.
    """
    ages = layout.labels["age"]
    waves = [_WAVE * splines(np.minimum(ages, top) / _WAVE_YEARS)]
    if layout.period:
        left = selection_left(layout.labels["duration"], layout.period)
        along = hats(left, np.linspace(0, 1, min(layout.period, 4) + 1))[:, 1:]
        heights = sparse.diags_array(np.clip(_DRIFT_SHARE * drift, *_SELECT_WAVES) * (1 + 2 * left))
        waves.append(heights @ products(splines(_issue_ages(layout) / _WAVE_YEARS), along))
    one = sparse.hstack(waves).toarray()
    return np.vstack(list(one * np.random.default_rng(0).choice([-1, 1], (tables, 1, one.shape[1]))))


def _differences(count: int, order: int) -> Sparse:
    return sparse.csr_array(np.diff(np.eye(count), min(order, count), axis=0))


def _indicators(places: Ints, count: int) -> Sparse:
    return sparse.csr_array((np.ones(len(places)), places, np.arange(len(places) + 1)), shape=(len(places), count))
