"""A workbook as the XML files of Office Open XML (ECMA-376).

It is written here because openpyxl takes four times as long, rounds numbers to 16 digits, and stamps the file with
the time. Text is stored as an inline string, which Excel never takes for a formula.
"""

import datetime as dt
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_LARGEST_WHOLE = 10**15  # Excel keeps 15 digits
_DAY_ZERO = dt.datetime(1899, 12, 30)
_FIRST_OWN_FORMAT = 164
_LONGEST_NAME, _LONGEST_TEXT = 31, 32_767
_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")  # in a workbook, _x000D_ would stand for one character
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_IN_NAMES = re.compile(r"[\[\]:*?/\\\x00-\x1f]|^'|'$")
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN, _RELATIONS = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"', f"{_SCHEMAS}/officeDocument/2006/relationships"


class CellFormat(NamedTuple):
    number_format: str = "General"
    bold: bool = False
    wrap: bool = False
    align: str = "general"


class Styled(NamedTuple):
    """A cell with a style of its own."""

    value: Any
    style: CellFormat


@dataclass(frozen=True)
class Sheet:
    """Rows, with a style and a width in characters for the first columns. A `frozen` first row does not scroll."""

    rows: Iterable[Sequence[Any]]
    styles: Sequence[CellFormat] = ()
    widths: Sequence[float] = ()
    frozen: bool = False


def write_xlsx(path: Path, sheets: Mapping[str, Sheet]) -> None:
    styles, numbers = {CellFormat(): 0}, range(1, len(sheets) + 1)
    parts = {f"worksheets/sheet{n}.xml": _sheet(one, styles) for n, one in enumerate(sheets.values(), 1)}
    kinds = dict.fromkeys(parts, "worksheet") | {"styles.xml": "styles"}
    names = zip(numbers, _sheet_names(sheets), strict=True)
    listed = "".join(f'<sheet name="{escape(name)}" sheetId="{n}" r:id="r{n}"/>' for n, name in names)
    parts["styles.xml"] = _style_sheet(list(styles))
    parts["workbook.xml"] = f'<workbook {_MAIN} xmlns:r="{_RELATIONS}"><sheets>{listed}</sheets></workbook>'
    parts["_rels/workbook.xml.rels"] = _relationships(kinds)
    files = {
        "[Content_Types].xml": _content_types(kinds | {"workbook.xml": "sheet.main"}),
        "_rels/.rels": _relationships({"xl/workbook.xml": "officeDocument"}),
        **{f"xl/{name}": text for name, text in parts.items()},
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in files.items():
            content = f'<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n{text}'
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)


def _sheet_names(wanted: Iterable[str]) -> Iterator[str]:
    """Names that Excel accepts: short, without its reserved characters, and distinct in any case."""
    taken = {"history"}  # which Excel reserves
    for number, name in enumerate(wanted, 1):
        name = _NOT_IN_NAMES.sub("_", name[:_LONGEST_NAME]) or "_"
        while name.casefold() in taken:
            name, number = f"{name[: _LONGEST_NAME - 5]} {number}", number + 1
        taken.add(name.casefold())
        yield name


def _sheet(sheet: Sheet, styles: dict[CellFormat, int]) -> str:
    """`styles` numbers the styles of the whole workbook, and gains those that are new."""
    rows, longest = [], dict[int, int]()
    usual = {place: styles.setdefault(style, len(styles)) for place, style in enumerate(sheet.styles)}
    for number, row in enumerate(sheet.rows, 1):
        cells = []
        for place, value in enumerate(row):
            index = usual.get(place, 0)
            if type(value) in (float, int) and abs(value) < _LARGEST_WHOLE:  # most cells, so kept short
                cells.append(f'<c r="{_letters(place)}{number}" s="{index}"><v>{value}</v></c>')
                continue
            value, style = value if isinstance(value, Styled) else (value, None)
            if isinstance(value := _storable(value), dt.date):
                value, style = _serial_date(value, style or CellFormat())
            if value is not None:
                longest[place] = max(longest.get(place, 0), len(value) if isinstance(value, str) else 0)
                index = index if style is None else styles.setdefault(style, len(styles))
                cells.append(f'<c r="{_letters(place)}{number}" s="{index}"{_content(value)}</c>')
        rows.append(f'<row r="{number}">{"".join(cells)}</row>')
    widths = {0: 13.0} | {place: min(max(size + 2, 13), 60) for place, size in longest.items()}
    widths |= dict(enumerate(sheet.widths))
    columns = "".join(f'<col min="{n + 1}" max="{n + 1}" width="{widths[n]}" customWidth="1"/>' for n in sorted(widths))
    pane = '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>' * sheet.frozen
    return (
        f'<worksheet {_MAIN}><sheetViews><sheetView workbookViewId="0">{pane}</sheetView></sheetViews>'
        '<sheetFormatPr defaultRowHeight="15" defaultColWidth="13"/>'
        f"<cols>{columns}</cols><sheetData>{''.join(rows)}</sheetData></worksheet>"
    )


