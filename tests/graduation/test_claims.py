"""Tables of claim terminations, by age at onset and time in state."""

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.errors import ModelError, SojournWarning
from sojourn.experience.transitions import pooled_causes
from sojourn.models import RateFunction, Weibull
from sojourn.models.markov import as_model

AXES = ["onset_age", "time_in_state"]
HEAP = 35 / 12


def recovery(onset_age, time_in_state):
    heap = (time_in_state >= HEAP) & (time_in_state < 3)
    return 0.9 * (time_in_state + 0.02) ** -0.6 * np.exp(-0.02 * (onset_age - 45)) * (1 + 7 * heap)


TRUTH = RateFunction(recovery)


@pytest.fixture(scope="module")
def stays():
    ages = np.linspace(40, 49.999, 20_000)
    model = sj.MarkovModel({("sick", "well"): TRUTH})
    return model.simulate(len(ages), age=ages, years=4, time_in_state=0, seed=3).assign(
        sex=np.resize([*"FM"], len(ages))
    )


def cells_of(stays, by=AXES, steps=None, **options):
    claims = sj.read_spells(stays, onset="entry", exit="exit", to="to", censored="censored", initial="sick", **options)
    return claims.tabulate(by, time_in_state=steps)


@pytest.fixture(scope="module")
def graduation(stays):
    return sj.graduate(cells_of(stays))


def mean_length(basis, age=45.5, years=3):
    times = (np.arange(3000) + 0.5) / 3000 * years
    return as_model(basis)._exact["alive", "dead"].survival(age, times, time_in_state=0).mean() * years


def test_the_table_follows_steep_rates_and_keeps_a_heap(graduation):
    times = np.array([0.5 / 52, 6.5 / 52, 12.5 / 12, 34.5 / 12, 35.5 / 12])
    assert graduation.rate(45.5 + times, time_in_state=times) == pytest.approx(recovery(45.5, times), rel=0.2)
    assert mean_length(graduation) == pytest.approx(mean_length(TRUTH), rel=0.02)
    assert sj.diagnose(graduation).passed
    assert any("at time_in_state 2.9167" in note for note in graduation.notes)


def test_everything_is_said_in_the_terms_of_the_claim(graduation, tmp_path):
    graduation.save(tmp_path / "ends.json")
    for each in graduation, sj.load(tmp_path / "ends.json"):
        assert (each.kind, each.axes, each.cells.axes) == ("termination", tuple(AXES), tuple(AXES))
        assert each.table.scales == {"age", "time_in_state"}
        said = " ".join([each.summary(), *each.to_frame(), *each.conflicts, *each.conflicts["ordering"]])
        assert "duration" not in said
        assert "issue" not in said
        assert sj.actual_to_expected(each.cells, each).total["ratio"] == pytest.approx(1, abs=1e-3)


def test_options_name_the_axes_of_the_claim(stays, graduation):
    cells = cells_of(stays, steps="months")
    options = {"breaks": {"time_in_state": [HEAP]}, "extend": {"onset_age": [35, 55]}, "closure": "none"}
    found = sj.graduate(cells, ordering="time_in_state=falling times_in_state 0-2", **options)
    assert found.orderings == ("time_in_state=falling times_in_state 0-2",)
    assert (found.table.rates.index[0], found.table.edges[-1]) == (35, 4)
    with pytest.raises(ModelError, match="either from the issue or from the onset"):
        sj.graduate(sj.Cells(cells.to_frame().assign(duration=0), [*AXES, "duration"]))


def test_beyond_the_data_the_rate_goes_by_attained_age(graduation):
    table = graduation.table
    assert table.rate(42 + 6.5, time_in_state=6.5) == pytest.approx(table.rate(45 + 3.95, time_in_state=3.95))
    assert table.extrapolated.loc[:, 4:].all(axis=None)


@pytest.mark.parametrize("waiting", [0.25, 91 / 365.25])
def test_after_a_waiting_period_the_table_starts_there(stays, waiting):
    found = sj.graduate(cells_of(stays, "time_in_state", "months", waiting=waiting))
    assert found.table.edges[0] == 0.25
    assert found.table.p(0, 1) == pytest.approx(TRUTH.survival(45.25, 0.75, time_in_state=0.25), rel=0.03)
    assert any("nobody leaves before then" in note for note in found.notes)


@pytest.mark.parametrize("standard", [1.5 * TRUTH, "table"])
def test_a_standard_may_be_on_the_clock(stays, graduation, standard):
    found = sj.graduate(cells_of(stays), standard=graduation.table.with_force(0.7) if standard == "table" else standard)
    assert mean_length(found) == pytest.approx(mean_length(TRUTH), rel=0.03)


def test_a_formula_is_fitted_on_the_clock():
    law = Weibull(0.6, 0.3, on="time_in_state")
    stays = sj.MarkovModel({("sick", "well"): law}).simulate(5000, age=45, years=3, time_in_state=0)
    found = sj.graduate(cells_of(stays, "time_in_state"), law=Weibull(on="time_in_state"))
    assert found.fit.model.scales == {"time_in_state"}
    assert mean_length(found) == pytest.approx(mean_length(law), rel=0.04)


def test_a_set_by_class_and_bands_of_age_stay_on_the_clock(stays):
    cells = cells_of(stays, ["sex", *AXES], "months").regroup(["sex", *AXES], onset_age=[40, 43, 47, 50])
    tables = sj.graduate(cells, classes="sex")
    assert tables.cells.axes == ("sex", *AXES)
    assert mean_length(tables.given(sex="F"), years=6) == pytest.approx(mean_length(TRUTH, 45, 6), rel=0.06)


def test_claims_that_never_end_bring_a_warning():
    frame = pd.DataFrame(
        [(age, year, 2, 1000) for age in range(40, 45) for year in range(6)], columns=[*AXES, "n", "e"]
    )
    with pytest.warns(SojournWarning, match="still open at age 105"):
        found = sj.graduate(sj.read_cells(frame, events="n", exposure="e", **dict(zip(AXES, AXES, strict=True))))
    assert found.orderings == ()


@pytest.mark.filterwarnings("ignore:the risk set is empty from time_in_state 4.6", "ignore:Late entry")
def test_real_claims_last_as_long_under_the_table_as_under_kaplan_meier(reference_data):
    columns = {"onset": "OccurDate", "entry": "EntryDate", "exit": "ExitDate", "status": "JobComebackType"}
    claims = sj.read_policies(reference_data / "freptftempdis_every20th.csv", **columns, active="on-going")
    causes, times = ["recovered", "disabled"], (np.arange(3000) + 0.5) / 1000
    found = sj.graduate(claims.tabulate("time_in_state"), to=causes)
    curve = sj.estimation.kaplan_meier(pooled_causes(claims, causes)[0], on="time_in_state")
    assert found.table.p(0, times).mean() == pytest.approx(curve.at(times)["estimate"].mean(), rel=0.02)
    month_36 = found.to_frame().set_index("time_in_state").loc[HEAP]
    assert month_36["rate"] == pytest.approx(month_36["crude"], rel=0.05)
