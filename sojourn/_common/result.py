"""What every result offers: a table, a summary, a view in notebooks and a plot."""

from abc import ABC, abstractmethod
from html import escape
from importlib import import_module
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHOWN_ROWS = 30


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


class Plotted:
    """A result that `sojourn.reporting` can draw. It is looked up late, so that matplotlib loads only when asked."""

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw on `ax`, or on a new figure, and return the axes."""
        drawn: Axes = import_module("sojourn.reporting").plot(self, ax, **options)
        return drawn
