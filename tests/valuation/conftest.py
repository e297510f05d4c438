from functools import partial

import pytest

import sojourn as sj


@pytest.fixture(scope="session")
def fit():
    """Gompertz's law on about 400 simulated deaths."""
    return sj.fit(sj.Gompertz(), sj.read_spells(sj.datasets.lives(3000), entry="entry", exit="exit", event="died"))


@pytest.fixture(scope="session")
def disability_fit():
    stays = sj.read_spells(
        sj.datasets.disability(3000), entry="entry", exit="exit", state="from", to="to", censored="censored", id="id"
    )
    family = {("active", "disabled"): sj.Gompertz(), ("disabled", "active"): sj.Constant()}
    family |= {("active", "dead"): sj.Gompertz(), ("disabled", "dead"): sj.Gompertz()}
    return sj.fit(sj.MarkovModel(family), stays)


@pytest.fixture(scope="session")
def fitted_claims():
    """Sickness with recovery by the time in state, fitted to simulated lives."""
    laws = {"healthy > sick": [0.3], "healthy > dead": [0.02], "sick > healthy": [0.6, 0.8], "sick > dead": [0.1]}

    def model(known):
        arrows = {}
        for name, values in laws.items():
            law = partial(sj.models.Weibull, on="time_in_state") if len(values) > 1 else sj.models.Constant
            arrows[tuple(name.split(" > "))] = law(*values * known)
        return sj.MarkovModel(arrows)

    stays = model(True).simulate(500, years=5, seed=0)
    columns = {"id": "id", "entry": "entry", "exit": "exit", "state": "from", "to": "to", "onset": "entry"}
    return sj.fit(model(False), sj.read_spells(stays, **columns, scale="duration", censored="censored"))
