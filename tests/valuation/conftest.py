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
