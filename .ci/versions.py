"""Run the demo and every command's help at the edges of the dependencies: on the lowest versions, and on pandas 3."""

import re
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LIST_COMMANDS = (
    "import typer; from sojourn.cli.app import app; print(*typer.main.get_command(app).commands); "
    "import lifelines, statsmodels.api"  # the demo needs neither
)


def lowest_versions() -> list[str]:
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    if unbounded := [name for name in declared if not re.fullmatch(r"[\w.-]+>=[\d.]+", name)]:
        sys.exit(f"Each dependency needs the form name>=version: {unbounded}")
    return [name.replace(">=", "==") for name in declared]


def check(name: str, requirements: list[str]) -> bool:
    """Whether Sojourn works in a new environment that has these requirements."""
    with tempfile.TemporaryDirectory() as folder:
        python = Path(folder, "env", "bin", "python")

        def run(*command: object) -> str:
            return subprocess.run(
                list(map(str, command)), cwd=folder, capture_output=True, text=True, check=True
            ).stdout

        try:
            run(sys.executable, "-m", "venv", "env")
            run(python, "-m", "pip", "install", "--quiet", "--no-compile", ROOT, *requirements)
            for command in ["", *run(python, "-c", LIST_COMMANDS).split()]:
                run(python, "-m", "sojourn", *command.split(), "--help")
            run(python, "-m", "sojourn", "demo")
        except subprocess.CalledProcessError as error:
            print(f"{name}: failed at {' '.join(error.cmd)}\n{error.stdout}{error.stderr}")
            return False
    print(f"{name}: the demo and every --help run")
    return True


if __name__ == "__main__":
    edges = {"lowest versions": lowest_versions(), "pandas 3": ["pandas>=3,<4"]}
    with ThreadPoolExecutor() as pool:
        sys.exit(not all(list(pool.map(check, edges, edges.values()))))
