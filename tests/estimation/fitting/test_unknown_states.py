"""Panel visits that say only that the life was alive."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import sojourn as sj

RATES = {("well", "ill"): 0.15, ("well", "dead"): 0.05, ("ill", "dead"): 0.3}
STATES = ["well", "ill", "dead"]
OPTIONS = {"id": "life", "time": "years", "state": "state", "censored": "alive"}
MODEL = sj.MarkovModel({pair: sj.Constant() for pair in RATES})


def chances(rates, years):
    generator = np.zeros((3, 3))
    for (source, target), rate in rates.items():
        generator[STATES.index(source), STATES.index(target)] = rate
    return expm((generator - np.diag(generator.sum(axis=1))) * years)


@pytest.fixture(scope="module")
def visits():
    """Simulated visits two years apart. At the last, the state of most of the living is not known."""
    random, step, rows = np.random.default_rng(3), chances(RATES, 2), []
    for life in range(1500):
        state = 0
        for years in (0, 2, 4):
            rows.append((life, years, "alive" if years == 4 and state < 2 and life % 4 else STATES[state]))
            if state == 2:
                break
            state = random.choice(3, p=step[state] / step[state].sum())
    return pd.DataFrame(rows, columns=["life", "years", "state"])


def test_the_likelihood_sums_over_the_living_states(visits):
    panel = sj.read_panel(visits, **OPTIONS)
    fit = sj.fit(MODEL, panel)
    rates = {pair: float(fit.model[pair].rate(1.0)) for pair in RATES}
    step = pd.DataFrame(chances(rates, 2), STATES, STATES)
    step["alive, state unknown"] = 1 - step["dead"]
    counts = panel.counts().stack()
    assert fit.loglik == pytest.approx(sum(count * np.log(step.loc[pair]) for pair, count in counts.items() if count))
    assert list(rates.values()) == pytest.approx(list(RATES.values()), rel=0.2)
    assert sj.diagnose(fit).passed is not False


def test_only_the_last_visit_of_a_life_can_be_unknown():
    frame = pd.DataFrame({"life": 1, "years": range(5), "state": [None, 1, None, 2, None]})
    panel = sj.read_panel(frame, **OPTIONS | {"censored": ""})
    assert (panel.start.tolist(), panel.end.tolist(), panel.events, panel.states) == ([1, 3], [3, 4], 1, (1, 2))


def test_the_dead_are_not_alive_again(visits):
    back = pd.DataFrame({"life": -1, "years": [0, 1], "state": ["dead", "alive"]})
    with pytest.raises(sj.ModelError, match="dead.*alive, state unknown"):
        sj.fit(MODEL, sj.read_panel(pd.concat([visits, back]), **OPTIONS))
