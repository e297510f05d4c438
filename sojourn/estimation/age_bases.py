"""Reading the tables in a basis at the exact ages of some experience."""

from collections.abc import Sequence

import numpy as np

from sojourn._common.arrays import SAME_TIME
from sojourn.errors import ModelError
from sojourn.estimation.claim_tables import check_claim_tables
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells
from sojourn.experience.subcells import known_scales
from sojourn.experience.views import view
from sojourn.models.estimate import Estimated
from sojourn.models.exact_ages import AgeReading, at_exact_ages, labels_in
from sojourn.models.intensity import Intensity, components, rewrite


def tables_in(intensity: Intensity) -> list[Intensity]:
    """The tables and graduations within an intensity."""
    if isinstance(intensity, Estimated):
        return [intensity] if tables_in(intensity.within(intensity.estimate.model)) else []
    if hasattr(intensity, "age_basis") or intensity._age_labels:
        return [intensity]
    return [table for part in intensity._parts for table in tables_in(part)]


def with_settled_meaning(intensities: Sequence[Intensity], data: Spells | Panel | Cells) -> list[Intensity]:
    """Experience that knows no policy years takes a life table that does not state its meaning to be by attained age.

    A fit keeps the tables that this returns, so that its price reads them as its likelihood did.
    """
    if isinstance(data, Cells):
        by_birthday = data.age_meaning == "attained" and view(data).attained_is_stated
        knows_policy_years = not by_birthday or "duration" in known_scales(data)
    else:
        knows_policy_years = view(view(data).take(np.arange(min(len(data), 1)))).clock().duration is not None
    return list(intensities) if knows_policy_years else rewrite(intensities, lambda part: part._by_attained_age())


def on_own_basis(
    intensities: Sequence[Intensity], data: Spells | Panel | Cells
) -> tuple[list[Intensity], tuple[str, ...]]:
    """The intensities as functions of exact age, to be read along records or at `subcells`; and notes that say how."""
    check_claim_tables(components(intensities), data)
    labels = labels_in(intensities)
    if not labels:
        return list(intensities), ()
    reading, has_duration = _of_cells(data) if isinstance(data, Cells) else _of_records(data)
    by_age = (table for intensity in intensities for table in tables_in(intensity) if "age" in table.scales)
    if not has_duration and any("duration" in table.scales for table in by_age):
        raise ModelError("the table depends on duration, which this experience does not show: use its .ultimate")
    converted, notes = at_exact_ages(with_settled_meaning(intensities, data), reading)
    if isinstance(data, Cells):
        notes += tuple(
            f"The table's ages are {basis} birthday and the experience's {data.age_basis}: the rates were converted."
            for basis, meaning in labels
            if meaning != "exact" and basis not in (None, data.age_basis)
        )
    return converted, notes


def _of_cells(cells: Cells) -> tuple[AgeReading, bool]:
    has_duration = "duration" in known_scales(cells)
    if cells.age_meaning == "attained":
        return "attained_age" if view(cells).attained_is_stated else "same_labels", has_duration
    if cells.age_meaning == "exact":
        return "whole_issue_age", has_duration
    return "issue_age" if has_duration else "attained_age", has_duration


def _of_records(records: Spells | Panel) -> tuple[AgeReading, bool]:
    clock = view(records).clock()
    if clock.age is None or clock.duration is None:
        return "attained_age", clock.duration is not None
    issue = clock.read("issue_age")
    return "whole_issue_age" if np.allclose(issue, np.round(issue), rtol=0, atol=SAME_TIME) else "issue_age", True
