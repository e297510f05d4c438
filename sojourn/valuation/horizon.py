"""Where the valuation of a contract for life can stop."""

from dataclasses import replace

import numpy as np

from sojourn._common.arrays import Floats, Ints
from sojourn.errors import ModelError
from sojourn.models.mesh import Mesh
from sojourn.valuation.contract import LONGEST_TERM, NEVER_MATURES
from sojourn.valuation.lines import LineError, Lines, alike
from sojourn.valuation.thiele import Thiele

NEGLIGIBLE = 1e-13
_LINES_AT_ONCE = 512


def bounded(thiele: Thiele, lines: Lines, negligible: float = NEGLIGIBLE) -> Lines:
    """The lines, stopped where the basis closes, or else where what is still to come is negligible."""
    endless = np.isinf(lines.stop)
    if endless.any() and thiele.contract._matures:
        raise ModelError(NEVER_MATURES)
    spans = np.array([entry.payment._span for entry in thiele.entries])
    stop = np.where(endless, np.maximum(spans.max(), lines.start), lines.stop) if endless.any() else lines.stop
    if np.isfinite(thiele.network.closing[:-1]).all():
        stop = np.minimum(stop, thiele.network.end(lines.clock, lines.start))
    elif (rows := np.flatnonzero(np.isinf(stop))).size:
        begun = lines[rows].between(np.maximum(lines.start[rows], spans[np.isfinite(spans)].max()), np.inf)
        place, first = alike(np.floor(times) for times in (*begun.clock.readings.values(), begun.start, begun.now))
        stop[rows] = np.ceil(_horizons(thiele, begun[first], rows[first], negligible))[place] + 1
    return replace(lines, stop=stop)


def _horizons(thiele: Thiele, lines: Lines, rows: Ints, negligible: float) -> Floats:
    """Halve the lines until they are few enough to follow together, or until the one at fault is found."""
    if len(lines) <= _LINES_AT_ONCE:
        try:
            return _horizon(thiele, lines, negligible)
        except ModelError as error:
            if len(lines) == 1:
                raise LineError(str(error), int(rows[0])) from None
    halves = np.array_split(np.arange(len(lines)), 2)
    return np.concatenate([_horizons(thiele, lines[half], rows[half], negligible) for half in halves])


def _horizon(thiele: Thiele, lines: Lines, negligible: float) -> Floats:
    """Follow the lives until the chance of being in force, times the worth of later payments, has died away."""
    network, time = thiele.network, lines.start.copy()
    in_force = np.tile(np.eye(network.size), (len(lines), 1, 1))
    usual, going, elapsed = _paid(thiele, time), np.arange(len(lines)), 0.0
    while going.size:
        if elapsed > LONGEST_TERM:
            raise ModelError("the value for life does not converge, as payments outrun interest and exits: give a term")
        span = 10.0 if elapsed < 150 else np.ceil(elapsed / 2)
        here = lines[going].between(time[going], time[going] + span)
        try:
            mesh = Mesh.over(here.start, here.stop, network.breaks(here.clock))
            in_force[going] = in_force[going] @ network.kolmogorov(here.clock, mesh).at_start()
        except ModelError as error:
            raise ModelError(f"a contract for life needs rates until nobody is left, but {error}") from None
        time[going], elapsed, paid = here.stop, elapsed + span, _paid(thiele, here.stop)
        usual[going] = np.where(usual[going] > 0, usual[going], paid)
        interest = thiele.interest._area(lines.start[going] - here.now, here.stop - here.now).min(axis=-1)
        with np.errstate(divide="ignore"):
            worth = np.log(np.maximum(paid / (usual[going] + 1e-200), 1.0)) - interest
            chance = np.log(np.abs(in_force[going]).sum(axis=2).max(axis=1))
        going = going[chance + np.maximum(worth, 3 * worth) > np.log(negligible)]
    return time


def _paid(thiele: Thiele, times: Floats) -> Floats:
    endless = [entry.payment for entry in thiele.entries if np.isinf(entry.payment._span[1])]
    return np.asarray(np.sum([np.abs(payment._size(times)) for payment in endless], axis=0).clip(max=1e100))
