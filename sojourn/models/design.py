"""The design matrix of a formula of rating factors.

A name in a formula is either a column, which stays fixed along a record, or a time scale, which is read from the clock.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, reduce
from itertools import compress
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sojourn._common.arrays import Bools, Floats, Ints, number
from sojourn._common.knots import Knots, merged_knots
from sojourn._common.labels import label_key, listing, position, positions
from sojourn._common.limits import MOST_PARAMETERS
from sojourn._common.time_scales import Clock, running_scales
from sojourn.errors import DataError, FitError, ModelError
from sojourn.models.formula import Column, Factor, factors_of, formula_columns, names_in, treatment_columns
from sojourn.models.thresholds import axis_of, reading, threshold_knots

MANY_COLUMNS = 40
"""The columns beyond which a design matrix is kept sparse, and a term is said to have many levels."""
_MOST_THRESHOLDS = 500  # each cuts every record, so more would be very slow
BAND_MARGIN = 0.01
"""The years beyond its ends that a band still serves. The clock of a dated record can be a day off the calendar."""

Coded: TypeAlias = Mapping[str, Any]
"""Numbers or arrays by name: the position of a level, the value of a covariate, or a time that is held still."""


class Band(NamedTuple):
    """One level of a time scale that is taken as levels: its label, and the exact times that it covers."""

    label: float
    lower: float
    upper: float


def combinations(frame: pd.DataFrame, size: int) -> tuple[Ints, pd.DataFrame]:
    """Which of the distinct rows of `frame` each of its `size` rows is, and those rows."""
    group: Ints = np.broadcast_to(np.intp(0), size)
    if frame.columns.empty:
        return group, pd.DataFrame(index=[0])
    for name, column in frame.items():
        codes, values = pd.factorize(column)
        if missing := int((codes < 0).sum()):
            cause = f"is empty in {missing:,} of the records used; fill or drop them before using it as a factor"
            raise DataError(cause, column=str(name))
        group = pd.factorize(group * len(values) + codes)[0]
    example = np.zeros(group.max(initial=-1) + 1, dtype=np.intp)
    example[group] = np.arange(size)
    return group, frame.iloc[example].reset_index(drop=True)


@dataclass(frozen=True)
class Design:
    """A formula, with what was learnt of it from the experience.

    Attributes
    ----------
    levels : mapping
        The levels of each fixed column, the base first; None for a numeric covariate.
    names : tuple of str
        The columns of the matrix. Any that the law already spans are absent.
    times : tuple of str
        The names that are time scales.
    bands : mapping
        The levels of each time scale that is taken as levels, as in C(duration), the base first.
    centre : tuple of float
        What is subtracted from each column of the matrix; empty if nothing is.
    """

    formula: str
    levels: Mapping[str, list[Any] | None]
    names: tuple[str, ...] = ()
    times: tuple[str, ...] = ()
    bands: Mapping[str, Sequence[Band]] = field(default_factory=dict)
    centre: tuple[float, ...] = ()

    def with_levels(self, seen: pd.DataFrame, base: Mapping[str, Any]) -> "Design":
        """The design with the levels that the experience holds, and every column."""
        factors = factors_of(self.formula)
        forced = {factor.columns[0] for factor in factors if factor.forced} | set(base)
        counted = {name: factor.text for factor in factors if factor.is_arithmetic for name in factor.columns}
        levels: dict[str, list[Any] | None] = {}
        for name in (name for name in formula_columns(self.formula) if name not in self.times):
            is_numeric = _is_numeric(seen[name], name in counted) and name not in forced
            if name in counted and not is_numeric:
                raise ModelError(f"{counted[name]!r} needs numbers, but {name!r} has levels", argument="factors")
            levels[name] = None if is_numeric else _levels(name, seen[name], base.get(name))
        bands = {name: _based(name, list(found), base.get(name)) for name, found in self.bands.items()}
        learnt = replace(self, levels=levels, bands=bands)
        return replace(learnt, names=tuple(learnt._all_columns))

    @cached_property
    def columns(self) -> list[Column]:
        return [self._all_columns[name] for name in self.names]

    @cached_property
    def factors(self) -> Sequence[Factor]:
        """The factors of the columns; all those of the formula until the levels are learnt."""
        if not self.names:
            return factors_of(self.formula)
        return list(dict.fromkeys(factor for column in self.columns for factor, _ in column))

    def part(self, kept: Bools) -> "Design":
        """The design with only some of its columns."""
        if kept.all():
            return self
        return replace(self, names=tuple(compress(self.names, kept)), centre=tuple(compress(self.centre, kept)))

    @cached_property
    def terms(self) -> dict[tuple[Factor, ...], list[int]]:
        """The places of the columns that multiply each set of factors."""
        terms: dict[tuple[Factor, ...], list[int]] = {}
        for place, column in enumerate(self.columns):
            terms.setdefault(tuple(factor for factor, _ in column), []).append(place)
        return terms

    def many_levels(self) -> list[list[int]]:
        """The places of the columns of each term that has many, if they only mark levels that do not run."""

        def marks_levels(column: Column) -> bool:
            return all(level is not None for _, level in column) and names_in(column).isdisjoint(self.times)

        return [own for own in self.terms.values() if len(own) > MANY_COLUMNS and marks_levels(self.columns[own[0]])]

    def running(self, held: Collection[str] = ()) -> tuple[str, ...]:
        """The names that are read from the clock."""
        used = {name for factor in self.factors for name in factor.columns}
        return tuple(name for name in self.times if name in used and name not in held)

    def scales(self, held: Collection[str] = ()) -> frozenset[str]:
        """The running scales that the clock must have."""
        return running_scales(map(axis_of, self.running(held)))

    def knots(self, coded: Mapping[str, float]) -> Knots:
        """Where the terms jump, for one life. A threshold that depends on a covariate with no value is left out."""
        running = self.running(coded)
        edges = {name: np.array(self.bands[name])[:, 1:] for name in running if name in self.bands}
        return merged_knots(
            [
                *({axis_of(name): np.unique(at[np.isfinite(at)])} for name, at in edges.items()),
                *(threshold_knots(part, running, coded) for factor in self.factors for part in factor.comparisons),
                self.singular(coded),
            ]
        )

    def singular(self, held: Collection[str] = ()) -> Knots:
        """The scales at whose origin a term such as log(duration) is infinite."""

        def is_singular(factor: Factor, name: str) -> bool:
            return bool(np.isinf(factor.values(dict.fromkeys(factor.columns, 1.0) | {name: np.float64(0)})))

        names = (name for name in self.running(held) if any(is_singular(factor, name) for factor in self.factors))
        return {axis_of(name): np.zeros(1) for name in names}

    def coded(self, rows: pd.DataFrame) -> dict[str, Any]:
        """The fixed columns of some rows, with each level as its position."""
        coded = {}
        for name, levels in self.levels.items():
            if levels is None:
                coded[name] = _numbers(rows[name])
            else:
                codes, values = pd.factorize(rows[name], use_na_sentinel=False)
                coded[name] = np.array(positions(values, levels, f"level of {name}"), dtype=np.intp)[codes]
        return coded

    def code(self, name: str, value: Any) -> float:
        """One level as its position; a covariate or a time as a number."""
        levels = self.levels.get(name)
        if levels is not None:
            return position(value, levels, f"level of {name}")
        time = number(value, name)
        return next((band.lower for band in self.bands.get(name, ()) if band.label == time), time)

    def check(self, coded: Mapping[str, float]) -> None:
        """Refuse values at which a factor is undefined, such as an amount of 0 under a logarithm."""
        for factor in (factor for factor in self.factors if coded.keys() >= set(factor.columns)):
            if not np.isfinite(self._factor(factor, coded, True)):
                raise ModelError(f"the factor {factor.text!r} is not a finite number at the values given")

    def matrix(self, coded: Coded, clock: Clock, *, strict: bool = True) -> Floats:
        """The centred columns along a last axis, at readings of the clock; a scale that is in `coded` is held there.

        A column is 0 before centring if one of its covariates has no value. Unless `strict`, a time outside every
        band takes the nearest, and an infinite value is let through.
        """
        values = {**{name: reading(clock, name) for name in self.running(coded)}, **coded}
        known = (factor for factor in self.factors if values.keys() >= set(factor.columns))
        found = {factor: self._factor(factor, values, strict) for factor in known}
        shape = np.broadcast_shapes(*map(np.shape, values.values()))
        matrix = np.zeros((len(self.names), *shape))
        with np.errstate(invalid="ignore"):
            for place, column in enumerate(self.columns):
                if all(factor in found for factor, _ in column):
                    parts = (found[factor] if level is None else found[factor] == level for factor, level in column)
                    matrix[place] = reduce(_times, parts)
        invalid = np.isnan(matrix) if self.running(coded) else ~np.isfinite(matrix)
        if strict and invalid.any():
            raise not_finite(self.names[int(np.argmax(invalid.reshape(len(matrix), -1).any(axis=1)))])
        return np.asarray(np.moveaxis(matrix, 0, -1) - (self.centre or 0.0))

    def sparse_matrix(self, coded: Coded, size: int) -> Any:
        """`matrix` for so many rows as a sparse array, where nothing runs. A row has one entry at most in a term."""
        from scipy.sparse import csr_array

        entries = []
        for factors, places in self.terms.items():
            found = [np.broadcast_to(self._factor(factor, coded, True), size) for factor in factors]
            marked = np.array([level is not None for _, level in self.columns[places[0]]])
            wanted = np.array([[level or 0 for _, level in self.columns[place]] for place in places]).T
            seen = [own if is_marked else np.zeros(size) for own, is_marked in zip(found, marked, strict=True)]
            which = pd.MultiIndex.from_arrays(wanted).get_indexer(pd.MultiIndex.from_arrays(np.array(seen, np.intp)))
            rows = np.flatnonzero(which >= 0)
            with np.errstate(invalid="ignore"):
                values = reduce(_times, (own[rows] for own in compress(found, ~marked)), np.ones(len(rows)))
            entries.append((values, rows, np.array(places)[which[rows]]))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        if not (is_finite := np.isfinite(values)).all():
            raise not_finite(self.names[columns[is_finite.argmin()]])
        matrix = csr_array((values, (rows, columns)), (size, len(self.names)))
        return matrix - csr_array(np.ones((size, 1))) @ csr_array([self.centre]) if self.centre else matrix

    def band_at(self, name: str, time: Floats, *, strict: bool = False) -> Ints:
        """The position of the band that holds each time, or else of the nearest."""
        _, lower, upper = np.array(self.bands[name]).T
        order = np.argsort(lower)
        place = order[np.searchsorted((lower[order][1:] + upper[order][:-1]) / 2, time, "right")]
        if strict and (outside := (time < lower[place] - BAND_MARGIN) | (time > upper[place] + BAND_MARGIN)).any():
            raise ModelError(
                f"the fit has no level of {name} at {np.asarray(time)[outside].flat[0]:g}, where there was no "
                f"experience: keep within it, use a term that goes on, such as I({name} >= {lower.max():g}), or hold "
                f"one level with .given({name}=...)"
            )
        return np.asarray(place)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Design":
        """A design as it was saved. In the first release every name was a fixed column."""
        times = tuple(saved.get("times", ()))
        levels = {name: saved["levels"][name] for name in formula_columns(saved["formula"]) if name not in times}
        bands = {name: [Band(*map(float, band)) for band in found] for name, found in saved.get("bands", {}).items()}
        centre = tuple(map(float, saved.get("centre", ())))
        design = cls(saved["formula"], levels, tuple(saved["names"]), times, bands, centre)
        if len(centre) not in (0, len(design.columns)):
            raise ValueError("the centre does not match the factors")
        return design

    def is_banded(self, factor: Factor) -> bool:
        """Whether a factor is a time scale taken as levels: by C(), or else by naming its base."""
        if factor.is_arithmetic or (name := factor.columns[0]) not in self.bands:
            return False
        return factor.forced or not any(other.forced and name in other.columns for other in factors_of(self.formula))

    def _labels(self, factor: Factor) -> Sequence[Any]:
        """The factor's levels; none if it is a number."""
        if self.is_banded(factor):
            return [f"{band.label:g}" for band in self.bands[factor.columns[0]]]
        return () if factor.is_arithmetic else self.levels.get(factor.columns[0]) or ()

    def _factor(self, factor: Factor, values: Coded, strict: bool) -> Any:
        found = factor.values(values)
        return self.band_at(factor.columns[0], found, strict=strict) if self.is_banded(factor) else found

    @cached_property
    def _all_columns(self) -> dict[str, Column]:
        labels = {factor: self._labels(factor) for factor in factors_of(self.formula)}

        def name(factor: Factor, level: int | None) -> str:
            return factor.text if level is None else f"{factor.text}[{labels[factor][level]}]"

        columns = treatment_columns(self.formula, tuple(map(len, labels.values())))
        return {":".join(name(*part) for part in column): column for column in columns}


