"""Policy files: columns that come back as they went in, invalid rows, and dates."""

import csv
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from sojourn.cli import main
from sojourn.valuation.portfolio import policy_file

LAW = sj.Gompertz(beta=3e-5, gamma=0.095)
TABLE = sj.LifeTable.from_basis(LAW, first_age=30)
COVER = sj.Contract(20, [sj.LumpSum("dead")])
OWN = {
    "policy": ["12345678901234567891", "12345678901234567892", "9007199254740993"],
    "branch": ["0123", "123", "7"],
    "plan": ["AB1", "ab1", "NA"],
    "phone": ["+441", "1E5", "12"],
    "flag": ["TRUE", "false", "True"],
    "name": ["Müller", "de  Vries", ""],
    "reserve": ["777.50", "1.00", "2.25"],
    "age": ["40.50", "41", "42"],
}


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    contract = '[contract]\ninterest = 0\nbasis = 0.01\nterm = 20\nbenefits = [{ type = "lump_sum", state = "dead" }]\n'
    (tmp_path / "cover.toml").write_text(contract)

    def run(frame, *flags, file="book.csv"):
        frame.to_csv(file, index=False) if file.endswith(".csv") else frame.to_excel(file, index=False)
        with pytest.raises(SystemExit) as stop:
            main(["value", file, "--contract", "cover.toml", *flags])
        out, err = capsys.readouterr()
        return stop.value.code, list(csv.DictReader(io.StringIO(out))), err

    return run


@pytest.mark.parametrize("file", ["book.csv", "book.xlsx"])
def test_the_command_gives_columns_back_as_they_were_written(command, file):
    own = OWN if file.endswith(".csv") else OWN | {"age": [40.5, 41.25, 42.5], "number": [1, 2, 3]}
    _, rows, err = command(pd.DataFrame(own), file=file)
    for name, values in own.items():
        assert [row["reserve (source)" if name == "reserve" else name] for row in rows] == list(map(str, values))
    assert float(rows[0]["reserve"]) == approx(1 - np.exp(-0.2)) and "reserve (source)" in err


def test_codes_stay_text_and_numbers_are_numbers(tmp_path):
    pd.DataFrame(OWN).to_csv(path := tmp_path / "book.csv", index=False)
    found = sj.value_portfolio(COVER, LAW, path, interest=0).policies
    for name in ("policy", "branch", "plan", "phone", "flag"):
        assert found[name].tolist() == OWN[name]
    assert (found["age"].tolist(), found["reserve (source)"].sum()) == ([40.5, 41, 42], 780.75)


def test_results_can_be_valued_again():
    frame = pd.DataFrame({"age": [40]})
    reserves = []
    for interest in (0, 0.02, 0.04):
        frame = sj.value_portfolio(COVER, LAW, frame, interest=interest).policies
        reserves.append(frame["reserve"][0])
    assert sorted(frame.filter(like="reserve").iloc[0]) == reserves[::-1]


def test_invalid_rows_are_dropped_and_accounted_for():
    ages = [40, "x", 25, 50, 22, 60, 21, 45]
    frame = pd.DataFrame({"age": ages, "term": [10, 10, 10, -1, 10, 5, 10, 8]}, index=list("abcdefgh"))
    with pytest.raises(sj.DataError, match='row 2.*invalid="drop"'):
        sj.value_portfolio(COVER, TABLE, frame, interest=0)
    book = pickle.loads(pickle.dumps(sj.value_portfolio(COVER, TABLE, frame, interest=0, invalid="drop")))
    assert book.policies["reserve"].to_dict() == approx(
        {"a": TABLE.q(40, 10), "f": TABLE.q(60, 5), "h": TABLE.q(45, 8)}
    )
    assert list(book.std_errors().index) == list("afh")
    assert (book.account.records, book.account.rejected["row"].tolist()) == ((3, 0, 5), [2, 3, 4, 5, 7])
    assert "Of 8 rows, 5 are invalid" in book.summary()


