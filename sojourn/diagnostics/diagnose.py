"""Putting a fit, graduation or standard basis through the whole battery of tests."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import number
from sojourn._common.labels import State, arrow, label_key
from sojourn._common.time_scales import TIME_AXES
from sojourn.diagnostics.battery.findings import Row
from sojourn.diagnostics.battery.leverage import Leverage
from sojourn.diagnostics.battery.multiplicity import bootstrapped, holm
from sojourn.diagnostics.battery.transition_tests import Range, TransitionTests, checked_ranges
from sojourn.diagnostics.diagnosis import Diagnosis
from sojourn.diagnostics.expected.cells import ExpectedCells
from sojourn.diagnostics.expected.expectation import Expectation, chosen, expectations, experience_of
from sojourn.diagnostics.expected.panels import COMPLETED, PanelPaths
from sojourn.diagnostics.expected.tabulate import (
    Width,
    checked_ratio,
    given_widths,
    quartile_bands,
    tallies,
    telling_widths,
)
from sojourn.diagnostics.lifetimes import in_state, is_interval_censored
from sojourn.diagnostics.rank_tests import time_in_state
from sojourn.errors import ModelError
from sojourn.estimation.age_bases import tables_in
from sojourn.experience.axes import axis_names
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells


def diagnose(
    subject: Any,
    experience: Any = None,
    *,
    by: str | Sequence[str] | None = None,
    to: State | None = None,
    state: State | None = None,
    width: Width = None,
    min_expected: float = 5.0,
    variance_ratio: float | None = None,
    amounts: bool | None = None,
    parameters: int = 0,
    ranges: Sequence[tuple[float, float]] | Mapping[str, Sequence[tuple[float, float]]] = (),
    bootstrap: int = 0,
    significance: float = 0.05,
    seed: int = 0,
) -> Diagnosis:
    """Test a fit or graduation against its experience, or any law, table or model against the `experience` given.

    The cells lie on the axes `by`: by default those of the cells given, or those on which the rates depend, cut every
    `width` years. They are pooled until each expects `min_expected` events. `to` and `state` choose transitions.
    `variance_ratio` scales every variance, and `amounts` tests sums of amounts; both follow the subject by default.
    `parameters` is the number that were fitted elsewhere, if a table was graduated from this experience.
    `ranges` are (first, last) labels over which to add up the deviations, as a list or as a list for each axis.
    `bootstrap` is a number of replicates, each refitted, from which to take the p-values.
    """
    if not 0 < number(significance, "significance") < 1:
        raise ModelError(f"significance must lie between 0 and 1, such as 0.05, not {significance}")
    if number(min_expected, "min_expected") < 0:
        raise ModelError(f"min_expected cannot be negative, but is {min_expected}")
    parameters = whole_number(parameters, "parameters")
    bootstrap, seed = whole_number(bootstrap, "bootstrap"), whole_number(seed, "seed")
    data = experience_of(subject, experience)
    rated = expectations(subject, data, to, state)
    wanted = chosen(rated, to, state)
    visits = PanelPaths(data, rated) if isinstance(data, Panel) else None
    spells = visits.completed(seed) if visits else data
    setting = Leverage.of(subject, data, rated, _tallied(spells, rated, by, width, seed), amounts, parameters)
    ratio = checked_ratio(variance_ratio) or setting.variance_ratio
    comparisons = [
        TransitionTests.of(
            tally, _tested_axes(tally, by), slopes, ratio, min_expected, rough=bool(tables_in(one.intensity))
        )
        for one, tally, slopes in zip(rated, setting.tallies, setting.slopes, strict=True)
        if one in wanted
    ]
    notes = [COMPLETED, *setting.notes] if visits else [*setting.notes]
    spans = checked_ranges(ranges, comparisons)
    rows = [*_battery(comparisons, spans, seed), *_markov_rows(data, wanted)]
    if visits:
        rows += [("", "", test) for test in visits.states_found(min_expected, ratio or 1.0)]
    notes += [note for comparison in comparisons for note in comparison.notes(named=len(comparisons) > 1)]
    adjusted = holm(np.array([row[2].p_value for row in rows]))
    if bootstrap:
        rows, adjusted = bootstrapped(
            rows, lambda draw: _battery([c.redrawn(draw) for c in comparisons], spans, seed), bootstrap, seed
        )
        notes.append(f"P-values are from {bootstrap:,} replicates of the cells, each refitted; the seed is {seed}.")
    return Diagnosis(float(significance), tuple(dict.fromkeys(notes)), rows, adjusted, comparisons)


def _tallied(data: Any, rated: Sequence[Expectation], by: Any, width: Width, seed: int) -> Sequence[ExpectedCells]:
    """Cells are made fine enough for the rates as well as for the tests."""
    widths = telling_widths(data, rated) | given_widths(width, data)
    if isinstance(data, Cells):
        return [tally.with_ages(axis_names(by)) for tally in tallies(data, rated, [data.axes] * len(rated), widths)]
    axes = []
    for one in rated:
        own = one.axes if one.intensity.scales or by is not None else (data.scale, *one.axes)
        axes.append(tuple({label_key(axis): axis for axis in (*axis_names(by), *own)}.values()))
    columns = [*dict.fromkeys(axis for each in axes for axis in each if axis not in TIME_AXES)]
    plan = fit._study.plan if (fit := rated[0].fit) and fit._study else None
    sizes = plan._amounts if plan and plan.weights else None
    return tallies(data, rated, axes, widths, bands=quartile_bands(data, columns), sizes=sizes, seed=seed)


def _tested_axes(tally: ExpectedCells, by: Any) -> tuple[str, ...]:
    return tally.axes if by is None else tally.spelt(axis_names(by))


def _battery(comparisons: Sequence[TransitionTests], ranges: Sequence[Range], seed: int) -> Iterator[Row]:
    for comparison in comparisons:
        for direction, finding in comparison.findings(ranges, seed):
            yield arrow(comparison.tally.transition), direction, finding


def _markov_rows(data: Any, rated: Sequence[Expectation]) -> Iterator[Row]:
    """Whether time in the state matters, for states that lives were seen to enter."""
    if not isinstance(data, Spells) or is_interval_censored(data):
        return
    entered = {target for _, target in data.transitions}
    for one in rated:
        if one.transition[0] in entered and one.intensity.scales <= {data.scale}:
            stays = in_state(data, one.transition[0])
            for finding, _ in time_in_state(stays, one.transition, one.multipliers(stays) if one.factors else None):
                yield arrow(one.transition), "", finding
