import pickle

import numpy as np
import pytest
from pytest import approx

import sojourn as sj
from sojourn.models.exact_ages import at_exact_ages

LAW = sj.Gompertz(3e-5, 0.1)
BASES = ["last", "nearest", "next"]
MEANINGS = ["exact", "issue", "attained"]


def dying(basis, age, years=20, duration=0.0):
    return sj.MarkovModel({("alive", "dead"): basis}).probabilities(age, years, duration=duration).iloc[0, 1]


def tables(**labels):
    return sj.LifeTable.from_basis(LAW, **labels), sj.SelectTable.from_basis(LAW, range(30, 70), 5, **labels)


@pytest.mark.parametrize(("basis", "row"), [("last", 45), ("nearest", 46), ("next", 46)])
def test_a_fractional_issue_age_finds_its_row_and_stays_on_it(basis, row):
    life, select = tables(age_basis=basis, age_meaning="issue")
    for table, printed in ((life, life.q(row, 20)), (select, select.q(row, 0, 20))):
        assert dying(table, 45.6) == approx(printed, rel=1e-9)
        assert dying(table, row) == approx(printed, rel=1e-9)


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("meaning", ["exact", "attained"])
@pytest.mark.parametrize("age", [45, 45.3, 45.8])
def test_other_tables_give_back_the_law_at_any_exact_age(basis, meaning, age):
    for table in tables(age_basis=basis, age_meaning=meaning):
        assert dying(table, age) == approx(dying(LAW, age), rel=0.002)


@pytest.mark.parametrize("target", BASES)
@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("meaning", MEANINGS)
def test_a_change_of_age_basis_keeps_the_value_of_a_book(basis, meaning, target):
    ages = 45 + (np.arange(4) + 0.5) / 4
    for table in tables(age_basis=basis, age_meaning=meaning):
        (exact,), _ = at_exact_ages([table.on_age_basis(target)])
        assert exact.integral(ages, ages + 20, duration=0).mean() == approx(
            LAW.integral(ages, ages + 20).mean(), rel=0.004
        )


@pytest.mark.parametrize("suffix", ["xml", "csv", "xlsx"])
@pytest.mark.parametrize("meaning", MEANINGS)
def test_a_file_keeps_what_the_ages_mean(meaning, suffix, tmp_path):
    for table in tables(age_basis="nearest", age_meaning=meaning):
        table.write(tmp_path / f"table.{suffix}")
        assert sj.read_table(tmp_path / f"table.{suffix}").age_meaning == meaning


def test_a_table_made_from_a_table_keeps_its_labels_and_rates():
    select = tables(age_basis="last", age_meaning="issue")[1]
    again = sj.SelectTable.from_basis(sj.models.Multiple(select, 1.0), range(30, 70), 5)
    assert (again.age_basis, again.age_meaning, again.ultimate.age_meaning) == ("last", "issue", "issue")
    assert again.select.to_numpy() == approx(select.select.to_numpy(), rel=1e-12)


@pytest.mark.parametrize("meaning", MEANINGS)
def test_reading_twice_or_pickling_changes_nothing(meaning):
    once, notes = at_exact_ages(tables(age_basis="next", age_meaning=meaning))
    twice, more = at_exact_ages(pickle.loads(pickle.dumps(once)))
    assert [one.rate(50.2, duration=1.1) for one in twice] == [one.rate(50.2, duration=1.1) for one in once]
    assert notes and not more


@pytest.mark.parametrize("meaning", MEANINGS)
@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("age", [60, 60.3, 60.7])
def test_a_closed_table_still_closes(basis, meaning, age):
    for table in tables(age_basis=basis, age_meaning=meaning):
        assert dying(table, age, 70) == approx(1)


def test_published_tables_say_what_their_ages_mean(reference_data):
    names = {"t3265.xml": "issue", "t2585.xml": "issue", "t17.csv": "issue", "t2528.xml": "exact"}
    assert {name: sj.read_table(reference_data / "tables" / name).age_meaning for name in names} == names
