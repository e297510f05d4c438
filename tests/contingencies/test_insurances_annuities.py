"""Identities, arrays, estimation error and refusals of the single-life functions."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sojourn as sj
from sojourn import contingencies as lc

close = partial(pytest.approx, rel=1e-8, abs=1e-9)
few = settings(max_examples=12)
tables = st.builds(
    lambda q, fractional: sj.LifeTable([*q, 1], 60, fractional=fractional),
    st.lists(st.floats(0, 0.95), min_size=4, max_size=10),
    st.sampled_from(["uniform", "constant", "balducci"]),
)
rates = st.floats(-0.05, 0.25)


@few
@given(
    tables, rates, st.sampled_from([1, 2, 12, None]), st.sampled_from([None, 1, 3]), st.sampled_from([60, 60.5, 61.3])
)
def test_an_insurance_is_one_less_the_discount_on_an_annuity(table, i, frequency, term, age):
    on = {"interest": i, "frequency": frequency, "term": term}
    insurance, annuity = lc.insurance(table, age, endowment=float(bool(term)), **on), lc.annuity(table, age, **on)
    discount = lc.InterestRate(i).nominal_discount(frequency)
    assert insurance == close(1 - discount * annuity.value)
    assert insurance.variance == close(discount**2 * annuity.variance)


@few
@given(tables, rates, st.integers(1, 4), st.floats(0, 2))
def test_reserves_and_their_variances_follow_the_recursion(table, i, paying, endowment):
    claims, q = np.array([3, 1, 4, 1]), table.q(60 + np.arange(4))
    premium = lc.premium(table, 60, interest=i, term=4, pattern=claims, endowment=endowment, premium_term=paying)
    reserves = premium.reserve(range(5))
    mean, variance, due = reserves.value, reserves.variance, premium.value * (np.arange(4) < paying)
    assert mean[[0, 4]] == close([0, endowment])
    assert (mean[:-1] + due) * (1 + i) == close(q * claims + (1 - q) * mean[1:])
    assert variance[:-1] * (1 + i) ** 2 == close((1 - q) * (q * (claims - mean[1:]) ** 2 + variance[1:]))


@few
@given(
    st.sampled_from(
        [partial(lc.annuity, frequency=4, arrears=True), lc.annuity, partial(lc.insurance, frequency=None)]
    ),
    st.sampled_from([None, "increasing", "decreasing", [2, 0, 5], np.sqrt]),
    st.sampled_from([1, 2.4]),
    st.sampled_from([0, 0.03]),
)
def test_deferral_is_an_endowment_of_the_later_value(standard, function, pattern, wait, growth):
    on = {"interest": 0.04, "term": 5, "pattern": pattern, "growth": growth}
    later = lc.pure_endowment(standard, 70, interest=0.04, term=wait) * function(standard, 70 + wait, **on)
    assert function(standard, 70, deferred=wait, **on) == close(later.value, rel=1e-7)


def test_varying_benefits_are_their_sums(standard):
    years = np.arange(1, 11)
    alive, dying = standard.survival(60, years) / 1.04**years, -np.diff(standard.survival(60, range(11))) / 1.04**years
    on = {"basis": standard, "age": 60, "interest": 0.04, "term": 10}
    assert lc.insurance(**on, pattern="increasing") == close(dying @ years)
    assert lc.insurance(**on, pattern="decreasing") == close(dying @ years[::-1])
    assert lc.annuity(**on, pattern="increasing", arrears=True) == close(alive @ years)
    assert lc.annuity(**on, growth=0.02, arrears=True) == close(alive @ 1.02 ** (years - 1))
    assert lc.annuity(**on, arrears=True, apportionable=True) == close(
        np.log(1.04) / 0.04 * lc.annuity(**on, frequency=None).value
    )


def test_a_rate_sheet_is_one_call(standard):
    ages, terms = np.arange(20, 71), np.arange(5, 41)
    valuation = lc.premium(standard, ages[:, None], interest=0.05, term=terms, amount=1000, endowment=1000)
    alive = standard.survival(ages[:, None], np.arange(40)) / 1.05 ** np.arange(40)
    assert valuation == close(1000 * (1 / alive.cumsum(axis=1)[:, terms - 1] - 0.05 / 1.05))
    assert valuation.to_frame()["value"].unstack().loc[40, 20] == valuation.value[20, 15]


def test_every_argument_broadcasts_and_agrees_with_one_at_a_time(standard):
    arrays = {
        "age": [30, 45.5, 60],
        "interest": [0.02, 0.05, 0.02],
        "term": [20, 10, 15],
        "deferred": [0, 2, 0],
        "amount": [1000, 0, 5000],
        "endowment": [0, 700, 100],
        "premium_term": [10, 5, 0],
    }
    expenses = lc.Expenses(per_policy=[20, 3], of_amount=0.001, of_premium=0.05, per_claim=9, inflation=0.02)
    together = lc.reserve(standard, time=[[1], [4.5]], expenses=expenses, **arrays)
    for row in range(3):
        alone = lc.reserve(standard, time=[1, 4.5], expenses=expenses, **{key: at[row] for key, at in arrays.items()})
        assert together[:, row] == close(alone.value)
        assert together.variance[:, row] == close(alone.variance)
    assert lc.annuity(standard, [], interest=0.03).value.shape == (0,)


def test_columns_of_a_frame_are_read_row_by_row(standard):
    rows = pd.DataFrame({"age": [40, 65], "rate": [0.0, 0.05]}, index=[3, 7])
    assert lc.annuity(standard, rows["age"], interest=rows["rate"]) == close([46.77766491, 13.54979004])


def test_a_percentile_premium_on_an_estimate_does_not_claim_to_be_free_of_error(fitted):
    premium = lc.insurance(fitted(60, 160, 400), 60, interest=0.04, term=10).premium(loss_probability=0.05)
    assert np.isnan((premium / 12).std_error)


def test_annuities_have_premiums_too(standard):
    deferred, immediate = (lc.annuity(standard, 50, interest=0.04, deferred=wait) for wait in (15, 0))
    assert deferred.premium() == close((deferred / lc.annuity(standard, 50, interest=0.04, term=15)).value)
    assert deferred.premium().reserve(20) == close(lc.annuity(standard, 70, interest=0.04).value)
    assert immediate.premium(expenses=lc.Expenses(of_premium=0.2)) == close(immediate.value / 0.8)


def test_apportionable_and_given_premiums(standard):
    cover = lc.insurance(standard, 50, interest=0.04, frequency=None)
    rate = lc.InterestRate(0.04)
    assert cover.premium(apportionable=True) == close(cover.premium(frequency=None).value * rate.d / rate.delta)
    assert cover.premium(given=[0, 0.02]).loss == close(
        cover.value - np.array([0, 0.02]) * lc.annuity(standard, 50, interest=0.04).value
    )


def test_a_percentile_premium_for_a_group_leaves_that_chance_of_loss(standard):
    expenses = lc.Expenses(per_policy=50, of_amount=0.001, of_premium=0.1)
    cover = lc.insurance(standard, 50, interest=0.04, amount=100_000)
    premium = cover.premium(loss_probability=0.05, policies=400, expenses=expenses)
    assert premium.loss.total(400).sf(0, "normal") == close(0.05)


def test_errors_agree_with_the_delta_method_by_hand(fitted):
    fit = fitted(60, 160, 400)
    for function in (lc.insurance, lc.annuity, partial(lc.premium, expenses=lc.Expenses(of_premium=0.1))):
        steps = np.diag(1e-5 * fit.params.abs())
        moved = [
            [function(fit.model_at(fit.params + sign * step), [60, 75], interest=0.04) for sign in (1, -1)]
            for step in steps
        ]
        slopes = np.array([(up - down).value for up, down in moved]).T / (2 * steps.diagonal())
        by_hand = np.sqrt(np.einsum("ap,pq,aq->a", slopes, fit.cov, slopes))
        assert function(fit, [60, 75], interest=0.04).std_error == pytest.approx(by_hand, rel=1e-5)


def test_arithmetic_keeps_the_error_of_a_shared_estimate(fitted):
    fit = fitted(60, 160, 400)
    insurance, annuity = (function(fit, [60, 70], interest=0.04) for function in (lc.insurance, lc.annuity))
    assert (insurance + annuity * 0.04 / 1.04).std_error == pytest.approx([0, 0], abs=1e-9)
    assert (insurance / annuity).std_error == close(insurance.premium().std_error, rel=1e-6)
    assert np.exp(np.log(annuity)).std_error == close(annuity.std_error)
    assert annuity.sum().std_error == close((annuity[0] + annuity[1]).std_error)
    assert annuity.sum().std_error > np.hypot(*annuity.std_error)
    assert np.ptp(annuity.interval(0.9), axis=0) == close(2 * 1.644853627 * annuity.std_error, rel=1e-3)


def test_a_graduation_gives_its_tables_value_with_an_error():
    ages = np.arange(50, 100)
    frame = pd.DataFrame({"age": ages, "exposure": 2000.0, "deaths": np.round(8 * 1.09 ** (ages - 50))})
    graduation = sj.graduate(sj.read_cells(frame, events="deaths", exposure="exposure", age="age"))
    annuity = lc.annuity(graduation, [60, 70], interest=0.04)
    assert annuity == close(lc.annuity(graduation.table, [60, 70], interest=0.04).value)
    assert ((annuity.std_error > 0.01) & (annuity.std_error < 0.2)).all()


def test_a_figure_passes_for_a_number(standard):
    one, many = lc.annuity(standard, 65, interest=0.05), lc.annuity(standard, [40, 65], interest=0.05)
    assert (f"{one:.2f}", round(one, 2), repr(one), one > 13, int(one)) == ("13.55", 13.55, "13.54979004", True, 13)
    assert pd.DataFrame({"many": many, "one": one}).to_numpy() == close(
        np.array([[many.value[0], one.value], [one.value] * 2])
    )
    assert np.array([one, one]).dtype == np.float64
    assert (pd.Series([1, 2]) * many).tolist() == (many * pd.Series([1, 2])).tolist() == close(many.value * [1, 2])
    assert (np.max(many), np.sum(many), np.mean(many)) == close((many.value[0], many.value.sum(), many.value.mean()))
    total = one
    total += 1
    assert (total.value, one.value) == close((14.54979004, 13.54979004))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"age": 101}, "outside the basis"),
        ({"age": -1}, "age cannot be negative"),
        ({"age": [40, np.nan]}, "missing value"),
        ({"age": "forty"}, "must be a number"),
        ({"basis": sj.LifeTable([0.1, 0.2], 40)}, "does not end with q = 1"),
        ({"basis": sj.LifeTable([0.1, 1], 50)}, "covers ages 50 to 51"),
        ({"basis": 0.01}, "expected a law"),
        ({"basis": sj.Gompertz()}, "value"),
        ({"basis": sj.tables.DecrementTable({"a": [0.5], "b": [0.5]}, 40)}, "say which of"),
        ({"basis": sj.MarkovModel({(1, 2): sj.Constant(1), (2, 3): sj.Constant(1)})}, "use sojourn.value"),
        ({"interest": -1}, "above -1"),
        ({"interest": None}, "interest must be"),
        ({"term": -5}, "term cannot be negative"),
        ({"age": [40, 50], "term": [1, 2, 3]}, "do not match"),
        ({"endowment": 1}, "needs a term"),
        ({"pattern": "decreasing"}, "must be finite"),
        ({"pattern": "level"}, "pattern must be"),
        ({"frequency": 0}, "frequency must be"),
        ({"cause": "lapse"}, "unknown cause"),
        ({"expenses": 0.05}, "must be Expenses"),
        ({"expenses": lc.Expenses(of_premium=1)}, "no premium meets"),
        ({"premium_term": 0, "premium_frequency": 12}, "single premium"),
        ({"term": 5, "time": 6}, "between 0 and the term"),
        ({"time": 70}, "outside the basis"),
        ({"state": "dead"}, "several lives"),
    ],
)
def test_impossible_input(root_table, options, message):
    with pytest.raises(sj.ModelError, match=message):
        lc.reserve(**{"basis": root_table, "age": 40, "time": 1, "interest": 0.05} | options)


def test_a_percentile_premium_for_a_group_has_the_error_of_the_delta_method(fitted):
    def premium(basis):
        return lc.insurance(basis, [60, 70], interest=0.04, term=10).premium(loss_probability=0.05, policies=50)

    fit = fitted(60, 160, 400)
    slopes = []
    for name, estimate in fit.params.items():
        above, below = (premium(sj.Gompertz(**{**fit.params, name: estimate * by})) for by in (1.0001, 0.9999))
        slopes.append((above - below).value / (2e-4 * estimate))
    expected = np.sqrt(np.einsum("pa,pq,qa->a", slopes, fit.cov.to_numpy(), slopes))
    assert premium(fit).std_error == pytest.approx(expected, rel=1e-4)


def test_a_list_of_terms_may_hold_none_for_life(standard):
    each = [lc.annuity(standard, 50, interest=0.04, term=term).value for term in (10, None)]
    assert lc.annuity(standard, 50, interest=0.04, term=[10, None]).value == close(each)
