"""The design matrices of a fit, from its data: their levels, the columns that can be estimated, and their centres."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.groups import group_sum
from sojourn._common.labels import Transition, listing
from sojourn._common.notes import Notes
from sojourn._common.time_scales import SCALES
from sojourn.errors import FitError
from sojourn.estimation.centring import level_slots
from sojourn.estimation.fit_options import FitOptions
from sojourn.estimation.likelihood.covariates import Covariates
from sojourn.estimation.likelihood.data import LikelihoodData
from sojourn.estimation.likelihood.observations import Observations
from sojourn.estimation.optimise.initial_values import candidates, placed
from sojourn.estimation.parameters import Parameters
from sojourn.estimation.slopes import Slopes, dense, stacked
from sojourn.models.design import BAND_MARGIN, Design
from sojourn.models.formula import names_in
from sojourn.models.intensity import Intensity
from sojourn.models.markov import MarkovModel
from sojourn.models.thresholds import axis_of, reading

_ALIASED = 1e-9  # the part of a unit column that earlier ones leave; a raw year squared leaves about 1e-6
_FAR = 10.0  # ranges from 0 to the mean: calendar years are beyond it, and ages or log amounts are not
_FEW_VALUES = 12
_CENTRE_SAMPLE = 10_000


def learnt_parameters(
    family: MarkovModel,
    drafts: Mapping[Transition, Design],
    observed: LikelihoodData,
    options: FitOptions,
    notes: Notes,
) -> Parameters:
    """The parameters of a family with these factors, less any term in time that the laws already span."""
    designs, fixed, shared = {}, options.fixed, options.shared
    for pair, draft in drafts.items():
        seen = observed.levels[observed.groups_at_risk(pair)]
        designs[pair] = _with_seen_bands(draft, observed, pair).with_levels(seen, options.base)
        _note_meanings(designs[pair], seen, notes)
        if designs[pair].many_levels():
            _check_many_levels(designs[pair], seen)
        elif not draft.times:
            _check_fixed_columns(designs[pair], seen)
    parameters = Parameters(family, dict(designs), fixed, shared)
    if any(design.times for design in designs.values()) and (spanned := _spanned(parameters, observed)):
        notes.add(f"Dropped, since the law already has such a term: {listing(parameters.names[s] for s in spanned)}.")
        for pair, design in designs.items():
            kept = ~np.isin(parameters.coefficients[pair], spanned)
            designs[pair] = design.part(kept)
        parameters = Parameters(family, dict(designs), fixed, shared)
    centres: dict[Intensity, tuple[float, ...]] = {}  # arrows with one law have one set of coefficients
    for pair, design in designs.items():
        mean, is_far = _mean_row(design, observed, pair)
        if level_slots(parameters, pair):
            designs[pair] = replace(design, centre=centres.setdefault(family[pair], mean))
        elif is_far.any():
            notes.add(
                f"{listing(compress(design.names, is_far))} lies far from 0, and the law has no level of its own to "
                "make up for that, so the coefficient sets the level as well as the slope. Measure it from a value "
                "within the data, as in I(year - 2020).",
                warning=True,
            )
    return Parameters(family, designs, fixed, shared)


def _note_meanings(design: Design, seen: pd.DataFrame, notes: Notes) -> None:
    if design.times:
        notes.add(f"Read at exact times along each life, in the fit and in every use of it: {listing(design.times)}.")
    bare = {factor.text for factor in design.factors if not factor.is_arithmetic}
    for name in (name for name, levels in design.levels.items() if levels is None and name in bare):
        values = np.unique(design.coded(seen)[name])
        if 1 < len(values) <= _FEW_VALUES and not (values % 1).any() and set(values) != {0, 1}:
            notes.add(
                f"{name} has only {len(values)} whole values, and is fitted as one slope. If they are codes, write "
                f"C({name}) to give each a level of its own."
            )


def _instants(observed: LikelihoodData, pair: Transition) -> Iterator[Observations]:
    """Readings that cover the time at risk of a transition, a block at a time."""
    if pair in observed.cells:
        points = observed.cells[pair].points
        yield replace(points, clock=points.clock.advance(points.length / 2), years=None)
        return
    for (kind, of), records in observed.records.items():
        if (of == pair and kind != "events") or kind == "visits":
            for part in records.blocks():
                yield part if part.years is None else part.cut_at(observed.family[pair]._knots).nodes(3)


def _with_seen_bands(draft: Design, observed: LikelihoodData, pair: Transition) -> Design:
    """The draft with only the bands that have time at risk, not counting one that records enter by a day or two."""
    bands = {}
    for name, possible in draft.bands.items():
        _, lower, upper = np.array(possible).T
        depth = np.full(len(possible), -np.inf)
        for part in _instants(observed, pair):
            time = reading(part.clock, name)
            place = draft.band_at(name, time)
            np.maximum.at(depth, place, np.minimum(time - lower[place], upper[place] - time))
        has_slivers = not observed.cells and axis_of(name) in SCALES and depth.max() > BAND_MARGIN
        bands[name] = list(compress(possible, depth > (BAND_MARGIN / 2 if has_slivers else -np.inf)))
    return replace(draft, bands=bands)


def _mean_row(design: Design, observed: LikelihoodData, pair: Transition) -> tuple[tuple[float, ...], Bools]:
    """The mean row at the events, and which columns lie far from 0.

    About that row, the level of the law is nearly independent of the coefficients. A design of indicators alone needs
    none, since its base level is a real group; and a factor with many levels has none, so that it stays sparse.
    """
    own = {kind: records for (kind, of), records in observed.records.items() if of == pair or kind == "visits"}
    records = own["events"] if "events" in own and own["events"].weight.any() else next(iter(own.values()))
    records = records[:: 1 + len(records) // _CENTRE_SAMPLE]
    few = _few(design)
    covariates = Covariates(design.part(few), observed.levels, observed.groups_at_risk(pair))
    rows = covariates.rows(records.group, records.clock.advance(records.length / 2))
    if np.isin(rows, (0, 1)).all():
        return (), np.zeros(len(few), dtype=bool)
    mean, spread = np.zeros((2, len(few)))
    mean[few], spread[few] = np.average(rows, axis=0, weights=np.abs(records.weight) + 1e-300), np.ptp(rows, axis=0)
    return tuple(mean.tolist()), (np.abs(mean) > _FAR * spread) & (spread > 0)


def _few(design: Design) -> Bools:
    """The columns outside the terms that have many levels."""
    return ~np.isin(np.arange(len(design.names)), np.concatenate([[], *design.many_levels()]))


def _check_many_levels(design: Design, seen: pd.DataFrame) -> None:
    """The check of the fixed columns by Cholesky's pivots, which needs only their sparse products."""
    from scipy.linalg.lapack import dpotrf

    places, matrix = Covariates(design, seen).fixed
    means = np.asarray(matrix.mean(axis=0))
    products = dense(matrix.T @ matrix) - len(seen) * np.outer(means, means)
    factor, failed = dpotrf(products, lower=True)
    rounding = 1e-12 * (np.diag(products) + len(seen) * means**2)
    aliased = np.diag(factor) ** 2 <= rounding
    aliased[failed - 1] |= bool(failed)
    if aliased.any():
        raise _confounded(design.names[places[aliased.argmax()]])


