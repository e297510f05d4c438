"""The first screen and the sections, laid out in rows."""

from collections.abc import Iterator, Sequence
from itertools import count, groupby
from string import ascii_uppercase
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from sojourn import __version__
from sojourn.errors import SojournError
from sojourn.reporting.document import (
    TOPICS,
    Block,
    FirstScreen,
    Formulas,
    Panels,
    Paragraphs,
    Plot,
    Section,
    TableBlock,
)
from sojourn.reporting.mathematics import typeset
from sojourn.reporting.page.charts import charts, page_style
from sojourn.reporting.page.tables import table_view
from sojourn.reporting.vocabulary import Vocabulary

_MOST_DECISIONS = 5  # on the first screen; the rest follow it


def page(first: FirstScreen, sections: Sequence[Section], words: Vocabulary) -> str:
    templates = Environment(loader=PackageLoader("sojourn.reporting"), autoescape=True, undefined=StrictUndefined)
    templates.filters |= {"sentence": words.sentence, "phrase": words.phrase, "label": words.label, "typeset": typeset}
    topics = {topic: first.on(topic) for topic in TOPICS}
    if further := topics["decide"][_MOST_DECISIONS:]:
        sections = [Section("Further points to decide", [Paragraphs(further)]), *sections]
        topics["decide"][_MOST_DECISIONS:] = [f"Section 1 has {len(further)} more."]
    numbers, letters, laid_out = count(1), iter(ascii_uppercase), []
    with page_style():
        for section in sections:
            if rows := list(_rows(section.blocks, words)):
                number = f"Appendix {next(letters)}" if section.is_appendix else str(next(numbers))
                laid_out.append({"number": number, "title": section.title, "rows": rows})
    return templates.get_template("report.html").render(
        first=first, topics=topics, headings=TOPICS, sections=laid_out, version=__version__
    )


def _rows(blocks: Sequence[Block], words: Vocabulary) -> Iterator[dict[str, Any]]:
    """Neighbouring plots and narrow tables stand side by side, in twos."""
    views = [_view(block, words) for block in blocks if _on_page(block)]
    for wide, group in groupby(views, lambda view: view["wide"]):
        listed, step = list(group), 1 if wide else 2
        yield from ({"wide": wide, "blocks": listed[at : at + step]} for at in range(0, len(listed), step))


def _on_page(block: Block) -> bool:
    if isinstance(block, TableBlock):
        return block.caption is not None and not block.frame.empty
    return isinstance(block, Plot | Panels) or bool(block.lines)


def _view(block: Block, words: Vocabulary) -> dict[str, Any]:
    if isinstance(block, Paragraphs | Formulas):
        kind = "notes" if isinstance(block, Paragraphs) else "formulas"
        return {"kind": kind, "wide": True, "heading": block.heading, "lines": list(dict.fromkeys(block.lines))}
    if isinstance(block, TableBlock):
        return table_view(block, words)
    try:
        drawn = charts({"": block.draw}, block.height) if isinstance(block, Plot) else charts(block.drawings)
    except SojournError as error:
        return {"kind": "notes", "wide": False, "heading": block.caption, "lines": [f"Not drawn: {error}."]}
    wide = isinstance(block, Panels)
    return {"kind": "plot", "wide": wide, "caption": block.caption, "detail": block.detail, "charts": drawn}
