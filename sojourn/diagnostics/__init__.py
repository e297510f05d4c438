"""How well rates agree with experience: tests, residuals, probability plots, and actual against expected."""

from sojourn.diagnostics.actual_expected import ActualToExpected, actual_to_expected
from sojourn.diagnostics.battery.findings import Findings
from sojourn.diagnostics.count_tests import compare_risks, interval_test
from sojourn.diagnostics.credibility import Credibility, buhlmann_straub
from sojourn.diagnostics.curve_checks import CurveCheck, check_hazard, check_probabilities
from sojourn.diagnostics.diagnose import diagnose
from sojourn.diagnostics.diagnosis import Diagnosis
from sojourn.diagnostics.glsm import Ranking, glsm
from sojourn.diagnostics.law_ranking import LawRanking, rank_laws
from sojourn.diagnostics.probability_plots import ProbabilityPlot, probability_plot
from sojourn.diagnostics.rank_tests import check_markov, check_proportionality, log_rank
from sojourn.diagnostics.residuals import Residuals, cox_snell
from sojourn.diagnostics.survival_check import check_survival

__all__ = [
    "ActualToExpected",
    "Credibility",
    "CurveCheck",
    "Diagnosis",
    "Findings",
    "LawRanking",
    "ProbabilityPlot",
    "Ranking",
    "Residuals",
    "actual_to_expected",
    "buhlmann_straub",
    "check_hazard",
    "check_markov",
    "check_probabilities",
    "check_proportionality",
    "check_survival",
    "compare_risks",
    "cox_snell",
    "diagnose",
    "glsm",
    "interval_test",
    "log_rank",
    "probability_plot",
    "rank_laws",
]
