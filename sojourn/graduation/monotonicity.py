"""Which way rates must run, over which ranges, read from plain values."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import sparse

from sojourn._common.arguments import choice
from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.labels import label_key, listing, position
from sojourn.errors import ModelError
from sojourn.graduation.banded import Sparse
from sojourn.graduation.classes import ClassLayout, Level, RatingClasses
from sojourn.graduation.layouts import Layout

Ordering: TypeAlias = str | bool | Mapping[str, Any] | Sequence[str] | None
Kind: TypeAlias = Literal["mortality", "lapse", "termination", "other"]

_NAMES = ("selection", "age", "duration", "year")
PRESETS = {
    "mortality": "selection=rising, age=rising ages 30-, duration=rising ages 30-",
    "lapse": "duration=falling",
    "termination": "duration=falling",
    "other": "",
}
_RANGES = {"ages": "age", "issue_ages": "issue_age", "durations": "duration", "years": "year"}
_FORM = "write it as 'duration=falling durations 2-10, age=rising ages 30-, selection=none'"
_NEXT_ENTRY = r";|,(?!\d{3}|\s*[\d.]+[)\]])"  # a comma may also stand within a level, as in "[0, 100)"
_RANGE = r"\s+(\w+)[\s=]+(\d*\.?\d+)?\s*-(?:\s*(\d*\.?\d+))?"


@dataclass(frozen=True)
class OrderingRule:
    """One ordering, between neighbouring cells whose labels both lie in every range. Unless it was `asked` for,
    it is a default, which yields to the data. One `between` two levels of the factor `name` has the lighter first."""

    name: str
    rising: bool
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    asked: bool = False
    between: tuple[Level, Level] | None = None

    def __str__(self) -> str:
        limits = [
            f" {scale}s {low:g}-{'' if np.isinf(high) else f'{high:g}'}" for scale, (low, high) in self.ranges.items()
        ]
        way = "{1}>={0}".format(*self.between) if self.between else "rising" if self.rising else "falling"
        return f"{self.name}={way}{''.join(limits)}"

    def outside(self, scale: str, low: float, high: float) -> list["OrderingRule"]:
        """The rule up to the label `low`, and again from `high`. Those are rounded outwards, to print exactly."""
        first, last = self.ranges.get(scale, (0.0, np.inf))
        low, high = np.ceil(low * 1e3 - 1e-6) / 1e3, np.floor(high * 1e3 + 1e-6) / 1e3
        parts = (first, min(last, low)), (max(first, high), last)
        return [replace(self, ranges={**self.ranges, scale: part}) for part in parts if part[0] <= part[1]]

    def covers(self, layout: Layout) -> Bools:
        inside = np.ones(layout.size, dtype=bool)
        for scale, (low, high) in self.ranges.items():
            labels = layout.reading(scale)
            if labels is None:
                raise ModelError(f"the ordering '{self}' is limited by {scale}, which this table does not have")
            inside &= (labels > low - SAME_TIME) & (labels < high + SAME_TIME)
        return inside


@dataclass(frozen=True, eq=False)
class OrderedPairs:
    """Cells whose rates must not exceed those of other cells, and the rule that asks it of each."""

    lower: Ints
    upper: Ints
    rule: Ints
    rules: tuple[OrderingRule, ...]

    @classmethod
    def of(
        cls, layout: Layout, rules: Sequence[OrderingRule], *, certain: Bools, empty: Bools | bool = False
    ) -> "OrderedPairs":
        """The pairs of a table. No rule applies to an `empty` cell, or to a step into one where q = 1 is `certain`."""
        found, neighbours = [np.zeros((3, 0), dtype=np.int64)], layout.neighbours()
        for number, rule in enumerate(rules):
            if rule.between and isinstance(layout, ClassLayout):
                steps = layout.between(rule.name, *rule.between)
            else:
                steps = neighbours[rule.name]
            inside = rule.covers(layout) & np.logical_not(empty)
            steps = steps[:, inside[steps].all(axis=0) & (~certain[steps[1]] | bool(rule.between))]
            found.append(np.vstack([steps if rule.rising else steps[::-1], np.full(steps.shape[1], number)]))
        lower, upper, numbers = np.hstack(found)
        return cls(lower, upper, numbers, tuple(rules))

    def where(self, chosen: Bools) -> "OrderedPairs":
        return OrderedPairs(self.lower[chosen], self.upper[chosen], self.rule[chosen], self.rules)

    def excess(self, values: Floats) -> Floats:
        return values[self.lower] - values[self.upper]

    def contrasts(self, size: int) -> Sparse:
        """The matrix that gives `excess`."""
        cells = sparse.eye_array(size, format="csr")
        return cells[self.lower] - cells[self.upper]

    def enforced(self, values: Floats) -> Floats:
        """The values raised just enough to be in order, which clears a solver's rounding exactly."""
        values = values.copy()
        while (broken := self.excess(values) > 0).any():
            np.maximum.at(values, self.upper[broken], values[self.lower[broken]])
        return values


