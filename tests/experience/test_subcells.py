"""Cells are made here by summing a known force over a fine grid of lives, so their true rates are known."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from sojourn.estimation.age_bases import on_own_basis
from sojourn.estimation.cell_rates import expected_events, mean_rates, varying_open_bands
from sojourn.models import Piecewise, Select

LAW = sj.Gompertz(3e-5, 0.1)
LEADS = {"last": 0, "nearest": 0.5, "next": 1}
STEPS = (np.arange(20) + 0.5) / 20
ISSUE, DURATION = (
    axis.ravel() for axis in np.meshgrid(np.add.outer(np.arange(39, 62), STEPS), np.add.outer(range(6), STEPS))
)


def cells_of(force, axes, basis, attained):
    """Only the cells that the grid of lives fills evenly."""
    issue_label = np.floor(ISSUE + LEADS[basis])
    age = issue_label + DURATION // 1 if attained == "anniversary" else np.floor(ISSUE + DURATION + LEADS[basis] + 1e-9)
    frame = pd.DataFrame(
        {"issue_age": issue_label, "duration": DURATION // 1, "age": age, "exposure": 1.0, "events": force}
    )
    inner = {"age": (48, 59)} if "age" in axes else {"issue_age": (41, 60)}
    return sj.Cells(frame, axes, age_basis=basis, attained=attained).where(**inner)


def crude(cells):
    return (cells.to_frame()["events"] / cells.to_frame()["exposure"]).to_numpy()


SHAPES = [
    (["age"], "birthday"),
    (["age"], "anniversary"),
    (["age", "duration"], "birthday"),
    (["age", "duration"], "anniversary"),
    (["issue_age", "duration"], "anniversary"),
]


@pytest.mark.parametrize("basis", LEADS)
@pytest.mark.parametrize(("axes", "attained"), SHAPES)
@pytest.mark.parametrize("meaning", ["law", "exact", "issue", "attained"])
@pytest.mark.parametrize("table_basis", LEADS)
def test_any_table_of_a_law_gives_the_rates_of_any_cells(axes, attained, basis, meaning, table_basis):
    cells = cells_of(LAW.rate(ISSUE + DURATION), axes, basis, attained)
    labels = {"age_basis": table_basis, "age_meaning": meaning, "fractional": "constant"}
    if meaning == "law":
        table = LAW
    elif "duration" in axes:
        table = sj.SelectTable.from_basis(LAW, range(30, 70), 3, **labels)
    else:
        table = sj.LifeTable.from_basis(LAW, **labels)
    (exact,), _ = on_own_basis([table], cells)
    assert mean_rates(exact, cells) == approx(crude(cells), rel=0.005)


@pytest.mark.parametrize("width", [5, 10])
@pytest.mark.parametrize("falling", [False, True])
def test_a_wide_band_has_the_mean_rate_of_its_exposure(width, falling):
    ages = np.arange(30, 100, 0.01) + 0.005
    exposure = LAW.survival(30, ages - 30) if falling else np.ones(len(ages))
    lower = ages // width * width
    frame = pd.DataFrame(
        {"age": lower, "age_end": lower + width, "exposure": exposure, "events": exposure * LAW.rate(ages)}
    )
    cells = sj.Cells(frame, "age")
    inner = slice(-1 if falling else None)  # the last band's profile rests on one neighbour
    assert mean_rates(LAW, cells)[inner] == approx(crude(cells)[inner], rel=0.006)


def test_a_cell_is_cut_where_the_rate_jumps():
    cells = sj.Cells(pd.DataFrame({"duration": [0, 1], "events": 1, "exposure": 1.0}), "duration")
    assert mean_rates(Piecewise([0.25], [0.8, 0.4], on="duration"), cells) == approx([0.5, 0.4])


def test_initial_exposure_expects_the_share_q():
    frame = pd.DataFrame({"duration": [0, 1], "events": 1, "exposure": 70.0, "initial_exposure": 100.0})
    found = expected_events(sj.tables.DurationTable([0.6, 0.2]), sj.Cells(frame, "duration"))
    assert (found.mean, found.variance) == (approx([60, 20]), approx([24, 16]))


@pytest.mark.parametrize(("period", "left_out"), [(2, [False, False, False]), (5, [False, False, True])])
def test_an_open_band_is_used_only_where_the_rate_is_level(period, left_out):
    frame = pd.DataFrame(
        {"age": 62, "duration": [0, 1, 2], "duration_end": [1, 2, np.inf], "events": 9, "exposure": 1.0}
    )
    found = varying_open_bands(Select(LAW, period, 0.8), sj.Cells(frame, ["age", "duration"]))
    assert found.rows.tolist() == left_out
    assert ("9 events at duration 2+" in found.note) == found.is_material == any(left_out)


def test_the_youngest_class_next_birthday_stays_on_its_own_row():
    table = sj.SelectTable.from_basis(LAW, range(41, 61), 6, age_basis="next", age_meaning="issue")
    cells = cells_of(LAW.rate(ISSUE + DURATION), ["issue_age", "duration"], "next", "anniversary")
    assert sj.actual_to_expected(cells, table).total["ratio"] == approx(1, abs=0.002)