def test_a_level_that_the_fit_lacks_is_dropped():
    lives = sj.datasets.lives(600).assign(band=["a", "b"] * 300)
    fit = sj.fit(sj.Gompertz(), sj.read_spells(lives, entry="entry", exit="exit", event="died"), factors="band")
    frame = pd.DataFrame({"age": 50, "band": ["a", "z", "b", "z"]})
    book = sj.value_portfolio(COVER, fit, frame, interest=0, invalid="drop")
    assert book.account.rejected["row"].tolist() == [2, 4]
    assert book.mean == approx(sj.value_portfolio(COVER, fit, frame[::2], interest=0).mean)


def test_a_basis_that_fits_too_few_is_refused(monkeypatch):
    with pytest.raises(sj.DataError, match="no rate at age 20.*No policy is left"):
        sj.value_portfolio(COVER, TABLE, pd.DataFrame({"age": [20, 20]}), interest=0, invalid="drop")
    monkeypatch.setattr(policy_file, "MOST_SEARCHES", 2)
    with pytest.raises(sj.DataError, match="too many to drop"):
        sj.value_portfolio(COVER, TABLE, pd.DataFrame({"age": range(20, 40)}), interest=0, invalid="drop")


@pytest.mark.parametrize("term", [{"maturity": "ends"}, {"columns": {"policy_term": "years"}}, {}])
def test_dates_give_exact_ages_and_terms(term):
    frame = pd.DataFrame({"born": ["15/03/1970"], "issued": "01/07/2015", "ends": "01/07/2035", "years": 20})
    dates = {"valuation_date": "2024-12-31", "birth": "born", "issue": "issued"}
    issue_age, duration = 45 + 108 / 366, 9 + 183 / 365
    book = sj.value_portfolio(COVER, LAW, frame, interest=0, **dates, **term)
    assert book.mean == approx(1 - np.exp(-LAW.integral(issue_age + duration, issue_age + 20)))


@pytest.mark.parametrize(("day", "left"), [("2024-01-31", 11), ("2024-02-01", 11), ("2024-02-02", 10)])
def test_a_monthly_payment_is_due_on_its_own_date(day, left):
    pension, frame = sj.Contract(1, [sj.Annuity("alive", 12, frequency=12)]), pd.DataFrame({"issued": ["2024-01-01"]})
    assert sj.value_portfolio(
        pension, sj.Constant(0), frame, interest=0, valuation_date=day, issue="issued"
    ).mean == approx(left)


def test_the_valuation_date_gives_the_year():
    basis = sj.tables.RateTable([0.0, 0.1], {"year": [2000, 2025, 2100]})
    book = sj.value_portfolio(COVER, basis, pd.DataFrame({"term": [1]}), interest=0, valuation_date="2024-07-02")
    assert book.mean == approx(1 - np.exp(-0.05))


def test_whole_terms_beside_dates_of_issue_are_warned_of():
    frame = pd.DataFrame({"age": [50.5], "issued": "2015-07-01", "term": 10})
    with pytest.warns(sj.SojournWarning, match="policy_term"):
        sj.value_portfolio(COVER, LAW, frame, interest=0, valuation_date="2024-12-31", issue="issued")


@pytest.mark.parametrize(
    ("row", "options", "cause"),
    [
        ({}, {"valuation_date": None}, "give valuation_date"),
        ({}, {"year": 2030}, "valuation date is at 2025.00"),
        ({}, {"columns": {"age": "born"}}, "age is given in two ways"),
        ({"issued": "2025-01-02"}, {}, "issue is after the valuation date"),
        ({"born": "2016-01-01"}, {}, "birth is after the issue"),
        ({"born": ""}, {}, "born is missing"),
        ({"issued": "2004-12-31"}, {}, "beyond the contract's term"),
        ({"ends": "2024-12-31"}, {"maturity": "ends"}, "maturity is before"),
        ({"ends": ""}, {"maturity": "ends"}, "'ends': term is missing"),
    ],
)
def test_dates_that_make_no_sense(row, options, cause):
    frame = pd.DataFrame([{"born": "1970-01-01", "issued": "2015-01-01"} | row])
    dates = {"valuation_date": "2025-01-01", "birth": "born", "issue": "issued"}
    with pytest.raises(sj.errors.SojournError, match=cause):
        sj.value_portfolio(COVER, LAW, frame, interest=0, **dates | options)


