import numpy as np
import pytest
from pytest import approx

from sojourn._common.knots import cut_at, knots_below, merged_knots


def test_intervals_are_cut_on_every_scale_and_in_order():
    breaks = [(np.array([41.0, 42.0]), np.array([40.5, 41.0, 41.5])), (np.array([1.0]), 0.0)]
    row, offset, width = cut_at(np.array([2.0, 1.0, 0.0]), breaks)
    assert row.tolist() == [0, 0, 0, 0, 1, 2]
    assert offset == approx([0, 0.5, 1, 1.5, 0, 0])
    assert width == approx([0.5, 0.5, 0.5, 0.5, 1, 0])


def test_a_knot_at_an_end_leaves_no_sliver():
    assert cut_at(np.ones(1), [(np.array([1e-12, 1 - 1e-12]), 0.0)]).width.tolist() == [1.0]


def test_knots_merge_by_scale():
    merged = merged_knots([{"age": np.array([2.0, 3.0])}, {"age": np.array([1.0, 2.0]), "year": np.array([2000.0])}])
    assert {scale: points.tolist() for scale, points in merged.items()} == {"age": [1, 2, 3], "year": [2000]}


@pytest.mark.parametrize("knots", [np.arange(18.5, 90), np.arange(241) / 12, np.array([0, 0.5, 2, 5]), np.array([3.0])])
def test_knots_are_counted_as_by_a_search(knots):
    readings = np.append(
        np.random.default_rng(0).uniform(-5, 100, 3000), [*(knots + 1e-9), *(knots - 1e-9), np.inf, -np.inf]
    )
    assert (knots_below(knots, readings) == np.searchsorted(knots, readings)).all()
