"""Sets of tables, on experience simulated under known forces."""

import json
import pickle
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj

CLASSES = ["sex", "smoker"]
ORDERING = "sex=M>=F, smoker=S>=N"
COVER = sj.Contract(15, [sj.LumpSum("dead", 1e5)])


def force(frame):
    """Makeham's law, with five years of selection, and class effects that fade in old age."""
    age = frame["issue_age"] + frame["duration"] + 1
    effect = (0.35 * (frame["sex"] == "M") + 0.7 * (frame["smoker"] == "S")) * np.clip((110 - age) / 55, 0, 1)
    return (3e-4 + 2e-5 * np.exp(0.097 * age)) * np.exp(effect - 0.12 * np.maximum(5 - frame["duration"], 0))


def experience(deaths, seed=0):
    frame = pd.DataFrame(product("FM", "NS", range(35, 70), range(15)), columns=[*CLASSES, "issue_age", "duration"])
    exposure = np.where(frame["smoker"] == "S", 0.15, 1) * 0.93 ** frame["duration"]
    frame = frame.assign(truth=force(frame), exposure=exposure * deaths / (exposure @ force(frame)))
    return frame.assign(events=np.random.default_rng(seed).poisson(frame["exposure"] * frame["truth"]))


def cells_of(frame):
    return sj.Cells(frame, [name for name in (*CLASSES, "band", "issue_age", "age", "duration") if name in frame])


@cache
def basis():
    return sj.graduate(cells_of(experience(3000)), 5, classes=CLASSES, ordering=ORDERING, name="Ours")


def with_truth(tables):
    rates = tables.to_frame().dropna(subset="issue_age").query("issue_age <= 69")
    return rates.assign(truth=force(rates))


def log_error(rates):
    return np.sqrt(np.mean(np.log(rates["rate"] / rates["truth"]) ** 2))


def test_one_fit_is_nearer_the_truth_than_each_class_alone():
    cells, together = cells_of(experience(3000)), with_truth(basis())
    apart = [sj.graduate(cells.where(levels), 5).to_frame().assign(**levels) for levels, _ in basis().items()]
    apart = pd.concat(apart).dropna(subset="issue_age")
    assert log_error(together) < 0.8 * log_error(apart.assign(truth=force(apart)))
    assert together["truth"].between(together["lower"], together["upper"]).mean() > 0.9
    assert basis().by_class()["ratio"].to_numpy() == approx(1, abs=0.04)
    assert basis().by_class()["edf"].sum() == approx(basis().edf)


def test_an_ordering_that_the_data_fight_holds_on_every_cell_in_its_range():
    cells = cells_of(experience(3000))
    with pytest.warns(sj.SojournWarning, match="sex M has higher rates than sex F"):
        tables = sj.graduate(cells, 5, classes=CLASSES, ordering={"sex": "F>=M ages 60-", "smoker": "N<=S"})
    frame = tables.to_frame()
    q, old = frame["rate"].to_numpy().reshape(2, 2, -1), frame["age"].to_numpy().reshape(4, -1)[0] >= 60
    assert (q[0] >= q[1])[:, old].all() and (q[0] < q[1])[:, ~old].any() and (q[:, 1] >= q[:, 0]).all()
    assert tables.conflicts.loc[0, ["ordering", "sex", "other_sex"]].tolist() == ["sex", "M", "F"]
    assert "sex=F>=M ages 60-" in tables.orderings
    assert not any(len(sj.graduation.violations(member.table)) for _, member in tables.items())


def test_unseen_and_empty_classes_take_the_shared_shape_with_wider_intervals(tmp_path):
    frame = experience(3000).query("not (sex == 'F' and smoker == 'S')")
    tiny = frame.query("smoker == 'N' and sex == 'M'").assign(smoker="U", events=0, exposure=0.01)
    tables = sj.graduate(cells_of(pd.concat([frame, tiny])), 5, classes=CLASSES)
    unseen = with_truth(tables).query("sex == 'F' and smoker == 'S'")
    assert unseen["extrapolated"].all() and unseen["truth"].between(unseen["lower"], unseen["upper"]).all()
    assert log_error(unseen) < 0.2
    errors = with_truth(tables).eval("error = std_error / rate").query("sex == 'M'").groupby("smoker")["error"].mean()
    assert errors["U"] > 3 * errors["N"]
    assert tables.by_class()["extrapolated"].tolist() == [False, True, True, False, False, False]
    assert "no exposure for 'sex=F, smoker=S'" in " ".join(tables.notes)
    tables.given(sex="F", smoker="S").save(tmp_path / "unseen.json")
    assert sj.load(tmp_path / "unseen.json").to_frame()["extrapolated"].all()


