import contextlib
import json
import re
import shutil
import tomllib
import warnings
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sojourn as sj
from sojourn.study import run, shapes
from sojourn.study.chain import StudyPlan
from sojourn.study.keys import TomlSection
from sojourn.study.starter import _toml, starter

SAVED = Path(__file__).parents[1] / "fixtures" / "v1" / "study.toml"
LIVES = '[data]\nfile = "lives.csv"\n[columns]\nentry = "entry"\nexit = "exit"\nevent = "died"\n'
MODEL = '[model]\nlaw = "gompertz"\n'
COVER = '[contract]\nage = 60\nterm = 5\ninterest = 0.03\nbenefits = [{ type = "lump_sum", state = "dead" }]\n'


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    sj.datasets.lives(1500).to_csv(folder / "lives.csv", index=False)
    sj.datasets.portfolio(5000).to_csv(folder / "policies.csv", index=False)
    sj.datasets.disability(1500).to_csv(folder / "stays.csv", index=False)
    sj.LifeTable.from_basis(sj.Gompertz(beta=3e-5, gamma=0.095), 20, 120).write(folder / "standard.xml")
    return folder


@pytest.fixture
def study(files, tmp_path, monkeypatch):
    """Write a study file beside the data, in the working folder."""
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def write(text):
        Path("s.toml").write_text(text)
        return "s.toml"

    return write


def results(path):
    return StudyPlan(TomlSection.load(path)).run(drop_invalid=False, scheduler=None, progress=None)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_a_study_of_format_version_1_gives_what_python_gives(study):
    report = run(study(SAVED.read_text()))
    options = {"issue": "issue", "exit": "exit", "status": "status", "active": "Active", "birth": "birth"}
    policies = sj.read_policies("policies.csv", **options, start="2010-01-01", end="2024-12-31")
    fit = sj.fit(sj.Gompertz(), policies, to="Death", factors="sex")
    lapses = sj.graduate(policies.tabulate(["duration"], initial=True), to="Lapse", kind="lapse")
    model = sj.MarkovModel({("active", "dead"): fit.given(sex="M"), ("active", "lapsed"): lapses})
    benefits = [sj.LumpSum("dead", 1000, frequency=1), sj.Endowment("active", 100)]
    cover = sj.Contract(10, benefits, [sj.Annuity("active", frequency=12)], [sj.Annuity("active", 2, growth=0.02)])
    valuation = sj.value(cover, model, age=50, interest={1: 0.02, 10: 0.03})

    saved = json.loads(Path("s-results/results.json").read_text())
    assert saved["valuation"]["premium"] == pytest.approx(valuation.premium, rel=1e-7)
    assert saved["valuation"]["premium_std_error"] == pytest.approx(valuation.premium_std_error, rel=1e-4)
    assert saved["fit"]["params"] == pytest.approx(fit.params.to_dict())
    assert saved["ratios"]["actual"] == fit.events == report.fit.events
    assert [found["file"] for found in saved["inputs"]] == ["s.toml", "policies.csv", "standard.xml"]
    assert sorted(contents("s-results")) == [
        *["exposure.csv", "fit.json", "graduation.json", "rejected.csv", "report.html"],
        *["results.json", "results.xlsx", "table.csv", "table.xml"],
    ]


def test_a_multistate_study(study):
    text = """
        data = { file = "stays.csv", censored = "censored" }
        columns = { id = "id", entry = "entry", exit = "exit", state = "from", to = "to" }
        [model.transitions]
        "active>disabled" = "gompertz"
        "disabled>active" = "constant"
        "active>dead" = { table = "standard.xml", multiple = "fitted" }
        "disabled>dead" = "constant"
        [contract]
        age = 40
        term = 20
        interest = 0.03
        benefits = [{ type = "annuity", state = "disabled" }]
    """
    report = run(study(text))
    truth = sj.value(report.valuation.contract, sj.datasets.truth("disability"), age=40, interest=0.03).premium
    assert abs(report.valuation.premium - truth) < 3 * report.valuation.premium_std_error


