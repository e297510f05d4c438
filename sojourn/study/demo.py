"""The files of the demonstration study."""

from importlib.resources import files
from pathlib import Path

from sojourn._files.sheets import write_csv
from sojourn._files.storage import write_text
from sojourn.datasets import portfolio
from sojourn.errors import SojournError

POLICIES = 60_000


def write_demo(folder: Path) -> Path:
    """Put a simulated policy file and its study in the folder, and return the study file."""
    study, text = folder / "demo.toml", (files("sojourn.study") / "demo.toml").read_text(encoding="utf-8")
    if study.is_file() and study.read_bytes() != text.encode():
        raise SojournError(f"{study} differs from the demo's study, so it is kept: use `sojourn run`, or another --out")
    write_csv(folder / "demo-policies.csv", portfolio(POLICIES))
    write_text(study, text)
    return study
