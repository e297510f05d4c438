"""Fits that work on cells, such as minimum chi-square, when the experience came as records."""

from collections.abc import Mapping, Sequence
from typing import Any

from sojourn._common.time_scales import TIME_AXES
from sojourn._common.warning import warn
from sojourn.estimation import Comparison, Fit, compare
from sojourn.models.formula import formula_columns, summed_terms
from sojourn.models.markov import as_model

_BIAS = {"pearson": ("Pearson's", 0.5, "high"), "neyman": ("Neyman's", 1.0, "low")}
"""At the minimum, the fitted events differ from the actual ones by this share of the chi-square."""


def needs_cells(options: Mapping[str, Any]) -> bool:
    """Whether these options of `fit` are for cells alone."""
    return bool(options.get("method", "likelihood") != "likelihood" or options.get("variance") == "quasi")


def axes_of(laws: Sequence[Any], factors: Any, scale: str) -> list[str]:
    """The fewest axes on which these laws and factors can be fitted; `scale` if none of them is a time."""
    formulas = factors.values() if isinstance(factors, Mapping) else filter(None, [summed_terms(factors)])
    scales = {name for law in laws for name in as_model(law).scales}
    named = [name for formula in formulas for name in formula_columns(formula)]
    axes = list(dict.fromkeys([*(axis for axis in TIME_AXES if axis in scales), *named]))
    return axes if set(axes) & set(TIME_AXES) else [scale, *axes]


def warn_of_bias(found: Fit) -> None:
    """Warn if sparse cells have moved the level of a minimum chi-square fit by more than half its standard error."""
    if found.method in _BIAS and found.chi_square is not None:
        name, share, side = _BIAS[found.method]
        if (excess := share * found.chi_square.statistic) > found.events**0.5 / 2:
            warn(
                f"{name} minimum chi-square puts the rates about {excess / found.events:.1%} too {side} on these "
                "cells. Use fewer and fuller cells, or the modified method, which has no such bias."
            )


def compared(found: Fit, family: Any, rivals: Sequence[Any], options: Mapping[str, Any]) -> Comparison:
    """The fit among its rivals. Laws are ranked by their likelihoods, so a chi-square fit is made again by that."""
    if found.method in _BIAS:
        return compare([family, *rivals], found.data, **{**options, "method": "likelihood"})
    return compare([found, *rivals], found.data, **options)
