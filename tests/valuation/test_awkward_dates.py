"""Portfolios with leap days, month ends and odd terms, against single valuations at times that pandas works out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from tests.valuation.bases import TABLE
from tests.valuation.test_transition_times import BY_ROW, IMPROVED, MIXED, ON_BIRTHDAYS, SCALE, with_lapses

DEFERRED = sj.Contract(
    8,
    [sj.Annuity("alive", frequency=12, arrears=True, start=2.5, growth=0.03, stepped=True), sj.Endowment("alive")],
    [sj.Annuity("alive", frequency=12, stop=4)],
)
BY_SEX = sj.models.Improved(sj.models.ByClass({"M": BY_ROW, "F": 1.2 * TABLE}, "sex"), SCALE, base_year=2015)
BASES = {
    "by class": with_lapses(BY_SEX),
    "shock lapses": with_lapses(IMPROVED, "after"),
    "exits on birthdays": sj.MarkovModel({("alive", "dead"): TABLE, ("alive", "lapsed"): ON_BIRTHDAYS}),
}


def years_between(first, last, months):
    """Each period of so many months counts alike, whatever its days."""
    edges = [(first + pd.DateOffset(months=month)).toordinal() for month in range(0, 720, months)]
    return np.interp(last.toordinal(), edges, np.arange(len(edges)) * months / 12)


@pytest.mark.parametrize("contract", [MIXED, DEFERRED], ids=["mixed", "deferred"])
@pytest.mark.parametrize("basis", BASES)
def test_each_policy_is_as_if_valued_alone(contract, basis):
    rng, today = np.random.default_rng(0), pd.Timestamp("2028-02-29")
    issue = pd.Series(today - pd.to_timedelta(rng.integers(0, 1800, 120), "D"))
    issue[:3] = pd.to_datetime(["2024-02-29", "2025-01-31", "2026-08-30"])
    birth, end = issue - pd.to_timedelta(rng.integers(42 * 365, 54 * 365, 120), "D"), issue + pd.DateOffset(years=8)
    birth[1], end[2] = pd.Timestamp("1976-02-29"), pd.Timestamp("2030-06-17")
    frame = pd.DataFrame({"issue": issue, "birth": birth, "end": end, "premium": 0.2, "sex": ["M", "F"] * 60})
    dates = {"valuation_date": "2028-02-29", "birth": "birth", "issue": "issue", "maturity": "end"}
    for row in sj.value_portfolio(contract, BASES[basis], frame, interest=0.03, **dates).policies.head(4).itertuples():
        duration, term = (years_between(row.issue, day, 1) for day in (today, row.end))
        given = {"interest": 0.03, "premium": 0.2, "year": 2028 + 59 / 366 - duration}
        model, age = BASES[basis]._given({"sex": row.sex}), years_between(row.birth, row.issue, 12)
        alone = sj.value(replace(contract, term=term), model, age, **given).at(duration)
        assert (row.reserve, row.variance) == approx((alone.mean, alone.variance), rel=1e-7)