@pytest.mark.parametrize("plans", ["AB", "ABC"])
def test_a_thin_class_takes_the_bends_of_the_large_ones(plans):
    """The curve steepens. All plans but the first have a few lives, and no deaths to say that they are heavier."""
    frame = pd.DataFrame(product(plans, range(55, 96)), columns=["plan", "age"])
    thin, years = frame["plan"] != "A", frame["age"] - 55
    truth, exposure = np.exp(-5.5 + 0.04 * years + 0.0015 * years**2), np.where(thin, 0.01, 1000)
    frame = frame.assign(exposure=exposure, events=np.where(thin, 0, exposure * truth))
    tables = sj.graduate(sj.Cells(frame, ["plan", "age"]), classes="plan")
    ages = np.arange(55, 96)
    assert tables.given(plan=plans[-1]).table.q(ages) == approx(tables.given(plan="A").table.q(ages), rel=0.02)


def test_a_mixed_portfolio_has_the_joint_error_of_its_classes():
    policies = pd.DataFrame({"sex": ["F", "M"], "smoker": "N", "issue_age": 50.5, "duration": 0.0})
    each = [sj.value_portfolio(COVER, basis(), policies[k : k + 1], interest=0.03) for k in (0, 1)]
    both = sj.value_portfolio(COVER, basis(), policies, interest=0.03)
    alone = sj.value(COVER, basis().given(sex="m").given(smoker="N"), age=50.5, interest=0.03).at()
    assert (each[1].mean, each[1].std_error) == approx((alone.mean, alone.std_error), rel=2e-3)
    errors = [book.std_error for book in each]
    assert 1.02 * np.hypot(*errors) < both.std_error < 0.98 * sum(errors)


def test_a_set_is_diagnosed_improved_and_set_against_other_experience():
    assert sj.diagnose(basis()).passed and sj.diagnose(basis().given(sex="F")).passed
    later = experience(3000, seed=1)
    heavier = cells_of(later.assign(events=later["events"] * np.where(later["sex"] == "F", 2, 1)))
    assert sj.actual_to_expected(heavier, basis(), by="sex").to_frame()["ratio"].tolist() == approx([2, 1], rel=0.1)
    improved = sj.models.Improved(basis(), sj.tables.ImprovementScale([0.02]), base_year=2020).given(
        sex="F", smoker="S"
    )
    rates = [improved.rate(60.2, duration=7.2, year=year) for year in (2020.5, 2030.5)]
    assert rates[1] / rates[0] == approx(0.98**10, rel=2e-3)
    with pytest.raises(sj.ModelError, match="given"):
        sj.value(COVER, basis(), age=50, interest=0.03)


def test_a_saved_set_keeps_its_rates_and_joint_errors(tmp_path):
    basis().save(tmp_path / "basis.json")
    for again in (sj.load(tmp_path / "basis.json"), pickle.loads(pickle.dumps(basis()))):
        pd.testing.assert_frame_equal(again.to_frame(), basis().to_frame())
        assert (again.orderings, again.notes, again.edf) == (basis().orderings, basis().notes, basis().edf)
        policies = pd.DataFrame({"sex": ["F", "M"], "smoker": ["S", "N"], "issue_age": 50.5, "duration": 1.0})
        old, new = (sj.value_portfolio(COVER, each, policies, interest=0.03) for each in (basis(), again))
        assert (new.mean, new.std_error) == approx((old.mean, old.std_error), rel=1e-6)
        assert sj.diagnose(again).passed
    content = json.loads((tmp_path / "basis.json").read_text())
    content["surface"]["log_rate"][3] = None
    (tmp_path / "basis.json").write_text(json.dumps(content))
    with pytest.raises(sj.DataError, match="damaged"):
        sj.load(tmp_path / "basis.json")


def test_a_saved_part_of_a_set_is_that_part(tmp_path):
    basis().given(sex="F").save(tmp_path / "women.json")
    assert sj.load(tmp_path / "women.json").levels == {"smoker": ("N", "S")}


def test_written_tables_carry_their_name_and_class(tmp_path):
    basis().write(tmp_path / "basis.xlsx")
    table = sj.load(tmp_path / "basis.xlsx").given(sex="M", smoker="S")
    assert (table.name, table.metadata["content_type"]) == ("Ours: sex=M, smoker=S", "Insured Lives Mortality")
    assert table.q(50, 2) == approx(basis().given(sex="M", smoker="S").table.q(50, 2))


