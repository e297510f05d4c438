"""The splitter that other packages use gives the cells of tabulate, and pieces that add up to the spells."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from sojourn._common.arrays import BLOCK
from sojourn.experience.lexis import LexisSplitter
from sojourn.experience.views import view

DATED = {"issue": "issue", "exit": "exit", "status": "status", "active": "Active", "end": "2024-12-31"}


def policies(kind, size=400):
    frame = sj.datasets.portfolio(size).assign(x=lambda f: 30 + np.arange(len(f)) % 20)
    if kind != "undated":
        return sj.read_policies(frame, **DATED, **{kind: "birth" if kind == "birth" else "x"}, start="2012-03-04")
    frame = frame.assign(t=np.random.default_rng(1).uniform(0.1, 9, size), born=1950.3)
    return sj.read_spells(frame, exit="t", to="status", censored="Active", issue_age="x", birth_year="born")


def summed(splitter, cells, values, axes):
    return splitter.labels(cells).assign(value=values).groupby(axes, observed=True)["value"].sum()


@pytest.mark.parametrize("kind", ["birth", "issue_age", "undated"])
@pytest.mark.parametrize("axes", [["age"], ["issue_age", "age"], ["age", "duration", "sex"], ["year", "age"], ["sex"]])
def test_pieces_and_events_fall_in_the_cells_of_tabulate(kind, axes):
    spells = policies(kind)
    cells = spells.tabulate(axes, age_basis="nearest").where(to="Lapse").to_frame().set_index(axes)
    splitter = LexisSplitter(spells, axes, age_basis="nearest")
    row, start, end, cell = map(np.concatenate, zip(*splitter.pieces(), strict=True))
    assert np.bincount(row, end - start) == approx(spells.exit - spells.entry)
    assert summed(splitter, cell, end - start, axes).to_dict() == approx(cells["exposure"].to_dict())
    struck = splitter.event_cells(np.flatnonzero(view(spells).to == spells.states.index("Lapse")))
    assert summed(splitter, struck, 1, axes).to_dict() == cells.query("events > 0")["events"].to_dict()


@pytest.mark.parametrize("kind", ["birth", "issue_age", "undated"])
@pytest.mark.parametrize("axis", ["age", "issue_age", "duration", "year"])
@pytest.mark.parametrize("width", [5, 0.25, 0.3])
def test_each_piece_lies_in_its_cell_at_any_width(kind, axis, width):
    spells = policies(kind, 60)
    splitter = LexisSplitter(spells, [axis], widths={axis: width})
    row, start, end, cell = map(np.concatenate, zip(*splitter.pieces(), strict=True))
    labels, clock = splitter.labels(cell), view(spells).clock()[row]
    assert (labels[f"{axis}_end"] - labels[axis]).to_numpy() == approx(width)
    assert (clock.advance(start).read(axis) > labels[axis] - 0.01).all()  # months are not quite twelfths
    assert (clock.advance(end).read(axis) < labels[f"{axis}_end"] + 0.01).all()


@pytest.mark.parametrize(
    ("kind", "axes", "is_summed"),
    [
        ("issue_age", ["age", "sex"], True),
        ("undated", ["issue_age", "duration"], True),
        ("undated", ["duration"], False),
        ("birth", ["issue_age", "duration"], False),
        ("birth", ["age"], False),
    ],
)
def test_stretches_integrate_a_rate_and_are_summed_only_where_spells_meet_the_same_rates(kind, axes, is_summed):
    spells = policies(kind, 2000)
    splitter, load = LexisSplitter(spells, axes), np.linspace(1, 2, len(spells))
    found, wanted, count = np.zeros(splitter.size), np.zeros(splitter.size), 0
    for cell, clock, years, (carried,) in splitter.stretches(["age"], [load[:, None]]):
        np.add.at(found, cell, carried[:, 0] * np.exp(clock.age / 10) * np.expm1(years / 10))
        count += len(cell)
    for row, start, end, cell in splitter.pieces():
        age = view(spells).clock().age[row]
        np.add.at(wanted, cell, load[row] * (np.exp((age + end) / 10) - np.exp((age + start) / 10)))
    assert found == approx(wanted)
    assert (count < 2.5 * len(spells)) == is_summed


def test_pieces_come_in_bounded_blocks():
    spells = sj.read_spells(pd.DataFrame({"t": np.full(3000, 100.0)}), exit="t", event=True)
    sizes = [len(block.row) for block in LexisSplitter(spells, ["age"]).pieces()]
    assert (sum(sizes), max(sizes) <= 2 * BLOCK) == (300_000, True)


def test_a_column_named_like_a_scale_is_fixed_unless_it_times_the_records():
    frame = pd.DataFrame({"Duration": [1.5, 2.5], "year": [2001, 2002], "Issue Age": 40, "age": 40})
    spells = sj.read_spells(frame, exit="duration", event=True, issue_age="issue age")
    fixed = [name for name in ("age", "issue_age", "duration", "year") if view(spells).fixed_factor_note(name)]
    assert fixed == ["age", "year"]
    cells = spells.tabulate("year")
    assert cells.to_frame()["exposure"].tolist() == [1.5, 2.5]
    assert view(spells).fixed_factor_note("year") in cells.conventions
    with pytest.raises(sj.ModelError, match="cannot be tabulated by year"):
        sj.read_spells(frame, exit="year", event=True, scale="time").tabulate("year")
