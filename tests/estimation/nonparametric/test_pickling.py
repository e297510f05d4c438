import pickle

import pandas as pd
import pytest

import sojourn as sj
from sojourn import diagnostics, estimation

RESULTS = {
    "nelson_aalen": lambda stays: sj.nelson_aalen(stays, start=45),
    "aalen_johansen": lambda stays: sj.aalen_johansen(stays, start=45, cluster=True),
    "kaplan_meier": lambda stays: estimation.kaplan_meier(stays, to="disabled", start=45),
    "turnbull": lambda stays: estimation.turnbull(stays, to="disabled", start=45),
    "log_rank": lambda stays: diagnostics.log_rank(stays, "half", to="disabled"),
    "check_proportionality": lambda stays: diagnostics.check_proportionality(stays, "half", to="disabled"),
    "check_markov": diagnostics.check_markov,
    "check_hazard": lambda stays: diagnostics.check_hazard(sj.datasets.truth("disability"), stays),
    "check_probabilities": lambda stays: diagnostics.check_probabilities(sj.datasets.truth("disability"), stays),
    "cox_snell": lambda stays: diagnostics.cox_snell(sj.datasets.truth("disability"), stays, to="disabled"),
    "glsm": lambda stays: diagnostics.glsm(stays, [sj.Gompertz(), "weibull"], to="disabled", simulations=9),
    "probability_plot": lambda stays: diagnostics.probability_plot(stays, "gompertz", to="disabled"),
    "compare_risks": lambda stays: diagnostics.compare_risks(stays, by="half", to="disabled"),
    "interval_test": lambda stays: diagnostics.interval_test([2, 1], [0.5, 0.5]),
}


@pytest.fixture(scope="module")
def stays():
    frame = sj.datasets.disability(1000).assign(half=lambda rows: rows["id"] % 2)
    return sj.read_spells(frame, entry="entry", exit="exit", state="from", to="to", censored="censored", id="id")


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize("name", RESULTS)
def test_a_result_comes_back_whole_before_and_after_it_is_used(stays, name):
    result = RESULTS[name](stays)
    unused, text = pickle.dumps(result), result.summary()
    for copy in map(pickle.loads, (unused, pickle.dumps(result))):
        pd.testing.assert_frame_equal(copy.to_frame(), result.to_frame())
        assert copy.summary() == text