def _storable(value: Any) -> Any:
    """A number, a date or text; None for an empty cell."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if not isinstance(value, str | int) and pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, int | float) and abs(value) < (_LARGEST_WHOLE if isinstance(value, int) else np.inf):
        return value
    if isinstance(value, dt.date) and value.year > 1900 and getattr(value, "tzinfo", None) is None:
        return value
    units = _CONTROL.sub("\ufffd", str(value)).encode("utf-16-le")  # in which Excel measures text
    return _ESCAPE.sub("_x005F_", units[: 2 * _LONGEST_TEXT].decode("utf-16-le", "ignore"))


def _serial_date(value: dt.date, style: CellFormat) -> tuple[float, CellFormat]:
    moment = dt.datetime.combine(value, value.time() if isinstance(value, dt.datetime) else dt.time())
    days = (moment - _DAY_ZERO) / dt.timedelta(days=1)
    return days, style._replace(number_format="yyyy-mm-dd" if days.is_integer() else "yyyy-mm-dd hh:mm:ss")


def _content(value: str | float) -> str:
    if isinstance(value, str):
        text = escape(value, quote=False).replace("\r", "&#13;")
        return f' t="inlineStr"><is><t xml:space="preserve">{text}</t></is>'
    return f' t="b"><v>{value:d}</v>' if isinstance(value, bool) else f"><v>{value}</v>"


@cache
def _letters(place: int) -> str:
    return (_letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


def _style_sheet(styles: Sequence[CellFormat]) -> str:
    own = dict.fromkeys(style.number_format for style in styles if style.number_format != "General")
    codes = {code: number for number, code in enumerate(own, _FIRST_OWN_FORMAT)}
    formats = "".join(f'<numFmt numFmtId="{number}" formatCode="{escape(code)}"/>' for code, number in codes.items())
    fonts = "".join(f'<font>{weight}<sz val="11"/><name val="Calibri"/></font>' for weight in ("", "<b/>"))
    fills = "".join(f'<fill><patternFill patternType="{pattern}"/></fill>' for pattern in ("none", "gray125"))
    cells = "".join(
        f'<xf numFmtId="{codes.get(code, 0)}" fontId="{bold:d}" fillId="0" borderId="0" xfId="0" applyNumberFormat="1" '
        f'applyFont="1" applyAlignment="1"><alignment horizontal="{align}" vertical="top" wrapText="{wrap:d}"/></xf>'
        for code, bold, wrap, align in styles
    )
    return (
        f"<styleSheet {_MAIN}>{f'<numFmts>{formats}</numFmts>' if formats else ''}<fonts>{fonts}</fonts>"
        f"<fills>{fills}</fills><borders><border><left/><right/><top/><bottom/><diagonal/></border></borders>"
        '<cellStyleXfs><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
        f'<cellXfs>{cells}</cellXfs><cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
        "</styleSheet>"
    )


def _relationships(kinds: Mapping[str, str]) -> str:
    links = "".join(
        f'<Relationship Id="r{number}" Type="{_RELATIONS}/{kind}" Target="{target}"/>'
        for number, (target, kind) in enumerate(kinds.items(), 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'


def _content_types(kinds: Mapping[str, str]) -> str:
    types = "application/vnd.openxmlformats"
    parts = "".join(
        f'<Override PartName="/xl/{name}" ContentType="{types}-officedocument.spreadsheetml.{kind}+xml"/>'
        for name, kind in kinds.items()
    )
    return (
        f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        f'<Default Extension="rels" ContentType="{types}-package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{parts}</Types>'
    )
