"""One book has one value, by whichever route its experience reaches the price. A new route joins `ESTIMATES`.

The experience has no noise. Each exact issue age and quarter holds its expected deaths as a weighted record, so any
gap from the true value is a meaning that was lost on the way.
"""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import sojourn as sj

COVER = sj.Contract(15, [sj.LumpSum("dead", 1e5)])
YEARS, STEPS = 25, 4
LAWS = [sj.Gompertz(3e-5, 0.1), sj.Gompertz(1e-4, 0.085)]
AXES = [["age"], ["issue_age", "duration"], ["age", "duration"]]


@cache
def records(law, whole_ages):
    """Each cohort is followed through each quarter of a year. Its deaths fall in the middle of the quarter."""
    issued = np.arange(20.0, 80) if whole_ages else np.arange(20, 80, 0.1) + 0.05
    issue_age, start = (axis.ravel() for axis in np.meshgrid(issued, np.arange(YEARS * STEPS) / STEPS))
    lives = 100 * law.survival(issue_age, start)
    deaths = lives * (1 - law.survival(issue_age + start, 1 / STEPS))
    cohorts = {"issue_age": issue_age, "entry": start}
    frame = pd.concat(
        [
            pd.DataFrame(cohorts | {"exit": start + 1 / STEPS, "died": 0, "lives": lives - deaths}),
            pd.DataFrame(cohorts | {"exit": start + 0.5 / STEPS, "died": 1, "lives": deaths}),
        ]
    )
    columns = {"entry": "entry", "exit": "exit", "event": "died", "issue_age": "issue_age", "weight": "lives"}
    return sj.read_spells(frame, **columns, scale="duration")


def book(whole_ages):
    issued = np.arange(40.0, 60) if whole_ages else np.arange(40, 60, 0.125) + 0.0625
    return pd.DataFrame({"age": issued + 3, "duration": 3})


def reserve(basis, policies):
    return sj.value_portfolio(COVER, basis, policies, interest=0.03).mean


def graduated(cells, **options):
    return sj.graduate(cells, 3 if "duration" in cells.axes else None, **options)


def with_smokers(cells):
    """The cells as non-smokers, beside a tenth as many smokers with twice their mortality."""
    frame = cells.to_frame().assign(smoker="no")
    smokers = frame.assign(smoker="yes", events=frame["events"] / 5, exposure=frame["exposure"] / 10)
    ages = {"age_basis": cells.age_basis, "exact_issue_ages": cells.age_meaning == "exact"}
    attained = "birthday" if cells.age_meaning == "attained" else "anniversary"
    return sj.Cells(pd.concat([frame, smokers]), ["smoker", *cells.axes], attained=attained, **ages)


def through(result, name, folder):
    """A result after a trip through a file."""
    if name.endswith(".json"):
        result.save(folder / name)
        return type(result).load(folder / name)
    result.write(folder / name)
    return sj.read_table(folder / name)


def men(cells):
    ages = {"age_basis": cells.age_basis, "exact_issue_ages": cells.age_meaning == "exact"}
    attained = "birthday" if cells.age_meaning == "attained" else "anniversary"
    return sj.Cells(cells.to_frame().assign(sex="M"), [*cells.axes, "sex"], attained=attained, **ages)


