"""What every result offers: a table, a summary, a view in notebooks and a plot."""

from abc import ABC, abstractmethod
from html import escape
from importlib import import_module
from typing import TYPE_CHECKING, Literal, TypeAlias, TypedDict, Unpack

import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.docstrings import with_keywords

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHOWN_ROWS = 30

PlotKind: TypeAlias = (
    Literal["rates", "exposure", "slices", "contour", "cumulative", "smoothed", "survival", "curves", "points"]
    | Literal["residuals", "map", "normal", "ratios", "reserves", "probabilities", "cash_flows", "distribution"]
    | Literal["term", "fan", "improvements", "coverage", "forest"]
)


class Result(ABC):
    """A result gives `to_frame` and `_title`; its text and notebook views follow from them."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The figures as a labelled table."""

    @abstractmethod
    def _title(self) -> str:
        """One line that says what this is."""

    def _remarks(self) -> tuple[str, ...]:
        """Sentences to print under the table."""
        return ()

    def summary(self) -> str:
        """The result as text for people."""
        frame = self.to_frame()
        table = [frame.to_string(max_rows=SHOWN_ROWS, float_format="{:.6g}".format)] if len(frame) else []
        return "\n".join([self._title(), *table, *self._remarks()])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        table = self.to_frame().to_html(max_rows=SHOWN_ROWS, float_format="{:.6g}".format)
        remarks = "".join(f"<p>{escape(remark)}</p>" for remark in self._remarks())
        heading = f"<p><b>{escape(self._title())}</b></p>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{table}{remarks}</div>'


class DrawingOptions(TypedDict, total=False):
    """The keywords of all plots. Each plot takes a few of them, and names them if given another.

    Parameters
    ----------
    along : str, optional
        The axis along which rates, ratios or residuals are drawn, such as "age" or "duration".
    to, state : str or int, optional
        The transition of a fit to draw. For Aalen-Johansen, `state` is the state in which lives start.
    transition : str, optional
        The transition of a diagnosis or of rate ratios, such as "active>dead".
    times : array_like, optional
        The times at which a fit's rate is drawn. By default they span the data.
    x, y : str, optional
        The two parameters on whose plane a confidence set is drawn.
    bandwidth : float, optional
        The years on either side over which a Nelson-Aalen estimate is smoothed.
    amounts : bool, optional
        Whether ratios of actual to expected are by amounts or by lives. By default both are drawn.
    term : str, optional
        The term of a trend model to draw. By default it is the first period index.
    ages : int or list of int, optional
        The ages in the fan chart of a projection.
    size, seed : int, optional
        The number of histories behind the distribution of a valuation (20,000), and their seed (0).
    """

    along: str | None
    to: str | int | None
    state: str | int | None
    transition: str | None
    times: ArrayLike | None
    x: str | None
    y: str | None
    bandwidth: float | None
    amounts: bool
    term: str | None
    ages: ArrayLike | None
    size: int
    seed: int


class Plotted:
    """A result that `sojourn.reporting` can draw. It is looked up late, so that matplotlib loads only when asked."""

    @with_keywords(DrawingOptions)
    def plot(
        self, ax: "Axes | None" = None, *, kind: PlotKind | None = None, **options: Unpack[DrawingOptions]
    ) -> "Axes":
        """Draw the result.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            The axes to draw on. By default a new figure is made.
        kind : str, optional
            Which plot to draw, where there are several; `sojourn.reporting.plot` lists them.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        drawn: Axes = import_module("sojourn.reporting").plot(self, ax, kind=kind, **options)
        return drawn
