"""Policies whose ages at issue differ, but which meet the same rates.

A table by issue age is read along the row of each life (`OnIssueRow`), so its rates depend on both age and duration.
That alone would give the planner a cohort for each row, each solved at several ages. Two symmetries undo most of it.
"""

from dataclasses import replace

import numpy as np

from sojourn._common.arrays import SAME_TIME, Bools, Floats
from sojourn._common.groups import group_codes
from sojourn._common.knots import knots_below
from sojourn._common.time_scales import Clock, running_scales
from sojourn.errors import ModelError
from sojourn.models.estimate import Estimated
from sojourn.models.exact_ages import OnIssueRow
from sojourn.models.intensity import components, rewrite
from sojourn.models.laws import Constant
from sojourn.models.numerics.generator import GeneratorMatrix
from sojourn.valuation.policy_paths import PolicyPaths

_NOBODY_LEFT = 19.0
"""An integrated rate that fewer than 1 life in 100 million survive."""


def on_fewest_issue_ages(generator: GeneratorMatrix, paths: PolicyPaths) -> PolicyPaths:
    """Paths that meet the same rates at the same times as these, with as few ages at issue as the model allows."""
    rates = rewrite(generator.intensities, lambda part: part._estimated if isinstance(part, Estimated) else part)
    by_row = [part for part in components(rates) if isinstance(part, OnIssueRow)]
    if not by_row or paths.clock.age is None:
        return paths
    others = rewrite(rates, lambda part: Constant(0.0) if isinstance(part, OnIssueRow) else part)
    read_elsewhere = running_scales(scale for intensity in others for scale in intensity.scales)
    if "age" not in read_elsewhere:
        paths = _in_middle_of_rows(generator, paths)
    if "duration" not in read_elsewhere | running_scales(scale for row in by_row for scale in row._parts[0].scales):
        # Without select rates, a life issued a whole year younger and a year earlier meets the same rates.
        years = np.floor(paths.clock.read("issue_age") + SAME_TIME)
        paths = replace(paths, clock=replace(paths.clock, duration=paths.clock.read("duration") + years))
    return paths


def _in_middle_of_rows(generator: GeneratorMatrix, paths: PolicyPaths) -> PolicyPaths:
    """One age at issue for all the lives of a row; but a table closes at an exact age, so not if any reach it."""
    edges, age, issue_age = generator.knots["issue_age"], paths.clock.read("age"), paths.clock.read("issue_age")
    above = knots_below(edges, issue_age + SAME_TIME)
    middle = (edges.take(above - 1, mode="clip") + edges.take(above, mode="clip")) / 2 + paths.clock.read("duration")
    alike = (above > 0) & (above < len(edges))
    if (rows := np.flatnonzero(alike & (np.maximum(age, middle) + paths.stop >= generator.closing.min()))).size:
        alike[rows] = _die_before_closing(generator, replace(paths.clock, age=middle)[rows], paths.start[rows])
    return replace(paths, clock=replace(paths.clock, age=np.where(alike, middle, age)))


def _die_before_closing(generator: GeneratorMatrix, clock: Clock, start: Floats) -> Bools | bool:
    """Whether it is all but certain that a life with one live state leaves it a year before the table closes."""
    if generator.size > 1:
        return False
    later = clock.advance(np.ceil(clock.read("duration") + start) - clock.read("duration"))
    later = later if later.year is None else replace(later, year=np.ceil(later.year))
    place, first = group_codes(later.readings.values())
    years = np.maximum(generator.closing.min() - 1 - later.read("age")[first], 0.0)
    try:
        return (
            np.asarray(sum(each._integral(later[first], years) for each in generator.intensities))[place] > _NOBODY_LEFT
        )
    except ModelError:
        return False
