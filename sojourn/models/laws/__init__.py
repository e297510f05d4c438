"""Laws: formulas for intensities."""

from sojourn.models.laws.classical import Constant, Gompertz, Makeham
from sojourn.models.laws.custom import RateFunction, SurvivalFunction
from sojourn.models.laws.distributions import Lognormal, Normal, Pareto, Weibull
from sojourn.models.laws.law import Law, Parameter
from sojourn.models.laws.lifelines_model import LifelinesModel
from sojourn.models.laws.logistic import Beard, Kannisto, Perks
from sojourn.models.laws.names import law_named as law_named
from sojourn.models.laws.piecewise import Hermite, LogSpline, Piecewise
from sojourn.models.laws.polynomial import GM, LGM
from sojourn.models.laws.relations import nesting as nesting
from sojourn.models.laws.relations import singular_points as singular_points
from sojourn.models.laws.relative import Multiple, Select
from sojourn.models.laws.statsmodels_model import StatsmodelsModel

__all__ = [
    "GM",
    "LGM",
    "Beard",
    "Constant",
    "Gompertz",
    "Hermite",
    "Kannisto",
    "Law",
    "LifelinesModel",
    "LogSpline",
    "Lognormal",
    "Makeham",
    "Multiple",
    "Normal",
    "Parameter",
    "Pareto",
    "Perks",
    "Piecewise",
    "RateFunction",
    "Select",
    "StatsmodelsModel",
    "SurvivalFunction",
    "Weibull",
]
