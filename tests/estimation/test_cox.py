import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from statsmodels.duration.hazard_regression import PHReg

import sojourn as sj
from sojourn.estimation import cox, rate_ratios

COLUMNS = {"entry": "entry", "exit": "exit", "event": "died"}


def lives(size, seed=0):
    """Gompertz lives that enter late. Smokers enter younger, and die at e^0.6 times the rate."""
    random = np.random.default_rng(seed)
    smokes, score = random.random(size) < 0.3, random.normal(size=size)
    entry = random.uniform(60, 85, size) - 8 * smokes
    level = 5e-5 * np.exp(0.6 * smokes + 0.3 * score)
    death = np.log(np.exp(0.09 * entry) + 0.09 * random.exponential(size=size) / level) / 0.09
    frame = {"entry": entry, "exit": np.minimum(death, entry + 8), "died": death < entry + 8, "score": score}
    return pd.DataFrame(frame).assign(smoker=np.where(smokes, "yes", "no"), life=np.arange(size))


def by_lifelines(frame, formula, **options):
    with warnings.catch_warnings(action="ignore"):
        return CoxPHFitter().fit(frame, "exit", "died", formula=formula, **options)


@pytest.mark.parametrize("factors", ["smoker", "smoker + score"])
def test_late_entry_and_ties_match_lifelines_on_the_records_themselves(factors):
    frame = lives(400).assign(entry=lambda rows: np.floor(rows["entry"]), exit=lambda rows: np.ceil(rows["exit"]))
    found = cox(sj.read_spells(frame, **COLUMNS), factors)
    oracle = by_lifelines(frame, factors, entry_col="entry")
    np.testing.assert_allclose(found.params, oracle.params_, atol=1e-5)
    np.testing.assert_allclose(found.std_errors, oracle.standard_errors_, rtol=1e-4)
    assert len(found.notes) == 1


def test_a_weight_is_so_many_records():
    frame = lives(200).assign(count=np.arange(200) % 3 + 1)
    weighted = cox(sj.read_spells(frame, **COLUMNS, weight="count"), "smoker + score")
    repeated = cox(sj.read_spells(frame.loc[frame.index.repeat(frame["count"])], **COLUMNS), "smoker + score")
    np.testing.assert_allclose(weighted.to_frame(), repeated.to_frame(), rtol=1e-5)


def test_clustered_errors_under_late_entry_are_the_jackknife_s():
    frame = lives(150)
    found = cox(sj.read_spells(frame, **COLUMNS, id="life"), "score", cluster=True)

    def without(life):
        rest = frame[frame["life"] != life]
        model = PHReg(rest["exit"], rest[["score"]], rest["died"], entry=rest["entry"])
        at = found.params.to_numpy()
        return -model.score(at)[0] / model.hessian(at)[0, 0]

    jackknife = np.linalg.norm([without(life) for life in frame["life"]])
    assert found.std_errors["score"] == pytest.approx(jackknife, rel=0.08)


def test_duplicated_policies_add_no_precision():
    frame = lives(400)
    once = cox(sj.read_spells(frame, **COLUMNS, id="life"), "smoker", cluster=True)
    thrice = cox(sj.read_spells(pd.concat([frame] * 3), **COLUMNS, id="life"), "smoker")
    np.testing.assert_allclose(thrice.to_frame(), once.to_frame(), rtol=0.02)
    assert "clustered by life" in thrice.notes[-1]


def test_amounts_weight_it_as_they_do_the_fit():
    frame = lives(300).assign(entry=0.0, size=lambda rows: 1 + 9 * (rows["life"] % 4 == 0))
    fitted = sj.fit(sj.Gompertz(), sj.read_spells(frame, **COLUMNS, amount="size"), factors="score", amounts=True)
    oracle = by_lifelines(frame, "score", weights_col="size", robust=True)
    np.testing.assert_allclose(cox(fitted).params, oracle.params_, atol=1e-4)
    np.testing.assert_allclose(cox(fitted).std_errors, oracle.standard_errors_, rtol=0.01)


def test_grouping_times_and_sampling_are_said_and_move_little():
    spells = sj.read_spells(lives(3000), **COLUMNS)
    exact = cox(spells, "smoker + score")
    grouped, sampled = (cox(spells, "smoker + score", most_times=100, most_rows=rows) for rows in (10**5, 2000))
    assert "grouped into 100" in grouped.notes[1] and "sampled" in sampled.notes[1]
    assert (abs(grouped.params - exact.params) < 0.2 * exact.std_errors).all()
    assert (abs(sampled.params - exact.params) < 1.5 * exact.std_errors).all()
    assert (sampled.std_errors > exact.std_errors).all()


