"""A basis by class gives what each class's own basis gives on that class alone."""

import pickle

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.errors import ModelError
from sojourn.models import ByClass, Improved, Multiple

AGES = np.arange(121)
TABLES = {
    "M": sj.LifeTable(np.minimum(4e-5 * 1.1**AGES, 1), 0, age_basis="nearest"),
    "F": sj.LifeTable(np.minimum(1e-5 * 1.11**AGES, 1), 0, age_basis="last"),
}
STANDARD = ByClass(TABLES, "sex")
COVER = sj.Contract(10, benefits=[sj.LumpSum("dead", 1000)])


@pytest.fixture(scope="module")
def lives():
    random, size = np.random.default_rng(1), 3000
    frame = pd.DataFrame({"entry": random.uniform(55, 85, size), "sex": random.choice(["m", "f"], size)})
    frame = frame.assign(
        exit=frame["entry"] + random.uniform(1, 6, size),
        died=random.random(size) < 1e-4 * 1.1 ** frame["entry"],
        born=1940,
    )
    frame["amount"] = random.lognormal(4, 1, size)
    return sj.read_spells(frame, entry="entry", exit="exit", event="died", amount="amount", birth_year="born")


@pytest.mark.parametrize("form", ["records", "cells", "initial"])
def test_expected_events_are_those_of_each_class(lives, form):
    data = lives if form == "records" else lives.tabulate(["age", "sex"], initial=form == "initial")
    total = sj.actual_to_expected(data, STANDARD).total
    apart = sum(sj.actual_to_expected(data.where(sex=sex), table).total for sex, table in TABLES.items())
    for name in ("expected", "expected_amount"):
        assert total[name] == pytest.approx(apart[name], rel=1e-4 if form != "records" else 1e-9)
    assert "sex" in sj.diagnose(STANDARD, data).summary()


def test_it_can_be_loaded_and_improved(lives):
    scale = sj.tables.ImprovementScale([0.02])
    basis = Improved(1.1 * STANDARD, scale, base_year=2010)
    own = {sex: Improved(1.1 * table, scale, base_year=2010) for sex, table in TABLES.items()}
    apart = sum(sj.actual_to_expected(lives.where(sex=sex), one).total["expected"] for sex, one in own.items())
    assert sj.actual_to_expected(lives, basis).total["expected"] == pytest.approx(apart)
    assert basis.given(sex="F").rate(70.2, year=2020) == own["F"].rate(70.2, year=2020)


@pytest.mark.parametrize("estimated", [False, True])
def test_a_portfolio_takes_each_class_with_its_own_error(lives, estimated):
    bases = {sex: sj.fit("gompertz", lives.where(sex=sex)) for sex in TABLES} if estimated else TABLES
    book = pd.DataFrame({"age": [60, 70], "sex": ["M", "F"], "term": 10})
    found = sj.value_portfolio(COVER, pickle.loads(pickle.dumps(ByClass(bases, "sex"))), book, interest=0.03)
    apart = [sj.value_portfolio(COVER, bases[sex], rows, interest=0.03) for sex, rows in book.groupby("sex")]
    assert found.mean == pytest.approx(sum(one.mean for one in apart))
    if estimated:
        assert found.std_error == pytest.approx(np.hypot(*(one.std_error for one in apart)), rel=1e-4)


@pytest.mark.parametrize("form", ["records", "cells", "initial"])
@pytest.mark.parametrize("terms", ["sex", "sex + sex:age"])
def test_a_multiple_for_each_class_is_that_of_the_class_alone(lives, form, terms, tmp_path):
    data = lives if form == "records" else lives.tabulate(["age", "sex"], initial=form == "initial")
    fit = sj.fit(Multiple(STANDARD), data, factors=terms.replace("sex:", "age + sex:"))
    apart = {
        sex: sj.fit(Multiple(table), data.where(sex=sex), factors="age" if "age" in terms else None)
        for sex, table in TABLES.items()
    }
    assert fit.loglik == pytest.approx(sum(one.loglik for one in apart.values()), rel=1e-5)
    fit.save(tmp_path / "fit.json")
    found, wanted = (
        sj.value(COVER, one, 60, interest=0.03) for one in (sj.load(tmp_path / "fit.json").given(sex="F"), apart["F"])
    )
    assert (found.premium, found.premium_std_error) == pytest.approx(
        (wanted.premium, wanted.premium_std_error), rel=1e-3
    )


def test_one_multiple_of_all_classes_is_their_ratio(lives, tmp_path):
    fit = sj.fit(Multiple(STANDARD), lives)
    assert fit.params["factor"] == pytest.approx(sj.actual_to_expected(lives, STANDARD).total["ratio"])
    assert fit.factors == ("sex",)
    assert sj.actual_to_expected(lives, fit).total["ratio"] == pytest.approx(1)
    sheet = sj.rate_sheet(COVER, fit, 60, interest=0.03).to_frame()
    book = sj.value_portfolio(COVER, fit, sheet[["sex", "age"]].assign(term=10), interest=0.03)
    assert book.std_error == pytest.approx(sheet["std_error"].sum(), rel=1e-4)  # one parameter moves both
    sj.reporting.Report(fit).write(tmp_path / "fit.html")
    with pytest.raises(ModelError, match="no table for the class"):
        fit.given(sex="X")
    with pytest.raises(ModelError, match="fitted as Multiple"):
        sj.fit(STANDARD + sj.Constant(), lives)


def test_files_are_read(tmp_path):
    TABLES["M"].write(tmp_path / "m.xml")
    assert ByClass({("M", 1): tmp_path / "m.xml"}, ["sex", "band"]).given(band="1", sex="m").q(60) == TABLES["M"].q(60)


def test_a_class_with_no_table_is_named(lives):
    with pytest.raises(ModelError, match="no table for the class sex=f; it has 'M'"):
        sj.actual_to_expected(lives, ByClass({"M": TABLES["M"]}, "sex"))
    with pytest.raises(ModelError, match="given"):
        sj.value(COVER, STANDARD, age=60, interest=0.03)
    with pytest.raises(ModelError, match="twice"):
        ByClass({"M": TABLES["M"], "m": TABLES["F"]}, "sex")
