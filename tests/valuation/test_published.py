"""The Danish G82 basis (van der Molen, 2017) and the standard models of Dickson, Hardy and Waters."""

from math import log

import pytest
from pytest import approx

import sojourn as sj
from sojourn.valuation import InterestChain
from tests.valuation.bases import G82, cover, disability

ULTIMATE = sj.Makeham(alpha=0.00022, beta=2.7e-6, gamma=log(1.124))


def moments(reserve):
    return reserve.mean, reserve.variance, reserve.moment(3, central=True)


@pytest.mark.parametrize(
    ("benefits", "expected"),
    [
        ([sj.Endowment("alive")], (0.2256577994, 0.4280275291, -1.908270797)),
        ([sj.LumpSum("dead")], (0.06833992024, 2.535918558, 2.663569676)),
        ([sj.LumpSum("dead"), sj.Endowment("alive")], (0.2939977196, 0.3139751255, 4.451240969)),
        ([sj.Annuity("alive")], (16.03935112, 0.1307474118, -4.451240969)),
    ],
)
def test_g82_single_life(benefits, expected):
    valuation = sj.value(sj.Contract(30, benefits), G82, age=30, interest=0.045)
    reserve = valuation.at(0, "alive")
    assert (reserve.mean, reserve.std_dev / reserve.mean, reserve.skewness) == approx(expected, rel=1e-8)
    assert valuation.premium == reserve.mean
    assert reserve.std_error == valuation.premium_std_error == 0


def test_g82_disability():
    valuation = sj.value(cover(), disability(), age=30, interest=0.045)
    assert valuation.premium == approx(0.01310775738, rel=1e-8)
    expected = {
        0: [(0.0, 0.4869009524, 2.104667742), (7.645113195, 2.700971557, -12.11762622)],
        6: [(0.04098586491, 0.5045879125, 1.943954), (6.851878589, 2.016448755, -8.134287567)],
        12: [(0.07507114241, 0.4748532886, 1.55625555), (5.809143129, 1.276431927, -4.395677905)],
        18: [(0.08579240217, 0.351423912, 0.8685484089), (4.43115831, 0.5704287872, -1.510359575)],
        24: [(0.05326403227, 0.1430072865, 0.1955568341), (2.580286778, 0.09743463753, -0.1434338982)],
    }
    for time, (active, disabled) in expected.items():
        assert moments(valuation.at(time, "active")) == approx(active, rel=1e-8)
        assert moments(valuation.at(time, "disabled")) == approx(disabled, rel=1e-8)
        assert moments(valuation.at(time, "dead")) == (0, 0, 0)


def test_g82_under_an_interest_chain():
    chain = InterestChain([0.01, 0.045, 0.08], [[0, 0.5, 0], [0.25, 0, 0.25], [0, 0.5, 0]], start=1)
    valuation = sj.value(cover(), disability(), age=30, interest=chain)
    assert valuation.premium == approx(0.01325387101, rel=1e-8)
    expected = [
        (0.001407698677, 0.5955651716, 2.902857201),
        (0.0, 0.5218749022, 2.384510335),
        (-0.001265262129, 0.4583559741, 1.965411619),
    ]
    for regime, figures in enumerate(expected):
        assert moments(valuation.at(0, "active", interest_state=regime)) == approx(figures, rel=1e-8)


def test_two_lives():
    couple = sj.models.joint_model(G82, G82, age_difference=-5)
    sums = [sj.LumpSum("dead, alive", 100), sj.LumpSum("alive, dead", 60)]
    assert sj.value(sj.Contract(20, sums), couple, age=55, interest=0.03).premium == approx(35.00474056, rel=1e-8)


def select_rate(age, duration):
    return 0.9 ** (2 - duration).clip(0) * ULTIMATE.rate(age)


@pytest.mark.parametrize(
    ("select", "age", "annuity", "insurance"),
    [
        (False, 40, 18.45775657, 0.1210592109),
        (False, 65, 13.54979004, 0.354771903),
        (True, 40, 18.4595635, 0.1209731666),
        (True, 65, 13.56443717, 0.3540744203),
    ],
)
def test_standard_models(select, age, annuity, insurance):
    basis = sj.models.RateFunction(select_rate) if select else ULTIMATE
    for payment, expected in (sj.Annuity("alive", frequency=1), annuity), (sj.LumpSum("dead", frequency=1), insurance):
        assert sj.value(sj.Contract(None, [payment]), basis, age, interest=0.05).premium == approx(expected, rel=1e-8)


@pytest.mark.parametrize(("age", "expected"), [(40, 45.77766491), (65, 22.24208396)])
def test_curtate_expectation_is_an_annuity_in_arrears_at_no_interest(age, expected):
    years = sj.Contract(None, [sj.Annuity("alive", frequency=1, arrears=True)])
    assert sj.value(years, ULTIMATE, age=age, interest=0).premium == approx(expected, rel=1e-8)


@pytest.mark.parametrize("fractional", ["uniform", "constant", "balducci"])
@pytest.mark.parametrize("size", [1, 1e6, 1e-6])
def test_variance_goes_with_the_square_of_the_benefit(size, fractional):
    table = sj.LifeTable([0.5, 1.0], 60, fractional=fractional)
    reserve = sj.value(sj.Contract(None, [sj.LumpSum("dead", size, frequency=1)]), table, age=60, interest=0.25).at(0)
    assert (reserve.mean / size, reserve.variance / size**2) == approx((0.72, 0.0064), rel=1e-9)
