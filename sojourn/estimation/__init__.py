"""Experience and a model to an estimate: fits, crude rates and estimates that assume no law."""

from sojourn.estimation.compare import Comparison, compare
from sojourn.estimation.confidence.sets import JointSet
from sojourn.estimation.fit import fit
from sojourn.estimation.head_counts import census_decrements, decrement_probabilities, head_count_intensities
from sojourn.estimation.nonparametric import (
    AalenJohansen,
    NelsonAalen,
    SurvivalCurve,
    aalen_johansen,
    kaplan_meier,
    nelson_aalen,
    turnbull,
)
from sojourn.estimation.occurrence_exposure import occurrence_exposure, rate_distribution, study_size
from sojourn.estimation.ratios.cox import CoxEstimate, cox
from sojourn.estimation.ratios.rate_ratios import RateRatios, rate_ratios
from sojourn.estimation.results.fit import Fit
from sojourn.estimation.samples import mean_interval, proportion_interval, resample, sample_interval
from sojourn.estimation.two_groups import TwoGroups, two_groups

__all__ = [
    "AalenJohansen",
    "Comparison",
    "CoxEstimate",
    "Fit",
    "JointSet",
    "NelsonAalen",
    "RateRatios",
    "SurvivalCurve",
    "TwoGroups",
    "aalen_johansen",
    "census_decrements",
    "compare",
    "cox",
    "decrement_probabilities",
    "fit",
    "head_count_intensities",
    "kaplan_meier",
    "mean_interval",
    "nelson_aalen",
    "occurrence_exposure",
    "proportion_interval",
    "rate_distribution",
    "rate_ratios",
    "resample",
    "sample_interval",
    "study_size",
    "turnbull",
    "two_groups",
]
