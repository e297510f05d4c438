"""The page as its reader meets it, for each shape of study, on simulated data."""

import html
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.reporting import Report
from sojourn.reporting.mathematics import typeset
from sojourn.reporting.vocabulary import Vocabulary

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

COVER = sj.Contract(20, [sj.LumpSum("dead", 100_000)], [sj.Annuity("alive", frequency=12)])


def company():
    frame = sj.datasets.portfolio(12_000)
    frame["channel"] = np.resize(
        ["Independent financial advisers and brokers", "Bancassurance_partnerships"], len(frame)
    )
    options = {"issue": "issue", "exit": "exit", "status": "status", "active": "Active", "birth": "birth"}
    policies = sj.read_policies(frame, **options, amount="amount", start="2010-01-01", end="2024-12-31")
    cells = policies.tabulate(["issue_age", "duration", "sex", "smoker"])
    tables = sj.graduate(cells, 10, to="Death", classes=["sex", "smoker"])
    by, bands = ["age", "year", "channel"], {"amount": [0, 1e5, 2.5e5]}
    law = sj.Gompertz(beta=3e-5, gamma=0.097)
    ratios = sj.actual_to_expected(policies, law, by, to="Death", bands=bands, two_way=[("sex", "year")])
    price = sj.value(COVER, tables.given(sex="M", smoker="no"), age=45, interest=0.035)
    return Report(experience=policies, cells=cells, graduation=tables, ratios=ratios, valuation=price)


def lapses():
    frame = pd.MultiIndex.from_product([range(20, 70, 10), range(14), ["low", "high"]]).to_frame()
    frame = frame.set_axis(["age", "year", "jump"], axis=1).assign(policies=400_000)
    q = np.where(frame["year"] == 9, 0.5, 0.06) * np.where(frame["jump"] == "high", 1.5, 1.0)
    frame["left"] = np.random.default_rng(0).binomial(frame["policies"], q)
    options = {"issue_age": "age", "duration": "year", "widths": {"issue_age": 10}, "factors": "jump"}
    cells = sj.read_cells(frame, events="left", initial_exposure="policies", **options)
    return Report(experience=cells, graduation=sj.graduate(cells.regroup(["issue_age", "duration"]), kind="lapse"))


def annuitants():
    frame = pd.MultiIndex.from_product([range(60, 96), range(1990, 2020)], names=["age", "year"]).to_frame()
    rates = 3e-5 * np.exp(0.097 * frame["age"] - 0.02 * (frame["year"] - 2005))
    frame = frame.assign(years=20_000.0, deaths=np.random.default_rng(0).poisson(20_000 * rates))
    cells = sj.read_cells(frame, events="deaths", exposure="years", age="age", year="year")
    recent, future = cells.where(year=(2015, 2019)), sj.fit_trend(cells, "lee_carter").project(to=2075)
    table = sj.graduate(recent.regroup("age"))
    pension = sj.Contract(None, [sj.Annuity("alive", 1000, frequency=1)])
    price = sj.value(pension, sj.models.Improved(table, future, base_year=2017), age=65, year=2020, interest=0.03)
    return Report(experience=recent, graduation=table, valuation=price)


def claims():
    generator = np.random.default_rng(0)
    onset, length = generator.uniform(35, 50, 3000), 0.15 * generator.weibull(0.6, 3000) + 1e-3
    frame = pd.DataFrame(
        {"onset": onset, "exit": onset + length.clip(max=2), "to": np.where(length < 2, "recovered", "")}
    )
    stays = sj.read_spells(
        frame.assign(entry=onset, state="sick"),
        entry="entry",
        exit="exit",
        state="state",
        to="to",
        censored="",
        onset="onset",
    )
    return Report(experience=stays, graduation=sj.graduate(stays.tabulate(["onset_age", "time_in_state"])))


def left_censored():
    generator = np.random.default_rng(0)
    time, visit = 6 * generator.weibull(1.5, 600), generator.uniform(1, 10, 600)
    frame = pd.DataFrame({"visit": visit, "found": time < visit, "seen": np.where(time < visit, 0, np.nan), "start": 0})
    spells = sj.read_spells(frame, entry="start", exit="visit", event="found", last_seen="seen", scale="duration")
    return Report(sj.fit(sj.models.Weibull(on="duration"), spells))


SHAPES = {make.__name__: make for make in (company, lapses, annuitants, claims, left_censored)}


@pytest.fixture(scope="module")
def page_of(tmp_path_factory, written):
    folder = tmp_path_factory.mktemp("pages")

    def path(shape):
        if shape in SHAPES and not (folder / f"{shape}.html").exists():
            SHAPES[shape]().write(folder / f"{shape}.html")
        return folder / f"{shape}.html" if shape in SHAPES else written / "report.html"

    return path


