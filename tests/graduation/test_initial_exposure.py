"""Cells with initial exposure are graduated as probabilities."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sojourn as sj
from sojourn.graduation.counts import BinomialCounts


def cells_of(left, policies, **columns):
    frame = pd.DataFrame({"year": range(len(left)), "left": left, "policies": policies})
    return sj.read_cells(frame, events="left", initial_exposure="policies", duration="year", **columns)


def test_q_is_the_share_that_left():
    frame = sj.graduate(cells_of([867_000, 66_500, 16_625], [1e6, 133_000, 66_500]), kind="lapse").to_frame()
    assert_allclose(frame["crude_q"], [0.867, 0.5, 0.25])
    assert_allclose(frame["q"], frame["crude_q"], rtol=0.002)


def test_a_stiff_smoother_is_the_binomial_regression():
    import statsmodels.api as sm

    left, policies = np.array([130, 101, 99, 70, 66, 41]), 200
    family = sm.families.Binomial(sm.families.links.CLogLog())
    peer = sm.GLM(np.column_stack([left, policies - left]), sm.add_constant(np.arange(6)), family).fit(method="newton")
    graduation = sj.graduate(cells_of(left, policies), method="whittaker", smoothing=1e9)
    frame = graduation.to_frame()
    assert_allclose(frame["q"], peer.fittedvalues, rtol=1e-4)
    assert graduation.deviance == pytest.approx(peer.deviance, rel=1e-3)
    assert frame["std_error"][0] / frame["rate"][0] == pytest.approx(peer.bse[0], rel=1e-3)


def test_the_derivatives_are_those_of_the_deviance():
    counts, at = BinomialCounts.of(np.array([0.0, 3, 9, 10]), np.full(4, 10.0), np.ones(4)), np.array([-3, 0, 1, 0.5])
    above, below = ((-counts.deviances(x) / 2, *counts.derivatives(x)) for x in (at + 1e-5, at - 1e-5))
    for order, sign in enumerate([1, -1, 1]):
        assert_allclose(sign * (above[order] - below[order]) / 2e-5, counts.derivatives(at)[order], rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [{}, {"law": "constant"}, {"standard": sj.Constant(1.0)}, {"standard": sj.Constant(1.0), "credibility": 1}],
)
def test_every_method_gives_the_share_that_left(options):
    graduation = sj.graduate(cells_of([8000] * 6, 10_000), kind="lapse", **options)
    assert_allclose(graduation.table.rates, 0.8, rtol=1e-3)


def test_a_year_in_which_all_leave():
    table = sj.graduate(
        cells_of([50, 48, 45, 42, 40, 38, 737], [1000, 950, 902, 857, 815, 775, 737]), kind="lapse"
    ).table
    assert table.q(6) > 0.995 and table.q(5) == pytest.approx(0.05, rel=0.05)


def test_lapses_on_anniversaries_need_initial_exposure():
    left = 100_000 * 0.8 ** np.arange(9)
    rows = [(f"{2001 + k}-03-01", "Lapse", 0.2 * n) for k, n in enumerate(left[:-1])] + [(None, "Active", left[-1])]
    frame = pd.DataFrame(rows, columns=["exit", "status", "n"]).assign(issue="2000-03-01").round({"n": 0})
    options = {"status": "status", "active": "Active", "weight": "n", "at_start_of_day": ["Lapse"], "end": "2008-02-29"}
    policies = sj.read_policies(frame, issue="issue", exit="exit", **options)
    assert_allclose(sj.graduate(policies.tabulate("duration", initial=True), kind="lapse").table.rates, 0.2, rtol=0.005)
    with pytest.warns(sj.SojournWarning, match="anniversaries"):
        sj.graduate(policies.tabulate("duration"), kind="lapse")
