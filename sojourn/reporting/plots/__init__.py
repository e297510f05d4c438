"""Every plot, chosen by the class of the result and then by its kind."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Unpack

from sojourn._common.docstrings import with_keywords
from sojourn._common.labels import listing, position
from sojourn._common.result import DrawingOptions, PlotKind
from sojourn.diagnostics import ActualToExpected, CurveCheck, Diagnosis, ProbabilityPlot, Residuals
from sojourn.errors import ModelError
from sojourn.estimation import AalenJohansen, Fit, JointSet, NelsonAalen, RateRatios, SurvivalCurve
from sojourn.experience import Cells
from sojourn.graduation import Graduation, Graduations
from sojourn.reporting.plots import curves, deviations, factors, rates, ratios, tables, trend, values
from sojourn.tables.labelled import Labelled
from sojourn.trend import Backtest, Projection, TrendFit
from sojourn.valuation import HeadCounts, Valuation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS: dict[type, dict[str, Callable[..., None]]] = {
    Cells: {"rates": rates.crude, "exposure": rates.exposure},
    Fit: {"rates": rates.fitted},
    Graduation: {"rates": rates.graduated, "slices": tables.graduated_slices},
    Graduations: {"rates": tables.classes},
    TrendFit: {"term": trend.term, "map": trend.residual_map, "residuals": trend.residuals},
    Projection: {"fan": trend.fan, "improvements": trend.improvements},
    Backtest: {"coverage": trend.coverage},
    Labelled: {"rates": tables.table},
    JointSet: {"contour": curves.contour},
    RateRatios: {"forest": factors.forest},
    HeadCounts: {"curves": values.head_counts},
    NelsonAalen: {"cumulative": curves.cumulative, "smoothed": curves.smoothed},
    AalenJohansen: {"probabilities": curves.occupation},
    SurvivalCurve: {"survival": curves.survival},
    CurveCheck: {"curves": curves.check},
    Residuals: {"curves": lambda residuals, ax: curves.check(residuals.curve, ax)},
    ProbabilityPlot: {"points": curves.probability_plot},
    Diagnosis: {"residuals": deviations.residuals, "map": deviations.heat_map, "normal": deviations.normal},
    ActualToExpected: {"ratios": ratios.ratios},
    Valuation: {
        "reserves": values.reserves,
        "probabilities": values.probabilities,
        "cash_flows": values.cash_flows,
        "distribution": values.distribution,
    },
}


@with_keywords(DrawingOptions)
def plot(
    result: object, ax: "Axes | None" = None, *, kind: PlotKind | None = None, **options: Unpack[DrawingOptions]
) -> "Axes":
    """Draw a result. `result.plot(...)` does the same.

    Parameters
    ----------
    result : result
        Cells, a fit, a graduation, a table, a curve, a diagnosis, a valuation or any other result that has a plot.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.
    kind : str, optional
        Which plot to draw, where there are several. The default is the first of these: for cells "rates" and
        "exposure"; for a graduation "rates" and "slices"; for Nelson-Aalen "cumulative" and "smoothed"; for a diagnosis
        "residuals", "map" and "normal"; for a trend "term", "map" and "residuals"; for a projection "fan" and
        "improvements"; and for a valuation "reserves", "probabilities", "cash_flows" and "distribution".

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Raises
    ------
    ModelError
        If the result has no plot of that kind, or the plot does not take an option. The message lists the choices.

    Examples
    --------
    >>> import sojourn as sj
    >>> from matplotlib.figure import Figure
    >>> ax = sj.reporting.plot(sj.LifeTable([0.01, 0.02, 0.04], 60), Figure().subplots())
    >>> len(ax.lines)
    1
    """
    kinds = next((found for owner, found in _KINDS.items() if isinstance(result, owner)), None)
    if kinds is None:
        raise ModelError(f"there is no plot of a {type(result).__name__}")
    draw = list(kinds.values())[0 if kind is None else position(kind, list(kinds), "kind of plot")]
    known = list(inspect.signature(draw).parameters)[2:]
    if unknown := sorted(options.keys() - set(known)):
        raise ModelError(f"this plot has no option {listing(unknown)}; it takes {listing(['kind', *known])}")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    draw(result, ax, **options)
    return ax
