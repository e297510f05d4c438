"""The errors of the table and of the trend, and the chance of the lives, shown apart."""

import numpy as np
import pandas as pd
from pytest import approx

import sojourn as sj
from sojourn.models import Improved

PENSION, TERMS = sj.Contract(20, [sj.Annuity("alive", 1000, frequency=1)]), {"year": 2026, "interest": 0.03}


def test_the_three_risks_are_those_of_separate_valuations(future):
    deaths = pd.DataFrame({"age": [70, 71, 72], "deaths": [20, 25, 24], "years": 1000.0})
    fit = sj.fit(sj.Gompertz(), sj.read_cells(deaths, events="deaths", exposure="years", age="age"))

    def valued(table, trend):
        return sj.value(PENSION, Improved(table, trend, base_year=2020), 65, **TERMS)

    both = valued(fit, future)
    from_table = fit.band(lambda law: valued(law, future).premium)["std_error"].iloc[0]
    apart = [from_table, valued(fit.model, future).premium_std_error]
    assert both.premium_uncertainty.sources.tolist() == approx(apart, rel=1e-5)
    assert np.hypot(*apart) == approx(both.premium_std_error, rel=1e-5)
    assert both.at().risks.to_dict() == approx({"table": apart[0], "trend": apart[1], "lives": both.at().std_dev}, 1e-5)
    book = sj.value_portfolio(PENSION, both.model, pd.DataFrame({"age": [65] * 4}), **TERMS)
    assert book.risks.tolist() == approx((both.at().risks * [4, 4, 2]).tolist(), rel=1e-3)
    assert all("from the trend" in result.summary() for result in (both, book, both.premium_uncertainty))
    plain = sj.value(PENSION, fit, 65, **TERMS)
    assert plain.at().risks["trend"] == 0 and "trend" not in plain.summary()
