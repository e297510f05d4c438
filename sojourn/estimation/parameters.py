"""The free parameters of a model, and the rates and derivatives that they give.

The optimiser works on a `point`: the parameters in order, with each positive one replaced by its logarithm.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, Ints, number
from sojourn._common.labels import Transition, arrow, label_key, listing
from sojourn._common.limits import MOST_PARAMETERS, check_size
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.estimation.slopes import Columns, Slopes
from sojourn.models.design import NO_FACTORS, Design
from sojourn.models.factor_terms import with_factors
from sojourn.models.intensity import Intensity, components, rewrite
from sojourn.models.laws import Law, Parameter
from sojourn.models.laws.law import Guard
from sojourn.models.markov import MarkovModel


@dataclass(frozen=True, eq=False)
class _Entry:
    """A parameter before any is held or shared: of a law, or the coefficient of a factor on an intensity."""

    name: str
    parameter: Parameter
    owner: Intensity
    is_factor: bool
    aliases: frozenset[str]


class Parameters:
    """Names the free parameters of a family and maps a point to its intensities."""

    def __init__(
        self,
        family: MarkovModel,
        designs: Mapping[Transition, Design],
        fixed: Mapping[str, float],
        shared: Sequence[str | Sequence[str]],
    ) -> None:
        self.family, self.designs, self.fixed, self.shared = family, designs, fixed, shared
        self.transitions, self.roots = family.transitions, list(family._arrows.values())
        entries = _entries(family, designs)
        held = {
            found: found.parameter.checked(value) for name, value in fixed.items() for found in _named(name, entries)
        }
        leader = _leaders([entry for entry in entries if entry not in held], shared)
        free = list(dict.fromkeys(leader.values()))
        check_size(len(free), MOST_PARAMETERS, "the fit has {} free parameters", "use fewer pieces, knots or levels")
        self.names = [entry.name for entry in free]
        self.logged = np.array([entry.parameter.domain == "positive" for entry in free], dtype=bool)
        self.bounded = np.array([entry.parameter.domain == "non-negative" for entry in free], dtype=bool)
        self.changed = np.zeros(len(free), dtype=bool)  # by `to_centred`
        # A held parameter takes a slot after the free ones, so that both are read in one way.
        self._held = np.array(list(held.values()), dtype=np.float64)
        order = {entry: place for place, entry in enumerate(free)}
        slot = {entry: order[first] for entry, first in leader.items()}
        slot |= {entry: len(free) + place for place, entry in enumerate(held)}
        self.slots: dict[Intensity, list[tuple[int, int]]] = {}
        for entry in entries:
            if isinstance(entry.owner, Law) and not entry.is_factor:
                place = entry.owner.parameters.index(entry.parameter)
                self.slots.setdefault(entry.owner, []).append((place, slot[entry]))
        effects = {(entry.owner, entry.parameter.name): slot[entry] for entry in entries if entry.is_factor}
        self.coefficients: dict[Transition, Ints] = {
            pair: np.array([effects[root, name] for name in self.design(pair).names], dtype=np.intp)
            for pair, root in family._arrows.items()
        }

    def __len__(self) -> int:
        return len(self.names)

    def design(self, transition: Transition) -> Design:
        return self.designs.get(transition, NO_FACTORS)

    def with_family(self, family: MarkovModel) -> "Parameters":
        """The same parameters in a family that differs only in its parts without any, such as tables."""
        return Parameters(family, self.designs, self.fixed, self.shared)

    def held(self, slot: int) -> float | None:
        """The value of a parameter that `fixed` holds; None for a free one."""
        return float(self._held[slot - len(self)]) if slot >= len(self) else None

    def to_centred(self, point: Floats) -> Floats:
        """The point in the coordinates in which `Rates` gives its slopes; see `centring`."""
        return point

    def jacobian(self, point: Floats) -> Floats | None:
        """The derivatives of `to_centred`; None if it changes nothing."""
        return None

    def acting_on(self, transition: Transition) -> list[int]:
        """The free parameters on which a transition's rate depends."""
        laws = components([self.family._arrows[transition]])
        slots = {slot for law in laws for _, slot in self.slots.get(law, ())} | set(self.coefficients[transition])
        return sorted(int(slot) for slot in slots if slot < len(self))

    def natural(self, point: Floats) -> Floats:
        return np.exp(point, out=point.copy(), where=self.logged)

    def point(self, values: Floats) -> Floats:
        return np.log(values, out=values.copy(), where=self.logged)

    def derivative(self, point: Floats) -> Floats:
        """The derivative of each parameter with respect to its coordinate of the point."""
        return np.exp(point, out=np.ones(len(self)), where=self.logged)

    def series(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=self.names, dtype=float, copy=True)

    def values_from(self, params: Mapping[str, float] | Iterable[float], default: Floats) -> Floats:
        """Parameter values as a user gives them: all in order, or some by name."""
        if isinstance(params, Mapping | pd.Series):
            values = default.copy()
            for name, value in params.items():
                values[self.place(name)] = number(value, name)
            return values
        values = np.array([number(value, "a parameter") for value in np.atleast_1d(np.asarray(params, dtype=object))])
        if len(values) != len(self):
            raise ModelError(f"give a value for each of {listing(self.names)}")
        return values

    def place(self, name: str) -> int:
        if name not in self.names:
            raise ModelError(f"unknown parameter {name!r}; the fit has {listing(self.names)}")
        return self.names.index(name)

    def admits(self, values: Floats) -> bool:
        return bool((values[self.logged] > 0).all() and (values[self.bounded] >= 0).all())

    def at(self, point: Floats, guard: Guard = "keep") -> "Rates":
        return Rates(self, point, guard)

    def filled(self, intensity: Intensity, values: Floats, guard: Guard) -> Intensity:
        """A law with its open parameters read from `values`; any other intensity as it is."""
        if not isinstance(intensity, Law) or intensity not in self.slots:
            return intensity
        theta = list(intensity._values)
        for place, slot in self.slots[intensity]:
            theta[place] = values[slot]
        return intensity._with_values(theta)._guarded(guard)


