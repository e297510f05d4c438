"""`graduate`: from cells to a table, in one call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias, TypedDict, Unpack, overload

import numpy as np

from sojourn._common.labels import State, Transition
from sojourn._common.notes import Notes
from sojourn._common.progress import progress
from sojourn._files.storage import PathLike
from sojourn.errors import FitError, ModelError
from sojourn.experience.cells import Cells
from sojourn.experience.views import view
from sojourn.graduation import claims
from sojourn.graduation.amounts import by_amounts
from sojourn.graduation.classes import Ordered, RatingClasses, class_axes
from sojourn.graduation.closure import check_closure, closed
from sojourn.graduation.conflicts import conflicts, ordered_surface
from sojourn.graduation.jumps import Breaks
from sojourn.graduation.layouts import GridLayout
from sojourn.graduation.methods import free_fit
from sojourn.graduation.monotonicity import Kind, Ordering
from sojourn.graduation.options import GraduationOptions, Method
from sojourn.graduation.outcome import Outcome
from sojourn.graduation.problem import GraduationProblem
from sojourn.graduation.remarks import note_results
from sojourn.graduation.result import Graduation
from sojourn.graduation.rows import (
    before_pooling,
    exposed_rows,
    for_own_class,
    on_table_axes,
    one_transition,
    rows_among,
    select_periods,
    usable_rows,
    with_amounts,
    with_closure_age,
)
from sojourn.graduation.sets import Graduations
from sojourn.models.estimate import with_levels
from sojourn.models.markov import Basis


class _Keywords(TypedDict, total=False):
    """The keywords of `graduate` that have no bearing on the type of its result."""

    to: State | Sequence[State] | None
    state: State | None
    ordered: Ordered
    amounts: bool
    amount_cap: float | None
    kind: Kind | None
    ordering: Ordering
    breaks: Breaks
    method: Method | None
    smoothing: float | Sequence[float] | Mapping[str, float] | None
    differences: int | None
    law: Basis | str | None
    select_factor: Literal["fading", "yearly"] | None
    standard: Basis | PathLike | None
    credibility: float | Literal["limited"] | None
    variance_ratio: float | Literal["auto"] | None
    closure: Basis | PathLike | None
    closure_age: int | None
    last_age: int | None
    extend: Mapping[str, Sequence[float]] | None
    name: str


_Period: TypeAlias = int | Literal["auto"] | None


@overload
def graduate(
    cells: Cells, select_period: _Period = None, *, classes: None = None, **keywords: Unpack[_Keywords]
) -> Graduation: ...
@overload
def graduate(
    cells: Cells, select_period: _Period = None, *, classes: str | Sequence[str], **keywords: Unpack[_Keywords]
) -> Graduations: ...
def graduate(
    cells: Cells,
    select_period: int | Literal["auto"] | None = None,
    *,
    to: State | Sequence[State] | None = None,
    state: State | None = None,
    classes: str | Sequence[str] | None = None,
    ordered: Ordered = None,
    amounts: bool = False,
    amount_cap: float | None = None,
    kind: Kind | None = None,
    ordering: Ordering = None,
    breaks: Breaks = None,
    method: Method | None = None,
    smoothing: float | Sequence[float] | Mapping[str, float] | None = None,
    differences: int | None = None,
    law: Basis | str | None = None,
    select_factor: Literal["fading", "yearly"] | None = None,
    standard: Basis | PathLike | None = None,
    credibility: float | Literal["limited"] | None = None,
    variance_ratio: float | Literal["auto"] | None = None,
    closure: Basis | PathLike | None = None,
    closure_age: int | None = None,
    last_age: int | None = 120,
    extend: Mapping[str, Sequence[float]] | None = None,
    name: str = "",
) -> Graduation | Graduations:
    """A smooth, ordered and closed table of one transition's rates, with their errors.

    Cells by issue age (or age) and duration give a `SelectTable`, and cells by age a `LifeTable`. Other time axes, and
    durations in months, give a table on the cells' own grid. Axes that the table lacks are pooled. Spikes and steps
    that the data plainly show are kept. Cells with initial exposure are graduated as probabilities.

    Cells by time in state give a table of claim terminations on that clock, which is carried on beyond the data.

    Parameters
    ----------
    cells : Cells
        The experience.
    select_period : int or "auto", optional
        The years of selection, from 0. "auto" takes the shortest period up to 25 that fits about as well as any, so
        thin data choose short periods. For mortality the default is the period of the standard or law, or else "auto".
    to, state : str, optional
        The transition, if the cells have several. A list of states for `to` pools those causes.
    classes : str or list of str, optional
        Factors of the cells. Every combination of their levels gets a table, in one fit in which they share strength.
    ordered : list of str or mapping, optional
        The classes whose levels are bands on a scale, so that neighbours are alike; a mapping also gives the levels in
        order. By default, those with three or more levels that are numbers or name ranges; "none" for none.
    amounts : bool, default False
        Weight the rates by the amounts that the cells hold.
    amount_cap : float, optional
        Scale down the cells whose mean amount is above this. To cap single policies, give it to `tabulate`.
    kind : {"mortality", "lapse", "termination", "other"}, optional
        Sets the default orderings and closure; "mortality", or "termination" for cells by time in state, unless the
        method is "whittaker".
    ordering : str or mapping, optional
        Changes to the default orderings, such as "duration=falling durations 2-, age=none"; "none" drops them all. The
        orderings are "age", "duration", "year" and "selection", under which a newer life is never above an older one of
        the same attained age. Each is rising, falling or none, over any range of `ages`, `issue_ages`, `durations` or
        `years`.

        By default mortality has selection rising, and age and duration rising from attained age 30. Lapses and
        terminations fall with duration, and other kinds have no ordering. A default yields to data that plainly
        contradict it, but an ordering given here is always imposed. Between classes there is none unless it is given,
        as in "sex=M>=F, smoker=S>=N ages 30-100", or "band=falling".
    breaks : mapping or str, optional
        Known jumps, such as {"duration": [9, 10]} or "duration=9 10". A break at a label lets the rate jump between
        the cell before and the cell with that label; durations count from 0. Others are still sought in the data.
        "none" turns that search off, and "auto" turns it on for the method "whittaker".
    method : {"smooth", "whittaker", "formula", "standard"}, optional
        "whittaker" is plain Whittaker-Henderson, with no ordering, closure, jumps or variance ratio unless asked for.
        The others follow from `law` and `standard`.
    smoothing : float, sequence or mapping, optional
        The weight of the smoother's penalty: one number, or one for each axis as in the result's `smoothing`. Any that
        are left out are those of highest marginal likelihood.
    differences : int, optional
        The order of the smoother's differences, 2 by default.
    law : Law or str, optional
        Graduate by this formula, such as "gompertz" or `GM(1, 3)`, times a select factor.
    select_factor : {"fading", "yearly"}, optional
        The form of the factor on the formula in the select period: one that fades to 1, which is the default, or a free
        factor for each policy year.
    standard : table, law or path, optional
        Graduate by reference to this, which may be a `ByClass`. The data decide how far its level and its shape are
        believed.
    credibility : float or "limited", optional
        With a standard, keeps its shape and multiplies its force by Z × A/E + 1 − Z. Give the number Z, or "limited"
        for limited fluctuation.
    variance_ratio : float or "auto", optional
        The variance of the events over that for independent lives. By default it is the ratio due to the duplicates
        that `id=` revealed, or 1, unless the data clearly show more.
    closure : {"kannisto", "level", "none"}, table or path, optional
        How the rates go on above `closure_age`. "kannisto" is a logistic curve that starts at the level and slope of
        the table, and is the default for mortality. "level" carries on the last rate, and is the default for other
        kinds. The rates blend into a table that is given, and "none" ends the table with the data.
    closure_age : int, optional
        The last age that follows the data, above which they are left out. By default it is where five deaths are left
        above it, or lower if the crude rates plainly fall away at old ages.
    last_age : int, default 120
        The last age of a closed table, at which a life or select table has q = 1.
    extend : mapping, optional
        The first and last labels that an axis must cover, such as {"issue_age": [18, 90]}.
    name : str, optional
        The name of the table.

    Returns
    -------
    Graduation
        Its `table` has the rates, and its `notes` say what was chosen or assumed. With `classes`, `Graduations`.

    Raises
    ------
    ModelError
        If an option cannot be read, or does not suit the cells.
    FitError
        If the experience cannot give a table, as when it has no events and there is no standard.

    References
    ----------
    Whittaker, E. T. (1923). On a new method of graduation. Proceedings of the Edinburgh Mathematical Society 41, 63-75.

    Currie, I. D., Durban, M. and Eilers, P. H. C. (2004). Smoothing and forecasting mortality rates. Statistical
    Modelling 4, 279-298.

    Forfar, D. O., McCutcheon, J. J. and Wilkie, A. D. (1988). On graduation by mathematical formula. Journal of the
    Institute of Actuaries 115, 1-149.

    Examples
    --------
    >>> import pandas as pd, sojourn as sj
    >>> lapses = [101, 78, 62, 55, 48, 52, 47, 600, 51, 44]
    >>> frame = pd.DataFrame({"year": range(10), "lapses": lapses, "policies": 1000})
    >>> cells = sj.read_cells(frame, events="lapses", initial_exposure="policies", duration="year")
    >>> sj.graduate(cells, kind="lapse").table.q([6, 7, 8]).round(2)
    array([0.05, 0.6 , 0.04])
    """
    notes = Notes()
    source, transition = one_transition(cells, to, state)
    if by_stay := claims.are_claims(source):
        source, kind = (
            claims.claims_as_policies(source, notes),
            kind or (None if method == "whittaker" else "termination"),
        )
        ordering = claims.usual_ordering(transition) if ordering is None and kind == "termination" else ordering
        ordering, breaks = claims.in_policy_terms(ordering), claims.in_policy_terms(breaks)
        smoothing, extend = claims.in_policy_terms(smoothing), claims.in_policy_terms(extend)
    factors = class_axes(source, classes)
    if ordered is not None and not factors:
        raise ModelError(
            "ordered names some of the classes, so it needs them", argument="ordered", advice={"classes": ...}
        )
    options = GraduationOptions.read(
        classes=RatingClasses.of(source, factors, ordered) if factors else None,
        amounts=amounts,
        select_period=select_period,
        kind=kind,
        ordering=ordering,
        breaks=breaks,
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
        by_stay=by_stay,
    )
    source = with_amounts(source, options, amount_cap, notes)
    with progress("Graduating"):
        outcome = _graduated(source, transition, for_own_class(source, options), name, notes)
    if by_stay and not factors and claims.is_every_exit(cells, transition, to):
        claims.note_endless_claims(Graduation(outcome).table, outcome.problem.cells, notes)
        outcome = replace(outcome, notes=tuple(notes.lines))
    notes.give_warnings()
    return Graduations(outcome) if factors else Graduation(outcome)


def _graduated(source: Cells, transition: Transition, options: GraduationOptions, name: str, notes: Notes) -> Outcome:
    pooled = on_table_axes(source, options, notes)
    options = with_closure_age(pooled, options, notes)
    rows = usable_rows(pooled, options, notes)
    source = before_pooling(source, rows)
    problem = _problem(rows, source, options, _best_period(rows, source, options, notes), notes)
    free = free_fit(problem, notes)
    if options.amounts:
        free = by_amounts(free, notes)
    problem, surface = ordered_surface(free.problem, free.surface, free.in_order, notes)
    if surface.fit is not None and surface is not free.surface:
        notes.add("The formula's best fit breaks the orderings, so the table departs from it; .fit is the free fit.")
    violations = conflicts(problem, surface, notes)
    surface, top = closed(problem, surface, notes)
    surface = replace(surface, log_rate=problem.pairs.enforced(surface.log_rate))
    check_closure(problem, surface.log_rate, top, notes)
    note_results(problem, surface, source, transition, notes)
    extrapolated = ~problem.observed | (problem.ages > top)
    if options.by_stay:
        if isinstance(layout := problem.one_table.layout, GridLayout):
            claims.note_extent(layout, options.reaches_last_age, notes)
        notes.lines, notes.warnings = claims.in_claim_terms(notes.lines), claims.in_claim_terms(notes.warnings)
    return Outcome(problem, surface, transition, extrapolated, violations, tuple(notes.lines), name, source)


def _problem(
    rows: Cells, source: Cells, options: GraduationOptions, period: int | None, notes: Notes
) -> GraduationProblem:
    """The problem of one table on the pooled `rows`, or of a table for each class of the `source`."""
    problem = GraduationProblem.of(rows, options, period)
    if options.classes is None:
        return problem
    return problem.by_class(exposed_rows(source.regroup([*options.classes.factors, *rows.axes]), options, notes))


def _best_period(cells: Cells, source: Cells, options: GraduationOptions, notes: Notes) -> int | None:
    """The shortest select period whose AIC, without orderings, is within 2 of the least."""
    periods = select_periods(cells, options)
    shortest = max(options.breaks.get("duration", ()), default=0)
    periods = [period for period in periods if (period or 0) >= shortest] or periods[-1:]
    if len(periods) == 1:
        return periods[0]
    scores, failure = {}, None
    if options.classes is not None:
        cells, options = _mix_adjusted(cells, source, options)
    for period in reversed(periods):
        try:
            problem = GraduationProblem.of(cells, replace(options, extend={}, smoothing=None), period)
            free = free_fit(problem, Notes(), final=False)
        except FitError as error:
            failure = error
            continue
        # Deviances compare only at one variance ratio: that of the longest period, which misfit inflates least.
        # A shorter period has no jump that the longest lacks.
        ratio, jumps = free.surface.variance_ratio, bool(free.problem.jumps)
        options = replace(options, variance_ratio=ratio, finds_jumps=options.finds_jumps and jumps)
        scores[period] = free.aic(ratio)
    if failure and not scores:
        raise failure
    best = min(period or 0 for period, score in scores.items() if score <= min(scores.values()) + 2)
    notes.add(
        f"The select period, {best}, was chosen from {periods[0]} to {periods[-1]} by AIC; the errors take it as known."
    )
    return best


def _mix_adjusted(rows: Cells, source: Cells, options: GraduationOptions) -> tuple[Cells, GraduationOptions]:
    """One table that stands in for a set. Each class's exposure is scaled by its level, or a mix of classes that
    changes with duration would pass for selection."""
    assert options.classes is not None
    pooled, frame = view(rows).frame, view(source).frame
    row, group = rows_among(rows, source), options.classes.of_rows(frame)
    names = [name for name in ("exposure", "initial_exposure") if name in frame]
    expected = (pooled["events"] / pooled[names[-1]]).to_numpy()[row] * frame[names[-1]].to_numpy()
    level = ((np.bincount(group, frame["events"]) + 1) / (np.bincount(group, expected) + 1))[group]
    scaled = pooled.assign(**{name: np.bincount(row, frame[name] * level, len(pooled)) for name in names})
    first = options.classes.combinations()[int(np.bincount(group, frame["events"]).argmax())]
    basis = options.basis and with_levels([options.basis], first)[0]
    return view(rows).with_frame(scaled), replace(options, basis=basis)
