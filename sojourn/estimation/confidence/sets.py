"""Joint sets of parameters: membership, contours, and the bounds of any function over them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sojourn._common.arrays import Bools, Floats, normal_point, number
from sojourn._common.labels import listing
from sojourn._common.progress import tracked
from sojourn._common.result import Plotted, Result
from sojourn.errors import FitError, ModelError
from sojourn.estimation.confidence.covariance import standardised
from sojourn.estimation.confidence.information import ExpectedInformation
from sojourn.estimation.confidence.profiles import ProfilePath, crossing
from sojourn.estimation.likelihood.objective import Objective
from sojourn.estimation.optimise.curvature import SINGULAR, inverse_root, spectrum
from sojourn.estimation.results.solution import Solution
from sojourn.estimation.samples import Interval

Values: TypeAlias = Mapping[str, float] | Iterable[float]

_FAR = 1e3  # standard errors beyond which a set is taken to have no end


class JointSet(Result, Plotted):
    """A joint confidence or prediction set: the values of the parameters at which a statistic is at most `critical`.

    `Fit.confidence_set` and `Fit.prediction_set` return it.

    Attributes
    ----------
    level : float
        The confidence level.
    critical : float
        The value of the statistic at the edge of the set.
    estimate : Series
        The values at its centre.
    """

    _name: str

    def __init__(self, solution: Solution, level: float) -> None:
        normal_point(level)
        if not len(solution.point):
            raise ModelError("the model has no free parameters, so there is no set")
        if (empty := solution.covariance.exposures > 0).any():
            names = listing(np.array(solution.parameters.names)[empty])
            raise FitError(f"a joint set needs events for every rate, and {names} has none: hold it, or use conf_int()")
        self._solution, self._parameters, self._level = solution, solution.parameters, float(level)

    @property
    def level(self) -> float:
        """The confidence level."""
        return self._level

    @property
    def critical(self) -> float:
        """The value of the statistic at the edge of the set."""
        return self._solution.covariance.critical(self._level, len(self._parameters))

    @property
    def estimate(self) -> pd.Series:
        """The values at the set's centre, where the statistic is 0."""
        return self._series(self._solution.point)

    def statistic(self, params: Values) -> float:
        """How far from the centre some values lie.

        Parameters
        ----------
        params : array_like or dict
            Values of the parameters: all of them in order, or some by name, with the rest at the estimate.

        Returns
        -------
        float
            The statistic, which is infinite if the values are impossible.
        """
        values = self._parameters.values_from(params, self._parameters.natural(self._solution.point))
        return self._measured(self._parameters.point(values)) if self._parameters.admits(values) else np.inf

    def contains(self, params: Values) -> bool:
        """Whether these values lie in the set; `params in the_set` says the same.

        Parameters
        ----------
        params : array_like or dict
            Values of the parameters: all of them in order, or some by name, with the rest at the estimate.

        Returns
        -------
        bool
            Whether their statistic is at most `critical`.
        """
        return self.statistic(params) <= self.critical

    __contains__ = contains

    def bounds(self, function: Callable[[pd.Series], float]) -> Interval:
        """The least and greatest values of a function of the parameters over the set.

        Such bounds hold for all functions at once, and so are wider than an interval for one.

        Parameters
        ----------
        function : callable
            Takes the parameters as a Series and returns a number. `Fit.model_at` turns them into a model.

        Returns
        -------
        Interval
            The two bounds. One is infinite if the set has no end in that direction.
        """

        def value(z: Floats) -> float:
            with np.errstate(all="ignore"):
                return float(function(self._series(self._point(z))))

        middle = number(function(self.estimate), "the function's value at the estimate")
        slope = np.array([value(step) - value(-step) for step in 1e-4 * np.eye(len(self._parameters))]) / 2e-4
        if not (size := float(np.linalg.norm(slope))) > 0:
            slope, size = np.ones(len(slope)), abs(value(np.ones(len(slope))) - middle) or 1.0
        lower = self._extreme(lambda z: (middle - value(z)) / size, -slope)
        upper = self._extreme(lambda z: (value(z) - middle) / size, slope)
        return Interval(middle - size * lower, middle + size * upper)

    def contour(self, x: str | None = None, y: str | None = None, *, points: int = 48) -> pd.DataFrame:
        """The edge of the set's projection on two parameters.

        Parameters
        ----------
        x, y : str, optional
            The names of the parameters. By default they are the last two.
        points : int, default 48
            The number of points round the edge.

        Returns
        -------
        DataFrame
            A row for each point and a column for each parameter. Open parts of the edge are left out.
        """
        names = self._parameters.names
        pair = [self._parameters.place(name) for name in ([x, y] if x is not None and y is not None else names[-2:])]
        if len(set(pair)) < 2 or (x is None) != (y is None) or number(points, "points") < 4:
            raise ModelError(f"a contour needs at least 4 points and two different parameters of {listing(names)}")
        root, held = self._solution.covariance.root, np.isin(np.arange(len(names)), pair)
        plane, edge = np.linalg.qr(root[pair].T)[0], []
        for angle in tracked(np.linspace(0, 2 * np.pi, int(points), endpoint=False), "Contour"):
            direction = root @ plane @ [np.cos(angle), np.sin(angle)]
            if np.isfinite(reach := self._reach(direction, held)):
                edge.append(self._series(self._clipped(self._solution.point + reach * direction)).iloc[pair])
        return pd.DataFrame(edge + edge[:1], columns=[names[place] for place in pair]).reset_index(drop=True)

    def to_frame(self) -> pd.DataFrame:
        """Each parameter's range over the set."""
        root, point = self._solution.covariance.root, self._solution.point
        limits = np.repeat(point[None], 2, axis=0)
        for place, row in enumerate(root):
            for side, sign in enumerate((-1, 1)):
                direction = sign * root @ row / np.linalg.norm(row)
                limits[side, place] += direction[place] * self._reach(direction, np.arange(len(point)) == place)
        lower, upper = (self._series(self._clipped(side)) for side in limits)
        return pd.DataFrame({"estimate": self.estimate, "lower": lower, "upper": upper})

    def _title(self) -> str:
        return f"{100 * self._level:g}% {self._name}"

    def _measure(self, point: Floats) -> float:
        return float(np.sum(standardised(self._solution.covariance.root, point - self._solution.point) ** 2))

    def _measured(self, point: Floats) -> float:
        with np.errstate(all="ignore"):
            found = self._measure(point) if np.isfinite(self._parameters.natural(point)).all() else np.inf
        return max(found, 0.0) if np.isfinite(found) else np.inf

    def _widened(self, statistic: float, point: Floats) -> float:
        """A statistic that takes events as independent, scaled down as the variance in its direction is scaled up."""
        covariance, step = self._solution.covariance, point - self._solution.point
        actual, plain = (np.sum(standardised(root, step) ** 2) for root in (covariance.root, covariance.plain))
        return float(statistic * actual / plain) if plain else statistic

    def _series(self, point: Floats) -> pd.Series:
        with np.errstate(over="ignore"):
            return self._parameters.series(self._parameters.natural(point))

    def _clipped(self, point: Floats) -> Floats:
        return np.where(self._parameters.bounded, np.maximum(point, 0.0), point)

    def _point(self, z: Floats) -> Floats:
        return self._clipped(self._solution.point + self._solution.covariance.root @ z)

    def _room(self, direction: Floats, held: Bools) -> float:
        falling = held & self._parameters.bounded & (direction < 0)
        return float(np.min(self._solution.point[falling] / -direction[falling], initial=np.inf))

    def _reach(self, direction: Floats, held: Bools) -> float:
        """How far along a direction the held coordinates can go, the others following at their best."""
        least = self._least(direction, held)
        return crossing(lambda reach: np.sqrt(least(reach)), np.sqrt(self.critical), self._room(direction, held))

    def _least(self, direction: Floats, held: Bools) -> Callable[[float], float]:
        from scipy.linalg import null_space
        from scipy.optimize import minimize

        root = self._solution.covariance.root
        across = root @ null_space(root[held] / np.linalg.norm(root[held], axis=1, keepdims=True))

        def least(reach: float) -> float:
            def moved(shift: Floats) -> Floats:
                return np.asarray(self._solution.point + reach * direction + across @ shift)

            def statistic(shift: Floats) -> float:
                return min(self._measured(self._clipped(moved(shift))), 1e12)

            if held.all():
                return statistic(np.zeros(0))
            return float(minimize(statistic, np.zeros(across.shape[1]), **self._search(moved, ~held)).fun)

        return least

    def _search(self, point: Callable[[Floats], Floats], among: Bools, *others: Any) -> dict[str, Any]:
        """The settings of a search that keeps some coordinates within their bounds."""
        bounded, errors = self._parameters.bounded & among, np.linalg.norm(self._solution.covariance.root, axis=1)
        rules = [*others, lambda z: (point(z) / errors)[bounded]] if bounded.any() else others
        constraints = [{"type": "ineq", "fun": rule} for rule in rules]
        options = {"ftol": 1e-9, "maxiter": 40, "eps": 1e-6}
        return {"method": "SLSQP", "constraints": constraints, "options": options}

    def _extreme(self, gain: Callable[[Floats], float], slope: Floats) -> float:
        """The most that a function of z gains within the set."""
        from scipy.optimize import minimize

        root, radius, everything = (
            self._solution.covariance.root,
            np.sqrt(self.critical),
            np.ones(len(slope), dtype=bool),
        )

        def slack(z: Floats) -> float:
            return float(radius - np.sqrt(min(self._measured(self._point(z)), 1e12)))

        heading = slope / np.linalg.norm(slope)
        z = heading * min(0.9 * self._reach(root @ heading, everything), radius)
        settings = self._search(lambda z: self._solution.point + root @ z, everything, slack)
        for step in radius * np.geomspace(1, _FAR, 16):
            # A box keeps each search where the statistic is tame; the next box is centred where it ended.
            found = minimize(lambda z: -gain(z), z, bounds=np.column_stack([z - step, z + step]), **settings)
            if not np.isfinite(found.fun) or slack(found.x) < -1e-5:
                continue
            if np.abs(found.x - z).max() < (0.999 * step if found.success else 1e-3):
                return max(-float(found.fun), 0.0)
            z = found.x
        return np.inf


