"""Ages in bands, selection factors, and the other irregular layouts of published files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sojourn as sj
from sojourn.tables import SelectionFactors

LAW = sj.Gompertz(beta=3e-5, gamma=0.095)
LIFE = sj.LifeTable.from_basis(LAW)


def block(values, *names, step=5, description=""):
    """A Series, or a DataFrame whose index is the first axis. `step` is declared for the ages."""

    def cells(row):
        return "<Axis>" + "".join(f'<Y t="{at}">{"" if pd.isna(y) else y}</Y>' for at, y in row.items()) + "</Axis>"

    axes = "".join(
        f"<AxisDef><AxisName>{name}</AxisName><Increment>{step if name == 'Age' else 1}</Increment></AxisDef>"
        for name in names
    )
    rows = [f'<Axis t="{at}">{cells(row)}</Axis>' for at, row in values.iterrows()] if names[1:] else [cells(values)]
    facts = f"<MetaData><TableDescription>{description}</TableDescription>{axes}</MetaData>"
    return f"<Table>{facts}<Values>{''.join(rows)}</Values></Table>"


def xtbml(*blocks, content="", name="", comments=""):
    about = f"<ContentType>{content}</ContentType><TableName>{name}</TableName><Comments>{comments}</Comments>"
    return f"<XTbML><ContentClassification>{about}</ContentClassification>{''.join(blocks)}</XTbML>"


@pytest.mark.parametrize(
    ("labels", "starts", "last"),
    [
        ([22, 27, 32], [20, 25, 30], 34),
        ([0, 1, 3, 7, 12, 17], [0, 1, 2, 5, 10, 15], 19),
        ([0, 1, 2, 7, 12], [0, 1, 2, 5, 10], 14),
        ([87, 92, 97, 100], [85, 90, 95, 100], 100),
    ],
)
def test_central_ages_stand_for_their_bands(read, labels, starts, last):
    q = np.arange(1, len(labels) + 1) / 100
    table = read(xtbml(block(pd.Series(q, labels), "Age")))
    assert (table.first_age, table.last_age) == (starts[0], last)
    assert table.rates.tolist() == np.repeat(q, np.diff([*starts, last + 1])).tolist()
    assert "central" in table.metadata["conversion"]


@pytest.mark.parametrize(("bands", "below"), [("central", 0), ("first", 2)])
def test_smooth_rates_recover_the_law(bands, below):
    middles = np.arange(32, 70, 5)
    typed = pd.DataFrame({"age": middles - below, "q": LIFE.q(middles)})
    table = sj.read_table(typed, age_bands=bands, single_years="smooth")
    assert_allclose(table.rates.loc[32:67], LIFE.rates.loc[32:67], rtol=5e-4)
    assert table.q(middles).tolist() == LIFE.q(middles).tolist()


@pytest.mark.parametrize(("single_years", "within"), [("level", 0.25), ("smooth", 0.03)])
@pytest.mark.parametrize("column", ["q", "l"])
def test_an_abridged_table_keeps_its_survivors(read, single_years, within, column):
    ages = np.array([0, 1, *range(5, 85, 5)])
    values = pd.Series(LIFE.l(ages) if column == "l" else [*LIFE.q(ages[:-1], np.diff(ages)), 1.0], ages)
    blocks = block(values.loc[:1], "Age", step=1), block(values.loc[5:], "Age")
    table = read(xtbml(*blocks, content="Life Table", name="Abridged"), single_years=single_years)
    assert_allclose(table.l(ages), LIFE.l(ages), rtol=1e-12)
    assert_allclose(table.rates.loc[10:74], LIFE.rates.loc[10:74], rtol=within)
    with pytest.raises(sj.ModelError, match="closed"):
        table.e(0)


def test_select_rows_in_several_blocks_run_into_the_ultimate_table(read):
    young, older = pd.DataFrame(0.01, [0, 1], [1, 2]), pd.DataFrame(0.02, [2, 7, 12], [1, 2])
    blocks = block(young, "Age", "Duration", step=1), block(older, "Age", "Duration")
    table = read(xtbml(*blocks, block(LIFE.rates.loc[2:], "Age", step=1)))
    assert table.q([1, 14, 14], [0, 1, 2]).tolist() == [0.01, 0.02, LIFE.q(16)]


def test_months_of_one_elimination_period_join_the_years(reference_data):
    path = reference_data / "tables" / "t1478.xml"
    assert len(sj.read_table(path)) == 4
    table = sj.read_table(path, block=[0, 3])
    assert table.q([0.25, 0.25, 2], issue_age=[24, 25, 20]).tolist() == [0.1289, 0.1168, 0.196]
    with pytest.raises(sj.DataError, match="do not make one table"):
        sj.read_table(path, block=[0, 1])


def test_incidence_in_the_elimination_period_is_not_a_termination(read):
    months = pd.DataFrame([[0.9] * 2, [0.1] * 2], [3, 4], [22, 27])
    table = read(xtbml(block(months, "Month", "Age", description="3 Month Elimination Period")))
    assert (table.edges[0], table.q(0.25, issue_age=22)) == (0.25, 0.1)


def test_a_year_that_repeats_the_quarters_is_not_counted_twice(read):
    quarters = [
        block(pd.DataFrame(0.1, [month], [22, 27]), "Month", "Age", description="Quarter") for month in range(9, 24, 3)
    ]
    table = read(xtbml(*quarters, block(pd.DataFrame([[0.3439] * 2, [0.2] * 2], [2, 3], [22, 27]), "Year", "Age")))
    assert table.p(0.75, 2.25, issue_age=20) == pytest.approx(0.9**5 * 0.8)


def test_numbers_still_disabled_are_not_rates(read):
    periods = {"Week": (range(1, 12), 52), "Month": (range(3, 25), 12), "Year": (range(3, 6), 1)}
    blocks = [
        block(pd.DataFrame(dict.fromkeys([22, 27], 0.1 * np.exp(-np.array(at) / per_year)), at), unit, "Age")
        for unit, (at, per_year) in periods.items()
    ]
    table = read(xtbml(*blocks, content="Claim Termination"))
    assert table.p(0.25, 3.75, issue_age=22) == pytest.approx(np.exp(-3.75))


def test_survivors_by_year_of_birth_are_not_rates(read):
    alive = pd.DataFrame({1950: [1, 0.9, 0.45, 0], 1951: [np.nan, 1, 0.6, 0]}, [60, 61, 62, 63])
    table = read(xtbml(block(alive, "Age", "Year", step=1), name="Generation table"))
    assert_allclose(table.cohort(1950).rates, [0.1, 0.5, 1])
    assert table.q(61, year=2012) == pytest.approx(0.4)


def test_a_scale_by_years_since_its_base_year_is_dated(read):
    falls = block(pd.DataFrame([[0.1, 0.2]], [60], [1, 2]), "Age", "Year", step=1)
    assert read(xtbml(falls, content="Projection Scale", comments="base year 2003")).rates.columns[0] == 2004
    with pytest.raises(sj.DataError, match="not a layout"):
        read(xtbml(falls, content="Projection Scale"))


def test_monthly_rates_by_age_are_warned_of(read):
    with pytest.warns(sj.SojournWarning, match="monthly rates"):
        read(xtbml(block(pd.Series(0.001, [22, 27]), "Age", description="Monthly Mortality Rates")))


@pytest.mark.parametrize(("basis", "meaning"), [("ANB", "exact"), ("ALB", "attained")])
def test_a_national_table_runs_from_birthday_to_birthday(read, basis, meaning):
    table = read(xtbml(block(LIFE.rates, "Age", step=1), content="Population Mortality", name=basis))
    assert table.age_meaning == meaning
    values = [sj.contingencies.annuity(each, 65, interest=0.03).value for each in (table, LIFE)]
    assert values[0] == pytest.approx(values[1])


@pytest.mark.parametrize("suffix", [".xml", ".csv", ".xlsx"])
def test_selection_factors(read, tmp_path, suffix):
    grid = block(pd.DataFrame([[0.5, 0.8], [0.4, 0.7]], [64, 65], [1, 2]), "Age", "Duration", step=1)
    factors = read(xtbml(grid, block(pd.Series(1.0, [66, 67]), "Age", step=1), content="Selection Factors"))
    assert_allclose(factors.apply(LIFE).q([64, 80, 80], [0, 1, 2]), [0.5, 0.7, 1] * LIFE.q([64, 81, 82]))
    factors.write(path := tmp_path / f"factors{suffix}")
    assert sj.read_table(path).factors.equals(factors.factors)
    with pytest.raises(sj.ModelError, match="75% as 0.75"):
        SelectionFactors(100 * factors.factors)


@pytest.mark.parametrize(("units", "per"), [("-,-", None), ("(1),(2)", None), ("years,per 1000", 1000), (",%", 100)])
def test_a_row_of_units(read, units, per):
    text = f"age,qx\n{units}\n60,0.1\n61,0.2\n"
    assert read(text, per=per).q(60) == 0.1 / (per or 1)
    if per:
        with pytest.raises(sj.DataError, match="looks scaled"):
            read(text)


def test_forces_in_bands_give_probabilities_and_a_readable_file(tmp_path):
    edges = {"issue_age": [40, 50, np.inf], "duration": [0, 0.5, np.inf]}
    table = sj.tables.RateTable([[0.4, 0.1], [0.6, 0.2]], edges)
    assert_allclose(table.q([0, 9], issue_age=[45, 55]), 1 - np.exp(-0.2))
    assert table.p(duration=0, years=2, issue_age=45) == pytest.approx(np.exp(-0.35))
    assert table.q(0, 1, issue_age=45, deferred=0.5) == pytest.approx(np.exp(-0.2) - np.exp(-0.3))
    with pytest.raises(sj.ModelError, match="age"):
        table.q(9)
    table.write(path := tmp_path / "lapses.csv")
    assert "1 = 40 to under 50; 2 = 50 and over" in path.read_text(encoding="utf-8")


@pytest.mark.parametrize(("kind", "code"), [("lapse", 5), ("termination", 82)])
def test_a_graduated_table_says_what_it_holds(tmp_path, kind, code):
    frame = pd.DataFrame({"duration": range(8), "exits": [120, 90, 70, 60, 55, 50, 48, 45], "years": 1000})
    table = sj.graduate(sj.read_cells(frame, events="exits", exposure="years", duration="duration"), kind=kind).table
    table.write(path := tmp_path / "table.xml")
    assert f'<ContentType tc="{code}">' in path.read_text() and sj.read_table(path).rates.equals(table.rates)
