import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstwobign, norm

import sojourn as sj
from sojourn.estimation.nonparametric import bands

AGES, START = [75, 85, 95], 70.01


def tiny(data, **options):
    with pytest.warns(sj.SojournWarning, match="tiny"):
        return sj.nelson_aalen(data, **options)


@pytest.mark.parametrize("nudge", [0, 1e-10, -1e-10])
def test_an_entry_at_an_event_is_not_yet_at_risk(spells, nudge):
    curve = tiny(spells([60, 60, 61 + nudge], [61, 62, 63], [1, 0, 0]))
    assert curve.at([60.9, 61, 63])["estimate"].tolist() == [0, 0.5, 0.5]


@pytest.mark.parametrize("nudge", [0, 1e-10, -1e-10])
def test_tied_deaths_are_one_step_and_come_before_censoring(spells, nudge):
    steps = tiny(spells(0, [1, 1 + nudge, 1 - nudge, 2], [1, 1, 0, 0])).to_frame()
    assert steps[["at_risk", "events", "estimate"]].to_numpy().tolist() == [[4, 2, 0.5]]
    assert steps["std_error"][0] == pytest.approx(np.sqrt(2) / 4)


def test_a_hundred_thousand_steps(spells):
    curve = sj.nelson_aalen(spells(0, np.arange(1, 100_001) / 1000, 1))
    assert curve.at(100)["estimate"].item() == pytest.approx(12.090146, abs=5e-7)
    assert "tiny (fewer than 10) at the events from age 99.992" in curve.summary()


def test_annuitants_agree_with_r_and_need_a_start_age(reference_data, spells):
    men = pd.read_csv(reference_data / "canlifins.csv")
    exit = (men["EntryAgeM"] + men["DeathTimeM"].where(men["IsDeadM"] == 1, men["AnnuityExpiredM"])).round(4)
    data = spells(men["EntryAgeM"], exit, men["IsDeadM"])
    with pytest.warns(sj.SojournWarning) as caught:
        found = sj.nelson_aalen(data).at([70, 80, 90])
    np.testing.assert_allclose(found["estimate"], [0.3414920362, 0.6499537051, 1.66634651], rtol=1e-8)
    np.testing.assert_allclose(found["std_error"], [0.1278195288, 0.1283336752, 0.1535522492], rtol=1e-8)
    advised = max(float(str(warning.message).split("start=")[1].split()[0]) for warning in caught)
    assert sj.nelson_aalen(data, start=advised).at(70)["std_error"].item() < 0.06


def test_residents_agree_with_r_survival(spells, residents):
    found = sj.nelson_aalen(spells(**residents), start=START).at(AGES)
    np.testing.assert_allclose(found["estimate"], [0.104789184986, 0.645115531857, 1.965897584797], rtol=1e-10)
    np.testing.assert_allclose(found["std_error"], [0.0287811126569, 0.0642553306268, 0.231137196699], rtol=1e-10)
    np.testing.assert_allclose(
        np.log(found["upper"] / found["estimate"]), norm.ppf(0.975) * found.eval("std_error / estimate")
    )


def test_duplicates_agree_with_the_clustered_errors_of_r_survival(spells, duplicated):
    curve = sj.nelson_aalen(spells(**duplicated), start=START)
    found = curve.at(AGES)
    np.testing.assert_allclose(found["estimate"], [0.0944567123701, 0.6292183272747, 2.1003774078847], rtol=1e-10)
    np.testing.assert_allclose(found["std_error"], [0.0298399877444, 0.0670480762338, 0.2432928722292], rtol=1e-9)
    assert "Errors are clustered by life." in curve.notes
    naive = sj.nelson_aalen(spells(**duplicated), start=START, cluster=False).at(AGES)
    assert (naive["std_error"] < 0.75 * found["std_error"]).all()


def test_weights_are_copies_and_amounts_are_not(spells, residents, duplicated):
    size = 1 + residents["id"] % 3
    counted = sj.nelson_aalen(spells(**residents, weight=size), start=START).to_frame()
    pd.testing.assert_frame_equal(counted, sj.nelson_aalen(spells(**duplicated), start=START, cluster=False).to_frame())
    by_amount = sj.nelson_aalen(spells(**residents, amount=1e5 * size), start=START, amounts=True).at(AGES)
    pd.testing.assert_frame_equal(by_amount, sj.nelson_aalen(spells(**duplicated), start=START).at(AGES))


def test_every_step_agrees_with_lifelines(spells):
    from lifelines import NelsonAalenFitter

    lives = sj.datasets.lives(3000, seed=1)
    steps = sj.nelson_aalen(spells(lives["entry"], lives["exit"], lives["died"])).to_frame()
    peer = NelsonAalenFitter(nelson_aalen_smoothing=False).fit(lives["exit"], lives["died"], entry=lives["entry"])
    np.testing.assert_allclose(steps["estimate"], peer.cumulative_hazard_at_times(steps["time"]), rtol=1e-12)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
