"""The five trend models on 35 ages by 51 years of simulated deaths, and a life annuity with the trend's error.

The peer for the four linear models is statsmodels' Poisson GLM, given a design of full rank that is not timed.
"""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.linalg import orth

import sojourn as sj
from benchmarks.harness import peak_megabytes, report, timed

MODELS = ("lee_carter", "cbd", "apc", "m7", "plat")
TARGET_SECONDS = 0.2


def experience(seed: int = 0) -> sj.Cells:
    random = np.random.default_rng(seed)
    age, year = np.indices((35, 51)).reshape(2, -1)
    index, cohort = np.cumsum(random.normal(-0.02, 0.025, 51)), np.cumsum(random.normal(0, 0.02, 85))
    force = 0.013 * np.exp(0.09 * age + (1.3 - age / 50) * index[year] + cohort[year - age + 34])
    exposure = 300_000 * np.exp(-((age / 22) ** 2))
    columns = {"age": 55 + age, "year": 1961 + year, "events": random.poisson(exposure * force), "exposure": exposure}
    return sj.Cells(pd.DataFrame(columns), ["age", "year"])


def design(model: str, frame: pd.DataFrame) -> np.ndarray:
    age, year, cohort = (np.asarray(pd.get_dummies(x), float) for x in (frame.age, frame.year, frame.year - frame.age))
    slope = year * (frame["age"].to_numpy()[:, None] - 72)
    columns = {"cbd": [slope], "apc": [age, cohort], "m7": [slope, slope**2, cohort], "plat": [age, slope, cohort]}
    return orth(np.hstack([year, *columns[model]]))


def main() -> None:
    cells, pension = experience(), sj.Contract(benefits=[sj.Annuity("alive", 1, frequency=12)])
    for model in MODELS:
        seconds, trend = timed(lambda model=model: sj.fit_trend(cells, model, omit_cohorts=3))
        missed = "" if seconds < TARGET_SECONDS else ", MISSED"
        future = trend.project()
        valuing, _ = timed(lambda at=future: sj.value(pension, at, 65, year=2026, interest=0.03).premium_std_error)
        print(f"{model}: fit {seconds:.3g} s (target {TARGET_SECONDS}{missed}); annuity with error {valuing:.2g} s")
        if model != "lee_carter":
            frame = trend.cells.to_frame()
            peer = sm.GLM(frame["events"], design(model, frame), sm.families.Poisson(), exposure=frame["exposure"])
            theirs, glm = timed(peer.fit, 1)
            figures = {"difference": abs(trend.deviance / glm.deviance - 1), "megabytes": peak_megabytes()}
            report(model, "statsmodels", ours=seconds, theirs=theirs, target=1, tolerance=1e-8, **figures)


if __name__ == "__main__":
    main()
