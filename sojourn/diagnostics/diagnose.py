"""Putting a fit, graduation or standard basis through the whole battery of tests."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import number
from sojourn._common.labels import State, arrow, label_key
from sojourn._common.time_scales import SCALES, TIME_AXES, origin_axes
from sojourn.diagnostics.battery.findings import Row
from sojourn.diagnostics.battery.interactions import trend_tests
from sojourn.diagnostics.battery.leverage import FittedCells, Leverage, polynomial_slopes
from sojourn.diagnostics.battery.multiplicity import bootstrapped, holm
from sojourn.diagnostics.battery.smoothness import third_differences
from sojourn.diagnostics.battery.transition_tests import Range, Ranges, TransitionTests, checked_ranges
from sojourn.diagnostics.battery.variance import VarianceRatio
from sojourn.diagnostics.diagnosis import Diagnosis
from sojourn.diagnostics.expected.cells import ExpectedCells
from sojourn.diagnostics.expected.expectation import Expectation, Experience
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
    subject: Basis | Cells,
    experience: Experience | None = None,
    *,
    by: str | Sequence[str] | None = None,
    to: State | Sequence[State] | None = None,
    state: State | None = None,
    width: Width = None,
    min_expected: float = 5.0,
    variance_ratio: float | None = None,
    amounts: bool | None = None,
    amount_cap: float | None = None,
    parameters: int = 0,
    ranges: Ranges = (),
    bootstrap: int = 0,
    significance: float = 0.05,
    seed: int = 0,
) -> Diagnosis:
    """Test a fit or graduation against its experience, or any law, table or model against the experience given.

    Parameters
    ----------
    subject : fit, graduation, law, table or model
        The basis to test; or cells that were read with their expected events.
    experience : Spells, Cells, Panel or Scan, optional
        The default is the experience on which the subject was estimated.
    by : str or list of str, optional
        The axes of the cells to test. The default is those of the cells, of a graduation's table, or those on which the
        rates depend. Any other axis that cells hold is tested between its levels, in total and in trend. A numeric
        column with more than 12 values is grouped into quartiles.
    to, state : str, optional
        Which transitions to test; for a lone law or table, what to compare it with. A list in `to` pools causes.
    width : float or dict, optional
        The years in a cell of spells, on every time axis or on each. The default is a year, unless the exits span under
        6 years or over 150.
    min_expected : float, default 5
        Cells are pooled until each expects this many events. With 0 nothing is pooled.
    variance_ratio : float, optional
        A factor on every variance. The default is that of the subject, or what `id=` showed of duplicates.
    amounts : bool, optional
        Whether to test sums of amounts. The default follows the subject. Their variance comes from the squares of the
        amounts, or from the sizes of the claims in cells that have no squares.
    amount_cap : float, optional
        Test by amounts, with none counted above this. In cells it limits each cell's mean amount.
    parameters : int, default 0
        The number that were fitted elsewhere, if a table was graduated from this experience.
    ranges : list or dict of lists, optional
        The (first, last) labels of ranges over which to add up the deviations. Examples are `[(60, 69)]` and
        `{"duration": [(0, 1)]}`.
    bootstrap : int, default 0
        The number of replicates, each refitted, from which to take the p-values.
    significance : float, default 0.05
        The chance of failing a true basis that the verdict allows.
    seed : int, default 0
        For whatever is simulated.

    Returns
    -------
    Diagnosis
        Its `passed` is True, False, or None if there is too little to test.

    Raises
    ------
    ModelError
        If there is no experience to test against, or it lacks a time scale or factor on which the rates depend.

    References
    ----------
    Forfar, D. O., McCutcheon, J. J. and Wilkie, A. D. (1988). On graduation by mathematical formula. Journal of the
    Institute of Actuaries 115, 1-149.

    Benjamin, B. and Pollard, J. H. (1980). The Analysis of Mortality and Other Actuarial Statistics, 2nd edition.
    Heinemann.

    Examples
    --------
    >>> import sojourn as sj
    >>> lives = sj.read_spells(sj.datasets.lives(5000), entry="entry", exit="exit", event="died")
    >>> sj.diagnose(sj.fit(sj.Makeham(), lives)).passed, sj.diagnose(sj.fit(sj.Constant(), lives)).passed
    (True, False)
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
    expectations, wanted = tested.expectations_of(data, to, state)
    amounts = True if amounts is None and amount_cap is not None else amounts
    completed, paths = data, None
    if isinstance(completed, Panel):
        paths = PanelPaths(completed, expectations)
        completed = paths.completed(seed)
    cells = _cells_to_test(tested, completed, expectations, by, width, amount_cap, seed)
    leverage = _leverage(tested, data, cells, amounts, parameters)
    ratio = leverage.variance_ratio if (given := checked_ratio(variance_ratio)) is None else VarianceRatio(given)
    axes = axis_names(by) if by is not None else tested.own_axes if experience is None else None
    transitions = [
        _transition_tests(tested, data, one, fitted, axes, ratio, min_expected)
        for one, fitted in zip(expectations, leverage.transitions, strict=True)
        if one in wanted
    ]
    spans = checked_ranges(ranges, transitions)
    rows = [*_battery(transitions, spans, seed), *_markov_rows(data, wanted)]
    if paths:
        rows += [("", "", test) for test in paths.states_found(min_expected, ratio.allowed(None))]
    notes = [COMPLETED] * bool(paths) + [*leverage.notes]
    notes += [note for tests in transitions for note in tests.notes(named=len(transitions) > 1)]
    adjusted = holm(np.array([row[2].p_value for row in rows]))
    if bootstrap:
        rows, adjusted = bootstrapped(
            rows, lambda draw: _battery([tests.redrawn(draw) for tests in transitions], spans, seed), bootstrap, seed
        )
        notes.append(f"P-values are from {bootstrap:,} replicates of the cells, each refitted; the seed is {seed}.")
    for finding in ratio.findings():
        name = arrow(wanted[0].transition) if len(wanted) == 1 else ""
        rows, adjusted = [(name, "", finding), *rows], np.append(finding.p_value, adjusted)
    tested.give_warnings(data, [tests.cells for tests in transitions])
    said = tuple(dict.fromkeys(notes))
    return Diagnosis(float(significance), said, rows, adjusted, transitions, ratio, bootstrap, tested.advice)


