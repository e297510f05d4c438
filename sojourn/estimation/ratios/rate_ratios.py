"""A fit's rating factors as ratios of rates, beside Cox's."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sojourn._common.arguments import flag
from sojourn._common.labels import Transition, arrow
from sojourn._common.result import Plotted, Result
from sojourn._common.time_scales import running_scales
from sojourn.errors import FitError, ModelError
from sojourn.estimation.ratios.cox import cox as cox_estimate
from sojourn.estimation.results.fit import Fit
from sojourn.estimation.results.view import fit_view
from sojourn.experience.spells import Spells
from sojourn.experience.views import view
from sojourn.models.design import Design
from sojourn.models.estimate import open_factors
from sojourn.models.formula import Column
from sojourn.models.thresholds import axis_of

_TIMES, _ROWS = 250, 100_000  # of Cox regression: enough for a check, which then takes about a second at most
_MOST_TERMS = 60
_FITTED, _COX = ["ratio", "lower", "upper"], ["cox", "cox_lower", "cox_upper"]


@dataclass(frozen=True, eq=False, repr=False)
class RateRatios(Result, Plotted):
    """The factor by which each term of a fit multiplies the rate. Its plot is a forest plot.

    `rate_ratios` returns it.

    Attributes
    ----------
    level : float
        The confidence level of the limits.
    notes : tuple
        What was assumed, and why Cox's estimate is missing if it is.
    """

    level: float
    notes: tuple[str, ...]
    _frame: pd.DataFrame

    @property
    def disagreements(self) -> pd.DataFrame:
        """The rows in which Cox's interval does not hold the fitted ratio. Both use one experience, so this is rare."""
        frame = self._frame.reindex(columns=[*_FITTED, *_COX])
        return self._frame[(frame["ratio"] < frame["cox_lower"]) | (frame["ratio"] > frame["cox_upper"])]

    def to_frame(self) -> pd.DataFrame:
        """A row for each transition and term: its meaning in words, the ratio with its limits, and Cox's if found.

        `per` is the rise in a numeric term to which the ratio belongs: 1, unless that moves the rate too little to see.
        """
        return self._frame.copy()

    def _title(self) -> str:
        return f"Rate ratios, with {100 * self.level:g}% limits"

    def _remarks(self) -> tuple[str, ...]:
        return self.notes


def rate_ratios(fitted: Fit, *, level: float = 0.95, cox: bool = True, seed: int = 0) -> RateRatios:
    """A fit's rating factors as rate ratios with intervals, beside Cox's estimates as a check that assumes no law.

    Parameters
    ----------
    fitted : Fit
        A fit with `factors`. The limits are those of its `conf_int`.
    level : float, default 0.95
        The confidence level.
    cox : bool, default True
        Whether to add Cox's estimates. They need records in memory with exact times; a note says if there are none.
    seed : int, default 0
        For `cox`, should it sample the risk sets.

    Returns
    -------
    RateRatios
        The ratios, and where the two estimates disagree.

    Raises
    ------
    ModelError
        If the fit estimated no rating factor.

    Examples
    --------
    >>> import sojourn as sj
    >>> residents = sj.datasets.channing().query("exit > entry")
    >>> lives = sj.read_spells(residents, entry="entry", exit="exit", event="cens", unit="months")
    >>> ratios = sj.estimation.rate_ratios(sj.fit(sj.Gompertz(), lives, factors="sex")).to_frame()
    >>> ratios[["meaning", "ratio", "cox"]].round(1).to_dict("records")
    [{'meaning': 'sex: Male against Female', 'ratio': 1.4, 'cox': 1.4}]
    """
    if not isinstance(fitted, Fit):
        raise ModelError(f"rate ratios come from a fit, not from {type(fitted).__name__}", argument="fitted")
    if not (rows := list(_terms(fitted))):
        raise ModelError("the fit estimated no rating factors: give it factors=", advice={"factors": ...})
    terms = pd.DataFrame(rows, columns=["pair", "term", "meaning", "name", "is_numeric"])
    logs = pd.concat([fitted.params.rename("ratio"), fitted.conf_int(level)], axis=1).loc[terms["name"]]
    logs.index = pd.MultiIndex.from_arrays([terms["pair"].map(arrow), terms["term"]], names=["transition", "term"])
    notes: list[str] = []
    if flag(cox, "cox"):
        checks, notes = _by_cox(fitted, list(dict.fromkeys(terms["pair"])), level, seed)
        logs = logs.join(pd.concat(checks, names=logs.index.names)) if checks else logs
    reach = logs[_FITTED].replace([-np.inf, np.inf], np.nan).abs().max(axis=1).to_numpy()
    per = np.where(terms["is_numeric"] & (reach > 0), 10 ** np.maximum(np.ceil(np.log10(0.02 / reach)), 0), 1.0)
    meaning = terms["meaning"] + np.where(terms["is_numeric"], [f": for each {step:,.0f} more" for step in per], "")
    with np.errstate(over="ignore"):
        frame = np.exp(logs.mul(per, axis=0))
    frame.insert(0, "meaning", meaning.to_numpy())
    return RateRatios(float(level), tuple(dict.fromkeys(notes)), frame.assign(per=per))