def rules_for(
    layout: Layout, kind: str, ordering: Ordering, classes: RatingClasses | None = None
) -> tuple[OrderingRule, ...]:
    """The orderings of a kind of rate that this table has the axes for, with those named in `ordering` replaced.

    Those between `classes` are left out if the layout is of one table.
    """
    if ordering is False or (isinstance(ordering, str) and label_key(ordering) == "none"):
        return ()
    if isinstance(ordering, str) and label_key(ordering) in PRESETS:
        raise ModelError(
            f"{ordering!r} is a kind of rate: write kind={ordering!r}", argument="ordering", advice={"kind": ...}
        )
    axes = layout.neighbours()
    usual = _read(PRESETS[choice(kind, "kind", PRESETS)])
    chosen = {
        name: [rule for rule in rules if all(layout.reading(scale) is not None for scale in rule.ranges)]
        for name, rules in usual.items()
        if name in axes
    }
    for name, rules in ({} if ordering is None or ordering is True else _read(ordering, classes)).items():
        if name not in _NAMES and not isinstance(layout, ClassLayout):
            continue
        if rules and name in _NAMES and name not in axes:
            raise ModelError(
                f"this table has no {name} ordering; it has {listing(axes) or 'none'}", argument="ordering"
            )
        chosen[name] = [replace(rule, asked=True) for rule in rules]
    return tuple(rule for rules in chosen.values() for rule in rules)


def _read(ordering: Any, classes: RatingClasses | None = None) -> dict[str, list[OrderingRule]]:
    rules: dict[str, list[OrderingRule]] = {}
    factors = () if classes is None else classes.factors
    for given, value in _entries(ordering):
        parts = value if isinstance(value, list | tuple) else [value]
        if classes is not None and label_key(given) in map(label_key, factors):
            name = factors[position(given, factors)]
            found = [rule for part in parts for rule in _class_rules(name, part, classes)]
        elif re.search("[<>]=", str(value)):
            raise ModelError(
                f"the ordering {str(given).strip()}={value} is between classes, so {str(given).strip()} must be among "
                f"them; they are {listing(factors) or 'none'}",
                argument="ordering",
                advice={"classes": ...},
            )
        else:
            name = choice(given, "the name of an ordering", (*_NAMES, *factors))
            found = [rule for part in parts for rule in _rule(name, part)]
        rules.setdefault(name, []).extend(found)
    return rules


def _class_rules(factor: str, value: Any, classes: RatingClasses) -> list[OrderingRule]:
    """The rules of a chain such as "S>=N ages 30-100", or of a direction along ordered bands."""
    chain = re.fullmatch(rf"(.*?[<>]=.*?)((?=\s+(?:{'|'.join(_RANGES)})\b)(?:{_RANGE})+)?\s*", str(value))
    if chain and ("<=" in chain[1]) != (">=" in chain[1]):
        levels = [classes.levels[factor][classes.code(factor, level)] for level in re.split("[<>]=", chain[1])]
        value = ("rising" if "<=" in chain[1] else "falling") + (chain[2] or "")
    elif not re.search("[<>]", str(value)) and (factor in classes.bands or not _rule(factor, value)):
        levels = list(classes.bands.get(factor, ()))
    else:
        example = ">=".join(map(str, classes.levels[factor][:3]))
        raise ModelError(
            f"cannot read the {factor} ordering {value!r}: give its levels from the heaviest down, as in "
            f"'{factor}={example}', with any range after them; only ordered bands can be rising or falling",
            argument="ordering",
        )
    return [
        replace(rule, rising=True, between=pair)
        for rule in _rule(factor, value)
        for pair in pairwise(levels if rule.rising else levels[::-1])
    ]


def _entries(ordering: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(ordering, Mapping):
        yield from ordering.items()
        return
    for text in ordering if isinstance(ordering, list | tuple) else [ordering]:
        for entry in filter(str.strip, re.split(_NEXT_ENTRY, str(text))):
            name, equals, value = entry.partition("=")
            if not equals:
                raise ModelError(f"cannot read the ordering {entry.strip()!r}: {_FORM}")
            yield name, value


def _rule(name: str, value: Any) -> list[OrderingRule]:
    """The rule that a word, a phrase or a mapping stands for; none if the ordering is dropped."""
    if isinstance(value, Mapping):
        ranges = dict(value)
        direction = ranges.pop("direction", "rising")
    elif value is None or isinstance(value, bool):
        direction, ranges = "rising" if value else "none", {}
    elif phrase := re.fullmatch(rf"\s*(\w+)((?:{_RANGE})*)\s*", str(value)):
        direction = phrase[1]
        ranges = {scale: (low or None, high or None) for scale, low, high in re.findall(_RANGE, phrase[2])}
    else:
        raise ModelError(f"cannot read the {name} ordering {value!r}: {_FORM}")
    direction = choice(direction, f"the direction of the {name} ordering", ("rising", "falling", "none"))
    limits = {_RANGES[choice(scale, "a range", _RANGES)]: _range(scale, ends) for scale, ends in ranges.items()}
    return [] if direction == "none" else [OrderingRule(name, direction == "rising", limits)]


def _range(scale: str, ends: Any) -> tuple[float, float]:
    try:
        low, high = [*ends, None] if len(ends) == 1 else ends
        limits = float(0 if low is None else low), float(np.inf if high is None else high)
        if not isinstance(ends, str) and limits[0] <= limits[1]:
            return limits
    except (TypeError, ValueError):
        pass
    raise ModelError(f"the {scale} of an ordering must be [low, high] or [low], not {ends!r}")
