"""One book has one value however its ages were cut; open bands; and the oldest ages."""

import numpy as np
import pandas as pd
import pytest

import sojourn as sj

TRUTH = sj.Gompertz(3e-5, 0.1)
COVER = sj.Contract(20, [sj.LumpSum("dead", 1e5)], [sj.Annuity("alive")])
BOOK = pd.DataFrame({"age": np.linspace(50.05, 59.95, 100), "duration": 10})
MIDDLES = {"last": 0.5, "nearest": 0.0, "next": -0.5}
METHODS = {
    "smoother": {},
    "formula": {"law": "gompertz"},
    "standard": {"standard": sj.LifeTable.from_basis(0.8 * TRUTH)},
}


def value(basis):
    return sj.value_portfolio(COVER, basis, BOOK, interest=0.035).mean


def cells_by(axes, basis, **options):
    """Cells without noise. By birthday a life is in the middle of its age; by anniversary, half a year older."""
    ranges = {"age": range(35, 100), "issue_age": range(35, 60), "duration": range(35 if "issue_age" in axes else 4)}
    frame = pd.MultiIndex.from_product([ranges[axis] for axis in axes], names=axes).to_frame(index=False)
    labels = frame["age"] if "age" in axes else frame["issue_age"] + frame["duration"]
    ages = labels + MIDDLES[basis] + 0.5 * (options.get("attained") != "birthday")
    return sj.Cells(frame.assign(exposure=1e5, events=1e5 * TRUTH.rate(ages)), axes, age_basis=basis, **options)


def banded(width, last=100):
    """Bands of age in which the exposure runs off; above `last` the band is open."""
    ages = np.arange(30, 110, 0.05) + 0.025
    exposure, start = 1e3 * TRUTH.survival(30, ages - 30), np.minimum(ages // width * width, last)
    frame = pd.DataFrame({"age": start, "exposure": exposure, "events": exposure * TRUTH.rate(ages)})
    return sj.Cells(frame.assign(age_end=np.where(start < last, start + width, np.inf)), "age")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("basis", MIDDLES)
@pytest.mark.parametrize(
    ("axes", "attained"),
    [
        (["age"], "birthday"),
        (["age"], "anniversary"),
        (["issue_age", "duration"], None),
        (["age", "duration"], "birthday"),
    ],
)
def test_one_book_has_one_value(axes, attained, basis, method):
    graduation = sj.graduate(cells_by(axes, basis, attained=attained), 2 if axes[1:] else None, **METHODS[method])
    assert value(graduation.table) == pytest.approx(value(TRUTH), rel=0.005)


@pytest.mark.parametrize("suffix", ["xml", "csv"])
def test_a_written_table_keeps_the_meaning_of_its_ages(tmp_path, suffix):
    graduation = sj.graduate(cells_by(["age"], "nearest", attained="birthday"))
    graduation.table.write(tmp_path / f"basis.{suffix}")
    assert value(sj.read_table(tmp_path / f"basis.{suffix}")) == pytest.approx(value(TRUTH), rel=0.005)
    assert graduation.rate([59.6, 60.4]) == pytest.approx([TRUTH.rate(60)] * 2, rel=0.005)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("width", [5, 10])
def test_a_wide_band_has_the_mean_rate_of_its_years(width, method):
    graduation = sj.graduate(banded(width).where(age=(30, 99)), **METHODS[method])
    assert value(graduation.table) == pytest.approx(value(TRUTH), rel=0.01)


def test_the_usual_shape_of_mortality_does_not_bias_a_price_from_a_few_bands():
    starts = np.arange(30, 100, 10)
    frame = pd.DataFrame({"age": starts, "age_end": starts + 10, "exposure": 1e5})
    graduation = sj.graduate(sj.Cells(frame.assign(events=1e4 * TRUTH.integral(starts, starts + 10)), "age"))
    found, truth = (sj.value(COVER, basis, age=45, interest=0.035).premium for basis in (graduation.table, TRUTH))
    assert found == pytest.approx(truth, rel=0.01)


def test_wide_bands_by_calendar_year_give_single_ages_too():
    rows = banded(10).where(age=(30, 99)).to_frame()
    graduation = sj.graduate(sj.Cells(pd.concat([rows.assign(year=year) for year in (2020, 2021)]), ["age", "year"]))
    ages = np.arange(50.5, 90)
    assert graduation.rate(ages, year=2021.5) == pytest.approx(TRUTH.rate(ages), rel=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_an_open_band_of_age_is_left_out_of_a_life_table(method):
    graduation = sj.graduate(banded(1, last=90), **METHODS[method])
    assert "age 90+, an open band" in graduation.notes[0]
    assert graduation.rate([89.5, 95.5]) == pytest.approx(TRUTH.rate([89.5, 95.5]), rel=0.12)


def test_an_open_band_that_is_kept_does_not_pull_on_its_neighbours():
    frame = sj.graduate(banded(5, last=70), kind="other", smoothing=1e6).to_frame()
    assert frame["rate"].tolist()[-2:] == pytest.approx(frame["crude"].tolist()[-2:], rel=0.01)


def test_an_open_band_of_duration_gives_no_attained_age(simulate):
    with pytest.warns(sj.SojournWarning, match=r"duration 10\+, an open band"):
        graduation = sj.graduate(simulate().regroup(["issue_age", "duration"], duration=range(11)), 5)
    assert graduation.cells.events == simulate().where(duration=(0, 9)).events


def test_the_closure_starts_below_the_ages_at_which_deaths_go_missing():
    ages = np.arange(60, 106)
    force, exposure = 1 / (1 + np.exp(-0.11 * (ages - 102))), 1e5 * np.exp(-(((ages - 60) / 17) ** 2))
    frame = pd.DataFrame({"age": ages, "exposure": exposure})
    cells = sj.Cells(frame.assign(events=exposure * force * np.exp(-0.12 * np.maximum(ages - 94, 0))), "age")
    graduation = sj.graduate(cells)
    assert "fall away" in graduation.notes[0] and graduation.table.rate(105) == pytest.approx(force[-1], rel=0.05)
    with pytest.warns(sj.SojournWarning, match="closure_age="):
        sj.graduate(cells, closure_age=104)


def test_an_absurd_expectation_of_life_is_warned_of():
    ages = np.arange(30, 65)
    cells = sj.Cells(pd.DataFrame({"age": ages, "exposure": 1e5, "events": 50 * np.exp(0.03 * (ages - 30))}), "age")
    with pytest.warns(sj.SojournWarning, match="years to live.*closure_age="):
        sj.graduate(cells)


def test_real_pensioners_do_not_go_flat_above_100(reference_data):
    cells = sj.read_cells(
        reference_data / "cmi_male_pensioners.csv", rate="rate", exposure="pop", age="age", year="year"
    )
    table = sj.graduate(cells.where(year=(1999, 2002)).regroup("age")).table
    assert table.q([100, 110]) == pytest.approx([0.32, 0.48], abs=0.04)