class Rates:
    """The rates at one point. `intensities` are the baselines, without any factors."""

    def __init__(self, parameters: Parameters, point: Floats, guard: Guard) -> None:
        self.parameters, self.point, self.guard, self.size = parameters, point, guard, len(parameters)
        self.values = values = np.concatenate([parameters.natural(point), parameters._held])
        built = rewrite(parameters.roots, lambda found: parameters.filled(found, values, guard))
        self.intensities = dict(zip(parameters.transitions, built, strict=True))

    def intensity(self, transition: Transition, coded: Mapping[str, float], *, strict: bool = True) -> Intensity:
        """The rate of a life with these values of the factors."""
        design, coefficients = self.parameters.design(transition), self.values[self.parameters.coefficients[transition]]
        return with_factors(self.intensities[transition], design, coded, coefficients, strict=strict)

    def model(self, coded: Mapping[Transition, Mapping[str, float]]) -> MarkovModel:
        """The model for a life with these values of some transitions' factors; the baselines of the others."""
        own = {pair: self.intensity(pair, values) for pair, values in coded.items()}
        return MarkovModel(self.intensities | own, states=self.parameters.family.states)

    def rate(self, transition: Transition, clock: Clock, running: Columns | None = None) -> Floats:
        """The baseline, times the multiplier of any columns that have a row for each reading."""
        rate = self.intensities[transition]._rate(clock)
        return rate if running is None else rate * self.multipliers(transition, running)

    def slopes(self, transition: Transition, clock: Clock, running: Columns | None = None) -> Slopes:
        """The derivatives of `rate` by the coordinates on which it depends."""
        weight = 1.0 if running is None else self.multipliers(transition, running)
        found = list(
            self._law_slopes(self.parameters.family._arrows[transition], self.intensities[transition], clock, weight)
        )
        slots, rows = [slot for slot, _ in found], [row for _, row in found]
        if running is not None:
            slots.extend(self.parameters.coefficients[transition][running.places])
            rows.extend(running.matrix.T * (self.rate(transition, clock) * weight))
        return Slopes(np.array(slots, dtype=np.intp), np.array(rows).reshape(len(slots), *clock.shape))

    def effect_slopes(self, transition: Transition, columns: Columns, rows: Ints | None = None) -> Slopes:
        """The derivatives of `effects`, for each row of the columns or for those given."""
        matrix = columns.matrix if rows is None else columns.matrix[rows]
        return Slopes(self.parameters.coefficients[transition][columns.places], matrix.T)

    def log_slopes(self, transition: Transition, clock: Clock) -> Slopes:
        """The derivatives of the log of the baseline. It has none where it is 0."""
        with np.errstate(all="ignore"):
            rate, (slots, slopes) = self.rate(transition, clock), self.slopes(transition, clock)
            return Slopes(slots, slopes / np.where(rate == 0, np.inf, rate))

    def _law_slopes(
        self, family: Intensity, built: Intensity, clock: Clock, weight: Floats | float
    ) -> Iterator[tuple[int, Floats]]:
        own = [(place, slot) for place, slot in self.parameters.slots.get(family, ()) if slot < self.size]
        if own and isinstance(built, Law):
            gradient = built._gradient(clock)
            for place, slot in own:
                derivative = self.values[slot] if self.parameters.logged[slot] else 1.0
                yield slot, gradient[..., place] * (weight * derivative)
        if any(part is not filled for part, filled in zip(family._parts, built._parts, strict=True)):
            for part, filled, slope in zip(family._parts, built._parts, built._part_slopes(clock), strict=True):
                yield from self._law_slopes(part, filled, built._part_clock(clock), weight * slope)

    def effects(self, transition: Transition, columns: Columns) -> Floats:
        """The log of these columns' multiplier, for each of their rows."""
        return np.asarray(columns.matrix @ self.values[self.parameters.coefficients[transition][columns.places]])

    def multipliers(self, transition: Transition, columns: Columns) -> Floats:
        return np.exp(self.effects(transition, columns))