NO_FACTORS = Design("", {})


def own_thresholds(design: Design, coded: Coded) -> Knots:
    """The knots of terms such as I(age >= retirement_age), for all the values in these columns."""
    running, found = design.running(coded), []
    for part in (part for factor in design.factors for part in factor.comparisons):
        if (fixed := [name for name in part.columns if name not in running]) and set(part.columns) & set(running):
            rows = np.unique(np.column_stack([coded[name] for name in fixed]), axis=0)
            if len(rows) > _MOST_THRESHOLDS:
                raise ModelError(
                    f"{part.text!r} has {len(rows):,} different thresholds: round {fixed[0]!r}, or split each record "
                    "at its own threshold and mark the parts in a column",
                    argument="factors",
                )
            found += [threshold_knots(part, running, dict(zip(fixed, row, strict=True))) for row in rows]
    return merged_knots(found)


def not_finite(name: str) -> ModelError:
    return ModelError(f"the factor {name!r} is not a finite number for every record", argument="factors")


def _times(left: Any, right: Any) -> Any:
    """A product that is 0 outside a level, even where a term such as log(duration) is infinite."""
    return np.where(left == 0, 0.0, np.where(right == 0, 0.0, left * right))


def _numbers(column: pd.Series) -> Floats:
    values = column if pd.api.types.is_numeric_dtype(column) else pd.to_numeric(column.astype(object), errors="coerce")
    return np.asarray(values.to_numpy(float, na_value=np.nan))


