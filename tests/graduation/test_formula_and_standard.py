import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sojourn as sj

STANDARD = sj.LifeTable.from_basis(sj.Makeham(4e-4, 2e-5, 0.097), 20, 105, fractional="constant")


def times_standard(multiple):
    return lambda issue_age, duration: multiple * STANDARD.rate(issue_age + duration + 0.5)


def test_a_formula_with_yearly_factors_is_the_poisson_regression(simulate):
    import statsmodels.api as sm

    cells = simulate(20_000, lambda x, t: 3e-5 * np.exp(0.09 * (x + t) - 0.3 * np.maximum(2 - t, 0)))
    rows = cells.to_frame()
    design = np.column_stack([rows.eval(term) for term in ("1 + 0 * duration", "issue_age + duration")])
    design = np.column_stack([design, rows["duration"] == 0, rows["duration"] == 1])
    peer = sm.GLM(rows["events"], design, sm.families.Poisson(), exposure=rows["exposure"]).fit()
    graduation = sj.graduate(cells, 2, law="gompertz", select_factor="yearly")
    cell, row = graduation.to_frame().query("issue_age == 50 and duration == 1").iloc[0], np.array([1, 51, 0, 1])
    assert cell["rate"] == pytest.approx(np.exp(row @ peer.params), rel=1e-3)
    assert cell["std_error"] / cell["rate"] == pytest.approx(np.sqrt(row @ peer.cov_params() @ row), rel=1e-2)
    assert graduation.edf == 4 and graduation.fit.params["gamma"] == pytest.approx(peer.params.iloc[1], rel=1e-5)


@pytest.mark.parametrize("law", ["makeham", sj.models.Perks(), "gm(1,3)", sj.models.Select(sj.Makeham(), 5)])
def test_any_law_gives_an_ordered_closed_table(simulate, truth, law):
    graduation = sj.graduate(simulate(50_000), 5, law=law)
    assert graduation.rate(62.5, duration=2.5) == pytest.approx(truth(60, 2), rel=0.06)
    assert sj.graduation.violations(graduation.table).empty and graduation.table.ultimate.q(120) == 1


def test_the_doubts_of_a_formula_are_passed_on(simulate):
    with pytest.warns(sj.SojournWarning, match="longer period"):
        sj.graduate(simulate(), 2, law=sj.models.Select(sj.Gompertz(), 5))
    with pytest.warns(sj.SojournWarning, match="alpha"):
        sj.graduate(simulate(force=lambda x, t: 1e-4 * np.exp(0.09 * (x + t)) - 1e-3, by=["age"]), law="makeham")


def test_a_rising_law_closes_its_own_table_and_a_turning_one_does_not(simulate):
    rising = sj.graduate(simulate(by=["age"]), law="gompertz")
    assert rising.table.q(110) == pytest.approx(1 - rising.fit.intensity().survival(110, 1), rel=1e-9)
    cells = simulate(1e5, lambda x, t: np.exp(-2 - 0.001 * (x + t - 100) ** 2), by=["age"])
    turning = sj.graduate(cells, law="gm(0,3)")
    assert "Kannisto" in turning.notes[-1] and (np.diff(turning.table.rates) > 0).all()


def test_a_select_factor_above_one_is_held_at_one(simulate):
    cells = simulate(20_000, lambda x, t: 3e-5 * np.exp(0.09 * (x + t) + 0.1 * np.maximum(4 - t, 0)))
    with pytest.warns(sj.SojournWarning, match="newer lives"):
        graduation = sj.graduate(cells, 4, law="gompertz", ordering="selection=rising, duration=rising")
    assert graduation.fit.params["factor"] > 1
    unselect = sj.fit(sj.Gompertz(), cells, variance="quasi")
    assert graduation.table.rate(60, duration=0) == pytest.approx(unselect.rate(61), rel=1e-3)


def test_credibility_grows_with_the_data(simulate):
    for events, credibility, multiple in [(3, 0.2, 0.92), (10_000, 1.0, 0.6)]:
        graduation = sj.graduate(simulate(events, times_standard(0.6), by=["age"], seed=None), standard=STANDARD)
        assert graduation.credibility == pytest.approx(credibility, abs=0.05)
        assert graduation.rate(62.5) / STANDARD.rate(62.5) == pytest.approx(multiple, abs=0.05)


