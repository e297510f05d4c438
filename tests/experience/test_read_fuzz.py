"""Whatever a reader is given, it returns a result whose account adds up, or raises a SojournError."""

import gzip
import warnings
from contextlib import suppress
from datetime import date
from decimal import Decimal
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sojourn as sj
from sojourn.experience.guessing import guess

SOUND = pd.DataFrame(
    {
        "id": [1, 1, 2, 3],
        "entry": [50.0, 52.0, 60.0, 61.0],
        "exit": [52.0, 55.0, 61.5, 70.0],
        "died": [0, 1, 0, 1],
        "from": ["well", "ill", "well", "well"],
        "to": ["ill", "dead", "cens", "dead"],
        "birth": ["1960-01-31", "1960-01-31", "1950-02-28", "1970-12-31"],
        "issue": ["2010-01-31", "2012-03-31", "2016-02-29", "2020-05-06"],
        "end": ["2012-03-31", "2015-06-30", None, "2021-01-01"],
        "exposure": [10.0, 20.0, 30.0, 40.0],
    }
)
TIMES, STAYS = {"entry": "entry", "exit": "exit"}, {"id": "id", "state": "from", "to": "to"}
DATED = {"issue": "issue", "exit": "end", "status": "to", "active": "cens", "start": "2011-01-01", "end": "2024-12-31"}
READINGS = [
    (sj.read_spells, TIMES | {"event": "died", "id": "id", "weight": "exposure", "amount": "exposure"}),
    (sj.read_spells, TIMES | STAYS | {"same_day": "separate"}),
    (sj.read_spells, TIMES | STAYS | {"event": "died", "id": "exposure"}),
    (sj.read_spells, STAYS | {"exit": "exit", "issue_age": "exposure"}),
    (sj.read_spells, {"id": "id", "exit": "exit", "to": "to", "initial": "well"}),
    (sj.read_spells, {"id": "id", "entry": "entry", "state": "from"}),
    (sj.read_spells, {"last_seen": "entry", "exit": "exit", "planned_exit": "exit"}),
    (sj.read_spells, {"entry": "entry", "length": "exposure", "event_time": "id", "event": "died", "state": "from"}),
    (sj.read_spells, {"moves": {"ill": "entry", "dead": ["exit", "died"]}}),
    (sj.read_policies, DATED | {"birth": "birth", "id": "id", "at_start_of_day": "dead"}),
    (sj.read_policies, DATED | {"issue_age": "entry", "policy": "exposure"}),
    (sj.read_policies, DATED | {"issue": None, "entry": "issue", "state": "from", "id": "id", "birth": "birth"}),
    (sj.read_policies, DATED | {"issue": "birth", "state": "from", "id": "id"}),
    (sj.read_policies, {"issue": "birth", "moves": {"ill": "issue", "dead": "end"}, "end": "2024-12-31"}),
    (sj.read_policies, DATED | {"id": "id", "merge_policies": "dead"}),
    (sj.read_policies, DATED | {"policy": "id", "snapshot": "issue", "vanished": "lapse", "birth": "birth"}),
    (sj.read_policies, DATED | {"policy": "id", "snapshot": "issue", "exit": None, "vanished": "censored"}),
    (sj.read_policies, DATED | {"policy": "exposure", "exits": SOUND.iloc[[1]], "amount": "entry"}),
    (sj.read_panel, {"id": "id", "time": "entry", "state": "from", "exact": "ill", "weight": "exposure"}),
    (sj.read_panel, {"id": "id", "time": "entry", "state": "from", "censored": "ill"}),
    (sj.read_panel, {"id": "id", "time": "issue", "state": "from"}),
    (sj.read_cells, {"events": "died", "exposure": "exposure", "age": "entry", "factors": ["from"]}),
    (sj.read_cells, {"rate": "died", "initial_exposure": "exposure", "duration": "id", "state": "from", "to": "to"}),
]
AWKWARD = [
    *(None, np.nan, pd.NA, pd.NaT, np.inf, -1, 0, 1, 52, 1e308, 10**30, True, 1j, Decimal("NaN"), b"\xff", [1], (), {}),
    *("", " ", "1,234", "1.2.3", "²", "٣", "1e999", "-", "\ud800", "\x00", "60-64", "9" * 5000, "well", "dead", "cens"),
    *("03/04/2020", "31/02/20", "9999-12-31", "0000-00-00", "0001-01-01", "2399-12-31", "1 Jan 99999", "2012-03-31"),
    *(date.min, date.max, pd.Timestamp.max, np.datetime64("NaT", "D"), np.datetime64("20000-01-01"), pd.Timedelta(1)),
    *("2020-03", "202013", "25032020", 20089, -4000, "Mar 2020", "3 days", "1" * 30 + " days", b"well", '"'),
]
VALUES = st.sampled_from(AWKWARD) | st.floats() | st.integers() | st.text(max_size=12) | st.dates()
TYPES = ["category", "string", "str", "float32", "Int64", "uint8", "bool", "datetime64[s]", "timedelta64[s]", "complex"]


def attempt(read, source, options):
    with warnings.catch_warnings(), suppress(sj.SojournError):
        warnings.simplefilter("ignore", sj.SojournWarning)
        data = read(source, **options)
        assert repr(data)
        assert min(data.account.records) >= 0
        assert len(data.rejected) == data.account.records.rejected
        assert data.account.events.used == pytest.approx(data.events)
        if isinstance(data, sj.Spells):
            assert np.isfinite(data.exit).all()
            assert (data.exit > data.entry).all()
        return data
    return None


@pytest.mark.parametrize(("read", "options"), READINGS)
def test_the_sound_frame_is_read(read, options):
    assert attempt(read, SOUND, options).account.records.read == len(SOUND) + ("exits" in options)


