"""A table for each rating class, in one workbook or in a file for each. Every table says which class it is for."""

import json
import re
import zipfile
from collections.abc import Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import Any, TypeVar

from sojourn._common.labels import listing
from sojourn._files.sheets import write_workbook
from sojourn._files.storage import PathLike, jsonable, write_error
from sojourn._files.style import Style
from sojourn.errors import DataError
from sojourn.models.by_class import ByClass, class_name
from sojourn.tables.files.access import read_table, write_table
from sojourn.tables.files.describing import describe
from sojourn.tables.files.export import export_rows
from sojourn.tables.files.rows import sheet_rows
from sojourn.tables.labelled import Labelled

ClassTables = Sequence[tuple[Mapping[str, Any], Labelled]]
AnyLabelled = TypeVar("AnyLabelled", bound=Labelled)

_CLASS = "rating_class"
_LONGEST_SHEET_NAME = 31


def write_set(tables: ClassTables, path: PathLike) -> list[Path]:
    """Write the tables, and return the files.

    "basis.xlsx" has a sheet for each class. "basis.xml" and "basis.csv" stand for a file for each, such as
    basis-M-N.xml. A name without a suffix is a folder, which gets both of those.
    """
    target = Path(path)
    named = dict(zip(file_labels([levels for levels, _ in tables]), (in_class(*each) for each in tables), strict=True))
    if target.suffix.lower() == ".xlsx":
        write_workbook(target, {label: export_rows(describe(table)) for label, table in named.items()})
        return [target]
    if target.is_dir() or not target.suffix:
        try:
            target.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise write_error(target, error) from error
        files = {target / f"{label}{suffix}": table for label, table in named.items() for suffix in (".xml", ".csv")}
    else:
        files = {target.with_stem(f"{target.stem}-{label}"): table for label, table in named.items()}
    for file, table in files.items():
        write_table(table, file)
    return list(files)


def file_labels(classes: Sequence[Mapping[str, Any]]) -> list[str]:
    """A name for each class that any file or sheet can have, such as "M-N". They are numbered if that is not enough."""
    labels = ["-".join(re.sub(r"\W+", "_", str(level)).strip("_") for level in each.values()) for each in classes]
    labels = [label[:_LONGEST_SHEET_NAME] for label in labels]
    if all(labels) and len({label.casefold() for label in labels}) == len(labels):
        return labels
    return [f"{number}-{label}"[:_LONGEST_SHEET_NAME] for number, label in enumerate(labels, 1)]


def read_set(path: PathLike) -> ByClass | None:
    """The tables that `write_set` put in a workbook or a folder; None for any other file."""
    source = Path(path)
    if source.is_dir():
        tables = [read_table(file) for file in set_files(source)]
    elif source.suffix.lower() == ".xlsx" and zipfile.is_zipfile(source):
        sheets = sheet_rows(source, Style())
        marked = [name for name, rows in sheets.items() if any(_CLASS in str(row[1:2]) for row in rows[:40])]
        tables = [read_table(source, sheet=name) for name in marked]
    else:
        return None
    classes = [(_class_of(table, source), table) for table in tables if _CLASS in table.metadata]
    if not classes:
        if source.is_dir():
            raise DataError("is a folder with no tables by class that Sojourn wrote", file=str(source))
        return None
    names = list(classes[0][0])
    bases = {tuple(levels.values()): table for levels, table in classes if list(levels) == names}
    if len(bases) < len(classes):
        raise DataError(f"holds tables of more than one set, and not one for each {listing(names)}", file=str(source))
    return ByClass(bases, names)


def set_files(source: Path) -> list[Path]:
    """The files that are read from a folder; or a file itself."""
    return (sorted(source.glob("*.xml")) or sorted(source.glob("*.csv"))) if source.is_dir() else [source]


def in_class(levels: Mapping[str, Any], table: AnyLabelled) -> AnyLabelled:
    """The table with its class in its name, if it has none, in its comments for people, and in its metadata."""
    if table.metadata.get(_CLASS) == (stated := json.dumps(jsonable(dict(levels)))):
        return table
    marked, words = copy(table), class_name(list(levels), list(levels.values()))
    comments = " ".join(filter(None, [f"Class: {words}.", table.metadata.get("comments")]))
    metadata = {**table.metadata, "comments": comments, _CLASS: stated}
    Labelled.__init__(marked, table.name or words, table.age_basis, metadata)
    return marked


def _class_of(table: Labelled, source: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(table.metadata[_CLASS]))
    except (ValueError, TypeError):
        raise DataError(f"the class of the table {table.name!r} is damaged", file=str(source)) from None
