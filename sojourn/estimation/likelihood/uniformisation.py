"""Many small matrix exponentials at once, by uniformisation (Jensen's method).

With a speed v at least as great as every total rate of exit, exp(A) is the sum over k of Poisson(k; v) J^k, where
J = I + A / v is a transition matrix. Every term is positive, so small probabilities keep their digits. The series also
gives derivatives and conditional paths, which `scipy.linalg.expm` does not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, xlogy

from sojourn._common.arrays import Floats

MOST_JUMPS = 400
"""The expected jumps in one step beyond which the series is too long to be worth summing."""


@dataclass(frozen=True, eq=False)
class Uniformised:
    """One step for each of n pairs of visits. The last axis is always the pair, which is the quickest layout.

    `jumps` is J, by state left, state entered and pair. `poisson` is the chance of each number of jumps.
    """

    jumps: Floats
    poisson: Floats

    @classmethod
    def of(cls, integrals: Floats) -> "Uniformised":
        """From the integral of each rate over the step, by state left, state entered and pair; 0 on the diagonal."""
        identity, leaving = np.eye(len(integrals))[..., None], integrals.sum(axis=1)
        speed = max(float(leaving.max(initial=0.0)), 1e-30)
        count = np.arange(int(speed + 8 * np.sqrt(speed)) + len(integrals) + 6)
        poisson = np.exp(xlogy(count, speed) - speed - gammaln(count + 1))
        return cls(integrals / speed + identity * (1 - leaving / speed), poisson)

    def forward(self, chances: Floats) -> Floats:
        """Row vectors (by state and pair) times each power of J, along a new first axis."""
        return self._powers("gn,ghn->hn", chances)

    def backward(self, values: Floats) -> Floats:
        """Each power of J times column vectors (by state and pair), along a new first axis."""
        return self._powers("hn,ghn->gn", values)

    def mixed(self, series: Floats) -> Floats:
        """The Poisson mixture of such a series: the vectors carried over the whole step."""
        return (self.poisson @ series.reshape(len(series), -1)).reshape(series.shape[1:])

    def derivatives(self, forward: Floats, backward: Floats) -> Floats:
        """The derivative of (row vector) exp(A) (column vector) by each entry of A, from the series of the two."""
        order = np.arange(len(self.poisson))
        kernel = np.append(self.poisson / (order + 1), np.zeros(len(order)))[order[:, None] + order]
        later = (kernel @ backward.reshape(len(order), -1)).reshape(backward.shape)
        return np.asarray(np.einsum("mgn,mhn->ghn", forward, later))

    def _powers(self, product: str, vectors: Floats) -> Floats:
        series = np.empty((len(self.poisson), *vectors.shape))
        series[0] = vectors
        for order in range(1, len(series)):
            np.einsum(product, series[order - 1], self.jumps, out=series[order])
        return series
