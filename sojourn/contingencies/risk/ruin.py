"""The ruin of an insurer whose surplus gains a premium and loses the claims in each period."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import flag, whole_number
from sojourn._common.arrays import FloatOrArray, Floats, number, scalar_or_array
from sojourn._common.limits import MOST_DRAWS
from sojourn._common.result import Result
from sojourn.contingencies.risk.aggregate_claims import Claim, Total
from sojourn.contingencies.risk.claim_counts import Poisson
from sojourn.contingencies.risk.distributions import Convolution, outward_root
from sojourn.contingencies.risk.lattice import MOST_POINTS, ON_POINT, common_unit
from sojourn.contingencies.risk.random_variables import Compound, Risk, Sum
from sojourn.contingencies.risk.random_walk import Walk
from sojourn.errors import ModelError
from sojourn.models.numerics.delta_method import ConfidenceInterval
from sojourn.models.simulation import generator
from sojourn.valuation.arguments import common_shape, not_negative, whole_numbers

_STEPS_IN_SD = 250
_SAFE = 60.0
"""R times a surplus from which ruin, and even its square root, no longer shows."""


class Surplus(Result):
    """The surplus process of ruin theory: a fund that takes in premiums and pays claims, with no interest.

    Ruin is a fund below 0.

    Parameters
    ----------
    claims : Total, dict or frozen SciPy distribution
        The total claims of one period.
    premium : float
        The premium for one period.
    continuous : bool, default False
        Whether the fund is looked at all the time, which needs compound Poisson claims. Otherwise it is looked at when
        each period ends.

    Raises
    ------
    ModelError
        If the premium is not above 0, or the claims are certain.

    References
    ----------
    Kaas, R., Goovaerts, M., Dhaene, J. and Denuit, M. (2008). Modern Actuarial Risk Theory, 2nd edition. Springer.

    Examples
    --------
    >>> from scipy import stats
    >>> from sojourn import contingencies as lc
    >>> round(lc.Surplus(stats.expon(), premium=2).adjustment_coefficient, 4)
    0.7968
    """

    def __init__(self, claims: Claim, premium: float, *, continuous: bool = False) -> None:
        self._claims, self._premium = Total(claims), number(premium, "premium")
        if self._premium <= 0 or not self._claims.variance:
            raise ModelError("a surplus needs a premium above 0, and claims that are not certain")
        self._streams = _poisson_streams(self._claims._risk) if flag(continuous, "continuous") else []

    @property
    def adjustment_coefficient(self) -> float:
        """The R above 0 at which ln E exp(R × claims) equals R × premium."""
        if (margin := self._premium - self._claims.mean) <= 0:
            raise ModelError(f"the premium is not above the expected claims, {self._claims.mean:g}: ruin is certain")
        risk, guess = self._claims._risk, 2 * margin / self._claims.variance
        root = outward_root(lambda r: risk.cgf(r)[0] / r - self._premium if r else -margin, guess / 2)
        if np.isnan(root) or risk.support()[1] <= self._premium:
            raise ModelError(
                "there is no adjustment coefficient: claims have a heavy tail, or never exceed the premium"
            )
        return root

    def ruin_bounds(self, initial: ArrayLike) -> ConfidenceInterval:
        """Bounds on the probability that ruin ever comes.

        Parameters
        ----------
        initial : float or array_like
            The fund at the start.

        Returns
        -------
        ConfidenceInterval
            A lower bound, and Lundberg's upper bound exp(−R × initial).
        """
        rate, fund = self.adjustment_coefficient, not_negative(initial, "initial")
        if self._streams:
            deficit = max(_deficit(Convolution(claim), claim.cgf(rate)[0], rate, 0.0) for _, claim in self._streams)
        else:
            deficit = _deficit(self._exact, rate * self._premium, rate, self._premium)
        return ConfidenceInterval._make(scalar_or_array(np.exp(-rate * fund) / by) for by in (deficit, 1.0))

    def ruin_probability(self, initial: ArrayLike, horizon: ArrayLike | None = None) -> FloatOrArray:
        """The probability of ruin.

        Parameters
        ----------
        initial : float or array_like
            The fund at the start.
        horizon : int or array_like, optional
            Count only ruin within this many periods. In continuous time, use `simulate_ruin` for that.

        Returns
        -------
        float or ndarray
            The probability.
        """
        fund = not_negative(initial, "initial")
        if horizon is not None:
            if self._streams:
                raise ModelError("in continuous time, ruin within a horizon is simulated: use simulate_ruin")
            return scalar_or_array(self._within(fund, whole_numbers(horizon, "horizon")))
        if self._premium <= self._claims.mean:
            return scalar_or_array(np.ones(fund.shape))
        if self._claims._risk.support()[1] <= self._premium and not self._streams:
            return scalar_or_array(np.zeros(fund.shape))
        return scalar_or_array(self._by_ladder(fund).clip(0, 1) if self._streams else self._ever(fund))

    def simulate_ruin(self, initial: float, horizon: float, *, size: int = 100_000, seed: int = 0) -> Floats:
        """Simulate the time of ruin.

        Parameters
        ----------
        initial : float
            The fund at the start.
        horizon : float
            The number of periods to follow each path for.
        size : int, default 100000
            The number of paths.
        seed : int, default 0
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        ndarray
            The time of ruin on each path, which is infinite if ruin does not come within the horizon.
        """
        start, end = (number(not_negative(at, name), name) for at, name in ((initial, "initial"), (horizon, "horizon")))
        size = whole_number(size, "size", 1, MOST_DRAWS)
        rng, ruin, going = generator(seed), np.full(size, np.inf), np.arange(size)
        time, paid = np.zeros((2, len(going)))
        means = np.array([mean for mean, _ in self._streams] or [1.0])
        risks = [claim for _, claim in self._streams] or [self._claims._risk]
        while going.size:
            time += rng.exponential(1 / means.sum(), len(going)) if self._streams else 1.0
            kind = rng.choice(len(means), len(going), p=means / means.sum())
            paid += sum(risk.sums((kind == at).astype(np.int64), rng) for at, risk in enumerate(risks))
            ruined = (paid > (start + self._premium * time) * (1 + 1e-12)) & (time <= end)
            ruin[going[ruined]] = time[ruined]
            on = ~ruined & (time < end)
            going, time, paid = going[on], time[on], paid[on]
        return ruin

    def to_frame(self) -> pd.DataFrame:
        """The premium, and the mean and standard deviation of the claims, for one period."""
        row = {"premium": self._premium, "expected_claims": self._claims.mean, "std_dev": self._claims.std_dev}
        return pd.DataFrame(row, index=["each period"])

    def _title(self) -> str:
        return f"A surplus in {'continuous' if self._streams else 'discrete'} time"

    @property
    def _exact(self) -> Convolution:
        exact = self._claims._by("exact")
        assert isinstance(exact, Convolution)
        return exact

    def _on_walks(self, width: float, solve: Callable[[Walk], Floats]) -> Floats:
        """On the claims' own unit if that spans `width`; otherwise on two fine steps, extrapolated to none."""
        exact, premium, finest = self._exact, self._premium, width / MOST_POINTS
        unit = common_unit(np.array([exact.unit, premium])) if exact.unit else 0.0
        if unit >= finest > 0:
            return solve(Walk(exact, premium, unit, rounded=False)).clip(0, 1)
        step = max(self._claims.std_dev / _STEPS_IN_SD, 2 * finest)
        step = premium / np.floor(premium / step) if premium > step else step
        coarse, fine = (solve(Walk(exact, premium, each, rounded=True)) for each in (step, step / 2))
        return np.clip(fine + (fine - coarse) / 3, 0, 1)

    def _within(self, fund: Floats, horizon: Floats) -> Floats:
        common_shape({"initial": fund, "horizon": horizon})
        fund, horizon = np.broadcast_arrays(fund, horizon)
        last, spread = horizon.max(initial=0), self._claims.std_dev
        gain = max(self._premium - float(self._exact.quantile(np.array(1e-12))), 0.0)
        drift = last * max(self._premium - self._claims.mean, 0.0) + 12 * np.sqrt(last) * spread
        width = fund.max(initial=0.0) + gain + min(last * gain, drift) + spread
        return self._on_walks(width, lambda walk: walk.ruin_within(fund, horizon, width, gain))

    def _ever(self, fund: Floats) -> Floats:
        rate = min(self.adjustment_coefficient, 0.5 / self._claims.std_dev)  # a steeper tilt would magnify rounding
        width = 2 * max(_SAFE / rate, self._premium)
        return self._on_walks(width, lambda walk: walk.ruin_ever(fund, width, rate))

    def _by_ladder(self, fund: Floats) -> Floats:
        """Pollaczek and Khinchine: the greatest loss is a geometric sum of record losses."""
        size, share = MOST_POINTS // 2, self._claims.mean / self._premium
        step = (fund.max(initial=0.0) + self._claims.mean / sum(mean for mean, _ in self._streams)) * 4 / size
        edges = (np.arange(size) + 0.5) * step
        excess = sum(mean * Convolution(claim).stop_loss(edges) for mean, claim in self._streams)
        damping = np.exp(-25 * np.arange(size) / size)
        records = np.fft.rfft(-np.diff(excess, prepend=self._claims.mean) / self._premium * damping)
        greatest = np.fft.irfft((1 - share) / (1 - records), size) / damping
        return np.asarray(np.interp(fund, np.append(0.0, edges), np.append(share, 1 - np.cumsum(greatest))))


