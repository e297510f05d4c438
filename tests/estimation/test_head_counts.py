import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.estimation import census_decrements, decrement_probabilities, head_count_intensities, two_groups

MODEL = sj.MarkovModel({("A", "B"): sj.Constant(0.05), ("B", "A"): sj.Constant(0.4)})
IN_A, IN_B = np.array([4000, 2000, 500]), np.array([300, 1500, 2500])


def test_yearly_snapshots():
    found = head_count_intensities(2000, 300, from_a=80, from_b=210)
    np.testing.assert_allclose(found["intensity"], [0.04888416988, 0.3666312741], rtol=1e-9)
    np.testing.assert_allclose(found["independent"], [0.04770857266, 0.306934851], rtol=1e-9)


def test_opening_and_closing_counts():
    found = census_decrements(1000, 940, {"lapse": 210, "death": 45})
    assert found.index.tolist() == ["lapse", "death"]
    np.testing.assert_allclose(found["dependent"], [0.1913439636, 0.0410022779], rtol=1e-9)
    np.testing.assert_allclose(found["intensity"], [0.2177547505, 0.04666173225], rtol=1e-9)
    np.testing.assert_allclose(found["independent"], [0.1956773228, 0.04558981082], rtol=1e-9)
    np.testing.assert_allclose(found["std_error"], found["intensity"] / np.sqrt([210, 45]))


def test_any_one_column_gives_the_others():
    frame = decrement_probabilities(intensities=[0.3, 0.0, 0.02])
    model = sj.MarkovModel({("in", cause): sj.Constant(rate) for cause, rate in frame["intensity"].items()})
    np.testing.assert_allclose(frame["dependent"], model.probabilities(age=0, years=1).iloc[0, 1:], atol=1e-10)
    for column in ("dependent", "independent"):
        np.testing.assert_allclose(decrement_probabilities(**{column: frame[column]}), frame)
    assert not decrement_probabilities(dependent=[0, 0]).any(axis=None)


@pytest.mark.parametrize("origins", [True, False])
def test_estimates_and_errors_match_simulated_counts(origins):
    chances, random = MODEL.probabilities(age=0, years=2)["B"], np.random.default_rng(0)

    def estimate(from_a, from_b):
        later = {"from_a": from_a, "from_b": from_b} if origins else {"later_in_b": from_a + from_b}
        return head_count_intensities(IN_A, IN_B, years=2, **later)

    exact = estimate(IN_A * chances["A"], IN_B * chances["B"])
    np.testing.assert_allclose(exact["intensity"], [0.05, 0.4], rtol=1e-8)
    draws = [estimate(random.binomial(IN_A, chances["A"]), random.binomial(IN_B, chances["B"])) for _ in range(500)]
    np.testing.assert_allclose(np.std([draw["intensity"] for draw in draws], axis=0), exact["std_error"], rtol=0.1)


def test_shrinkage_adds_back_half_its_share_of_the_intensity():
    lost = 0.02 * 0.04888416988 / 2
    expected = head_count_intensities(2000, 300, from_a=80 + 2000 * lost, from_b=210 + 300 * lost)
    found = head_count_intensities(2000, 300, from_a=80, from_b=210, shrinkage=0.02)
    np.testing.assert_allclose(found["intensity"], expected["intensity"])


