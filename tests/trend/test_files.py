import json
import pickle

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.models import Improved, Multiple
from tests.trend.populations import annuity, population


def copies(result, path):
    result.save(path)
    return sj.load(path), pickle.loads(pickle.dumps(result))


def test_a_trend_is_saved_whole(tmp_path):
    trend = sj.fit_trend(population(), "m7", omit_cohorts=3, year_weights={2010: 0.5})
    for copy in copies(trend, tmp_path / "trend.json"):
        assert copy.summary() == trend.summary()
        pd.testing.assert_frame_equal(copy.project().rates, trend.project().rates)
        assert len(sj.compare([copy, trend]).fits) == 2


def test_a_projection_is_saved_with_its_error(tmp_path):
    future = sj.fit_trend(population(), "apc").project(to=2040, long_term=0.01, start="observed")
    error = annuity(future, term=20).premium_std_error
    for copy in copies(future, tmp_path / "future.json"):
        assert copy.summary() == future.summary()
        assert annuity(0.5 * copy + 0.5 * future, term=20).premium_std_error == pytest.approx(error)


def test_a_fit_on_an_improved_standard_is_saved(tmp_path, future):
    cells = population(1)
    for trend in (future, future.scale):
        fit = sj.fit(Multiple(Improved(future, trend, base_year=2000)), cells, variance="quasi")
        for copy in copies(fit, tmp_path / "fit.json"):
            assert annuity(copy, term=20).premium == pytest.approx(annuity(fit, term=20).premium)


def test_load_opens_cells_and_tables_too(tmp_path, future):
    assert copies(population(), tmp_path / "cells.json")[0].events == population().events
    future.scale.write(tmp_path / "scale.xml")
    np.testing.assert_allclose(sj.load(tmp_path / "scale.xml").rates, future.scale.rates)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "cannot be read"),
        ("{", "is not JSON"),
        ("[]", "is not a results file saved by Sojourn"),
        ('{"kind": "poem", "format_version": 1}', "is not a results file saved by Sojourn"),
        ('{"kind": "trend", "format_version": 2}', "Upgrade"),
        ('{"kind": "projection", "format_version": 1}', "is damaged"),
    ],
)
def test_load_says_what_is_wrong(tmp_path, text, message):
    if text is not None:
        (tmp_path / "file.json").write_text(text)
    with pytest.raises(sj.DataError, match=message):
        sj.load(tmp_path / "file.json")


def test_a_saved_trend_with_a_number_missing_is_damaged(tmp_path, trend):
    trend.save(tmp_path / "trend.json")
    content = json.loads((tmp_path / "trend.json").read_text())
    content["params"][3] = None
    (tmp_path / "trend.json").write_text(json.dumps(content))
    with pytest.raises(sj.DataError, match="is damaged"):
        sj.load(tmp_path / "trend.json")


DEATHS = ["2019  108  6.00  1.50  7.50", "2019  109  3.25  1.00  4.25", "2019  110+  2.00  .  2.00"]
EXPOSURES = ["2019  108  9.50  2.25  11.75", "2019  109  4.00  0.00  4.00", "2019  110+  2.50  1.00  3.50"]


def written(folder, title, rows):
    path = folder / f"{len(list(folder.iterdir()))}.txt"
    heading = f"{title}, \tLast modified: 01 Jan 2024;  Methods Protocol: v6 (2017)\n\n"
    path.write_text(
        heading + "\n".join(f"  {row}" for row in ["Year     Age     Female     Male     Total", *rows]) + "\n"
    )
    return path


def test_the_human_mortality_databases_files_are_read(tmp_path):
    deaths = written(tmp_path, "England and Wales, Total Population, Deaths (period 1x1)", DEATHS)
    exposures = written(tmp_path, "England and Wales, Total Population, Exposure to risk (period 1x1)", EXPOSURES)
    cells = sj.read_hmd(deaths, exposures)
    assert cells.to_frame()[["age", "age_end", "sex", "events", "exposure"]].to_numpy().tolist() == [
        [108, 109, "Female", 6, 9.5],
        [108, 109, "Male", 1.5, 2.25],
        [109, 110, "Female", 3.25, 4],
        [110, np.inf, "Female", 2, 2.5],
    ]
    assert (cells.age_basis, cells.age_meaning) == ("last", "attained")
    assert "left out: 2, with 1 deaths" in cells.conventions[0]
    total = sj.read_hmd(deaths, exposures, sex="Total")
    assert (total.axes, total.events, total.exposure) == (("age", "year"), 13.75, 19.25)


@pytest.mark.parametrize(
    ("deaths", "exposures", "message"),
    [
        (("A, Exposure to risk (period 1x1)", EXPOSURES), ("A, Deaths (period 1x1)", DEATHS), "where deaths by period"),
        (("", EXPOSURES), ("", DEATHS), "give the deaths first"),
        (("A, Death rates (period 1x1)", DEATHS), ("", EXPOSURES), "holds death rates"),
        (("", DEATHS), ("A, Exposure to risk (cohort 1x1)", EXPOSURES), "exposure to risk by cohort"),
        (("A, Deaths (period 1x1)", DEATHS), ("B, Exposure to risk (period 1x1)", EXPOSURES), "is for B, but"),
        (("", DEATHS), ("", EXPOSURES[:2]), r"a row for age 110\+ in 2019"),
        (("", DEATHS * 2), ("", EXPOSURES), "row 4: the year and age repeat"),
        (("", ["2019 108 6.00 x 7.50"]), ("", EXPOSURES[:1]), "row 1, column 'Male': this is not a number"),
    ],
)
def test_files_that_are_no_pair_are_refused(tmp_path, deaths, exposures, message):
    with pytest.raises(sj.DataError, match=message):
        sj.read_hmd(written(tmp_path, *deaths), written(tmp_path, *exposures))