OTHER_TABLE = sj.LifeTable.from_basis(sj.Gompertz(5e-5, 0.09), age_basis="nearest", age_meaning="issue")
ESTIMATES = {
    "fit": lambda cells, law, folder: sj.fit(sj.Gompertz(), cells),
    "saved fit": lambda cells, law, folder: through(sj.fit(sj.Gompertz(), cells), "fit.json", folder),
    "fit of a formula": lambda cells, law, folder: sj.fit(sj.Constant(), cells, factors="age"),
    "multiple of a table": lambda cells, law, folder: sj.fit(
        sj.models.Multiple(sj.LifeTable.from_basis(2 * law, age_basis="nearest", age_meaning="attained")), cells
    ),
    "multiple of a table by class": lambda cells, law, folder: sj.fit(
        sj.models.Multiple(sj.models.ByClass({"M": sj.LifeTable.from_basis(2 * law), "F": OTHER_TABLE}, "sex")),
        men(cells),
    ).given(sex="M"),
    "table of a fit": lambda cells, law, folder: through(
        sj.SelectTable.from_basis(sj.fit(sj.Gompertz(), cells), range(30, 70), 3), "table.csv", folder
    ),
    "graduation": lambda cells, law, folder: graduated(cells),
    "graduation of saved cells": lambda cells, law, folder: graduated(through(cells, "cells.json", folder)),
    "pickled graduation": lambda cells, law, folder: pickle.loads(pickle.dumps(graduated(cells))),
    "saved graduation": lambda cells, law, folder: through(graduated(cells), "graduation.json", folder),
    "one of a set": lambda cells, law, folder: graduated(with_smokers(cells), classes="smoker").given(smoker="no"),
    "graduation by formula": lambda cells, law, folder: graduated(cells, law="gompertz"),
    "graduation by a standard": lambda cells, law, folder: graduated(cells, standard=OTHER_TABLE),
    "written table": lambda cells, law, folder: through(graduated(cells).table, "table.xml", folder),
    "table on another basis": lambda cells, law, folder: graduated(cells).table.on_age_basis("nearest"),
}


@st.composite
def experiences(draw):
    law, whole_ages, axes = draw(st.sampled_from(LAWS)), draw(st.booleans()), draw(st.sampled_from(AXES))
    basis = draw(st.sampled_from(["last", "nearest", "next"]))
    attained = draw(st.sampled_from([None, "anniversary"]))
    return law, whole_ages, records(law, whole_ages).tabulate(axes, age_basis=basis, attained=attained)


@pytest.mark.parametrize("route", ESTIMATES)
@settings(max_examples=6)
@given(experiences())
def test_every_route_from_cells_gives_the_true_reserve(route, tmp_path_factory, experience):
    law, whole_ages, cells = experience
    basis = ESTIMATES[route](cells, law, tmp_path_factory.mktemp("route"))
    assert reserve(basis, book(whole_ages)) == approx(reserve(law, book(whole_ages)), rel=0.005)


@pytest.mark.parametrize("whole_ages", [False, True])
@pytest.mark.parametrize("family", [sj.Gompertz(), sj.models.Multiple(sj.LifeTable.from_basis(LAWS[0]))])
def test_the_records_give_the_true_reserve(family, whole_ages):
    fit = sj.fit(family, records(LAWS[0], whole_ages))
    assert reserve(fit, book(whole_ages)) == approx(reserve(LAWS[0], book(whole_ages)), rel=0.005)


@settings(max_examples=20)
@given(experiences())
def test_records_and_their_cells_expect_the_true_deaths(experience):
    law, whole_ages, cells = experience
    for data in (cells, records(law, whole_ages)):
        assert sj.actual_to_expected(data, law).total["ratio"] == approx(1, abs=0.005)


@pytest.mark.parametrize("width", [5, 10])
@pytest.mark.parametrize("route", ["fit", "graduation", "written table"])
def test_wide_bands_give_the_true_reserve(route, width, tmp_path):
    cells = records(LAWS[0], False).tabulate("age").where(age=(20, 99)).regroup("age", age=range(20, 101, width))
    basis = ESTIMATES[route](cells, LAWS[0], tmp_path)
    assert reserve(basis, book(False)) == approx(reserve(LAWS[0], book(False)), rel=0.01)


def test_a_policy_has_one_reserve_in_a_portfolio_of_any_size():
    """Ten policies go to the solver, a hundred are valued by their times of exit, and more by their policy months."""
    table, rng = sj.SelectTable.from_basis(LAWS[0], range(30, 70), 10, age_meaning="issue"), np.random.default_rng(0)
    policies = pd.DataFrame({"issue_age": rng.uniform(40, 42, 3000), "duration": rng.uniform(0, 15, 3000)})
    found = [sj.value_portfolio(COVER, table, policies[:size], interest={1: 0.01, 5: 0.03}) for size in (10, 100, 3000)]
    for larger in found[1:]:
        assert larger.policies[:10].to_numpy() == approx(found[0].policies.to_numpy(), rel=1e-7)


