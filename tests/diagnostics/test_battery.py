"""Each test against an independent figure, and against a fault that it is meant to find."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn as sj

AGES = np.arange(30, 90)
RATE = sj.Constant(0.01)


def against_constant(events, exposure=10_000.0, **options):
    frame = pd.DataFrame({"age": 30 + np.arange(len(events)), "events": events, "exposure": exposure})
    return sj.diagnose(RATE, sj.Cells(frame, "age"), **options)


def counts(multiples, seed=0):
    return np.random.default_rng(seed).poisson(100 * np.broadcast_to(multiples, AGES.shape))


def test_figures_agree_with_scipy_and_statsmodels():
    from statsmodels.api import families
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.tsa.stattools import acf

    events = counts(1.0)
    z, tests = (events - 100) / 10, against_constant(events, ranges=[(40, 49)]).to_frame()
    figures = tests[["statistic", "df", "p_value"]]
    assert list(figures.loc["chi-square"]) == pytest.approx([z @ z, 60, stats.chi2.sf(z @ z, 60)])
    statistic, p_value = tests["statistic"], tests["p_value"]
    assert statistic["deviance"] == pytest.approx(families.Poisson().deviance(events, np.full(60, 100.0)))
    assert p_value["deviance"] == pytest.approx(stats.chi2.sf(statistic["deviance"], 60), abs=0.01)
    assert [statistic[f"serial correlation, lag {lag}"] for lag in (1, 2, 3)] == pytest.approx(acf(z, nlags=3)[1:])
    assert p_value["Ljung-Box"] == pytest.approx(acorr_ljungbox(z, [3])["lb_pvalue"].iloc[0], abs=0.15)
    above = stats.binom(60, stats.poisson.sf(100, 100))
    assert statistic["signs"] == (z > 0).sum()
    assert p_value["signs"] == pytest.approx(min(1, 2 * above.cdf((z > 0).sum()), 2 * above.sf((z > 0).sum() - 1)))
    assert statistic["cumulative deviations"] == pytest.approx(z.sum() / np.sqrt(60))
    assert statistic["cumulative deviations, 40 to 49"] == pytest.approx(z[10:20].sum() / np.sqrt(10))
    assert statistic["Kolmogorov-Smirnov"] == pytest.approx(np.abs(z.cumsum()).max() / np.sqrt(60))


def test_the_adjusted_p_values_and_the_runs_agree_with_statsmodels():
    from statsmodels.sandbox.stats.runs import TotalRunsProb
    from statsmodels.stats.multitest import multipletests

    events = counts(1 + 0.05 * np.sin(AGES / 5))
    tests, signs = against_constant(events).to_frame(), np.sign(events - 100)
    assert list(tests["p_adjusted"]) == pytest.approx(multipletests(tests["p_value"], method="holm")[1])
    due = TotalRunsProb(np.sum(signs > 0), np.sum(signs < 0)).cdf(int(tests.loc["runs", "statistic"]))
    assert tests.loc["runs", "p_value"] == pytest.approx(due)


@pytest.mark.parametrize("signs", ["++++---+----", "+-+-+-+-+-+-", "+++++++-----", "-+----------", "++--++--+++-"])
def test_runs_are_exact(signs):
    def runs(plus):
        return 1 + np.count_nonzero(np.diff(np.isin(range(12), plus)))

    plus = [place for place, sign in enumerate(signs) if sign == "+"]
    found = against_constant([105 if sign == "+" else 95 for sign in signs]).to_frame().loc["runs"]
    assert found["statistic"] == runs(plus)
    assert found["p_value"] == pytest.approx(
        np.mean([runs(way) <= runs(plus) for way in combinations(range(12), len(plus))])
    )


WAVE = 1 + 0.2 * np.sin(AGES / 5)
NOISE = np.random.default_rng(1).gamma(25, 1 / 25, 60)
FAULTS = {
    "chi-square": WAVE,
    "deviance": WAVE,
    "standardised deviations": NOISE,
    "largest deviation": 1 + 0.6 * (AGES == 50),
    "signs": 1.1,
    "runs": WAVE,
    "overdispersion": NOISE,
    "serial correlation, lag 1": WAVE,
    "serial correlation, lag 2": WAVE,
    "serial correlation, lag 3": WAVE,
    "Ljung-Box": WAVE,
    "cumulative deviations": 0.94,
    "cumulative deviations, low": 1 + 0.15 * (AGES < 50),
    "cumulative deviations, middle": 1 + 0.15 * (abs(AGES - 60) < 10),
    "cumulative deviations, high": 1 - 0.15 * (AGES >= 70),
    "Kolmogorov-Smirnov": np.where(AGES < 60, 1.1, 0.9),
}


@pytest.mark.parametrize("test", FAULTS)
def test_each_test_finds_its_fault(test):
    diagnosis = against_constant(counts(FAULTS[test]))
    assert diagnosis.to_frame().loc[test, "p_value"] < 0.01
    assert diagnosis.to_frame().loc[test, "reading"].startswith("Suggests")
    assert diagnosis.passed is False
    assert "do not agree" in diagnosis.verdict


def test_a_true_basis_passes_and_has_every_test():
    diagnosis = against_constant(counts(1.0))
    assert diagnosis.passed is True
    assert set(diagnosis.to_frame().index) == set(FAULTS)
    assert diagnosis.summary().startswith("The rates agree")


def test_smooth_misfit_is_not_called_overdispersion():
    assert against_constant(counts(WAVE)).to_frame().loc["overdispersion", "p_value"] > 0.05


def test_a_variance_ratio_scales_the_tests():
    events = counts(NOISE)
    plain, scaled = against_constant(events), against_constant(events, variance_ratio=5)
    assert scaled.to_frame().loc["chi-square", "statistic"] == pytest.approx(
        plain.to_frame().loc["chi-square", "statistic"] / 5
    )
    assert scaled.passed


def test_sparse_cells_are_pooled_by_their_expected_events():
    diagnosis = against_constant([1, 3, 2, 0, 9, 4, 1], [200, 200, 200, 100, 700, 500, 100])
    pooled = diagnosis.pooled
    assert pooled[["start", "end", "actual"]].to_numpy().tolist() == [[30, 33, 6], [33, 35, 9], [35, 37, 5]]
    assert list(pooled["expected"]) == pytest.approx([6, 8, 6])
    assert diagnosis.to_frame().loc["chi-square", "df"] == 3
    assert len(diagnosis.residuals) == 7


def test_bootstrap_agrees_with_theory_where_theory_is_good():
    events = counts(1.0, seed=2)[:20]
    plain, drawn = against_constant(events).to_frame(), against_constant(events, bootstrap=99).to_frame()
    for test in ("chi-square", "deviance", "cumulative deviations"):
        assert drawn.loc[test, "p_value"] == pytest.approx(plain.loc[test, "p_value"], abs=0.13)
    assert (100 * drawn["p_value"]).to_numpy() == pytest.approx((100 * drawn["p_value"]).round())
    assert against_constant(counts(WAVE), bootstrap=39).passed is False
