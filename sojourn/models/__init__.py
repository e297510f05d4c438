"""What might be true: laws, Markov models, their probabilities and simulated histories."""

from sojourn.models.by_class import ByClass
from sojourn.models.improved import Improved
from sojourn.models.intensity import Intensity
from sojourn.models.joint import joint_model
from sojourn.models.laws import (
    GM,
    LGM,
    Beard,
    Constant,
    Gompertz,
    Hermite,
    Kannisto,
    Law,
    LifelinesModel,
    Lognormal,
    LogSpline,
    Makeham,
    Multiple,
    Normal,
    Parameter,
    Pareto,
    Perks,
    Piecewise,
    RateFunction,
    Select,
    StatsmodelsModel,
    SurvivalFunction,
    Weibull,
)
from sojourn.models.markov import MarkovModel
from sojourn.models.year_end import AtYearEnd

__all__ = [
    "GM",
    "LGM",
    "AtYearEnd",
    "Beard",
    "ByClass",
    "Constant",
    "Gompertz",
    "Hermite",
    "Improved",
    "Intensity",
    "Kannisto",
    "Law",
    "LifelinesModel",
    "LogSpline",
    "Lognormal",
    "Makeham",
    "MarkovModel",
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
    "joint_model",
]