def _deficit(claims: Convolution, level: float, rate: float, start: float) -> float:
    """The greatest E exp(R × deficit), over the funds from `start` up that a claim may exceed. `level` is K(R)."""
    if claims.cdf(np.array(start), -1) < 1e-6:
        return np.inf
    last = max(float(claims.quantile(np.array(1 - 1e-5))), start)
    if claims.unit:
        funds = np.append(start, claims.points[(claims.points > start) & (claims.points < last)])
        masses = np.cumsum(claims.atoms * np.exp(rate * np.minimum(claims.points - last, 0.0)))
        below = masses[np.searchsorted(claims.points, funds + ON_POINT * claims.step) - 1]
    else:
        grid = np.union1d(claims.points[claims.points < last], [start, last, claims.points[0] - 1]).astype(np.float64)
        middles = np.exp(rate * ((grid[1:] + grid[:-1]) / 2 - last))
        funds, below = grid[1:], np.cumsum(np.diff(claims.cdf(grid)) * middles)
        funds, below = funds[funds >= start], below[funds >= start]
    beyond = claims.cdf(funds, -1)
    seen = beyond >= 1e-6
    means = ((np.exp(level - rate * last) - below) * np.exp(rate * (last - funds)))[seen] / beyond[seen]
    return float(means.max() if means.max() > 1.001 * means[0] else means[0])


def _poisson_streams(risk: Risk) -> list[tuple[float, Risk]]:
    """The expected number and the size of each kind of claim."""
    if isinstance(risk, Sum):
        return [stream for part in risk.parts for stream in _poisson_streams(part)]
    if not isinstance(risk, Compound) or not isinstance(risk.count, Poisson) or risk.count.spread:
        raise ModelError("in continuous time the claims must come from compound_poisson")
    if Convolution(risk.claim).cdf(np.array(-1e-9 * abs(risk.claim.cumulant(1)))) > 1e-6:
        raise ModelError("in continuous time a claim cannot be negative")
    return [(risk.count.mean, risk.claim)]
