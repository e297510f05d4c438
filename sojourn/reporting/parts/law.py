"""The fitted law: its formula, its parameters, its rates, and its rivals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from sojourn._common.labels import Transition, arrow
from sojourn.diagnostics import check_hazard, check_probabilities
from sojourn.diagnostics.expected.records import is_interval_censored
from sojourn.errors import SojournError
from sojourn.estimation import Comparison, Fit, JointSet
from sojourn.estimation.results.candidate import model_name
from sojourn.estimation.results.view import fit_view
from sojourn.experience import Cells, Scan, Spells
from sojourn.models.intensity import components
from sojourn.models.laws import Law
from sojourn.reporting.document import Block, Formulas, Headline, Line, Paragraphs, Part, Plot, TableBlock, shown
from sojourn.reporting.plots import plot
from sojourn.reporting.plots.rates import FittedCurves
from sojourn.reporting.vocabulary import axis_name, class_name
from sojourn.reporting.wording import left_out

_MOST_LINES = 3  # on the first screen, one for each transition
_STATUS = {"interior": "", "converged": "", "boundary": "at a bound"}


@dataclass(frozen=True, eq=False)
class LawPart(Part):
    fit: Fit | None
    comparison: Comparison | None
    joint: JointSet | None = None
    title = "The fitted law"

    def headlines(self) -> Iterator[Headline]:
        if self.fit is not None:
            names = [arrow(pair) for pair in self.fit.transitions]
            yield Headline("Events fitted", shown(self.fit.events), ", ".join(names[:3]) + " …" * (len(names) > 3))

    def lines(self) -> Iterator[Line]:
        for pair, curves in list(self._curves.items())[:_MOST_LINES]:
            try:
                yield Line("found", self._rates_in_words(pair, curves))
            except SojournError:  # the plot says why
                continue
        if self.fit is not None:
            warned = fit_view(self.fit).warnings
            yield from (Line("assumed", note) for note in left_out(self.fit.notes) if note not in warned)

    def figures(self) -> dict[str, Any]:
        return {} if self.fit is None else {"fit": self.fit.to_dict()}

    def blocks(self) -> Iterator[Block]:
        if (fit := self.fit) is not None:
            for pair in fit.transitions:
                yield Formulas(list(_formulas(fit, pair)), f"The force of {arrow(pair)}")
            estimates = fit.to_frame().rename_axis("parameter").reset_index()
            yield TableBlock(estimates, "parameters", "Estimates, with 95% limits", wide=len(estimates) > 20)
            yield TableBlock(fit.cov.rename_axis("parameter").reset_index(), "covariance")
            for pair, curves in self._curves.items():
                is_adjusted = isinstance(fit.data, Spells | Scan | Cells) and bool(curves.life)
                detail = "Crude rates use all lives, adjusted to the kind named below." * is_adjusted
                yield Plot(curves.draw, f"Fitted rates of {arrow(pair)}", detail)
            yield Paragraphs(fit._remarks()[len(fit.transitions) :], fit._title())
        if self.joint is not None:
            ranges, caption = self.joint.to_frame().rename_axis("parameter"), f"Ranges over the {self.joint._title()}"
            detail = "They hold for all the parameters at once, and so are wider than the limits of each."
            yield TableBlock(ranges.reset_index(), "confidence_set", caption, detail=detail)
        if self.comparison is not None:
            yield from ranking(self.comparison, "comparison", f"{self.comparison._title()}, best first")

    def appendix(self) -> Iterator[Block]:
        fit = self.fit
        if fit is not None and len(fit.params) > 1:
            yield _confidence_set(fit, self.joint)
        if fit is not None and isinstance(fit.data, Spells) and not is_interval_censored(fit.data):
            detail = "The Nelson-Aalen estimate and its simultaneous band, against the fit."
            yield Plot(lambda ax: plot(check_hazard(fit), ax), "Cumulative intensity", detail)
            if len({state for state, _ in fit.transitions}) > 1:
                check = partial(check_probabilities, fit, state=fit.transitions[0][0])
                detail = "The Aalen-Johansen estimate against the fit."
                yield Plot(lambda ax: plot(check(), ax), "State probabilities", detail)
        if self.comparison is not None:
            tests, caption = self.comparison.tests.reset_index(), "Likelihood-ratio tests of nested laws"
            yield TableBlock(tests, "likelihood_ratio_tests", caption, wide=True, decimals={"statistic": 1})

    @cached_property
    def _curves(self) -> dict[Transition, FittedCurves]:
        return {} if self.fit is None else {pair: FittedCurves(self.fit, [pair]) for pair in self.fit.transitions}

    def _rates_in_words(self, pair: Transition, curves: FittedCurves) -> str:
        assert self.fit is not None
        span = np.array(curves.span(pair, 0.05))
        times = np.floor(span) if np.ptp(span) > 5 and span[0] > 1 else span
        first, last = (f"{rate:.3g}" for rate in curves.band(pair, times)["estimate"])
        rates = f"{first} a year"
        if first != last:
            rates = f"{rates} at {axis_name(curves.axis)} {times[0]:.4g} and {last} at {times[1]:.4g}"
        life = f" for {class_name(curves.life)}" if 0 < len(curves.life) <= 4 else " at base levels" * bool(curves.life)
        law = model_name(fit_view(self.fit).family(pair))
        return f"The fitted law ({law}) puts the force of {arrow(pair)} at {rates}{life}."


def ranking(ranked: Comparison, name: str, caption: str) -> Iterator[Block]:
    frame = ranked.to_frame().reset_index()
    yield TableBlock(frame, name)
    status = frame["status"].map(lambda status: _STATUS.get(status, status))
    listed = frame[["model", "parameters", "loglik", "delta_aic", "delta_bic"]]
    yield TableBlock(listed.assign(note=status) if status.any() else listed, None, caption, wide=True, decimals=1)
    yield Paragraphs(ranked._remarks())


def _formulas(fit: Fit, pair: Transition) -> Iterator[tuple[str, str]]:
    """The whole law first, and then each law within it."""
    family, factors = fit_view(fit).family(pair), fit_view(fit).formula(pair)
    laws = [part for part in reversed(components([family])) if isinstance(part, Law)]
    effects = f" * exp(effects of {factors})" if factors else ""
    if not isinstance(family, Law):
        yield f"mu(t) = baseline(t){effects}", f"The baseline is {family!r}."
    for place, law in enumerate(laws):
        scale = f"t is {axis_name(next(iter(law.scales)))}" if len(law.scales) == 1 else ""
        remark = f"({law.name}, where {scale})" * bool(scale)
        if law is not family:
            inner = next(
                (name for name in ("ultimate", "standard") if place and name in laws[place - 1].formula), law.name
            )
            yield f"{inner}(t) = {law.formula}", remark
        elif "," in law.formula.replace(", 0)", "") and effects:
            yield from ((f"mu(t) = baseline(t){effects}", ""), (f"baseline(t) = {law.formula}", remark))
        else:
            yield f"mu(t) = {f'({law.formula})' if effects and ' + ' in law.formula else law.formula}{effects}", remark


def _confidence_set(fit: Fit, given: JointSet | None) -> Plot:
    """Seen on the two most correlated parameters, off the boundary if there are two such."""
    inside = ~fit.params.index.isin(fit.boundary)
    with np.errstate(all="ignore"):  # the level beside a raw year can be beyond floating point
        correlation = np.nan_to_num(fit.cov.to_numpy() / np.outer(fit.std_errors, fit.std_errors), posinf=0, neginf=0)
    rows, columns = np.triu_indices(len(inside), 1)
    best = np.argmax(np.abs(correlation[rows, columns]) * (inside[rows] & inside[columns]))
    x, y = fit.params.index[rows[best]], fit.params.index[columns[best]]
    method: Any = "likelihood" if fit_view(fit).has_profile_intervals else "wald"
    name = given._title() if given else f"{method.replace('wald', 'Wald')} set"
    detail = f"The {name}, seen on the two most correlated parameters."
    return Plot(
        lambda ax: plot(given or fit.confidence_set(method=method), ax, x=x, y=y), "Joint confidence set", detail
    )
