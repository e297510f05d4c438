from types import SimpleNamespace

import numpy as np
import pytest

import sojourn as sj

LEVELS = ["<script>alert(1)</script>", "$x$", "=1+1", "_死亡"]


@pytest.fixture(scope="session")
def made():
    """Results of a simulated portfolio whose plans and causes have names that could be taken for code."""
    frame = sj.datasets.portfolio(8000).replace({"status": {"Lapse": "$\\oops$ <b>"}})
    frame["plan"] = np.resize(LEVELS, len(frame))
    options = {"issue": "issue", "exit": "exit", "status": "status", "active": "Active", "birth": "birth"}
    policies = sj.read_policies(frame, **options, amount="amount", start="2010-01-01", end="2024-12-31")
    cells = policies.tabulate(["issue_age", "duration"])
    fit = sj.fit(sj.Gompertz(), policies, to="Death", factors="plan")
    graduation = sj.graduate(cells, 3, to="Death")
    cover = sj.Contract(5, [sj.LumpSum("dead", 1000)], [sj.Annuity("alive", frequency=1)])
    return SimpleNamespace(
        levels=LEVELS,
        policies=policies,
        cells=cells,
        fit=fit,
        graduation=graduation,
        comparison=sj.compare([fit, sj.Constant()], policies, to="Death", factors="plan"),
        ratios=sj.actual_to_expected(policies, sj.Gompertz(beta=3e-5, gamma=0.097), "plan", to="Death"),
        valuation=sj.value(cover, fit.given(plan="=1+1"), age=60, interest=0.03),
    )


@pytest.fixture(scope="session")
def written(made, tmp_path_factory):
    """The folder of a report on all of them."""
    folder = tmp_path_factory.mktemp("report")
    parts = {name: getattr(made, name) for name in ("fit", "graduation", "comparison", "ratios", "valuation")}
    report = sj.reporting.Report(**parts, title=f"Deaths {LEVELS[0]}", about="=1+1")
    for name in ("report.html", "results.xlsx", "results.json"):
        report.write(folder / name)
    return folder
