"""Estimation error, against differences in the reported parameters and against cases with a closed form."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import chi2

import sojourn as sj
from sojourn.valuation import InterestChain, SurrenderValue
from sojourn.valuation.array_valuation import ArrayValuation
from tests.valuation.bases import cover

TERM = sj.Contract(20, [sj.LumpSum("dead", frequency=1)], [sj.Annuity("alive", frequency=4)])
SAVINGS = sj.Contract(20, [sj.Endowment("alive"), SurrenderValue("lapsed", 0.7)], [sj.Annuity("alive")])


def delta_method(fit, figure):
    steps = np.diag(1e-4 * fit.std_errors)
    slopes = [
        (figure(sj.Gompertz(**(fit.params + step))) - figure(sj.Gompertz(**(fit.params - step)))) / (2 * step.sum())
        for step in steps
    ]
    return np.sqrt(slopes @ fit.cov.to_numpy() @ slopes)


@pytest.mark.parametrize(
    ("contract", "build", "interest"),
    [
        (TERM, lambda law: law, 0.03),
        (
            TERM,
            lambda law: 1.5 * law.shifted(3) if isinstance(law, sj.Gompertz) else 1.5 * law.intensity().shifted(3),
            0.03,
        ),
        (TERM, lambda law: 0.8 * law + 0.001, 0.03),
        (TERM, lambda law: sj.Constant(0.002) + law + law, 0.03),
        (TERM, lambda law: law, InterestChain([0.0, 0.06], [[0, 0.3], [0.3, 0]])),
        (SAVINGS, lambda law: sj.MarkovModel({("alive", "dead"): law, ("alive", "lapsed"): sj.Constant(0.05)}), 0.03),
    ],
)
def test_standard_errors_follow_the_delta_method(fit, contract, build, interest):
    def valued(law, **options):
        return sj.value(contract, build(law), age=55, interest=interest, **options)

    found = valued(fit)
    assert found.premium_std_error == approx(delta_method(fit, lambda law: valued(law).premium), rel=1e-5)
    held = delta_method(fit, lambda law: valued(law, premium=found.premium).at(7.1).mean)
    assert found.at(7.1).std_error == approx(held, rel=1e-5)
    repriced = delta_method(fit, lambda law: valued(law).at(7.1).mean)
    assert found.at(7.1, repriced=True).std_error == approx(repriced, rel=1e-5)
    assert valued(fit, premium=0.001).premium_std_error == 0


def test_one_fit_on_two_lives_has_one_error(fit):
    def premium(law):
        couple = sj.models.joint_model(law, law, age_difference=-4)
        return sj.value(sj.Contract(None, [sj.Annuity("dead, alive")]), couple, age=65, interest=0.03)

    assert premium(fit).premium_std_error == approx(delta_method(fit, lambda law: premium(law).premium), rel=1e-5)


def test_with_one_parameter_the_limits_are_those_of_the_parameter():
    spells = pd.DataFrame({"entry": 0.0, "exit": np.linspace(1, 9, 200), "died": np.arange(200) % 5 == 0})
    fit = sj.fit(sj.Constant(), sj.read_spells(spells, entry="entry", exit="exit", event="died"))
    error = sj.value(
        sj.Contract(9, [sj.LumpSum("dead")], [sj.Annuity("alive")]), fit, 0, interest=0.03
    ).premium_uncertainty
    assert (error.estimate, error.std_error) == approx((0.04, 0.04 / 40**0.5), rel=1e-6)
    ends = [fit._perturbed(np.array([z]))["alive", "dead"].rate(0) for z in (-1.959964, 1.959964)]
    assert error.interval() == approx(sorted(ends), rel=1e-6)
    assert error.bounds(0.99) == approx(error.interval(0.99))
    assert error.quantiles([0.025, 0.975], draws=200).tolist() == approx(error.interval(), rel=0.005)


def test_bounds_are_the_extremes_over_the_confidence_set(fit):
    error = sj.value(TERM, fit, age=40, interest=0.03).premium_uncertainty
    rim = chi2.ppf(0.95, 2) ** 0.5 * np.exp(2j * np.pi * np.arange(60) / 60)
    around = [sj.value(TERM, fit._perturbed(np.array([z.real, z.imag])), 40, interest=0.03).premium for z in rim]
    (lower, upper), interval = error.bounds(), error.interval()
    assert lower <= min(around) < interval.lower < error.estimate < interval.upper < max(around) <= upper
    assert (lower, upper) == approx((min(around), max(around)), rel=1e-3)


def test_draws_of_a_multistate_fit(disability_fit):
    reserve = sj.value(cover(10), disability_fit, age=40, interest=0.03).at(2, "disabled")
    assert reserve.uncertainty.sample(100).std() == approx(reserve.std_error, rel=0.2)
    assert reserve.uncertainty.quantiles(draws=100)[0.995] == approx(reserve.interval(0.99).upper, rel=0.02)
    assert (reserve.uncertainty.sample(3, seed=2) == reserve.uncertainty.sample(3, seed=2)).all()


def test_a_valuation_can_go_to_another_process(fit):
    valuation = sj.value(TERM, fit, age=40, interest=0.03)
    error = valuation.premium_std_error
    assert pickle.loads(pickle.dumps(valuation)).premium_std_error == error


def test_a_known_basis_has_no_error():
    error = sj.value(TERM, sj.Constant(0.01), interest=0.03).premium_uncertainty
    assert {*error.interval(), *error.bounds(), *error.quantiles(), *error.sample(3)} == {error.estimate}
    for bad in (lambda: error.interval(95), lambda: error.quantiles(99.5), lambda: error.sample(0)):
        with pytest.raises(sj.ModelError):
            bad()


def test_a_graduation_carries_its_error_to_policies_arrays_and_portfolios():
    ages, years = (grid.ravel() for grid in np.mgrid[50:62, :8])
    deaths = np.random.default_rng(0).poisson(40 * np.exp(0.09 * (ages + years - 50)) * np.where(years < 2, 0.7, 1))
    frame = pd.DataFrame({"x": ages, "t": years, "deaths": deaths, "exposure": 8000.0})
    cells = sj.read_cells(frame, events="deaths", exposure="exposure", issue_age="x", duration="t")
    graduation, contract = sj.graduate(cells, select_period=2), sj.Contract(8, TERM.benefits, TERM.premiums)
    one = sj.value(contract, graduation, age=55, interest=0.03)
    assert one.premium == approx(sj.value(contract, graduation.table, age=55, interest=0.03).premium)
    assert one.premium_uncertainty.sample(150).std() == approx(one.premium_std_error, rel=0.2)
    arrays = ArrayValuation(contract, graduation, age=[52, 55], interest=0.03)
    assert arrays.premium_std_error[1] == approx(one.premium_std_error, rel=1e-6)
    rows = pd.DataFrame({"age": [56.5] * 3, "duration": 1.5, "amount": 2.0, "premium": 2 * one.premium})
    assert sj.value_portfolio(contract, graduation, rows, interest=0.03).std_error == approx(6 * one.at(1.5).std_error)


def test_an_array_valuation_agrees_with_single_policies(fit):
    ages, terms = np.array([[40.0], [62.5]]), np.array([*range(1, 40), np.inf])
    arrays = ArrayValuation(TERM, fit, age=ages, term=terms, amount=3, interest=0.03)
    later = arrays.at(1)
    for row, column in (0, 4), (1, 30), (1, 39):
        one = sj.value(sj.Contract(terms[column], TERM.benefits, TERM.premiums), fit, ages[row, 0], interest=0.03)
        found = [arrays.premium, arrays.premium_std_error, later.mean, later.variance**0.5, later.std_error]
        expected = [one.premium, one.premium_std_error, one.at(1).mean, one.at(1).std_dev, one.at(1).std_error]
        assert [figure[row, column] / 3 for figure in found] == approx(expected, rel=1e-6)