def _is_numeric(column: pd.Series, in_arithmetic: bool) -> bool:
    """Text and categoricals are levels even where they look like numbers, unless the formula computes with them."""
    if in_arithmetic:
        return not np.isnan(_numbers(column)).any()
    return bool(pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column))


def _levels(name: str, column: pd.Series, base: Any) -> list[Any]:
    values = column.drop_duplicates()
    values = values.sort_values(key=(lambda found: found.astype(str)) if values.dtype == object else None)
    spelling: dict[str, Any] = {}
    for value in values.tolist():
        spelling.setdefault(label_key(value), value if isinstance(value, int | float | str) else str(value))
    levels = [int(level) if isinstance(level, float) and level.is_integer() else level for level in spelling.values()]
    return _based(name, levels, base)


def _based(name: str, levels: list[Any], base: Any) -> list[Any]:
    """Levels or bands with the base first."""
    labels = [level.label if isinstance(level, Band) else level for level in levels]
    if len(levels) == 1:
        raise FitError(
            f"the factor {name!r} has the one level {listing(labels)} here: leave it out", argument="factors"
        )
    if len(levels) > MOST_PARAMETERS:
        raise ModelError(f"the factor {name!r} has {len(levels):,} levels: band it, or give it as a number")
    first = levels.pop(0 if base is None else position(base, labels, f"level of {name}"))
    return [first, *levels]
