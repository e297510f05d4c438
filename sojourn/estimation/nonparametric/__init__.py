"""Estimates that assume no law."""

from sojourn.estimation.nonparametric.cumulative import NelsonAalen, nelson_aalen
from sojourn.estimation.nonparametric.product import AalenJohansen, aalen_johansen
from sojourn.estimation.nonparametric.survival import SurvivalCurve, kaplan_meier, turnbull

__all__ = [
    "AalenJohansen",
    "NelsonAalen",
    "SurvivalCurve",
    "aalen_johansen",
    "kaplan_meier",
    "nelson_aalen",
    "turnbull",
]
