"""Scanning in batches gives what reading all at once gives."""

import gzip
import os
import tempfile
import threading
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import sojourn as sj
from sojourn.experience import scan_policies, scan_spells
from tests.experience.scans import AXES, POLICIES, STAYS, assert_same, dirty_policies, small_batches

pytestmark = pytest.mark.usefixtures(small_batches.__name__)


@pytest.fixture(scope="module")
def frame():
    return dirty_policies()


@pytest.fixture(scope="module")
def file(frame, tmp_path_factory):
    path = tmp_path_factory.mktemp("scan") / "policies.csv"
    frame.to_csv(path, index=False)
    return path


def batches_of(scan):
    return scan.sum(lambda spells: [len(spells)])


@pytest.mark.parametrize(
    "keys", [{}, {"id": "life"}, {"policy": "policy"}, {"id": "life", "policy": "policy"}], ids=str
)
def test_a_file_in_batches(file, keys):
    scan, spells = scan_policies(file, **POLICIES, **keys), sj.read_policies(file, **POLICIES, **keys)
    assert spells.account.records.rejected >= 10
    assert spells.account.records.outside > 0
    assert_same(scan, spells, AXES, initial=True)
    assert_frame_equal(scan.rejected, spells.rejected)


def test_the_rejected_rows_are_written_in_order(file, tmp_path, monkeypatch):
    monkeypatch.setattr("sojourn.experience.account._WRITTEN_ROWS", 4)
    scan = scan_policies(file, **POLICIES, id="life")
    scan.account.write_rejected(tmp_path / "rejected.csv")
    written = pd.read_csv(tmp_path / "rejected.csv")
    assert written["row"].tolist() == sorted([*range(101, 2001, 285), *range(34, 2001, 400)])
    assert written["policy"].tolist() == written["row"].tolist()


@pytest.mark.parametrize(("source", "keys"), [("", {}), ("part*", {"id": "life"})])
def test_a_folder_or_pattern_of_unlike_files(frame, tmp_path, source, keys):
    """Some files have one status alone, and the identifiers are numbers in one and padded text in another."""
    lapses, deaths, active = (frame[frame["status"] == status] for status in ("Lapse", "Death", "Active"))
    lapses.to_parquet(tmp_path / "part1.parquet", index=False)
    deaths.assign(life=deaths["life"].map(" {} ".format)).to_csv(tmp_path / "part2.csv", sep=";", index=False)
    active[:0].to_csv(tmp_path / "part3.csv", index=False)
    (tmp_path / "part4.csv.gz").write_bytes(gzip.compress(active.to_csv(index=False).encode()))
    options = POLICIES | keys
    assert_same(scan_policies(tmp_path / source, **options), sj.read_policies(tmp_path / source, **options), AXES)


def test_histories_may_lie_anywhere_in_the_file(tmp_path):
    stays = sj.datasets.disability(1500).sample(frac=1, random_state=0)
    stays.iloc[5:].to_csv(path := tmp_path / "stays.csv", index=False)
    for options in (STAYS, STAYS | {"entry": None}):
        scan = scan_spells(path, **options, invalid="drop")
        assert_same(scan, sj.read_spells(path, **options, invalid="drop"), "age")
        assert len(batches_of(scan)) > 3


def test_batches_hold_whole_lives_and_are_of_even_size(file):
    scan = scan_policies(file, **POLICIES, id="life", policy="policy")
    batches_by_life = scan.sum(lambda spells: Counter(set(spells.to_frame()["life"])))
    assert set(batches_by_life.values()) == {1}
    sizes = batches_of(scan)
    assert len(sizes) > 3
    assert max(sizes) < 2 * np.mean(sizes)


def test_a_policy_repeated_under_another_life_is_found(frame, tmp_path):
    clean = frame.dropna(subset="issue").drop_duplicates("policy")
    pd.concat([clean, clean[:40].assign(life=range(10**6, 10**6 + 40))]).to_csv(path := tmp_path / "p.csv", index=False)
    rejected = scan_policies(path, **POLICIES, id="life", policy="policy").rejected
    assert rejected.loc[rejected["reason"].str.contains("repeats"), "row"].tolist() == [*len(clean) + np.arange(1, 41)]