def _cells_to_test(
    subject: Subject,
    data: Spells | Cells | Scan,
    expectations: Sequence[Expectation],
    by: str | Sequence[str] | None,
    width: Width,
    amount_cap: float | None,
    seed: int,
) -> Sequence[ExpectedCells]:
    """Cells are made fine enough for the rates as well as for the tests."""
    widths = default_widths(data, expectations) | given_widths(width, data)
    if isinstance(data, Cells):
        found = expected_cells(
            data, expectations, [data.axes] * len(expectations), widths, amount_cap=amount_cap, gradients=True
        )
        return [cells.with_ages(axis_names(by)) for cells in found]
    axes = []
    for one in expectations:
        scales = one.scales(data) or ({data.scale} if by is None else set())
        origin, since = origin_axes(scales)
        times = [origin if scale == "age" and since in scales else scale for scale in SCALES if scale in scales]
        own = (*times, *one.factors)
        axes.append(tuple({label_key(axis): axis for axis in (*axis_names(by), *own)}.values()))
    columns = [*dict.fromkeys(axis for each in axes for axis in each if axis not in TIME_AXES)]
    bands = quartile_bands(data, columns)
    return expected_cells(
        data,
        expectations,
        axes,
        widths,
        by=axis_names(by),
        bands=bands,
        amount_cap=amount_cap,
        amounts=subject.amounts,
        gradients=True,
        seed=seed,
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
        leverage = Leverage([FittedCells(one, polynomial_slopes(one, parameters)) for one in cells], notes=notes)
    if not amounts:
        return leverage
    return replace(leverage, transitions=[replace(one, cells=one.cells.by_amounts()) for one in leverage.transitions])


def _transition_tests(
    subject: Subject,
    data: Experience,
    expectation: Expectation,
    fitted: FittedCells,
    axes: Sequence[str] | None,
    ratio: VarianceRatio,
    min_expected: float,
) -> TransitionTests:
    """The tests on these axes, or on all. Grouped experience is also tested between the levels of its other axes."""
    cells = fitted.cells
    by = [axis for axis in cells.axes if axis not in subject.further_axes] if axes is None else cells.spelt(axes)
    others = [axis for axis in cells.axes if axis not in by]
    further = [axis for axis in others if axis in subject.further_axes]
    factor = ratio.allowed(cells.duplicate_ratio)
    tests = TransitionTests.of(fitted, by, factor, min_expected, further)
    pooled_totals = [
        (axis, finding)
        for axis in others
        if isinstance(data, Cells) and axis not in further
        for finding in TransitionTests.of(fitted, [axis], factor, min_expected).totals(axis)
    ]
    directions = tests.directions if tables_in(expectation.stated) else ()
    roughness = dict(third_differences(cells, directions, expectation.factors, subject.breaks))
    return replace(tests, roughness=roughness, comparisons=[*pooled_totals, *trend_tests(fitted, by, factor)])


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
        if one.transition[0] not in entered or one.causes:
            continue
        stays = in_state(data, one.transition[0])
        rates = one.rates(stays)
        if rates.scales <= {data.scale}:
            risk = rates.multipliers if one.factors and rates.is_proportional else None
            for finding, _ in time_in_state(
                stays, one.transition, risk, None if rates.is_proportional else rates.group
            ):
                yield arrow(one.transition), "", finding