def words(path, topic=None):
    """The text of the page, or of one topic of its first screen."""
    text = re.sub(r"(?s)<style>.*</style>", "", path.read_text(encoding="utf-8"))
    text = text if topic is None else re.search(rf'(?s)class="topic {topic}.*?</ul>', text)[0]
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", text)).split())


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("chromium is not on the path")
    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


SCREENS = {"laptop": (1280, "screen"), "tablet": (870, "screen"), "phone": (375, "screen"), "A4": (695, "print")}
CLIPPED = """() => {
    const faults = [], edge = document.documentElement.clientWidth;
    const inked = element => {
        const range = new Range();
        range.selectNodeContents(element);
        return range.getBoundingClientRect();
    };
    for (const element of document.body.querySelectorAll(":not(s, svg *)")) {
        const box = element.getBoundingClientRect(), hides = getComputedStyle(element).overflowX != "visible";
        const room = element.matches("table") ? element.closest(".table").getBoundingClientRect().right : edge;
        const scrolls = hides && element.scrollWidth > element.clientWidth + 1;
        if (box.width && (box.left < -1 || box.right > room + 1 || scrolls))
            faults.push("clipped: " + element.textContent.slice(0, 60));
    }
    for (const group of document.querySelectorAll(".x, .y, .halves")) {
        const members = [...group.querySelectorAll("span, table")], boxes = members.map(inked);
        boxes.slice(1).forEach((b, at) => {
            const a = boxes[at], across = Math.min(a.right, b.right) - Math.max(a.left, b.left);
            if (across > 0 && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3)
                faults.push("overlapping: " + members[at].textContent.slice(0, 60));
        });
    }
    for (const figure of document.querySelectorAll(".headlines dd:not(.detail)"))
        if (inked(figure).height > 1.9 * parseFloat(getComputedStyle(figure).fontSize))
            faults.push("broken: " + figure.textContent);
    return faults;
}"""


@pytest.mark.parametrize("shape", [*SHAPES, "every result"])
def test_nothing_is_clipped_on_a_screen_or_on_paper(browser, page_of, shape):
    page = browser.new_page()
    page.goto(page_of(shape).as_uri())
    for name, (width, media) in SCREENS.items():
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(media=media)
        assert page.evaluate(CLIPPED) == [], name
        if name == "laptop" and shape in SHAPES:
            assert page.evaluate("document.querySelector('.summary').getBoundingClientRect().bottom") <= 800
    page.close()


def test_a_large_headline_figure_stays_whole(browser, page_of):
    page = browser.new_page()
    page.goto(page_of("annuitants").as_uri())
    page.evaluate("document.querySelector('.headlines dd').textContent = '123,456,789,012'")
    for name, (width, media) in SCREENS.items():
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(media=media)
        assert page.evaluate(CLIPPED) == [], name


@pytest.mark.parametrize("style", ["table { min-width: 90rem }", ".table { overflow-x: auto } td { padding: 0 9rem }"])
def test_clipping_would_be_seen(browser, page_of, style):
    page = browser.new_page()
    page.goto(page_of("lapses").as_uri())
    page.add_style_tag(content=style)
    assert page.evaluate(CLIPPED)


