"""A quick slice of the calibration study, and proof that it can fail on both sides.

A few dozen portfolios cannot tell a coverage of 95% from 100%. They can measure the spread of the standardised errors,
which is 1 for a right interval or test, and the coverage of bands and joint sets at the 50% level. The checks of a
module are pooled for power, as are those with duplicated policies, and each is also held to wide limits of its own.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import chdtri, ndtri

from benchmarks.calibration.outcomes import CRITICAL
from benchmarks.calibration.runner import MODULES, RANGES, kind, rates, trials
from sojourn.estimation.nonparametric import arguments

PORTFOLIOS = {"fits": 20, "nonparametric": 32, "graduations": 12, "values": 28, "tests_of_fit": 20}
NOISE = 3  # standard errors
FEWEST_REJECTIONS = 0.02  # pooled; after fitting, some tests of a true model rightly reject less than 5% of the time


@cache
def results(module):
    return trials(module, 300, PORTFOLIOS[module])


def is_error(outcome):
    return np.asarray(outcome).dtype != bool


def faults(found):
    """Whether the intervals are too "narrow" or "wide", or equally the tests reject too often or too seldom."""
    duplicated = [{check: outcome for check, outcome in one.items() if "duplicated" in check} for one in found]
    return {fault for part in (found, duplicated) for fault in (*rate_faults(part), *spread_faults(part))}


def rate_faults(found):
    for family, checks in rates(found).T.groupby(kind):
        (low, high), share = RANGES[family], checks.mean().mean()
        low = max(low, FEWEST_REJECTIONS)
        # The noise is that of a right result, not the one seen; every four checks count as one independent check.
        size = len(found) * max(len(checks) / 4, 1)
        below, above = (NOISE * np.sqrt(limit * (1 - limit) / size) for limit in (low, high))
        if family == "covers at 50%":
            low = high = 0.5
        if not max(low - below, low / 8) <= share <= high + above:
            yield "narrow" if (share > high) == (family == "rejects") else "wide"


def spread_faults(found):
    squares = pd.DataFrame([{check: np.mean(z**2) for check, z in one.items() if is_error(z)} for one in found])
    (family,), pooled = set(map(kind, squares)), squares.mean(axis=1)
    coverage = 1 - np.array([0.065, FEWEST_REJECTIONS]) if family == "rejects" else np.array(RANGES[family])
    most, least = (CRITICAL / ndtri((1 + coverage) / 2)) ** 2
    noise = np.exp(NOISE * pooled.sem() / pooled.mean())  # relative, so that a fault cannot raise its own allowance
    if pooled.mean() > max(most, noise) or (squares.sum() > most * chdtri(squares.count(), 1e-5)).any():
        yield "narrow"
    alone = family != "rejects" and (squares.sum() < least * chdtri(squares.count(), 1 - 1e-5)).any()
    if pooled.mean() < min(least, 1 / noise) or alone:
        yield "wide"


def spoilt(module, change, checks=is_error):
    return [{check: change(z) if checks(z) else z for check, z in one.items()} for one in results(module)]


@pytest.mark.parametrize("module", MODULES)
def test_intervals_and_tests_are_near_their_level(module):
    assert not faults(results(module))


@pytest.mark.parametrize("module", MODULES)
@pytest.mark.parametrize(("width", "fault"), [(2 / 3, "narrow"), (5 / 3, "wide")])
def test_a_wrong_width_is_caught(module, width, fault):
    """For the tests of fit, this is a wrong standard deviation, by which they reject 19% or 0.1% of the time."""
    assert faults(spoilt(module, lambda z: z / width)) == {fault}


def test_tests_that_never_reject_are_caught_though_their_other_p_values_are_right():
    assert faults(spoilt("tests_of_fit", lambda z: np.clip(z, -1.9, 1.9))) == {"wide"}


@pytest.mark.parametrize("module", ["fits", "nonparametric"])
@pytest.mark.parametrize(("covers", "fault"), [(True, "wide"), (False, "narrow")])
def test_bands_and_joint_sets_that_always_or_never_cover_are_caught(module, covers, fault):
    assert faults(spoilt(module, lambda _: covers, lambda outcome: not is_error(outcome))) == {fault}


@pytest.mark.parametrize(("width", "fault"), [(1 / 3, "narrow"), (4, "wide")])
def test_one_gross_fault_among_many_right_intervals_is_caught(width, fault):
    check = "covers: Makeham, gamma"
    assert faults([one | {check: one[check] / width} for one in results("fits")]) == {fault}


def test_an_estimator_that_overlooks_duplicated_policies_is_caught(monkeypatch):
    monkeypatch.setattr(arguments, "lives_overlap", lambda spells: False)
    assert faults(trials("nonparametric", 300, 20)) == {"narrow"}
