"""The report as a workbook: the first screen, a sheet for each table, and the figures of results.json."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from sojourn._files.sheets import number_format, table_sheet
from sojourn._files.xlsx import CellFormat, Sheet, Styled
from sojourn.reporting.document import TOPICS, FirstScreen
from sojourn.reporting.vocabulary import Vocabulary

_BOLD = CellFormat(bold=True)
_RATIOS = [name + by for name in ("ratio", "lower", "upper", "credibility", "credible_ratio") for by in ("", "_amount")]
_OWN_SHEETS = ("cov", "conf_int", "params", "std_errors", "account")


def sheets(
    first: FirstScreen, tables: Mapping[str, pd.DataFrame], figures: Mapping[str, Any], words: Vocabulary
) -> dict[str, Sheet]:
    summary = Sheet(list(_summary(first, words)), [_BOLD, CellFormat(wrap=True)], [28, 120])
    listed = Sheet(list(_flattened(figures)), widths=[44, 20])
    return {"summary": summary, **{name: _table(frame) for name, frame in tables.items()}, "figures": listed}


def _summary(first: FirstScreen, words: Vocabulary) -> Iterator[list[Any]]:
    yield from ([first.title], [Styled(first.about, CellFormat())], [])
    for label, figure, detail in first.headlines:
        yield [words.sentence(label), f"{figure} ({words.phrase(detail)})" if detail else figure]
    for topic, heading in TOPICS.items():
        verdicts = [f"{verdict.outcome} {verdict.text}" for verdict in first.verdicts if topic == "found"]
        for place, line in enumerate([*first.on(topic), *verdicts]):
            yield from [[None, words.sentence(line)]] if place else [[], [heading, words.sentence(line)]]


def _table(frame: pd.DataFrame) -> Sheet:
    formats = dict.fromkeys(("p_value", "p_adjusted"), "0.0000")
    return table_sheet(frame, formats | dict.fromkeys(_RATIOS if {"actual", "ratio"} <= set(frame) else (), "0.0%"))


def _flattened(content: Mapping[str, Any], *path: str) -> Iterator[list[Any]]:
    """A row for each figure, labelled by the keys that lead to it; but not those that have a sheet of their own."""
    for key, value in content.items():
        if not isinstance(value, dict):
            values = value if isinstance(value, list | tuple) else [value]
            styled = [Styled(one, CellFormat(number_format(pd.Series([one])), align="left")) for one in values]
            yield [": ".join([*path, str(key)]).replace("_", " "), *styled]
        elif key not in _OWN_SHEETS:
            yield from _flattened(value, *path, str(key))
