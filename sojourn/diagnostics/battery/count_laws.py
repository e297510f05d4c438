"""The law of a cell's events, from their mean and variance: tail probabilities, and draws for the bootstrap."""

import numpy as np
from scipy.special import betainc, gammainc, gammaincc

from sojourn._common.arrays import Floats


def count_tails(count: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """P(N ≤ count) and P(N ≥ count) for the binomial, Poisson or negative binomial law with these two moments."""
    ratio = variance / mean
    poisson = np.abs(ratio - 1) < 1e-6
    size = mean / np.where(poisson, 1.0, np.abs(ratio - 1))
    wide, share, held = ratio > 1, np.minimum(ratio, 1 / ratio), np.maximum(count, 0.0)
    below = betainc(np.where(wide, size, np.maximum(size - held, 1e-12)), held + 1, share)
    above = betainc(np.maximum(held, 1e-300), np.where(wide, size, np.maximum(size - held + 1, 1.0)), 1 - share)
    below = np.where(poisson, gammaincc(held + 1, mean), below)
    above = np.where(poisson, gammainc(held, mean), above)
    return np.where(count < 0, 0.0, below), np.where(count <= 0, 1.0, above)


def gamma_tails(total: Floats, mean: Floats, variance: Floats, skewness: Floats) -> tuple[Floats, Floats]:
    """P(S ≤ total) and P(S ≥ total) for the translated gamma law with these three moments."""
    shape, sign = 4 / np.maximum(skewness**2, 1e-8), np.where(skewness < 0, -1.0, 1.0)
    point = np.maximum(shape + sign * (total - mean) * np.sqrt(shape / variance), 0.0)
    near, far = gammainc(shape, point), gammaincc(shape, point)
    return np.where(sign > 0, near, far), np.where(sign > 0, far, near)


def draw_poisson(mean: Floats, ratio: Floats, whole: bool, generator: np.random.Generator) -> Floats:
    """Poisson counts, or negative binomial ones or compound Poisson sums with `ratio` times their variance."""
    if not whole:
        return np.asarray(ratio * generator.gamma(2 * generator.poisson(1.5 * mean / ratio), 1 / 3))
    if ratio.max() <= 1 + 1e-9:
        return generator.poisson(mean).astype(np.float64)
    extra = np.maximum(ratio - 1, 1e-9)
    return generator.negative_binomial(mean / extra, 1 / (1 + extra)).astype(np.float64)


def draw_binomial(trials: Floats, q: Floats, ratio: Floats, generator: np.random.Generator) -> Floats:
    """Binomial counts of events that each have the size `ratio`. Part of a trial has that part of the chance."""
    part, full = np.modf(trials / ratio)
    return np.asarray(ratio * (generator.binomial(full.astype(np.int64), q) + generator.binomial(1, part * q)))
