"""From the centred parameters that are fitted to those of the user's formula.

A covariate far from 0, such as a calendar year, ties the level of the law to its coefficient along a sharply curved
path, which defeats both the optimiser and the delta method. So the fit is of law(t) exp((x - c) b), with c the mean of
x. The user's law is that law times exp(-s), where s = c b. Most laws can take such a factor into their own parameters;
one that cannot is not centred. Rates, bands and prices come from the centred fit. Only the parameters, with
their errors, intervals and sets, are converted.
"""

from typing import Any, NamedTuple

import numpy as np

from sojourn._common.arrays import Bools, Floats
from sojourn._common.labels import Transition
from sojourn.estimation.parameters import Parameters, Rates
from sojourn.estimation.slopes import Slopes
from sojourn.models.intensity import components
from sojourn.models.laws.law import Guard, LevelRole
from sojourn.models.laws.relations import level_parameters

_UNCERTAIN_SHIFT = 0.25  # the error of s beyond which a level is far nearer to log-normal than to normal
_LARGEST_SHIFT = 340.0
_COMPLEX_STEP = 1e-30


class LevelSlot(NamedTuple):
    """A free parameter that carries the level of a rate. `first` is the slot of its law's first parameter, if open."""

    slot: int
    role: LevelRole
    first: int | None
    first_value: float | None


def level_slots(parameters: Parameters, pair: Transition) -> list[LevelSlot]:
    """The parameters that multiply one arrow's rate and nothing else; none if they cannot."""
    root, size = parameters.family[pair], len(parameters)
    users = [other for other in parameters.transitions if parameters.family[other] is root]
    if any(parameters.design(other).names != parameters.design(pair).names for other in users):
        return []
    elsewhere = components(other for other in parameters.roots if other is not root)
    uses = [slot for own in parameters.slots.values() for _, slot in own]
    for carriers in level_parameters(root):
        found = []
        for law, place, role in carriers:
            slots = dict(parameters.slots.get(law, ()))
            slot = slots.get(place)
            if slot is not None and slot < size and uses.count(slot) == 1 and law not in elsewhere:
                found.append(LevelSlot(slot, role, slots.get(0), law._values[0]))
            elif role != "factor" or (law._values[place] if slot is None else parameters.held(slot)) != 0:
                break
        else:
            if found:
                return found
    return []


class Uncentred(Parameters):
    """The parameters as the user's formula has them, with coordinates of their own.

    `estimate` and `root` are the centred point and the root of its covariance. Without them, every coordinate is what
    it would be had nothing been centred. With them, a level whose shift is uncertain is taken in its logarithm, and
    any other that is not logged is measured in `units`, so that no coordinate overflows.
    """

    def __init__(self, centred: Parameters, estimate: Floats | None = None, root: Floats | None = None) -> None:
        vars(self).update(vars(centred))
        self._centred, self._log_units = centred, np.zeros(len(centred))
        pairs = {centred.family[pair]: pair for pair, design in centred.designs.items() if design.centre}
        self._levels = [(pair, level) for pair in pairs.values() for level in level_slots(centred, pair)]
        self._centres = {pair: np.array(centred.design(pair).centre) for pair in pairs.values()}
        self.logged, self.bounded = centred.logged.copy(), centred.bounded.copy()
        self.changed = np.isin(np.arange(len(centred)), [level.slot for _, level in self._levels])
        for pair, (slot, role, *_) in self._levels:
            if estimate is not None and root is not None and role == "factor" and not self.logged[slot]:
                shifts = Slopes(centred.coefficients[pair], np.array(centred.design(pair).centre)[:, None])
                shift_error = np.linalg.norm(shifts.total(np.ones(1), len(centred)) @ root)
                if (
                    shift_error > _UNCERTAIN_SHIFT
                    and self.bounded[slot]
                    and estimate[slot] > np.linalg.norm(root[slot])
                ):
                    self.logged[slot], self.bounded[slot] = True, False
                else:
                    self._log_units[slot] = -self._shift(pair, estimate)

    def natural(self, point: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            values = super().natural(point)
            return np.where(values == 0, 0.0, values * np.exp(self._log_units))

    def point(self, values: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            return super().point(np.where(values == 0, 0.0, values * np.exp(-self._log_units)))

    def derivative(self, point: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(super().derivative(point) * np.exp(self._log_units))

    def at(self, point: Floats, guard: Guard = "keep") -> Rates:
        return self._centred.at(self.to_centred(point), guard)

    def jacobian(self, point: Floats) -> Floats | None:
        return _complex_step(self.to_centred, point)

    @np.errstate(over="ignore", invalid="ignore")
    def to_centred(self, point: Any) -> Any:
        moved = point.copy()
        for pair, level in self._levels:
            slot, shift = level.slot, self._level_shift(pair, level, point)
            if level.role != "factor" or self._centred.logged[slot]:
                moved[slot] = point[slot] + shift
            else:
                moved[slot] = np.exp(point[slot] + shift) if self.logged[slot] else point[slot] * np.exp(shift)
        return moved

    @np.errstate(over="ignore", invalid="ignore")
    def from_centred(self, point: Any) -> Any:
        moved = point.copy()
        for pair, level in self._levels:
            slot, shift = level.slot, self._level_shift(pair, level, point)
            if level.role != "factor" or self._centred.logged[slot]:
                moved[slot] = point[slot] - shift
            else:
                moved[slot] = np.log(point[slot]) - shift if self.logged[slot] else point[slot] * np.exp(-shift)
        return moved

    def overflowing(self, point: Floats) -> Bools:
        """The parameters whose square is beyond floating point, though that of their centred value is not."""
        shifts = np.zeros(len(self))
        for pair, level in self._levels:
            shifts[level.slot] = self._level_shift(pair, level, point) * (level.role != "log_factor")
        return np.asarray(np.abs(shifts) > _LARGEST_SHIFT)

    def root_from_centred(self, point: Floats, root: Floats) -> Floats:
        """The root of a covariance of the centred point, in these coordinates."""
        moved = root.copy()
        moved[self.changed] = _complex_step(self.from_centred, point)[self.changed] @ root
        return moved

    def _shift(self, pair: Transition, point: Any) -> Any:
        values = np.concatenate([point, self._held])
        return values[self.coefficients[pair]] @ self._centres[pair]

    def _level_shift(self, pair: Transition, level: LevelSlot, point: Any) -> Any:
        """The log of the factor by which centring multiplies one parameter."""
        shift = self._shift(pair, point) + self._log_units[level.slot]
        if level.role != "weibull_scale":
            return shift
        if level.first is None:
            return -shift / level.first_value
        return -shift / (np.exp(point[level.first]) if level.first < len(self) else self.held(level.first))


def _complex_step(function: Any, point: Floats) -> Floats:
    """The Jacobian of an analytic function, exact to rounding, from a tiny step along each imaginary axis."""
    steps = 1j * _COMPLEX_STEP * np.eye(len(point))
    return np.column_stack([function(point + step).imag / _COMPLEX_STEP for step in steps])
