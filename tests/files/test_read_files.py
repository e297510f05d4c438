"""A file as people save it gives the same result as a clean frame; what is ambiguous is refused."""

import bz2
import gzip
import lzma
import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook
from pandas.testing import assert_frame_equal

import sojourn as sj
from sojourn._files import limits, text

OPTIONS = {
    "issue": "issue",
    "exit": "exit",
    "status": "status",
    "active": "Active",
    "birth": "birth",
    "amount": "amount",
}
DATES = ["birth", "issue", "exit"]
CLEAN = pd.DataFrame(
    {
        "birth": pd.to_datetime(["1960-02-29", "1971-08-03", "1955-12-31", "1980-01-02"]),
        "issue": pd.to_datetime(["2016-02-29", "2018-03-04", "2012-11-25", "2020-06-01"]),
        "exit": pd.to_datetime(["2021-05-06", None, "2019-01-31", None]),
        "status": ["Death", "Active", "Lapse", "Active"],
        "amount": [1234.5, 250000.0, 1000.0, 1234567.25],
        "town": ["Zürich", "Genève, GE", "Zürich", "Bern"],
    }
)
CSV = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CSV.split("\n", 1)


def read(source, **options):
    return sj.read_policies(source, **OPTIONS, start="2015-01-01", end="2024-12-31", **options)


def assert_as_clean(source, **options):
    got, wanted = (spells.tabulate(["age", "town"]).to_frame() for spells in (read(source, **options), read(CLEAN)))
    assert_frame_equal(got, wanted)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="policies.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def workbook(path, **sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if pd.isna(value) else value for value in row])
    book.save(path)
    return path


def rows_of(frame):
    return [list(frame), *frame.itertuples(index=False)]


def with_amounts(*amounts, **layout):
    return CLEAN.assign(amount=amounts).to_csv(index=False, **layout)


SAVED = {
    "plain": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16": CSV.encode("utf-16"),
    "UTF-16 with no mark": CSV.encode("utf-16-le"),
    "UTF-32": CSV.encode("utf-32"),
    "Windows-1252": CSV.encode("cp1252"),
    "Windows line ends": CSV.replace("\n", "\r\n"),
    "old Mac line ends": CSV.replace("\n", "\r"),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "tabs": CLEAN.to_csv(index=False, sep="\t"),
    "bars": CLEAN.to_csv(index=False, sep="|"),
    "semicolons and decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "Excel's sep line": "sep=;\n" + CLEAN.to_csv(index=False, sep=";"),
    "everything quoted": CLEAN.to_csv(index=False, quoting=1),
    "a column of row numbers": CLEAN.to_csv(),
    "titles": "Extract of policies,,,,,\nRun on 3 May, by the actuary\n\n" + CSV,
    "empty rows": f"{HEADER}\n\n,,,,,\n{BODY}\n  \n",
    "units": f"{HEADER}\nyyyy-mm-dd,(date),,-,EUR,\n{BODY}",
    "total": CSV + "Total,,,,1486801.75,\n",
    "repeated header": CSV.replace("\n1955", f"\n{HEADER}\n1955"),
    "spaces and case in the header": "Birth , ISSUE,Exit,Status ,Amount,town\n" + BODY,
    "spaces and case in codes": CSV.replace("Active,250", " ACTIVE ,250").replace("Zürich\n2020", "zürich \n2020"),
    "trailing delimiters": CSV.replace("\n", ",\n"),
    "thousands": with_amounts("1,234.50", "250,000", "1,000", "1,234,567.25"),
    "continental thousands": with_amounts("1.234,50", "250.000", "1.000", "1.234.567,25", sep=";"),
    "Swiss, French and dressed": with_amounts("1'234.5", "250\u202f000", "$1000", "1234567.25 EUR"),
    "in force for ever": CLEAN.to_csv(index=False, na_rep="9999-12-31"),
    "NULL": CLEAN.to_csv(index=False, na_rep="NULL"),
    "YYYYMMDD": CLEAN.to_csv(index=False, date_format="%Y%m%d", na_rep="99991231"),
    "day first for ever": CLEAN.to_csv(index=False, date_format="%d/%m/%Y", na_rep="31/12/9999"),
} | {
    style: CLEAN.to_csv(index=False, date_format=style)
    for style in ("%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d-%b-%Y", "%d%b%Y", "%B %d, %Y", "%Y-%m-%dT23:30:00+02:00")
}


@pytest.mark.parametrize("kind", SAVED)
def test_a_text_file_gives_what_the_frame_gives(saved, kind):
    assert_as_clean(saved(SAVED[kind]))


def serials(frame):
    return frame.assign(**{name: (frame[name] - pd.Timestamp("1899-12-30")).dt.days for name in DATES})


