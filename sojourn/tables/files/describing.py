"""A table as the document that is written for it."""

import json
from itertools import groupby, pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.warning import warn
from sojourn._files.storage import FORMAT_VERSION, jsonable
from sojourn.tables.collection import TableSet
from sojourn.tables.decrements import DecrementTable
from sojourn.tables.duration import DurationTable
from sojourn.tables.files.document import HEADINGS, PERIODS, Axis, Document, RateBlock
from sojourn.tables.generation import GenerationTable
from sojourn.tables.improvement import ImprovementScale
from sojourn.tables.labelled import Labelled
from sojourn.tables.life import LifeTable
from sojourn.tables.rate_table import RateTable
from sojourn.tables.select import SelectTable
from sojourn.tables.selection_factors import SelectionFactors

_Marked: TypeAlias = tuple[RateBlock, list[list[int]]]
"""A block, and the runs of its extrapolated cells: a column, a first row and a last row."""


def describe(table: Labelled) -> Document:
    marked, own = _contents(table)
    settings = {"format_version": FORMAT_VERSION, "kind": type(table).__name__.removeprefix("Exact")}
    settings |= {"age_basis": table.age_basis, **own}
    settings |= {"age_meaning": meaning} if (meaning := _age_meaning(table)) else {}
    settings |= {f"extrapolated_{place}": runs for place, (_, runs) in enumerate(marked, 1) if runs}
    if settings.get("fractional") == "exact":
        settings["fractional"] = "uniform"
        cause = "a file holds the rates q and not the law behind them, so this one will have uniform deaths"
        warn(cause)
    metadata, corrections = _metadata(table, len(marked))
    settings |= {"metadata": corrections}
    encoded = {key: json.dumps(jsonable(value), separators=(",", ":")) for key, value in settings.items()}
    return Document(metadata, encoded, [block for block, _ in marked])


def content_type(kind: str, age_meaning: str | None) -> dict[str, str]:
    """The metadata by which the table library classes rates of mortality, lapse or termination; none for others."""
    mortality = ("Insured Lives Mortality", "4") if age_meaning == "issue" else ("Life Table", "57")
    known = {"lapse": ("Termination Voluntary", "5"), "termination": ("Claim Termination", "82")}
    known["mortality"] = mortality
    return dict(zip(("content_type", "content_type_code"), known.get(kind, ()), strict=False))


def _age_meaning(table: Labelled) -> str | None:
    return getattr(table[0] if isinstance(table, TableSet) else table, "age_meaning", None)


def _metadata(table: Labelled, blocks: int) -> tuple[dict[str, str], dict[str, str]]:
    """What goes in the formats' own fields, and the corrections by which the table's own is got back from them."""
    own = dict(table.metadata)
    fields = {*HEADINGS, "keywords", "nation", *(f"description_{place + 1}" for place in range(blocks))} - {"name"}
    keywords = [word.strip() for word in own.get("keywords", "").split(",")]
    shown = {"identity": "0", "content_type_code": "0", "nation_code": "0"} | _advice(table) | own
    shown["keywords"] = ",".join(word for word in keywords if word and not word.startswith("sojourn:"))
    corrections = {key: own.get(key, "") for key in shown if key not in fields or shown[key] != own.get(key, "")}
    return shown | {"name": table.name}, corrections


def _advice(table: Labelled) -> dict[str, str]:
    """What other tools and people should be told, where the metadata is silent."""
    advice = {"description": f"Basis: Age {table.age_basis.title()} Birthday"} if table.age_basis else {}
    if isinstance(table, ImprovementScale):
        advice |= {"content_type": "Projection Scale", "content_type_code": "22"}
    if isinstance(table, SelectionFactors):
        advice |= {"content_type": "Selection Factors", "content_type_code": "86"}
    if "time_in_state" in getattr(table, "scales", ()):
        advice |= {"content_type": "Claim Termination", "content_type_code": "82"}
    if isinstance(table, RateTable):
        bands = filter(None, (_band_key(axis, edges) for axis, edges in table.edges.items()))
        advice["description_1"] = ". ".join(["Forces (events a year), not probabilities", *bands])
    if isinstance(table, DecrementTable):
        advice |= {f"description_{at}": f"Dependent rates of {cause}" for at, cause in enumerate(table.causes, 1)}
    return advice


