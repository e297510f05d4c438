"""Nelson-Aalen points and bands, Aalen-Johansen and crude rates, with and without duplicated policies."""

import numpy as np
import pandas as pd

import sojourn as sj
from benchmarks.calibration.outcomes import interval_error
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


def covers(band: pd.DataFrame) -> bool:
    ages = band.index.to_numpy()  # each row's limits hold until the next event
    truth = MORTALITY.integral(START, np.array([ages, np.append(ages[1:], ages[-1])]))
    return bool(np.all((band["lower"].to_numpy() <= truth) & (truth <= band["upper"].to_numpy())))


def trial(seed: int, events: int) -> dict[str, object]:
    random = np.random.default_rng(seed)
    single = lives(random, round(events / DEATHS_A_LIFE))
    duplicated = single.loc[single.index.repeat(random.geometric(0.6, len(single)))]
    outcomes = {}
    for frame, label in ((single, ""), (duplicated, ", duplicated policies")):
        spells = sj.read_spells(frame, entry="entry", exit="exit", event=["dead", "lapsed"], id="id")
        curve = sj.nelson_aalen(spells, to="dead", start=START)
        points = {
            "Nelson-Aalen at one age": (MORTALITY.integral(START, AGE), curve.at(AGE).loc[AGE]),
            "Aalen-Johansen incidence": (
                INCIDENCE,
                sj.aalen_johansen(spells, start=START).at(AGE).loc[AGE, "alive", "dead"],
            ),
            "occurrence-exposure rate": (LAPSE, occurrence_exposure(spells).set_index("to").loc["lapsed"]),
        }
        for name, (truth, limits) in points.items():
            outcomes[f"covers: {name}{label}"] = interval_error(truth, limits["lower"], limits["upper"])
        for method, name in (("equal_precision", "equal-precision"), ("hall_wellner", "Hall-Wellner")):
            outcomes[f"covers: Nelson-Aalen {name} band{label}"] = covers(curve.band(method))
            outcomes[f"covers at 50%: Nelson-Aalen {name} band{label}"] = covers(curve.band(method, level=0.5))
    return outcomes
