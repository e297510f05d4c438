"""Spikes and steps are kept, smooth curves get none, and neither sets the variance ratio."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sojourn as sj
from sojourn.graduation.jump_search import RateSeries, find_jumps
from sojourn.graduation.view import GraduationView

POST_LEVEL = np.array([0.10, 0.08, 0.06, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05, 0.60, 0.30, 0.12, 0.08, 0.07, 0.07])
YEARS = np.arange(20)
SMOOTH = 0.04 + 0.08 * np.exp(-YEARS / 2.5)


def lapses(q, policies, seed=None):
    """One cohort followed by policy year, without noise unless there is a seed."""
    in_force = np.round(policies * np.cumprod([1, *(1 - q[:-1])]))
    left = np.round(in_force * q) if seed is None else np.random.default_rng(seed).binomial(in_force.astype(int), q)
    frame = pd.DataFrame({"year": range(len(q)), "policies": in_force, "left": left})
    return sj.read_cells(frame, events="left", initial_exposure="policies", duration="year")


def poisson(axes, force, exposure, ratio=1):
    events = ratio * np.random.default_rng(0).poisson(exposure * force / ratio)
    frame = pd.DataFrame(axes | {"events": events, "exposure": exposure})
    return sj.Cells(frame, [axis for axis in axes if not axis.endswith("_end")])


def error(found, truth):
    return np.sqrt(np.mean(np.log(found / truth) ** 2))


@pytest.mark.parametrize("kind", ["lapse", "other"])
@pytest.mark.parametrize(("policies", "seed"), [(20_000, None), (1e6, 0)])
def test_a_shock_lapse_and_its_aftermath_survive(kind, policies, seed):
    graduation = sj.graduate(lapses(POST_LEVEL, policies, seed), kind=kind)
    assert_allclose(graduation.table.q(np.arange(15)), POST_LEVEL, rtol=0.1)
    assert graduation.variance_ratio == 1 and any("spikes at duration 9, 10" in note for note in graduation.notes)


@pytest.mark.parametrize(
    ("multiple", "breaks"),
    [(1 + 2 * (YEARS == 7), (7, 8)), (1 + (YEARS >= 10), (10,)), (1 + 1.5 * (YEARS % 7 == 4), (4, 5, 11, 12, 18, 19))],
)
def test_on_a_modest_book_the_years_around_a_jump_are_still_smoothed(multiple, breaks):
    graduations = [sj.graduate(lapses(SMOOTH * multiple, 6000, seed), kind="lapse") for seed in range(6)]
    frame, truth = pd.concat([each.to_frame() for each in graduations]), np.tile(SMOOTH * multiple, 6)
    assert [GraduationView(each).breaks.get("duration") for each in graduations].count(breaks) >= 5
    assert error(frame["q"], truth) < 0.7 * error(frame["crude_q"], truth)
    assert ((frame["q_lower"] < truth) & (truth < frame["q_upper"])).mean() > 0.85


@pytest.mark.parametrize("kind", ["mortality", "other"])
def test_retirements_stay_heaped(kind):
    ages = np.arange(50, 72)
    force = 0.02 * np.exp(0.12 * (ages - 50)) * (1 + 2 * (ages == 60) + 7 * (ages == 65))
    graduation = sj.graduate(poisson({"age": ages}, force, 2000.0), kind=kind)
    assert_allclose(graduation.table.rate(ages), force, rtol=0.12)
    assert any("spikes at age 60, 65" in note for note in graduation.notes)
    assert sj.graduation.violations(graduation.table, kind="other", ordering=graduation.orderings).empty


def test_lapses_on_each_anniversary_survive_in_a_table_by_months():
    month = np.arange(72)
    force = (0.05 + 0.1 * np.exp(-month / 20)) * (1 + 3 * (month % 12 == 11))
    cells = poisson({"duration": month / 12, "duration_end": (month + 1) / 12}, force, 1000.0)
    graduation = sj.graduate(cells, kind="lapse")
    assert_allclose(graduation.to_frame()["rate"], force, rtol=0.2)
    assert sj.graduation.violations(graduation.table, kind="other", ordering=graduation.orderings).empty


def test_a_calendar_shock_is_kept_at_every_age():
    age, year = (axis.ravel() for axis in np.meshgrid(np.arange(60, 90), np.arange(2008, 2024)))
    force = 3e-5 * np.exp(0.1 * (age + 0.5) - 0.02 * (year - 2008)) * (1 + 0.2 * (year == 2020))
    graduation = sj.graduate(poisson({"age": age, "year": year}, force, 5000.0))
    assert GraduationView(graduation).breaks == {"year": (2020, 2021)}
    assert_allclose(graduation.rate(age + 0.5, year=year + 0.5), force, rtol=0.04)


@pytest.mark.parametrize("options", [{}, {"select_period": 14}, {"standard": sj.Constant(0.08)}])
def test_a_shock_that_varies_with_issue_age(options):
    age, duration = (axis.ravel() for axis in np.meshgrid(np.arange(35, 55), np.arange(15)))
    force = SMOOTH[duration] * np.where(duration == 9, 10 * np.exp(0.02 * (age - 45)), 1)
    graduation = sj.graduate(poisson({"issue_age": age, "duration": duration}, force, 1000.0), kind="lapse", **options)
    assert_allclose(graduation.table.rate(age + duration + 0.5, duration=duration + 0.5), force, rtol=0.12)


def test_a_spike_at_an_attained_age_runs_across_a_grid_by_issue_age():
    age, duration = (axis.ravel() for axis in np.meshgrid(np.arange(50, 65), np.arange(12)))
    force = SMOOTH[duration] * (1 + 4 * (age + duration == 65))
    graduation = sj.graduate(poisson({"issue_age": age, "duration": duration}, force, 2000.0), kind="lapse")
    assert GraduationView(graduation).breaks == {"age": (65, 66)}
    assert_allclose(graduation.table.rate(age + duration + 0.5, duration=duration + 0.5), force, rtol=0.1)


def heaped_grid(axis, ages, durations, heap, policies):
    """Lapses of 5% by one age and duration, and of 50% where the other age is `heap`."""
    age, duration = (each.ravel() for each in np.meshgrid(ages, durations, indexing="ij"))
    q = np.where((age + duration if axis == "issue_age" else age - duration) == heap, 0.5, 0.05)
    frame = pd.DataFrame({"x": age, "t": duration, "n": policies, "d": np.random.default_rng(0).binomial(policies, q)})
    return sj.read_cells(frame, events="d", initial_exposure="n", duration="t", **{axis: "x"}), q


@pytest.mark.parametrize("policies", [500, 5000, 200_000])
@pytest.mark.parametrize(("axis", "other", "heap"), [("issue_age", "age", 65), ("age", "issue_age", 45)])
def test_a_heap_along_a_diagonal_is_found_on_a_book_of_any_size(axis, other, heap, policies):
    cells, q = heaped_grid(axis, range(45, 65), range(15), heap, policies)
    graduation = sj.graduate(cells, kind="lapse", closure="none")
    assert GraduationView(graduation).breaks == {other: (heap, heap + 1)} and graduation.edf < 30
    assert_allclose(graduation.to_frame()["q"], q, rtol=3 / np.sqrt(policies))


def test_a_grid_too_large_to_keep_a_diagonal_heap_warns_of_it():
    with pytest.warns(sj.SojournWarning, match="a spike at age 65, which a grid this large"):
        sj.graduate(heaped_grid("issue_age", range(20, 75), range(30), 65, 5000)[0], kind="other")


def test_falling_lapses_yield_to_a_plain_late_rise(reference_data):
    options = {"exit": "duration", "to": "termination.cause", "censored": "in-force", "unit": "quarters"}
    policies = sj.read_spells(reference_data / "uslapseagent.csv", **options, scale="duration")
    graduation = sj.graduate(policies.tabulate("duration"), to="surrender", kind="lapse")
    rates = graduation.to_frame()["rate"]
    assert rates[14] > 1.15 * rates[8] and graduation.orderings == ("duration=falling durations 0-8",)
    assert sj.diagnose(graduation).passed


def test_level_lapses_keep_their_ordering():
    q = np.maximum(SMOOTH, 0.05)
    kept = {sj.graduate(lapses(q, 20_000, seed), kind="lapse", breaks="none").orderings for seed in range(40)}
    assert kept == {("duration=falling",)}


def test_a_standard_keeps_its_own_shock_when_the_data_share_it():
    standard = sj.tables.DurationTable(POST_LEVEL)
    assert_allclose(sj.graduate(lapses(POST_LEVEL, 500), kind="lapse", standard=standard).table.rates, POST_LEVEL, 0.05)


@pytest.mark.parametrize("events", [100, 5000])
def test_smooth_rates_seldom_get_a_jump(events):
    rng, exposure = np.random.default_rng(0), 0.9**YEARS * events / (0.9**YEARS @ SMOOTH)
    bends = np.diff(np.eye(20), 2, axis=0)
    series = (RateSeries(rng.poisson(exposure * SMOOTH) * 1.0, exposure, YEARS * 1.0, bends) for _ in range(200))
    assert sum(any(find_jumps(each, 1.0, estimate_ratio=True)) for each in series) <= 2


@pytest.mark.parametrize("breaks", [{"duration": [9, 10]}, "duration=9 10", "Duration = 9, 10"])
@pytest.mark.parametrize("method", ["smooth", "whittaker"])
def test_named_breaks_free_a_jump_that_is_too_small_to_be_found(breaks, method):
    cells = lapses(SMOOTH * (1 + 0.3 * (YEARS == 9)), 2000)
    assert not GraduationView(sj.graduate(cells, kind="lapse", method=method)).breaks
    frame = sj.graduate(cells, kind="lapse", method=method, breaks=breaks).to_frame()
    assert frame["q"][9] == pytest.approx(frame["crude_q"][9], rel=0.002) and frame["q"][9] > 1.2 * frame["q"][8]


def test_an_ordering_that_was_asked_for_is_obeyed_with_a_warning():
    with pytest.warns(sj.SojournWarning, match="were imposed.*rates rise with duration"):
        table = sj.graduate(lapses(POST_LEVEL, 20_000), kind="lapse", ordering="duration=falling").table
    assert (np.diff(table.rates) <= 0).all()


def test_an_accident_hump_lifts_the_ordering_there_alone():
    ages = np.arange(20, 90)
    force = 2e-5 * np.exp(0.1 * ages) + 2e-3 * np.exp(-(((ages - 30) / 6) ** 2))
    graduation = sj.graduate(poisson({"age": ages}, force, 3e5))
    assert_allclose(graduation.table.rate(ages), force, rtol=0.12)
    assert graduation.orderings[-1] in {f"age=rising ages {age}-" for age in (39, 40, 41, 42)}
    assert "orderings yield" in graduation.notes[0]


def test_true_overdispersion_is_allowed_for_and_beyond_duplicates_it_is_misfit():
    ages = np.arange(30, 100)
    force = 3e-5 * np.exp(0.1 * ages)
    assert sj.graduate(poisson({"age": ages}, force, 1e5, 3)).variance_ratio == pytest.approx(3, rel=0.3)
    with pytest.warns(sj.SojournWarning, match="more than duplicated policies explain"):
        graduation = sj.graduate(poisson({"age": ages}, force, 1e5, 20))
    view = GraduationView(graduation)
    assert graduation.variance_ratio == pytest.approx(20, rel=0.3)
    assert view.is_misfit and view.ratio_origin == "estimated" and not view.breaks


def test_one_wild_cell_is_reported_and_does_not_set_the_variance_ratio():
    ages = np.arange(50, 70)
    cells = poisson({"age": ages}, 3e-5 * np.exp(0.1 * ages) * (1 + 2 * (ages == 60)), 5000.0)
    with pytest.warns(sj.SojournWarning, match="far from the experience in 1 of 20 cells.*age 60"):
        assert sj.graduate(cells, law="gompertz").variance_ratio < 3


def test_known_duplicates_set_the_variance_ratio():
    lives = sj.datasets.lives(4000, seed=3).assign(life=np.arange(4000))
    spells = sj.read_spells(pd.concat([lives, lives.head(600)]), entry="entry", exit="exit", event="died", id="life")
    graduation = sj.graduate(spells.tabulate("age"))
    assert graduation.variance_ratio == pytest.approx(5800 / 4600, rel=0.05)
    assert GraduationView(graduation).ratio_origin == "lives"


def test_real_post_level_lapses_follow_the_crude_rates(reference_data):
    columns = {"events": "lapse_count", "initial_exposure": "exposure_count", "first_duration": 1}
    path = reference_data / "soa_post_level_term.csv"
    cells = sj.read_cells(path, **columns, issue_age="issue_age", duration="duration", factors="premium_jump_ratio")
    graduation = sj.graduate(cells, kind="lapse")
    assert graduation.to_frame().query("issue_age == 40 and duration == 9")["q"].item() == pytest.approx(
        0.658, abs=0.02
    )
    assert any("differ greatly by premium_jump_ratio" in note for note in graduation.notes)
    assert any("spikes at duration 9" in note for note in graduation.notes)
    by_duration = sj.graduate(cells.regroup("duration"), kind="lapse").to_frame()
    assert_allclose(by_duration["q"], [0.066, 0.603, 0.305, 0.116, 0.073], atol=0.001)
