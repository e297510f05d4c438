"""The GLSM measure: how unevenly a law's distribution function spaces the events."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any, NamedTuple
from warnings import catch_warnings, simplefilter

import numpy as np
import pandas as pd

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import Floats, number
from sojourn._common.labels import State
from sojourn._common.progress import tracked
from sojourn._common.result import Result
from sojourn.diagnostics.battery.findings import simulated_p
from sojourn.diagnostics.expected.expectation import Expectation, only
from sojourn.diagnostics.lifetimes import Lifetimes, one_transition
from sojourn.diagnostics.mean_rates import common_rate
from sojourn.diagnostics.probability_plots import FAMILIES, Family, ProbabilityPlot, probability_plot, regress
from sojourn.diagnostics.spacings import EventSample, Integral, spacings_measure
from sojourn.diagnostics.subjects import subject_of
from sojourn.errors import FitError, ModelError, SojournWarning
from sojourn.estimation import Fit, fit
from sojourn.estimation.results.view import fit_view
from sojourn.models import Intensity, Law, Normal
from sojourn.models.factor_terms import WithFactorTerms
from sojourn.models.intensity import components
from sojourn.models.markov import Basis

_REFIT_UP_TO = 100
"""Beyond this many events, fitting a few parameters no longer changes the law of the spacings to speak of."""

_FEWEST_EVENTS = 10  # with fewer, Q seldom rejects even a law that is far out

_FORMS = {
    True: "The sample is complete, so Q is the measure on the spacings of the distribution function.",
    False: "The data are censored, duplicated or enter late, so Q is the total-time-on-test form: the spacings of the "
    "expected events accumulated up to each event, as shares of their total. "
    "It judges the shape; see expected for the level.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Result):
    """Candidate laws in order of their GLSM measure, best first, as `glsm` returns them.

    Attributes
    ----------
    form : str
        The form of the measure: "complete", or "total time on test" for censored or truncated data.
    events : int
        The number of events.
    notes : tuple
        What was assumed or left out.
    """

    form: str
    events: int
    notes: tuple[str, ...]
    _frame: pd.DataFrame

    @property
    def best(self) -> str:
        """The name of the candidate that fits best."""
        return str(self._frame.index[0])

    def to_frame(self) -> pd.DataFrame:
        """A row a law: statistic (Q), p_value, rank, expected events, and how the null law was simulated."""
        return self._frame.copy()

    def _title(self) -> str:
        return f"GLSM on {self.events:,} events; under the true law Q is about {self.events:,}"

    def _remarks(self) -> tuple[str, ...]:
        return self.notes


def glsm(
    data: Lifetimes,
    candidates: Mapping[str, object] | Sequence[object] | object = None,
    *,
    rounded_to: float | None = None,
    simulations: int = 499,
    seed: int = 0,
    to: State | None = None,
    state: State | None = None,
) -> Ranking:
    """Rank laws for a sample, spells or a fit's experience by the GLSM measure Q, with simulated p-values.

    Parameters
    ----------
    data : array_like, Spells or Fit
        A sample, spells that may be censored and may enter late, or a fit that stands for its spells.
    candidates : one, a list or a mapping by name, optional
        Each is the name of a probability plot's family, a law (fitted if it has no values), a fit, a table or a SciPy
        distribution. By default they are the fit that was given, or else all the families that the values allow.
    rounded_to : float, optional
        Spreads the times at random over their rounding, since ties inflate Q. Dates are spread over their day.
    simulations, seed : int, default 499 and 0
        The number of samples behind each p-value, and their seed.
    to, state : str or int, optional
        The state entered and the state left, where there are several transitions.

    Returns
    -------
    Ranking
        The candidates, best first.

    Raises
    ------
    ModelError
        If there are fewer than two events.

    Examples
    --------
    >>> import sojourn as sj
    >>> sample = [1.5, 1.7, 1.8, 1.8, 1.9, 2.0, 2.1, 2.3, 2.5, 2.8]
    >>> sj.diagnostics.glsm(sample, ["normal", "lognormal", "pareto"], simulations=19).best
    'lognormal'
    """
    sample = EventSample.of(*one_transition(data, to, state))
    simulations, seed = whole_number(simulations, "simulations"), whole_number(seed, "seed")
    if len(sample.times) < 2:
        raise ModelError("GLSM needs at least two events")
    if rounded_to is not None and sample.is_complete:
        rounding = number(rounded_to, "rounded_to")
        noise = rounding * np.random.default_rng([seed, 3]).uniform(-0.5, 0.5, len(sample.times))
        sample = replace(sample, times=np.maximum(np.sort(sample.times + noise), sample.risk.start))
    elif rounded_to is not None:
        sample = replace(sample, resolution=number(rounded_to, "rounded_to"))
    if candidates is None:
        candidates = [data] if isinstance(data, Fit) else FAMILIES if sample.times[0] > 0 else ["normal"]
    generator = np.random.default_rng(seed)
    uniform = [spacings_measure(np.sort(generator.random(len(sample.times)))) for _ in range(simulations)]
    rows = {}
    for name, candidate in tracked(_named(candidates).items(), "Simulating"):
        statistic, expected, redraw = _measured(candidate, sample, seed)
        null = uniform if redraw is None else _simulated(redraw, simulations, np.random.default_rng(seed))
        p_value = simulated_p(statistic, null) if null else np.nan
        rows[name] = (statistic, p_value, expected, "sorted uniforms" if redraw is None else "bootstrap with refitting")
    frame = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "p_value", "expected", "null"])
    frame = frame.sort_values("statistic", kind="stable").rename_axis("law")
    frame.insert(2, "rank", np.arange(1, len(frame) + 1))
    notes = [_FORMS[sample.is_complete]]
    if len(sample.times) < _FEWEST_EVENTS and not (frame["p_value"] <= 0.05).all():
        notes.insert(0, f"Not tested: {len(sample.times)} events are too few for a large p-value to support a law.")
    ties = np.count_nonzero(np.diff(sample.times) == 0)
    if ties and sample.is_complete:
        notes.append(
            f"Ties ({ties:,}) inflate Q and make the p-values too small: give rounded_to= if times are rounded."
        )
    elif ties:
        notes.append(f"Tied events ({ties:,}) inflate Q if they are one life's policies: give id= when reading.")
    return Ranking("complete" if sample.is_complete else "total time on test", len(sample.times), tuple(notes), frame)


def _named(candidates: object) -> dict[str, object]:
    if isinstance(candidates, Mapping):
        named = dict(candidates)
    else:
        named = {}
        for candidate in candidates if isinstance(candidates, list | tuple) else [candidates]:
            name = _name(candidate)
            named[f"{name} ({len(named) + 1})" if name in named else name] = candidate
    if not named:
        raise ModelError("give at least one candidate law", argument="candidates")
    return named


@singledispatch
def _name(candidate: object) -> str:
    law = getattr(candidate, "dist", candidate)  # of a frozen SciPy distribution
    return str(getattr(law, "family", None) or getattr(law, "name", None) or type(law).__name__)


_name.register(str, str)
_name.register(Fit, lambda fitted: _name(fitted.model[fitted.model.transitions[0]]))
_name.register(WithFactorTerms, lambda rate: _name(rate._parts[0]))


class _Measured(NamedTuple):
    """Q, the expected events, and a way to draw Q with refitting where that matters."""

    statistic: float
    expected: float
    redraw: Callable[[np.random.Generator], float] | None = None


@singledispatch
def _measured(candidate: Any, sample: EventSample, seed: int) -> _Measured:
    """Any basis whose rates are taken as known, or a SciPy distribution. Other kinds of candidate register below."""
    if hasattr(candidate, "logsf"):
        return _Measured(*sample.measure(_between(lambda times: -candidate.logsf(times)), seed))
    return _Measured(*sample.measure_of(_expectation(candidate, sample), seed))


@_measured.register(str)
def _of_family(family: Family, sample: EventSample, seed: int) -> _Measured:
    return _of_plot(probability_plot(sample.spells, family, to=sample.transition[1]), sample, seed)


@_measured.register
def _of_plot(plot: ProbabilityPlot, sample: EventSample, seed: int) -> _Measured:
    size, start, line = len(sample.times), max(sample.risk.start, 0.0), plot._line
    hazard, before = -np.log1p(-np.arange(1, size + 1) / (size + 1)), line.hazard(np.array(start)) * (start > 0)

    def redraw(generator: np.random.Generator) -> float:
        values = line.value(before + np.sort(generator.exponential(size=size)))
        refitted = regress(plot.family, values, hazard, start)[0]
        return spacings_measure(-np.expm1(-_between(refitted.hazard)(np.array(start), values)))

    return _Measured(*sample.measure(_between(line.hazard), seed), redraw if _needs_refitting(sample) else None)


@_measured.register
def _of_intensity(intensity: Intensity, sample: EventSample, seed: int) -> _Measured:
    if any(isinstance(part, Law) and None in part.values.values() for part in components([intensity])):
        return _of_fit(fit(intensity, sample.spells, to=sample.transition[1]), sample, seed)
    return _Measured(*sample.measure_of(_expectation(intensity, sample), seed))


@_measured.register
def _of_normal(law: Normal, sample: EventSample, seed: int) -> _Measured:
    return _of_intensity(law, sample.unbounded(), seed)


@_measured.register
def _of_fit(fitted: Fit, sample: EventSample, seed: int) -> _Measured:
    expectation = _expectation(fitted, sample)
    measured = _Measured(*sample.measure_of(expectation, seed))
    if not _needs_refitting(sample) or len(fitted.transitions) > 1 or expectation.factors:
        return measured
    if (rate := common_rate(expectation.rates(sample.spells), sample.spells.scale)) is None:
        return measured

    def redraw(generator: np.random.Generator) -> float:
        drawn = sample.redrawn(rate, generator)
        return drawn.measure_of(_expectation(fit_view(fitted).refit(drawn.spells), drawn), seed)[0]

    return measured._replace(redraw=redraw)


def _needs_refitting(sample: EventSample) -> bool:
    return sample.is_complete and len(sample.times) <= _REFIT_UP_TO


def _expectation(basis: Basis, sample: EventSample) -> Expectation:
    state, to = sample.transition
    return only(subject_of(basis).expectations(sample.spells, to, state), to, state)


def _between(hazard: Callable[[Floats], Floats]) -> Integral:
    """The integral between two times. A sample from time 0 or before is not conditional on reaching its start."""

    def integral(start: Floats, end: Floats) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.nan_to_num(hazard(end) - np.where(start > 0, hazard(start), 0.0), nan=np.inf, posinf=np.inf)

    return integral


def _simulated(
    redraw: Callable[[np.random.Generator], float], simulations: int, generator: np.random.Generator
) -> list[float]:
    drawn = []
    with catch_warnings():
        simplefilter("ignore", SojournWarning)
        for _ in range(simulations):
            with suppress(FitError):
                drawn.append(redraw(generator))
    return drawn
