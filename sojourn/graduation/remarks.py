"""The notes and warnings on a finished table: its jumps, its variance ratio, and where it should not be trusted."""

from collections.abc import Iterator

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.labels import Transition, listing
from sojourn._common.notes import Notes
from sojourn._common.time_scales import TIME_AXES
from sojourn.estimation.variance_ratio import robust_ratio
from sojourn.experience.cells import Cells
from sojourn.experience.subcells import rate_periods
from sojourn.experience.views import view
from sojourn.graduation.classes import ClassLayout
from sojourn.graduation.jumps import describe_jumps
from sojourn.graduation.layouts import GridLayout, SelectLayout
from sojourn.graduation.margins import spikes_beyond_reach
from sojourn.graduation.problem import GraduationProblem
from sojourn.graduation.surface import Surface
from sojourn.models.by_class import class_name
from sojourn.models.exact_ages import AgeLabels

_FAR_Z, _FAR_RATIO = 6.0, 1.25
"""The table misses a cell whose deviance residual is beyond the first, and whose A/E is off by more than the second."""

_EMPTYING_FORCE, _MATERIAL_SHARE = 3.0, 0.2
"""A band is too wide if the force over it adds up to the first (q is 95%) and it has the second share of the events."""

_GREAT_RATIO, _GREAT_Z = 1.25, 3.0
"""Pooled levels differ greatly if one's A/E is this many times another's, with this many standard errors to spare."""

_THIN_CLASS = 10

_STEEP_RISE = 1.25
"""A rise from one band of age to the next at which level rates misprice by about 1%."""


def note_results(problem: GraduationProblem, surface: Surface, source: Cells, move: Transition, notes: Notes) -> None:
    """`source` has the experience before it was pooled."""
    table = problem.one_table.by_numbers
    _note_jumps(table, notes)
    _note_variance(problem, surface, notes)
    _note_missed_cells(problem, surface, notes)
    _note_extent(table, notes)
    _note_coarse_ages(table, surface, notes)
    _note_coarse_durations(table, notes)
    _note_classes(problem, notes)
    for line in _unlike_levels(problem.by_numbers, surface, source):
        notes.add(line)
    if (rate_periods(problem.cells) > 1 - SAME_TIME).any() and (
        heaping := view(problem.cells).anniversary_heaping(move)
    ):
        notes.add(heaping, warning=True)
    if "initial_exposure" in problem.rows:
        notes.add("The events are taken as binomial on the initial exposure, so q is the share that left.")
    cells = problem.cells
    if view(cells).has_ages and (lead := AgeLabels(cells.age_basis, cells.age_meaning).lead) > 0:
        notes.add(
            f"Ages are {cells.age_basis} birthday, as in the cells, so the table's year of age x starts at exact age "
            f"x - {lead:g}{' on average' * (cells.age_meaning == 'issue')}; a valuation allows for that."
        )


def _note_classes(problem: GraduationProblem, notes: Notes) -> None:
    if not isinstance(problem.layout, ClassLayout):
        return
    classes = problem.layout.classes
    for factor, bands in classes.bands.items():
        notes.add(f"The levels of {factor} are taken as ordered bands, so neighbours are alike: {listing(bands, 4)}.")
    names = np.array([class_name(classes.factors, list(levels.values())) for levels in classes.combinations()])
    rows, events = (np.bincount(problem.row_classes, each, len(classes)) for each in (None, problem.rows["events"]))
    if (unseen := rows == 0).any():
        notes.add(f"There is no exposure for {listing(names[unseen], 4)}; those tables are extrapolated from the rest.")
    if (thin := ~unseen & (events < _THIN_CLASS)).any() and len(classes) > 1:
        notes.add(
            f"There are fewer than {_THIN_CLASS} events for {listing(names[thin], 4)}, so those tables rest mainly on "
            "the other classes."
        )