@pytest.mark.parametrize("basis", ["last", "nearest", "next"])
def test_a_portfolio_row_means_the_same_however_its_age_is_given(basis):
    table = sj.SelectTable.from_basis(LAWS[0], range(30, 70), 10, age_basis=basis, age_meaning="issue")
    issue_age, duration = np.arange(40, 60), np.arange(1, 21) * 97 / 365.25
    exact = pd.DataFrame({"age": issue_age + duration, "duration": duration})
    rows = [exact.round(2), pd.DataFrame({"issue_age": issue_age, "duration": duration})]
    assert [reserve(table, policies) for policies in rows] == approx([reserve(table, exact)] * 2, rel=0.001)


@pytest.mark.parametrize("basis", ["last", "nearest", "next"])
def test_a_rate_sheet_has_the_premiums_of_single_policies(basis):
    table = sj.SelectTable.from_basis(LAWS[0], range(30, 70), 10, age_basis=basis, age_meaning="issue")
    sheet = sj.rate_sheet(COVER, table, [40, 40.7], interest=0.03).premiums["premium"]
    assert sheet.tolist() == approx([sj.value(COVER, table, age, interest=0.03).premium for age in sheet.index])


RECOVERY = sj.models.RateFunction(
    lambda onset_age, time_in_state, a=0.9, b=0.6, c=0.03: (
        a * (time_in_state + 0.05) ** -b * np.exp(c * (45 - onset_age))
    )
)
CLAIM_ESTIMATES = {
    "fit": lambda cells, folder: sj.fit(sj.Constant(), cells, factors="log(time_in_state + 0.05) + onset_age"),
    "multiple of a law": lambda cells, folder: sj.fit(sj.models.Multiple(2 * RECOVERY), cells),
    "graduation": lambda cells, folder: sj.graduate(cells),
    "saved graduation": lambda cells, folder: through(sj.graduate(through(cells, "c.json", folder)), "g.json", folder),
    "written table": lambda cells, folder: through(sj.graduate(cells).table, "table.xml", folder),
}


@cache
def claims():
    """Each cohort of claims is followed through each half week of two years, and its recoveries fall in the middle."""
    onset_age, start = (axis.ravel() for axis in np.meshgrid(np.arange(38.1, 52, 0.2), np.arange(208) / 104))
    left, later = (1000 * RECOVERY.survival(onset_age, time, time_in_state=0) for time in (start, start + 1 / 104))
    cohorts = {"onset_age": onset_age, "entry": start}
    frame = pd.concat(
        [
            pd.DataFrame(cohorts | {"exit": start + 1 / 104, "ended": 0, "claims": later}),
            pd.DataFrame(cohorts | {"exit": start + 0.5 / 104, "ended": 1, "claims": left - later}),
        ]
    )
    return sj.read_spells(frame, entry="entry", exit="exit", event="ended", onset_age="onset_age", weight="claims")


def claim_reserve(basis):
    """A further year and a half of benefit, on claims that have lasted three months."""
    benefit, options = sj.Contract(1.5, [sj.Annuity("alive")]), {"time_in_state": 0.25, "interest": 0.03}
    return sum(sj.value(benefit, basis, age=age, **options).at(0, time_in_state=0.25).mean for age in (43.5, 46.0))


@pytest.mark.parametrize("route", CLAIM_ESTIMATES)
@pytest.mark.parametrize(("age", "basis"), [("onset_age", "last"), ("onset_age", "nearest"), ("age", "last")])
def test_every_route_from_claims_gives_the_true_claim_reserve(route, age, basis, tmp_path):
    cells = claims().tabulate([age, "time_in_state"], age_basis=basis)
    assert claim_reserve(CLAIM_ESTIMATES[route](cells, tmp_path)) == approx(claim_reserve(RECOVERY), rel=0.005)


@pytest.mark.parametrize("age", [40, 40.7])
def test_both_solvers_give_one_price(age):
    table = sj.SelectTable.from_basis(LAWS[0], range(30, 70), 10, age_basis="nearest", age_meaning="issue")
    plain, limited = (sj.Contract(15, [sj.Annuity("alive", frequency=12, limit=limit)]) for limit in (None, 99))
    row = pd.DataFrame({"age": [age], "time_in_state": 3})
    prices = (
        sj.value(limited, table, age, interest=0.03).premium,
        sj.value_portfolio(limited, table, row, interest=0.03).mean,
    )
    assert prices == approx([sj.value(plain, table, age, interest=0.03).premium] * 2, rel=1e-8)
