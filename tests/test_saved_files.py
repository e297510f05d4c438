"""The kinds of file that release 0.2 first saved, made from simulated data. Every later release must open them."""

from pathlib import Path

import pytest

import sojourn as sj

SAVED = Path(__file__).parent / "fixtures" / "v0.2"


@pytest.mark.parametrize(
    ("kind", "premium", "std_error"),
    [
        ("graduation", 4.48087012, 0.00732048),
        ("graduations", 4.45777337, 0.01053393),
        ("trend", 4.54742856, 0.00383975),
        ("projection", 4.54742856, 0.00383975),
        ("two_groups", 0.31105479, 0.03377256),
    ],
)
def test_a_saved_basis_gives_the_price_that_it_gave_before_it_was_saved(kind, premium, std_error):
    basis = sj.load(SAVED / f"{kind}.json")
    if kind == "graduations":
        basis = basis.given(sex="M")
    elif kind == "trend":
        basis = basis.project(to=2030)
    annuity = sj.Contract(5, [sj.Annuity("sick" if kind == "two_groups" else "alive")])
    price = sj.value(annuity, basis, age=62, year=2015, interest=0.03)
    assert (price.premium, price.premium_std_error) == pytest.approx((premium, std_error), rel=1e-5)