def test_a_standard_by_class_helps_thin_data_and_a_wrong_one_does_no_harm():
    def standard(wave):
        def law(sex, smoker):
            issue_age, duration = np.meshgrid(np.arange(30, 116), np.arange(6), indexing="ij")
            rate = force({"sex": sex, "smoker": smoker, "issue_age": issue_age, "duration": duration})
            q = -np.expm1(-1.3 * rate * np.exp(wave * np.sin((issue_age + duration) / 2.5)))
            labels = {"age_basis": "last", "age_meaning": "issue"}
            ultimate = sj.LifeTable(q[:, 5], 35, **labels)
            return sj.SelectTable(pd.DataFrame(q[:45, :5], range(30, 75)), ultimate, **labels)

        return sj.models.ByClass({levels: law(*levels) for levels in product("FM", "NS")}, CLASSES)

    def error(deaths, table):
        return log_error(with_truth(sj.graduate(cells_of(experience(deaths)), 5, classes=CLASSES, standard=table)))

    assert error(150, standard(0.0)) < 0.7 * error(150, None)
    assert error(10_000, standard(0.2)) < 1.05 * error(10_000, None)


BANDS = ["< 100k", "100k-249k", "250k-499k", "500k-999k", "1M +"]


def lapses(seed=0):
    """A shock after ten years that grows with the band. The middle band has few policies."""
    frame = pd.DataFrame(product(range(5), range(16)), columns=["rank", "duration"])
    q = np.where(frame["duration"] == 9, 0.25 + 0.12 * frame["rank"], 0.04 + 0.08 * 0.7 ** frame["duration"])
    policies = np.where(frame["rank"] == 2, 8, 4000)
    left = np.random.default_rng(seed).binomial(policies, q)
    frame = frame.assign(band=np.take(BANDS, frame["rank"]), truth=q, policies=policies, left=left)
    return frame, sj.read_cells(frame, events="left", initial_exposure="policies", duration="duration", factors="band")


def test_a_thin_band_takes_its_shock_from_its_neighbours(tmp_path):
    frame, cells = lapses()
    tables = sj.graduate(cells, kind="lapse", classes="band", ordering="band=rising durations 9-9")
    both = frame.merge(tables.to_frame(), on=["band", "duration"])
    shock = both.query("duration == 9")
    assert shock["q"].to_numpy() == approx(shock["truth"].to_numpy(), abs=0.04)
    assert both["q"].to_numpy() == approx(both["truth"].to_numpy(), rel=0.2)
    assert "band=100k-249k>=< 100k durations 9-9" in tables.orderings
    apart = sj.graduate(cells, kind="lapse", classes="band", ordered="none").given(band=BANDS[2]).to_frame()
    assert shock["std_error"].iloc[2] < 0.7 * apart["std_error"][9]
    tables.save(tmp_path / "lapses.json")
    pd.testing.assert_frame_equal(sj.load(tmp_path / "lapses.json").to_frame(), tables.to_frame())


def test_a_late_rise_that_the_classes_share_is_kept(reference_data):
    """No class shows it plainly alone, and the ordering holds only the flattest of them level."""
    columns = {"exit": "duration", "event": "surrender", "unit": "quarters", "scale": "duration"}
    classes = ["gender", "risk.state"]
    cells = sj.read_spells(reference_data / "uslapseagent.csv", **columns).tabulate(["duration", *classes])
    late = sj.graduate(cells, kind="lapse", classes=classes).to_frame().query("duration >= 13")
    assert late["expected"].sum() == approx(late["events"].sum(), rel=0.12)


def test_a_shock_of_one_small_class_stays_in_that_class():
    frame = pd.DataFrame(product(["long", "short"], range(20)), columns=["band", "duration"])
    exposure = np.where(frame["band"] == "short", 1000, 200_000)
    rate = np.where((frame["band"] == "short") & (frame["duration"] == 4), 0.4, 0.05)
    cells = cells_of(frame.assign(exposure=exposure, events=np.random.default_rng(0).poisson(rate * exposure)))
    assert sj.graduate(cells, kind="lapse", classes="band").to_frame()["rate"].to_numpy() == approx(rate, rel=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classes": "region"}, "not by 'region'"),
        ({"classes": "duration"}, "time axis"),
        ({"classes": "sex", "ordering": "smoker=S>=N"}, "smoker must be among"),
        ({"classes": "sex", "ordering": "sex=M>=X"}, "unknown level of sex"),
        ({"classes": "sex", "ordering": "sex=rising"}, "from the heaviest down"),
        ({"classes": "sex", "law": "gompertz"}, "classes belongs to"),
        ({"ordered": "sex"}, "needs them"),
        ({"amounts": True}, "no amounts"),
        ({"amount_cap": 1e6}, "by amounts"),
        ({"standard": sj.models.ByClass({"F": sj.Constant(0.01), "M": sj.Constant(0.02)}, "sex")}, "differs by 'sex'"),
    ],
)
def test_options_that_cannot_be_met_are_refused(options, message):
    with pytest.raises(sj.ModelError, match=message):
        sj.graduate(cells_of(experience(300)), 5, **options)