def _contents(table: Any) -> tuple[list[_Marked], dict[str, Any]]:
    """A table's blocks, and the settings that are peculiar to its kind."""
    if isinstance(table, TableSet):
        members = [_contents(member) for member in table]
        assumption = {key: value for key, value in members[0][1].items() if key == "fractional"}
        return [block for blocks, _ in members for block in blocks], assumption
    if isinstance(table, ImprovementScale):
        rates = table.rates
        firsts = {name: labels[0] for name, labels in zip(("Age", "Year"), rates.axes, strict=False)}
        return [_block(firsts, rates)], {}
    if isinstance(table, SelectionFactors):
        return [_block({"Age": table.factors.index[0], "Duration": 1}, table.factors)], {}
    if isinstance(table, RateTable):
        firsts = dict(_band_axis(axis, edges) for axis, edges in table.edges.items())
        return [_block(firsts, table.rates, table.extrapolated)], {"edges": table.edges}
    settings = {"fractional": table.fractional}
    if isinstance(table, LifeTable):
        return [_block({"Age": table.first_age}, table.rates, table.extrapolated)], settings | {"radix": table.radix}
    if isinstance(table, GenerationTable):
        return [_block({"Age": table.rates.index[0], "Year": table.rates.columns[0]}, table.rates)], settings
    if isinstance(table, DecrementTable):
        blocks = [_block({"Age": table.total.first_age}, q) for q in table.rates.to_numpy().T]
        return blocks, settings | {"radix": table.total.radix, "causes": table.causes, "state": table._state}
    if isinstance(table, SelectTable):
        return _select_contents(table)
    blocks, edges = _duration_blocks(table)
    settings |= {"on": "time_in_state"} if "time_in_state" in table.scales else {}
    return blocks, settings | ({} if np.array_equal(edges, table.edges) else {"edges": table.edges})


def _select_contents(table: SelectTable) -> tuple[list[_Marked], dict[str, Any]]:
    firsts = {"Age": table._first_age, "Duration": 1}
    select = [_block(firsts, table.select, table.extrapolated)] if table.select.size else []
    if table._ultimate is None:
        return select, {"fractional": table.fractional}
    ultimate, settings = _contents(table.ultimate)
    labels = {"name": table.ultimate.name, "metadata": table.ultimate.metadata}
    return select + ultimate, settings | ({"ultimate": labels} if any(labels.values()) else {})


def _duration_blocks(table: DurationTable) -> tuple[list[_Marked], list[float]]:
    """A block for each run of years, quarters, months or weeks, and the edges that a reader finds from them."""
    ages = {} if table._first_age is None else {"Age": table._first_age}
    q, marks = np.asarray(table.rates), np.asarray(table.extrapolated)
    periods = [_period(start, end) for start, end in zip(table.edges, table.edges[1:], strict=False)]
    if None in periods:
        return [_block(ages | {"Duration band": 1}, q, marks)], []
    blocks: list[_Marked] = []
    edges: list[float] = []
    for name, run in groupby(range(len(periods)), periods.__getitem__):
        places, per_year = list(run), PERIODS[str(name)]
        elapsed = round(table.edges[places[0]] * per_year)
        blocks.append(_block(ages | {str(name).title(): elapsed + 1}, q[..., places], marks[..., places]))
        edges += [(elapsed + step) / per_year for step in range(bool(edges), len(places) + 1)]
    return blocks, edges


def _period(start: float, end: float) -> str | None:
    for name, per_year in PERIODS.items():
        if max(abs(end - start - 1 / per_year), abs(start - round(start * per_year) / per_year)) < SAME_TIME:
            return name
    return None


def _band_axis(axis: str, edges: Floats) -> tuple[str, int]:
    """The name and first label of an axis: single years by their own numbers, other bands by their places."""
    name = {"issue_age": "Age at issue", "onset_age": "Age at onset"}.get(axis, axis.replace("_", " ").capitalize())
    if edges[0].is_integer() and edges[0] >= 0 and (np.diff(edges) == 1).all():
        return name, int(edges[0]) + (axis in ("duration", "time_in_state"))
    return f"{name} band", 1


def _band_key(axis: str, edges: Floats) -> str:
    """What the numbers of an axis's bands stand for; nothing where they are single years."""
    name = _band_axis(axis, edges)[0]
    if not name.endswith("band"):
        return ""
    spans = (f"{low:g} and over" if np.isinf(high) else f"{low:g} to under {high:g}" for low, high in pairwise(edges))
    return f"{name}s, in years: " + "; ".join(f"{place} = {span}" for place, span in enumerate(spans, 1))


def _block(firsts: dict[str, int], values: Any, marks: Any = None) -> _Marked:
    """Cells on axes with these names and first labels."""
    cells = np.asarray(values).reshape(len(values), -1)
    starts = [*map(int, firsts.values()), 1]
    rows, columns = (range(start, start + size) for start, size in zip(starts, cells.shape, strict=False))
    axes = tuple(Axis(name, labels[0], labels[-1], 1) for name, labels in zip(firsts, (rows, columns), strict=False))
    flags = np.zeros(cells.shape, int) if marks is None else np.asarray(marks, int).reshape(cells.shape)
    turns = np.argwhere(np.diff(flags.T, axis=1, prepend=0, append=0)).reshape(-1, 2, 2)
    runs = [[columns[column], rows[first], rows[stop - 1]] for (column, first), (_, stop) in turns]
    return RateBlock(axes, pd.DataFrame(cells, rows, columns)), runs
