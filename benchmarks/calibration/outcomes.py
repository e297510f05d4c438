"""The outcome of a check on one portfolio.

An interval or a test gives a standardised error z, or an array of them where a check averages over cells. It lies
beyond ±1.96 just when the interval misses or the test rejects, and is near standard normal if all is well, so a few
portfolios already show its spread. A band, a joint set or a verdict gives True or False.
"""

import numpy as np
from scipy.special import ndtri

CRITICAL = ndtri(0.975)


def interval_error(truth, lower, upper, scale=np.asarray):
    """From 95% limits. They should be roughly symmetric on the `scale`."""
    truth, lower, upper = (scale(np.asarray(value, dtype=float)) for value in (truth, lower, upper))
    return CRITICAL * (2 * truth - lower - upper) / (upper - lower)


def p_value_error(p_value):
    """The size of a normal deviate with this two-sided p-value. One of exactly 5% rejects."""
    return -ndtri(np.clip(np.asarray(p_value, dtype=float), 1e-12, 1) * (1 - 1e-9) / 2)