def test_time_scales_run_and_the_baseline_takes_its_own():
    frame = lives(500).assign(since=lambda rows: rows["entry"])
    found = cox(sj.read_spells(frame, **COLUMNS, issue_age="since", scale="age"), "smoker + age + I(duration < 2)")
    early = frame.assign(exit=np.minimum(frame["exit"], frame["entry"] + 2), new=1)
    early["died"] &= early["exit"] == frame["exit"]
    later = frame.assign(entry=frame["entry"] + 2, new=0).query("exit > entry")
    oracle = by_lifelines(pd.concat([early, later], ignore_index=True), "smoker + new", entry_col="entry")
    np.testing.assert_allclose(found.params, oracle.params_, atol=1e-5)
    assert "without a Cox estimate: 'age'" in found.notes[1]
    spells = sj.read_spells(frame, **COLUMNS, issue_age="since", scale="age")
    by_duration = cox(sj.fit("constant", spells, factors="smoker + I(duration < 2)"))
    assert (by_duration.scale, by_duration.params.index.tolist()) == ("duration", ["smoker[yes]"])


def test_cox_exposes_a_wrong_law_and_bears_out_the_right_one():
    spells = sj.read_spells(lives(4000), **COLUMNS)
    right, wrong = (
        rate_ratios(sj.fit(law, spells, factors="smoker", base={"smoker": "yes"})) for law in ("gompertz", "constant")
    )
    row = pickle.loads(pickle.dumps(right)).to_frame().iloc[0]
    assert row["meaning"] == "smoker: no against yes" and row["lower"] < np.exp(-0.6) < row["upper"]
    assert (len(right.disagreements), len(wrong.disagreements)) == (0, 1)
    assert [label.get_text() for label in right.plot().get_yticklabels()] == [row["meaning"]]


def test_cox_is_not_set_beside_a_ratio_of_which_the_law_holds_a_part():
    frame = lives(1500).assign(since=lambda rows: rows["entry"])
    spells = sj.read_spells(frame, **COLUMNS, issue_age="since", scale="age")
    tables = {level: sj.Gompertz(beta=beta, gamma=0.09) for level, beta in (("no", 5e-5), ("yes", 9e-5))}
    by_class = rate_ratios(sj.fit(sj.models.Multiple(sj.models.ByClass(tables, "smoker")), spells, factors="smoker"))
    assert "cox" not in by_class.to_frame() and "differ by class" in by_class.notes[0]
    law = sj.models.Multiple(sj.Gompertz(beta=5e-5, gamma=0.09) + sj.Gompertz(beta=0.01, gamma=0.1, on="duration"))
    select = rate_ratios(sj.fit(law, spells, factors="smoker + duration"))
    assert select.to_frame()["cox"].isna().tolist() == [False, True]


def test_cells_have_ratios_without_cox_and_a_small_slope_has_a_larger_step():
    frame = pd.DataFrame({"size": [0, 1e5], "deaths": [400, 800], "years": 1e4})
    cells = sj.read_cells(frame, events="deaths", exposure="years", factors="size")
    found = rate_ratios(sj.fit(sj.Constant(), cells, factors="size"))
    row = found.to_frame().iloc[0]
    assert (row["per"], row["ratio"]) == pytest.approx((1e4, 2**0.1))
    assert "no Cox estimate" in found.notes[0] and found.disagreements.empty


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda spells: cox(spells), "give the rating factors"),
        (lambda spells: cox(spells.tabulate("smoker"), "smoker"), "needs spells"),
        (lambda spells: cox(spells, "age"), "baseline takes up all"),
        (lambda spells: cox(spells, "smoker", cluster=True), "id="),
        (lambda spells: cox(sj.fit("constant", spells)), "no rating factors"),
        (lambda spells: cox(sj.fit("constant", spells), "smoker"), "its own factors"),
        (lambda spells: cox(spells, "I(entry > 70)", on="year"), "not by 'year'"),
        (lambda spells: rate_ratios(sj.fit("constant", spells)), "no rating factors"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(sj.SojournError, match=message):
        mistake(sj.read_spells(lives(200), **COLUMNS))


def test_groups_that_never_overlap_in_their_deaths_have_no_finite_ratio():
    frame = pd.DataFrame({"entry": 0, "exit": np.arange(1.0, 21), "died": True, "kind": ["a"] * 10 + ["b"] * 10})
    with pytest.raises(sj.FitError, match="no finite estimate"):
        cox(sj.read_spells(frame, **COLUMNS), "kind")
