"""Plots for the page. matplotlib draws the marks and chooses the ticks; the page sets all the text.

So labels keep their size on a phone and on paper, a legend wraps and covers no data, and a plot takes a quarter of
the time, most of which matplotlib would spend in measuring text.
"""

import io
import warnings
from base64 import b64encode
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sojourn.reporting.document import Drawing
from sojourn.reporting.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INCHES, _PANEL_INCHES = 4.6, 3.2
_LETTERS, _PANEL_LETTERS = 40, 26  # of tick labels, that fit under a plot on a phone or on A4
_GLYPHS = {"o": "●", ".": "●", "s": "■", "^": "▲", "D": "◆", "v": "▼", "P": "✚", "X": "✖", "|": "|", "+": "+"}
_STYLE: dict[Any, Any] = {
    "svg.hashsalt": "sojourn",  # or else the identifiers differ from run to run
    "savefig.dpi": 170,
    "savefig.facecolor": "none",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 9),
}


class Tick(NamedTuple):
    percent: float
    text: str


class LegendEntry(NamedTuple):
    """`dashes` is None for marks with no line."""

    text: str
    colour: str
    dashes: str | None
    glyph: str


class ColourBar(NamedTuple):
    label: str
    low: str
    high: str
    colours: list[str]


class Chart(NamedTuple):
    title: str
    image: str
    height: float
    background: str
    x_label: str
    y_label: str
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    legend_title: str
    legend: list[LegendEntry]
    colour_bar: ColourBar | None

    @property
    def has_long_names(self) -> bool:
        """They are set above their rows, since beside them they would leave no room for the marks."""
        return any(len(tick.text) > canvas.SHORT_NAME and tick.text.strip("−0123456789.,") for tick in self.y_ticks)


@contextmanager
def page_style() -> Iterator[None]:
    """The same drawing whatever the user's own settings."""
    from matplotlib import style

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def charts(drawings: Mapping[str, Drawing], height: float = 0.75) -> list[Chart]:
    """A chart for each drawing, all on the same scales."""
    from matplotlib.figure import Figure

    width, letters = (_INCHES, _LETTERS) if len(drawings) < 3 else (_PANEL_INCHES, _PANEL_LETTERS)
    axes = {title: Figure((width, width * height)).add_axes((0, 0, 1, 1)) for title in drawings}
    for title, ax in axes.items():
        drawings[title](ax)
    if len(axes) > 1:
        _share_scales(list(axes.values()))
    return [_chart(title, ax, height, letters) for title, ax in axes.items()]


def _share_scales(axes: list["Axes"]) -> None:
    x, y = np.array([ax.get_xlim() for ax in axes]), np.array([ax.get_ylim() for ax in axes])
    for ax in axes:
        ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))


def _chart(title: str, ax: "Axes", height: float, letters: int) -> Chart:
    from matplotlib.colors import to_hex

    colour_bar, (legend_title, legend) = _colour_bar(ax), _legend(ax)
    (x_label, x_ticks), (y_label, y_ticks) = _scale(ax.xaxis, letters), _scale(ax.yaxis)
    image, background = _marks(ax), to_hex(ax.get_facecolor())
    return Chart(title, image, height, background, x_label, y_label, x_ticks, y_ticks, legend_title, legend, colour_bar)


def _marks(ax: Any) -> str:
    """An SVG image, in which nothing can run and nothing can be fetched."""
    ax.set_axis_off()
    ax.set_position((0, 0, 1, 1))
    ax.set_title("", y=1)  # a fixed place, so that nothing is measured to find one
    file = io.BytesIO()
    ax.figure.savefig(file, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type", "Format")))
    return "data:image/svg+xml;base64," + b64encode(file.getvalue()).decode()


def _scale(axis: Any, letters: float = np.inf) -> tuple[str, list[Tick]]:
    """The label of an axis, and as many of its ticks as have room."""
    from matplotlib.ticker import LogFormatter

    values, formatter, to_line = axis.get_majorticklocs(), axis.get_major_formatter(), axis.get_transform().transform
    texts = (
        [f"{value:g}" for value in values] if isinstance(formatter, LogFormatter) else formatter.format_ticks(values)
    )
    low, high = to_line(axis.get_view_interval())
    places = 100 * (to_line(np.asarray(values, dtype=float)) - low) / (high - low)
    ticks = [Tick(round(at, 2), _text(text)) for at, text in zip(places, texts, strict=True) if -1e-6 < at < 100 + 1e-6]
    step = int(len(ticks) * max((len(tick.text) + 1 for tick in ticks), default=0) // letters) + 1
    unit = f", in units of {formatter.get_offset()}" if formatter.get_offset() else ""
    return _text(axis.get_label_text()) + unit, ticks[::step]


def _legend(ax: "Axes") -> tuple[str, list[LegendEntry]]:
    if (legend := ax.get_legend()) is None:
        return "", []
    legend.remove()
    pairs = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return _text(legend.get_title().get_text()), [_entry(_text(text.get_text()), mark) for text, mark in pairs]


def _entry(text: str, mark: Any) -> LegendEntry:
    from matplotlib.colors import to_hex
    from matplotlib.lines import Line2D

    if not isinstance(mark, Line2D):
        return LegendEntry(text, to_hex(np.ravel(mark.get_facecolor())[:3].tolist() or "grey"), None, "■")
    colour, line = to_hex(mark.get_color()), mark.get_linestyle()
    pattern = () if line == "-" else dict(zip(canvas.COLOURS, canvas.DASHES, strict=True)).get(colour) or (3, 2)
    dashes = None if line == "None" else " ".join(f"{1.6 * length:g}" for length in pattern) or "none"
    return LegendEntry(text, colour, dashes, _GLYPHS.get(str(mark.get_marker()), ""))


def _colour_bar(ax: "Axes") -> ColourBar | None:
    from matplotlib.colors import to_hex

    for mesh in (*ax.collections, *ax.images):
        if mesh.colorbar is not None:
            mesh.colorbar.ax.set_visible(False)
            low, high = (f"{end:+.2g}".replace("-", "−") for end in mesh.get_clim())
            colours = [to_hex(colour) for colour in mesh.get_cmap()(np.linspace(0, 1, 9))]
            return ColourBar(_text(mesh.colorbar.ax.get_ylabel()), low, high, colours)
    return None


def _text(literal: str) -> str:
    """The inverse of `canvas.literal`."""
    return literal.replace(r"\$", "$").strip()
