"""The means and variances of many policies: by cohorts where that saves work, and otherwise line by line."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.clock import Clock
from sojourn.errors import ModelError
from sojourn.models.mesh import POINTS
from sojourn.valuation.cohorts import Cohort
from sojourn.valuation.lines import LineError, Lines, alike, parted
from sojourn.valuation.passages import passage_responses, passages
from sojourn.valuation.sensitivity import Response, gradients, pooled
from sojourn.valuation.thiele import Thiele

_FEWEST = 8
_WIDEST_COHORT = 8.0
_FIRST_SEGMENT, _SHORTEST_SEGMENT = 1.0, 1e-4
_SAMPLE = 2000
_LINES_A_DIFFERENCE, _STEP = 1000, 0.01


def moments(thiele: Thiele, lines: Lines, state: Ints, scales: Floats | None = None) -> tuple[Floats, Floats]:
    """Each line's mean by stream from its `state` in the network, and the variance of the streams so scaled."""
    mean, variance = np.zeros((len(lines), thiele.streams)), np.zeros(len(lines))
    lines = _simplified(thiele, lines)
    for rows, cohort, good in _shares(thiele, lines, state, covariance=scales is not None):
        own = None if scales is None else scales[rows]
        if cohort is not None:
            mean[rows], variance[rows] = cohort.values(state[rows], own)
            continue
        with _among(rows):
            found = passages(thiele, lines[rows], covariance=own is not None)[np.arange(len(good)), state[rows]]
        mean[rows] = found.mean
        if own is not None and found.covariance is not None:
            variance[rows] = np.einsum("ps,pst,pt->p", own, found.covariance, own)
    return mean, np.maximum(variance, 0.0)


def total_gradient(thiele: Thiele, lines: Lines, state: Ints, scales: Floats, z: Floats) -> Floats:
    """The gradient in z of the total of the scaled means."""
    lines, moved = _simplified(thiele, lines), thiele.moved(z)
    found: list[Response] = []
    for rows, cohort, good in _shares(moved, lines, state, covariance=False):
        own = scales[rows] * good[:, None]
        if cohort is None:
            parts = passage_responses(moved, lines[rows], _seeds(thiele, state[rows], own))
        else:
            parts = cohort.responses(state[rows], own)
        found += [pooled(thiele.network, part) for part in parts]
    return np.asarray(gradients(thiele.network, found, 1, z)[0])


