"""Start values for a formula of which nothing is known."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sojourn._common.arrays import Bools, Floats
from sojourn.errors import FitError
from sojourn.models.laws.initial_values import CrudeRates

if TYPE_CHECKING:
    from sojourn.models.laws.law import Law

_DRAWS_A_PARAMETER = 400


def guessed(law: "Law", crude: CrudeRates, hints: Mapping[str, float] | None = None) -> list[Sequence[float]]:
    """Seeded draws over many magnitudes. The best fits, and the best shapes at any level, are polished."""
    known = [(hints or {}).get(name) if value is None else value for name, value in law.values.items()]
    if None not in known:
        return [[value for value in known if value is not None]]
    signed = np.array([parameter.domain == "real" for parameter in law.parameters])
    draws = _draws(signed, _DRAWS_A_PARAMETER * known.count(None))
    draws = np.where([value is None for value in known], draws, np.array(known, dtype=np.float64))
    expected = np.array([crude.expected(law, theta) for theta in draws])
    with np.errstate(over="ignore"):
        deviance = (crude.residuals(expected) ** 2).sum(axis=1)
    if not (usable := np.isfinite(deviance)).any():
        raise FitError(f"no values were found at which {law!r} is positive over the data: give start values")
    best = np.union1d(np.argsort(deviance[usable])[:3], np.argsort(-_likeness(crude, expected[usable]))[:6])
    polished = []
    for theta in draws[usable][best]:
        by_ratios = _polished(law, crude, theta, np.zeros_like(signed))
        polished += [_polished(law, crude, start, signed).tolist() for start in (theta, by_ratios)]
    return crude.likeliest(law, polished, 3)


def _draws(signed: Bools, count: int) -> Floats:
    """Magnitudes from 1e-6 to 300, some of them negative, and some close to 1 as the base of a power is."""
    random, size = np.random.default_rng(0), (count, signed.size)
    draws = 10 ** random.uniform(-6, 2.5, size) * np.where(signed & (random.random(size) < 0.3), -1, 1)
    near_one = np.exp(random.choice([-1, 1], size) * 10 ** random.uniform(-3.5, 0, size))
    return np.where(random.random(size) < 0.15, near_one, draws)


def _likeness(crude: CrudeRates, expected: Floats) -> Floats:
    """The correlation of each row's rates with the crude rates, which neither a multiple nor a constant changes."""
    seen = crude.exposure > 0
    exposure, events = crude.exposure[seen], crude.events[seen]
    weight = exposure**2 / (events + 1)
    rates = np.vstack([events, expected[:, seen]]) / exposure
    with np.errstate(all="ignore"):
        rates = rates / rates.max(axis=1, keepdims=True)
        rates = (rates - np.average(rates, axis=1, weights=weight, keepdims=True)) * np.sqrt(weight / weight.sum())
        return np.asarray(np.nan_to_num(rates[1:] @ rates[0] / (np.linalg.norm(rates[1:], axis=1) + 1e-10)))


def _polished(law: "Law", crude: CrudeRates, theta: Floats, added: Bools) -> Floats:
    """Least squares over the free values. Those that are `added` to may change sign; the others move by ratios."""
    from scipy.optimize import leastsq

    free = np.array([value is None for value in law._values])
    padding = np.zeros(free.sum())  # the solver wants no fewer residuals than values

    def moved(point: Floats) -> Floats:
        values = theta.copy()
        values[free] = np.where(added[free], point, theta[free] * np.exp(np.clip(point, -100, 100)))
        return values

    def residuals(point: Floats) -> Floats:
        found = crude.residuals(crude.expected(law, moved(point)))
        spread = 3 * np.sqrt(crude.events + 1)  # beyond which they grow as logs, so that a wrong level is soon cured
        return np.append(np.minimum(spread * np.arcsinh(found / spread), 1e6), padding)

    with np.errstate(all="ignore"):
        start = np.where(added[free], theta[free], 0.0)
        return moved(leastsq(residuals, start, maxfev=40 * (free.sum() + 1), ftol=1e-6, full_output=True)[0])