FRAMES = {
    "text": CLEAN.astype(str),
    "date objects": CLEAN.assign(**{name: CLEAN[name].dt.date for name in DATES}),
    "time zones": CLEAN.assign(**{name: CLEAN[name].dt.tz_localize("Asia/Tokyo") for name in DATES}),
    "seconds": CLEAN.astype(dict.fromkeys(DATES, "datetime64[s]")),
    "nullable": CLEAN.convert_dtypes(),
    "arrow": CLEAN.convert_dtypes(dtype_backend="pyarrow"),
    "categories": CLEAN.astype("category"),
    "Excel serials": serials(CLEAN),
    "an index that repeats": CLEAN.set_axis([7, 7, 2, 1]),
    "a column in the index": CLEAN.set_index("issue"),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_any_type_of_column_gives_the_same(kind):
    assert_as_clean(FRAMES[kind])


def test_a_long_frame_of_python_objects_is_read_as_a_short_one():
    long = pd.concat([CLEAN] * 1500, ignore_index=True)
    own_objects = long.assign(status=np.array(long["status"], dtype=str).astype(object))
    for frame in (long, own_objects):
        assert read(frame).to_frame()["to"].value_counts().to_dict() == {"Death": 1500, "Lapse": 1500, "Active": 0}


def test_later_changes_to_the_frame_do_not_reach_the_spells():
    frame = CLEAN.copy()
    spells = read(frame)
    frame.loc[:, "amount"], frame.loc[:, "town"] = 0.0, "Nowhere"
    assert_frame_equal(spells.to_frame(), read(CLEAN).to_frame())
    assert_frame_equal(frame[DATES], CLEAN[DATES])


def test_parquet_zip_and_workbooks(tmp_path):
    CLEAN.to_parquet(tmp_path / "p.parquet")
    with zipfile.ZipFile(tmp_path / "p.zip", "w") as archive:
        archive.writestr("p.csv", CSV)
    workbook(tmp_path / "p.xlsx", notes=[["About this extract"]], data=[["Policies"], [], *rows_of(CLEAN)])
    workbook(tmp_path / "serials.xlsx", data=rows_of(serials(CLEAN)))
    for name in ("p.parquet", "p.zip", "p.xlsx", "serials.xlsx"):
        assert_as_clean(tmp_path / name)


def test_two_sheets_that_would_both_do_need_a_choice(tmp_path):
    path = workbook(tmp_path / "p.xlsx", old=rows_of(CLEAN[:2]), new=rows_of(CLEAN))
    with pytest.raises(sj.DataError, match="'old', 'new' could be meant: give sheet"):
        read(path)
    assert_as_clean(path, sheet="New")
    assert_as_clean(path, sheet=1)


def test_an_error_in_a_workbook_is_not_taken_for_a_policy_in_force(tmp_path):
    path = workbook(tmp_path / "p.xlsx", data=rows_of(CLEAN.assign(exit=[*CLEAN["exit"][:3], "#REF!"])))
    with pytest.raises(sj.DataError, match="row 4, column 'exit': exit is not a date"):
        read(path)


def test_dates_that_a_spreadsheet_half_converted_are_refused(tmp_path):
    issue = [*(datetime(2020, month, 3) for month in (1, 5, 7, 9)), "25/03/2020"]
    frame = CLEAN.iloc[[1] * 5].assign(issue=issue)
    with pytest.raises(sj.DataError, match="swapped their days and months"):
        read(workbook(tmp_path / "p.xlsx", data=rows_of(frame)))


def test_folders_patterns_and_lists(tmp_path, saved):
    first = saved(CLEAN[:2].to_csv(index=False), "a.csv")
    second = saved(CLEAN.iloc[2:, ::-1].rename(columns=str.upper).to_csv(index=False, sep="\t"), "b.tsv")
    for source in (tmp_path, str(tmp_path / "*.?sv"), [first, second]):
        assert_as_clean(source)
    saved(CSV.replace("2012-11-25", "soon"), "c.csv")
    with pytest.raises(sj.DataError, match=r"c.csv, row 3, column 'issue'"):
        read(tmp_path)
    assert read(tmp_path, invalid="drop").rejected[["row", "file"]].to_numpy().tolist() == [
        [3, str(tmp_path / "c.csv")]
    ]


@pytest.mark.parametrize("size", [61, 64, 97])
def test_blocks_may_end_anywhere(saved, monkeypatch, size):
    monkeypatch.setattr(text, "BLOCK_BYTES", size)
    content = CLEAN.assign(remark=['said "no"\nand left', "", "a\r\nb", ""]).to_csv(index=False, lineterminator="\r\n")
    for encoding in ("utf-8", "utf-16"):
        assert_as_clean(saved(content.encode(encoding)))


def test_day_and_month_are_never_guessed(saved):
    path = saved("issue,exit,status\n03/04/2020,05/06/2021,Death\n")
    options = {"issue": "issue", "exit": "exit", "status": "status", "active": "Active"}
    with pytest.raises(sj.DataError, match="'03/04/2020' may have the day or the month first.*day_first"):
        sj.read_policies(path, **options)
    assert sj.read_policies(path, **options, day_first=True)._clock().year == pytest.approx(2020 + 93 / 366)
    assert sj.read_policies(path, **options, day_first=False)._clock().year == pytest.approx(2020 + 63 / 366)
    with pytest.raises(sj.DataError, match="written both ways"):
        sj.read_policies(saved("issue,exit,status\n25/04/2020,,Active\n04/25/2020,,Active\n"), **options)


@pytest.mark.parametrize("births", [[1960, 1971, 1955, 1980], ["1960", "1971-08-03", "1955-12-31", "1980-01-02"]])
def test_a_year_alone_is_not_taken_for_a_serial_number(births):
    with pytest.raises(sj.DataError, match="row 1, column 'birth': birth is not a date"):
        read(CLEAN.assign(birth=births))


def test_a_century_is_never_guessed(saved):
    path = saved(CLEAN.to_csv(index=False, date_format="%d/%m/%y"))
    with pytest.raises(sj.DataError, match="no century: give latest_year"):
        read(path)
    assert_as_clean(path, latest_year=2030)


@pytest.mark.parametrize("content", ['age,d,e\n60,1,"1,234"\n', "age;d;e\n60;1;1,234\n", "age;d;e\n60;1;1.234\n"])
def test_a_mark_before_three_digits_is_never_guessed(saved, content):
    options = {"age": "age", "events": "d", "exposure": "e"}
    with pytest.raises(sj.DataError, match='give decimal="." or decimal=","'):
        sj.read_cells(saved(content), **options)
    assert {sj.read_cells(saved(content), **options, decimal=mark).exposure for mark in ".,"} == {1.234, 1234}


def test_files_written_differently_do_not_settle_each_other(saved, tmp_path):
    saved("age,d,e\n60,1,10.5\n", "a.csv"), saved("age;d;e\n61;1;1,234\n", "b.csv")
    with pytest.raises(sj.DataError, match="give decimal"):
        sj.read_cells(tmp_path, age="age", events="d", exposure="e")


def test_a_code_page_that_had_to_be_guessed_is_warned_of(saved):
    frame = CLEAN.assign(town=["Москва", "Новосибирск", "Москва", "Екатеринбург"])
    path = saved(frame.to_csv(index=False).encode("cp1251"))
    with pytest.warns(sj.SojournWarning, match="give encoding"):
        read(path)
    assert read(path, encoding="cp1251").to_frame()["town"].tolist() == frame["town"].tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "there are no records"),
        (CSV.replace("status", "statas"), r"column 'status': no such column \(is it 'statas'\?\)"),
        (CSV.replace("town", "amount"), "2 columns have this name"),
        (CSV.replace("1234.5", "1,234.5"), "row 1: more fields than the header"),
        (CSV.replace("Death", '"Death').replace('"Genève, GE"', "Genève"), "quote is not closed"),
        (gzip.compress(CSV.encode(), mtime=0)[:-20], "damaged or cut short"),
        (bytes(range(32)) * 9, "is not text"),
        (b"PAR1 and no more", "cannot be read"),
        ("," * limits.COLUMNS + HEADER, "more than 10,000 columns"),
        (CSV + "x" * 2 * limits.LINE_CHARACTERS, "line of over 1,000,000 characters"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(saved, content, message):
    with pytest.raises(sj.DataError, match=message):
        read(saved(content))


def test_sources_that_are_none(tmp_path):
    for source, message in ((tmp_path / "absent.csv", "no such file"), (tmp_path, "no files"), (7, "path or a pandas")):
        with pytest.raises(sj.DataError, match=message):
            read(source)


def test_what_would_fill_the_memory_is_refused(tmp_path, saved, monkeypatch):
    book = Workbook()
    book.active["A1"], book.active["XFD1000000"] = "issue", "far away"
    book.active["XFD1"], book.active["A1000000"] = "exit", "2020-01-01"
    book.save(tmp_path / "wide.xlsx")
    with pytest.raises(sj.DataError, match="spans over 100,000,000 cells"):
        read(tmp_path / "wide.xlsx")
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 1000)
    with pytest.raises(sj.DataError, match="unpacks to over"):
        read(tmp_path / "wide.xlsx")
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(sj.DataError, match="500 times its size"):
        read(saved(bz2.compress((CSV + "\n" * 500_000).encode())))