def test_the_command_takes_dates_and_drops_rows(command, tmp_path):
    frame, flags = pd.DataFrame({"issued": ["2015-01-01", "soon", "never"]}), ["--issue", "issued"]
    assert "--valuation-date" in command(frame, *flags)[2]
    flags += ["--valuation-date", "2025-01-01"]
    assert "--drop-invalid" in command(frame, *flags)[2]
    code, rows, _ = command(frame, *flags, "--drop-invalid")
    assert (code, [float(row["reserve"]) for row in rows]) == (0, approx([1 - np.exp(-0.1)]))
    assert "issued is not a date" in (tmp_path / "book-rejected.csv").read_text(encoding="utf-8-sig")


@pytest.mark.parametrize(("basis", "lead"), [("last", 0), ("nearest", 0.5), ("next", 1)])
def test_a_whole_issue_age_beside_exact_ages_is_a_label(basis, lead):
    issue_age, duration = np.random.default_rng(0).uniform([40, 0], [60, 10], (200, 2)).T
    frame = pd.DataFrame({"age": issue_age + duration, "duration": duration, "issue_age": (issue_age + lead) // 1})
    insured = sj.LifeTable.from_basis(LAW, age_basis=basis, age_meaning="issue")
    for model, book, spare in ((LAW, frame, "issue_age"), (insured, frame.round(2), "age")):
        found, expected = (
            sj.value_portfolio(COVER, model, each, interest=0) for each in (book, book.drop(columns=spare))
        )
        assert found.policies["reserve"].tolist() == approx(expected.policies["reserve"].tolist(), rel=1e-4)
        assert f"{basis} birthday" in " ".join(found.notes)
    frame.loc[7, "issue_age"] += 2
    with pytest.raises(sj.DataError, match="row 8.*age is not issue_age plus duration"):
        sj.value_portfolio(COVER, LAW, frame, interest=0)


def test_a_column_called_policy_term_counts_from_issue():
    frame = pd.DataFrame({"age": [50.0], "duration": 4.0, "policy_term": 10})
    assert sj.value_portfolio(COVER, LAW, frame, interest=0).mean == approx(1 - LAW.survival(50, 6))
    both = sj.value_portfolio(COVER, LAW, frame.assign(term=2), interest=0)
    assert both.mean == approx(1 - LAW.survival(50, 2))
    assert any("policy_term is not used" in note for note in both.notes)
    with pytest.warns(sj.SojournWarning, match="policy_term does not hold numbers"):
        text = sj.value_portfolio(COVER, LAW, frame.assign(policy_term="T10"), interest=0)
    assert text.mean == approx(1 - LAW.survival(50, COVER.term - 4))


REVERSION = sj.Contract(None, [sj.Annuity("dead, alive", frequency=1)])


def test_each_couple_has_its_own_age_difference(fit):
    couples = pd.DataFrame({"age": [66.3, 71.8, 80.1], "gap": [-3, 1.5, -3]})
    book = sj.value_portfolio(REVERSION, sj.models.joint_model(fit, fit, age_difference="gap"), couples, interest=0.03)
    alone = [
        sj.value(REVERSION, sj.models.joint_model(fit, fit, age_difference=gap), age, interest=0.03)
        for age, gap in couples.to_numpy()
    ]
    assert book.policies["reserve"].tolist() == approx([each.at(0).mean for each in alone])
    assert book.std_error == approx(np.linalg.norm(sum(each.at(0).uncertainty._gradient for each in alone)), rel=1e-4)


def test_an_age_difference_that_cannot_be_used_is_named():
    couple = sj.models.joint_model(TABLE, TABLE, age_difference="gap")
    for gap, cause in ((60, "row 2.*closes at age 61"), ("old", "gap"), (None, "gap is missing")):
        with pytest.raises(sj.DataError, match=cause):
            sj.value_portfolio(REVERSION, couple, pd.DataFrame({"age": 66.0, "gap": [1, gap]}), interest=0)
    with pytest.raises(sj.ModelError, match="gap"):
        sj.value(REVERSION, couple, 66, interest=0)
    with pytest.warns(sj.SojournWarning, match="age_difference is not used"):
        frame = pd.DataFrame({"age": [66.0], "age_difference": -3})
        sj.value_portfolio(REVERSION, sj.models.joint_model(TABLE, TABLE), frame, interest=0)
