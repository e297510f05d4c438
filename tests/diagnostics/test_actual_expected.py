import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn as sj
from sojourn.diagnostics import buhlmann_straub

TABLE = sj.LifeTable(-np.expm1(-0.001 * np.arange(1, 41)), 50, fractional="constant")
"""The force is 0.011 at age 60, 0.012 at 61, and so on."""


def test_a_case_worked_by_hand(read):
    frame = pd.DataFrame(
        {"entry": [60, 60.5, 61], "exit": [62, 61.25, 61.5], "died": [0, 1, 1], "amount": [10, 20, 40]}
    )
    found = sj.actual_to_expected(read(frame, amount="amount"), TABLE, by="age")
    cells, each = found.to_frame().set_index("age"), np.array([0.023, 0.0085, 0.006])
    assert list(cells["expected"]) == pytest.approx([0.0165, 0.021])
    assert list(cells["actual"]) == [0, 2]
    total, amounts = found.total, frame["amount"].to_numpy()
    assert [total["lower"], total["upper"]] == pytest.approx(stats.chi2.ppf([0.025, 0.975], [4, 6]) / 2 / each.sum())
    assert total["ratio_amount"] == pytest.approx(60 / (each @ amounts))
    assert found.full_credibility == pytest.approx(1082.2, abs=0.05)
    assert total["credibility"] == pytest.approx(np.sqrt(2 / 1082.2), rel=1e-4)
    assert total["credible_ratio"] == pytest.approx(1 + total["credibility"] * (total["ratio"] - 1))


def test_amounts_need_more_claims_for_credibility(gompertz, gompertz_lives, read):
    total = sj.actual_to_expected(read(gompertz_lives(3000), amount="amount"), gompertz).total
    assert (total["credibility"] / total["credibility_amount"]) ** 2 == pytest.approx(np.exp(0.36), rel=0.08)
    assert total["lower_amount"] < 1 < total["upper_amount"]


def test_spells_cells_and_batches_agree(gompertz, gompertz_lives, read):
    frame = gompertz_lives(men=1.5)
    lives, scan = read(frame, amount="amount"), read(dd.from_pandas(frame, 3), amount="amount")
    exact = sj.actual_to_expected(lives, gompertz, "sex").to_frame().set_index("sex")
    assert exact.loc["M", "lower"] < 1.5 < exact.loc["M", "upper"]
    for data, tolerance in ((lives.tabulate(["age", "sex"]), 0.005), (scan, 1e-9)):
        found = sj.actual_to_expected(data, gompertz, "SEX").to_frame().iloc[:, 1:]
        assert found.to_numpy() == pytest.approx(exact.to_numpy(), rel=tolerance)


def test_duplicated_policies_do_not_narrow_the_limits(gompertz, gompertz_lives, read):
    frame, figures = gompertz_lives(2000), ["ratio", "lower", "upper", "credibility", "upper_amount"]
    once, twice = (
        sj.actual_to_expected(read(pd.concat([frame] * n), id="life", amount="amount"), gompertz) for n in (1, 2)
    )
    assert list(twice.total[figures]) == pytest.approx(list(once.total[figures]))


@pytest.mark.parametrize(("basis", "force"), [("last", 0.011), ("nearest", 0.0115), ("next", 0.012)])
def test_a_table_is_read_on_its_own_age_basis(basis, force, read):
    table = sj.LifeTable(TABLE.rates, fractional="constant", age_basis=basis)
    lives = read(pd.DataFrame({"entry": [60.0], "exit": 61.0, "died": 1}))
    for data in (lives, lives.tabulate("age")):
        assert sj.actual_to_expected(data, table).total["expected"] == pytest.approx(force)


def test_a_select_table_is_read_along_the_row_of_the_issue_age():
    select = pd.DataFrame([[0.01, 0.02], [0.03, 0.04]], index=[40, 41])
    table = sj.SelectTable(select, pd.Series(0.1, range(42, 50)), fractional="constant", age_basis="nearest")
    frame = pd.DataFrame({"birth": ["1979-03-01"], "issue": "2020-01-01", "exit": "2022-12-31", "status": "Death"})
    policies = sj.read_policies(
        pd.concat([frame, frame.assign(status="Active")]),
        issue="issue",
        exit="exit",
        status="status",
        active="Active",
        birth="birth",
        start="2020-01-01",
        end="2024-12-31",
    )
    due = -2 * np.log1p(-np.array([0.03, 0.04, 0.1]))
    assert list(sj.actual_to_expected(policies, table, "year").to_frame()["expected"]) == pytest.approx(due)
    by_age = sj.actual_to_expected(policies.tabulate(["issue_age", "duration"], age_basis="nearest"), table, "age")
    assert by_age.to_frame().set_index("age")["expected"].to_dict() == pytest.approx(
        dict(zip([41, 42, 43], due, strict=True))
    )


def test_buhlmann_straub_by_hand():
    """Means 8 and 12, variance 9 within; between is 8 − 9/3, so Z = 3/(3 + 9/5)."""
    found = buhlmann_straub([[5, 8, 11], [9, 12, 15]])
    assert (found.mean, found.within, found.between) == pytest.approx((10, 9, 5))
    assert list(found.to_frame()["credible_ratio"]) == pytest.approx([8.75, 11.25])
    assert list(buhlmann_straub([[1, 9], [2, 9]]).to_frame()["credibility"]) == [0, 0]


def test_blending_brings_groups_nearer_to_their_true_ratios():
    generator = np.random.default_rng(0)
    truth, exposure = generator.gamma(25, 1 / 25, 400), generator.uniform(500, 5000, 400)
    frame = pd.DataFrame(
        {"scheme": range(400), "events": generator.poisson(0.01 * truth * exposure), "exposure": exposure}
    )
    found = sj.actual_to_expected(sj.Cells(frame, "scheme"), sj.Constant(0.01), "scheme").buhlmann_straub()
    assert found.between == pytest.approx(0.04, rel=0.25)
    errors = found.to_frame()[["ratio", "credible_ratio"]].sub(truth, axis=0).pow(2).mean()
    assert errors["credible_ratio"] < 0.6 * errors["ratio"]


def test_what_cannot_be_compared_is_refused(gompertz_lives, read):
    lives = read(gompertz_lives(200))
    with pytest.raises(sj.ModelError, match="no rate at age"):
        sj.actual_to_expected(lives, TABLE)
    with pytest.raises(sj.ModelError, match="no axis 'sex'"):
        sj.actual_to_expected(lives.tabulate("age"), sj.Constant(0.1), "sex")
    with pytest.raises(sj.ModelError, match="expects no events"):
        sj.actual_to_expected(lives, sj.Constant(0))
