"""Bases that the tests share, and a plain solver of the raw moments to check the engine against."""

from itertools import pairwise
from math import comb, log

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import sojourn as sj

G82 = sj.Makeham(alpha=5e-4, beta=10**-4.12, gamma=0.038 * log(10))
ONSET = sj.Makeham(alpha=4e-4, beta=10**-5.46, gamma=0.06 * log(10))
TABLE = sj.LifeTable(
    pd.Series([*-np.expm1(-G82.integral(np.arange(15, 100), np.arange(16, 101))), 1.0], range(15, 101))
)
SELECT = sj.SelectTable(
    pd.DataFrame({year: TABLE.rates.shift(-year).loc[18:80] * (0.5 + 0.15 * year) for year in range(3)}), TABLE
)


def disability(recovery=0.005, mortality=G82):
    return sj.MarkovModel(
        {
            ("active", "disabled"): ONSET,
            ("disabled", "active"): sj.Constant(recovery),
            ("active", "dead"): mortality,
            ("disabled", "dead"): mortality,
        }
    )


def cover(term=30, frequency=None, endowment=0.0):
    benefits = [sj.Annuity("disabled", 0.5, frequency=frequency), sj.LumpSum("dead", 1.0, frequency=frequency)]
    benefits += [sj.Endowment("active", endowment)] * bool(endowment)
    return sj.Contract(term, benefits, [sj.Annuity("active", frequency=frequency)])


def raw_moments(model, age, edges, *, force, flow, sums, fixed=None, order=3):
    """[power, state] at the first edge. `flow(t)` and `fixed[t]` are by state, and `sums(t, reserves)` by two."""
    size, powers = len(model.states), range(order + 1)

    def slope(time, flat, low, high):
        time, moments = np.clip(time, low + 1e-8, high - 1e-8), np.vstack([np.ones(size), flat.reshape(order, size)])
        rates, paid = np.zeros((size, size)), np.asarray(sums(time, moments[1]), dtype=float)
        for pair in model.transitions:
            rates[tuple(map(model.states.index, pair))] = model[pair].rate(age + time, duration=time)
        return np.ravel(
            [
                (q * force(time) + rates.sum(axis=1)) * moments[q]
                - q * np.asarray(flow(time)) * moments[q - 1]
                - sum(comb(q, p) * (rates * paid**p) @ moments[q - p] for p in range(q + 1))
                for q in powers[1:]
            ]
        )

    def jumped(moments, time):
        paid = np.asarray((fixed or {}).get(time, 0.0))
        return np.array([sum(comb(q, p) * paid**p * moments[q - p] for p in range(q + 1)) for q in powers])

    moments = jumped(np.vstack([np.ones(size), np.zeros((order, size))]), edges[-1])
    for high, low in pairwise(edges[::-1]):
        ended = solve_ivp(slope, (high, low), moments[1:].ravel(), "DOP853", args=(low, high), rtol=1e-10, atol=1e-13)
        moments = jumped(np.vstack([moments[0], ended.y[:, -1].reshape(order, size)]), low)
    return moments
