"""Tables on the cells' own axes, and the real files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sojourn as sj
from sojourn.tables import DurationTable, RateTable


def recovery(issue_age, duration):
    return 2 / (duration + 0.15) * np.exp(-0.02 * (issue_age - 30))


@pytest.fixture(scope="module")
def claims():
    issue_age, month = (axis.ravel() for axis in np.meshgrid(np.arange(30, 50), np.arange(18)))
    exposure = 40 * 0.8**month
    events = np.random.default_rng(1).poisson(exposure * recovery(issue_age, (month + 0.5) / 12))
    bands = {"issue_age": issue_age, "duration": month / 12, "duration_end": (month + 1) / 12}
    return pd.DataFrame(bands | {"events": events, "exposure": exposure})


@pytest.mark.parametrize("axes", [["issue_age", "duration"], ["duration", "issue_age"]])
def test_months_of_claim_give_monthly_probabilities(claims, axes):
    table = sj.graduate(sj.Cells(claims, axes), kind="termination").table
    assert isinstance(table, DurationTable) and (np.diff(table.rates, axis=1) <= 0).all()
    assert table.q(0.25, issue_age=40) == pytest.approx(1 - np.exp(-recovery(40, 3.5 / 12) / 12), rel=0.05)


def test_duration_alone_with_uneven_and_open_bands(claims):
    cells = sj.Cells(claims, "duration")
    assert isinstance(sj.graduate(cells, kind="termination").table, DurationTable)
    graduation = sj.graduate(cells.regroup("duration", duration=[0, 1 / 12, 0.25, 0.5, 1]), kind="termination")
    frame = graduation.to_frame()
    assert_allclose(frame["rate"], frame["crude"], rtol=0.08)
    assert graduation.rate(30.0) == frame["rate"].iloc[-1]


def test_age_by_year_is_ordered_and_closed_in_every_year(simulate):
    def force(issue_age, duration):
        return 3e-5 * np.exp(0.09 * (issue_age + duration) - 0.02 * duration)

    graduation = sj.graduate(simulate(1e5, force, durations=8, by=["age", "year"]), ordering="year=falling")
    rates = graduation.table.rates
    assert isinstance(graduation.table, RateTable) and rates.index[-1] == 120
    assert (np.diff(rates, axis=0) >= 0).all() and (np.diff(rates, axis=1) <= 0).all()
    assert graduation.rate(60.5, year=2010.5) == pytest.approx(force(55, 5), rel=0.03)


def test_austrian_insured_lives_lie_close_to_the_published_graduation(reference_data):
    published = pd.read_csv(reference_data / "austria_insured_2012-16_qx.csv").query("sex == 'm' and exposure > 0")
    cells = sj.read_cells(published, rate="raw", exposure="exposure", age="age")
    table, adults = sj.graduate(cells, closure_age=88).table, published.query("25 <= age <= 85")
    gaps = np.log(table.q(adults["age"]) / adults["smooth"])
    assert np.sqrt(np.mean(gaps**2)) < 0.03 and table.q(0) > 3 * table.q(8)


def test_pensioners_improve_over_the_years(reference_data):
    rows = pd.read_csv(reference_data / "cmi_male_pensioners.csv").dropna()
    cells = sj.read_cells(rows, rate="rate", exposure="pop", age="age", year="year")
    graduation = sj.graduate(cells, closure_age=95)
    assert graduation.rate(75.5, year=2003.5) < 0.7 * graduation.rate(75.5, year=1983.5)
    assert 1.2 < graduation.variance_ratio < 1.7


def test_real_surrenders_fight_the_orderings_of_mortality(reference_data):
    columns = {"issue": "issue.date", "exit": "termination.date", "issue_age": "underwriting.age"}
    policies = sj.read_policies(
        reference_data / "eusavingULnoPS.csv", **columns, status="lapse.reason", active="In force", end="2007-12-31"
    )
    cells = policies.tabulate(["issue_age", "duration"])
    with pytest.raises(sj.ModelError, match="to="):
        sj.graduate(cells, 5)
    with pytest.warns(sj.SojournWarning, match="fall with duration.*'other'"):
        sj.graduate(cells, 5, to="Surrender")
    by_year = sj.graduate(cells, 5, to="Surrender", kind="other").to_frame().groupby("duration").sum()
    assert_allclose(by_year["expected"], by_year["events"], rtol=0.03)
