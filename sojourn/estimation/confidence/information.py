"""Expected (Fisher) information, over the time at risk that was observed or that was planned."""

from dataclasses import replace
from functools import partial

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.time_scales import Clock
from sojourn.estimation.fit_problem import FitProblem
from sojourn.estimation.likelihood.build import Experience, level_groups
from sojourn.estimation.likelihood.covariates import Covariates
from sojourn.estimation.likelihood.objective import Objective
from sojourn.estimation.likelihood.observations import Observations, Refinement, knots_of
from sojourn.estimation.likelihood.terms import ExposureTerm
from sojourn.estimation.parameters import Parameters, Rates
from sojourn.estimation.slopes import Slopes
from sojourn.experience.clustering import lives_overlap
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells
from sojourn.experience.views import view
from sojourn.models.markov import MarkovModel
from sojourn.models.probabilities import transition_matrices

_ORDER = 6
_WINDOWS_AT_ONCE = 8192
_CERTAIN = 40.0  # an integral beyond which no one is left


class ExpectedInformation:
    """The expected information at any point.

    It is taken over each life's planned window if that is known: from `planned_exit`, or because no one was censored.
    Otherwise, or if a factor runs with the clock, the observed time at risk stands for its expectation.
    """

    def __init__(self, problem: FitProblem, coordinates: Parameters | None = None) -> None:
        self._problem, self._windows, self._coordinates = problem, None, coordinates or problem.parameters
        data, builder = problem.data, problem.builder
        is_plain = not builder.is_weighted and not any(own.runs for own in problem.objective.covariates.values())
        if isinstance(data, Spells) and is_plain and (windows := _observation_windows(data, problem)) is not None:
            (first, ends), records = windows, view(data)
            clock, (group, self._levels) = records.clock()[first], level_groups(data, builder.columns)
            readings = {scale: clock.read(scale) for scale in problem.as_read.family.scales or [data.scale]}
            columns = [
                *readings.values(),
                ends - data.entry[first],
                group[first],
                builder.places(data)[records.state[first]],
            ]
            distinct, which = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
            *times, years, group, state = distinct.T
            weight = np.bincount(which, None if records.weight is None else records.weight[first]).astype(np.float64)
            self._state = state.astype(np.intp)
            self._windows = Observations(
                Clock(**dict(zip(readings, times, strict=True))), weight, group.astype(np.intp), years
            )

    @property
    def is_planned(self) -> bool:
        return self._windows is not None

    def at(self, point: Floats) -> Floats:
        information, jacobian = self._at(self._coordinates.to_centred(point)), self._coordinates.jacobian(point)
        return information if jacobian is None else jacobian.T @ information @ jacobian

    def _at(self, point: Floats) -> Floats:
        if self._windows is None:
            return information_as_seen(self._problem, point)
        rates, total = self._problem.as_read.at(point, "floor"), np.zeros((len(point), len(point)))
        with np.errstate(all="ignore"):
            for first in range(0, len(self._windows), _WINDOWS_AT_ONCE):
                rows = slice(first, first + _WINDOWS_AT_ONCE)
                total += self._over(self._windows[rows], self._state[rows], rates)
        return total

    def _over(self, windows: Observations, state: Ints, rates: Rates) -> Floats:
        family = rates.parameters.family
        covariates = {pair: Covariates(rates.parameters.design(pair), self._levels) for pair in family.transitions}
        multipliers = {pair: rates.multipliers(pair, own.fixed)[windows.group] for pair, own in covariates.items()}

        def leaving(rows: Ints, years: Floats) -> Floats:
            """The integral of every way out of the first state."""
            clock, total = windows.clock[rows], np.zeros(len(rows))
            for pair, rate in rates.intensities.items():
                own = state[rows] == family.states.index(pair[0])
                total[own] += multipliers[pair][rows[own]] * rate._integral(clock[own], years[own])
            return total

        years, rows = windows.length.copy(), np.flatnonzero(np.isinf(windows.length))
        years[rows], endless = 1e-3, rows
        while rows.size:
            rows = rows[(leaving(rows, years[rows]) < _CERTAIN) & (years[rows] < 1e12)]
            years[rows] *= 4
        for shrink in (2.0, 2**0.5, 2**0.25):
            years[endless] /= np.where(leaving(endless, years[endless] / shrink) < _CERTAIN, 1.0, shrink)
        intensities = list(rates.intensities.values())
        pieces = replace(windows, years=years).numbered().cut_at(knots_of(intensities))
        pieces = Refinement(intensities, 1e-9).refined(pieces, _ORDER)
        areas = np.sum([rate._integral(pieces.clock, pieces.length) for rate in intensities], axis=0)
        areas = areas * np.max(list(multipliers.values()), axis=0)[pieces.group]
        nodes = pieces.split(np.minimum(areas / 2, _CERTAIN)).nodes(_ORDER)  # survival must be followed too
        owner = nodes.group
        elapsed = np.maximum(nodes.time - windows.time[owner], 0.0)
        if _is_single_step(family):
            present = np.eye(len(family.states))[state[owner]] * np.exp(-leaving(owner, elapsed))[:, None]
        else:
            present = np.zeros((len(nodes), len(family.states)))
            for group in np.unique(windows.group):
                own = np.flatnonzero(windows.group[owner] == group)
                model = rates.model({pair: found.of_group(group) for pair, found in covariates.items()})
                chances = transition_matrices(model, windows.clock[owner[own]], elapsed[own])
                present[own] = chances[np.arange(len(own)), state[owner[own]]]
        total = np.zeros((rates.size, rates.size))
        for pair, found in covariates.items():
            weight = nodes.weight * windows.weight[owner] * present[:, family.states.index(pair[0])]
            exposure = Observations(nodes.clock, weight, windows.group[owner])[weight > 0]
            total += ExposureTerm.over(pair, exposure, found).at(rates, 2).information
        return total


