"""Putting a fit, graduation or standard basis through the whole battery of tests."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import number
from sojourn._common.labels import State, arrow, label_key
from sojourn._common.time_scales import SCALES, TIME_AXES
from sojourn.diagnostics.battery.findings import Row
from sojourn.diagnostics.battery.leverage import Leverage, polynomial_slopes
from sojourn.diagnostics.battery.multiplicity import bootstrapped, holm
from sojourn.diagnostics.battery.transition_tests import Range, Ranges, TransitionTests, checked_ranges
from sojourn.diagnostics.diagnosis import Diagnosis
from sojourn.diagnostics.expected.cells import ExpectedCells
from sojourn.diagnostics.expected.expectation import Expectation, Experience, chosen
from sojourn.diagnostics.expected.panels import COMPLETED, PanelPaths
from sojourn.diagnostics.expected.records import in_state, is_interval_censored
from sojourn.diagnostics.expected.tabulate import (
    Width,
    checked_ratio,
    default_widths,
    expected_cells,
    given_widths,
    quartile_bands,
)
from sojourn.diagnostics.rank_tests import time_in_state
from sojourn.diagnostics.subjects import subject_of
from sojourn.diagnostics.subjects.subject import Subject
from sojourn.errors import ModelError
from sojourn.estimation.age_bases import tables_in
from sojourn.experience.axes import axis_names
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells
from sojourn.experience.streaming import Scan
from sojourn.models.estimate import Estimate
from sojourn.models.markov import Basis

_NOT_ESTIMATED_HERE = (
    "The rates were not estimated from this experience as it is tested here, so no degree of freedom is deducted "
    "and their own error is ignored."
)


def diagnose(
    subject: Basis,
    experience: Experience | None = None,
    *,
    by: str | Sequence[str] | None = None,
    to: State | None = None,
    state: State | None = None,
    width: Width = None,
    min_expected: float = 5.0,
    variance_ratio: float | None = None,
    amounts: bool | None = None,
    parameters: int = 0,
    ranges: Ranges = (),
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
        cause = f"significance must lie between 0 and 1, such as 0.05, not {significance}"
        raise ModelError(cause, argument="significance")
    if number(min_expected, "min_expected") < 0:
        raise ModelError(f"min_expected cannot be negative, but is {min_expected}", argument="min_expected")
    parameters = whole_number(parameters, "parameters")
    bootstrap, seed = whole_number(bootstrap, "bootstrap"), whole_number(seed, "seed")
    tested = subject_of(subject)
    data = tested.experience(experience)
    expectations = tested.expectations(data, to, state)
    wanted = chosen(expectations, to, state)
    completed, paths = data, None
    if isinstance(completed, Panel):
        paths = PanelPaths(completed, expectations)
        completed = paths.completed(seed)
    cells = _cells_to_test(tested, completed, expectations, by, width, seed)
    leverage = _leverage(tested, data, cells, amounts, parameters)
    ratio = checked_ratio(variance_ratio) or leverage.variance_ratio
    transitions = [
        TransitionTests.of(
            cells, _tested_axes(cells, by), slopes, ratio, min_expected, is_table=bool(tables_in(one.stated))
        )
        for one, cells, slopes in zip(expectations, leverage.cells, leverage.slopes, strict=True)
        if one in wanted
    ]
    notes = [COMPLETED, *leverage.notes] if paths else [*leverage.notes]
    spans = checked_ranges(ranges, transitions)
    rows = [*_battery(transitions, spans, seed), *_markov_rows(data, wanted)]
    if paths:
        rows += [("", "", test) for test in paths.states_found(min_expected, ratio or 1.0)]
    notes += [note for tests in transitions for note in tests.notes(named=len(transitions) > 1)]
    adjusted = holm(np.array([row[2].p_value for row in rows]))
    if bootstrap:
        rows, adjusted = bootstrapped(
            rows, lambda draw: _battery([tests.redrawn(draw) for tests in transitions], spans, seed), bootstrap, seed
        )
        notes.append(f"P-values are from {bootstrap:,} replicates of the cells, each refitted; the seed is {seed}.")
    return Diagnosis(float(significance), tuple(dict.fromkeys(notes)), rows, adjusted, transitions)


def _cells_to_test(
    subject: Subject,
    data: Spells | Cells | Scan,
    expectations: Sequence[Expectation],
    by: str | Sequence[str] | None,
    width: Width,
    seed: int,
) -> Sequence[ExpectedCells]:
    """Cells are made fine enough for the rates as well as for the tests."""
    widths = default_widths(data, expectations) | given_widths(width, data)
    if isinstance(data, Cells):
        found = expected_cells(data, expectations, [data.axes] * len(expectations), widths, gradients=True)
        return [cells.with_ages(axis_names(by)) for cells in found]
    axes = []
    for one in expectations:
        scales = one.scales(data) or ({data.scale} if by is None else set())
        times = [
            "issue_age" if scale == "age" and "duration" in scales else scale for scale in SCALES if scale in scales
        ]
        own = (*times, *one.factors)
        axes.append(tuple({label_key(axis): axis for axis in (*axis_names(by), *own)}.values()))
    columns = [*dict.fromkeys(axis for each in axes for axis in each if axis not in TIME_AXES)]
    bands = quartile_bands(data, columns)
    return expected_cells(
        data, expectations, axes, widths, bands=bands, amounts=subject.amounts, gradients=True, seed=seed
    )


def _leverage(
    subject: Subject, data: Experience, cells: Sequence[ExpectedCells], amounts: bool | None, parameters: int
) -> Leverage:
    """That of the subject if it was estimated from this data; otherwise that of `parameters` fitted elsewhere."""
    amounts = subject.by_amounts if amounts is None else bool(amounts)
    leverage = subject.leverage(data, cells, amounts=amounts)
    if parameters and (leverage or len(cells) > 1):
        cause = "parameters= is for one table or law that was fitted elsewhere; a fit counts its own"
        raise ModelError(cause, argument="parameters")
    if leverage is None:
        notes = (_NOT_ESTIMATED_HERE,) if isinstance(subject.basis, Estimate) and not parameters else ()
        leverage = Leverage(cells, [polynomial_slopes(one, parameters) for one in cells], notes=notes)
    return replace(leverage, cells=[one.by_amounts() for one in leverage.cells]) if amounts else leverage


def _tested_axes(cells: ExpectedCells, by: str | Sequence[str] | None) -> tuple[str, ...]:
    return cells.axes if by is None else cells.spelt(axis_names(by))


def _battery(transitions: Sequence[TransitionTests], ranges: Sequence[Range], seed: int) -> Iterator[Row]:
    for tests in transitions:
        for direction, finding in tests.findings(ranges, seed):
            yield arrow(tests.cells.transition), direction, finding


def _markov_rows(data: Experience, expectations: Sequence[Expectation]) -> Iterator[Row]:
    """Whether time in the state matters, for states that lives were seen to enter."""
    if not isinstance(data, Spells) or is_interval_censored(data):
        return
    entered = {target for _, target in data.transitions}
    for one in expectations:
        if one.transition[0] not in entered:
            continue
        stays = in_state(data, one.transition[0])
        rates = one.rates(stays)
        if rates.is_proportional and rates.scales <= {data.scale}:
            for finding, _ in time_in_state(stays, one.transition, rates.multipliers if one.factors else None):
                yield arrow(one.transition), "", finding
