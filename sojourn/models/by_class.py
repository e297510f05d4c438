"""A basis that differs by rating class."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import import_module
from itertools import product
from typing import Any

from pandas.api.types import is_list_like

from sojourn._common.arrays import Floats
from sojourn._common.labels import label_key, listing, position
from sojourn._common.time_scales import TIME_AXES, Clock
from sojourn.errors import ModelError
from sojourn.models.estimate import Estimated, as_intensity, open_factors, with_levels
from sojourn.models.intensity import Blend, Intensity, components
from sojourn.models.markov import Basis


class ByClass(Intensity, kind="by_class"):
    """A table, or any other basis, for each rating class. It goes wherever a fit with rating factors goes.

    Each record or policy is given the basis of its own class, and each table is read on its own age basis.

    Parameters
    ----------
    bases : dict
        For each class, a table, law, fit or graduation, or the name of a file that holds one. A class is a tuple with
        a level of each of `classes`, or one level alone. Levels match whatever their letter case.
    classes : str or list of str
        The columns that give the class.

    Raises
    ------
    ModelError
        If a class is given twice; and later, if a life is in a class that has no basis.

    Examples
    --------
    >>> import sojourn as sj
    >>> tables = {"M": sj.LifeTable([0.012, 0.014], 60), "F": sj.LifeTable([0.008, 0.009], 60)}
    >>> sj.models.ByClass(tables, classes="sex").given(sex="F").q(61)
    0.009
    """

    def __init__(self, bases: Mapping[Any, Basis | str | os.PathLike[str]], classes: str | Sequence[str]) -> None:
        names = (classes,) if isinstance(classes, str) else tuple(classes) if isinstance(classes, Sequence) else ()
        if not names or not all(isinstance(name, str) for name in names) or len(set(_key(names))) < len(names):
            raise ModelError(f"classes must name different columns, not {classes!r}", argument="classes")
        if running := set(_key(names)) & set(TIME_AXES):
            raise ModelError(f"{listing(running)} is a time scale, and cannot give a class", argument="classes")
        if not isinstance(bases, Mapping) or not bases:
            raise ModelError("give a basis for each class, as {('M', 'N'): table, ...}", argument="bases")
        self._names = names
        self._classes = [label if isinstance(label, tuple) else (label,) for label in bases]
        self._places: dict[tuple[str, ...], int] = {}
        for place, label in enumerate(self._classes):
            if len(label) != len(names):
                raise ModelError(f"the class {label!r} must have one level for each of {listing(names)}")
            if self._places.setdefault(_key(label), place) != place:
                raise ModelError(f"the class {class_name(names, label)} is given twice")
        self._parts = tuple(as_intensity(from_file(basis)) for basis in bases.values())
        if inner := open_factors(self._parts):
            raise ModelError(f"the basis of a class has the rating factors {listing(inner)}: choose with .given(...)")

    @property
    def factors(self) -> tuple[str, ...]:
        """The columns that give the class."""
        return self._names

    @property
    def levels(self) -> dict[str, list[Any]]:
        """The levels of each column."""
        columns = zip(self._names, zip(*self._classes, strict=True), strict=True)
        return {name: list({label_key(level): level for level in found}.values()) for name, found in columns}

    @property
    def classes(self) -> tuple[dict[str, Any], ...]:
        """Each class that has a basis, as `given` takes it."""
        return tuple(dict(zip(self._names, label, strict=True)) for label in self._classes)

    def given(self, levels: Mapping[str, Any] | None = None, /, **named: object) -> Intensity:
        """The basis of one class; or, if only some of the columns are given, of those that remain.

        Parameters
        ----------
        levels, **named
            A level for each of some columns, as a dict or as keywords.

        Returns
        -------
        Intensity
            The table or law as it was given. A fit or graduation keeps its error.

        Raises
        ------
        ModelError
            If there is no basis for these levels.

        Examples
        --------
        >>> import sojourn as sj
        >>> rates = {("M", "N"): sj.Constant(0.01), ("M", "S"): sj.Constant(0.02)}
        >>> sj.models.ByClass(rates, ["sex", "smoker"]).given(sex="M").factors
        ('smoker',)
        """
        wanted = {position(name, self._names, "rating factor"): at for name, at in {**(levels or {}), **named}.items()}
        rest = [column for column in range(len(self._names)) if column not in wanted]
        kept = {
            tuple(label[column] for column in rest): part
            for label, part in zip(self._classes, self._parts, strict=True)
            if _key([label[column] for column in wanted]) == _key(list(wanted.values()))
        }
        if not kept:
            asked = class_name([self._names[column] for column in wanted], list(wanted.values()))
            known = listing((", ".join(map(str, label)) for label in self._classes), 24)
            raise ModelError(f"the basis has no table for the class {asked}; it has {known}")
        return ByClass(kept, [self._names[column] for column in rest]) if rest else kept[()]

    def shifted(self, years: float) -> ByClass:
        """The bases of lives `years` older.

        Parameters
        ----------
        years : float
            The years added to the age; negative for a younger life.

        Returns
        -------
        ByClass
            Each class's basis with this age rating.
        """
        return self._each(lambda part: part.shifted(years))

    def __mul__(self, factor: float) -> ByClass:
        return self._each(lambda part: part * factor)

    def __add__(self, other: Intensity | float) -> Intensity:
        return self._each(lambda part: part + other) if isinstance(other, int | float) else super().__add__(other)

    __rmul__ = __mul__
    __radd__ = __add__

    def _each(self, change: Callable[[Intensity], Intensity]) -> ByClass:
        return self._with_parts(map(change, self._parts))

    @property
    def _own_factors(self) -> tuple[str, ...]:
        return self._names

    def _at_levels(self, levels: Mapping[str, Any]) -> Intensity:
        """The estimates of the other classes stay, with no weight, so that every class has the same error z."""
        chosen = self.given(levels)
        others = [part for part in components(self._parts) if isinstance(part, Estimated)]
        if not others or isinstance(chosen, ByClass):
            return chosen
        return Blend([*others, chosen], [0.0] * len(others) + [1.0])

    def _rate(self, clock: Clock) -> Floats:
        raise ModelError(f"the basis differs by {listing(self._names)}: choose a class with .given(...)")

    @property
    def _closing_age(self) -> float:
        return max(part._closing_age for part in self._parts)

    def _to_dict(self) -> dict[str, Any]:
        return {"names": self._names, "classes": self._classes}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        return cls(dict(zip(map(tuple, content["classes"]), parts, strict=True)), content["names"])

    def __repr__(self) -> str:
        return f"<a basis for each of {len(self._parts)} classes by {' and '.join(self._names)}>"


def class_name(names: Sequence[str], levels: Sequence[object]) -> str:
    """A class as text: "sex=M, smoker=N"."""
    return ", ".join(f"{name}={level}" for name, level in zip(names, levels, strict=True))


def _key(labels: Sequence[object]) -> tuple[str, ...]:
    return tuple(map(label_key, labels))


def from_file(basis: Basis | str | os.PathLike[str]) -> Basis:
    """A basis, or what a file holds. Its readers lie in the layers above, so they are looked up only when needed."""
    if not isinstance(basis, str | os.PathLike):
        return basis
    found: Basis = import_module("sojourn.loading").read_basis(basis)
    return found


def rating_classes(intensities: Sequence[Intensity], given: Mapping[str, Any] | None = None) -> list[dict[str, Any]]:
    """Each combination of levels for which all these intensities have rates. `given` has the levels to keep to."""
    names, known = open_factors(intensities), known_levels(intensities)
    for name, chosen in (given or {}).items():
        if not names:
            raise ModelError(f"the basis has no rating factors, so {name!r} cannot be given", argument="given")
        known[names[position(name, names, "rating factor")]] = list(chosen) if is_list_like(chosen) else [chosen]
    for name in (name for name in names if not known.get(name)):
        raise ModelError(f"{name} is a number, so its values must be given", argument="given", advice={"given": ...})
    classes, refusals = [], []
    for levels in (dict(zip(names, each, strict=True)) for each in product(*(known[name] for name in names))):
        try:
            with_levels(intensities, levels)
            classes.append(levels)
        except ModelError as error:
            refusals.append(error)
    if not classes:
        raise refusals[0]
    return classes


def known_levels(intensities: Iterable[Intensity]) -> dict[str, list[Any]]:
    """The levels of each rating factor, as the first part that has it spells them; none for one that is a number."""
    known: dict[str, list[Any]] = {}
    for part in components(intensities):
        for name in part._own_factors:
            levels = getattr(part.estimate if isinstance(part, Estimated) else part, "levels", {}).get(name)
            known[name] = known.get(name) or list(levels or ())
    return known
