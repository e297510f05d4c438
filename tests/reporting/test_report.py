import hashlib
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

import sojourn as sj
from sojourn.reporting import Report
from sojourn.reporting.document import shown


def test_the_page_has_its_sections_in_order(written):
    text = (written / "report.html").read_text()
    assert re.findall(r"</span>(.*)</h2>", text) == [
        *["Actual against expected", "The graduated table", "The fitted law", "Rating factors", "Ranking of laws"],
        *["Tests of fit", "Valuation", "Records and exposure", "Actual against expected"],
        *["The fitted law", "Ranking of laws", "Tests of fit", "Records and exposure", "Conventions"],
    ]
    assert text.index('class="verdict') < text.index("<h2>")
    assert "Basis of death: the fitted law of Death for plan =1+1." in text


def test_the_workbook_and_json_hold_the_figures_as_numbers(written, made):
    content = json.loads((written / "results.json").read_text())
    sheets = pd.read_excel(written / "results.xlsx", sheet_name=None)
    assert list(sheets) == ["summary", *content["tables"], "figures"]
    for table in (sheets["parameters"], pd.DataFrame(content["tables"]["parameters"])):
        np.testing.assert_array_equal(table["estimate"], made.fit.params)
    np.testing.assert_array_equal(sheets["graduation"]["q"], made.graduation.to_frame()["q"])
    assert sheets["premium"]["value"][0] == content["valuation"]["premium"] == made.valuation.premium


def test_the_workbook_opens_on_the_first_screen(written):
    book = load_workbook(written / "results.xlsx")
    assert {"Premium", "What was found", "What is priced"} <= {cell.value for cell in book.active["A"]}
    formats = {name.value: cell.number_format for name, cell in zip(*book["actual_to_expected"][1:2], strict=True)}
    assert formats["ratio"] == "0.0%" and formats["exposure_amount"] == "#,##0"


def test_users_text_stays_text_in_the_workbook(written, made):
    cells = [cell for sheet in load_workbook(written / "results.xlsx") for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f"]
    assert set(made.levels) <= {cell.value for cell in cells}


def test_a_report_repeats_exactly_and_names_its_input(tmp_path):
    sj.datasets.lives(400).to_csv(tmp_path / "lives.csv", index=False)
    for name in ("first.html", "second.html"):
        lives = sj.read_spells(tmp_path / "lives.csv", entry="entry", exit="exit", event="died")
        Report(sj.fit(sj.Gompertz(), lives), inputs=[tmp_path / "lives.csv"]).write(tmp_path / name)
    text = (tmp_path / "first.html").read_text()
    assert text == (tmp_path / "second.html").read_text()
    assert hashlib.sha256((tmp_path / "lives.csv").read_bytes()).hexdigest() in text
    assert str(tmp_path) not in text


def test_a_wrong_law_fails_and_the_page_stays_small(tmp_path):
    lives = sj.read_spells(sj.datasets.lives(200_000), entry="entry", exit="exit", event="died")
    Report(sj.fit(sj.Gompertz(), lives)).write(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text()
    assert "The fit fails." in text
    assert len(text) < 600_000


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize("case", ["no events", "one event", "boundary", "visits", "days", "loaded"])
def test_thin_or_unusual_fits_have_a_report(tmp_path, case):
    def lives(died):
        frame = pd.DataFrame({"entry": 60.0, "exit": [61.0, 62.0, 64.0], "died": died})
        return sj.fit(sj.Constant(), sj.read_spells(frame, entry="entry", exit="exit", event="died"))

    def boundary():
        frame = pd.DataFrame({"age": [60, 70, 80], "deaths": [10, 30, 60], "years": 1000})
        return sj.fit(sj.Makeham(), sj.read_cells(frame, age="age", events="deaths", exposure="years"))

    def visits():
        frame = pd.DataFrame({"id": np.repeat(range(60), 2), "t": [0, 2] * 60, "s": list("aaabaa" * 20)})
        return sj.fit(sj.MarkovModel({("a", "b"): sj.Constant()}), sj.read_panel(frame, id="id", time="t", state="s"))

    def days():
        options = {"state": "from", "to": "to", "censored": "cens", "id": "id", "unit": "days", "scale": "duration"}
        stays = sj.read_spells(sj.datasets.sir_cont(), exit="time", **options)
        return sj.fit(sj.MarkovModel({pair: sj.Constant() for pair in stays.transitions}), stays)

    def loaded():
        boundary().save(tmp_path / "fit.json")
        return sj.Fit.load(tmp_path / "fit.json")

    makers = {"no events": lambda: lives(False), "one event": lambda: lives([0, 1, 0])}
    fit = (makers | {make.__name__: make for make in (boundary, visits, days, loaded)})[case]()
    report = Report(fit)
    report.write(tmp_path / "report.html")
    assert report.to_dict()["fit"]["params"] == fit.params.to_dict()
    assert not re.search(r">[^<]*\bnan\b", (tmp_path / "report.html").read_text())


def test_what_is_not_a_result_is_refused(made, tmp_path):
    with pytest.raises(sj.ModelError, match="fit= cannot be a Graduation"):
        Report(made.graduation)
    with pytest.raises(sj.ModelError, match="a report needs"):
        Report()
    with pytest.raises(sj.SojournError, match="must end in one of .html"):
        Report(valuation=made.valuation).write(tmp_path / "report.pdf")


def test_results_show_as_escaped_tables_in_a_notebook(made):
    for result in (made.fit, made.ratios, made.graduation, made.valuation, made.cells, sj.diagnose(made.fit)):
        assert "<table" in result._repr_html_() and "<script" not in result._repr_html_()


@pytest.mark.parametrize(
    ("value", "text"),
    [(1234567.8, "1,234,568"), (-0.5, "−0.50000"), (1.5e-7, "1.5000e−07"), (np.inf, "∞"), (np.nan, ""), (-0.0, "0")],
)
def test_numbers_for_reading(value, text):
    assert shown(value) == text


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize(("axes", "select_period"), [(["issue_age", "duration"], 0), (["age", "year"], None)])
def test_other_shapes_of_table_have_a_report_that_can_be_pickled(made, tmp_path, axes, select_period):
    report = Report(graduation=sj.graduate(made.policies.tabulate(axes), select_period, to="Death"))
    report.write(tmp_path / "report.html")
    assert "Not drawn" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert pickle.loads(pickle.dumps(report)).to_dict() == report.to_dict()


def test_the_exposure_of_several_states_is_given_for_each():
    frame = pd.DataFrame({"age": 60, "state": ["well", "ill"], "to": "dead", "events": 9, "exposure": [5000, 200]})
    assert "5,200 (years in all states: 5,000 well and 200 ill)" in str(
        sj.reporting.Report(experience=sj.Cells(frame, "age"))
    )