def _check_fixed_columns(design: Design, seen: pd.DataFrame) -> None:
    matrix = np.column_stack([np.ones(len(seen)), dense(Covariates(design, seen).fixed.matrix)])
    if aliased := _aliased(_triangle(matrix), list(range(matrix.shape[1]))):
        raise _confounded(design.names[aliased[0] - 1])


def _confounded(name: str, hint: str = "") -> FitError:
    return FitError(
        f"the effect of {name!r} cannot be told from the other factors: drop it or merge levels{hint}",
        argument="factors",
    )


def _spanned(parameters: Parameters, observed: LikelihoodData) -> list[int]:
    """The coefficients of terms in time whose effect on the log rates the laws' own parameters can reproduce."""
    timed, untimed = {}, []
    for pair, design in parameters.designs.items():
        columns = zip(parameters.coefficients[pair].tolist(), design.columns, strict=True)
        for slot, column in compress(columns, _few(design)):
            if slot < len(parameters) and names_in(column) & set(design.times):
                timed[slot] = any(level == 0 for _, level in column)
            elif slot < len(parameters):
                untimed.append(slot)
    effects = list(dict.fromkeys([*untimed, *sorted(timed, key=timed.__getitem__)]))  # a base level is dropped first
    size = len(parameters)
    laws = sorted({slot for own in parameters.slots.values() for _, slot in own if slot < size} - set(effects))
    triangle = _log_rate_slopes(parameters, observed, np.array([*laws, *effects], dtype=np.intp))
    for slot in _aliased(triangle, [*range(size, triangle.shape[1]), *effects]):
        if slot < size:
            hint = ". Times are exact, so that I(duration < 1) is the first policy year" * (slot in timed)
            raise _confounded(parameters.names[slot], hint)
    return sorted(slot for slot in _aliased(triangle, [*laws, *effects]) if slot in timed)


def _log_rate_slopes(parameters: Parameters, observed: LikelihoodData, slots: Ints) -> Floats:
    """R of the QR decomposition of the slopes of the log rates over the data, and then of a constant for each rate.

    They are taken at each law's last start, which is never one of its special cases, such as Makeham's with alpha 0.
    Only the columns of these `slots` are filled.
    """
    point = np.zeros(len(parameters))
    for starts in candidates(parameters, observed):
        point = placed(point, starts[-1])
    rates, roots = parameters.at(point), list(dict.fromkeys(parameters.roots))
    triangle: Floats = np.zeros((0, len(slots) + len(roots)))
    column = np.full(len(rates.values), len(slots))
    column[slots] = np.arange(len(slots))
    for pair, root in zip(parameters.transitions, parameters.roots, strict=True):
        design, constant = parameters.design(pair), np.eye(len(roots))[roots.index(root)]
        covariates = Covariates(design.part(few := _few(design)), observed.levels, observed.groups_at_risk(pair))
        for part in _instants(observed, pair):
            effects = Slopes(parameters.coefficients[pair][few], covariates.rows(part.group, part.clock).T)
            found = stacked([rates.log_slopes(pair, part.clock), effects])
            slopes = Slopes(column[found.slots], found.rows).placed(len(slots)).T
            if pair in observed.cells:
                slopes = group_sum(observed.cells[pair].cell, slopes * part.weight[:, None])
            rows = np.column_stack([slopes, np.tile(constant, (len(slopes), 1))])
            triangle = _triangle(np.vstack([triangle, rows[np.isfinite(rows).all(axis=1)]]))
    whole = np.zeros((len(triangle), len(parameters) + len(roots)))
    whole[:, np.append(slots, len(parameters) + np.arange(len(roots)))] = triangle
    return whole


def _triangle(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _aliased(matrix: Floats, order: list[int]) -> list[int]:
    """The columns that are linear combinations of those before them in this order, by Gram-Schmidt done twice."""
    basis, aliased = np.zeros((len(matrix), 0)), []
    for place in order:
        left = matrix[:, place] / (np.linalg.norm(matrix[:, place]) or 1.0)
        for _ in range(2):
            left = left - basis @ (left @ basis)
        if (length := np.linalg.norm(left)) < _ALIASED:
            aliased.append(place)
        else:
            basis = np.column_stack([basis, left / length])
    return aliased
