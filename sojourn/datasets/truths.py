"""The intensities from which the portfolios are simulated."""

from math import log

from sojourn._common.labels import position
from sojourn.models import Constant, Gompertz, Makeham, MarkovModel

SEX = {"F": 1.0, "M": 1.4}
SMOKER = {"no": 1.0, "yes": 1.8}


def truth(name: str, *, sex: str = "F", smoker: str = "no") -> MarkovModel:
    """The true model behind "portfolio", "disability" or "lives". Sex and smoking matter only in the first."""
    position(name, ("portfolio", "disability", "lives"), "simulated portfolio")
    mortality = Makeham(alpha=5e-4, beta=10**-4.12, gamma=0.038 * log(10))
    if name == "lives":
        return MarkovModel({("alive", "dead"): Makeham(alpha=4e-3, beta=1e-5, gamma=0.107)})
    if name == "disability":
        return MarkovModel(
            {
                ("active", "disabled"): Gompertz(beta=4e-4, gamma=0.07),
                ("disabled", "active"): Constant(0.25),
                ("active", "dead"): mortality,
                ("disabled", "dead"): Gompertz(beta=2e-3, gamma=0.055),
            }
        )
    rating = SEX[sex] * SMOKER[smoker]
    return MarkovModel(
        {
            ("Active", "Death"): rating * Makeham(alpha=4e-4, beta=2e-5, gamma=0.097),
            ("Active", "Lapse"): Makeham(alpha=0.03, beta=0.09, gamma=-0.4, on="duration"),
        }
    )
