"""Nelson-Aalen points and bands, Aalen-Johansen and crude rates, with and without duplicated policies."""

import numpy as np
import pandas as pd

import sojourn as sj
from sojourn.estimation import occurrence_exposure

MORTALITY, LAPSE = sj.Gompertz(3e-5, 0.1), 0.03
START, AGE = 60.0, 80.0
DEATHS_A_LIFE = 0.295
MODEL = sj.MarkovModel({("alive", "dead"): MORTALITY, ("alive", "lapsed"): sj.Constant(LAPSE)})
INCIDENCE = MODEL.probabilities(age=START, years=AGE - START).loc["alive", "dead"]


def lives(random: np.random.Generator, size: int) -> pd.DataFrame:
    """Lives that enter at 50 to 88 and are watched for up to twelve years."""
    entry, (beta, gamma) = random.uniform(50, 88, size), MORTALITY.values.values()
    death = np.log1p(gamma * random.exponential(size=size) / (beta * np.exp(gamma * entry))) / gamma
    waits = np.array([death, random.exponential(1 / LAPSE, size), random.uniform(2, 12, size)])
    ends = {cause: waits.argmin(axis=0) == place for place, cause in enumerate(["dead", "lapsed"])}
    return pd.DataFrame({"id": np.arange(size), "entry": entry, "exit": entry + waits.min(axis=0), **ends})


def covers(limits: pd.DataFrame | pd.Series, truth: float | np.ndarray) -> bool:
    return bool(np.all((np.asarray(limits["lower"]) <= truth) & (truth <= np.asarray(limits["upper"]))))


def trial(seed: int, events: int) -> dict[str, float]:
    random = np.random.default_rng(seed)
    single = lives(random, round(events / DEATHS_A_LIFE))
    duplicated = single.loc[single.index.repeat(random.geometric(0.6, len(single)))]
    outcomes = {}
    for frame, label in ((single, ""), (duplicated, ", duplicated policies")):
        spells = sj.read_spells(frame, entry="entry", exit="exit", event=["dead", "lapsed"], id="id")
        curve = sj.nelson_aalen(spells, to="dead", start=START)
        checks = {"Nelson-Aalen at one age": covers(curve.at(AGE), MORTALITY.integral(START, AGE))}
        for method, name in (("equal_precision", "equal-precision"), ("hall_wellner", "Hall-Wellner")):
            band = curve.band(method)
            ages = band.index.to_numpy()  # each row's limits hold until the next event
            truths = MORTALITY.integral(START, np.array([ages, np.append(ages[1:], ages[-1])]))
            checks[f"Nelson-Aalen {name} band"] = covers(band, truths)
        incidence = sj.aalen_johansen(spells, start=START).at(AGE).loc[AGE, "alive", "dead"]
        checks["Aalen-Johansen incidence"] = covers(incidence, INCIDENCE)
        checks["occurrence-exposure rate"] = covers(occurrence_exposure(spells).set_index("to").loc["lapsed"], LAPSE)
        outcomes |= {f"covers: {name}{label}": float(held) for name, held in checks.items()}
    return outcomes
