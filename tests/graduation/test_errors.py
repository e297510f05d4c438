"""The errors of a graduation, and how they travel."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sojourn as sj
from benchmarks.calibration.runner import rates, trials
from sojourn.models.estimate import Estimate

COVER = sj.Contract(term=20, benefits=[sj.LumpSum("dead", 1.0)], premiums=[])


def test_intervals_cover_the_truth():
    assert 0.92 <= rates(trials("graduations", 3000, 8)).mean(axis=None) <= 0.99


@pytest.mark.parametrize("options", [{"select_period": 5}, {"method": "whittaker", "smoothing": 30}])
def test_few_directions_carry_the_error_of_each_rate_and_of_their_total(simulate, options):
    graduation = sj.graduate(simulate(), **options)
    rows, frame = graduation.cells.to_frame(), graduation.to_frame()

    def log_rates(z):
        table = graduation._perturbed(z)["alive", "dead"]
        return np.log(table.rate(rows["issue_age"] + rows["duration"] + 0.5, duration=rows["duration"] + 0.5))

    assert isinstance(graduation, Estimate) and graduation._error_size <= 100
    slopes = np.column_stack([log_rates(z) - log_rates(0 * z) for z in np.eye(graduation._error_size)])
    errors = rows.merge(frame, on=["issue_age", "duration"], how="left").eval("std_error / rate").dropna()
    assert_allclose(np.linalg.norm(slopes, axis=1)[errors.index], errors, rtol=1e-6)
    # A total of n Poisson events has the error √n, however they are smoothed.
    assert np.linalg.norm(graduation._expected @ slopes) == pytest.approx(np.sqrt(rows["events"].sum()), rel=0.03)


def test_a_graduation_is_valued_like_a_fit(simulate):
    cells = simulate(force=lambda x, t: 3e-5 * np.exp(0.09 * (x + t)), by=["age"])
    by_table, by_fit = (
        sj.value(COVER, basis, age=50, interest=0.03).at(0, "alive")
        for basis in (sj.graduate(cells, law="gompertz", variance_ratio=1), sj.fit(sj.Gompertz(), cells))
    )
    assert by_table.mean == pytest.approx(by_fit.mean, rel=1e-3)
    assert by_table.std_error == pytest.approx(by_fit.std_error, rel=1e-2)


def test_a_select_graduation_is_valued_for_life_and_diagnosed(graduation):
    whole_life = sj.Contract(term=None, benefits=[sj.LumpSum("dead", 1.0)], premiums=[])
    reserve = sj.value(whole_life, graduation, age=50, interest=0.03).at(0, "alive")
    assert reserve.mean == pytest.approx(
        sj.value(whole_life, graduation.table, age=50, interest=0.03).at(0, "alive").mean
    )
    assert 0.001 < reserve.std_error < 0.02
    assert sj.diagnose(graduation).passed


def test_counting_every_policy_thrice_changes_nothing(simulate, graduation):
    rows = simulate().to_frame()
    cells = sj.Cells(rows.assign(events=3 * rows["events"], exposure=3 * rows["exposure"]), ["issue_age", "duration"])
    for ratio, tolerance in [(3, 2e-3), (None, 0.08)]:
        tripled = sj.graduate(cells, 5, variance_ratio=ratio).to_frame()
        assert_allclose(tripled[["rate", "std_error"]], graduation.to_frame()[["rate", "std_error"]], rtol=tolerance)


def test_a_graduation_can_be_sent_to_another_process_and_its_table_saved(graduation, tmp_path):
    assert pickle.loads(pickle.dumps(graduation)).to_frame().equals(graduation.to_frame())
    graduation.table.write(tmp_path / "basis.xml")
    assert sj.read_table(tmp_path / "basis.xml").to_frame().equals(graduation.table.to_frame())
