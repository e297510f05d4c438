"""Estimates that assume no law."""

from sojourn.estimation.nonparametric.aalen_johansen import AalenJohansen, aalen_johansen
from sojourn.estimation.nonparametric.kaplan_meier import SurvivalCurve, kaplan_meier, turnbull
from sojourn.estimation.nonparametric.nelson_aalen import NelsonAalen, nelson_aalen

__all__ = [
    "AalenJohansen",
    "NelsonAalen",
    "SurvivalCurve",
    "aalen_johansen",
    "kaplan_meier",
    "nelson_aalen",
    "turnbull",
]
