"""How often the intervals of graduated rates cover the true force, averaged over the cells that have exposure."""

import numpy as np
import pandas as pd

import sojourn as sj
from benchmarks.calibration.outcomes import interval_error

PERIOD = 10
POLICIES_A_LIFE = (1, 2, 3, 4), (0.6, 0.25, 0.1, 0.05)


def ultimate(age: np.ndarray) -> np.ndarray:
    """Makeham's law with a gentle wave, so that the truth is no formula that a graduation could know."""
    return (3e-4 + 1.5e-5 * np.exp(0.1 * age)) * np.exp(0.06 * np.sin(age / 6))


def select(issue_age: np.ndarray, duration: np.ndarray) -> np.ndarray:
    """Selection that wears off in ten years, and is deeper at older ages."""
    depth = 0.6 + 0.01 * (issue_age - 45)
    return ultimate(issue_age + duration + 0.5) * np.exp(-depth * np.maximum(1 - duration / PERIOD, 0) ** 2)


def _errors(
    rng: np.random.Generator, events: int, truth: pd.DataFrame, *, duplicates: bool = False, **options: object
) -> np.ndarray:
    axes = [axis for axis in truth if axis not in ("exposure", "force")]
    exposure = truth["exposure"] * events / (truth["exposure"] @ truth["force"])
    policies, shares = np.array(POLICIES_A_LIFE if duplicates else ((1,), (1.0,)))
    deaths = rng.poisson(np.outer(exposure * truth["force"], shares)) @ policies
    cells = sj.Cells(truth.assign(events=deaths, exposure=exposure * (policies @ shares)), axes)
    rates = sj.graduate(cells, **options).to_frame()
    if "issue_age" in axes:
        select_rates = rates.dropna(subset="issue_age").merge(truth[[*axes, "force"]], on=axes)
        later = rates[rates["issue_age"].isna() & (rates["exposure"] > 0)]
        rates = pd.concat([select_rates, later.assign(force=ultimate(later["age"] + 0.5))])
    else:
        rates = rates.merge(truth[[*axes, "force"]], on=axes)
    return interval_error(rates["force"], rates["lower"], rates["upper"], np.log)


def trial(seed: int, events: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(seed)
    ages = np.arange(40, 96)
    by_age = pd.DataFrame({"age": ages, "exposure": np.exp(-(((ages - 60) / 20) ** 2)), "force": ultimate(ages + 0.5)})
    issue_age, duration = (axis.ravel() for axis in np.meshgrid(np.arange(30, 70), np.arange(20)))
    exposure = np.exp(-(((issue_age - 45) / 18) ** 2)) * 0.93**duration
    by_issue = pd.DataFrame(
        {"issue_age": issue_age, "duration": duration, "exposure": exposure, "force": select(issue_age, duration)}
    )
    standard = sj.Makeham(alpha=5e-4, beta=2.2e-5, gamma=0.097)
    checks = {
        "select table": _errors(rng, events, by_issue, select_period=PERIOD),
        "select table, duplicated policies": _errors(rng, events, by_issue, duplicates=True, select_period=PERIOD),
        "table by age": _errors(rng, events, by_age),
        "table by age, duplicated policies": _errors(rng, events, by_age, duplicates=True),
        "table by reference to a standard": _errors(rng, events, by_age, standard=standard),
    }
    return {f"covers on average: rates of a graduated {name}": errors for name, errors in checks.items()}
