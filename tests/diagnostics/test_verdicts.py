"""A pass is earned: not by an inflated variance, by pooling a factor away, or by having too little to test."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn as sj

TRUTH = sj.Gompertz(3e-5, 0.1)
AGES = np.arange(60, 95)


def grid(**axes):
    return pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)


def cells_of(frame, multiple=1.0, exposure=2000.0, seed=0):
    events = np.random.default_rng(seed).poisson(exposure * TRUTH.rate(frame["age"] + 0.5) * multiple)
    return sj.Cells(frame.assign(events=events, exposure=exposure), list(frame))


def overdispersed(ratio):
    """Each life holds `ratio` policies."""
    frame = cells_of(grid(age=AGES)).to_frame()
    return sj.Cells(frame.assign(events=ratio * frame["events"], exposure=ratio * frame["exposure"]), "age")


def totals(diagnosis):
    return diagnosis.to_frame().loc[["totals"]].set_index("direction")


@pytest.fixture(scope="module")
def unlike_sexes():
    frame = grid(age=AGES, sex=["F", "M"], region=["north", "south"])
    return cells_of(frame, np.where(frame["sex"] == "M", 1.3, 0.7))


def test_a_graduation_is_tested_between_the_levels_that_it_pooled(unlike_sexes):
    graduation = sj.graduate(unlike_sexes)
    diagnosis, alone = sj.diagnose(graduation), sj.diagnose(graduation, graduation.cells)
    assert (diagnosis.passed, alone.passed) == (False, True)
    assert "differs by sex" in diagnosis.verdict
    assert "region" not in diagnosis.verdict
    assert diagnosis.axes == ("age",)
    assert diagnosis.pooled["z"].tolist() == pytest.approx(alone.pooled["z"].tolist())
    deaths = unlike_sexes.regroup("region").to_frame()["events"]
    assert totals(diagnosis).loc["region", "p_value"] == pytest.approx(stats.chisquare(deaths).pvalue, rel=1e-4)
    assert sj.diagnose(graduation, by=["age", "sex"]).axes == ("age", "sex")


@pytest.mark.parametrize("by", [None, "age"])
def test_a_fit_is_tested_on_the_axes_that_it_ignores(unlike_sexes, by):
    with pytest.warns(sj.SojournWarning, match="See diagnose"):
        fit = sj.fit(sj.Gompertz(), unlike_sexes)
    diagnosis = sj.diagnose(fit, by=by)
    assert diagnosis.passed is False
    assert "differs by sex" in diagnosis.verdict
    assert sj.diagnose(sj.fit(sj.Gompertz(), unlike_sexes, factors="sex"), by=by).passed


def test_a_wrong_level_is_not_blamed_on_a_factor():
    diagnosis = sj.diagnose(TRUTH, cells_of(grid(age=AGES, sex=["F", "M"]), 1.5))
    assert diagnosis.passed is False
    assert "sex" not in diagnosis.verdict
    assert totals(diagnosis).loc["sex", "df"] == 1


def test_many_factors_keep_the_size_of_their_tests():
    frame = grid(age=range(70, 80), **dict.fromkeys("abcde", range(3)))
    found = [sj.diagnose(TRUTH, cells_of(frame, exposure=20.0, seed=seed), by="age") for seed in range(25)]
    p_values = pd.concat([totals(diagnosis)["p_value"] for diagnosis in found])
    assert len(p_values) == 125
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    assert sum(diagnosis.passed for diagnosis in found) >= 22


def test_a_variance_ratio_cannot_excuse_the_misfit_that_it_came_from():
    frame = grid(age=AGES)
    cells = cells_of(frame, np.random.default_rng(1).lognormal(0, 0.3, len(frame)), exposure=50_000.0)
    fit = sj.fit(sj.Gompertz(), cells, variance="quasi")
    for subject in (fit, sj.fit(sj.Gompertz(), cells, variance="sandwich")):
        diagnosis = sj.diagnose(subject)
        assert diagnosis.passed is False
        assert "more than duplicated policies explain" in diagnosis.verdict
    assert sj.diagnose(fit, bootstrap=19).to_frame().loc["variance ratio", "p_adjusted"] == 0
    for given in (sj.diagnose(fit, variance_ratio=900), sj.diagnose(sj.fit(sj.Gompertz(), cells, variance_ratio=900))):
        assert given.passed
        assert "rests on" not in given.verdict


def test_a_pass_says_that_it_rests_on_an_estimated_ratio():
    cells = overdispersed(3)
    for subject in (sj.fit(sj.Gompertz(), cells, variance="quasi"), sj.graduate(cells)):
        diagnosis = sj.diagnose(subject)
        assert diagnosis.passed
        assert "rests on a variance ratio" in diagnosis.verdict
        assert sj.diagnose(subject, variance_ratio=1).passed is False


def test_duplicates_known_from_the_records_reach_their_cells(gompertz, gompertz_lives, read):
    once, thrice = (read(pd.concat([gompertz_lives(3000)] * copies), id="life").tabulate("age") for copies in (1, 3))
    limits = [sj.actual_to_expected(cells, gompertz).total[["lower", "upper"]].tolist() for cells in (once, thrice)]
    assert limits[1] == pytest.approx(limits[0])
    single, triple = (sj.diagnose(gompertz, cells) for cells in (once, thrice))
    assert triple.pooled["z"].tolist() == pytest.approx(single.pooled["z"].tolist())
    assert triple.passed
    assert "rests on" not in triple.verdict


@pytest.mark.parametrize(
    ("law", "ages", "exposure", "reason"),
    [
        (sj.Gompertz(), AGES, 5.0, "too few events"),
        (sj.Gompertz(), AGES[:3], 1e5, "too few cells"),
        (sj.models.GM(0, 5), AGES[::6], 1e5, "beyond the parameters"),
    ],
)
def test_too_little_is_not_tested(law, ages, exposure, reason):
    diagnosis = sj.diagnose(sj.fit(law, cells_of(grid(age=ages), exposure=exposure)))
    assert diagnosis.passed is None
    assert "not tested" in diagnosis.verdict
    assert reason in diagnosis.verdict


def test_a_few_cells_can_still_reject():
    assert sj.diagnose(TRUTH, cells_of(grid(age=[70]), 1.5, 1e4)).passed is False


def test_one_death_where_few_are_expected_is_judged_exactly():
    cells = sj.Cells(pd.DataFrame({"age": [60], "events": 1, "exposure": 10.0}), "age")
    diagnosis = sj.diagnose(sj.Constant(0.01), cells)
    assert diagnosis.to_frame()["p_value"].tolist() == pytest.approx([2 * stats.poisson.sf(0, 0.1)])
    assert diagnosis.passed is None


def test_too_few_replicates_earn_no_pass():
    assert sj.diagnose(TRUTH, cells_of(grid(age=AGES), 2.0), bootstrap=9).passed is None


def test_the_verdict_says_how_large_the_misfit_is():
    frame = grid(age=AGES)
    verdict = sj.diagnose(TRUTH, cells_of(frame, np.where(frame["age"] % 2, 1.02, 0.98), 1e8)).verdict
    assert "differs from expected by 2.0%" in verdict


def test_results_can_be_pickled(unlike_sexes):
    graduation = sj.graduate(unlike_sexes)
    for result in (sj.diagnose(graduation), sj.actual_to_expected(unlike_sexes, graduation, "sex")):
        copy = pickle.loads(pickle.dumps(result))
        assert copy.summary() == result.summary()


class CohortBlind:
    """A Poisson regression on age and year, which meets the protocol for estimates that were fitted cell by cell."""

    transition, edf, variance_ratio, _error_size, _error_source = ("alive", "dead"), 3.0, 1.0, 0, None

    def __init__(self, cells):
        import statsmodels.api as sm

        frame = cells.to_frame()
        self.cells, self._design = cells, np.c_[np.ones(len(frame)), frame["age"] - 70, frame["year"] - 2005]
        self.glm = sm.GLM(frame["events"], self._design, sm.families.Poisson(), exposure=frame["exposure"]).fit()
        self.model = sj.MarkovModel({self.transition: TRUTH})
        self._expected, self._further_axes = self.glm.mu, {"cohort": frame["year"] - frame["age"]}

    def _log_rate_root(self):
        return self._design @ np.linalg.cholesky(self.glm.cov_params())

    def _perturbed(self, z):
        return self.model


def test_any_estimate_by_cells_can_be_tested_along_axes_of_its_own():
    frame = grid(age=range(65, 80), year=range(2000, 2010))
    estimate = CohortBlind(cells_of(frame, np.where(frame["year"] - frame["age"] == 1932, 1.2, 1.0), 10_000.0))
    diagnosis = sj.diagnose(estimate)
    chi_square = diagnosis.to_frame().loc["chi-square"].iloc[0]
    assert (chi_square["statistic"], chi_square["df"]) == pytest.approx((estimate.glm.pearson_chi2, 147))
    assert "at 1932" in totals(diagnosis).loc["cohort", "reading"]
    assert diagnosis.residuals.groupby("cohort")["pearson"].mean().idxmax() == 1932


@pytest.mark.parametrize("seed", [0, 11, 13, 80, 102])
def test_a_shock_lapse_and_a_binding_ordering_do_not_fail_a_true_graduation(seed):
    """Lapses are level before the shock, so the ordering that they fall is binding by chance."""
    q = np.array([0.10, 0.08, 0.06, *[0.05] * 6, 0.60, 0.30, 0.12, 0.08, 0.07, 0.07])
    policies = (20_000 * np.cumprod([1, *(1 - q[:-1])])).round().astype(int)
    frame = pd.DataFrame(
        {"year": range(15), "n": policies, "lapses": np.random.default_rng(seed).binomial(policies, q)}
    )
    cells = sj.read_cells(frame, events="lapses", initial_exposure="n", duration="year")
    diagnosis = sj.diagnose(sj.graduate(cells, kind="lapse"))
    assert diagnosis.passed
    assert diagnosis.to_frame().loc["third differences", "statistic"] < 0.3  # it would be over 3 across the shock


@pytest.mark.parametrize(
    "diagnosed",
    [
        lambda cells: sj.diagnose(sj.graduate(cells)),
        lambda cells: sj.diagnose(sj.fit(sj.Gompertz(), cells)),
        lambda cells: sj.diagnose(sj.fit(sj.Gompertz(), cells, factors="sex"), by="age"),
        lambda cells: sj.diagnose(TRUTH, cells, by="age"),
    ],
)
@pytest.mark.filterwarnings("ignore:Chi-square is")
def test_a_factor_whose_effect_reverses_with_age_fails(diagnosed):
    frame = grid(age=AGES, sex=["F", "M"])
    gap = frame["age"] - np.average(AGES, weights=TRUTH.rate(AGES))
    diagnosis = diagnosed(cells_of(frame, 1 + np.where(frame["sex"] == "M", -0.01, 0.01) * gap))
    assert diagnosis.passed is False and "the effect of sex changes with age" in diagnosis.verdict


def test_trends_keep_their_size_and_ignore_a_slope_that_all_levels_share():
    frame = grid(age=AGES, region=list("abcdefgh"))
    exposure = 100 * np.exp(-(((frame["age"] - 65 - 3 * (frame.index % 8)) / 15) ** 2))
    steeper = np.exp(0.005 * (frame["age"] - 85))
    diagnoses = (sj.diagnose(TRUTH, cells_of(frame, steeper, exposure, seed), by="age") for seed in range(60))
    p_values = [diagnosis.to_frame().loc["trends by age", "p_value"] for diagnosis in diagnoses]
    assert stats.kstest(p_values, "uniform").pvalue > 0.05