@st.composite
def frames(draw):
    frame = SOUND.astype(object)
    for row, column, value in draw(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 9), VALUES), max_size=6)):
        frame.iat[row, column] = value
    for name, kind in draw(st.dictionaries(st.sampled_from(list(SOUND)), st.sampled_from(TYPES), max_size=2)).items():
        with warnings.catch_warnings(action="ignore"), suppress(Exception):
            frame[name] = frame[name].astype(kind)
    return frame.iloc[draw(st.just([0, 1, 2, 3]) | st.lists(st.integers(0, 3), max_size=6))]


@given(frame=frames(), readings=st.lists(st.sampled_from(READINGS), min_size=2, max_size=2), drop=st.booleans())
def test_any_frame(frame, readings, drop):
    for read, options in readings:
        attempt(read, frame, options | {"invalid": "drop" if drop else "raise"})
    with suppress(sj.SojournError):
        guess(frame)


@given(frame=frames(), reading=st.sampled_from(READINGS))
def test_any_arrow_table(frame, reading):
    columns = {}
    for name, column in frame.items():
        try:
            columns[name] = pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError, ValueError):
            columns[name] = pa.array([ascii(value).encode() for value in column], pa.binary())
    attempt(reading[0], pa.table(columns), reading[1] | {"invalid": "drop"})


BOOKS = [
    {"columns": {"age": "entry", "duration": "id", "amount": "exposure"}},
    {"birth": "birth", "issue": "issue", "valuation_date": "2024-12-31", "columns": {"policy_term": "exposure"}},
]


def valued(source, options):
    cover = sj.Contract(40, [sj.LumpSum("dead")])
    return sj.value_portfolio(cover, sj.Constant(0.01), source, interest=0.03, invalid="drop", **options)


@pytest.mark.parametrize("options", BOOKS)
def test_the_sound_frame_is_valued(options):
    assert valued(SOUND, options).mean > 0


@given(frame=frames(), options=st.sampled_from(BOOKS))
def test_any_policies_to_value(frame, options):
    with warnings.catch_warnings(action="ignore", category=sj.SojournWarning), suppress(sj.SojournError):
        book = valued(frame, options)
        assert np.isfinite(book.mean)
        assert len(book.policies) == book.account.records.used


def packed(write, **options):
    stream = BytesIO()
    write(stream, **options)
    return stream.getvalue()


CSV = SOUND.to_csv(index=False).encode()
FILES = [CSV, CSV.replace(b",", b";"), CSV.decode().encode("utf-16"), gzip.compress(CSV, mtime=0)]
FILES += [packed(SOUND.to_parquet, index=False), packed(SOUND.to_excel, index=False), packed(SOUND.to_feather)]
FILES += [packed(SOUND.drop(columns="end").to_stata, version=118), packed(SOUND.set_index(["id", "from"]).to_excel)]
FILES += [SOUND.to_html().encode(), SOUND.to_string(index=False, na_rep="").encode()]
FILES += [path.read_bytes() for path in sorted((Path(__file__).parents[1] / "fixtures" / "exports").iterdir())]
SCRAPS = st.binary(max_size=4) | st.sampled_from([b'"', b",", b"\n", b"\r", b"\0", b"\xe9", b"\xff\xfe", b"\nTotal"])
CHANGES = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4) | st.just(10_000), SCRAPS), max_size=4)


def damaged(content, changes):
    for share, length, scrap in changes:
        start = int(share * len(content))
        content = content[:start] + scrap + content[start + length :]
    return content


@given(
    content=st.sampled_from(FILES),
    changes=CHANGES,
    reading=st.sampled_from(READINGS),
    encoding=st.sampled_from([None, None, None, "cp1252", "utf-16", "utf-8"]),
)
def test_any_damage_to_a_file(tmp_path, content, changes, reading, encoding):
    (tmp_path / "file").write_bytes(damaged(content, changes))
    attempt(reading[0], tmp_path / "file", reading[1] | {"invalid": "drop", "encoding": encoding})
    with suppress(sj.SojournError):
        guess(tmp_path / "file")


HMD = """Isle of Nowhere, {} (period 1x1)

  Year   Age  Female   Male   Total
  2020   109    2.00   1.00    3.00
  2020  110+    1.50   0.50    2.00
"""


@given(changes=CHANGES)
def test_any_damage_to_national_deaths(tmp_path, changes):
    deaths = HMD.format("Deaths").replace("Isle of", "Isle\u00a0of").encode()
    (tmp_path / "deaths").write_bytes(damaged(deaths, changes))
    (tmp_path / "exposures").write_text(HMD.format("Exposure to risk").replace(".", "0."))
    events = None
    with warnings.catch_warnings(action="ignore", category=sj.SojournWarning), suppress(sj.SojournError):
        events = sj.read_hmd(tmp_path / "deaths", tmp_path / "exposures").events
    assert changes or events == 5


OPTIONS = sorted({name for _, options in READINGS for name in options})
OPTIONS += ["unit", "scale", "censored", "widths", "across", "year", "first_duration", "birth_year", "invalid"]
OPTIONS += ["encoding", "delimiter", "sheet", "decimal", "day_first", "latest_year", "date_origin", "day_of_month"]
PLAIN = st.sampled_from([*SOUND, "age", "duration"]) | VALUES
NESTED = (
    PLAIN | st.lists(PLAIN, max_size=2) | st.dictionaries(st.sampled_from(["ill", "a>b", "age"]), PLAIN, max_size=2)
)


@given(reading=st.sampled_from(READINGS), changed=st.dictionaries(st.sampled_from(OPTIONS), NESTED, max_size=8))
def test_any_options(reading, changed):
    for name, value in changed.items():
        attempt(reading[0], SOUND, reading[1] | {name: value})
