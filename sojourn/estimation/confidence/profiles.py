"""Intervals for parameters: Wald's, and those of the profile likelihood."""

from collections.abc import Callable

import numpy as np

from sojourn._common.arrays import Bools, Floats
from sojourn.estimation.likelihood.objective import Objective
from sojourn.estimation.optimise.multistart import maximise
from sojourn.estimation.results.solution import Solution

_MOST_TRIES = 40
_FARTHEST = 1e3  # standard errors
_OVERSHOOT = 1.25


def wald_limits(solution: Solution, level: float) -> Floats:
    """A row of limits for each parameter; those of a positive one are symmetric in its logarithm."""
    solution = solution.uncentred
    reach = np.sqrt(solution.covariance.critical(level)) * np.linalg.norm(solution.covariance.root, axis=1)
    return _natural(solution, solution.point[:, None] + reach[:, None] * [-1.0, 1.0], level)


def profile_limits(solution: Solution, objective: Objective, level: float) -> Floats:
    """Where the profile has fallen by z²/2, times the factor by which a sandwich or dispersion widens the variance."""
    z, size, reported = np.sqrt(solution.covariance.critical(level)), len(solution.point), solution.uncentred
    limits = np.repeat(reported.point[:, None], 2, axis=1)
    for place in np.flatnonzero(solution.covariance.plain.any(axis=1)):
        # The centred coordinates are the better conditioned, and serve for every parameter that they share.
        is_level = reported.parameters.changed[place]
        own, function = (reported, solution.uncentred_objective(objective)) if is_level else (solution, objective)
        plain, error = (np.linalg.norm(root[place]) for root in (own.covariance.plain, own.covariance.root))
        for side, sign in enumerate((-1, 1)):
            direction = sign * own.covariance.plain @ own.covariance.plain[place] / plain
            path = ProfilePath(own, function, np.arange(size) == place, direction)
            limits[place, side] += sign * plain * crossing(path.distance, z * error / plain, path.room)
    return _natural(reported, limits, level)


def exact_limits(solution: Solution, level: float) -> Floats:
    """The upper limit of each rate that has no events, and 0 for every other parameter."""
    exposures = solution.covariance.exposures
    events = -np.log((1 - level) / 2) * (solution.covariance.inflation if exposures.any() else 1.0)
    return np.asarray(np.divide(events, exposures, out=np.zeros(len(exposures)), where=exposures > 0))


def _natural(solution: Solution, limits: Floats, level: float) -> Floats:
    parameters = solution.parameters
    limits[parameters.bounded] = np.maximum(limits[parameters.bounded], 0.0)
    limits[parameters.bounded & (limits[:, 0] < 1e-12 * solution.point), 0] = 0.0
    limits[:, 1] += exact_limits(solution, level)
    with np.errstate(over="ignore"):
        return np.column_stack([parameters.natural(side) for side in limits.T])


class ProfilePath:
    """The best points at which the `held` coordinates have moved along a direction, each found from the last."""

    def __init__(self, solution: Solution, objective: Objective, held: Bools, direction: Floats) -> None:
        self._solution, self._objective, self._held, self._direction = solution, objective, held, direction
        self._bounded, self._maximum = solution.parameters.bounded, objective.at(solution.point, 0).value
        self._points = {0.0: solution.point}
        falling = held & self._bounded & (direction < 0)
        self.room = float(np.min(solution.point[falling] / -direction[falling], initial=np.inf))

    def point(self, reach: float) -> Floats | None:
        """The best point that far along, or None if no possible one was found."""
        # A point that overshot by far may have a poor value, as where a term has vanished, and must guide no other.
        self._points = {known: point for known, point in self._points.items() if known <= _OVERSHOOT * reach}
        near, *others = sorted(self._points, key=lambda known: abs(known - reach))
        slope = (self._points[others[0]] - self._points[near]) / (others[0] - near) if others else self._direction
        target = self._points[0.0] + reach * self._direction
        for guess in (self._points[near] + (reach - near) * slope, self._points[near]):
            start = self._solution.within_bounds(np.where(self._held, target, guess), self._held)
            result = maximise(self._objective, np.where(self._bounded, np.maximum(start, 0.0), start), held=self._held)
            if np.isfinite(result.value):
                self._points[reach], self._value = result.point, result.value
                return result.point
        return None

    def distance(self, reach: float) -> float:
        """The root of the likelihood-ratio statistic, which is `reach` itself if the likelihood is normal."""
        return np.inf if self.point(reach) is None else float(np.sqrt(max(2 * (self._maximum - self._value), 0.0)))


def crossing(distance: Callable[[float], float], target: float, room: float) -> float:
    """How far out a distance, about equal to its argument, reaches the target: `room` at most, and infinite if never.

    A far jump may find no possible point, or a poor one, where short steps would. So an outer end that does not meet
    the inner one when they close is forgotten, and the search goes on.
    """
    inside, outside, last = 0.0, np.inf, (0.0, 0.0)
    reach = min(target, room)
    for _ in range(_MOST_TRIES):
        found = distance(reach) if reach else 0.0
        if abs(found - target) <= 1e-6 * target or (reach >= room and found < target):
            return reach
        inside, outside = (reach, outside) if found < target else (inside, reach)
        if inside > _FARTHEST * target:
            break
        if outside - inside < (1e-3 if abs(found - target) > 0.1 * target else 1e-9) * inside:
            if room <= outside * 1.001:
                return room
            outside = np.inf
        rise = (found - last[1]) / (reach - last[0]) if np.isfinite(found) and reach != last[0] else 0.0
        last = (reach, found) if np.isfinite(found) else last
        reach = reach + (target - found) / rise if rise > 0 else np.inf
        if not inside < reach < min(outside, 2.5 * max(inside, target)):
            reach = (inside + outside) / 2 if np.isfinite(outside) else 2 * inside
        reach = min(reach, room)
    return room
