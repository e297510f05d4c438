import numpy as np
import pandas as pd
import pytest

import sojourn as sj


def select_force(issue_age, duration):
    """Makeham mortality, about half as heavy at issue and ultimate after five years."""
    return (4e-4 + 2e-5 * np.exp(0.097 * (issue_age + duration + 0.5))) * np.exp(-0.14 * np.maximum(5 - duration, 0))


@pytest.fixture(scope="session")
def truth():
    return select_force


@pytest.fixture(scope="session")
def simulate():
    """Cells with about `events` Poisson events under a force of issue age and duration; exact if `seed` is None."""

    def cells(events=5000, force=select_force, *, ages=(30, 70), durations=15, seed=0, by=None, **options):
        issue_age, duration = (axis.ravel() for axis in np.meshgrid(np.arange(*ages), np.arange(durations)))
        rate, exposure = force(issue_age, duration), np.exp(-(((issue_age - 48) / 20) ** 2)) * 0.92**duration
        exposure *= events / np.sum(exposure * rate)
        counts = exposure * rate if seed is None else np.random.default_rng(seed).poisson(exposure * rate)
        axes = {"issue_age": issue_age, "duration": duration, "age": issue_age + duration, "year": 2005 + duration}
        frame = pd.DataFrame(axes | {"events": counts, "exposure": exposure})
        return sj.Cells(frame, by or ["issue_age", "duration"], **options)

    return cells


@pytest.fixture(scope="session")
def graduation(simulate):
    return sj.graduate(simulate(), select_period=5)
