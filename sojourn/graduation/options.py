"""The options of a graduation, read from the plain values that a study file or a command line can hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, Literal, TypeAlias, get_args

from sojourn._common.arguments import choice, flag, whole_number
from sojourn._common.arrays import Floats, floats, number
from sojourn._common.labels import label_key, position
from sojourn._common.time_scales import TIME_AXES
from sojourn.errors import ModelError
from sojourn.graduation.claims import by_duration
from sojourn.graduation.classes import RatingClasses
from sojourn.graduation.jumps import read_breaks
from sojourn.graduation.monotonicity import PRESETS, Kind, Ordering
from sojourn.models.estimate import as_intensity
from sojourn.models.intensity import Intensity
from sojourn.models.laws import law_named
from sojourn.tables import read_table

Method: TypeAlias = Literal["smooth", "whittaker", "formula", "standard"]
METHODS = get_args(Method)
_CLOSURES = ("kannisto", "level", "none")
_LAST_LABEL = 9_999
LONGEST_PERIOD = 25

_SMOOTHERS = ("smooth", "whittaker")
_USED_BY = {
    "law": ("formula",),
    "select_factor": ("formula",),
    "standard": ("standard",),
    "credibility": ("standard",),
    "classes": (*_SMOOTHERS, "standard"),
    "smoothing": _SMOOTHERS,
    "differences": _SMOOTHERS,
    "breaks": (*_SMOOTHERS, "standard"),
}


@dataclass(frozen=True, eq=False)
class GraduationOptions:
    """The arguments of `graduate`, checked. None leaves the choice to the data."""

    method: Method
    select_period: int | Literal["auto"] | None
    kind: Kind
    ordering: Ordering
    basis: Intensity | None
    yearly: bool
    credibility: float | Literal["limited"] | None
    smoothing: Any
    differences: int
    variance_ratio: float | None
    closure: str | Intensity | None
    closure_age: int | None
    last_age: int
    extend: Mapping[str, tuple[float, float]]
    breaks: Mapping[str, Floats]
    finds_jumps: bool
    classes: RatingClasses | None = None
    amounts: bool = False
    by_stay: bool = False  # whether issue age and duration stand for age at onset and time in state

    @classmethod
    def read(cls, **given: Any) -> "GraduationOptions":
        """The options, from arguments in which None means the default."""
        given = {name: value for name, value in given.items() if value is not None}
        method = _method(given)
        last_age = whole_number(given.get("last_age", 120), "last_age", 1, 200)
        closure_age, by_stay = given.get("closure_age"), given.get("by_stay", False)
        standard = _table(given["standard"]) if "standard" in given else None
        return cls(
            method=method,
            select_period=_period(given.get("select_period")),
            kind=choice(given.get("kind", "other" if method == "whittaker" else "mortality"), "kind", PRESETS),
            ordering=given.get("ordering"),
            basis=_law(given["law"]) if "law" in given else by_duration(standard) if standard and by_stay else standard,
            yearly=choice(given.get("select_factor", "fading"), "select_factor", ("fading", "yearly")) == "yearly",
            credibility=_credibility(given.get("credibility")),
            smoothing=given.get("smoothing"),
            differences=whole_number(given.get("differences", 2), "differences", 1, 4),
            variance_ratio=_ratio(given.get("variance_ratio", 1.0 if method == "whittaker" else "auto")),
            closure=_closure(given.get("closure")),
            closure_age=None if closure_age is None else whole_number(closure_age, "closure_age", 0, last_age),
            last_age=last_age,
            extend=_ranges(given.get("extend", {})),
            breaks=read_breaks(given.get("breaks")),
            finds_jumps=label_key(given.get("breaks", "")) == "auto"
            or (method != "whittaker" and label_key(given.get("breaks", "")) != "none"),
            classes=given.get("classes"),
            amounts=flag(given.get("amounts", False), "amounts"),
            by_stay=by_stay,
        )

    @property
    def reaches_last_age(self) -> bool:
        """Whether a table by attained age is carried on to `last_age`."""
        if self.closure is None:
            return self.method != "whittaker" or self.kind == "mortality" or self.closure_age is not None
        return self.closure != "none"

    def held_weights(self, names: list[str]) -> dict[int, float]:
        """The smoothing weights that were given, by their place among the penalties."""
        given = self.smoothing
        if given is None or (isinstance(given, str) and label_key(given) == "auto"):
            return {}
        if not hasattr(given, "items"):
            weights = floats(given, "smoothing")
            if weights.shape not in ((), (len(names),)):
                raise ModelError(
                    f"smoothing must be one weight, or one for each of {', '.join(names)}", argument="smoothing"
                )
            given = dict(zip(names, weights + [0.0] * len(names), strict=True))
        held = {position(name, names, "smoothing weight"): number(given[name], "smoothing") for name in given.keys()}  # noqa: SIM118
        if not all(1e-8 <= weight <= 1e14 for weight in held.values()):
            raise ModelError(
                f"a smoothing weight must lie between 1e-8 and 1e14, not {self.smoothing!r}", argument="smoothing"
            )
        return held


def _method(given: Mapping[str, Any]) -> Method:
    implied = "formula" if "law" in given else "standard" if "standard" in given else "smooth"
    method: Method = choice(given.get("method", implied), "method", METHODS)
    for name, methods in _USED_BY.items():
        if name in given and method not in methods:
            raise ModelError(
                f"{name} belongs to the method {' or '.join(map(repr, methods))}, not to {method!r}", argument=name
            )
    if "breaks" in given and "credibility" in given:
        raise ModelError("a stated credibility keeps the standard's shape, so it allows no breaks", argument="breaks")
    if "classes" in given and "credibility" in given:
        raise ModelError("in a set the data decide each class's credibility: leave it out", argument="credibility")
    if method not in _SMOOTHERS and method != implied:
        raise ModelError(f"the method {method!r} needs {'law' if method == 'formula' else 'standard'}=")
    return method


def _word(value: Any, word: str, name: str) -> bool:
    """Whether an option that takes a word or a number was given the word."""
    if not isinstance(value, str) or label_key(value) == word:
        return isinstance(value, str)
    try:
        float(value)
    except ValueError:
        raise ModelError(f"{name} must be a number or {word!r}, not {value!r}", argument=name) from None
    return False


def _period(value: Any) -> int | Literal["auto"] | None:
    if value is None:
        return None
    return "auto" if _word(value, "auto", "select_period") else whole_number(value, "select_period", 0, 100)


def _credibility(value: Any) -> float | Literal["limited"] | None:
    if value is None:
        return None
    if _word(value, "limited", "credibility"):
        return "limited"
    if not 0 <= number(value, "credibility") <= 1:
        raise ModelError(f"credibility must lie between 0 and 1, not {value!r}", argument="credibility")
    return float(value)


def _ratio(value: Any) -> float | None:
    if _word(value, "auto", "variance_ratio"):
        return None
    if number(value, "variance_ratio") <= 0:
        raise ModelError(f"variance_ratio must be positive, not {value!r}", argument="variance_ratio")
    return float(value)


def _law(value: Any) -> Intensity:
    return law_named(value) if isinstance(value, str) else as_intensity(value)


def _table(value: Any) -> Intensity:
    return as_intensity(read_table(value) if isinstance(value, str | PathLike) else value)


def _closure(value: Any) -> str | Intensity | None:
    if value is None or value is False:
        return None if value is None else "none"
    if isinstance(value, str) and "." not in value:
        return _CLOSURES[position(value, _CLOSURES, "closure (other than a table)")]
    return _table(value)


def _ranges(value: Any) -> dict[str, tuple[float, float]]:
    form = ModelError(
        f"extend must give the first and last label of an axis, as in {{'age': [20, 100]}}, not {value!r}",
        argument="extend",
    )
    if not isinstance(value, Mapping):
        raise form
    ranges = {}
    for axis, ends in value.items():
        limits = floats(ends, "extend")
        if limits.shape != (2,) or not 0 <= limits[0] <= limits[1]:
            raise form
        if limits[1] > _LAST_LABEL:
            raise ModelError(f"extend reaches {limits[1]:g}, and the limit is {_LAST_LABEL:,}", argument="extend")
        ranges[TIME_AXES[position(axis, TIME_AXES, "time axis")]] = float(limits[0]), float(limits[1])
    return ranges