def test_groups_causes_and_time_scales():
    frame = sj.datasets.portfolio(3000)
    dates = {"issue": "issue", "exit": "exit", "status": "status", "active": "Active", "end": "2024-12-31"}
    policies = sj.read_policies(frame, birth="birth", **dates)
    curves = sj.nelson_aalen(policies, by="sex", on="duration").at([2, 10])
    assert curves.index.names == ["transition", "sex", "duration"]
    for sex in frame["sex"].unique():
        alone = sj.nelson_aalen(sj.read_policies(frame[frame["sex"] == sex], **dates), to="lapse").at([2, 10])
        [lapse] = [name for name in curves.index.unique("transition") if name.endswith("Lapse")]
        pd.testing.assert_frame_equal(curves.xs((lapse, sex)), alone)


def test_gaps_are_reported_with_the_cure_that_fits(spells):
    crowd = np.linspace(61, 70, 40)
    with pytest.warns(sj.SojournWarning, match="empty from age 31 to 60.*try start=60"):
        sj.nelson_aalen(spells([30, *[60] * 40], [31, *crowd], [0, *[1] * 40]))
    with pytest.warns(sj.SojournWarning, match="empty from age 70 to 80.*up to 70 only"):
        sj.nelson_aalen(spells([*[80] * 12, *[60] * 40], [*[81] * 12, *crowd], 1))


def test_a_straggler_spoils_only_the_ages_after_the_gap(spells):
    curve = sj.nelson_aalen(spells([99, *[60] * 40], [100, *np.linspace(61, 70, 40)], 1))
    assert curve.at(70)["estimate"].item() == pytest.approx(np.sum(1 / np.arange(1, 41)))
    assert "empty after age 70" in curve.summary()
    with pytest.warns(sj.SojournWarning, match="empty after age 70"):
        curve.at(85)


def test_no_events_still_leave_an_upper_limit(spells):
    curve = sj.nelson_aalen(spells(0, [1.0] * 100, 0))
    assert curve.at(1).iloc[0].tolist() == pytest.approx([0, 0, 0, 0.036889], abs=5e-7)
    assert curve.smooth(0.5, bandwidth=1).iloc[0].tolist() == pytest.approx([0, 0, 0, 0.036889], abs=5e-7)
    assert curve.to_frame().empty
    with pytest.raises(sj.ModelError, match="too few events"):
        curve.band()


def test_band_constants_agree_with_kolmogorov_and_with_simulation():
    variance = np.array([1e-6, 1e6])
    limit = bands.hall_wellner(variance, 0.95, 1.0) / (1 + variance)
    np.testing.assert_allclose(limit, kstwobign.ppf(0.95), rtol=1e-3)
    step, random = 0.002, np.random.default_rng(0)  # an Ornstein-Uhlenbeck process over a log variance of 3
    path = random.normal(size=20_000)
    highest = np.abs(path)
    for _ in range(1500):
        path = path * np.exp(-step / 2) + np.sqrt(-np.expm1(-step)) * random.normal(size=path.size)
        highest = np.maximum(highest, np.abs(path))
    simulated = np.quantile(highest, 0.95) + 0.5826 * np.sqrt(step)  # the allowance for watching in steps
    assert bands.equal_precision(np.exp([0, 3.0]), 0.95)[0] == pytest.approx(simulated, abs=0.03)


@pytest.mark.parametrize("method", ["equal_precision", "hall_wellner"])
def test_a_band_is_wider_than_the_points(spells, residents, method):
    curve = sj.nelson_aalen(spells(**residents), start=START)
    band = curve.band(method, between=(75, 90))
    points = curve.at(band.index)
    assert 75 <= band.index.min() < band.index.max() <= 90
    assert ((band["lower"] < points["lower"]) & (points["upper"] < band["upper"])).all()


def test_the_smoothed_intensity_finds_the_truth_up_to_both_ends(spells):
    lives = sj.datasets.lives(40_000, seed=2)
    smooth = sj.nelson_aalen(spells(lives["entry"], lives["exit"], lives["died"]), start=50).smooth(
        [50, 60, 75, 90, 99]
    )
    truth = sj.datasets.truth("lives")["alive", "dead"].rate(smooth.index)
    assert (np.abs(smooth["estimate"] - truth) < 3 * smooth["std_error"]).all()
    assert (smooth["std_error"] < 0.2 * truth).loc[:90].all()  # few reach 99


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 200}, "no one is at risk after start=200"),
        ({"start": np.nan}, "missing value"),
        ({"level": 95}, "between 0 and 1"),
        ({"to": "lapsed"}, "no transition to 'lapsed'"),
        ({"by": "colour"}, "colour"),
        ({"on": "duration"}, "timed by 'age'"),
        ({"amounts": True}, "read with amount="),
        ({"cluster": True}, "read with id="),
    ],
)
def test_mistakes_are_named(spells, options, message):
    with pytest.raises(sj.SojournError, match=message):
        sj.nelson_aalen(spells(0, [1, 2], 1), **options)


def test_other_kinds_of_data_are_refused(spells, residents):
    with pytest.raises(sj.DataError, match="needs spells from read_spells"):
        sj.nelson_aalen(residents)
    with pytest.raises(sj.DataError, match="use turnbull"):
        sj.nelson_aalen(spells(0, [1, 2], 1, last_seen=[0.5, 1]))
