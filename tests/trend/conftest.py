import pytest

import sojourn as sj
from tests.trend.populations import population


@pytest.fixture(scope="session")
def trend():
    return sj.fit_trend(population())


@pytest.fixture(scope="session")
def future(trend):
    return trend.project(to=2060)


@pytest.fixture(scope="session")
def cohort_future():
    return sj.fit_trend(population(), "plat", omit_cohorts=3).project(to=2060)
