"""Requests that would fill the memory are refused at once, with the limit."""

import numpy as np
import pytest

import sojourn as sj

LAW = sj.Gompertz(beta=3e-5, gamma=0.097)
FLAT = sj.Constant(0.01)


def chain(states):
    return sj.MarkovModel({(state, state + 1): FLAT for state in range(states - 1)})


def spells():
    lives = sj.datasets.lives(2000).assign(a=np.arange(2000) % 100, b=np.arange(2000) // 20)
    return sj.read_spells(lives, entry="entry", exit="exit", event="died")


def annuity(term, frequency):
    return sj.value(sj.Contract(term, [sj.Annuity("alive", frequency=frequency)]), FLAT, interest=0.03)


@pytest.mark.parametrize(
    ("request_", "limit"),
    [
        (lambda: chain(2000), "2,000 states, and the limit is 300"),
        (lambda: chain(250).probabilities(years=200), "250 states over .* limit is 80,000,000"),
        (lambda: sj.fit(sj.Gompertz(), spells(), factors="C(a) * C(b)"), "9,999 columns, and the limit is 2,500"),
        (lambda: sj.fit(sj.models.Piecewise(np.linspace(41, 90, 5000)), spells()), "5,001 free .* limit is 2,500"),
        (lambda: annuity(3000, 365), "limit is 500,000"),
        (lambda: annuity(1e6, 1), "limit is 20,000"),
        (lambda: sj.contingencies.annuity_certain(1e6, interest=0.03), "at most 20,000"),
        (lambda: chain(2).simulate(10**10, years=1), "to 20,000,000"),
        (lambda: annuity(10, 1).simulate(10**10), "to 20,000,000"),
        (lambda: sj.SelectTable.from_basis(LAW, range(5000), 5000, last_age=10**4), "limit is 1,000,000"),
        (lambda: sj.graduate(spells().tabulate("age"), extend={"age": [0, 10_000]}), "limit is 9,999"),
    ],
)
def test_the_refusal_names_the_limit(request_, limit):
    with pytest.raises(sj.ModelError, match=limit):
        request_()
