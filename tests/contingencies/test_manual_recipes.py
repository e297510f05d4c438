"""The manual's own lines for forecasts, other laws of returns and exercise rules give the worked answers."""

import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx


@pytest.fixture(scope="module")
def page():
    text, names = (Path(__file__).parents[2] / "docs" / "guarantees.md").read_text(encoding="utf-8"), {}
    for code in re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        exec(code, names)
    return names


def test_a_forecast_from_the_last_price(page):
    assert [page["price"].mean(), *page["price"].interval(0.95)] == approx([14.126996369, 9.6041857486, 20.058983323])


def test_a_straight_line(page):
    line, at_18 = page["line"], page["on_line"].iloc[0].drop("mean_se")
    assert [*line.params, line.rsquared**0.5, line.scale] == approx(
        [11.061666667, 0.25538461538, 0.72406104534, 0.84633205128]
    )
    assert line.conf_int()[1] == approx([0.083971271584, 0.42679795919])
    assert at_18.tolist() == approx([15.658589744, 13.600439592, 17.716739895, 12.753820481, 18.563359007])


def test_autoregression_about_a_line(page):
    found = [page["rho"], page["shock_variance"], page["forecast"].mean(), *page["forecast"].interval(0.95)]
    assert found == approx([0.36394033854, 0.7911509003, 14.600092948, 12.72841998, 16.471765916])


def test_uniform_yearly_returns(page):
    assert [*page["accumulated"].values(), page["discount"]] == approx([7847.4441276, 92423.461182, 0.63810653776])


def test_exercise_at_the_first_crossing(page):
    expected = [0.46951838247, 0.31213123757, 0.23226624888, 0.1463816016, 0.077303254737]
    standard_error = 0.4 / np.sqrt(len(page["discounted"]))
    assert [page["first_crossing"](level) for level in range(100, 105)] == approx(expected, abs=3 * standard_error)
