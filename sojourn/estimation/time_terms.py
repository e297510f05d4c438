"""What the time scales in a formula mean for some experience, as far as is known before it is summed."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sojourn._common.ages import AGE_LEAD, mean_starting_age
from sojourn._common.knots import Knots
from sojourn._common.time_scales import FIXED_SCALES, TIME_AXES, running_scales
from sojourn.estimation.likelihood.build import Experience, level_groups
from sojourn.experience.cells import Cells
from sojourn.experience.subcells import known_scales
from sojourn.experience.views import view
from sojourn.models.design import Band, Design, own_thresholds
from sojourn.models.formula import factors_of, formula_columns
from sojourn.models.thresholds import axis_of

_YEARS = {"year": range(1600, 2400)}
_AGES = range(-1, 200)


def fixed_names(names: Iterable[str], data: Experience) -> dict[str, str]:
    """The names of time scales that stand for a fixed column in this experience, each with a note that says so."""
    names = [name for name in names if axis_of(name) in TIME_AXES]
    if not isinstance(data, Cells):
        return {name: note for name in names if (note := view(data).fixed_factor_note(name))}
    return {
        name: f"{name} is taken as the cells label it, and must be given like any other factor."
        for name in names
        if axis_of(name) in data.axes
        and not (axis_of(name) in view(data).time_axes and running_scales([axis_of(name)]) <= known_scales(data))
    }


def draft_design(formula: str, fixed: Iterable[str], base: Mapping[str, Any], data: object) -> Design:
    """A design that knows its time scales, and every band that the experience might hold, but no levels yet."""
    times = tuple(name for name in formula_columns(formula) if axis_of(name) in TIME_AXES and name not in fixed)
    forced = {factor.columns[0] for factor in factors_of(formula) if factor.forced} | set(base)
    bands = {name: _bands(axis_of(name), data) for name in times if name in forced}
    return Design(formula, {}, times=times, bands=bands)


def _bands(axis: str, data: object) -> list[Band]:
    """Completed years; or the cells' own bands, with their edges as exact times."""
    lower = np.array(_YEARS.get(axis, _AGES), dtype=np.float64)
    upper, shift = lower + 1, 0.0
    if isinstance(data, Cells):
        if axis in data.axes:
            lower, first = np.unique(view(data).frame[axis].to_numpy(float), return_index=True)
            upper = lower + view(data).widths(axis)[first]
        if axis == "age" or (axis in FIXED_SCALES and data.age_meaning == "exact"):
            shift = mean_starting_age(0.0, data.age_basis, data.age_meaning)
        elif axis in FIXED_SCALES:
            shift = -AGE_LEAD[data.age_basis]
    return [Band(float(low), float(low + shift), float(high + shift)) for low, high in zip(lower, upper, strict=True)]


def data_thresholds(draft: Design, data: Experience) -> Knots:
    """The knots of terms such as I(age >= retirement_age), for every value that the records have."""
    compared = (part.columns for factor in draft.factors for part in factor.comparisons)
    names = dict.fromkeys(name for names in compared if set(names) & set(draft.times) for name in names)
    fixed = [name for name in names if name not in draft.times]
    if not fixed:
        return {}
    return own_thresholds(draft, Design(draft.formula, dict.fromkeys(fixed)).coded(level_groups(data, fixed)[1]))
