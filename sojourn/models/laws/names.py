"""Laws by name, for study files and the command line."""

import re
from typing import Any

from sojourn._common.labels import listing
from sojourn.errors import ModelError
from sojourn.models.laws.classical import Constant, Gompertz, Makeham
from sojourn.models.laws.distributions import Lognormal, Normal, Pareto, Weibull
from sojourn.models.laws.law import Law
from sojourn.models.laws.logistic import Beard, Kannisto, Perks
from sojourn.models.laws.piecewise import Hermite, LogSpline, Piecewise
from sojourn.models.laws.polynomial import GM, LGM

_PLAIN = Constant, Gompertz, Makeham, Perks, Beard, Kannisto, Hermite, Weibull, Lognormal, Normal, Pareto
_LAWS: dict[str, Any] = {law.__name__.lower(): law for law in (*_PLAIN, GM, LGM, Piecewise, LogSpline)}
_EXAMPLES = [
    *(law.__name__.lower() for law in _PLAIN),
    "gm(2,2)",
    "lgm(0,2)",
    "piecewise(60,70)",
    "logspline(50,70,90)",
]


def law_named(text: str) -> Law:
    """The law written as "makeham", "gm(2,2)", "piecewise(60,70)" or "pareto(beta=1.5)"."""
    unknown = ModelError(f"unknown law {text!r}; write one such as {listing(_EXAMPLES, len(_EXAMPLES))}")
    match = re.fullmatch(r"([a-z_-]+)(?:\((.*)\))?", "".join(str(text).lower().split()))
    if not match or (kind := _LAWS.get(re.sub("[_-]", "", match[1]))) is None:
        raise unknown
    try:
        items = [item.rpartition("=") for item in (match[2] or "").split(",") if item]
        numbers = [float(value) for name, _, value in items if not name]
        options = {name: value if name == "on" else float(value) for name, _, value in items if name}
        law: Law = kind(numbers, **options) if kind in (Piecewise, LogSpline) else kind(*numbers, **options)
    except ModelError:
        raise
    except (TypeError, ValueError):
        raise unknown from None
    return law
