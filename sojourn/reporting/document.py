"""What a report is made of. The page, the workbook and the JSON file are three views of the same sections."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Drawing: TypeAlias = Callable[["Axes"], object]
Topic: TypeAlias = Literal["studied", "found", "priced", "assumed", "decide"]


@dataclass(frozen=True)
class TableBlock:
    """A frame, without its index. With a `name` it goes to the workbook, and with a `caption` to the page.

    With an empty caption it stands beside the plot before it.
    The columns in `percent` hold fractions, and are shown in per cent.
    """

    frame: pd.DataFrame
    name: str | None = None
    caption: str | None = None
    flagged: Sequence[bool] = ()
    wide: bool = False
    decimals: int | Mapping[str, int] | None = None
    percent: Sequence[str] = ()
    detail: str = ""


@dataclass(frozen=True)
class Plot:
    """It is drawn only for the page, with `height` as a share of its width."""

    draw: Drawing
    caption: str
    detail: str = ""
    height: float = 0.6


@dataclass(frozen=True)
class Panels:
    """Small plots on shared axes, each under its title."""

    drawings: Mapping[str, Drawing]
    caption: str
    detail: str = ""


@dataclass(frozen=True)
class Formulas:
    """Formulas, written as laws write them, each with a remark."""

    lines: Sequence[tuple[str, str]]
    heading: str = ""


@dataclass(frozen=True)
class Paragraphs:
    lines: Sequence[str]
    heading: str = ""


class Headline(NamedTuple):
    label: str
    figure: str
    detail: str = ""


class Line(NamedTuple):
    """A sentence or two for the first screen."""

    topic: Topic
    text: str


class Verdict(NamedTuple):
    subject: str
    passed: bool | None
    text: str

    @property
    def outcome(self) -> str:
        return f"{self.subject} {'is not tested' if self.passed is None else 'passes' if self.passed else 'fails'}."


Block: TypeAlias = TableBlock | Plot | Panels | Formulas | Paragraphs


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]
    is_appendix: bool = False


class Part:
    """One subject of the report: a section, and what it adds to the first screen, the appendix and the JSON file.

    Parts that have the same title share a section.
    """

    title = ""

    def blocks(self) -> Iterable[Block]:
        return ()

    def appendix(self) -> Iterable[Block]:
        return ()

    def lines(self) -> Iterable[Line]:
        return ()

    def verdicts(self) -> Iterable[Verdict]:
        return ()

    def headlines(self) -> Iterable[Headline]:
        return ()

    def figures(self) -> dict[str, Any]:
        """Entries for the top level of results.json."""
        return {}


@dataclass(frozen=True)
class FirstScreen:
    """What a reader needs before any section: the page and the workbook both open on it."""

    title: str
    about: str
    headlines: Sequence[Headline]
    verdicts: Sequence[Verdict]
    lines: Sequence[Line]

    def on(self, topic: Topic) -> list[str]:
        return list(dict.fromkeys(line.text for line in self.lines if line.topic == topic))


TOPICS: dict[Topic, str] = {
    "studied": "What was studied",
    "found": "What was found",
    "priced": "What is priced",
    "decide": "What needs a decision",
    "assumed": "What was pooled or assumed",
}


def shown(value: object, digits: int = 5) -> str:
    """A value for reading. The workbook and the JSON file keep every digit."""
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return ""
    if not isinstance(value, float | int) or isinstance(value, bool):
        return str(value)
    size = abs(value)
    if size < 1e15 and (size >= 10 ** (digits - 1) or value == round(value)):
        text = f"{value + 0:,.0f}"
    else:
        text = f"{value:#,.{digits}g}" if size >= 1e-4 else f"{value:.{digits - 1}e}"
    return text.rstrip(".").replace("-", "−").replace("inf", "∞")
