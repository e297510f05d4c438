"""The GLSM measure: how unevenly a law's distribution function spaces the events."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np
import pandas as pd

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import Floats, number
from sojourn._common.labels import State, Transition
from sojourn._common.result import Result
from sojourn._common.time_scales import Clock
from sojourn.diagnostics.battery.findings import simulated_p
from sojourn.diagnostics.expected.expectation import Expectation, expectations, only
from sojourn.diagnostics.expected.imputation import time_to_reach
from sojourn.diagnostics.lifetimes import Lifetimes, distinct_moves, one_transition
from sojourn.diagnostics.probability_plots import FAMILIES, ProbabilityPlot, probability_plot, regress
from sojourn.errors import FitError, ModelError, SojournWarning
from sojourn.estimation import Fit, fit
from sojourn.experience.spells import Spells
from sojourn.models import Intensity, Law, Normal
from sojourn.models.intensity import components

_REFIT_UP_TO = 100
"""Beyond this many events, fitting a few parameters no longer changes the law of the spacings to speak of."""

_FORMS = {
    True: "The sample is complete, so Q is the measure on the spacings of the distribution function.",
    False: "The data are censored, duplicated or enter late, so Q is the total-time-on-test form: the spacings of the "
    "expected events accumulated up to each event, as shares of their total. "
    "It judges the shape; see expected for the level.",
}


def _spacings_measure(shares: Floats) -> float:
    """Q for sorted values of a distribution function."""
    size = len(shares)
    return float((size + 1) * (size + 2) * np.sum((np.diff(shares, prepend=0.0, append=1.0) - 1 / (size + 1)) ** 2))


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Result):
    """Candidate laws in order of their GLSM measure, best first. `form` is "complete" or "total time on test"."""

    form: str
    events: int
    notes: tuple[str, ...]
    _frame: pd.DataFrame

    @property
    def best(self) -> str:
        return str(self._frame.index[0])

    def to_frame(self) -> pd.DataFrame:
        """A row a law: statistic (Q), p_value, rank, expected events, and how the null law was simulated."""
        return self._frame.copy()

    def _title(self) -> str:
        return f"GLSM on {self.events:,} events; under the true law Q is about {self.events:,}"

    def _remarks(self) -> tuple[str, ...]:
        return self.notes


@dataclass(frozen=True, eq=False)
class _Sample:
    spells: Spells
    transition: Transition
    lives: Lifetimes
    times: Floats
    is_complete: bool

    @classmethod
    def of(cls, spells: Spells, transition: Transition) -> "_Sample":
        lives = Lifetimes.of(spells, transition[1])
        rows, move = distinct_moves(spells, lives.event)
        rows = rows[np.unique(move, return_index=True)[1]]
        times = np.sort(np.repeat(spells.exit[rows], np.round(lives.weight[rows]).astype(int)))
        complete = len(rows) == len(spells) and np.ptp(lives.entry) == 0
        return cls(spells, transition, lives, times, bool(complete))

    def unbounded(self) -> "_Sample":
        """A complete sample from time 0 is not conditional on being positive, as a normal law would take it."""
        if not self.is_complete or self.lives.entry[0] > 0:
            return self
        entry = np.full(len(self.spells), self.lives.entry[0] - 100 * np.ptp(self.times))
        return replace(
            self, spells=replace(self.spells, entry=entry, _dates=None), lives=replace(self.lives, entry=entry)
        )

    def measure(self, area: Callable[[Floats, Floats], Floats], risk: Floats | float, seed: int) -> tuple[float, float]:
        """Q and the expected events, under the intensity with this integral between two times."""
        start = float(self.lives.entry.min())
        if self.is_complete:
            hazard = area(np.full(len(self.times), start), self.times)
            return _spacings_measure(-np.expm1(-hazard)), float(hazard.sum())
        edges = np.unique(np.concatenate([self.lives.entry, self.lives.exit]))
        at_risk = self.lives.at_risk(edges[1:], risk)
        steps = np.zeros(len(edges))
        steps[1:][at_risk > 0] = at_risk[at_risk > 0] * area(edges[:-1][at_risk > 0], edges[1:][at_risk > 0])
        total = np.cumsum(steps)
        if not 0 < total[-1] < np.inf:
            return np.inf, float(total[-1])
        times, place, ties = np.unique(self.times.round(9), return_inverse=True, return_counts=True)
        shares = total[np.searchsorted(edges, times)] / total[-1]
        # Tied events would make spacings of 0, so all but one are spread at random over the gap before them.
        back = np.random.default_rng([seed, 2]).random(len(place)) * np.diff(shares, prepend=0.0)[place]
        back[np.cumsum(ties) - 1] = 0.0
        return _spacings_measure(np.sort(shares[place] - back)), float(total[-1])

    def measure_of(self, rated: Expectation, seed: int) -> tuple[float, float]:
        scale = self.spells.scale
        if not rated.intensity.scales <= {scale}:
            raise ModelError(
                f"GLSM needs a law of {scale} alone, the time scale of these spells: use cox_snell instead"
            )
        sample = replace(self, is_complete=False) if rated.factors else self
        return sample.measure(
            lambda start, end: rated.intensity._integral(Clock(**{scale: start}), end - start),
            rated.multipliers(self.spells),
            seed,
        )

    def redrawn(self, rated: Expectation, generator: np.random.Generator) -> "_Sample":
        """A complete sample of the same size from this law."""
        spells = self.spells._take(np.zeros(len(self.times), dtype=np.intp))
        clock, target, years = spells._clock(), generator.exponential(size=len(spells)), np.ptp(self.times) + 1e-3
        reach = np.full(len(spells), years)
        for _ in range(40):
            reach *= 1 + (rated.intensity._integral(clock, reach) < target)
        time = time_to_reach(lambda time: rated.intensity._integral(clock, time), target, reach)
        spells = replace(spells, exit=spells.entry + time, _dates=None, _weight=None, _life=None, _planned_exit=None)
        return _Sample.of(spells, self.transition)


def glsm(
    data: Any,
    candidates: Mapping[str, Any] | Sequence[Any] | Any = None,
    *,
    rounded_to: float | None = None,
    simulations: int = 499,
    seed: int = 0,
    to: State | None = None,
    state: State | None = None,
) -> Ranking:
    """Rank laws for a sample, spells or a fit's experience by the GLSM measure Q, with simulated p-values.

    A candidate is the name of a probability plot's family, a law (fitted if it has no values), a fit, a table or a
    SciPy distribution. By default they are the fit that was given, or else all the families that the values allow.
    `rounded_to` spreads the times of a complete sample at random over their rounding, since ties inflate Q.
    """
    sample = _Sample.of(*one_transition(data, to, state))
    simulations, seed = whole_number(simulations, "simulations"), whole_number(seed, "seed")
    if len(sample.times) < 2:
        raise ModelError("GLSM needs at least two events")
    if rounded_to is not None and sample.is_complete:
        rounding = number(rounded_to, "rounded_to")
        noise = rounding * np.random.default_rng([seed, 3]).uniform(-0.5, 0.5, len(sample.times))
        sample = replace(sample, times=np.maximum(np.sort(sample.times + noise), sample.lives.entry[0]))
    if candidates is None:
        candidates = [data] if isinstance(data, Fit) else FAMILIES if sample.times[0] > 0 else ["normal"]
    generator = np.random.default_rng(seed)
    uniform = [_spacings_measure(np.sort(generator.random(len(sample.times)))) for _ in range(simulations)]
    rows = {}
    for name, candidate in _named(candidates).items():
        statistic, expected, redraw = _judged(sample, candidate, seed)
        null = uniform if redraw is None else _simulated(redraw, simulations, np.random.default_rng(seed))
        p_value = simulated_p(statistic, null) if null else np.nan
        rows[name] = (statistic, p_value, expected, "sorted uniforms" if redraw is None else "bootstrap with refitting")
    frame = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "p_value", "expected", "null"])
    frame = frame.sort_values("statistic", kind="stable").rename_axis("law")
    frame.insert(2, "rank", np.arange(1, len(frame) + 1))
    notes = [_FORMS[sample.is_complete]]
    ties = np.count_nonzero(np.diff(sample.times) == 0)
    if ties and sample.is_complete:
        notes.append(
            f"Ties ({ties:,}) inflate Q and make the p-values too small: give rounded_to= if times are rounded."
        )
    elif ties:
        notes.append(f"Tied events ({ties:,}) inflate Q if they are one life's policies: give id= when reading.")
    return Ranking("complete" if sample.is_complete else "total time on test", len(sample.times), tuple(notes), frame)


def _named(candidates: Any) -> dict[str, Any]:
    if not isinstance(candidates, Mapping):
        listed, candidates = candidates if isinstance(candidates, list | tuple) else [candidates], {}
        for candidate in listed:
            law = candidate.model[candidate.model.transitions[0]] if isinstance(candidate, Fit) else candidate
            law = getattr(law, "dist", law)
            name = law if isinstance(law, str) else getattr(law, "family", None) or getattr(law, "name", None)
            name = str(name or type(law).__name__)
            candidates[f"{name} ({len(candidates) + 1})" if name in candidates else name] = candidate
    if not candidates:
        raise ModelError("give at least one candidate law")
    return dict(candidates)


_Redraw = Callable[[np.random.Generator], float]


def _judged(sample: _Sample, candidate: Any, seed: int) -> tuple[float, float, _Redraw | None]:
    """Q, the expected events, and a way to draw Q with refitting where that matters."""
    if isinstance(candidate, str):
        candidate = probability_plot(sample.spells, candidate, to=sample.transition[1])
    if isinstance(candidate, ProbabilityPlot):
        redraw = _replotting(sample, candidate) if sample.is_complete and len(sample.times) <= _REFIT_UP_TO else None
        return *sample.measure(_between(candidate._line.hazard), 1.0, seed), redraw
    if hasattr(candidate, "logsf"):
        return *sample.measure(_between(lambda times: -candidate.logsf(times)), 1.0, seed), None
    if isinstance(candidate, Normal):
        sample = sample.unbounded()
    parts = components([candidate]) if isinstance(candidate, Intensity) else []
    if any(isinstance(part, Law) and None in part.values.values() for part in parts):
        candidate = fit(candidate, sample.spells, to=sample.transition[1])
    state, to = sample.transition
    rated = only(expectations(candidate, sample.spells, to, state), to, state)

    def refitted(generator: np.random.Generator) -> float:
        drawn = sample.redrawn(rated, generator)
        return drawn.measure_of(expectations(candidate._refit(drawn.spells), drawn.spells, to, state)[0], seed)[0]

    refit = isinstance(candidate, Fit) and len(candidate._pairs) == 1 and len(sample.times) <= _REFIT_UP_TO
    return *sample.measure_of(rated, seed), refitted if refit and sample.is_complete and not rated.factors else None


def _between(hazard: Callable[[Floats], Floats]) -> Callable[[Floats, Floats], Floats]:
    """The integral between two times. A sample from time 0 or before is not conditional on reaching its start."""

    def area(start: Floats, end: Floats) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.nan_to_num(hazard(end) - np.where(start > 0, hazard(start), 0.0), nan=np.inf, posinf=np.inf)

    return area


def _replotting(sample: _Sample, plot: ProbabilityPlot) -> _Redraw:
    size, start = len(sample.times), max(float(sample.lives.entry[0]), 0.0)
    hazard, before = -np.log1p(-np.arange(1, size + 1) / (size + 1)), plot._line.hazard(np.array(start)) * (start > 0)

    def redraw(generator: np.random.Generator) -> float:
        values = plot._line.value(before + np.sort(generator.exponential(size=size)))
        line = regress(plot.family, values, hazard, start)[0]
        return _spacings_measure(-np.expm1(-_between(line.hazard)(np.array(start), values)))

    return redraw


def _simulated(redraw: _Redraw, simulations: int, generator: np.random.Generator) -> list[float]:
    drawn = []
    with catch_warnings():
        simplefilter("ignore", SojournWarning)
        for _ in range(simulations):
            with suppress(FitError):
                drawn.append(redraw(generator))
    return drawn
