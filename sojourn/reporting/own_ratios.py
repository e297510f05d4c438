"""The experience against the table and the law that were estimated from it, on every axis that it has."""

from collections.abc import Iterator
from typing import Any

from sojourn._common.labels import Transition
from sojourn._common.time_scales import running_scales
from sojourn.diagnostics import ActualToExpected, actual_to_expected
from sojourn.errors import SojournError
from sojourn.estimation import Fit
from sojourn.estimation.results.view import fit_view
from sojourn.experience import Cells, Panel
from sojourn.experience.views import view
from sojourn.graduation import Graduation, Graduations
from sojourn.graduation.view import GraduationView
from sojourn.reporting.parts.ratios import OwnRatiosPart

_MOST_TRANSITIONS = 3
_MOST_LEFT_OUT = 1.02  # a table may leave out its oldest ages; with more events than this, the cells are of other lives


def against_table(
    graduation: Graduation | Graduations, experience: Any, cells: Cells | None, in_appendix: bool
) -> Iterator[OwnRatiosPart]:
    """On the finest cells that hold the same lives, so that what the table pools can be seen."""
    own, selection = graduation.cells, view(graduation.cells).selection
    whole = GraduationView(graduation).source if isinstance(graduation, Graduation) else own
    for source in (source for source in (experience, cells, whole) if isinstance(source, Cells)):
        chosen = source.where({axis: at for axis, at in selection.items() if axis in source.axes})
        ratios = _ratios(chosen, graduation, source.axes, graduation.transition)
        if ratios is not None and (source is whole or 1 - 1e-9 < ratios.total["actual"] / own.events < _MOST_LEFT_OUT):
            yield OwnRatiosPart(
                ratios,
                "the graduated table",
                "graduation",
                _pooled(source, own.axes),
                in_appendix,
                graduation.by_amounts,
            )
            return


def against_law(fit: Fit, cells: Cells | None, in_appendix: bool) -> Iterator[OwnRatiosPart]:
    if fit.data is None or isinstance(fit.data, Panel) or cells is None or len(fit.transitions) > _MOST_TRANSITIONS:
        return
    cells = fit.data if isinstance(fit.data, Cells) else cells
    for place, pair in enumerate(fit.transitions):
        if (ratios := _ratios(fit.data, fit, cells.axes, pair)) is not None:
            pooled = _pooled(cells, (*fit.levels, *fit.intensity(pair[1], pair[0]).scales))
            yield OwnRatiosPart(
                ratios,
                "the fitted law",
                "fit" + f"_{place + 1}" * bool(place),
                pooled,
                in_appendix,
                fit_view(fit).by_amounts,
            )


def _ratios(data: Any, basis: Any, axes: tuple[str, ...], pair: Transition) -> ActualToExpected | None:
    """None where the basis expects nothing, or cannot be read on this experience; its tests then say so."""
    try:
        return actual_to_expected(data, basis, axes, state=pair[0], to=pair[1])
    except SojournError:
        return None


def _pooled(cells: Cells, used: tuple[str, ...]) -> list[str]:
    """The axes of the cells on which rates that depend on the axes `used` do not depend at all."""
    return [axis for axis in cells.axes if not running_scales([axis]) & running_scales(used)]
