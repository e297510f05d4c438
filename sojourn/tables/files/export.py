"""The layout of the table library's CSV export, in which Sojourn also writes CSV and Excel."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from sojourn._common.labels import label_key
from sojourn._files.workbooks import Rows
from sojourn.errors import DataError
from sojourn.tables.files.document import HEADINGS, MOST_CELLS, Document, RateBlock, declared, label
from sojourn.tables.files.rows import cell_numbers, text_of

_HEADINGS = {"name": "Table Name", **HEADINGS, "effective_date": "EffDate", "keywords": "Keywords"}
_AXIS = "Row, Column (if applicable)->"
_BOUNDS = ("MinScaleValue", "MaxScaleValue", "Increment")
_START, _CORNER, _SETTING = "Table #", "Row\\Column", "sojourn "


def is_export(rows: Rows) -> bool:
    return any(_heading(row) in (label_key(_START), label_key(_CORNER)) for row in rows)


def parse_export(rows: Rows, decimal: str | None) -> Document:
    starts = [at for at, row in enumerate(rows) if _heading(row) == label_key(_START)]
    if not starts:
        raise DataError(f"has rates under {_CORNER!r} but no line {_START!r} to say what its axes are")
    entries = {key: (values or [""])[0] for key, values in _entries(rows[: starts[0]]).items()}
    document = Document({key: entries.get(label_key(heading), "") for key, heading in _HEADINGS.items()})
    document.settings = {
        key.removeprefix(_SETTING): value for key, value in entries.items() if key.startswith(_SETTING)
    }
    for place, (start, end) in enumerate(pairwise([*starts, len(rows)]), 1):
        corner = next((at for at in range(start, end) if _heading(rows[at]) == label_key(_CORNER)), None)
        if corner is None:
            raise DataError(f"table {place} has no line {_CORNER!r} above its rates; the file may be cut short")
        facts = _entries(rows[start:corner])
        document.metadata[f"description_{place}"] = "".join(facts.get("table description", [])[:1])
        document.metadata.setdefault("nation", "".join(facts.get("nation", [])[:1]))
        document.blocks.append(_block(facts, rows[corner:end], decimal))
    return document


def export_rows(document: Document) -> Iterator[list[Any]]:
    metadata = document.metadata
    yield from ([f"{heading}:", metadata.get(key, "")] for key, heading in _HEADINGS.items())
    yield from ([f"{_SETTING.title()}{key}:", value] for key, value in document.settings.items())
    for place, block in enumerate(document.blocks, 1):
        yield from ([], [f"{_START} ", place], ["Table Description:", metadata.get(f"description_{place}", "")])
        yield from (["Nation:", metadata.get("nation", "")], ["Scaling Factor:", 0], ["Data Type:", "Floating Point"])
        axes = [(axis.name, axis.scale_type[0], axis.name, axis.first, axis.last, axis.step) for axis in block.axes]
        for heading, *values in zip(("id", "ScaleType", "AxisName", *_BOUNDS), *axes, strict=True):
            yield [f"{_AXIS}{heading}:", *values]
        yield from ([], [_CORNER, *block.values.columns.tolist()])
        for at, row in zip(block.values.index.tolist(), block.values.to_numpy().tolist(), strict=True):
            yield [at, *(None if np.isnan(value) else value for value in row)]


def _heading(row: list[Any]) -> str:
    return label_key(row[0]).rstrip(": ") if row else ""


def _entries(rows: Rows) -> dict[str, list[str]]:
    return {_heading(row): _trimmed(row)[1:] for row in rows}


def _trimmed(row: list[Any]) -> list[str]:
    texts = list(map(text_of, row))
    return texts[: max((at + 1 for at, text in enumerate(texts) if text), default=0)]


def _block(facts: dict[str, list[str]], rows: Rows, decimal: str | None) -> RateBlock:
    names = facts.get(label_key(f"{_AXIS}AxisName")) or facts.get(label_key(f"{_AXIS}id"), [])
    bounds = [facts.get(label_key(_AXIS + bound), []) + [""] * len(names) for bound in _BOUNDS]
    axes = [declared(*entries) for entries in zip(names, *bounds, strict=False)]
    columns = [label(text, f"each heading after {_CORNER}") for text in _trimmed(rows[0])[1:]]
    body = [row for row in rows[1:] if _trimmed(row)]
    if len(body) * len(columns) > MOST_CELLS:
        raise DataError(f"a block spans over {MOST_CELLS:,} cells, which is the limit")
    values = cell_numbers([row[1:] for row in body], len(columns), decimal)
    flat = len(columns) == 1 and (len(axes) == 1 or any(axis.step == 0 for axis in axes[1:]))
    cells = []
    for row, numbers in zip(body, values, strict=True):
        at = label(row[0], "the label of each row")
        if len(_trimmed(row)) > len(columns) + 1:
            raise DataError(f"the row {at} has more cells than its table has columns")
        if np.isinf(numbers).any():
            raise DataError(f"the row {at} holds {row[1 + np.isinf(numbers).argmax()]!r}, which is not a number")
        cells += [((at,) if flat else (at, column), value) for column, value in zip(columns, numbers, strict=True)]
    return RateBlock.of(axes, cells, "".join(facts.get("scaling factor", [])[:1]))
