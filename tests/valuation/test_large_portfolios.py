"""A portfolio in parts, streamed from a file or spread over Dask, is the portfolio valued whole."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from sojourn.valuation.portfolio import parts

dd = pytest.importorskip("dask.dataframe")

CONTRACT = sj.Contract(10, [sj.LumpSum("dead", frequency=12)], [sj.Annuity("alive", frequency=12)])
OPTIONS = {"interest": {1: 0.01, 2: 0.03}, "invalid": "drop"}


@pytest.fixture
def frame():
    """The last third holds no valid row, and durations are rounded from whole months."""
    rng, size = np.random.default_rng(0), 360
    frame = pd.DataFrame({"policy": [f"{row:04}" for row in range(size)], "issue_age": rng.integers(50, 53, size)})
    frame = frame.assign(duration=(rng.integers(96, 119, size) / 12).round(3), amount=1000, premium=3.5)
    frame.loc[[7, *range(240, size)], "duration"] = 11
    return frame


@pytest.fixture
def files(frame, tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "HELD_ROWS", 100)
    monkeypatch.setattr(parts, "PART_BYTES", 1)
    paths = [tmp_path / f"part{part}.csv" for part in range(3)]
    for part, path in enumerate(paths):
        frame[120 * part :][:120].to_csv(path, index=False)
    return paths


@pytest.mark.parametrize("kind", ["files", "dask"])
def test_parts_give_what_the_whole_gives(frame, files, fit, kind):
    whole = sj.value_portfolio(CONTRACT, fit, frame, **OPTIONS)
    source = files if kind == "files" else dd.from_pandas(frame, npartitions=3)
    book = pickle.loads(pickle.dumps(sj.value_portfolio(CONTRACT, fit, source, **OPTIONS)))
    assert not isinstance(book._parts, parts._Held)
    assert book.to_frame().to_numpy() == approx(whole.to_frame().to_numpy(), rel=1e-4)
    assert (book.mean, book.variance, *book.interval()) == approx((whole.mean, whole.variance, *whole.interval()))
    assert book.policies["reserve"].to_numpy() == approx(whole.policies["reserve"].to_numpy())
    assert book.policies["policy"].tolist() == whole.policies["policy"].tolist()
    assert book.account.records == whole.account.records
    assert [note for note in book.notes if "rounding" in note] == [note for note in whole.notes if "rounding" in note]
    assert any("of 239 policies" in note for note in book.notes)


def test_workers_value_the_partitions(frame, fit):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.Client(processes=False, n_workers=1, dashboard_address=None),
        distributed.get_task_stream() as seen,
    ):
        book = sj.value_portfolio(CONTRACT, fit, dd.from_pandas(frame, npartitions=3), **OPTIONS)
    assert sum("_valued" in str(task["key"]) for task in seen.data) == 3
    assert book.mean == approx(sj.value_portfolio(CONTRACT, fit, frame, **OPTIONS).mean)


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx"])
def test_rows_are_written_as_they_are_valued(files, fit, tmp_path, suffix):
    out = tmp_path / f"valued{suffix}"
    book = sj.value_portfolio(CONTRACT, fit, files, out=out, variance=False, **OPTIONS)
    read = {".csv": pd.read_csv, ".xlsx": pd.read_excel}.get(suffix)
    written = read(out, dtype={"policy": str}) if read else pd.read_parquet(out)
    assert (len(written), written["policy"].iloc[-1], written.columns[-1]) == (239, "0239", "reserve")
    assert written["reserve"].sum() == approx(book.mean)


def test_a_refusal_names_its_row_and_leaves_no_output(files, fit, tmp_path):
    with pytest.raises(sj.DataError, match=r"part2\.csv.*row 1\b"):
        sj.value_portfolio(CONTRACT, fit, files[1:], interest=0.03, out=tmp_path / "valued.csv")
    assert sorted(tmp_path.iterdir()) == files
    with pytest.raises(sj.SojournError, match="is an input"):
        sj.value_portfolio(CONTRACT, fit, files, interest=0.03, out=files[0])
    with pytest.raises(sj.DataError, match="No policy is left"):
        sj.value_portfolio(CONTRACT, fit, files[2:] * 2, **OPTIONS)


def test_a_source_that_has_changed_is_refused(frame, files, fit):
    book = sj.value_portfolio(CONTRACT, fit, files, **OPTIONS)
    frame[:100].to_csv(files[1], index=False)
    with pytest.raises(sj.DataError, match="has changed"):
        _ = book.std_error


def test_partitions_agree_on_the_order_of_day_and_month():
    dates = {"issue": "issue", "valuation_date": "2025-01-01", "interest": 0.03}
    frame = pd.DataFrame({"issue": ["01/02/2020", "03/04/2020", "25/04/2020", "05/06/2020"], "premium": 0.01})
    book = sj.value_portfolio(CONTRACT, sj.Constant(0.02), dd.from_pandas(frame, npartitions=2), **dates)
    assert book.mean == approx(sj.value_portfolio(CONTRACT, sj.Constant(0.02), frame, **dates).mean)
    frame.loc[0, "issue"] = "01/28/2020"
    with pytest.raises(sj.DataError, match="day first in some rows"):
        sj.value_portfolio(CONTRACT, sj.Constant(0.02), dd.from_pandas(frame, npartitions=2), **dates)


@pytest.mark.filterwarnings("ignore:A whole age beside")
def test_a_partition_too_small_to_show_its_ages_is_pointed_out(fit):
    frame = pd.DataFrame({"age": 60, "duration": [0.5] * 4 + [0.0] * 26 + [0.5] * 30})
    with pytest.warns(sj.SojournWarning, match="too few rows"):
        sj.value_portfolio(CONTRACT, fit, dd.from_pandas(frame, npartitions=2), interest=0.03)


def test_the_means_alone(frame, fit):
    both, means = (sj.value_portfolio(CONTRACT, fit, frame, variance=wanted, **OPTIONS) for wanted in (True, False))
    assert means.to_frame().iloc[0].to_dict() == approx(both.to_frame().iloc[0].drop(["variance", "std_dev"]).to_dict())
    assert "variance" not in means.policies and "variance" not in repr(means) and "lives" not in means.risks
    with pytest.raises(sj.ModelError, match="variance=True"):
        _ = means.std_dev
