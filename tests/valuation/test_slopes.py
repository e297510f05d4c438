"""The exact slopes of graduated and projected rates, against differences."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from sojourn._common.time_scales import Clock
from sojourn.models.estimate import Estimated
from sojourn.models.markov import as_model
from sojourn.valuation.sensitivity import RateSensitivity, pooled_by_arrow
from sojourn.valuation.thiele import Thiele


def simulated(axes, **options):
    frame = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(False)
    age = frame.get("age", frame.get("issue_age", frame.get("onset_age")))
    force = np.exp(0.08 * age - 8 + 0.1 * frame.get("duration", 0) - 0.02 * (frame.get("year", 2020) - 2020))
    events = np.random.default_rng(0).poisson(2e4 * force)
    return sj.Cells(frame.assign(events=events, exposure=2e4), list(axes), **options)


def graduated(axes, *period, **options):
    return as_model(sj.graduate(simulated(axes, **options), *period))._exact["alive", "dead"]


def projected(model):
    future = sj.fit_trend(simulated({"age": range(40, 60), "year": range(2005, 2025)}), model).project(to=2040)
    return future._improvement_factors(2020)


BASES = {
    "by age nearest": lambda: graduated({"age": range(40, 70)}, age_basis="nearest"),
    "select": lambda: graduated({"issue_age": range(40, 56), "duration": range(6)}, 3),
    "by age and year": lambda: graduated({"age": range(40, 70), "year": range(2018, 2026)}),
    "lee_carter": lambda: projected("lee_carter"),
    "cohorts": lambda: projected("apc"),
}


@pytest.mark.parametrize("name", BASES)
@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
def test_exact_slopes_are_those_of_the_rates(name):
    basis, rng = BASES[name](), np.random.default_rng(0)
    duration = rng.uniform(0, 14, 300)
    clock = Clock(rng.uniform(41, 55, 300) + duration, duration, rng.uniform(2019, 2026, 300))
    if name == "select":  # to where death is certain
        clock = clock.advance(np.append(basis._closing_age - 1.2 - clock.age[:20], np.zeros(280)))
    z = rng.normal(size=basis.estimate._error_size)
    slopes = np.array(list(basis._exact_slopes(clock, z)))
    step = 1e-5 * rng.normal(size=len(z))
    above, below = (basis.within(basis.estimate._perturbed(z + side * step))._rate(clock) for side in (1, -1))
    assert np.abs(above - below).max() > 0
    assert step @ slopes == approx((above - below) / 2, rel=1e-5, abs=1e-13)


def test_rates_between_two_rows_have_no_exact_slopes():
    table = sj.graduate(simulated({"issue_age": range(40, 56), "duration": range(6)}), 3)
    basis = Estimated(table, ("alive", "dead"), "attained_age")
    assert basis._exact_slopes(Clock.of(age=[50.3], duration=[1.0]), np.zeros(table._error_size)) is None


def test_responses_join_though_a_route_keeps_an_idle_scale(fit):
    generator, one = Thiele(sj.Contract(5, [sj.LumpSum("dead")]), fit, 0.03).generator, np.ones(1)
    parts = [RateSensitivity(0, clock, np.zeros(1, int), one) for clock in (Clock(50 * one, one), Clock(60 * one))]
    (joined,) = pooled_by_arrow(generator, parts)
    assert joined.clock.age.tolist() == [50, 60]