def _note_jumps(problem: GraduationProblem, notes: Notes) -> None:
    named, found = ([jump for jump in problem.jumps if jump.origin == origin] for origin in ("named", "found"))
    if named:
        notes.add(f"The breaks allow {' and '.join(describe_jumps(named))}.")
    if found:
        notes.add(
            f"The data show {' and '.join(describe_jumps(found))}, which the smoothing keeps; the errors take the "
            "place of a jump as known, and breaks='none' smooths across it."
        )
    if problem.options.basis is None and (spikes := spikes_beyond_reach(problem)):
        notes.add(
            f"The data show {' and '.join(describe_jumps(spikes))}, which a grid this large cannot keep apart, so the "
            f"rates are rough or smeared: tabulate by {spikes[0].axis} and duration, or graduate fewer ages.",
            warning=True,
        )


def _note_variance(problem: GraduationProblem, surface: Surface, notes: Notes) -> None:
    options, ratio = problem.options, surface.variance_ratio
    varies = "The events vary {:.3g} times as much as counts of independent lives"
    if problem.is_misfit(ratio, surface.edf):
        notes.add(
            f"{varies.format(ratio)}, which is more than duplicated policies explain, so the table does not fit. The "
            "errors allow for it. Look for a factor that was pooled, a jump to name in breaks=, or amounts given as "
            "counts; variance_ratio= sets the ratio.",
            warning=True,
        )
    elif options.variance_ratio is None and ratio > 1:
        cause = ", because lives hold several policies" * (ratio == problem.least_ratio)
        notes.add(f"{varies.format(ratio)}{cause}; the errors allow for it.")
    elif options.method == "whittaker" and ratio == 1 and options.smoothing is None:
        row_rates = problem.row_log_rates(surface.log_rate)
        leverage = problem.counts.derivatives(row_rates)[1] * surface.errors.mapped(problem.incidence).std_errors ** 2
        least = problem.duplicate_ratio or 1.0
        if (ratio := robust_ratio(*problem.counts.as_poisson(row_rates), np.minimum(leverage, 1.0), least)) > 1:
            line = f"{varies.format(ratio)}, so the table is too rough and its errors too small: "
            notes.add(line + "give variance_ratio='auto'.", warning=ratio > 1.5)


def _note_missed_cells(problem: GraduationProblem, surface: Surface, notes: Notes) -> None:
    """Cells far from the free fit, which the variance ratio leaves out of account."""
    options, row_rates = problem.options, problem.row_log_rates(surface.free)
    if options.credibility is not None or options.smoothing is not None or options.method == "whittaker":
        return
    if problem.units is not None:  # one large claim would pass for a fault
        return
    events, expected = problem.events, problem.counts.expected(row_rates)
    squares = problem.counts.deviances(row_rates) / surface.variance_ratio
    far = (squares > _FAR_Z**2) & (np.maximum(events, expected) > _FAR_RATIO * np.minimum(events, expected))
    if far.any():
        worst = np.where(far, squares, 0).argmax()
        place = ", ".join(
            f"{axis} {problem.rows[axis][worst]:{'.5g' * (axis in TIME_AXES)}}" for axis in problem.cells.axes
        )
        remedy = "graduate without law=" if options.method == "formula" else "name a jump in breaks="
        if isinstance(problem.one_table.layout, SelectLayout) and "duration" in problem.cells.axes:
            remedy += ", or give a longer select_period"
        notes.add(
            f"The table is far from the experience in {far.sum()} of {len(far)} cells. The worst, at {place}, has "
            f"{events[worst]:,.6g} events where {expected[worst]:,.4g} are expected. Check the data, or {remedy}.",
            warning=True,
        )


def _note_coarse_ages(problem: GraduationProblem, surface: Surface, notes: Notes) -> None:
    """Level rates in wide bands of age. Plain Whittaker-Henderson is not told that they are mortality, so they tell."""
    layout, options = problem.layout, problem.options
    if not isinstance(layout, GridLayout) or "age" not in layout.axes:
        return
    widths = np.diff(layout.bounds["age"])
    if (widths[np.isfinite(widths)] > 1 + SAME_TIME).any():
        younger, older = surface.log_rate[layout.neighbours()["age"]]
        rises = options.method == "whittaker" and older.size > 0 and np.median(older - younger) > np.log(_STEEP_RISE)
        notes.add(
            "The rate is level within each band of age, which misprices a rate that rises with age: the default "
            "method for mortality gives single years.",
            warning=options.kind == "mortality" or bool(rises),
        )