class WaldSet(JointSet):
    _name = "Wald confidence set"


class LikelihoodSet(JointSet):
    _name = "likelihood-ratio confidence set"

    def __init__(self, solution: Solution, level: float, objective: Objective) -> None:
        super().__init__(solution, level)
        self._objective, self._maximum = objective, objective.at(solution.point, 0).value

    def _measure(self, point: Floats) -> float:
        return self._widened(2 * (self._maximum - self._objective.at(point, 0).value), point)

    def _least(self, direction: Floats, held: Bools) -> Callable[[float], float]:
        path = ProfilePath(self._solution, self._objective, held, direction)
        return lambda reach: np.inf if (point := path.point(reach)) is None else self._measured(point)


class UncentredLikelihoodSet(LikelihoodSet):
    """The set of a centred fit. Its extent is found in the centred coordinates wherever they serve, which is surer."""

    def __init__(self, solution: Solution, level: float, objective: Objective) -> None:
        super().__init__(solution.uncentred, level, solution.uncentred_objective(objective))
        self._centred = LikelihoodSet(solution, level, objective)

    def _reach(self, direction: Floats, held: Bools) -> float:
        jacobian = self._parameters.jacobian(self._solution.point)
        if jacobian is None or (held & self._parameters.changed).any():
            return super()._reach(direction, held)
        return self._centred._reach(jacobian @ direction, held)