def test_much_data_move_the_shape_as_well(simulate, truth):
    graduation = sj.graduate(simulate(2e5, lambda x, t: truth(x, t) * np.exp((x + t - 60) / 80)), 5, standard=STANDARD)
    assert graduation.rate(45.5, duration=0.5) == pytest.approx(truth(45, 0) * np.exp(-15 / 80), rel=0.1)
    assert graduation.rate(75.5, duration=10.5) == pytest.approx(truth(65, 10) * np.exp(15 / 80), rel=0.03)


@pytest.mark.parametrize(("given", "weight"), [("limited", np.sqrt(300 / 1082.217)), (0.25, 0.25), (0, 0), (1, 1)])
def test_a_stated_credibility_blends_the_level(simulate, given, weight):
    cells = simulate(300, times_standard(0.6), by=["age"], seed=None)
    graduation = sj.graduate(cells, standard=STANDARD, credibility=given)
    ages = np.arange(30.5, 105)
    assert_allclose(graduation.rate(ages), (0.6 * weight + 1 - weight) * STANDARD.rate(ages), rtol=1e-6)
    assert graduation.table.q(104) < graduation.table.q(105) < graduation.table.q(119) < 1


def test_no_deaths_at_all_need_a_standard(simulate):
    cells = sj.Cells(simulate(4).to_frame().assign(events=0), ["issue_age", "duration"])
    with pytest.raises(sj.FitError, match="standard="):
        sj.graduate(cells, 5)
    assert 0.6 < sj.graduate(cells, 5, standard=STANDARD).rate(60.5, duration=8) / STANDARD.rate(60.5) < 1


def test_a_standard_file_is_converted_to_the_age_basis_of_the_cells(simulate, tmp_path):
    nearest = sj.LifeTable(STANDARD.rates, age_basis="nearest")
    nearest.write(tmp_path / "standard.xml")
    table = sj.graduate(simulate(by=["age"]), standard=str(tmp_path / "standard.xml"), credibility=0).table
    q, older = STANDARD.q([60, 61])
    assert table.age_basis == "last" and table.q(60) == pytest.approx((q + (1 - q) * older) / (2 - q))


def test_a_standard_that_starts_too_late_is_refused(simulate):
    with pytest.raises(sj.ModelError, match="no rate at age 15"):
        sj.graduate(simulate(ages=(15, 60), by=["age"]), standard=STANDARD)


@pytest.mark.parametrize("name", ["t3265.xml", "t1152.xml", "t428.csv"])
def test_a_published_select_table_gives_its_period_and_shape(simulate, reference_data, name):
    standard = sj.read_table(reference_data / "tables" / name)
    cells = simulate(
        300, lambda x, t: -0.8 * np.log1p(-standard.q(x, t)), ages=(20, 70), seed=None, age_basis=standard.age_basis
    )
    table = sj.graduate(cells, standard=standard).table
    assert table.select_period == standard.select_period and sj.graduation.violations(table).empty
    assert table.q(55, 4) == pytest.approx(0.8 * standard.q(55, 4), rel=0.06)


@pytest.mark.parametrize("basis", ["last", "nearest", "next"])
def test_a_table_inside_a_formula_is_read_on_its_own_age_basis(basis):
    law, ages = sj.Gompertz(beta=3e-5, gamma=0.08), np.arange(50, 90)
    table = sj.LifeTable(1 - law.survival(np.arange(105), 1)).on_age_basis(basis)
    frame = pd.DataFrame({"age": ages, "events": 1.2e5 * law.rate(ages + 0.5), "exposure": 1e5})
    cells = sj.read_cells(frame, events="events", exposure="exposure", age="age")
    by_formula = sj.graduate(cells, law=sj.models.Multiple(table))
    assert by_formula.fit.params["factor"] == pytest.approx(1.2, rel=3e-3)
    for graduation in (by_formula, sj.graduate(cells, standard=1.2 * table, credibility=0)):
        assert graduation.rate(70) == pytest.approx(1.2 * law.rate(70.5), rel=3e-3)
