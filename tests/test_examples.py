import runpy
from pathlib import Path


def test_the_disability_example_brackets_the_true_premium():
    found = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "disability.py"))
    assert found["lower"] < found["truth"].premium < found["upper"]
    small, large = found["totals"][100], found["totals"][100_000]
    assert large["process risk"] < small["process risk"] / 20
    assert large["estimation error"] > small["estimation error"] / 2