def _terms(fitted: Fit) -> Iterator[tuple[Transition, str, str, str, bool]]:
    """Each estimated coefficient: its transition, term, meaning and name in the fit, and whether it is a slope."""
    parameters, transitions = fitted._parameters, fit_view(fitted).transitions
    for pair, design in parameters.designs.items():
        for term, column, slot in zip(design.names, design.columns, parameters.coefficients[pair], strict=True):
            if slot < len(parameters):
                is_slope = any(level is None and not factor.comparisons for factor, level in column)
                yield transitions[pair], term, _meaning(design, column), parameters.names[slot], is_slope


def _meaning(design: Design, column: Column) -> str:
    """Such as "sex: M against F", or for an interaction "sex M with smoker yes, a further factor"."""
    parts = []
    for factor, level in column:
        labels, name = design._labels(factor), factor.columns[0]
        if level is None:
            parts.append(factor.text[2:-1] if factor.text.startswith("I(") else factor.text)
        else:
            parts.append(f"{name} {labels[level]}" if column[1:] else f"{name}: {labels[level]} against {labels[0]}")
    return " with ".join(parts) + ", a further factor" * (len(parts) > 1)


def _by_cox(fitted: Fit, pairs: list[Transition], level: float, seed: int) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Cox's log ratios and limits for each transition that has them, and notes."""
    data, found, notes = fitted.data, {}, []
    if not isinstance(data, Spells):
        return {}, ["There is no Cox estimate, which needs the individual records in memory."]
    if (last_seen := view(data).last_seen) is not None and np.isfinite(last_seen).any():
        return {}, ["There is no Cox estimate, which needs the exact time of every event."]
    for pair, (state, to) in fit_view(fitted).transitions.items():
        if (state, to) not in pairs:
            continue
        if open_factors([law := fitted._family[pair]]):
            notes.append("There is no Cox estimate, since these ratios are relative to tables that differ by class.")
            continue
        if len(fitted._parameters.design(pair).names) > _MOST_TERMS:
            notes.append(f"There is no Cox estimate, which would be slow with more than {_MOST_TERMS} terms.")
            continue
        try:
            estimate = cox_estimate(fitted, state=state, to=to, most_times=_TIMES, most_rows=_ROWS, seed=seed)
        except FitError as error:
            notes.append(f"There is no Cox estimate for {arrow((state, to))}: {error}.")
        else:
            limits = pd.concat([estimate.params, estimate.conf_int(level)], axis=1)
            shared = _terms_in(fitted._parameters.design(pair), law.scales - {estimate.scale})
            found[arrow((state, to))] = limits.set_axis(_COX, axis=1).drop(shared, errors="ignore")
            notes += estimate.notes
    return found, notes


def _terms_in(design: Design, scales: frozenset[str]) -> list[str]:
    """The terms in these scales alone. Where the law has them too, it holds part of what Cox gives to the term."""
    timed = {name for name in design.times if running_scales([axis_of(name)]) & scales}
    columns = zip(design.names, design.columns, strict=True)
    return [term for term, column in columns if all(timed.intersection(factor.columns) for factor, _ in column)]
