import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.estimation import kaplan_meier

ETM = {
    5: (
        [[0.4719877883, 0.04880011178, 0.4792121], [0.1757416754, 0.6905743795, 0.1336839451]],
        [[0.02323534098, 0.009533864463, 0.02341010033], [0.01717389278, 0.02391221698, 0.01488978107]],
    ),
    10: (
        [[0.1802680894, 0.05508134858, 0.764650562], [0.1864636348, 0.4497613457, 0.3637750195]],
        [[0.01569503857, 0.008405721685, 0.01772249148], [0.0164509082, 0.02504799343, 0.02187821708]],
    ),
    30: (
        [[0.01884649701, 0.02196595165, 0.9591875513], [0.06468280641, 0.1398538226, 0.795463371]],
        [[0.003830749234, 0.003815766766, 0.005817139983], [0.01163792314, 0.01723954231, 0.01966683037]],
    ),
}
COLUMNS = {"entry": "entry", "exit": "time", "state": "from", "to": "to", "censored": "cens"}


@pytest.fixture(scope="module")
def stays():
    frame = sj.datasets.sir_cont()
    return frame.assign(entry=frame.groupby("id")["time"].shift(fill_value=0))


@pytest.mark.parametrize("day", ETM)
def test_ventilation_agrees_with_r_etm(stays, day):
    estimate = sj.aalen_johansen(sj.read_spells(stays, id="id", **COLUMNS), start=1)
    for found, expected in zip((estimate.probabilities(day), estimate.std_errors(day)), ETM[day], strict=True):
        np.testing.assert_allclose(found.loc[[0, 1], [0, 1, 2]], expected, rtol=1e-7)
    limits = estimate.at(day).loc[day, 0, 1]
    assert 0 < limits["lower"] < limits["estimate"] < limits["upper"] < 1


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
def test_the_time_asked_does_not_enter_the_estimate():
    frame = pd.DataFrame({"exit": [1, 2, 3, 4], "cause": [1, 2, 1, 0]})
    estimate = sj.aalen_johansen(sj.read_spells(frame, exit="exit", to="cause", censored=0))
    assert estimate.probabilities(5).loc["alive", ["alive", 1, 2]].tolist() == pytest.approx([0.25, 0.5, 0.25])
    assert estimate.std_errors(5).loc["alive", 1] == pytest.approx(0.25)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
def test_clustered_errors_are_the_influence_of_each_life(stays):
    few = stays[stays["id"].isin(stays["id"].unique()[:40])]

    def chances(life, extra):
        weighted = sj.read_spells(few.assign(w=1 + extra * (few["id"] == life)), weight="w", **COLUMNS)
        return sj.aalen_johansen(weighted, start=1).probabilities(8)

    base = chances(None, 0.0)
    jackknife = sum(((chances(life, 1e-6) - base) / 1e-6) ** 2 for life in few["id"].unique()) ** 0.5
    clustered = sj.aalen_johansen(sj.read_spells(few, id="id", **COLUMNS), start=1, cluster=True)
    np.testing.assert_allclose(clustered.std_errors(8), jackknife, atol=1e-7)


def test_duplicates_agree_with_r_survival(spells, duplicated):
    estimate = sj.aalen_johansen(spells(**duplicated), start=70.01)
    staying = estimate.at([75, 85, 95]).xs(("alive", "alive"), level=["state", "to"])
    np.testing.assert_allclose(staying["estimate"], [0.909456763937, 0.531175637209, 0.116253246994], rtol=1e-10)
    np.testing.assert_allclose(staying["std_error"], [0.0274872404317, 0.0360462569027, 0.0308629112132], rtol=1e-9)


def test_two_states_give_kaplan_meier(spells, residents):
    data = spells(**residents)
    steps = sj.aalen_johansen(data, start=70).to_frame().query("to == 'alive'")
    columns = ["time", "estimate", "std_error"]
    np.testing.assert_allclose(steps[columns], kaplan_meier(data, start=70).to_frame()[columns], atol=1e-12)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
def test_a_simulated_model_with_recovery_is_found():
    frame = sj.datasets.disability(20_000, seed=3)
    data = sj.read_spells(frame, entry="entry", exit="exit", state="from", to="to", censored="censored", id="id")
    estimate, truth = sj.aalen_johansen(data, start=45), sj.datasets.truth("disability").probabilities(age=45, years=20)
    assert ((estimate.probabilities(65) - truth).abs() <= 3 * estimate.std_errors(65) + 1e-12).all(axis=None)
    with pytest.raises(sj.ModelError, match="before the start"):
        estimate.probabilities(20)
