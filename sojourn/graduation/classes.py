"""The rating classes of a set of tables, and the cells of all its tables as one vector."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, Ints
from sojourn._common.labels import label_key, listing, position
from sojourn._common.time_scales import TIME_AXES
from sojourn.errors import ModelError
from sojourn.experience.axes import levels as distinct_levels
from sojourn.experience.cells import Cells
from sojourn.experience.views import view
from sojourn.graduation.layouts import Layout, Table

Level: TypeAlias = str | int | float | bool
Ordered: TypeAlias = str | Sequence[str] | Mapping[str, Sequence[Level]] | None

MOST_CLASSES = 300
_FEWEST_BANDS = 3
_BOUND = re.compile(r"(\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]?\d+)?)\s*([km]?)(?![a-z])")
_BELOW = re.compile(r"<|\b(under|below|up to)\b")
_SPAN = re.compile(r"[<>+]|\d[km]?\s*(-|–|, |to\b)|\b(up|over|under|below|above)\b")
_UNITS = {"": 1.0, "k": 1e3, "m": 1e6}


@dataclass(frozen=True)
class RatingClasses:
    """Every combination of the `levels` of some factors, with the first factor running slowest.

    `bands` has, for each factor whose levels lie on a scale, those levels from the lowest up.
    """

    levels: Mapping[str, tuple[Level, ...]]
    bands: Mapping[str, tuple[Level, ...]]

    @classmethod
    def of(cls, cells: Cells, factors: Sequence[str], ordered: Ordered) -> "RatingClasses":
        frame = view(cells).frame
        levels = {name: tuple(distinct_levels(frame[name])[1].tolist()) for name in factors}
        if (count := np.prod([float(len(found)) for found in levels.values()])) > MOST_CLASSES:
            raise ModelError(
                f"{listing(factors)} make {count:,.0f} classes, and {MOST_CLASSES} is the most: group some levels, or "
                "fit the factors as multiples of one table",
                argument="classes",
            )
        if ordered is None:
            codes = {name for name in factors if view(cells).column(name).dtype == "category"}
            bands = {name: _by_size(levels[name], numbers=name not in codes) for name in factors}
            return cls(levels, {name: found for name, found in bands.items() if len(found) >= _FEWEST_BANDS})
        return cls(levels, _stated_bands(levels, ordered))

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(self.levels)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.levels.values()))

    def __len__(self) -> int:
        return int(np.prod(self.shape))

    def combinations(self) -> list[dict[str, Level]]:
        return [dict(zip(self.levels, chosen, strict=True)) for chosen in product(*self.levels.values())]

    def codes(self, factor: str) -> Ints:
        """The place of each class's level among those of a factor."""
        return np.asarray(np.indices(self.shape)[self.factors.index(factor)].ravel())

    def code(self, factor: str, level: object) -> int:
        return position(level, self.levels[factor], f"level of {factor}")

    def of_rows(self, frame: pd.DataFrame) -> Ints:
        """The class of each row."""
        places = []
        for factor in self.levels:
            codes, found = pd.factorize(frame[factor])
            places.append(np.array([self.code(factor, level) for level in found], dtype=np.int64)[codes])
        return np.asarray(np.ravel_multi_index(places, self.shape))


def class_axes(cells: Cells, classes: str | Sequence[str] | None) -> tuple[str, ...]:
    """The factors that `classes=` names, as the cells spell them."""
    names = [] if classes is None else [classes] if isinstance(classes, str) else classes
    factors = [axis for axis in cells.axes if axis not in TIME_AXES]
    if not isinstance(names, Sequence):
        raise ModelError(f"classes must be the names of factors, not {classes!r}", argument="classes")
    for name in names:
        if label_key(name) in TIME_AXES:
            raise ModelError(f"{name} is a time axis, along which each table runs, and not a class", argument="classes")
        if label_key(name) not in map(label_key, factors):
            raise ModelError(
                f"the cells are not by {name!r}; their factors are {listing(factors) or 'none'}: add it to the axes "
                f"of tabulate, or give factors={name!r} to read_cells",
                argument="classes",
            )
    return tuple(dict.fromkeys(factors[position(name, factors)] for name in names))


def _stated_bands(levels: Mapping[str, tuple[Level, ...]], ordered: Ordered) -> dict[str, tuple[Level, ...]]:
    stated: Mapping[str, Any]
    if isinstance(ordered, Mapping):
        stated = ordered
    else:
        stated = dict.fromkeys(
            [ordered] * (label_key(ordered) != "none") if isinstance(ordered, str) else ordered or ()
        )
    bands = {}
    for name, given in stated.items():
        factor = list(levels)[position(name, list(levels), "class")]
        known = levels[factor]
        if given is None:
            bands[factor] = found if len(found := _by_size(known, numbers=True)) > 1 else known
        else:
            bands[factor] = tuple(dict.fromkeys(known[position(level, known, f"level of {factor}")] for level in given))
    return bands


def _by_size(levels: Sequence[Level], *, numbers: bool) -> tuple[Level, ...]:
    """The levels that name a range, such as "100k-249k", or else are `numbers`, from the lowest up."""
    sizes: dict[Level, tuple[float, bool]] = {}
    for level in levels:
        text = label_key(level)
        if not (bound := _BOUND.search(text)):
            continue
        if isinstance(level, Real):
            sizes |= {level: (float(level), True)} if numbers else {}
        elif _SPAN.search(text) or (numbers and _BOUND.fullmatch(text)):
            sizes[level] = float(bound[1].replace(",", "")) * _UNITS[bound[2]], not _BELOW.search(text[: bound.start()])
    return tuple(sorted(sizes, key=sizes.__getitem__)) if len(set(sizes.values())) == len(sizes) else ()


class ClassLayout(Layout):
    """The cells of `one` table, again for each class."""

    def __init__(self, one: Layout, classes: RatingClasses) -> None:
        self.one, self.classes = one, classes
        self.labels = {axis: self.repeated(labels) for axis, labels in one.labels.items()}
        self.widths = self.repeated(one.widths)

    def repeated(self, values: Any) -> Any:
        """Values for the cells of one table, for those of all."""
        return np.tile(values, len(self.classes))

    def cells_of(self, number: int) -> slice:
        return slice(number * self.one.size, (number + 1) * self.one.size)

    def class_columns(self, cells: Ints) -> dict[str, Any]:
        return {
            factor: pd.Index(levels, tupleize_cols=False)[self.classes.codes(factor)[cells // self.one.size]]
            for factor, levels in self.classes.levels.items()
        }

    def neighbours(self) -> dict[str, Ints]:
        starts = self.one.size * np.arange(len(self.classes))[:, None]
        return {name: (steps[:, None] + starts).reshape(2, -1) for name, steps in self.one.neighbours().items()}

    def between(self, factor: str, lighter: Level, heavier: Level) -> Ints:
        """Each cell at one level of a factor, over the same cell at another."""
        cells, codes = np.arange(self.size).reshape(len(self.classes), -1), self.classes.codes(factor)
        return np.array([cells[codes == self.classes.code(factor, level)].ravel() for level in (lighter, heavier)])

    def on_curve(self, cells: Ints, ages: Floats | float) -> Ints:
        within = cells % self.one.size
        return cells - within + self.one.on_curve(within, ages)

    def table(self, rate: Floats, q: Floats, **options: Any) -> Table:
        raise NotImplementedError("each class has a table of its own")