def _entries(family: MarkovModel, designs: Mapping[Transition, Design]) -> list[_Entry]:
    lone = len(family.transitions) == 1
    entries: dict[tuple[Intensity, Parameter, bool], _Entry] = {}
    for pair, root in family._arrows.items():
        laws = [found for found in components([root]) if isinstance(found, Law)]
        own = [(law, item, False) for law in laws for item in law.parameters if law.values[item.name] is None]
        effects = [(root, Parameter(name), True) for name in (designs[pair].names if pair in designs else ())]
        keys: list[tuple[Intensity, Parameter, bool]] = [*own, *effects]
        seen = Counter[str]()
        for owner, item, is_factor in keys:
            repeat, seen[item.name] = seen[item.name], seen[item.name] + 1
            short = f"{item.name}_{repeat + 1}" if repeat else item.name
            full = f"{arrow(pair)}.{short}"
            earlier = entries.get((owner, item, is_factor))
            name = earlier.name if earlier else short if lone else full
            aliases = frozenset(map(label_key, (short, full))) | (earlier.aliases if earlier else frozenset())
            entries[owner, item, is_factor] = _Entry(name, item, owner, is_factor, aliases)
    return list(entries.values())


def _named(name: str, entries: Sequence[_Entry]) -> list[_Entry]:
    """The parameters that a name means: "gamma" is every gamma, and "active>dead.gamma" is one."""
    found = [entry for entry in entries if label_key(name) in entry.aliases]
    if not found:
        raise ModelError(f"{name!r} is not a free parameter; the model has {listing(e.name for e in entries)}")
    return found


def _leaders(entries: Sequence[_Entry], shared: Sequence[str | Sequence[str]]) -> dict[_Entry, _Entry]:
    """For each parameter, the first of those that share its value."""
    leader = {entry: entry for entry in entries}
    for names in shared:
        tied = {
            leader[found] for name in ([names] if isinstance(names, str) else names) for found in _named(name, entries)
        }
        if len(tied) < 2 or len({entry.parameter.domain for entry in tied}) > 1:
            raise ModelError(
                f"shared={names!r} must name two or more separate parameters with the same range; "
                "write shared=['gamma'] or shared=[('a>b.gamma', 'a>c.gamma')]",
                argument="shared",
            )
        first = min(tied, key=entries.index)
        leader = {entry: first if old in tied else old for entry, old in leader.items()}
    return leader
