"""States seen only at visits: the paths between visits, drawn from the model, and a test of the states found.

A path is drawn by uniformisation, given both its ends: first the number of jumps in each step, then their times and
states, weighted by the chance of going on to the later visit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_sum
from sojourn.diagnostics.battery.findings import Finding
from sojourn.diagnostics.battery.pooling import pool
from sojourn.diagnostics.expected.expectation import Expectation
from sojourn.diagnostics.expected.records import weights
from sojourn.errors import ModelError
from sojourn.estimation.likelihood.uniformisation import MOST_JUMPS, Uniformised
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells
from sojourn.experience.views import view

COMPLETED = (
    "Panel data do not show the moves between visits, so a seeded path was drawn between each pair from the model. "
    "The tests of each transition stay valid but are weak; the test of states at visits uses only what was seen."
)
_PAIRS_AT_ONCE = 10_000
_STEPS = 4
"""Rates that vary are held at their mean within each of this many parts of the time between visits."""


class PanelPaths:
    """A panel with a rate for every transition of its model."""

    def __init__(self, panel: Panel, expectations: Sequence[Expectation]) -> None:
        states = tuple(dict.fromkeys([*panel.states, *(end for one in expectations for end in one.transition)]))
        self._panel, self._expectations = replace(panel, states=states), expectations
        self._rates = [one.rates(panel) for one in expectations]
        self._is_alive = np.array([any(one.transition[0] == state for one in expectations) for state in states])
        self._parts = _STEPS if any(rates.scales for rates in self._rates) else 1

    def _batches(self) -> Iterator[tuple[Ints, list[Uniformised], Floats]]:
        """Some pairs, their steps, and the matrix of rates just before the later visit."""
        panel, size = self._panel, len(self._panel.states)
        for rows in np.array_split(np.arange(len(panel)), len(panel) // _PAIRS_AT_ONCE + 1):
            pairs = view(panel).take(rows)
            clock, years = view(pairs).clock(), (pairs.end - pairs.start) / self._parts
            areas, last = np.zeros((self._parts, size, size, len(rows))), np.zeros((size, size, len(rows)))
            for one, rates in zip(self._expectations, self._rates, strict=True):
                source, target = map(view(panel).state_code, one.transition)
                last[source, target] = rates.rate(rows, clock.advance(years * self._parts * (1 - 1e-9)))
                for part in range(self._parts):
                    areas[part, source, target] = rates.integral(rows, clock.advance(part * years), years)
            if not areas.sum(axis=2).max(initial=0) < MOST_JUMPS:
                raise ModelError("the rates are too high for these intervals between visits: check the unit of time")
            yield rows, [Uniformised.of(area) for area in areas], last

    def completed(self, seed: int) -> Spells:
        """Spells that agree with every visit, drawn from the model's law for them."""
        panel, generator = self._panel, np.random.default_rng([seed, 4])
        found = [stays for batch in self._batches() for stays in self._stays(*batch, generator)]
        return view(panel).stays(*map(np.concatenate, zip(*found, strict=True)))

    def _stays(
        self, rows: Ints, steps: Sequence[Uniformised], last: Floats, generator: np.random.Generator
    ) -> Iterator[tuple[Ints, Floats, Floats, Ints, Ints]]:
        """The pair, entry, exit, state and next state of each stay."""
        panel, each = self._panel, np.arange(len(rows))
        start, end, target, exact = panel.start[rows], panel.end[rows], view(panel).to[rows], view(panel).exact[rows]
        found = np.column_stack([np.eye(len(last)), self._is_alive])  # the last is for a state that is unknown
        values, ahead = np.where(exact, last[:, target, each], found[:, target]), []
        for step in reversed(steps):
            ahead.append(step.backward(values))
            values = step.mixed(ahead[-1])
        state, since = view(panel).state[rows].astype(np.intp), start.copy()
        if (impossible := ~(values[state, each] > 0)).any():
            seen = ((*panel.states, "alive, state unknown")[code[np.argmax(impossible)]] for code in (state, target))
            raise ModelError("the model cannot lead from {!r} to {!r}, which the panel shows".format(*seen))
        for part, (step, series) in enumerate(zip(steps, reversed(ahead), strict=True)):
            left, share = _draw(step.poisson * series[:, state, each].T, generator), np.zeros(len(rows))
            while (who := np.flatnonzero(left)).size:
                share[who] += (1 - share[who]) * generator.beta(1, left[who])
                left[who] -= 1
                after = _draw(step.jumps[state[who], :, who] * series[left[who], :, who], generator)
                who, after = who[after != state[who]], after[after != state[who]]
                time = start[who] + (end - start)[who] * (part + share[who]) / len(steps)
                yield rows[who], since[who], time, state[who], after
                state[who], since[who] = after, time
        yield rows, since, end, state, np.where(exact, target, -1)

    def states_found(self, min_expected: float, variance_ratio: float) -> Iterator[Finding]:
        """Pearson's test of the later state, by the earlier state and by thirds of the time between them.

        The time of an exactly dated move is no visit, so the test is of the other pairs, given that they had none.
        """
        panel, size = self._panel, len(self._panel.states)
        state, to, exact = view(panel).state, view(panel).to, view(panel).exact
        chances = np.eye(size)[state]
        for rows, steps, _ in self._batches():
            for step in steps:
                chances[rows] = step.mixed(step.forward(chances[rows].T)).T
        chances[:, np.unique(to[exact])] = 0.0
        if (to < 0).any():  # the dead are never of unknown state, so only the living can be compared
            chances[:, ~self._is_alive] = 0.0
            exact = exact | (to < 0) | ~self._is_alive[to]
        if not (seen := np.flatnonzero(~exact & (chances.sum(axis=1) > 0))).size:
            return
        gap, weight = (panel.end - panel.start)[seen].round(9), weights(panel)[seen, None]
        third = np.searchsorted(np.quantile(gap, [1 / 3, 2 / 3]), gap)
        group = pd.factorize(3 * state[seen].astype(np.intp) + third)[0]
        actual = group_sum(group, weight * np.eye(size)[to[seen]])
        expected = group_sum(group, weight * chances[seen] / chances[seen].sum(axis=1, keepdims=True))
        statistic, df = 0.0, 0
        for found, due in zip(actual, expected, strict=True):
            order = np.argsort(due)
            pools = pool(due[order], min_expected)
            found, due = group_sum(pools, found[order]), group_sum(pools, due[order])
            statistic, df = statistic + float(np.sum((found - due) ** 2 / due)) / variance_ratio, df + len(due) - 1
        if df:
            advice = "moves over short and long gaps disagree: time in the state, misread states or a factor may matter"
            yield Finding(
                "states at visits", statistic, chdtrc(df, statistic), "a model that is not Markov", advice, df
            )


def _draw(chances: Floats, generator: np.random.Generator) -> Ints:
    """A column for each row, with chances in these proportions."""
    running = np.cumsum(chances, axis=1)
    return np.asarray(np.sum(running <= generator.random((len(running), 1)) * running[:, -1:], axis=1))
