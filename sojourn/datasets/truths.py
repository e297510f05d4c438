"""The intensities from which the portfolios are simulated."""

from collections.abc import Mapping
from math import log
from typing import Any, TypeVar

from sojourn._common.labels import position
from sojourn.models import Constant, Gompertz, Makeham, MarkovModel, Select

T = TypeVar("T")

SEX = {"F": 1.0, "M": 1.4}
SMOKER = {"no": 1.0, "yes": 1.8}


def truth(name: str, *, sex: str = "F", smoker: str = "no") -> MarkovModel:
    """The true model behind a simulated data set, against which an estimate can be checked.

    Parameters
    ----------
    name : {"portfolio", "disability", "lives"}
        The data set.
    sex : {"F", "M"}, default "F"
        The sex, which matters only for the portfolio.
    smoker : {"no", "yes"}, default "no"
        Whether the life smokes, which matters only for the portfolio.

    Returns
    -------
    MarkovModel
        The model.

    Raises
    ------
    ModelError
        If there is no such data set or level.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.datasets.truth("portfolio").transitions
    (('Active', 'Death'), ('Active', 'Lapse'))
    """
    mortality = Select(Makeham(alpha=4e-4, beta=2e-5, gamma=0.097), 5, factor=0.87)
    models: dict[str, Any] = {
        "portfolio": {
            ("Active", "Death"): _chosen(SEX, sex, "sex") * _chosen(SMOKER, smoker, "smoker") * mortality,
            ("Active", "Lapse"): Makeham(alpha=0.03, beta=0.09, gamma=-0.4, on="duration"),
        },
        "disability": {
            ("active", "disabled"): Gompertz(beta=4e-4, gamma=0.07),
            ("disabled", "active"): Constant(0.25),
            ("active", "dead"): Makeham(alpha=5e-4, beta=10**-4.12, gamma=0.038 * log(10)),
            ("disabled", "dead"): Gompertz(beta=2e-3, gamma=0.055),
        },
        "lives": {("alive", "dead"): Makeham(alpha=4e-3, beta=1e-5, gamma=0.107)},
    }
    return MarkovModel(_chosen(models, name, "simulated portfolio"))


def _chosen(options: Mapping[str, T], label: str, kind: str) -> T:
    return list(options.values())[position(label, list(options), kind)]
