"""The report as one HTML file that needs nothing else."""

import io
import warnings
from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from sojourn.errors import SojournError
from sojourn.reporting.document import Block, Paragraphs, Plot, Section, TableBlock, shown

_MOST_ROWS = 130
_MOST_COLUMNS = 32
_PLAIN = ("age", "issue_age", "duration", "year", "time", "row")
_HEADINGS = {
    "p_value": "p",
    "p_adjusted": "adjusted p",
    "std_error": "std. error",
    "loglik": "log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "delta_aic": "ΔAIC",
    "delta_bic": "ΔBIC",
}
_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "svg.fonttype": "none",  # the browser draws the text, in any script
    "svg.hashsalt": "sojourn",  # or else the identifiers differ from run to run
    "axes.edgecolor": "#6b7785",
    "savefig.dpi": 170,
}


def page(sections: Sequence[Section], **heading: Any) -> str:
    templates = Environment(loader=PackageLoader("sojourn.reporting"), autoescape=True, undefined=StrictUndefined)
    laid_out = [{"title": section.title, "rows": list(_rows(section.blocks))} for section in sections]
    return templates.get_template("report.html").render(sections=laid_out, **heading)


def _rows(blocks: Sequence[Block]) -> Iterator[dict[str, Any]]:
    """Neighbouring plots and narrow tables stand side by side."""
    views = [_view(block) for block in blocks if _on_page(block)]
    for wide, group in groupby(views, lambda view: view["wide"]):
        yield {"wide": wide, "blocks": list(group)}


def _on_page(block: Block) -> bool:
    if isinstance(block, TableBlock):
        return block.caption is not None and not block.frame.empty
    return isinstance(block, Plot) or bool(block.lines)


def _view(block: Block) -> dict[str, Any]:
    if isinstance(block, Paragraphs):
        return {"kind": "notes", "wide": True, "heading": block.heading, "lines": list(dict.fromkeys(block.lines))}
    if isinstance(block, TableBlock):
        return _table(block)
    try:
        return {"kind": "plot", "wide": False, "caption": block.caption, "detail": block.detail, "image": _image(block)}
    except SojournError as error:
        return {"kind": "notes", "wide": False, "heading": block.caption, "lines": [f"Not drawn: {error}."]}


def _table(table: TableBlock) -> dict[str, Any]:
    frame = table.frame.iloc[:_MOST_ROWS, :_MOST_COLUMNS]
    columns = [frame.iloc[:, place] for place in range(frame.shape[1])]
    numeric = [pd.api.types.is_numeric_dtype(column) and column.dtype != bool for column in columns]
    places = table.decimals if isinstance(table.decimals, Mapping) else dict.fromkeys(frame.columns, table.decimals)
    cells = [[_cell(value, one.name, places.get(one.name)) for value in one.tolist()] for one in columns]
    flagged = list(table.flagged) or [False] * len(frame)
    return {
        "kind": "table",
        "wide": table.wide,
        "dense": frame.shape[1] > 12 or len(frame) > 24,
        "caption": table.caption,
        "headings": list(zip(map(_heading, frame.columns), numeric, strict=True)),
        "rows": [(list(zip(row, numeric, strict=True)), flag) for *row, flag in zip(*cells, flagged, strict=False)],
        "cut": frame.shape != table.frame.shape,
    }


def _heading(column: Any) -> str:
    return _HEADINGS.get(column, str(column).replace("_", " "))


def _cell(value: Any, column: object, decimals: int | None) -> str:
    if not isinstance(value, int | float) or pd.isna(value):
        return shown(value)
    if column in _PLAIN:
        return f"{value:.8g}"
    if column in ("p_value", "p_adjusted"):
        return f"{value:.4f}" if value >= 1e-4 else "< 0.0001"
    return shown(value) if decimals is None or isinstance(value, int) else f"{value:z,.{decimals}f}".replace("-", "−")


def _image(plot: Plot) -> str:
    """An SVG image, in which nothing can run and nothing can be fetched."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, file = Figure((4.9, 3.4), layout="constrained"), io.BytesIO()
        plot.draw(figure.subplots())
        figure.savefig(file, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type", "Format")))
    return "data:image/svg+xml;base64," + b64encode(file.getvalue()).decode()
