"""Portfolios of active lives and open claims."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.models import Constant
from tests.valuation import claim_cases as cases
from tests.valuation.test_time_in_state import CLAIM, COVER, FULL, lasting

STEEP = cases.CASES["steep_recovery"]
MONTHLY = sj.Annuity("sick", 12, frequency=12, arrears=True, counted_from="onset", limit=2)


def test_the_published_portfolio_alone_and_among_others():
    known = pd.DataFrame(cases.CONTENT["portfolio"]).rename(columns={"variance": "spread"})
    rng = np.random.default_rng(0)
    term = rng.uniform(1, 25, 300)
    others = pd.DataFrame({"age": rng.uniform(50, 65, 300) - term, "term": term, "state": "healthy", "premium": 0.03})
    contract = cases.contract(STEEP, STEEP["contracts"][1])
    for rows in (known[:3], pd.concat([known, others])):
        found = sj.value_portfolio(contract, cases.model(STEEP), rows, interest=0.04).policies.dropna(subset="mean")
        np.testing.assert_allclose(found[["reserve", "variance"]], found[["mean", "spread"]], rtol=2e-7)


@pytest.mark.parametrize("by_table", [False, True])
def test_each_policy_has_the_value_that_it_has_alone(by_table):
    death = sj.LifeTable(np.linspace(0.01, 0.2, 40), 30) if by_table else sj.models.Gompertz(1e-4, 0.1)
    model = sj.MarkovModel({pair: FULL[pair] for pair in FULL.transitions} | {("healthy", "dead"): death})
    benefit = sj.Annuity("sick", 100, waiting=0.25, frequency=4, counted_from="onset", escalation=0.05)
    contract = sj.Contract(1.5, [benefit], [sj.Annuity("healthy", frequency=2)], [sj.LumpSum("sick", 3)])
    rng, size = np.random.default_rng(1), 4 if by_table else 40
    rows = pd.DataFrame(
        {
            "issue_age": rng.uniform(40, 50, size),
            "duration": rng.uniform(0, 1.5, size),
            "time_in_state": rng.random(size),
        }
    ).assign(state=np.resize(["sick", "healthy", "sick", "dead"], size), premium=20.0)
    for row in sj.value_portfolio(contract, model, rows, interest=0.04).policies[:4].itertuples():
        valuation = sj.value(contract, model, row.issue_age, interest=0.04, premium=20)
        own = valuation.at(row.duration, row.state, time_in_state=row.time_in_state)
        assert (row.reserve, row.variance) == pytest.approx((own.mean, own.variance), rel=1e-6)


def test_a_missing_time_in_state_is_refused_only_where_it_matters():
    rows = pd.DataFrame({"state": ["healthy", "sick"], "premium": 10, "time_in_state": [None, None]})
    for faulty in (rows, rows.drop(columns="time_in_state"), rows.assign(time_in_state=-1)):
        with pytest.raises(sj.DataError, match="time_in_state"):
            sj.value_portfolio(COVER, FULL, faulty, interest=0.04)
    book = sj.value_portfolio(COVER, FULL, rows, interest=0.04, invalid="drop")
    assert book.mean == pytest.approx(sj.value(COVER, FULL, interest=0.04, premium=10).at().mean)


def test_a_claim_off_the_table_is_named_and_can_be_dropped():
    ends = sj.tables.DurationTable(pd.DataFrame(0.3, range(40, 50), range(3))).on("time_in_state")
    rows = pd.DataFrame({"age": [45.5, 46.5, 58.5, 47.5], "time_in_state": 0.5})
    contract = sj.Contract(None, [sj.Annuity("alive", limit=3)])
    with pytest.raises(sj.DataError, match=r"row 3.*onset age 58"):
        sj.value_portfolio(contract, ends, rows, interest=0)
    assert len(sj.value_portfolio(contract, ends, rows, interest=0, invalid="drop").policies) == 3


def test_dates_of_onset_and_rounded_months_find_the_instalments():
    contract = sj.Contract(None, [MONTHLY])
    expected = lasting(np.arange(5, 25) / 12).sum() / lasting(4 / 12)
    dated = pd.DataFrame({"since": ["2024-08-31"]})
    book = sj.value_portfolio(contract, CLAIM, dated, interest=0, valuation_date="2024-12-31", onset="since")
    assert book.mean == pytest.approx(expected, rel=1e-8)
    rounded = sj.value_portfolio(contract, CLAIM, pd.DataFrame({"time_in_state": [0.3333, 0.5833]}), interest=0)
    assert rounded.policies["reserve"][0] == pytest.approx(expected, rel=1e-8)


def test_the_error_of_the_total_is_the_slope_of_its_value(fitted_claims):
    death = sj.models.Gompertz(1e-4, 0.1) + Constant(0.01)
    arrows = {pair: fitted_claims.intensity(state=pair[0], to=pair[1]) for pair in fitted_claims.transitions}
    rng = np.random.default_rng(2)
    rows = pd.DataFrame({"age": rng.uniform(40, 50, 30), "term": rng.uniform(1, 6, 30), "amount": rng.random(30)})
    rows = rows.assign(state=np.resize(["sick", "healthy"], 30), time_in_state=rng.random(30), premium=5)
    model = sj.MarkovModel(arrows | {("healthy", "dead"): death})
    book = pickle.loads(pickle.dumps(sj.value_portfolio(COVER, model, rows, interest=0.04)))
    lower, upper = book.interval(0.01)
    assert book.std_error == pytest.approx((upper - lower) / (2 * 0.012533470), rel=5e-4)
    one = sj.value_portfolio(COVER, model, rows[:1], interest=0.04)
    assert one.std_errors().item() == pytest.approx(one.std_error, rel=5e-4)


DEFERRED = sj.tables.DurationTable([0.2, 0.3, 0.4, 0.9], edges=[0.25, 0.5, 1, 2, 12]).on("time_in_state")


def test_a_table_for_a_longer_waiting_period_is_warned_of():
    model = sj.MarkovModel({("healthy", "sick"): Constant(0.1), ("sick", "ended"): DEFERRED})
    short, own = (sj.Contract(2, [sj.Annuity("sick", waiting=years)]) for years in (4 / 52, 90 / 365.25))
    assert not sj.value(own, model, interest=0).notes
    with pytest.warns(sj.errors.SojournWarning, match="paid from 0.0769 years after onset, .* starts at 0.25"):
        sj.value(short, model, interest=0)
    with pytest.warns(sj.errors.SojournWarning, match="Some claims are younger"):
        sj.value_portfolio(own, model, pd.DataFrame({"state": ["sick"], "time_in_state": 0.1}), interest=0)


def test_claims_that_outlast_the_cover_on_tables_match_a_sum_over_their_onsets():
    ages = pd.DataFrame(np.outer(np.linspace(1, 0.5, 10), [0.4, 0.3, 0.2]), range(40, 50))
    ends = sj.tables.DurationTable(ages, edges=[0, 0.25, 1, 9]).on("time_in_state")
    model = sj.MarkovModel({("healthy", "sick"): Constant(0.2), ("sick", "ended"): ends})
    contract = sj.Contract(5, [replace(MONTHLY, onset_before=2.5)])
    rows = pd.DataFrame({"age": [41.3, 43.9], "amount": [2, 3]})
    onset, months = (np.arange(25_000) + 0.5) / 10_000, np.arange(1, 25) / 12
    for row in sj.value_portfolio(contract, model, rows, interest=0).policies.itertuples():
        paid = ends.p(0, months, onset_age=np.floor(row.age + onset)[:, None]).sum(axis=1)
        assert row.reserve == pytest.approx(row.amount * paid @ (0.2 * np.exp(-0.2 * onset)) / 10_000, rel=1e-8)


def test_an_end_of_cover_that_does_not_follow_the_terms_is_warned_of():
    model = sj.MarkovModel({("healthy", "sick"): sj.Constant(0.05), ("sick", "ended"): sj.Constant(0.5)})
    cover = sj.Contract(7, [sj.Annuity("sick", limit=2, onset_before=5)])
    with pytest.warns(sj.SojournWarning, match="onset_before does not move with the term"):
        sj.value_portfolio(cover, model, pd.DataFrame({"term": [7, 12]}), interest=0.03)
    same = sj.value_portfolio(cover, model, pd.DataFrame({"term": [7, 4], "duration": [0, 3]}), interest=0.03)
    assert "onset_before" not in same.summary()
    claims = pd.DataFrame({"state": ["sick"], "time_in_state": [0.5]})
    assert "counts from the valuation date" in sj.value_portfolio(cover, model, claims, interest=0.03).summary()
