"""Terms of a formula in a time scale run with the clock, in A/E and in the tests as in the fit."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import sojourn as sj

DATED = {"issue": "issue", "exit": "exit", "status": "status", "active": "Active", "birth": "birth"}
DATED |= {"start": "2010-01-01", "end": "2024-12-31"}


@pytest.fixture(scope="module")
def frame():
    return sj.datasets.portfolio(3000)


@pytest.fixture(scope="module")
def forms(frame):
    records = sj.read_policies(frame, **DATED)
    scan = sj.experience.scan_policies(dd.from_pandas(frame, npartitions=2), **DATED)
    cells = {"cells": records.tabulate(["duration", "sex"]), "q": records.tabulate(["duration", "sex"], initial=True)}
    return {"records": records, "scan": scan, **cells}


@pytest.mark.parametrize("form", ["records", "scan", "cells"])
def test_a_step_in_duration_expects_the_events_on_each_side_of_it(forms, form):
    fit = sj.fit(sj.Constant(), forms[form], to="Lapse", factors="sex * I(duration < 2)")
    ratios = sj.actual_to_expected(forms[form], fit, ["sex", "duration"]).to_frame()
    sums = ratios.groupby(["sex", ratios["duration"] < 2], observed=True)[["actual", "expected"]].sum()
    assert sums["expected"].tolist() == pytest.approx(sums["actual"].tolist(), rel=1e-5)
    assert sj.actual_to_expected(forms[form], fit).total["ratio"] == pytest.approx(1, rel=1e-5)
    diagnosis = sj.diagnose(fit)
    assert diagnosis.axes == ("duration", "sex")
    assert diagnosis.to_frame().loc["chi-square", "df"] == len(diagnosis.pooled) - 4


def test_a_saturated_fit_of_probabilities_expects_what_happened(forms):
    cells = forms["q"].where(duration=(0, 3))
    fit = sj.fit(sj.Constant(), cells, to="Lapse", factors="sex * C(duration)")
    ratios = sj.actual_to_expected(cells, fit, ["sex", "duration"]).to_frame()["ratio"]
    assert ratios.tolist() == pytest.approx([1] * 8, rel=1e-5)
    assert sj.diagnose(fit).passed is None


def test_a_calendar_trend_is_integrated_along_each_life(forms):
    records = forms["records"]
    fit = sj.fit(sj.Gompertz(), records, to="Death", factors="I(year - 2015)")
    assert sj.diagnose(fit).axes == ("age", "year")
    by_year = sj.actual_to_expected(records, fit, "year").to_frame()
    cells = records.tabulate(["age", "year"]).where(to="Death").to_frame()
    beta, gamma, trend = fit.params
    due = cells["exposure"] * beta * np.exp(gamma * (cells["age"] + 0.5) + trend * (cells["year"] + 0.5 - 2015))
    assert by_year["expected"].tolist() == pytest.approx(due.groupby(cells["year"]).sum().tolist(), rel=0.005)
    assert by_year["expected"].sum() == pytest.approx(fit.events, rel=1e-5)


def test_an_open_band_is_left_out_if_it_varies_in_any_group():
    frame = pd.DataFrame({"t": ["0", "1", "2", "3+"] * 2, "sex": [*"FFFFMMMM"], "years": 1000.0})
    frame["lapses"] = [20, 15, 10, 1, 20, 12, 10, 2]
    cells = sj.read_cells(frame, events="lapses", exposure="years", duration="t", factors="sex")
    for formula, used in (("sex * duration", 87), ("sex * I(duration < 1)", 90)):
        total = sj.actual_to_expected(cells, sj.fit(sj.Constant(), cells, factors=formula, variance="quasi")).total
        assert total[["actual", "expected"]].tolist() == pytest.approx([used, used], rel=1e-5)
