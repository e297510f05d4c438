"""Carrying a trend model on above its last fitted age."""

from dataclasses import replace

import numpy as np
from scipy.special import log_expit, logit

from sojourn._common.arrays import Floats
from sojourn.trend.grid import Grid
from sojourn.trend.predictor import Terms

LAST_AGE = 120
LEAST_AGE_TO_CLOSE = 60
"""Rates that stop below this age say too little of old age to be carried on."""

_TAPER_FROM = 85
_SLOPE_AGES = 10  # more ages steady the slope, but take it from further away
_SLOPES = 0.08, 0.15  # the yearly rise in the logit of the force that human populations show at old ages
_HIGHEST_FORCE = 0.95


def is_closed(grid: Grid) -> bool:
    return bool(grid.ages[-1] >= LEAST_AGE_TO_CLOSE)


def taper_start(grid: Grid) -> int:
    """The age above which change over time fades, to none at `LAST_AGE`."""
    return max(int(grid.ages[-1]), _TAPER_FROM)


def tapering(grid: Grid) -> Floats:
    """For the fitted ages and those of the closure, the share of the change over time that each takes."""
    above = np.arange(grid.ages[-1] + 1, LAST_AGE + 1 if is_closed(grid) else 0)
    return np.append(np.ones(len(grid.ages)), np.interp(above, [taper_start(grid), LAST_AGE], [1.0, 0.0]))


def closed(terms: Terms, grid: Grid) -> Terms:
    """The terms with the ages of the closure.

    Kannisto's curve carries the rates of the last fitted year on, and the last fitted age lends its loadings. Each
    cohort keeps its own term as it ages, so the curve is laid through the rates without that term.
    """
    taper, indices = tapering(grid)[len(grid.ages) :], terms.indices[:, len(grid.years) - 1]
    last = (terms.age + terms.loadings @ indices)[-_SLOPE_AGES:]
    logits, deaths = logit(np.minimum(np.exp(last), _HIGHEST_FORCE)), grid.events.sum(axis=1)[-_SLOPE_AGES:]
    slope = np.clip(np.polyfit(np.arange(len(last)), logits, 1, w=np.sqrt(deaths + 0.5))[0], *_SLOPES)
    curve = np.maximum(log_expit(logits[-1] + slope * np.arange(1, len(taper) + 1)), last[-1])
    loadings = np.outer(taper, terms.loadings[-1])
    age = np.append(terms.age, curve - loadings @ indices)
    return replace(terms, age=age, loadings=np.vstack([terms.loadings, loadings]))
