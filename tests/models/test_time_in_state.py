import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest

import sojourn as sj
from sojourn.errors import ModelError
from sojourn.models import Constant, MarkovModel, RateFunction, Weibull
from sojourn.models.exact_ages import at_exact_ages
from sojourn.tables import DurationTable, RateTable, SelectTable

Q = pd.DataFrame([[0.4, 0.3], [0.2, 0.1]], [40, 41])
CLAIMS = DurationTable(Q, edges=[0.25, 0.5, 1], age_basis=None, metadata={"content_type": "Claim Termination"})


def sickness(recovery):
    return MarkovModel({("well", "sick"): Constant(2.0), ("sick", "well"): recovery})


def test_a_function_may_jump_at_whole_weeks_and_ages_at_onset():
    law = RateFunction(lambda onset_age, time_in_state: np.floor(onset_age) * np.where(time_in_state < 4 / 52, 3, 1))
    assert law.scales == {"age", "time_in_state"}
    assert law._knots["time_in_state"] == pytest.approx([0, 4 / 52])
    assert law._knots["onset_age"][:3] == pytest.approx([1, 2, 3])
    assert law.integral(40.9, 41.9, time_in_state=0) == pytest.approx(40 * (1 + 8 / 52), rel=1e-12)


def test_knots_can_be_given_by_scale():
    law = RateFunction(lambda age, time_in_state: age * (time_in_state > 90 / 365), knots={"time_in_state": [90 / 365]})
    assert 90 / 365 in law._knots["time_in_state"]
    with pytest.raises(ModelError, match="does not read 'year'"):
        RateFunction(lambda age: age, knots={"year": [2000]})


def test_an_older_function_keeps_its_parameter_or_its_scale():
    assert RateFunction(lambda age, onset_age=50: 0.01 * (age > onset_age)).scales == {"age"}
    assert RateFunction(lambda time_in_state: time_in_state, on="duration").scales == {"duration"}


def test_a_claim_table_is_read_at_the_whole_age_at_onset_and_nobody_leaves_before_it_starts():
    for reading in ("issue_age", "whole_issue_age", "attained_age"):
        (ends,), notes = at_exact_ages([CLAIMS.on("time_in_state")], reading)
        assert ends.survival([40.9, 41.0], 1, time_in_state=0) == pytest.approx([0.42, 0.72])
        assert ends.rate(41, time_in_state=0.1) == 0
        assert "at onset" in notes[0]


@pytest.mark.parametrize("suffix", ["xml", "csv", "xlsx"])
@pytest.mark.parametrize("table", [CLAIMS, RateTable(Q, {"issue_age": [40, 45, 50], "duration": [0.25, 0.5, 1]})])
def test_a_table_keeps_its_clock_in_a_file(table, suffix, tmp_path):
    ends = table.on("time_in_state")
    ends.write(tmp_path / f"ends.{suffix}")
    for again in sj.read_table(tmp_path / f"ends.{suffix}"), pickle.loads(pickle.dumps(ends)):
        assert again.scales == {"age", "time_in_state"}
        assert again.survival(41, 1, time_in_state=0) == pytest.approx(table.survival(41.25, 0.75, duration=0.25))


def test_a_select_table_runs_on_into_its_ultimate_rates():
    table = SelectTable(Q, pd.Series(0.05, range(42, 50)))
    assert table.on("time_in_state").survival(41, 5, time_in_state=0) == pytest.approx(0.72 * 0.95**3)


def test_a_claim_table_on_the_policy_clock_is_noticed():
    assert "time_in_state" in sickness(2 * CLAIMS)._clock_warnings[0]
    assert not sickness(CLAIMS.on("time_in_state"))._clock_warnings
    assert not MarkovModel({("sick", "ended"): CLAIMS})._clock_warnings


def test_simulation_restarts_the_clock_at_every_move():
    model = sickness(Weibull(0.5, 0.2, on="time_in_state"))
    stays = model.simulate(300, age=40, years=30, state="sick", time_in_state=1.0, seed=1).query("entry < 50")
    sick = stays[stays["from"] == "sick"]
    area = np.sqrt((sick["exit"] - sick["onset"]) / 0.2) - np.sqrt((sick["entry"] - sick["onset"]) / 0.2)
    assert (sick.groupby("id")["onset"].first() == 39).all()
    assert kstest(area, "expon").pvalue > 0.01
    with pytest.raises(ModelError, match="give time_in_state"):
        model.simulate(3, age=40, years=1, state="sick")
