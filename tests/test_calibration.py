"""A quick slice of the calibration study. It is too small to judge one check, so it pools all those of a module."""

import pytest

from benchmarks.calibration.runner import MODULES, RANGES, kind, outcomes

PORTFOLIOS = 12


@pytest.mark.parametrize("module", MODULES)
def test_the_checks_together_are_near_their_level(module):
    found = outcomes(module, 300, PORTFOLIOS)
    (family,) = set(map(kind, found))
    low, high = RANGES[family]
    shares = found.mean(axis=1)
    noise = 3 * max(shares.sem(), (0.05 * 0.95 / found.count().sum()) ** 0.5)
    assert found.count().min() > 0
    assert low - noise <= shares.mean() <= high + noise
