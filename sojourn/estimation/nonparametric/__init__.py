"""Estimates that assume no law."""

from sojourn.estimation.nonparametric.aalen_johansen import AalenJohansen, aalen_johansen
from sojourn.estimation.nonparametric.kaplan_meier import kaplan_meier
from sojourn.estimation.nonparametric.nelson_aalen import NelsonAalen, nelson_aalen
from sojourn.estimation.nonparametric.survival_curve import SurvivalCurve
from sojourn.estimation.nonparametric.turnbull import turnbull

__all__ = [
    "AalenJohansen",
    "NelsonAalen",
    "SurvivalCurve",
    "aalen_johansen",
    "kaplan_meier",
    "nelson_aalen",
    "turnbull",
]
