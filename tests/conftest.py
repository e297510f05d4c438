import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from sojourn.cli import main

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


@pytest.fixture
def sojourn(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder. It must end with `code`; what it printed comes back as `out` and `err`."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert ended.value.code == code, printed.err
        return SimpleNamespace(out=printed.out, err=printed.err)

    return run
