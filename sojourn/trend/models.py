"""The trend models. Each is ln m(x, t) = a(x) + Σ b_i(x) k_i(t) + g(t − x), with some terms fixed or left out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from sojourn._common.arrays import Floats

ModelName: TypeAlias = Literal["lee_carter", "cbd", "apc", "m7", "plat"]
MODEL_NAMES: tuple[ModelName, ...] = get_args(ModelName)
Loading: TypeAlias = Callable[[Floats], Floats]
"""How a period index bears on each age, as a function of the ages less their mean."""

YOUNG_AGE = 40
"""Plat's model takes its third index when the cells have ages below this."""


@dataclass(frozen=True)
class TrendModel:
    """What the engine needs to know of a model.

    `loadings` has an entry for each period index: a function of age, or None for a loading b that is estimated and
    sums to 1. Beside an `age_term`, each index sums to 0. The cohort term is orthogonal to the polynomials in the year
    of birth up to `cohort_degree`, and is absent if that is None. If `cohort_drifts`, later cohorts are forecast by
    ARIMA(1,1,0) with drift, and otherwise by AR(1).
    """

    title: str
    formula: str
    loadings: Mapping[str, Loading | None]
    age_term: bool
    cohort_degree: int | None = None
    cohort_drifts: bool = False


def _square(centred: Floats) -> Floats:
    return np.asarray(centred**2 - np.mean(centred**2))


def _young(centred: Floats) -> Floats:
    return np.maximum(-centred, 0.0)


MODELS = {
    "lee_carter": TrendModel("Lee-Carter", "a(x) + b(x) k(t)", {"k": None}, age_term=True),
    "cbd": TrendModel("CBD", "k1(t) + (x - mean) k2(t)", {"k1": np.ones_like, "k2": np.positive}, age_term=False),
    "apc": TrendModel(
        "APC", "a(x) + k(t) + g(t - x)", {"k": np.ones_like}, age_term=True, cohort_degree=1, cohort_drifts=True
    ),
    "m7": TrendModel(
        "M7",
        "k1(t) + (x - mean) k2(t) + ((x - mean)^2 - variance) k3(t) + g(t - x)",
        {"k1": np.ones_like, "k2": np.positive, "k3": _square},
        age_term=False,
        cohort_degree=2,
    ),
    "plat": TrendModel(
        "Plat",
        "a(x) + k1(t) + (mean - x) k2(t) + g(t - x)",
        {"k1": np.ones_like, "k2": np.negative},
        age_term=True,
        cohort_degree=2,
    ),
    "plat_young": TrendModel(
        "Plat with young ages",
        "a(x) + k1(t) + (mean - x) k2(t) + max(mean - x, 0) k3(t) + g(t - x)",
        {"k1": np.ones_like, "k2": np.negative, "k3": _young},
        age_term=True,
        cohort_degree=2,
    ),
}
