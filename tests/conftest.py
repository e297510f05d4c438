import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real experience and published tables, whose licences keep them out of this repository."""
    folder = os.environ.get("SOJOURN_REFERENCE_DATA")
    if not folder:
        pytest.skip("SOJOURN_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder).resolve()
