"""Tests on a few counts: equal risks, a trend in risk, and grouped data against given chances.

SciPy's chi-square test is their oracle in the tests. It has no exact p-values, which small counts need.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from math import comb
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtr

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import Floats, floats, number
from sojourn._common.groups import group_sum, repeat_ranks
from sojourn._common.labels import State, label_key, listing
from sojourn.diagnostics.battery.findings import Findings, simulated_p
from sojourn.diagnostics.battery.pooling import pool
from sojourn.diagnostics.expected.tabulate import checked_ratio, crude_cells
from sojourn.diagnostics.sparse_findings import kind_of_finding
from sojourn.errors import ModelError
from sojourn.experience.cells import Cells
from sojourn.experience.clustering import recurrence_ratio
from sojourn.experience.spells import Spells
from sojourn.experience.streaming import Scan
from sojourn.models.estimate import as_intensity

_SMALL = 10.0  # expected events in a group, under which the chi-square law is too rough
_MOST_OUTCOMES = 400_000  # more are slow to list, so the law is simulated
_DRAWS = 99_999


def compare_risks(
    events: ArrayLike | Spells | Cells | Scan,
    exposure: ArrayLike | None = None,
    *,
    by: str | Sequence[str] | None = None,
    to: State | None = None,
    state: State | None = None,
    scores: ArrayLike | Mapping[Any, float] | None = None,
    exact: bool | None = None,
    variance_ratio: float | None = None,
    seed: int = 0,
) -> Findings:
    """Test whether groups share one rate, and whether it rises or falls with their `scores`.

    Parameters
    ----------
    events : array_like, Spells, Cells or Scan
        Each group's events, or an experience.
    exposure : array_like, optional
        Each group's exposure, or its expected events.
    by : str or list of str, optional
        The axes of an experience whose levels are compared.
    to, state : str or int, optional
        The state entered and the state left, where there are several transitions.
    scores : array_like or mapping, optional
        In the groups' order, or by label. By default 1, 2, ...
    exact : bool, optional
        Whether p-values come from the multinomial law. By default they do when a group expects under 10 events.
    variance_ratio : float, optional
        By default, what the lives of the experience show of duplicated policies and recurrent events.
    seed : int, default 0
        For an exact law with too many outcomes to list.

    Returns
    -------
    Findings
        Tests of equal risks, of a rising trend and of a falling one.

    Raises
    ------
    ModelError
        If there is no event, or there are not two groups with exposure and different scores.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.diagnostics.compare_risks([18, 25, 31, 44, 52], [1000, 1200, 1150, 1400, 1300]).p_value, 3)
    0.011
    """
    ratio = 1.0
    if exposure is not None:
        groups = _paired(events, exposure, "exposure")
    elif by is None:
        raise ModelError("give events and exposure for each group, or an experience and by=", advice={"by": ...})
    else:
        counted = crude_cells(events, by, to, state)
        groups = counted.summed(counted.axes).set_index(list(counted.axes))[["actual", "exposure"]]
        ratio = counted.variance_ratio
        if isinstance(events, Spells):
            ratio = max(ratio, recurrence_ratio(events, counted.transition, counted.axes))
    ratio = checked_ratio(variance_ratio) or ratio
    exposed = groups["exposure"].to_numpy() > 0
    groups, score = groups[exposed], _scores(scores, groups.index)[exposed]
    counts, total = groups["actual"].to_numpy(), float(groups["actual"].sum())
    if len(groups) < 2 or total == 0 or np.ptp(score) == 0:
        raise ModelError("a comparison needs at least one event, and two groups with exposure and different scores")
    shares = groups["exposure"].to_numpy() / groups["exposure"].sum()
    centred = score - score @ shares
    contrast = centred / np.sqrt(ratio * total * (shares @ centred**2))
    spread, trend = float(_pearson(counts, total * shares)) / ratio, float(counts @ contrast)
    if _use_exact(exact, counts, total * shares, ratio):
        tail, note = _multinomial_tail(int(total), shares, seed)
        chances = [tail(lambda rows: _pearson(rows, total * shares), spread)]
        chances += [tail(lambda rows: rows @ contrast, trend), tail(lambda rows: -rows @ contrast, -trend)]
    else:
        chances = [chdtrc(len(groups) - 1, spread), ndtr(-trend), ndtr(trend)]
        note = "P-values are from the chi-square and normal laws"
        if ratio != 1:
            note += f", with variance ratio {ratio:.3g}"
    notes = [f"{note}."]
    if scores is None and any(isinstance(label, str) for label in groups.index):
        notes.append(f"A trend runs along {listing(groups.index)}; scores= sets another order.")
    finding = kind_of_finding(total * np.max(shares * (1 - shares)) / ratio)
    findings = (
        finding("equal risks", spread, chances[0], "unequal risks", "rate the groups apart", len(groups) - 1),
        finding("increasing trend", trend, chances[1], "a rising trend", "let the rate rise along the groups"),
        finding("decreasing trend", trend, chances[2], "a falling trend", "let the rate fall along the groups"),
    )
    groups = groups.assign(expected=total * shares, rate=groups["actual"] / groups["exposure"])
    return Findings(f"Comparison of {len(groups)} risks", findings, groups, tuple(notes))


def _scores(scores: Any, groups: pd.Index) -> Floats:
    """Each group's score. A Series that has only pandas' own row numbers is taken in order."""
    if scores is None:
        return np.arange(1.0, len(groups) + 1)
    if isinstance(scores, Mapping) or (isinstance(scores, pd.Series) and not isinstance(scores.index, pd.RangeIndex)):
        by_label = {label_key(label): score for label, score in scores.items()}
        if missing := [label for label in groups if label_key(label) not in by_label]:
            raise ModelError(f"scores has no number for {listing(missing)}")
        scores = [by_label[label_key(label)] for label in groups]
    found = floats(scores, "scores")
    if found.shape != (len(groups),) or not np.isfinite(found).all():
        raise ModelError(f"scores needs one finite number for each of the {len(groups)} groups")
    return found


def interval_test(
    counts: ArrayLike,
    probabilities: Any,
    *,
    edges: ArrayLike | None = None,
    parameters: int = 0,
    min_expected: float | None = None,
    exact: bool | None = None,
    seed: int = 0,
) -> Findings:
    """Test counts of lives in exhaustive intervals against the probability of each, by the interval-data measure W.

    For censored experience use `diagnose`.

    Parameters
    ----------
    counts : array_like
        The number of lives in each cell.
    probabilities : array_like or basis
        The probability of each cell. With `edges`, a law, table, fit or SciPy distribution, which is taken for lives
        that reach the first edge.
    edges : array_like, optional
        The bounds of the cells, of which there is one more than there are cells. The last may be infinite.
    parameters : int, default 0
        The number of parameters that were fitted to these counts.
    min_expected : float, optional
        Cells are pooled until they expect this many lives. By default that is 5 if any parameter was fitted, and
        otherwise nothing is pooled.
    exact : bool, optional
        Whether the p-value comes from the multinomial law, and not from chi-square. By default it does if no parameter
        was fitted and a cell expects under 5 lives.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    Findings
        The statistic, its degrees of freedom and its p-value, with the actual and expected counts.

    Raises
    ------
    ModelError
        If the probabilities do not add up to 1.

    Examples
    --------
    >>> import sojourn as sj
    >>> test = sj.diagnostics.interval_test([60, 25, 15], sj.Constant(0.1), edges=[0, 10, 20, float("inf")])
    >>> round(test.statistic, 3), round(test.p_value, 3)
    (0.453, 0.797)
    """
    chances = probabilities if edges is None else _cell_chances(probabilities, floats(edges, "edges"))
    cells = _paired(counts, chances, "probability")
    if abs((mass := cells["probability"].sum()) - 1) > 1e-3:
        raise ModelError(f"the cells must be exhaustive, but their chances add to {mass:.6g}: add an open last cell")
    cells["expected"] = cells["actual"].sum() * cells["probability"] / mass
    least = 5.0 * bool(parameters) if min_expected is None else number(min_expected, "min_expected")
    pools = pool(cells["expected"].to_numpy(), least)
    actual, expected = (group_sum(pools, cells[name].to_numpy()) for name in ("actual", "expected"))
    if (df := len(actual) - 1 - whole_number(parameters, "parameters")) < 1:
        raise ModelError("no degrees of freedom are left: there must be more cells with lives than parameters + 1")
    if exact and parameters:
        raise ModelError("the exact law holds only for given chances: with fitted parameters, pool by min_expected=5")
    measure = float(_pearson(actual, expected))
    p_value, note = float(chdtrc(df, measure)), "The p-value is from the chi-square law"
    if not parameters and _use_exact(exact, actual, 2 * expected, 1.0):
        tail, note = _multinomial_tail(int(actual.sum()), expected / expected.sum(), seed)
        note += f"; the chi-square law gives {p_value:.6g}"
        p_value = tail(lambda rows: _pearson(rows, expected), measure)
    elif expected.min() < 5:
        note += ", which is rough where a cell expects under 5 lives: pool them with min_expected=5"
    kind = kind_of_finding(np.max(expected * (1 - expected / expected.sum())))
    finding = kind("interval data", measure, p_value, "a wrong distribution", "try another law", df)
    return Findings(
        f"Interval-data measure on {len(actual)} cells", (finding,), cells.assign(pool=pools), (f"{note}.",)
    )


def _cell_chances(law: Any, edges: Floats) -> Floats:
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise ModelError("edges must rise")
    if hasattr(law, "sf"):
        reaching = law.sf(np.ceil(edges) - 1 if hasattr(law, "pmf") else edges)
        return np.asarray(-np.diff(reaching) / reaching[0])
    closed = edges < np.inf
    surviving = np.zeros(len(edges))
    surviving[closed] = np.exp(-as_intensity(law).integral(edges[0], edges[closed]))
    return -np.diff(surviving)


def _paired(counts: Any, sizes: Any, name: str) -> pd.DataFrame:
    """Counts beside the exposure or the chance of each, labelled as the counts were."""
    if isinstance(counts, pd.Series) and isinstance(sizes, pd.Series) and set(counts.index) == set(sizes.index):
        sizes = sizes if counts.index.equals(sizes.index) else sizes.reindex(counts.index)
    actual, size = floats(counts, "the counts"), floats(sizes, name)
    if actual.ndim != 1 or actual.shape != size.shape:
        raise ModelError(f"give one count and one {name} for each group, not {actual.size} and {size.size}")
    if not all(np.isfinite(part).all() and (part >= 0).all() for part in (actual, size)):
        raise ModelError(f"each count and {name} must be finite and not negative")
    if (impossible := (actual > 0) & (size == 0)).any():
        raise ModelError(f"group {np.argmax(impossible) + 1} has a count but no {name}")
    return pd.DataFrame({"actual": actual, name: size}, index=counts.index if isinstance(counts, pd.Series) else None)


def _pearson(counts: Floats, expected: Floats) -> Floats:
    return np.asarray(np.sum((counts - expected) ** 2 / expected, axis=-1))


def _use_exact(exact: bool | None, counts: Floats, expected: Floats, ratio: float) -> bool:
    possible = ratio == 1 and bool(np.all(counts == np.round(counts)))
    if exact and not possible:
        raise ModelError("an exact test needs whole counts of independent lives")
    return possible and bool(expected.min() < _SMALL) if exact is None else exact


def _multinomial_tail(
    total: int, shares: Floats, seed: int
) -> tuple[Callable[[Callable[[Floats], Floats], float], float], str]:
    """The chance that a statistic of multinomial counts reaches a value, and how it is found."""
    from scipy.stats import multinomial

    if comb(total + len(shares) - 1, len(shares) - 1) * max(len(shares) / 8, 1) > _MOST_OUTCOMES:
        size = min(_DRAWS, max(5_000_000 // len(shares), 999))
        draws = np.random.default_rng(whole_number(seed, "seed")).multinomial(total, shares, size).astype(float)
        note = f"P-values are from {size:,} draws of the multinomial law"
        return lambda statistic, observed: simulated_p(observed, statistic(draws)), note
    outcomes = np.array([[total]])
    for _ in shares[1:]:
        rows, moved = repeat_ranks(outcomes[:, -1] + 1)
        outcomes = np.column_stack([outcomes[rows], moved])
        outcomes[:, -2] -= moved
    chances = multinomial.pmf(outcomes, total, shares)

    def tail(statistic: Callable[[Floats], Floats], observed: float) -> float:
        return min(float(chances[statistic(outcomes) >= observed - 1e-9 * (1 + abs(observed))].sum()), 1.0)

    return tail, "P-values are exact, from the multinomial law"