def test_a_source_too_large_for_memory_gives_the_same_figures(study, monkeypatch):
    whole = results(study(SAVED.read_text()))
    monkeypatch.setattr(shapes, "IN_MEMORY_BYTES", 0)
    scanned = run("s.toml")
    assert isinstance(scanned.experience, sj.experience.Scan)
    assert scanned.valuation.premium == pytest.approx(whole["valuation"].premium, rel=1e-6)
    pd.testing.assert_series_equal(scanned.fit.std_errors, whole["fit"].std_errors, rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LIVES + "[modle]\n", "modle: unknown key; did you mean 'model'?"),
        (LIVES + '[model]\nlwa = "gompertz"', "model.lwa: unknown key; did you mean 'law'?"),
        (LIVES + "[model]", "model: give either law or table"),
        (LIVES + '[model]\nlaw = "gompers"', "model.law: unknown law 'gompers'"),
        (LIVES + MODEL + 'method = "ml"', "model.method: should be 'likelihood', 'pearson'"),
        (LIVES + MODEL + 'to = "Lapse"', "model.to: no transition to 'Lapse'"),
        (LIVES + MODEL + 'compare = ["makeham", "x"]', "model.compare[2]: unknown law 'x'"),
        (LIVES + '[model.transitions]\ndead = "constant"', 'model.transitions.dead: a transition is written "from>to"'),
        (LIVES + 'unit = "months"', "columns.unit: belongs in [data]"),
        (LIVES.replace('"died"', '"dead"'), "columns.event: "),
        (LIVES.replace("lives.csv", "none.csv"), "data.file: none.csv: no such file"),
        (LIVES.replace('file = "lives.csv"', ""), "data.file: is missing"),
        (
            LIVES + '[graduation]\nselect_period = "five"',
            "graduation.select_period: should be a whole number or 'auto'",
        ),
        (LIVES + '[exposure]\nby = ["age", "sex"]', "exposure.by: "),
        (LIVES + '[exposure]\nby = ["age", 5]', "exposure.by: should be a list of which each item is text in quotes"),
        (LIVES + MODEL + COVER.replace("0.03", '"3%"'), "contract.interest: should be a number"),
        (LIVES + MODEL + COVER.replace("term = 5", "term = -5"), "contract.term: "),
        (LIVES + MODEL + COVER.replace("lump_sum", "lump"), "contract.benefits[1].type: should be 'annuity'"),
        (LIVES + MODEL + COVER.replace("state =", "stat ="), "contract.benefits[1].stat: unknown key"),
        (LIVES + MODEL + COVER.replace('"dead"', '"deed"'), "unknown state 'deed'"),
        (LIVES + MODEL + COVER + 'basis = "graduation"', "contract.basis: there is no graduation"),
        (LIVES + MODEL + COVER + 'given = { sex = "M" }', "contract.given: "),
        (LIVES + COVER, "contract.basis: is missing"),
        ("format_version = 2\n" + LIVES, "format_version: is 2, but this release reads 1"),
        (LIVES + "[model", "is not valid TOML"),
        (LIVES.replace("lives.csv", "C:\\Users\\lives.csv"), "write a Windows path in single quotes"),
    ],
)
def test_a_mistake_is_reported_with_its_key(study, text, message):
    with pytest.raises(sj.SojournError) as raised:
        run(study(text))
    assert str(raised.value).startswith("s.toml: ") and message in str(raised.value)
    assert not Path("s-results").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_by_notepad(study, encoding):
    Path("s.toml").write_bytes(('title = "Décès"\n' + LIVES).replace("\n", "\r\n").encode(encoding))
    assert StudyPlan(TomlSection.load("s.toml")).heading["title"] == "Décès"


