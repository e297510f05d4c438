"""Tabulating a law, fit or other table under the age labels of a new table."""

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.time_scales import Clock
from sojourn.models.exact_ages import AgeLabels, at_exact_ages, labels_in
from sojourn.models.intensity import Intensity
from sojourn.tables.labelled import Labels, age_basis_named, age_meaning_named

CLASS_POINTS = (-0.25, 0.25)  # one in each half of a class of issue ages, which another age basis puts in two rows


def own_labels(*intensities: Intensity) -> AgeLabels:
    """The labels of the tables behind some intensities. They are exact ages for a law, or if the tables differ."""
    found = labels_in(intensities)
    return found[0] if len(found) == 1 else AgeLabels("last", "exact")


def new_labels(own: AgeLabels, options: Labels) -> AgeLabels:
    """The labels that `options` ask for, or else the basis's own. They are written into `options`."""
    basis = options.get("age_basis", own.basis)
    labels = AgeLabels(basis and age_basis_named(basis), age_meaning_named(options.get("age_meaning") or own.meaning))
    options["age_basis"], options["age_meaning"] = labels
    return labels


def yearly_rates(intensity: Intensity, labels: AgeLabels, ages: Floats, durations: Floats | None = None) -> Floats:
    """The probability of leaving in the year that starts at each age label, and at each duration if there are any."""
    by_class = labels.meaning == "issue" and durations is not None
    (exact,), _ = at_exact_ages([intensity], "issue_age" if by_class else "attained_age")
    starts = [Clock(ages - labels.lead + offset, durations) for offset in (CLASS_POINTS if by_class else [0.0])]
    return np.asarray(-np.expm1(-np.mean([exact._integral(start, np.ones(ages.shape)) for start in starts], axis=0)))
