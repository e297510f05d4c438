"""Single policies whose rates or payments read the time in state."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import sojourn as sj
from sojourn.models import Constant, RateFunction, Weibull
from sojourn.tables import DurationTable
from tests.valuation import claim_cases as cases

RECOVERY = Weibull(0.6, 0.8, on="time_in_state")
CLAIM = sj.MarkovModel({("sick", "ended"): RECOVERY})
FULL = sj.MarkovModel(
    {
        ("healthy", "sick"): Constant(0.3),
        ("healthy", "dead"): Constant(0.02),
        ("sick", "healthy"): RECOVERY,
        ("sick", "dead"): Constant(0.1),
    }
)
COVER = sj.Contract(6, [sj.Annuity("sick", 100, waiting=0.25)], [sj.Annuity("healthy"), sj.Annuity("sick", limit=0.25)])


def lasting(years):
    return np.exp(-((np.asarray(years) / 0.8) ** 0.6))


def claim(*payments, term=10, elapsed=0.0, interest=0.04):
    return sj.value(sj.Contract(term, payments), CLAIM, interest=interest, time_in_state=elapsed).premium


@pytest.mark.parametrize("name", cases.CASES)
def test_the_published_cases(name, request):
    case = cases.CASES[name]
    folder = request.getfixturevalue("reference_data") if name.startswith("cida") else None
    model = cases.model(case, folder)
    for given in case["contracts"]:
        valuation = sj.value(cases.contract(case, given), model, case["age"], interest=cases.interest(case))
        assert valuation.premium == pytest.approx(given["premium"], rel=1e-7)
        for row in given["reserves"]:
            found = valuation.at(
                cases.years(row["time"]), row["state"], time_in_state=cases.years(row["time_in_state"])
            )
            assert found.mean == pytest.approx(row["mean"], rel=1e-7, abs=1e-9 * row["variance"] ** 0.5)
            assert found.variance == pytest.approx(row["variance"], rel=1e-7)
    for row in case["probabilities"]:
        found = valuation.probabilities([row["time"]], longer_than=row["longer_than"])
        assert found[row["state"]].item() == pytest.approx(row["probability"], rel=1e-7)


@pytest.mark.parametrize("arrears", [False, True])
@pytest.mark.parametrize("elapsed", [0, 0.4, 0.75, 3])
def test_instalments_from_onset_escalate_in_claim(arrears, elapsed):
    options = {"frequency": 12, "arrears": arrears, "counted_from": "onset", "escalation": 0.03, "growth": 0.5}
    counts = np.arange(60)
    dates = 0.25 + (counts + arrears) / 12
    due = (dates > elapsed + (1e-9 if arrears else -1e-9)) & (dates < elapsed + 4 + (1e-9 if arrears else -1e-9))
    each = 1.5**-elapsed * 1.03 ** (counts // 12) * lasting(dates) / lasting(elapsed) * 1.04 ** (elapsed - dates)
    found = claim(sj.Annuity("sick", 12, waiting=0.25, limit=5, **options), term=4, elapsed=elapsed)
    assert found == pytest.approx(each[due].sum(), rel=1e-8)


def test_instalments_on_the_policys_dates_wait_too():
    dates = np.arange(1, 121) / 12
    each = lasting(dates + 0.1) / lasting(0.1) * 1.04**-dates * ((dates + 0.1 > 0.5) & (dates + 0.1 <= 2.5))
    found = claim(sj.Annuity("sick", 12, frequency=12, arrears=True, waiting=0.5, limit=2), elapsed=0.1)
    assert found == pytest.approx(each.sum(), rel=1e-8)


def test_a_lump_sum_waits_for_the_stay_to_last():
    model = sj.MarkovModel({("healthy", "sick"): Constant(0.3), ("sick", "ended"): RECOVERY})
    valuation = sj.value(sj.Contract(5, [sj.LumpSum("sick", 10, waiting=0.5)]), model, interest=0.04)
    force = 0.3 + np.log(1.04)
    assert valuation.premium == pytest.approx(10 * lasting(0.5) * 1.04**-0.5 * 0.3 * -np.expm1(-4.5 * force) / force)
    assert valuation.at(1, "sick", time_in_state=0.6).mean == 0
    with pytest.raises(sj.ModelError, match="does not remember its source"):
        sj.value(sj.Contract(5, [sj.LumpSum("dead", source="sick", waiting=1)]), FULL, interest=0)


@pytest.mark.parametrize("step", [0.5, 90 / 365])
def test_an_amount_may_jump_in_the_time_in_state(step):
    stepped = sj.Annuity("sick", lambda time, time_in_state: 1.0 + (time_in_state < step))
    found, expected = (
        sj.value(sj.Contract(3, payments), FULL, interest=0.04).at()
        for payments in ([stepped], [sj.Annuity("sick"), sj.Annuity("sick", limit=step)])
    )
    assert (found.mean, found.variance) == pytest.approx((expected.mean, expected.variance), rel=1e-6)


def test_an_amount_may_jump_at_a_time_that_is_not_declared():
    dated, stop = {"waiting": 0.3, "frequency": 2, "counted_from": "onset"}, 2 + 5 / 12
    found, expected = (
        sj.value(sj.Contract(3, [payment]), FULL, interest=0.04).premium
        for payment in (sj.Annuity("sick", lambda time: time < stop, **dated), sj.Annuity("sick", stop=stop, **dated))
    )
    assert found == pytest.approx(expected, rel=1e-6)


def test_claims_outlast_the_cover_and_the_table_need_not_outlast_them():
    ends = DurationTable([0.5, 0.3], fractional="constant").on("time_in_state")
    model = sj.MarkovModel({("active", "sick"): Constant(0.1), ("sick", "ended"): ends})
    annuity = 0.5 / np.log(2) + 0.5 * 0.3 / -np.log(0.7)
    for term in (None, 30):
        contract = sj.Contract(term, [sj.Annuity("sick", limit=2, onset_before=1)])
        assert sj.value(contract, model, interest=0).premium == pytest.approx(-np.expm1(-0.1) * annuity, rel=1e-8)


def test_a_claim_for_life_and_one_on_a_table_that_closes():
    expected = quad(lambda u: lasting(u) * 1.04**-u, 1, np.inf, epsrel=1e-11)[0]
    assert claim(sj.Annuity("sick", waiting=1), term=None) == pytest.approx(expected, rel=1e-8)
    closing = DurationTable([0.5, 1.0]).on("time_in_state")
    found = sj.value(sj.Contract(None, [sj.Annuity("alive")]), closing, interest=0).at()
    assert (found.mean, found.variance) == pytest.approx((1, 1 / 3), rel=1e-6)


def test_a_relapse_within_the_off_period_is_paid_at_once():
    """With an off period as long as the term, only the first claim waits."""

    def premium(off):
        soon = RateFunction(lambda time_in_state: 0.4 * (time_in_state < off))
        late = RateFunction(lambda time_in_state: 0.4 * (time_in_state >= off))
        arrows = {("healthy", "sick"): Constant(0.4), ("recovered", "relapsed"): soon, ("recovered", "sick"): late}
        model = sj.MarkovModel(arrows | {(state, "recovered"): Constant(2) for state in ("sick", "relapsed")})
        return sj.value(sj.Contract(4, [sj.Annuity("sick", waiting=0.25), sj.Annuity("relapsed")]), model, interest=0)

    sick = 0.4 / 2.4 * (4 + np.expm1(-2.4 * 4) / 2.4)
    first = quad(
        lambda onset: 0.4 * np.exp(-0.4 * onset) * -np.expm1(-2 * min(0.25, 4 - onset)) / 2, 0, 4, points=[3.75]
    )
    assert premium(5).premium == pytest.approx(sick - first[0], rel=1e-7)
    assert premium(0).premium < premium(0.5).premium < premium(5).premium


def test_both_solvers_agree_where_the_time_in_state_makes_no_difference():
    table = sj.LifeTable([0.1, 0.2, 0.3, 0.5], 60)
    model = sj.MarkovModel({("a", "b"): Constant(0.4), ("b", "a"): Constant(2), ("a", "c"): table, ("b", "c"): table})

    def valued(**limit):
        benefits = [sj.Annuity("b", [5, 7], frequency=4, arrears=True, **limit), sj.Endowment("a", [2, 3], at=[1, 2.5])]
        benefits += [sj.LumpSum("c", 9, frequency=2, growth=0.1, stepped=True), sj.Annuity("c", stop=3)]
        contract = sj.Contract(3.5, benefits, [sj.Annuity("a", frequency=1)], [sj.Annuity("a", 0.1, per="premium")])
        return sj.value(contract, model, 60.3, interest=sj.valuation.YieldCurve(spot=[0.02, 0.03, 0.05]))

    markov, timed = valued(), valued(limit=99)
    assert timed.premium == pytest.approx(markov.premium, rel=1e-7)
    pd.testing.assert_frame_equal(timed.to_frame([0, 1, 2.2]).iloc[:, :4], markov.to_frame([0, 1, 2.2]), rtol=1e-6)
    for discounted in (False, True):
        flows = (each.cash_flows(by="payment", discounted=discounted) for each in (timed, markov))
        pd.testing.assert_frame_equal(*flows, rtol=1e-6, atol=1e-7)
    loaded = [each.percentile_premium(0.05, policies=100) for each in (timed, markov)]
    assert loaded[0] == pytest.approx(loaded[1], rel=1e-6)


def test_simulated_values_have_the_reserves_moments():
    monthly = sj.Annuity("sick", 100, waiting=0.25, frequency=4, counted_from="onset", escalation=0.2)
    contract = sj.Contract(
        6, [monthly, sj.LumpSum("dead", lambda time, time_in_state: 50 * time_in_state)], COVER.premiums
    )
    reserve = sj.value(contract, FULL, interest=0.04).at(1, "sick", time_in_state=0.6)
    values = reserve.simulate(20_000)
    assert values.mean() == pytest.approx(reserve.mean, abs=3 * reserve.std_dev / 20_000**0.5)
    assert values.var() == pytest.approx(reserve.variance, rel=0.04)


def test_a_model_gives_probabilities_from_a_time_in_state():
    assert CLAIM.probabilities(years=2, time_in_state=1).iloc[0, 0] == pytest.approx(lasting(3) / lasting(1))
    assert CLAIM.expected_time(years=2, time_in_state=0).iloc[0, 0] == pytest.approx(quad(lasting, 0, 2)[0])
    assert CLAIM.staying(years=2, time_in_state=1)["sick"] == pytest.approx(lasting(3) / lasting(1))
    np.testing.assert_allclose(FULL.probabilities(years=[0, 3], time_in_state=0).sum(axis=1), 1)
    with pytest.raises(sj.ModelError, match="give time_in_state"):
        FULL.probabilities(years=1)


def test_the_time_in_state_is_never_assumed():
    valuation = pickle.loads(pickle.dumps(sj.value(COVER, FULL, interest=0.04)))
    assert valuation.at(2, "healthy").mean == valuation.reserves([2])["healthy"].item()
    assert "time_in_state 0" in valuation.reserves([2]).columns.name
    assert (valuation.to_frame([2])["time_in_state"] == 0).all()
    with pytest.raises(sj.ModelError, match="give time_in_state"):
        valuation.at(2, "sick")


@pytest.mark.parametrize(
    "call",
    [
        lambda: sj.value(COVER, FULL, interest=0.04).sums_at_risk(),
        lambda: sj.value(COVER, FULL, interest=0.04).premium_split(),
        lambda: sj.value(COVER, FULL, interest=0.04).retrospective(1),
        lambda: sj.value(COVER, FULL, interest=sj.valuation.InterestChain([0.02, 0.05], [[0, 1], [1, 0]])),
        lambda: sj.value(sj.Contract(5, [*COVER.benefits, sj.valuation.SurrenderValue("dead")]), FULL, interest=0),
        lambda: sj.valuation.value_inflow(COVER, FULL, 100, years=5, interest=0.04, premium=1),
        lambda: sj.valuation.project(FULL, {"healthy": 10}, years=5),
        lambda: sj.contingencies.annuity(RECOVERY, 40, interest=0.04, term=5),
    ],
)
def test_what_cannot_follow_the_clock_refuses(call):
    with pytest.raises(sj.ModelError, match=r"time.in.state"):
        call()


def test_a_claim_table_on_the_policys_clock_is_warned_of(reference_data):
    table = sj.read_table(reference_data / "tables/t1158.xml")

    def valued(ends):
        model = sj.MarkovModel({("active", "sick"): Constant(0.01), ("sick", "ended"): ends})
        return sj.value(sj.Contract(20, [sj.Annuity("sick")]), model, 40, interest=0.03)

    assert valued(table.on("time_in_state")).at(10, "sick", time_in_state=0).mean < 0.5
    with pytest.warns(sj.SojournWarning, match="table of claim terminations"):
        valued(table)


def test_standard_errors_agree_with_a_parametric_bootstrap():
    """Claims are simulated from the fit and fitted again; the premium is then the closed form of each refit."""

    def fitted(law, seed):
        stays = sj.MarkovModel({("alive", "dead"): law}).simulate(600, years=3, time_in_state=0, seed=seed)
        columns = {"entry": "entry", "exit": "exit", "state": "from", "to": "to", "onset": "entry", "invalid": "drop"}
        return sj.fit(
            Weibull(on="time_in_state"),
            sj.read_spells(stays, **columns, scale="duration", censored="censored"),
        )

    def price(fit):
        return quad(lambda u: np.exp(-((u / fit.params["scale"]) ** fit.params["shape"])) * 1.04**-u, 0.25, 5)[0]

    fit = fitted(RECOVERY, 0)
    valuation = sj.value(sj.Contract(5, [sj.Annuity("alive", waiting=0.25)]), fit, interest=0.04)
    prices = [price(fitted(fit.model["alive", "dead"], seed)) for seed in range(1, 41)]
    assert valuation.premium_std_error == pytest.approx(np.std(prices, ddof=1), rel=0.3)


def test_the_gradient_is_the_slope_of_the_value(fitted_claims):
    valuation = sj.value(COVER, fitted_claims, interest=0.04)
    reserves = (valuation.at(2, "sick", time_in_state=0.1, repriced=repriced) for repriced in (False, True))
    for figure in (valuation.premium_uncertainty, *(reserve.uncertainty for reserve in reserves)):
        lower, upper = figure.interval(0.01)
        assert figure.std_error == pytest.approx((upper - lower) / (2 * 0.012533470), rel=5e-4)
