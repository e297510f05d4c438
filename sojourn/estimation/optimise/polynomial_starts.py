"""Starts that hunt for the maxima which thin data give to a polynomial plus an exponential.

The polynomial can carry the general level while the exponential becomes a spike on a few events: at either end of the
range if it has two terms, and anywhere if it has more. The laws' own starts follow the broad shape and miss these.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebfit

from sojourn._common.arrays import Floats
from sojourn.models.laws import GM, LGM, Law, Makeham
from sojourn.models.laws.law import CrudeRates

_WIDTHS = np.geomspace(0.3, 1e-3, 8)  # as shares of the range
_CENTRES = 48


def can_spike(law: Law) -> bool:
    return isinstance(law, Makeham) or (isinstance(law, GM | LGM) and law.r > 0 and law.s > 1)


def spikes(law: Law, crude: CrudeRates) -> Iterator[list[float]]:
    """Values of all the law's parameters: the likeliest few spikes of each kind."""
    t, total = law._time(crude.clock), crude.events.sum()
    low, span, r, s = t.min(), np.ptp(t), getattr(law, "r", 1), getattr(law, "s", 2)
    if not span or not total:
        return
    mean, deviation = crude.spread(t)
    tilt = (crude.events @ t / total - mean) / deviation**2 if r > 1 else 0.0
    line = crude.rate * (1 + (t - mean) * np.clip(tilt, -0.9 / (low + span - mean), 0.9 / (mean - low)))
    widths, struck = span * _WIDTHS[:, None], t[crude.events > 0]
    kinds = [((low - t) / widths, 1), ((t - low - span) / widths, 1)]
    if s > 2:
        centres = struck[np.unique(np.linspace(0, len(struck) - 1, _CENTRES).astype(np.intp))]
        kinds += [
            (-0.5 * ((t - centres[:, None]) / width) ** 2, 1 + (place > 0))
            for place, width in enumerate(widths[1::2] * 0.7)
        ]
    for exponents, most in kinds:
        levels = np.log(total / (np.exp(exponents) @ crude.exposure))
        excess = np.exp(exponents + levels[:, None])[:, crude.events > 0] / line[crude.events > 0] - 1
        shares = np.geomspace(0.5 / max(total, 1), 0.7, 8)
        heights = np.log1p(shares[:, None, None] * excess) @ crude.events[crude.events > 0]
        for row in np.argsort(-heights.max(axis=0))[:most]:
            share = shares[heights[:, row].argmax()]
            yield _values(law, t, (1 - share) * line, exponents[row] + levels[row] + np.log(share))


def _values(law: Law, t: Floats, line: Floats, exponent: Floats) -> list[float]:
    if isinstance(law, GM | LGM):
        x = (t - law.centre) / law.scale
        polynomial, growth = chebfit(x, line, 1, full=True)[0], chebfit(x, exponent, min(law.s - 1, 2), full=True)[0]
        return list(law._padded(polynomial.tolist(), growth.tolist()))
    log_beta, gamma = chebfit(t, exponent, 1, full=True)[0]
    return [line[0], np.exp(log_beta), gamma]
