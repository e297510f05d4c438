"""`graduate`: from cells to a table, in one call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sojourn._common.labels import State
from sojourn._common.warning import warn
from sojourn.errors import FitError
from sojourn.estimation.variance_ratio import robust_ratio
from sojourn.experience.cells import Cells
from sojourn.graduation.closure import closed
from sojourn.graduation.conflicts import conflicts
from sojourn.graduation.layouts import SelectLayout
from sojourn.graduation.methods import fitted
from sojourn.graduation.monotonicity import Kind, Ordering
from sojourn.graduation.options import GraduationOptions, Method
from sojourn.graduation.penalised_poisson import deviance
from sojourn.graduation.problem import GraduationNotes, GraduationProblem, chosen_rows, select_periods
from sojourn.graduation.result import Graduation
from sojourn.graduation.surface import Surface

_FEW_EVENTS = 30


def graduate(
    cells: Cells,
    select_period: int | Literal["auto"] | None = None,
    *,
    to: State | None = None,
    state: State | None = None,
    kind: Kind | None = None,
    ordering: Ordering = None,
    method: Method | None = None,
    smoothing: float | Sequence[float] | Mapping[str, float] | None = None,
    differences: int | None = None,
    law: Any = None,
    select_factor: Literal["fading", "yearly"] | None = None,
    standard: Any = None,
    credibility: float | Literal["limited"] | None = None,
    variance_ratio: float | Literal["auto"] | None = None,
    closure: Any = None,
    closure_age: int | None = None,
    last_age: int | None = 120,
    extend: Mapping[str, Sequence[float]] | None = None,
    name: str = "",
) -> Graduation:
    """A smooth, ordered and closed table of one transition's rates, with their errors.

    Cells by issue age (or age) and duration give a `SelectTable`, and cells by age a `LifeTable`. Other time axes, and
    durations in months, give a table on the cells' own grid. Axes that the table lacks are pooled.

    select_period: years of selection, or "auto" to choose from 0 to 25, which is the default for mortality.
    to, state: the transition, if the cells have several.
    kind: "mortality" (the default), "lapse", "termination" or "other"; it sets the usual orderings and closure.
    ordering: changes to those orderings, such as "duration=falling durations 2-, age=none"; "none" drops them all.
    method: "whittaker" for plain Whittaker-Henderson, with no ordering, closure or variance ratio unless asked for.
    smoothing, differences: the smoother's weights, by default those of highest marginal likelihood, and its order, 2.
    law, select_factor: graduate by this formula, times a select factor that is "fading" or "yearly".
    standard, credibility: graduate by reference to this table or file. By default the data move its level and shape as
        far as they are credible; a number Z, or "limited" for limited fluctuation, moves the level alone.
    variance_ratio: the variance of the events over their mean; by default 1, unless the data clearly show more.
    closure, closure_age, last_age: above `closure_age` the rates follow "kannisto", stay "level", or blend into a
        table, up to `last_age`; "none" ends the table with the data.
    extend: the first and last labels that an axis must cover, such as {"issue_age": [18, 90]}.
    """
    options = GraduationOptions.read(
        select_period=select_period,
        kind=kind,
        ordering=ordering,
        method=method,
        smoothing=smoothing,
        differences=differences,
        law=law,
        select_factor=select_factor,
        standard=standard,
        credibility=credibility,
        variance_ratio=variance_ratio,
        closure=closure,
        closure_age=closure_age,
        last_age=last_age,
        extend=extend,
    )
    notes = GraduationNotes()
    rows, source, transition = chosen_rows(cells, to, state, options, notes)
    problem = GraduationProblem.of(rows, options, _best_period(rows, options, notes))
    surface = fitted(problem, notes)
    violated = conflicts(problem, surface, notes)
    surface, top = closed(problem, surface, notes)
    surface = replace(surface, log_rate=problem.pairs.enforced(surface.log_rate))
    _note_limits(problem, surface, notes)
    extrapolated = ~problem.observed | (problem.ages > top)
    graduation = Graduation(problem, surface, transition, extrapolated, violated, tuple(notes.lines), name, source)
    for doubt in notes.doubts:
        warn(doubt)
    return graduation


def _best_period(cells: Cells, options: GraduationOptions, notes: GraduationNotes) -> int | None:
    """The shortest select period whose AIC, without orderings, is within 2 of the least."""
    periods = select_periods(cells, options)
    if len(periods) == 1:
        return periods[0]
    scores, failure = {}, None
    for period in reversed(periods):
        try:
            problem = GraduationProblem.of(cells, replace(options, extend={}, smoothing=None), period)
            surface = fitted(problem, GraduationNotes(), ordered=False)
        except FitError as error:
            failure = error
            continue
        # Deviances compare only at one variance ratio: that of the longest period, which misfit inflates least.
        options = replace(options, variance_ratio=surface.variance_ratio)
        misfit = deviance(problem.events, problem.expected(surface.log_rate)) / surface.variance_ratio
        scores[period] = misfit + 2 * surface.edf
    if failure and not scores:
        raise failure
    best = min(period or 0 for period, score in scores.items() if score <= min(scores.values()) + 2)
    notes.add(f"The select period, {best}, was chosen from 0 to {periods[-1]} by AIC; the errors take it as known.")
    return best


def _note_limits(problem: GraduationProblem, surface: Surface, notes: GraduationNotes) -> None:
    options, layout, total = problem.options, problem.layout, problem.events.sum()
    if options.variance_ratio is None and surface.variance_ratio > 1:
        notes.add(
            f"The events vary {surface.variance_ratio:.3g} times as much as Poisson counts; the errors allow for it."
        )
    if options.method == "whittaker" and options.variance_ratio == 1 and options.smoothing is None:
        expected = problem.expected(surface.log_rate)
        leverage = expected * surface.errors.mapped(problem.incidence).std_errors ** 2
        if (ratio := robust_ratio(problem.events, expected, np.minimum(leverage, 1.0), 1.0)) > 1:
            notes.add(
                f"The events vary {ratio:.3g} times as much as Poisson counts, so the table is too rough and its "
                "errors too small: give variance_ratio='auto'.",
                doubt=ratio > 1.5,
            )
    if problem.lead and problem.cells._has_ages:
        notes.add(
            f"Ages are {problem.cells.age_basis} birthday, as in the cells, so the table's year of age x starts at "
            f"exact age x - {problem.lead:g}; .on_age_basis('last') on a life or select table moves it to x."
        )
    if total < _FEW_EVENTS and options.method != "standard":
        notes.add(f"So few events ({total:.4g}) say little of a table's shape: consider standard=.", doubt=True)
    if isinstance(layout, SelectLayout) and layout.period:
        seen = layout.labels["duration"][problem.observed].max() + 1
        if seen <= layout.period:
            notes.add(
                f"The experience ends {seen:g} years from issue, so the ultimate rates are extrapolated; "
                "a shorter select period would rest them on data.",
                doubt=bool(seen < layout.period / 2) and options.method != "standard",
            )
