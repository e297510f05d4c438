"""Reading a table from a file of any format, and writing one."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, TypeAlias, get_args

import pandas as pd

from sojourn._common.ages import AgeBasis, AgeMeaning
from sojourn._common.arguments import choice
from sojourn._common.arrays import number
from sojourn._common.labels import listing
from sojourn._files.sheets import frame_rows, write_csv, write_workbook
from sojourn._files.storage import PathLike, write_text
from sojourn._files.style import Style
from sojourn._files.workbooks import Rows
from sojourn.errors import DataError, ModelError
from sojourn.tables.collection import SingleTable, TableSet
from sojourn.tables.files.bands import AgeBands, BandRule, SingleYears
from sojourn.tables.files.continuance import parse_continuance, period_headings
from sojourn.tables.files.describing import describe
from sojourn.tables.files.document import MOST_BYTES, Document
from sojourn.tables.files.export import export_rows, is_export, parse_export
from sojourn.tables.files.plain import header_row, parse_plain
from sojourn.tables.files.recognising import recognise
from sojourn.tables.files.rows import decoded, sheet_rows, text_rows
from sojourn.tables.files.xtbml import parse_xtbml, xtbml_text
from sojourn.tables.labelled import Fractional, Labelled, whole_label

Period: TypeAlias = Literal["years", "quarters", "months", "weeks"]


def read_table(
    source: PathLike | pd.DataFrame,
    *,
    block: int | Sequence[int] | None = None,
    select_index: Literal["issue", "attained"] | None = None,
    age_bands: AgeBands | None = None,
    single_years: SingleYears = "level",
    fractional: Fractional | None = None,
    age_basis: AgeBasis | None = None,
    age_meaning: AgeMeaning | None = None,
    column: str | int | None = None,
    per: float | None = None,
    period: Period | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> SingleTable | TableSet:
    """The table in an XTbML, CSV or Excel file, or in a DataFrame. The format is told from the content.

    Parameters
    ----------
    source : path or DataFrame
        The file, or a frame with columns such as `age` and `q`; `duration` and `q`; or `issue_age` with a column for
        each duration.
    block : int or list of int, optional
        Read one block alone, or several that make one table. Blocks count from 0.
    select_index : {"issue", "attained"}, optional
        What the ages of a select block are. By default they are issue ages, but some published tables, such as AM92,
        are by attained age and do not say so.
    age_bands : {"central", "first", "abridged"}, optional
        What ages in steps of more than a year mean, where the file does not show it: yearly rates by the central or
        first age of each band, or the probability of dying in each whole band.
    single_years : {"level", "smooth"}, default "level"
        Whether every age has its band's rate, or rates are interpolated. The table's `metadata["conversion"]` says
        what was done.
    fractional, age_basis, age_meaning
        These override what the file says; see `LifeTable`.
    column, per
        In a plain table, the column of rates, and 100 or 1000 if they are per cent or per mille.
    period : {"years", "quarters", "months", "weeks"}, optional
        In a table of the numbers still in claim, with ages down and periods 0, 1, 2, ... across, their length.
    sheet, encoding, delimiter, decimal
        For a file that does not show its own.

    Returns
    -------
    table
        Of the kind that the layout shows; a `TableSet` if the blocks make no one table.

    Raises
    ------
    DataError
        If the file cannot be read, or its layout is not that of a table. The message names the layout.

    Examples
    --------
    >>> import pandas as pd, sojourn as sj
    >>> typed = pd.DataFrame({"age": [42, 47], "q": [0.002, 0.003]})
    >>> sj.read_table(typed, age_bands="central").q([40, 44, 45]).tolist()
    [0.002, 0.002, 0.003]
    """
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise DataError(f"a table is read from a path or a DataFrame, not from {type(source).__name__}")
    style = Style(encoding=encoding, delimiter=delimiter, sheet=sheet, decimal=decimal)
    index = None if select_index is None else choice(select_index, "select_index", ("issue", "attained"))
    blocks = block if isinstance(block, list | tuple | range) and block else [block]
    chosen = None if block is None else [whole_label(place, "block") for place in blocks]
    rule = BandRule(
        None if age_bands is None else choice(age_bands, "age_bands", get_args(AgeBands)),
        choice(single_years, "single_years", get_args(SingleYears)),
    )
    if per is not None and number(per, "per") <= 0:
        raise ModelError(f"per must be positive, such as 1000, not {per}", argument="per")
    unit = None if period is None else choice(period, "period", get_args(Period))
    overrides = {"fractional": fractional, "age_basis": age_basis, "age_meaning": age_meaning}
    given = {key: value for key, value in overrides.items() if value is not None}
    file = None if isinstance(source, pd.DataFrame) else str(source)
    try:
        content = _frame_rows(source) if isinstance(source, pd.DataFrame) else _content(Path(source), style)
        if isinstance(content, Document) or is_export(content):
            if column is not None or per is not None:
                raise DataError("describes its own layout, so column= and per= do not apply; block= picks a block")
            document = content if isinstance(content, Document) else parse_export(content, decimal)
        else:
            claims = parse_continuance(content, unit, decimal) if per is None and column is None else None
            if unit and not claims:
                raise DataError("does not hold numbers still in claim, so period= does not apply", argument="period")
            document = claims or parse_plain(content, column, per, decimal)
        return _table(document, chosen, index, rule, given)
    except DataError as error:
        raise DataError(
            error.cause, file=file, row=error.row, column=error.column, argument=error.argument, advice=error.advice
        ) from None
    except OSError as error:
        raise DataError(f"cannot be read: {error.strerror or error}", file=file) from None


def write_table(table: Labelled, path: PathLike) -> None:
    suffix = Path(path).suffix.casefold()
    if suffix not in (".xml", ".xtbml", ".csv", ".xlsx"):
        raise ModelError(f"a table is written as .xml, .csv or .xlsx, not as {suffix or str(path)!r}")
    document = describe(table)
    if suffix == ".xlsx":
        write_workbook(path, {"Table": export_rows(document)})
    elif suffix == ".csv":
        write_csv(path, pd.DataFrame(export_rows(document), dtype=object), header=False)
    else:
        write_text(path, xtbml_text(document))


def _table(
    document: Document, chosen: list[int] | None, select_index: str | None, rule: BandRule, given: Mapping[str, str]
) -> SingleTable | TableSet:
    try:
        return recognise(document, chosen, select_index, rule, given)
    except DataError:
        raise
    except ModelError as error:
        raise DataError(str(error)) from None
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        if not document.settings:
            raise
        raise DataError(f"is damaged: its settings do not fit its blocks ({type(error).__name__}: {error})") from None


def _frame_rows(frame: pd.DataFrame) -> Rows:
    named = any(name is not None and name not in frame.columns for name in frame.index.names)
    return [list(row) for row in frame_rows(frame.reset_index(allow_duplicates=True) if named else frame)]


def _content(path: Path, style: Style) -> Document | Rows:
    """The document of an XML file, or the rows of any other."""
    if "\0" in str(path):
        raise DataError("is not the name of a file")
    with path.open("rb") as stream:
        content = stream.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise DataError(f"is larger than {MOST_BYTES // 1024**2} MB, which is the limit for a table")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        sheets = sheet_rows(path, style)
        tables = [
            name
            for name, rows in sheets.items()
            if is_export(rows) or header_row(rows) is not None or period_headings(rows)
        ]
        if len(tables) > 1:
            raise DataError(f"has tables on the sheets {listing(tables)}: give sheet")
        return sheets[tables[0]] if tables else []
    if not (text := decoded(content, style, str(path))).strip():
        raise DataError("is empty")
    return parse_xtbml(text) if text.lstrip().startswith("<") else text_rows(text, style)