class PivotSet(JointSet):
    _name = "confidence set, with the information taken at each candidate"

    def __init__(self, solution: Solution, level: float, expected: ExpectedInformation) -> None:
        super().__init__(solution, level)
        self._expected = expected

    def _measure(self, point: Floats) -> float:
        parameters, information = self._parameters, self._expected.at(point)
        gap = (parameters.natural(point) - parameters.natural(self._solution.point)) / parameters.derivative(point)
        return self._widened(float(gap @ information @ gap), point) if information.any() else np.inf


class EstimatePredictionSet(JointSet):
    _name = "prediction set for the estimate of a like study"

    def __init__(
        self, solution: Solution, level: float, expected: ExpectedInformation, params: Values, size: float
    ) -> None:
        parameters = solution.parameters
        values = parameters.values_from(params, parameters.natural(solution.point))
        if not parameters.admits(values) or number(size, "size") <= 0:
            raise ModelError("size must be positive, and the values within the range that the law allows")
        super().__init__(solution, level)
        point = parameters.point(values)
        information = size * expected.at(point)
        if spectrum(information)[0].min() < SINGULAR:
            raise FitError("a study like this one would not determine the parameters at these values")
        plain = inverse_root(information, np.ones(len(point), dtype=bool))
        # The estimate's excess of variance over the inverse information is carried over.
        turn = np.linalg.svd(standardised(plain, solution.covariance.plain))
        root = plain @ turn.U @ turn.Vh @ standardised(solution.covariance.plain, solution.covariance.root)
        self._solution = replace(solution, point=point, covariance=replace(solution.covariance, root=root, plain=plain))

    def _measure(self, point: Floats) -> float:
        parameters, centre = self._parameters, self._solution.point
        gap = (parameters.natural(point) - parameters.natural(centre)) / parameters.derivative(centre)
        return float(np.sum(standardised(self._solution.covariance.root, gap) ** 2))