@pytest.mark.parametrize("keys", [{}, {"id": "life"}], ids=str)
def test_invalid_rows_are_refused_in_the_same_words(file, keys):
    options = POLICIES | keys | {"invalid": "raise"}
    with pytest.raises(sj.DataError) as whole:
        sj.read_policies(file, **options)
    with pytest.raises(sj.DataError) as scanned:
        scan_policies(file, **options).tabulate("sex")
    assert str(scanned.value) == str(whole.value)


def test_a_source_full_of_faults_is_refused_before_its_end(file, monkeypatch):
    monkeypatch.setattr("sojourn.experience.streaming.passes._ENOUGH_FAULTS", 10)
    done = []
    with pytest.raises(sj.DataError, match="sex is not a date"):
        scan_policies(file, **POLICIES | {"issue": "sex", "invalid": "raise"}, progress=done.append).tabulate()
    assert max(done) < 0.5


def test_warnings_are_of_the_whole_source_and_are_given_once(file):
    scan = scan_policies(file, **POLICIES, at_start_of_day="Lapsed")
    with pytest.warns(sj.SojournWarning, match="Lapsed") as warned:
        first, _ = scan.tabulate(), scan.tabulate("sex")
    assert len(warned) == 1
    assert str(warned[0].message) in first.conventions


def test_the_warning_of_interval_censoring_is_given_once(tmp_path):
    lives = sj.datasets.lives(3000)
    lives.assign(seen=lives["entry"].where(lives["died"])).to_csv(path := tmp_path / "lives.csv", index=False)
    with pytest.warns(sj.SojournWarning, match="middle") as warned:
        scan_spells(path, entry="entry", exit="exit", event="died", last_seen="seen").tabulate("age")
    assert len(warned) == 1


def written(tmp_path, *dates):
    """A file of policies in force, with several batches issued on each date."""
    rows = "".join(f"{date},,Active\n" * 5000 for date in dates)
    (tmp_path / "dates.csv").write_text(f"issue,exit,status\n{rows}")
    options = {"issue": "issue", "exit": "exit", "status": "status", "active": "Active", "end": "2020-12-31"}
    return scan_policies(tmp_path / "dates.csv", **options, invalid="drop")


@pytest.mark.parametrize("dates", [("01/02/2020", "31/01/2020"), ("31/01/2020", "01/02/2020")])
def test_any_row_settles_the_order_of_day_and_month(tmp_path, dates):
    scan = written(tmp_path, *dates)
    assert scan.exposure == pytest.approx(5000 * (335 + 336) / 366)
    assert "Dates in issue have the day first." in scan.conventions


@pytest.mark.parametrize("dates", [("01/02/2020",), ("13/01/2020", "01/02/2020", "01/13/2020")])
def test_dates_that_no_row_settles_or_that_change_their_order_are_refused(tmp_path, dates):
    with pytest.raises(sj.DataError, match="day_first"):
        written(tmp_path, *dates).tabulate()


def test_the_rule_for_ages_is_that_of_the_whole_source(frame, tmp_path):
    frame.assign(x=np.where(frame.index < len(frame) - 50, 40, 40.3)).to_csv(path := tmp_path / "x.csv", index=False)
    options = POLICIES | {"birth": None, "issue_age": "x"}
    assert_same(scan_policies(path, **options), sj.read_policies(path, **options), "age", age_basis="nearest")


@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize(
    ("early", "late"),
    [(["1", "NA", "2.50"], ["x", "2.50"]), (["01", "x"], ["1", "NA"]), (["NA"], ["1", "2.5"]), (["1", "2"], [""])],
)
def test_a_factor_is_text_or_numbers_by_all_of_its_rows(frame, tmp_path, early, late, keep):
    plans = [*np.resize(early, 500), *np.resize(late, 500)]
    frame[:1000].assign(plan=plans).to_csv(path := tmp_path / "plans.csv", index=False)
    assert_same(scan_policies(path, **POLICIES, keep=keep), sj.read_policies(path, **POLICIES), "plan")