def test_the_page_opens_offline_with_every_figure_drawn(browser, written):
    page, faults, requests = browser.new_page(), [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.on("request", lambda request: requests.append(request.url))
    page.goto((written / "report.html").as_uri())
    inked = page.evaluate(
        """() => [...document.images].map(image => {
            const pen = Object.assign(document.createElement("canvas"), {width: 490, height: 340}).getContext("2d");
            pen.drawImage(image, 0, 0, 490, 340);
            const pixels = pen.getImageData(0, 0, 490, 340).data;
            return pixels.filter((red, at) => at % 4 == 0 && red < 200 && pixels[at + 3]).length;
        })"""
    )
    assert len(inked) >= 18 and min(inked) > 300
    assert not faults
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert page.locator("script").count() == 0
    assert page.inner_text("h1") == "Deaths <script>alert(1)</script>"
    assert "Not drawn" not in page.inner_text("main")


@pytest.mark.parametrize("shape", SHAPES)
def test_the_page_has_no_python(page_of, shape):
    python = r"\w>\w|\w\(\)|[a-z]=|\b(?:nan|inf|None(?! of)|True|False)\b| \.[a-z]|[a-z]Table|_age|_state|Not drawn"
    assert re.findall(rf".{{0,30}}(?:{python}).{{0,20}}", words(page_of(shape))) == []


def test_the_first_screen_says_what_is_priced_and_for_whom(page_of):
    priced, assumed = (words(page_of("company"), topic) for topic in ("priced", "assumed"))
    assert "aged 45, for 20 years: 100,000 on death" in priced and "sex M, smoker no" in priced
    assert "Interest is 3.5%. The price leaves out Lapse, expenses" in assumed
    assert "above age 95, which are extrapolated" in words(page_of("annuitants"), "assumed")


def test_a_factor_that_was_pooled_on_purpose_is_on_the_first_screen_with_its_size(page_of):
    assert "from 80% for jump low to 120% for jump high" in words(page_of("lapses"), "assumed")
    assert re.search(r"probability of lapse is .* a peak of 62\.5% at 9", words(page_of("lapses"), "found"))


def test_a_table_of_claims_is_summed_up_by_its_continuance(page_of):
    shares = np.array(re.findall(r"([\d.]+)% after", words(page_of("claims"), "found")), dtype=float)
    assert shares == pytest.approx(100 * np.exp(-((np.array([1 / 12, 0.25, 1]) / 0.15) ** 0.6)), abs=2.5)


def test_many_failed_tests_give_one_cause_with_its_size(tmp_path):
    frame = pd.MultiIndex.from_product([range(50, 90), ["F", "M"]], names=["age", "sex"]).to_frame()
    expected = 3 * np.exp(0.097 * frame["age"]) * np.where(frame["sex"] == "M", 1.2, 0.8)
    frame = frame.assign(years=1e5, deaths=np.random.default_rng(0).poisson(expected))
    report = Report(
        sj.fit(sj.Gompertz(), sj.read_cells(frame, events="deaths", exposure="years", age="age", factors="sex"))
    )
    report.write(path := tmp_path / "report.html")
    assert (report.fit_tests.to_frame()["p_adjusted"] < 0.05).sum() >= 3
    assert words(path).count("Likely cause") == 1
    sizes = re.search(
        r"effect of sex is missed .* from ([\d.]+)% at F to ([\d.]+)% at M", words(path, "decide")
    ).groups()
    assert list(map(float, sizes)) == pytest.approx([80, 120], abs=0.5)


def test_ratios_in_bands_are_those_of_the_study(made):
    ratios = sj.actual_to_expected(made.policies, sj.Gompertz(beta=3e-5, gamma=0.097), "age", to="Death")
    banded = pd.DataFrame(Report(ratios=ratios).to_dict()["tables"]["actual_to_expected_by_axis"]).set_index("label")
    own = sj.actual_to_expected(
        made.policies, sj.Gompertz(beta=3e-5, gamma=0.097), to="Death", bands={"age": [0, 70, 75]}
    )
    names = ["actual", "expected", "lower", "upper", "ratio_amount", "upper_amount"]
    assert banded.loc["70–74", names].tolist() == pytest.approx(own.to_frame().loc[1, names].tolist())
    assert banded["actual"].sum() == ratios.total["actual"]


@pytest.mark.parametrize(
    ("note", "worded"),
    [
        ("Censored: 'Active>Lapse'.", "Censored: Lapse."),
        ("give variance_ratio=1, or id= to test", "give “variance ratio: 1”, or “id” to test"),
        ("breaks='none' smooths; amounts=True", "“breaks: none” smooths; “amounts: on”"),
        ("see .backtest() of Select(Makeham)", "see the backtest of Makeham with selection"),
        ("Gompertz(beta=3e-05) and Constant()", "Gompertz (β = 3e-05) and Constant"),
        ("lapse_count is below 1.5 where sex=M", "lapse_count is below 1.5 where sex=M"),
    ],
)
def test_notes_are_put_in_words(note, worded):
    assert Vocabulary({("Active", "Lapse"): "Lapse"}).phrase(note) == worded


def test_formulas_are_set_as_mathematics():
    assert typeset("alpha + b0 exp(gamma t)") == "<i>α</i> + <i>b</i><sub>0</sub> <i>e</i><sup><i>γ</i> <i>t</i></sup>"
    assert typeset("factor^max(5 - duration, 0) <script>") == "factor<sup>max(5 − duration, 0)</sup> &lt;script&gt;"


def test_a_limited_premium_term_is_on_the_first_screen(tmp_path):
    contract = sj.Contract(10, [sj.LumpSum("dead", 1000)], [sj.Annuity("alive", frequency=1, stop=5)])
    Report(valuation=sj.value(contract, sj.Constant(0.01), age=50, interest=0.03)).write(tmp_path / "report.html")
    assert "each year in advance (in the first 5 years only)" in words(tmp_path / "report.html", "priced")
