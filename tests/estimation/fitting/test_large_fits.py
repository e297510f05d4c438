"""The routes that large fits take, against sums made record by record and against the plain routes."""

import numpy as np
import pytest
from pytest import approx

import sojourn as sj
from benchmarks import levels, multiples, panels
from sojourn.estimation import fit_problem, fit_setup
from sojourn.estimation.likelihood import chebyshev_grid, covariates, panel_grid
from sojourn.models import Multiple, design

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")


def assert_same(fit, other):
    assert ((fit.params - other.params) / other.std_errors).abs().max() < 1e-5
    assert fit.std_errors.tolist() == approx(other.std_errors.tolist(), rel=1e-6)
    assert fit.loglik == approx(other.loglik, abs=1e-5)


@pytest.fixture(scope="module")
def policies():
    return multiples.experience(1500)


@pytest.mark.parametrize(
    "factors", ["sex * I(year - 2020)", "I(year >= 2021) + I(duration < 2)", "I(issue_age > 60) + I(issue_age >= 70)"]
)
def test_a_standard_summed_once_gives_the_fit_that_reads_it_at_every_step(policies, factors, monkeypatch):
    def fit():
        return sj.fit(Multiple(multiples.select_table()), policies, to="Death", factors=factors, amounts=True)

    quick = fit()
    monkeypatch.setattr(fit_setup, "_standards", lambda *_: {})
    assert_same(quick, fit())


def test_a_singular_term_on_a_standard_is_weibulls_law(policies):
    fit = sj.fit(Multiple(sj.Constant(0.04)), policies, to="Lapse", factors="log(duration)")
    weibull = sj.fit(sj.models.Weibull(on="duration"), policies, to="Lapse")
    assert fit.loglik == approx(weibull.loglik, abs=1e-7)
    assert fit.rate(duration=[0.1, 5]) == approx(weibull.rate(duration=[0.1, 5]), rel=1e-7)


def test_scores_summed_in_batches_keep_each_life_whole(monkeypatch):
    frame = multiples.policies(1000)
    spells = sj.read_policies(frame.assign(life=frame.index // 2), **multiples.COLUMNS, id="life", end=multiples.END)

    def fit():
        law = Multiple(multiples.select_table())
        return sj.fit(law, spells, to="Death", factors="I(year - 2020)", variance="sandwich")

    monkeypatch.setattr(fit_problem, "_SPELLS_AT_ONCE", 300)
    batched = fit()
    monkeypatch.setattr(fit_setup, "_standards", lambda *_: {})
    assert_same(batched, fit())


def test_a_grid_on_three_scales_gives_the_sums_of_the_records(monkeypatch):
    spells = multiples.experience(4000)

    def fit():
        return sj.fit(sj.Gompertz(), spells, to="Death", factors="I(duration < 2) + I(year - 2020)")

    quick = fit()
    assert quick._problem.objective.observed.is_on_a_grid
    monkeypatch.setattr(chebyshev_grid, "_POINTS_A_YEAR", {})
    assert_same(quick, fit())


@pytest.mark.parametrize("tolerance", [1e-6, 0], ids=["followed", "not followed"])
def test_a_pooled_panel_has_the_likelihood_of_its_pairs(tolerance, monkeypatch):
    monkeypatch.setattr(panel_grid, "_TOLERANCE", tolerance)
    frame = panels.visits(300)
    model = sj.MarkovModel({**panels.TRUTH, ("healthy", "sick"): sj.Gompertz()})
    fit = sj.fit(model, sj.read_panel(frame, id="life", time="age", state="state"))
    assert fit._problem.objective.observed.is_on_a_grid == bool(tolerance)
    assert fit.loglik == approx(panels.exact_loglik(fit.model, frame), abs=1e-5)


@pytest.fixture(scope="module")
def branches():
    frame = levels.lives(45, each=100)
    random = np.random.default_rng(0)
    return frame.assign(amount=random.lognormal(0, 0.5, len(frame)), life=frame.index // 2, size=frame.index // 100)


def test_many_levels_have_the_profile_likelihoods_estimates(read):
    frame = levels.lives(600, each=100)
    fit = sj.fit(sj.Gompertz(), read(frame), factors="branch")
    assert fit.params.iloc[2:].tolist() == approx(levels.relativities(frame), abs=1e-7)
    deaths = frame.groupby("branch", observed=True)["died"].sum()
    assert fit.std_errors.iloc[2:].tolist() == approx(np.sqrt(1 / deaths.iloc[1:] + 1 / deaths.iloc[0]), rel=1e-3)


@pytest.mark.parametrize(
    ("law", "cells", "options"),
    [
        (sj.Gompertz, None, {"factors": "branch + log(amount)", "amounts": True}),
        (sj.Constant, None, {"factors": "branch + age", "variance": "sandwich", "fixed": {"branch[b0001]": 0.1}}),
        (sj.Gompertz, True, {"factors": "branch"}),
        (sj.Gompertz, False, {"factors": "branch", "method": "pearson"}),
    ],
    ids=["amounts", "sandwich", "binomial", "chi-square"],
)
def test_the_sparse_route_agrees_with_the_dense_one(read, branches, law, cells, options, monkeypatch):
    spells = read(branches, amount="amount", id="life")
    data = spells if cells is None else spells.tabulate(["age", "branch"], initial=cells)
    sparse = sj.fit(law(), data, **options)
    assert sparse._problem.objective.is_sparse
    for module in (design, covariates):
        monkeypatch.setattr(module, "MANY_COLUMNS", 100)
    assert_same(sparse, dense := sj.fit(law(), data, **options))
    assert sparse._error_df == approx(dense._error_df, rel=1e-6)


@pytest.mark.parametrize("level", ["b0000", "b0007"])
def test_one_of_many_levels_with_no_events_has_no_estimate(read, branches, level):
    quiet = branches.assign(died=branches["died"] & (branches["branch"] != level))
    with pytest.raises(sj.FitError, match="no estimate exists"):
        sj.fit(sj.Gompertz(), read(quiet), factors="branch")


def test_a_column_that_many_levels_determine_is_named(read, branches):
    with pytest.raises(sj.FitError, match="'size' cannot be told"):
        sj.fit(sj.Gompertz(), read(branches), factors="branch + size")
