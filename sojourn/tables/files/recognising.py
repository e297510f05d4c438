"""Which table the blocks of a file make. A layout that is not known is refused, never guessed."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME
from sojourn._common.labels import label_key, listing
from sojourn._common.warning import warn
from sojourn._files.storage import FORMAT_VERSION
from sojourn.errors import DataError
from sojourn.tables.collection import SingleTable, TableSet
from sojourn.tables.decrements import DecrementTable
from sojourn.tables.duration import DurationTable
from sojourn.tables.files.bands import BandRule
from sojourn.tables.files.document import (
    AGE_OF_ROW,
    AGE_OF_SURVIVORS,
    ATTAINED_AGE,
    EITHER_AGE,
    ISSUE_AGE,
    PERIODS,
    Axis,
    Document,
    RateBlock,
)
from sojourn.tables.files.published import CONTINUANCE, regular_blocks
from sojourn.tables.generation import GenerationTable
from sojourn.tables.improvement import ImprovementScale
from sojourn.tables.life import LifeTable
from sojourn.tables.rate_table import RateTable
from sojourn.tables.select import SelectTable
from sojourn.tables.selection_factors import SelectionFactors

_INDEXES = {label_key(ISSUE_AGE): "issue", label_key(ATTAINED_AGE): "attained", label_key(EITHER_AGE): "either"}
_BESIDE, _SURVIVORS = (label_key(AGE_OF_ROW),), (label_key(AGE_OF_SURVIVORS).removesuffix("s"),)
_NOT_RATES = re.compile("(?<!selection )factor|cost|persistency", re.IGNORECASE)
_NAMED_AS_FACTORS = re.compile(r"\bfactors\b|claim cost", re.IGNORECASE)
_OF_A_POPULATION = re.compile("population|life table|generational")
_BASES = {"nearest": "ANB", "last": "ALB", "next": "AXB"}


@dataclass(frozen=True)
class _Part:
    """A block with its axes named by their meaning, age first."""

    block: RateBlock
    layout: tuple[str, ...]
    values: pd.DataFrame
    marks: pd.DataFrame
    origin: int  # the label of the first period since issue

    @property
    def index(self) -> str | None:
        """Whether the ages are named as "issue" or "attained" ages, or may be "either"."""
        return next(filter(None, (_INDEXES.get(label_key(axis.name)) for axis in self.block.axes)), None)


def recognise(
    document: Document, chosen: list[int] | None, select_index: str | None, rule: BandRule, given: Mapping[str, str]
) -> SingleTable | TableSet:
    """The table that a document, or its `chosen` blocks, hold. `given` overrides the conventions that it states."""
    settings = _settings(document)
    metadata = document.metadata | {"name": ""} | settings.get("metadata", {})
    labels = {"name": document.metadata.get("name", ""), "metadata": metadata}
    stated = settings["age_basis"] if "age_basis" in settings else _stated_basis(document.metadata)
    options = {"age_basis": stated, "fractional": settings.get("fractional", "uniform"), **labels, **given}
    if not document.blocks:
        raise DataError("holds no table")
    content = metadata.get("content_type", "").casefold()
    options.setdefault("age_meaning", settings.get("age_meaning") or _implied_meaning(settings, content, options))
    if not settings:
        _check_content(metadata.get("content_type", ""), labels["name"], document.blocks)
    blocks = _chosen_blocks(document, chosen)
    if not settings:
        blocks = regular_blocks(blocks, metadata | {"name": labels["name"]}, rule)
        if notes := dict.fromkeys(note for block in blocks for note in block.notes):
            metadata["conversion"] = " ".join(notes)
    turned = settings.get("kind") != "RateTable"
    parts = [_part(block, settings.get(f"extrapolated_{block.place + 1}", []), turned) for block in blocks]
    if select_index is None and re.search(r"q\s*\[x\s*-\s*t\]", " ".join(metadata.values())) and not settings:
        select_index = "attained"
    whole = chosen is None or len(document.blocks) == 1
    reader = _Reader(settings if whole else {}, content, "issue" if settings else select_index)
    if chosen is not None:
        if (table := reader.joint(parts, _for_block(options, chosen[0]))) is None:
            raise DataError(f"has the blocks {listing(chosen)}, but they do not make one table", argument="block")
        return table
    if (table := reader.joint(parts, options)) is not None:
        return table
    tables = [reader.single(part, _for_block(options, part.block.place)) for part in parts]
    return TableSet(tables, age_basis=options["age_basis"], **labels)


def _chosen_blocks(document: Document, chosen: list[int] | None) -> list[RateBlock]:
    places = range(len(document.blocks))
    for place in chosen or ():
        if place not in places:
            raise DataError(f"has the blocks 0 to {places[-1]}, not {place}", argument="block")
    return [replace(document.blocks[place], place=place) for place in chosen or places]


@dataclass(frozen=True)
class _Reader:
    settings: dict[str, Any]
    content: str
    select_index: str | None

    def joint(self, parts: list[_Part], options: dict[str, Any]) -> SingleTable | None:
        """The one table that the blocks make together; None if they are separate tables."""
        kind, layouts = self.settings.get("kind"), [part.layout for part in parts]
        if kind == "DecrementTable":
            q = {cause: part.values[1] for cause, part in zip(self.settings["causes"], parts, strict=True)}
            return DecrementTable(pd.DataFrame(q), state=self.settings["state"], **self._radix, **options)
        if kind == "SelectTable" and layouts == [("age",)]:
            return SelectTable(pd.DataFrame(), self._ultimate(parts[0].values[1], parts[0], options), **options)
        if kind == "SelectionFactors" or (kind is None and "selection factor" in self.content):
            return _selection_factors(parts, options)
        if len(parts) == 1:
            return self.single(parts[0], options)
        if kind == "TableSet" or "projection" in self.content:
            return None
        if layouts in ([("age", "duration"), ("age",)], [("age", "duration"), _BESIDE]):
            return self._select(parts[0], parts[1], options)
        if layouts == [("age",), ("age", "duration")]:
            return self._select(parts[1], parts[0], options)
        return self._by_duration(parts, options) if _follow_on(parts) else None

    def single(self, part: _Part, options: dict[str, Any]) -> SingleTable:
        kind = self.settings.get("kind", "")
        values, marks = (frame[1] if len(part.layout) == 1 else frame for frame in (part.values, part.marks))
        labels = {key: value for key, value in options.items() if key != "fractional"}
        if kind == "RateTable":
            return RateTable(values, self.settings["edges"], extrapolated=marks, **labels)
        if kind == "ImprovementScale" or (kind in ("", "TableSet") and "projection" in self.content):
            if part.layout in (("age",), ("age", "calendar year")):
                return ImprovementScale(values, **{key: labels[key] for key in ("age_basis", "name", "metadata")})
        elif part.layout == _SURVIVORS or (part.layout == ("age",) and self._counts_lives(values)):
            return LifeTable.from_survivors(values.dropna(), **options)
        elif part.layout == ("age",):
            return LifeTable(values, extrapolated=marks, **self._radix, **options)
        elif part.layout == ("age", "calendar year"):
            return GenerationTable(values, **options)
        elif part.layout == ("age", label_key(CONTINUANCE)):
            return DurationTable(values.iloc[:, 1:], edges=values.columns, **options)
        elif part.layout == ("age", "duration") and (
            kind == "SelectTable" or not (kind == "DurationTable" or re.search("terminat|recover", self.content))
        ):
            return self._select(part, None, options)
        elif _follow_on([part]) or kind == "DurationTable":
            return self._by_duration([part], options)
        raise DataError(f"has a block of {part.block}, which is not a layout that Sojourn reads")

    def _counts_lives(self, values: pd.Series) -> bool:
        """The library files both q and l under "Life Table"; l starts at its radix, which is at least 1."""
        return self.content == "life table" and not self.settings and values.iloc[0] >= 1 and len(values) > 1

    @property
    def _radix(self) -> dict[str, Any]:
        return {"radix": self.settings["radix"]} if "radix" in self.settings else {}

    def _ultimate(self, q: pd.Series, part: _Part, options: dict[str, Any]) -> LifeTable:
        conventions = {key: options[key] for key in ("fractional", "age_basis", "age_meaning")}
        labels = self.settings.get("ultimate", {})
        return LifeTable(q, extrapolated=part.marks[1], **conventions, **self._radix, **labels)

    def _select(self, select: _Part, ultimate: _Part | None, options: dict[str, Any]) -> SelectTable:
        durations = range(select.origin, select.values.columns[-1] + 1)
        q, marks = (
            frame.reindex(columns=durations, fill_value=empty).set_axis(range(len(durations)), axis=1)
            for frame, empty in ((select.values, np.nan), (select.marks, False))
        )
        table, index = None, self.select_index or select.index
        if index == "either":
            raise DataError(
                'does not show whether its ages are at issue or attained: give select_index="issue" or "attained"'
            )
        if ultimate is not None:
            beside = ultimate.layout == _BESIDE and index != "attained"
            rates = ultimate.values[1]
            table = self._ultimate(rates.set_axis(rates.index + len(durations) * beside), ultimate, options)
        if index == "attained":
            by_issue = pd.concat({t: q[t].set_axis(q.index - t) for t in q.columns}, axis=1).sort_index()
            return SelectTable(by_issue, table, **options)
        if index is None and table is not None and _looks_attained(q, table):
            warn(
                "the select block looks indexed by attained age, but is read by issue age as the file does not say. "
                'Check it against the source, and give select_index="attained" or select_index="issue"'
            )
        return SelectTable(q, table, extrapolated=marks, **options)

    def _by_duration(self, parts: list[_Part], options: dict[str, Any]) -> DurationTable:
        aged = len(parts[0].layout) == 2
        if aged and (self.select_index or parts[0].index) not in (None, "issue"):
            raise DataError(f"has a block of {parts[0].block}; such rates are read only by the age at issue or onset")
        q, marks = (
            pd.concat([frame if aged else frame[1] for frame in frames], axis=int(aged), ignore_index=True)
            for frames in ([part.values for part in parts], [part.marks for part in parts])
        )
        edges = self.settings.get("edges") or np.append(
            _edges(parts[0])[0], [*(e for p in parts for e in _edges(p)[1:])]
        )
        return DurationTable(q, edges=edges, extrapolated=marks, on=self.settings.get("on", "duration"), **options)


def _selection_factors(parts: list[_Part], options: dict[str, Any]) -> SelectionFactors:
    select, *ultimate = parts
    if select.layout != ("age", "duration") or any((part.values != 1).any(axis=None) for part in ultimate):
        raise DataError("holds Selection Factors, which are read only by issue age and duration, and must end at 1")
    factors = select.values.set_axis(select.values.columns - select.origin, axis=1)
    return SelectionFactors(factors, **{key: options[key] for key in ("age_basis", "name", "metadata")})


def _settings(document: Document) -> dict[str, Any]:
    try:
        settings = {key: json.loads(text) for key, text in document.settings.items()}
    except (ValueError, RecursionError):
        raise DataError("is damaged: a line of Sojourn's settings is not JSON") from None
    if settings and (version := settings.get("format_version")) != FORMAT_VERSION:
        raise DataError(f"has format_version {version!r}; this release reads {FORMAT_VERSION}. Upgrade it")
    return settings


def _check_content(content: str, name: str, blocks: list[RateBlock]) -> None:
    if _NOT_RATES.search(content) and "lapse" not in name.casefold():
        raise DataError(f"holds {content}, which are not rates of decrement or of improvement")
    if re.search("projection|selection", content, re.IGNORECASE) or not _NAMED_AS_FACTORS.search(name):
        return
    if all((block.values > 1).any(axis=None) for block in blocks):
        raise DataError(f"holds factors or costs, by its name {name!r} and its cells above 1; these are not rates")
    warn(f"by its name, {name!r} may hold factors or costs, but its cells are read as probabilities")


def _stated_basis(metadata: dict[str, str]) -> str | None:
    """The age basis that the name and descriptions state, in words or else by initials, if they agree."""
    text = " ".join(value for key, value in metadata.items() if key.startswith(("name", "description")))
    found = [basis for basis in _BASES if re.search(rf"\bage {basis}\b|\b{basis} birthday", text, re.IGNORECASE)]
    found = found or [basis for basis, initials in _BASES.items() if re.search(rf"\b{initials}\b", text)]
    return found[0] if len(found) == 1 else None


def _implied_meaning(settings: dict[str, Any], content: str, options: dict[str, Any]) -> str | None:
    """What the ages of a file that does not say must mean; None leaves it to the kind of table."""
    if options["age_basis"] is None:
        return None
    if _OF_A_POPULATION.search(content):
        # The library calls a national life table, whose q runs from one birthday to the next, "age nearest birthday".
        return "exact" if options["age_basis"] == "nearest" else "attained"
    if content:
        return "issue"  # insurers' tables come from studies by age at issue and policy year
    is_a_graduation = settings.get("kind") == "LifeTable" and settings.get("fractional") == "constant"
    return "attained" if is_a_graduation else None


def _for_block(options: dict[str, Any], place: int) -> dict[str, Any]:
    """The options for one block that is read as a table by itself."""
    metadata = options["metadata"]
    shared = {key: value for key, value in metadata.items() if not re.fullmatch(r"description_\d+", key)}
    return options | {"metadata": shared | {"description_1": metadata.get(f"description_{place + 1}", "")}}


def _part(block: RateBlock, runs: list[list[int]], age_first: bool) -> _Part:
    if not re.fullmatch(r"0+([.,]0*)?", block.scaling):
        raise DataError(f"has a scaling factor of {block.scaling[:20]}; only unscaled tables are read")
    values = block.values
    marks = pd.DataFrame(False, values.index, values.columns)
    for at, first, last in runs:
        marks.loc[first:last, marks.columns == at] = True
    labels = list(zip(block.axes, values.axes, strict=False))
    for axis, found in labels:
        if axis.name != CONTINUANCE:
            _check(axis, found, block)
    layout = block.meanings
    periods = [min(found[0], found[0] if axis.first is None else axis.first) for axis, found in labels]
    origin = min((first for first, meaning in zip(periods, layout, strict=True) if meaning in PERIODS), default=1)
    if origin < 0:
        raise DataError(f"has a block of {block} with a negative duration")
    if age_first and layout[1:] == ("age",):
        layout, values, marks = layout[::-1], values.T, marks.T
    return _Part(block, layout, values, marks, min(origin, 1))


def _check(axis: Axis, found: pd.Index, block: RateBlock) -> None:
    if (gaps := np.diff(found) != 1).any() or axis.step not in (None, 1, 0):
        step = (
            f"{found[gaps.argmax() + 1]} follows {found[gaps.argmax()]}" if gaps.any() else f"the step is {axis.step}"
        )
        raise DataError(
            f"has a block of {block} in which {step}; only ages are read in bands. If the file has other blocks, "
            "block= reads one alone"
        )
    if axis.last is not None and found[-1] < axis.last:
        cause = f"the file declares {axis} but its cells stop at {found[-1]}; it may be cut short"
        warn(cause)


def _edges(part: _Part) -> Any:
    periods = part.values.axes[len(part.layout) - 1].to_numpy()
    return (np.append(periods, periods[-1] + 1) - part.origin) / PERIODS[part.layout[-1]]


def _follow_on(parts: list[_Part]) -> bool:
    """Whether the blocks are successive runs of periods, such as months and then years, for the same ages."""
    ages = parts[0].layout[:-1]
    if ages not in ((), ("age",)) or any(part.layout[:-1] != ages or part.layout[-1] not in PERIODS for part in parts):
        return False
    return all(
        abs(_edges(before)[-1] - _edges(after)[0]) < SAME_TIME
        and (not ages or before.values.index.equals(after.values.index))
        for before, after in pairwise(parts)
    )


def _looks_attained(q: pd.DataFrame, ultimate: LifeTable) -> bool:
    """Whether newer lives lie above older ones when rows are issue ages, and never when rows are attained ages."""
    by_attained = q.assign(ultimate=ultimate.rates).to_numpy()
    by_issue = q.to_numpy()
    return bool((by_issue[1:, :-1] > by_issue[:-1, 1:]).any() and not (np.diff(by_attained, axis=1) < 0).any())