def test_no_moves_leave_an_upper_limit():
    found = head_count_intensities(100, 50, from_a=0, from_b=50)
    np.testing.assert_allclose(found[["intensity", "lower", "upper"]], [[0, 0, 0.036889], [0, 0, 0.073778]], atol=1e-6)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: head_count_intensities(100, 100, from_a=50, from_b=40), "count more often"),
        (lambda: head_count_intensities([100, 200], [10, 20], later_in_b=[12, 25]), "different mixes"),
        (lambda: head_count_intensities(100, 100, from_a=150, from_b=40), "no fewer"),
        (lambda: head_count_intensities(100, 100, from_a=5), "give both"),
        (lambda: head_count_intensities([100, 90], 100, from_a=5, from_b=80), "same length"),
        (lambda: census_decrements(10, 10, [30]), "shorter period"),
        (lambda: census_decrements(10, 10, [-1]), "none below 0"),
        (lambda: decrement_probabilities(dependent=[0.6, 0.4]), "less than 1"),
        (lambda: decrement_probabilities(independent=[1.0]), "less than 1"),
        (lambda: decrement_probabilities(), "give one of"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(sj.SojournError, match=message):
        mistake()


def test_the_two_group_estimate_is_valued_with_its_error(tmp_path):
    """A year on, the share in B is the binomial proportion that was counted, and has that error."""
    two_groups(2000, 300, from_a=80, from_b=210, states=["well", "sick"]).save(tmp_path / "groups.json")
    found = sj.load(tmp_path / "groups.json")
    valued = sj.value(sj.Contract(1, benefits=[sj.Endowment("sick", 1)]), found, interest=0)
    assert (valued.premium, valued.premium_std_error) == pytest.approx((0.04, np.sqrt(0.04 * 0.96 / 2000)), rel=1e-4)
    counts = sj.valuation.project(found, {"sick": 300}, years=1)
    assert (counts.mean["sick"], counts.std_error["sick"]) == pytest.approx((210, np.sqrt(300 * 0.7 * 0.3)), rel=1e-4)
    assert "No A>B move was seen" in two_groups(100, 50, from_a=0, from_b=40).summary()
    with pytest.raises(sj.ModelError, match="two different names"):
        two_groups(2000, 300, from_a=80, from_b=210, states=["a", "A"])


def test_counts_by_age_give_the_law_of_the_records_behind_them():
    """A year of a simulated population that lives join all the time, counted at its start and end."""
    random, size = np.random.default_rng(1), 150_000
    joined, age = random.uniform(-1, 1, size).clip(0), random.uniform(50, 90, size)
    stays = sj.MarkovModel({("in", "dead"): sj.Gompertz(beta=4e-5, gamma=0.09)}).simulate(
        size, age=age, years=1 - joined
    )
    died = stays["to"] == "dead"
    ages = {"start": stays["entry"][joined == 0], "end": stays["exit"][~died], "deaths": stays["exit"][died]}
    frame = pd.DataFrame({name: (at // 1).value_counts() for name, at in ages.items()}).fillna(0).rename_axis("age")
    cells = sj.read_cells(frame.reset_index(), opening="start", closing="end", events="deaths", age="age")
    records = sj.read_spells(stays.assign(died=died), entry="entry", exit="exit", event="died")
    assert cells.exposure == pytest.approx(records.exposure, rel=0.003)
    rates = [sj.fit(sj.Gompertz(), data).rate([60, 80]) for data in (cells, records)]
    np.testing.assert_allclose(*rates, rtol=0.01)


def test_counts_some_years_apart_and_their_faults():
    frame = pd.DataFrame({"age": [60, 61], "start": [1000, 800], "end": [900, 0], "lapsed": [50, 3], "died": [9, 1]})
    options = {"opening": "start", "closing": "end", "events": ["lapsed", "died"], "age": "age"}
    cells = sj.read_cells(frame, **options, years_between=2)
    assert cells.where(to="died").to_frame()["exposure"].tolist() == [1900, 800]
    for rows, changes, message in [
        (frame.assign(end=[900, None]), {}, "end is missing"),
        (frame.assign(start=[None, 800]), {}, "opening count is missing"),
        (frame.assign(end=[900, -1]), {}, "negative"),
        (frame, {"closing": None}, "give closing="),
        (frame, {"exposure": "start"}, "not both"),
        (frame, {"years_between": 0}, "must be positive"),
    ]:
        with pytest.raises(sj.DataError, match=message):
            sj.read_cells(rows, **options | changes)