def information_as_seen(problem: FitProblem, point: Floats) -> Floats:
    """The expected information over the observed time at risk, or from the scores if some moves are not dated.

    The time before an undated move and its interval are parts of one score: taken apart, they would count it twice.
    """
    if problem.objective.observed.has_undated_moves and not isinstance(problem.data, Panel):
        return problem.by_record(partial(_outer_product_of_scores, point))
    return problem.objective.at(point).information


def _outer_product_of_scores(point: Floats, batch: Experience, objective: Objective) -> Floats:
    rates = objective.parameters.at(point)
    scores, weight = None, np.zeros(len(batch))
    with np.errstate(all="ignore"):
        for term in objective.by_record():
            assert term.records.row is not None
            own = term.by_record(rates, 1)[1].summed(term.records.row, len(batch)).placed(len(point))
            scores = own if scores is None else scores + own
            weight[term.records.row] = term.records.weight
    return Slopes(np.arange(len(point)), scores).products(weight, len(point))


def _is_single_step(family: MarkovModel) -> bool:
    sources, targets = zip(*family.transitions, strict=True)
    return not set(sources) & set(targets)


def _observation_windows(spells: Spells, problem: FitProblem) -> tuple[Ints, Floats] | None:
    """The first stay of each unbroken period of observation, and its planned end; None if this is not known."""
    family, places, records = problem.builder.family, problem.builder.places(spells), view(spells)
    arrows = np.zeros((len(family.states) + 1,) * 2, dtype=bool)
    for source, target in family.transitions:
        arrows[family.states.index(source), family.states.index(target)] = True
    rows = np.flatnonzero(arrows[places[records.state]].any(axis=1))
    planned, single = records.planned_exit, _is_single_step(family)
    if records.last_seen is not None and np.isfinite(records.last_seen).any():
        return None
    if single:
        follows = np.zeros(len(rows) - 1, dtype=bool)
    elif planned is None or records.life is None or lives_overlap(spells) or problem.builder.columns:
        return None
    else:
        rows = rows[np.lexsort((spells.entry[rows], records.life[rows]))]
        earlier, later = rows[:-1], rows[1:]
        follows = (records.life[earlier] == records.life[later]) & (records.to[earlier] == records.state[later])
        follows &= np.abs(spells.entry[later] - spells.exit[earlier]) < SAME_TIME
    first, last = rows[np.append(True, ~follows)], rows[np.append(~follows, True)]
    moved = arrows[places[records.state[last]], places[records.to[last]]]
    if planned is None:
        return (first, np.full(len(first), np.inf)) if moved.all() else None
    ends = np.where(moved, planned[last], spells.exit[last])
    return None if np.isnan(ends).any() or not (single or np.isfinite(ends).all()) else (first, ends)
