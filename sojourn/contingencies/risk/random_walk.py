"""The running total of claims less premiums, as a random walk on equal steps."""

from dataclasses import dataclass

import numpy as np

from sojourn._common.arrays import Floats
from sojourn.contingencies.risk.distributions import Convolution
from sojourn.contingencies.risk.lattice import ON_POINT


@dataclass(frozen=True)
class Walk:
    """Unless each period's loss is a multiple of `step`, it is `rounded` to one in a way that keeps its mean."""

    claims: Convolution
    premium: float
    step: float
    rounded: bool

    def ruin_within(self, fund: Floats, horizon: Floats, width: float, gain: float) -> Floats:
        """Ruin within n periods is ruin in the first, or within n − 1 from the fund that it leaves.

        A fund beyond `width` is safe, and no period adds more than `gain`.
        """
        from scipy.signal import fftconvolve

        size, down = int(width / self.step) + 3, int(gain / self.step) + 2
        beyond = self._tail(np.arange(-down - 1.0, size))
        moves, ruin, found = -np.diff(beyond), np.zeros(size), np.zeros(fund.shape)
        for period in range(1, int(horizon.max(initial=0)) + 1):
            ruin = beyond[down + 1 :] + fftconvolve(ruin, moves)[down : down + size]
            found[horizon == period] = self._read(ruin, fund[horizon == period])
        return found

    def ruin_ever(self, fund: Floats, width: float, rate: float) -> Floats:
        """Spitzer's identity gives the greatest height. Tilting by half a `rate` of at most R avoids a root at 1."""
        half = 2 ** int(np.log2(max(width / self.step, 64)))
        steps = np.fft.fftfreq(2 * half, 0.5 / half)
        moves = np.fft.ifftshift(-np.diff(self._tail(np.arange(-half - 1.0, half))))
        moves[self.premium + (steps - 2) * self.step > self.claims.quantile(np.array(1 - 1e-11))] = 0.0
        tilt = np.exp(np.clip(rate * self.step * steps / 2, -600, 600))
        terms = np.fft.irfft(-np.log(1 - np.fft.rfft(moves * tilt))) * (steps > 0)
        height = np.fft.irfft(np.exp(np.fft.rfft(terms) - terms @ (1 / tilt)))[:half] / tilt[:half]
        return self._read(np.append(np.cumsum(height[:0:-1])[::-1], 0.0), fund)

    def _tail(self, steps: Floats) -> Floats:
        """The chance that a period's loss is more than so many steps."""
        edges = self.premium + steps * self.step
        if not self.rounded:
            return self.claims.cdf(edges, -1)
        return (self.claims.stop_loss(edges) - self.claims.stop_loss(edges + self.step)) / self.step

    def _read(self, ruin: Floats, fund: Floats) -> Floats:
        """At any fund, from the chances of rising above each step. A rounded walk does so half a step further up."""
        places = fund / self.step - self.rounded / 2
        below = np.floor(places + ON_POINT).clip(0, len(ruin) - 2).astype(np.intp)
        found = ruin[below] + self.rounded * (places - below) * (ruin[below + 1] - ruin[below])
        return np.where(places < len(ruin) - 1, found, 0.0)