def test_where(frame, tmp_path):
    frame.sort_values("sex").to_csv(path := tmp_path / "sorted.csv", index=False)
    scan = scan_policies(path, **POLICIES)
    assert_same(
        scan.where(sex="m").where(smoker=frame["smoker"][0]),
        sj.read_policies(path, **POLICIES).where(sex="m").where(smoker=frame["smoker"][0]),
        "age",
    )
    with pytest.raises(sj.DataError, match="no record has sex = 'male'"):
        scan.where(sex="male").tabulate()
    with pytest.raises(sj.DataError, match="no such column"):
        scan.where(colour="red").tabulate()


def test_several_jobs_share_a_pass(file):
    done = []
    scan = scan_policies(file, **POLICIES, progress=done.append)
    assert "not yet read" in repr(scan)
    by_sex, others = scan.sum(lambda spells: (spells.tabulate("sex"), {"count": len(spells), "none": None}))
    assert others == {"count": len(scan), "none": None}
    assert by_sex.account.records == scan.account.records
    assert f"{len(scan):,} spells" in repr(scan)
    assert done.count(0) == 1


@pytest.mark.parametrize("keys", [{}, {"id": "life", "policy": "policy"}], ids=str)
def test_progress_rises_from_nothing_to_all(file, keys):
    done = []
    scan_policies(file, **POLICIES, **keys, progress=done.append).tabulate()
    assert (done[0], done[-1], done) == (0, 1, sorted(done))
    assert np.diff(done).max() < 0.3


def test_a_kept_scan_reads_its_source_once(frame, tmp_path):
    frame.to_csv(path := tmp_path / "once.csv", index=False)
    kept, spells = scan_policies(path, **POLICIES, id="life", keep=True), sj.read_policies(path, **POLICIES, id="life")
    kept.tabulate("sex")
    path.unlink()
    assert_same(kept, spells, ["age", "smoker"])


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
def test_a_kept_scan_of_a_pipe(file, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=[file.read_bytes()], daemon=True)
    writer.start()
    scan = scan_policies(pipe, **POLICIES, keep=True)
    assert scan.tabulate("sex").events == scan.tabulate("age").events == sj.read_policies(file, **POLICIES).events


def test_a_source_that_changes_between_passes_is_refused(frame, tmp_path):
    frame.to_csv(path := tmp_path / "live.csv", index=False)
    scan = scan_policies(path, **POLICIES)
    scan.tabulate()
    frame[1:].to_csv(path, index=False)
    with pytest.raises(sj.DataError, match="has changed"):
        scan.tabulate()


def test_no_room_for_the_temporary_file(file, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(sj.SojournError, match="TMPDIR"):
        scan_policies(file, **POLICIES, keep=True).tabulate()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"progress": True}, "progress must be a function"),
        ({"scheduler": 8786}, "address of a Dask scheduler"),
        ({"isue": "issue"}, "is it 'issue'"),
        ({"birth": "born"}, "no such column"),
    ],
)
def test_refusals(file, options, message):
    with pytest.raises(sj.SojournError, match=message):
        scan_policies(file, **POLICIES | options).tabulate()


def test_a_source_with_nothing_in_the_window_gives_empty_cells(file):
    with pytest.warns(sj.SojournWarning, match="No record is used"):
        cells = scan_policies(file, **POLICIES | {"start": "1980-01-01", "end": "1980-12-31"}).tabulate(AXES)
    assert (len(cells), cells.account.records.used) == (0, 0)


def test_a_dirty_real_file(reference_data, monkeypatch):
    monkeypatch.setattr("sojourn._files.text.BLOCK_BYTES", 1_000_000)
    options = {
        "issue": "EntryDate",
        "exit": "ExitDate",
        "status": "ExitStatus",
        "active": "other",
        "birth": "BirthDate",
    }
    options |= {"policy": "PolicyID", "start": "2002-01-01", "end": "2009-12-31", "invalid": "drop"}
    path = reference_data / "freptfpermdis_every15th.csv"
    assert_same(scan_policies(path, **options), sj.read_policies(path, **options), ["age", "year", "Gender"])


def test_a_job_must_give_something_that_adds(file):
    with pytest.raises(sj.ModelError, match="adds with"):
        scan_policies(file, **POLICIES).sum(lambda spells: {len(spells)})
