"""Penalised regression of counts, with smoothing weights by marginal likelihood and optional linear inequalities.

The problem is to minimise deviance / φ + Σ λ_k |R_k β|² over the coefficients β of the log rates, and to choose the
weights λ. β is found by Newton's method (penalised iteratively reweighted least squares). ln λ is found by L-BFGS-B on
Laplace's approximation to the marginal likelihood, with its exact gradient; this is the REML method of R's mgcv and
WH. Under orderings each Newton step is a quadratic programme (sequential quadratic programming).

statsmodels' GLMGam does not serve: it has no marginal likelihood and no inequalities, and its algebra is dense. Here
the Hessian is banded, so that a grid of many thousands of cells costs little more than its size.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import expit

from sojourn._common.arrays import Floats
from sojourn.errors import FitError
from sojourn.estimation.variance_ratio import MOST_FROM_DUPLICATES, robust_ratio
from sojourn.graduation.banded import Cholesky, Sparse, gram_band, lower_triangle, outer_bands, reach
from sojourn.graduation.counts import Counts
from sojourn.graduation.quadratic_programme import minimise_quadratic

_MOST_STEPS = 200
_LONGEST_STEP = 3.0
"""The most that a Newton step may move a log rate. Longer steps are quicker from a poor start, but can overflow."""

_SLACK = 1e-7
"""How far an inequality may be broken. Less would ask the quadratic programme for digits that it does not have."""

_RATIO_COST = 2.0
"""The gain in log marginal likelihood that a large variance ratio must bring, as one more parameter."""

_SLOPE, _ROUGH_SLOPE, _WIDE_BAND = 2e-3, 0.1, 500
"""The slope of the log marginal likelihood in ln λ at which the search for the weights ends. With many classes the band
is wide and each step is dear, so it ends sooner, though still well within a standard error of the best weights."""

_PROBE = 0.1
"""The step in ln λ for the curvature of the marginal likelihood: less bias if shorter, less rounding if longer."""


@dataclass(frozen=True, eq=False)
class Penalty:
    """Weight times |root @ β|². With a `scale`, 1/√weight has a half-Cauchy prior of that scale."""

    name: str
    root: Sparse
    scale: float | None = None


@dataclass(frozen=True, eq=False)
class PenalisedDesign:
    """Log rates of a table's cells as design @ β + offset, and what is believed about β.

    `anchor` is a penalty of weight 1 that keeps finite whatever the others leave free. `spectra` has the eigenvalues
    of each penalty in a basis that they share; None if they act on separate coefficients.
    """

    design: Sparse
    offset: Floats
    penalties: tuple[Penalty, ...]
    anchor: Sparse
    spectra: Floats | None = None

    def log_rates(self, beta: Floats) -> Floats:
        return np.asarray(self.design @ beta + self.offset)


@dataclass(frozen=True, eq=False)
class PenalisedFit:
    """The coefficients that maximise the penalised likelihood at given weights."""

    beta: Floats
    weights: Floats
    information: Floats
    precision: Cholesky


class PenalisedRegression:
    """Counts under a design. The log forces of their rows are `rows` @ the table's log rates + `offset`."""

    def __init__(
        self, basis: PenalisedDesign, rows: Sparse, offset: Floats, counts: Counts, dispersion: float = 1
    ) -> None:
        self.basis, self.counts, self.events = basis, counts, counts.events
        self._design = sparse.csr_array(rows @ basis.design)
        self._transposed = self._design.T.tocsr()
        self._offset = rows @ basis.offset + offset
        roots = [*(penalty.root for penalty in basis.penalties), basis.anchor]
        self._roots = sparse.vstack(roots, format="csr")
        self._roots_transposed = self._roots.T.tocsr()
        self._owner = np.repeat(np.arange(len(roots)), [root.shape[0] for root in roots])
        self._width = int(max(reach(self._design).max(), reach(self._roots).max(initial=0)))
        self._outer = outer_bands(self._design, self._width)
        self._outer_transposed = self._outer.T
        members = (self._owner == np.arange(len(roots))[:, None]).astype(float)
        self._bands = sparse.vstack([gram_band(root, self._width) for root in roots], format="csr")
        self._spectra = members[:-1, self._owner < len(roots) - 1] if basis.spectra is None else basis.spectra
        self.dispersion = dispersion

    def initial_fit(self) -> PenalisedFit:
        """A first fit, with weights in proportion to the data, so that the unit of the events does not matter."""
        typical = max(self.events.sum(), 1.0) / self._design.shape[1]
        weights = np.minimum(30 * typical, self._largest_weights)
        # One least-squares step from the crude rates, each pulled towards the overall level, starts Newton's method.
        baseline = self.counts.exposure * np.exp(self._offset)
        level = max(self.events.sum(), 0.5) / baseline.sum()
        events = self.events + 0.5 * np.minimum(level * baseline, typical)
        crude = np.log(events / baseline)
        return self.mode(weights, self._precision(weights, events).solve(self._transposed @ (events * crude)))

    def at(self, weights: Floats, beta: Floats) -> PenalisedFit:
        """Coefficients that were found in another way."""
        information = self._slope(weights, beta)[0]
        return PenalisedFit(beta, weights, information, self._precision(weights, information))

    def mode(self, weights: Floats, beta: Floats) -> PenalisedFit:
        for _ in range(_MOST_STEPS):
            information, gradient = self._slope(weights, beta)
            precision = self._precision(weights, information)
            step = -precision.solve(gradient)
            if -gradient @ step < 1e-9:
                return PenalisedFit(beta + step, weights, information, precision)
            beta, stuck = self._descend(weights, beta, step)
            if stuck:
                return PenalisedFit(beta, weights, information, precision)
        raise FitError(
            "the smoothed rates do not settle: the events are too few or too bunched; try standard=",
            advice={"standard": ...},
        )

    def best(self, start: PenalisedFit, held: Mapping[int, float]) -> PenalisedFit:
        """The mode at the weights of highest marginal likelihood; `held` fixes weights by position."""
        weights = start.weights.copy()
        weights[list(held)] = list(held.values())
        free = np.array([k not in held for k in range(len(weights))], dtype=bool)
        latest = start

        def objective(logs: Floats) -> tuple[float, Floats]:
            nonlocal latest
            latest = self.mode(np.where(free, np.exp(free_to_all @ logs), weights), latest.beta)
            value, slope = self._marginal_likelihood(latest)
            return value, slope[free]

        free_to_all = np.eye(len(weights))[:, free]
        if free.any():
            found = minimize(
                objective,
                np.log(weights[free]),
                jac=True,
                method="L-BFGS-B",
                bounds=[(-12.0, np.log(most)) for most in self._largest_weights[free]],
                options={"gtol": _SLOPE if self._width < _WIDE_BAND else _ROUGH_SLOPE, "ftol": 1e-9, "maxiter": 60},
            )
            weights[free] = np.exp(found.x)
        return self.mode(weights, latest.beta)

    def best_with_ratio(self, held: Mapping[int, float], least: float, *, estimate: bool) -> PenalisedFit:
        """The best mode, with the dispersion set to `least` or estimated in turn with the weights.

        The estimate starts from a stiff fit: one that takes noisy data for Poisson counts would hide the noise.
        """
        mode = self.initial_fit()
        for turn in range(12):
            residuals = *self.counts.as_poisson(self._log_rates(mode.beta)), self.leverage(mode)
            ratio = robust_ratio(*residuals, least) if estimate else least
            if turn and abs(ratio / self.dispersion - 1) < 0.03:
                break
            mode = self.best(self.rescaled(mode, ratio), held)
        if (ratio := self.dispersion) <= max(least, MOST_FROM_DUPLICATES):
            return mode
        # A large ratio may be a sharp curve taken for noise, so it must beat the least by the marginal likelihood.
        noisy = self._marginal_likelihood(mode)[0] + np.count_nonzero(self.events) * np.log(ratio / least) / 2
        self.dispersion = least
        rough = self.best(mode, held)
        if self._marginal_likelihood(rough)[0] < noisy + _RATIO_COST:
            return rough
        self.dispersion = ratio
        return mode

    def weight_errors(self, mode: PenalisedFit, held: Mapping[int, float]) -> Floats:
        """A column for each weight that was chosen: how β moves with one standard error of the choice."""
        free = [k for k in range(len(mode.weights)) if k not in held]
        pulls = self._row_weights(mode.weights) * (self._roots @ mode.beta)
        moves = -mode.precision.solve(self._roots_transposed @ (pulls[:, None] * (self._owner[:, None] == free)))
        slope, curvature = self._marginal_likelihood(mode)[1][free], np.zeros((len(free),) * 2)
        for place, step in enumerate(_PROBE * np.eye(len(mode.weights))[free]):
            probe = self.mode(mode.weights * np.exp(step), mode.beta + _PROBE * moves[:, place])
            curvature[place] = (self._marginal_likelihood(probe)[1][free] - slope) / _PROBE
        values, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        return np.asarray(moves @ axes / np.sqrt(np.maximum(values, 0.25)))

    def followed(self, mode: PenalisedFit, changes: Floats) -> Floats:
        """How β would move if the true log forces of the rows moved by each column of `changes`."""
        return mode.precision.solve(self._transposed @ (changes * (mode.information / self.dispersion)[:, None]))

    def ordered(self, start: PenalisedFit, rows: Sparse, limits: Floats) -> PenalisedFit:
        """The mode under rows @ β <= limits: a quadratic programme at each Newton step, on the rows ever broken."""
        beta, weights = start.beta, start.weights
        watched = np.zeros(len(limits), dtype=bool)
        for _ in range(_MOST_STEPS):
            slack = limits - rows @ beta
            broken = slack < -_SLACK
            if (broken & ~watched).any():
                watched |= slack < 0.005
            elif not watched.any():
                return start
            information, gradient = self._slope(weights, beta)
            precision = self._precision(weights, information)
            step = minimise_quadratic(lower_triangle(precision.band).T, gradient, rows[watched], slack[watched])
            change = np.abs(self._design @ step)
            if broken.any():
                beta, settled = beta + step * _LONGEST_STEP / max(change.max(), _LONGEST_STEP), False
            elif information @ change**2 < 1e-4 * self.dispersion:
                beta, settled = beta + step, True
            else:
                beta, settled = self._descend(weights, beta, step)
            if settled and (rows @ beta - limits).max() < 10 * _SLACK:
                return PenalisedFit(beta, weights, self._slope(weights, beta)[0], precision)
        raise FitError("the rates do not settle under the orderings: drop one, or limit it to a range")

    def leverage(self, mode: PenalisedFit) -> Floats:
        """Each cell's share of the effective degrees of freedom."""
        return np.asarray(self._outer @ mode.precision.trace_weights * mode.information / self.dispersion)

    def edf(self, mode: PenalisedFit, binding: Sparse | None = None) -> float:
        """The effective degrees of freedom, less those that the `binding` rows take away."""
        if binding is None or not binding.shape[0]:
            return float(self.leverage(mode).sum())
        width = max(self._width, int(reach(binding).max()))
        stiffness = 1e6 * mode.information.mean() / self.dispersion + 1e6
        band = stiffness * gram_band(binding, width).toarray().reshape(width + 1, -1)
        band[: self._width + 1] += mode.precision.band
        variances = Cholesky(band).variances(self._design)
        return float(variances @ mode.information / self.dispersion)

    def objective(self, weights: Floats, beta: Floats) -> float:
        """Half the penalised deviance."""
        penalty = float(self._row_weights(weights) @ (self._roots @ beta) ** 2)
        return (self.counts.deviance(self._log_rates(beta)) / self.dispersion + penalty) / 2

    def rescaled(self, mode: PenalisedFit, dispersion: float) -> PenalisedFit:
        """Take each event to be `dispersion` times as variable as a Poisson count, keeping the fit as it is."""
        ratio, self.dispersion = self.dispersion / dispersion, dispersion
        return replace(mode, weights=mode.weights * ratio)

    @property
    def _largest_weights(self) -> Floats:
        """The weights beyond which each penalty's null space is all that is left, and rounding would take over."""
        typical = max(self.events.sum() / self.dispersion / self._design.shape[1], 0.1)
        return np.array([1e5 / item.scale**2 if item.scale else 1e8 * typical for item in self.basis.penalties])

    def _log_rates(self, beta: Floats) -> Floats:
        return np.asarray(self._design @ beta + self._offset)

    def _row_weights(self, weights: Floats) -> Floats:
        return np.append(weights, 1.0)[self._owner]

    def _slope(self, weights: Floats, beta: Floats) -> tuple[Floats, Floats]:
        """The information in each row, and the gradient of the objective."""
        score, information, _ = self.counts.derivatives(self._log_rates(beta))
        pull = self._roots_transposed @ (self._row_weights(weights) * (self._roots @ beta))
        return information, pull - self._transposed @ score / self.dispersion

    def _precision(self, weights: Floats, information: Floats) -> Cholesky:
        band = self._outer_transposed @ (information / self.dispersion) + np.append(weights, 1.0) @ self._bands
        try:
            return Cholesky(band.reshape(self._width + 1, -1))
        except np.linalg.LinAlgError:
            raise FitError("the data and the weights leave some rates undetermined: try other weights") from None

    def _descend(self, weights: Floats, beta: Floats, step: Floats) -> tuple[Floats, bool]:
        """A step shortened until it helps, and whether rounding has stopped all progress."""
        longest = np.abs(self._design @ step).max()
        if longest < 0.2:
            return beta + step, bool(longest < 1e-8)
        before, step = self.objective(weights, beta), step * min(1.0, _LONGEST_STEP / longest)
        for _ in range(30):
            if self.objective(weights, beta + step) < before:
                return beta + step, False
            step = step / 2
        return beta, True

    def _marginal_likelihood(self, mode: PenalisedFit) -> tuple[float, Floats]:
        """Minus the log of Laplace's approximation to the marginal likelihood, and its slope in the log weights."""
        weights, precision = mode.weights, mode.precision
        spectrum = weights @ self._spectra
        value = self.objective(weights, mode.beta) + (precision.log_determinant - np.log(spectrum).sum()) / 2
        residuals = self._roots @ mode.beta
        # The weights also move the mode, and with it the information inside the determinant.
        change = self.counts.derivatives(self._log_rates(mode.beta))[2] / self.dispersion
        drift = self._roots @ precision.solve(self._transposed @ (self._outer @ precision.trace_weights * change))
        sums = np.bincount(self._owner, residuals * (residuals - drift), len(weights) + 1)[:-1]
        slope = weights * (sums + (self._bands @ precision.trace_weights)[:-1] - self._spectra @ (1 / spectrum)) / 2
        for k, penalty in enumerate(self.basis.penalties):
            if penalty.scale is not None:
                excess = -np.log(weights[k] * penalty.scale**2)
                value += np.logaddexp(0, excess) - excess / 2
                slope[k] += 0.5 - expit(excess)
        return float(value), slope
