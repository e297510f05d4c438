import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import sojourn as sj
from sojourn.models import StatsmodelsModel

COVER = sj.Contract(10, benefits=[sj.LumpSum("dead", 1000)])


@pytest.fixture(scope="module")
def policies():
    columns = {name: name for name in ("issue", "birth", "exit", "status")}
    return sj.read_policies(
        sj.datasets.portfolio(6000), **columns, active="Active", start="2010-01-01", end="2024-12-31"
    )


def deaths(policies, by, **options):
    return policies.tabulate(by, **options).where(to="Death")


def glm(formula, frame, **options):
    frame = frame[frame["exposure"] > 0]
    return smf.glm(formula, frame, family=sm.families.Poisson(), exposure=frame["exposure"], **options).fit()


@pytest.fixture(scope="module")
def by_age(policies):
    return deaths(policies, ["age", "sex"]).to_frame()


def test_each_cell_has_the_rate_that_statsmodels_predicts(by_age):
    result = glm("events ~ age + I(age ** 2) + C(sex)", by_age)
    expected = result.predict(pd.DataFrame({"age": [60, 61], "sex": "M"})).to_numpy()
    men = pickle.loads(pickle.dumps(StatsmodelsModel(result).given(sex="m")))
    np.testing.assert_allclose(men.rate([60.0, 60.99, 61.5]), expected[[0, 0, 1]])
    assert men.integral(60.5, 62) == pytest.approx(expected @ [0.5, 1])


@pytest.mark.parametrize("basis", ["last", "nearest"])
def test_it_gives_the_price_and_the_error_of_the_same_law_fitted_here(policies, basis):
    result = glm("events ~ age + sex", deaths(policies, ["age", "sex"], age_basis=basis).to_frame())
    ours = sj.fit(sj.Gompertz(), policies, to="Death", factors="sex").given(sex="M")
    theirs = StatsmodelsModel(result, {"sex": "M"}, age_basis=basis)
    one, other = (sj.value(COVER, model, age=60, interest=0.03) for model in (ours, theirs))
    assert other.premium == pytest.approx(one.premium, rel=0.005)
    assert other.premium_std_error == pytest.approx(one.premium_std_error, rel=0.02)


def test_issue_age_stands_still_while_duration_runs(policies):
    frame = deaths(policies, ["issue_age", "duration"]).to_frame().assign(policy_year=lambda rows: rows["duration"] + 1)
    result = glm("events ~ issue_age + policy_year + I(policy_year < 3)", frame)
    model = StatsmodelsModel(result, times={"duration": "policy_year"}, first_duration=1)
    rates = result.predict(pd.DataFrame({"issue_age": 50, "policy_year": np.arange(1, 11)}))
    assert sj.value(COVER, model, age=50, interest=0).premium == pytest.approx(-1000 * np.expm1(-rates.sum()))


def test_it_expects_its_own_events_and_values_a_portfolio_by_class(policies, by_age):
    result = glm("events ~ age + sex", by_age)
    ratios = sj.actual_to_expected(policies, StatsmodelsModel(result), to="Death", by="sex").to_frame()
    np.testing.assert_allclose(ratios["ratio"], 1, rtol=1e-3)
    book = pd.DataFrame({"age": 60, "term": 10, "state": "alive", "sex": ["M", "F"]})
    single = [sj.value(COVER, StatsmodelsModel(result, {"sex": sex}), age=60, interest=0.03).premium for sex in "MF"]
    valued = sj.value_portfolio(COVER, result, book, interest=0.03)
    np.testing.assert_allclose(valued.policies["reserve"], single, rtol=1e-6)
    assert set(sj.rate_sheet(COVER, result, ages=[60], interest=0.03).to_frame()["sex"]) == {"M", "F"}


@pytest.mark.filterwarnings("ignore:Perfect separation", "ignore:divide by zero")
def test_bands_middles_and_plain_columns():
    frame = pd.DataFrame({"age": [60, 65, 70], "events": [10, 20, 40], "exposure": 1000.0})
    assert StatsmodelsModel(glm("events ~ age", frame), widths={"age": 5}).rate([64.9, 75]) == pytest.approx(
        [0.01, 0.08]
    )
    middles = glm("events ~ C(age)", frame.assign(age=[60.5, 61.5, 62.5]))
    assert StatsmodelsModel(middles).rate([60, 61.9]) == pytest.approx([0.01, 0.02])
    bands = glm("events ~ C(duration)", frame.assign(duration=[0, 1, 5], duration_end=[1, 5, np.inf]))
    assert StatsmodelsModel(bands).rate([0.5, 4.9, 80]) == pytest.approx([0.01, 0.02, 0.04])
    columns = sm.add_constant(pd.DataFrame({"age": [60, 61, 62]}))
    plain = sm.GLM(frame["events"], columns, sm.families.Poisson(), offset=np.log(frame["exposure"])).fit()
    assert StatsmodelsModel(plain).rate(63.2) == pytest.approx(0.08)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda rows: StatsmodelsModel(smf.ols("events ~ age", rows).fit()), "only a Poisson"),
        (lambda rows: StatsmodelsModel(smf.glm("events ~ age", rows, family=sm.families.Poisson()).fit()), "counts"),
        (lambda rows: StatsmodelsModel(glm("events ~ age + sq", rows.assign(sq=rows["age"] ** 2))), "stand still"),
        (lambda rows: StatsmodelsModel(glm("events ~ age", rows.assign(age=rows["age"] // 5 * 5))), "steps of 5"),
        (lambda rows: StatsmodelsModel(glm("events ~ age + sex", rows)).rate(60), "rating factors: .*sex="),
        (lambda rows: StatsmodelsModel(glm("events ~ age + sex", rows), {"sex": "X"}), "level of sex"),
        (lambda rows: StatsmodelsModel(glm("events ~ age", rows), {"age": 60}), "runs with the clock"),
        (lambda rows: StatsmodelsModel(glm("events ~ bs(age, 4)", rows)).rate(119), "no rate at some of age 119"),
        (lambda rows: StatsmodelsModel(rows), "statsmodels fit"),
    ],
)
def test_mistakes_are_named(by_age, mistake, message):
    with pytest.raises(sj.ModelError, match=message):
        mistake(by_age)


def test_a_glm_on_expected_events_is_doubted(by_age):
    with pytest.warns(sj.SojournWarning, match="expected on a table"):
        StatsmodelsModel(glm("events ~ sex", by_age.assign(exposure=by_age["events"] + 0.1)))
