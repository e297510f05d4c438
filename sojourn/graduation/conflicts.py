"""Where the data contradict the orderings. A default ordering yields; one that was asked for is obeyed."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr

from sojourn._common.arrays import SAME_TIME, Bools, Floats
from sojourn._common.notes import Notes
from sojourn.graduation.closure import fitted_pairs
from sojourn.graduation.isotonic import describe
from sojourn.graduation.layouts import Layout
from sojourn.graduation.monotonicity import OrderedPairs, OrderingRule
from sojourn.graduation.problem import GraduationProblem
from sojourn.graduation.surface import Surface

PLAIN_DEVIANCE = 12.0
"""The data plainly contradict orderings that cost this much in penalised deviance. With less, noise would lift them."""

_PLAIN_Z = 2.5
"""The standard errors by which a pair must be out of order to be blamed for that cost."""

_PLAIN_CHANCE = 1e-3
"""They plainly contradict them too by a rise that level rates would show, at any duration, with at most this chance."""

_LEVEL = 1e-5  # the most by which log rates that an ordering holds level differ
_MOST_ROUNDS = 5

_HUMP_AGE = 50
"""Below this age mortality may fall with age, after a hump of accidents, and still be like mortality."""

_FAULTS = {
    ("selection", True): "newer lives have higher rates than older ones of the same age",
    ("selection", False): "newer lives have lower rates than older ones of the same age",
}
_OTHER_KINDS = (
    " The defaults, and the closure, are for mortality: for other rates give kind='lapse', 'termination' or 'other', "
    "and where deaths are missing at old ages give closure_age=."
)


class Yielded(NamedTuple):
    """An ordering, and the pairs that plainly contradict it."""

    rule: OrderingRule
    pairs: OrderedPairs
    at_jump: bool = False


def ordered_surface(
    problem: GraduationProblem, free: Surface, in_order: Callable[[GraduationProblem], Surface], notes: Notes
) -> tuple[GraduationProblem, Surface]:
    """The problem with the orderings that stand, and the surface that meets them."""
    problem, yielded = _yielding_at_jumps(problem, free)
    surface = in_order(problem)
    for _ in range(_MOST_ROUNDS):
        pairs, z = _violations(problem, surface)
        # Where the true rates are level, noise alone costs about 1 for each degree of freedom that is lost.
        is_costly = surface.constraint_deviance > PLAIN_DEVIANCE + free.edf - surface.edf
        problem, more = yielding(problem, pairs, _blamed(z) if is_costly else _at_plain_rise(problem, surface, pairs))
        if not more:
            break
        surface, yielded = in_order(problem), yielded + more
    note_yielded(problem, yielded, notes)
    return problem, surface


def yielding(problem: GraduationProblem, pairs: OrderedPairs, blamed: Bools) -> tuple[GraduationProblem, list[Yielded]]:
    """The problem with its default orderings lifted over each run of violated `pairs` that holds a `blamed` one."""
    layout, rules, yielded = problem.layout, [], []
    for number, rule in enumerate(problem.rules):
        own = pairs.rule == number
        if rule.asked or not blamed[own].any():
            rules.append(rule)
            continue
        choices = [_lifted(layout, rule, scale, pairs.where(own), blamed[own]) for scale in layout.axes]
        rules += max(choices, key=lambda pieces: _count(layout, pieces))
        yielded.append(Yielded(rule, pairs.where(own & blamed)))
    return replace(problem, rules=tuple(rules)), yielded


def note_yielded(problem: GraduationProblem, yielded: list[Yielded], notes: Notes) -> None:
    """Say which defaults yielded. It is a warning if rates that were taken for mortality do not behave as such."""
    if not yielded:
        return
    faults = "; ".join(_fault(problem.layout, rule, pairs) for rule, pairs, _ in yielded)
    is_hump = all(
        rule.name != "selection" and 0 <= problem.ages[pairs.upper].max() < _HUMP_AGE
        for rule, pairs, at_jump in yielded
        if not at_jump
    )
    unlike = problem.options.kind == "mortality" and not is_hump
    dropped = ", ".join(dict.fromkeys(f"{rule.name}=none" for rule, *_ in yielded))
    notes.add(
        f"The orderings yield where the data plainly contradict them: {faults}.{_OTHER_KINDS * unlike} An "
        f"ordering that you give is imposed, and ordering={dropped!r} drops these altogether.",
        warning=unlike,
    )


def conflicts(problem: GraduationProblem, surface: Surface, notes: Notes) -> pd.DataFrame:
    """The pairs that the fit without orderings has in the wrong order, the most significant first."""
    (pairs, z), cost = _violations(problem, surface), surface.constraint_deviance
    frame = describe(problem.layout, pairs).assign(ratio=np.exp(pairs.excess(surface.free)), z=z)
    blamed = pairs.where(_blamed(z))
    asked = {number: problem.rules[number] for number in np.unique(blamed.rule) if problem.rules[number].asked}
    if cost > PLAIN_DEVIANCE and asked:
        faults = (_fault(problem.layout, rule, blamed.where(blamed.rule == number)) for number, rule in asked.items())
        dropped = ", ".join(dict.fromkeys(f"{rule.name}=none" for rule in asked.values()))
        notes.add(
            f"The data fight the orderings, which were imposed at a cost of {cost:,.0f} in deviance: "
            f"{'; '.join(faults)}. To drop just these give ordering={dropped!r}; an ordering can also be reversed or "
            "limited to a range, and .conflicts lists the cells.",
            warning=True,
        )
    elif len(frame):
        notes.add(f"The orderings bind, at a cost of {cost:.1f} in deviance; .conflicts says where.")
    return frame.sort_values("z", ascending=False, ignore_index=True, kind="stable")


def _violations(problem: GraduationProblem, surface: Surface) -> tuple[OrderedPairs, Floats]:
    """The pairs that are out of order in the free fit, and by how many standard errors."""
    pairs = fitted_pairs(problem, surface.reach)
    pairs = pairs.where(pairs.excess(surface.free) > 1e-6)
    errors = surface.errors.without_bias().mapped(pairs.contrasts(problem.layout.size)).std_errors
    return pairs, pairs.excess(surface.free) / np.maximum(errors, 1e-9)


def _blamed(z: Floats) -> Bools:
    return np.asarray(z >= min(_PLAIN_Z, z.max(initial=0) / 2))


def _at_plain_rise(problem: GraduationProblem, surface: Surface, violated: OrderedPairs) -> Bools:
    """The `violated` pairs at each duration after which the events rise plainly, where a default holds them level.

    Smoothing spreads a late rise thinly, so that the cost of the ordering understates it. This goes by the events
    themselves: Mantel and Haenszel's test of those after each duration against those before, within each level run.
    """
    layout, blamed = problem.layout, np.zeros(len(violated.rule), dtype=bool)
    falling = [k for k, rule in enumerate(problem.rules) if rule.name == "duration" and not (rule.rising or rule.asked)]
    if not np.isin(violated.rule, falling).any():
        return blamed
    pairs = problem.pairs.where(np.isin(problem.pairs.rule, falling))
    # Classes share their shape, so holding one of them level holds back the others too.
    place = pairs.lower % problem.one_table.layout.size
    level = pairs.where(np.isin(place, place[pairs.excess(surface.log_rate) > -_LEVEL]))
    links = sparse.coo_array((np.ones(len(level.rule)), (level.lower, level.upper)), shape=(layout.size,) * 2)
    count, run = connected_components(links, directed=False)
    step = np.unique(layout.labels["duration"], return_inverse=True)[1]
    actual, expected = (
        sparse.coo_array((problem.incidence.T @ column, (run, step)), (count, step.max() + 1)).toarray().cumsum(axis=1)
        for column in problem.counts.as_poisson(problem.row_log_rates(surface.log_rate))
    )
    share, total = expected / np.maximum(expected[:, -1:], 1e-300), actual[:, -1:]
    variance = surface.variance_ratio * (total * share * (1 - share)).sum(axis=0)
    # Half an event, and one of variance, allow for the skewness of small counts.
    z = ((total * share - actual).sum(axis=0) - 0.5) / np.sqrt(variance + 1)
    plain = ndtr(-z) * step.max() < _PLAIN_CHANCE
    return np.asarray(np.isin(violated.rule, falling) & plain[step[violated.upper]])


def _yielding_at_jumps(problem: GraduationProblem, free: Surface) -> tuple[GraduationProblem, list[Yielded]]:
    """No default ordering holds across a jump that goes against it, and none at all across such a named break."""
    layout, rules, yielded = problem.layout, [], []
    violated = problem.pairs.where(problem.pairs.excess(free.free) > 1e-6)
    for number, rule in enumerate(problem.rules):
        pairs, pieces = violated.where(violated.rule == number), [rule]
        lifted = np.zeros(len(pairs.rule), dtype=bool)
        for jump in (jump for jump in problem.jumps if jump.origin == "named" or not rule.asked):
            low, high = _spans(layout, jump.axis, pairs)
            for edge in jump.edges * (jump.origin != "open"):
                if (across := (low < edge - SAME_TIME) & (high > edge - SAME_TIME)).any():
                    pieces, lifted = _without(layout, pieces, jump.axis, low[across].max(), edge), lifted | across
        rules += pieces
        yielded += [Yielded(rule, pairs.where(lifted), at_jump=True)] * bool(lifted.any())
    return replace(problem, rules=tuple(rules)), yielded


def _lifted(layout: Layout, rule: OrderingRule, scale: str, pairs: OrderedPairs, blamed: Bools) -> list[OrderingRule]:
    """What is left of a rule without the runs of violated pairs, along one scale, that hold a blamed pair."""
    low, high = _spans(layout, scale, pairs)
    if (low == high).any():
        return []
    pieces = [rule]
    for start, end in _runs(low, high):
        if (blamed & (low >= start) & (high <= end)).any():
            pieces = _without(layout, pieces, scale, start, end)
    return pieces


def _runs(low: Floats, high: Floats) -> Iterator[tuple[float, float]]:
    """The intervals, with those that touch joined together."""
    order = np.argsort(low)
    low, reached = low[order], np.maximum.accumulate(high[order])
    firsts = np.flatnonzero(np.append(True, low[1:] > reached[:-1]))
    return zip(low[firsts], reached[np.append(firsts[1:], len(low)) - 1], strict=True)


def _without(layout: Layout, rules: list[OrderingRule], scale: str, low: float, high: float) -> list[OrderingRule]:
    return [piece for rule in rules for piece in rule.outside(scale, low, high) if _count(layout, [piece])]


def _count(layout: Layout, rules: list[OrderingRule]) -> int:
    return len(OrderedPairs.of(layout, rules, certain=np.zeros(layout.size, dtype=bool)).rule)


def _spans(layout: Layout, scale: str, pairs: OrderedPairs) -> tuple[Floats, Floats]:
    """The lesser and the greater label of each pair on a scale."""
    labels = layout.reading(scale)
    assert labels is not None
    return np.minimum(labels[pairs.lower], labels[pairs.upper]), np.maximum(labels[pairs.lower], labels[pairs.upper])


def _fault(layout: Layout, rule: OrderingRule, pairs: OrderedPairs) -> str:
    fault = _FAULTS.get((rule.name, rule.rising), f"rates {'fall' if rule.rising else 'rise'} with {rule.name}")
    if rule.between:
        fault = "{0} {1} has higher rates than {0} {2}".format(rule.name, *rule.between)
    spans = {axis: _spans(layout, axis, pairs) for axis in layout.axes}
    return (
        f"{fault} ({', '.join(f'{axis} {low.min():.4g} to {high.max():.4g}' for axis, (low, high) in spans.items())})"
    )