def _note_coarse_durations(problem: GraduationProblem, notes: Notes) -> None:
    """A band of duration that nearly everyone leaves early. Its mean rate is that of its first weeks alone."""
    if "duration" not in problem.cells.axes or "initial_exposure" in problem.rows:
        return
    rows = problem.rows.assign(width=view(problem.cells).widths("duration"))
    bands = rows.groupby("duration").agg({"events": "sum", "exposure": "sum", "width": "max"}).query("width < inf")
    early = bands["events"] * bands["width"] > _EMPTYING_FORCE * bands["exposure"]
    if bands["events"][early].sum() > _MATERIAL_SHARE * problem.events.sum():
        start, (events, exposure, width) = next(bands[early].iterrows())
        notes.add(
            f"In the band of duration from {start:.4g}, lives stay {12 * exposure / events:.2g} months on average, and "
            f"the band is {12 * width:.3g} months wide. One level rate across it misprices those who stay longer: "
            "tabulate with duration='months', or with narrower bands.",
            warning=True,
        )


def _note_extent(problem: GraduationProblem, notes: Notes) -> None:
    """Where the table goes beyond what the experience shows."""
    options, layout, total = problem.options, problem.layout, problem.events.sum()
    if problem.has_few_events and options.method != "standard":
        notes.add(f"So few events ({total:.4g}) say little of a table's shape: consider standard=.", warning=True)
    for axis in problem.cells.axes:
        if (is_open := np.isinf(view(problem.cells).widths(axis))).any():
            _note_open_band(problem, axis, problem.rows[axis][is_open].min(), notes)
    if isinstance(layout, SelectLayout) and layout.period:
        seen = layout.labels["duration"][problem.observed].max() + 1
        if seen <= layout.period:
            notes.add(
                f"The experience ends {seen:g} years from issue, so the ultimate rates are extrapolated; "
                "a shorter select period would rest them on data.",
                warning=bool(seen < layout.period / 2) and options.method != "standard",
            )


def _note_open_band(problem: GraduationProblem, axis: str, start: float, notes: Notes) -> None:
    layout, band = problem.layout, f"{axis} {start:g}+"
    if not isinstance(layout, SelectLayout):
        ageing = problem.options.kind == "mortality" and axis == "duration" and "issue_age" in layout.axes
        advice = " Mortality rises as those lives age: a select_period leaves the band out, and closes the table."
        notes.add(f"The open band, {band}, is given one level rate.{advice * ageing}", warning=ageing)
    elif start < layout.period:
        line = f"All lives at {band} are taken as ultimate, though some are still select: give select_period={start:g}."
        notes.add(line, warning=True)


def _unlike_levels(problem: GraduationProblem, surface: Surface, source: Cells) -> Iterator[str]:
    """A sentence for each pooled factor whose levels have very different rates."""
    axes, frame = list(problem.cells.axes), view(source).frame
    factors = [axis for axis in source.axes if axis not in (*TIME_AXES, *axes)]
    if not factors:
        return
    exposure = "initial_exposure" if "initial_exposure" in frame else "exposure"
    rates = problem.rows[axes].assign(expected=problem.expected(surface.log_rate) / problem.rows[exposure])
    expected: Floats = frame[axes].round(9).merge(rates.round(dict.fromkeys(axes, 9)), "left")["expected"].to_numpy()
    both = frame[["events"]].assign(expected=expected * frame[exposure])
    for factor in factors:
        sums = both.groupby(frame[factor], observed=True).sum().query("expected > 0")
        ratio, margin = sums["events"] / sums["expected"], _GREAT_Z * np.sqrt(surface.variance_ratio / sums["expected"])
        high, low = (ratio - margin / 2).argmax(), (ratio + margin / 2).argmin()
        gap = ratio.iloc[high] - ratio.iloc[low]
        if ratio.iloc[high] > _GREAT_RATIO * ratio.iloc[low] and gap > np.hypot(*margin.iloc[[high, low]]):
            yield (
                f"The rates differ greatly by {factor}, from {ratio.iloc[low]:.0%} of the table's for "
                f"{ratio.index[low]} to {ratio.iloc[high]:.0%} for {ratio.index[high]}. The table suits only this mix "
                "of lives: give it among the classes, for a table at each level."
            )