def each_gradient(thiele: Thiele, lines: Lines, state: Ints, scales: Floats) -> Floats:
    """The gradient [line, z] of each scaled mean: by differences if z is short beside the lines, else by adjoints."""
    lines, z = _simplified(thiele, lines), np.zeros(thiele.model._error_size)
    gradient = np.zeros((len(lines), len(z)))
    if len(lines) > _LINES_A_DIFFERENCE * len(z):
        for axis, step in enumerate(_STEP * np.eye(len(z))):
            above, below = (moments(thiele.moved(at), lines, state)[0] for at in (step, -step))
            gradient[:, axis] = np.einsum("ps,ps->p", above - below, scales) / (2 * _STEP)
        return gradient
    live = np.flatnonzero(state < thiele.network.size)
    for rows in parted((np.cumsum(thiele.steps(lines[live])) // 250_000).astype(np.intp)) if live.size else ():
        seeds = _seeds(thiele, state[live[rows]], scales[live[rows]])
        found = list(passage_responses(thiele, lines[live[rows]], seeds, apart=True))
        gradient[live[rows]] = gradients(thiele.network, found, len(rows), z)
    return gradient


@contextmanager
def _among(rows: Ints) -> Iterator[None]:
    """Have a fault among some rows name its row among all."""
    try:
        yield
    except LineError as error:
        raise LineError(str(error), int(rows[error.row])) from None


def _seeds(thiele: Thiele, state: Ints, scales: Floats) -> Floats:
    return np.asarray(np.eye(thiele.network.size)[state, :, None] * scales[:, None])


def _simplified(thiele: Thiele, lines: Lines) -> Lines:
    """The same lines with as much in common as can be: no idle scale and, if payments are level, one origin of time."""
    used = frozenset().union(*(intensity.scales for intensity in thiele.network.intensities))
    readings = {scale: lines.clock.read(scale) for scale in ("year", "duration", "age") if scale in used}
    start, stop, now = lines.start, lines.stop, 0.0 if thiele.interest._timeless else lines.now
    if thiele.contract._level:
        shift = next(iter(readings.values()), -start) if thiele.interest._timeless else -lines.now
        readings = {scale: reading - shift for scale, reading in readings.items()}
        start, stop, now = start + shift, stop + shift, 0.0
    return Lines.of(Clock(**{"duration": np.zeros(()), **readings}), start, stop, now)


def _shares(
    thiele: Thiele, lines: Lines, state: Ints, *, covariance: bool
) -> Iterator[tuple[Ints, Cohort | None, Bools]]:
    """Solved cohorts with their rows, and last the rows for no cohort. A row that is not good comes again later."""
    live = np.flatnonzero(state < thiele.network.size)
    pending, alone = _first_cohorts(thiele, lines, live)
    while pending:
        rows, times, longest = pending.pop()
        here = lines[rows]
        cohort = Cohort(thiele, here, times, longest) if len(rows) >= _FEWEST and longest > _SHORTEST_SEGMENT else None
        if cohort is None or not _pays(thiele, here, cohort.work):
            alone.append(rows)
        elif cohort.short.mean() > 0.9:
            pending.append((rows, times, longest / 8))
        else:
            try:
                by_age, by_time = cohort.solve(covariance=covariance)
            except ModelError:  # some node lies off a table, as some of the policies may
                order = np.argsort(max(here.start, here.stop, key=np.ptp), kind="stable")
                pending += [(half, times, longest) for half in np.array_split(rows[order], 2)]
                continue
            yield rows, cohort, ~(by_age | by_time)
            pending.append((rows[by_time], times, longest / 4))
            if by_age.any():
                age = here.clock.read("age")[by_age]
                younger = age < (age.min() + age.max()) / 2
                pending += [(rows[by_age][half], times, longest) for half in (younger, ~younger)]
    if (rest := np.sort(np.concatenate([live[:0], *alone]))).size:
        yield rest, None, np.ones(len(rest), dtype=bool)


def _first_cohorts(thiele: Thiele, lines: Lines, rows: Ints) -> tuple[list[tuple[Ints, Floats, float]], list[Ints]]:
    """Rows that can share their work, with the fixed times at which anything jumps; and rows that cannot."""
    others = [reading for scale, reading in lines.clock.readings.items() if scale != "age"]
    place = alike(reading.round(11) for reading in (*others, lines.now))[0][rows]
    few = np.bincount(place)[place] < _FEWEST
    cohorts = []
    for members in parted(pd.factorize(place[~few])[0] if few.any() else place):
        group = rows[~few][members] if few.any() else rows[members]
        if not group.size:
            continue
        first, last = np.floor(lines.start[group].min()), np.ceil(lines.stop[group].max()) + 1
        one = lines[group[:1]].between(first, last)
        ageless = replace(one, clock=replace(one.clock, age=None))
        times = np.concatenate([[first, last], *(points - origin for points, origin in thiele.breaks(ageless))])
        times = np.sort(times[(times >= first) & (times <= last)])
        times = times[np.diff(times, prepend=-np.inf) > SAME_TIME]
        cohorts += [
            (group[part], times, _FIRST_SEGMENT) for part in _by_age(thiele, lines.clock[group].age, times, len(group))
        ]
    return cohorts, [rows[few]]


def _by_age(thiele: Thiele, age: Floats | None, times: Floats, count: int) -> list[Ints]:
    """Part the ages wherever a knot in age passes a fixed time, or a select table changes row."""
    if age is None or np.ptp(age) < SAME_TIME:
        return [np.arange(count)]
    knots, none = thiele.network.knots, np.empty(0)
    regular = np.arange(np.floor(age.min()), age.max(), _WIDEST_COHORT)
    edges = np.concatenate(
        [regular, knots.get("issue_age", none), np.subtract.outer(knots.get("age", none), times).ravel()]
    )
    edges = np.unique(edges.round(11))
    place = np.searchsorted(edges, age - SAME_TIME) + np.searchsorted(edges, age + SAME_TIME)
    parts = []
    for part in parted(pd.factorize(place)[0]):
        each, distinct = alike([age[part].round(11)])
        parts += [part[same] for same in parted(each)] if len(distinct) <= POINTS else [part]
    return parts


def _pays(thiele: Thiele, lines: Lines, work: float) -> bool:
    """Whether solving line by line would take more work than this."""
    return any(thiele.steps(some.merged()[0]).sum() > work for some in (lines[:_SAMPLE], lines))