@pytest.mark.parametrize("stop", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_run_that_stops_leaves_the_earlier_outputs_whole(study, monkeypatch, stop):
    run(study(LIVES), "out")
    earlier = contents("out")

    def page(*content):
        raise stop

    monkeypatch.setattr("sojourn.reporting.report.page", page)
    with pytest.raises((KeyboardInterrupt, sj.SojournError)):
        run(study('title = "Later"\n' + LIVES + MODEL), "out")
    assert contents("out") == earlier


def test_no_output_overwrites_an_input(study):
    Path("lives.csv").rename("exposure.csv")
    with pytest.raises(sj.SojournError, match="exposure.csv is an input"):
        run(study(LIVES.replace("lives.csv", "exposure.csv")), ".")
    Path("standard.xml").rename("table.xml")
    with pytest.raises(sj.SojournError, match="table.xml is an input"):
        run(study(SAVED.read_text().replace("standard.xml", "table.xml")), ".")


def test_outputs_left_by_another_run_are_pointed_out(study):
    Path("out").mkdir()
    Path("out/table.csv").write_text("earlier")
    with pytest.warns(sj.SojournWarning, match="'table.csv' in out did not come from this run"):
        run(study(LIVES), "out")


def test_a_starter_study_survives_any_heading(study):
    heading = 'plan "A"\n[model] \\ é'
    sj.datasets.lives(200).assign(**{heading: ["a", "b"] * 100}).to_csv("odd.csv", index=False)
    found = results(study(starter(Path("odd.csv"), Path())[0].replace('compare = ["makeham"]', "")))
    assert found["fit"].events == sj.datasets.lives(200)["died"].sum()


@pytest.mark.parametrize("is_grouped", [False, True])
def test_a_starter_study_prices_a_class_as_its_comments_say(study, is_grouped):
    lives = sj.datasets.lives(1500).assign(sex=["F", "M"] * 750)
    cells = sj.read_spells(lives, entry="entry", exit="exit", event="died").tabulate(["age", "sex"])
    grouped = cells.to_frame()[["age", "sex", "events", "exposure"]].assign(year=2020)
    (grouped if is_grouped else lives).to_csv("own.csv", index=False)
    head, section, rest = starter(Path("own.csv"), Path())[0].partition("# [graduation]")
    rest = re.sub(r"(?m)^# (# .*?: )?", "", re.sub(r"(?m)^# (term|benefits|premiums) .*", "", section + rest))
    found = results(study(head.partition("[model]")[0] + rest))
    table = sj.graduate(cells, classes="sex").given(tomllib.loads(rest)["contract"]["given"])
    pension = sj.Contract(benefits=[sj.Annuity("alive", frequency=12)])
    assert found["valuation"].premium == pytest.approx(sj.value(pension, table, age=50, interest=0.03).premium)


def test_a_class_cannot_be_given_to_a_basis_that_has_none(study):
    with pytest.raises(sj.SojournError, match="no classes or rating factors"):
        results(study(LIVES + MODEL + COVER + 'given = { sex = "M" }'))


def keys(content, *path):
    for key, value in content.items() if isinstance(content, dict) else enumerate(content):
        yield (*path, key)
        yield from keys(value, *path, key) if isinstance(value, dict | list) else ()


ODD = [0, -1, 2.5, 1e300, True, "", "x", "\0", "sex", "a>b", "standard.xml", [], [1], ["x"], [[]], {}, {"x": 1}, [{}]]


@settings(max_examples=120)
@given(st.sampled_from(list(keys(tomllib.loads(SAVED.read_text())))), st.sampled_from([None, *ODD]))
def test_only_a_sojourn_error_comes_of_a_damaged_study(files, key, value):
    content = table = tomllib.loads(SAVED.read_text())
    for step in key[:-1]:
        table = table[step]
    table[key[-1]] = value
    if value is None:
        del table[key[-1]]
    (files / "damaged.toml").write_text("\n".join(f"{name} = {_toml(item)}" for name, item in content.items()))
    with contextlib.suppress(sj.SojournError), warnings.catch_warnings(action="ignore", category=sj.SojournWarning):
        assert results(files / "damaged.toml")["experience"].events >= 0


@given(st.binary(max_size=60))
def test_bytes_are_not_a_study(files, noise):
    (files / "noise.toml").write_bytes(noise)
    with pytest.raises(sj.SojournError):
        run(files / "noise.toml")


def test_a_study_without_data_is_told_what_to_write(tmp_path):
    (tmp_path / "study.toml").write_text(COVER)
    with pytest.raises(sj.SojournError, match=r"data: is missing: .*sojourn init"):
        run(tmp_path / "study.toml")
