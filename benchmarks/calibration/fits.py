"""Default intervals for parameters and rates, and default joint sets, of fitted laws."""

import numpy as np

import sojourn as sj
from benchmarks.fit import GAMMA, lives

BETA, ALPHA = 1e-5, 8e-3
AGES = [50, 70, 90]
DEATHS_A_LIFE = 0.2


def trial(seed, events):
    random, size = np.random.default_rng(seed), round(events / DEATHS_A_LIFE)
    gompertz, makeham = (lives(size, random, alpha) for alpha in (0.0, ALPHA))
    ageing, both = sj.Gompertz(BETA, GAMMA), sj.Makeham(ALPHA, BETA, GAMMA)
    policies = makeham.reset_index(names="life").iloc[np.repeat(np.arange(size), random.geometric(0.6, size))]
    insured = _read(gompertz.assign(amount=random.lognormal(10, 0.8, size)), amount="amount")
    return {
        **_checks("Gompertz", ageing, _read(gompertz)),
        **_checks("Makeham", both, _read(makeham)),
        **_checks("Makeham with duplicated policies", both, _read(policies, id="life", policy="policy")),
        **_checks("Gompertz by amounts", ageing, insured, amounts=True),
    }


def _read(frame, **columns):
    return sj.read_spells(
        frame.assign(policy=np.arange(len(frame))), entry="entry", exit="exit", event="died", **columns
    )


def _checks(name, truth, spells, **options):
    fit = sj.fit(type(truth)(), spells, **options)
    limits, band = fit.conf_int(), fit.rate_band(AGES)
    found = {"joint set": truth.values in fit.confidence_set()}
    found |= {key: limits.at[key, "lower"] <= value <= limits.at[key, "upper"] for key, value in truth.values.items()}
    found |= {f"rate at {age}": band.at[age, "lower"] <= truth.rate(age) <= band.at[age, "upper"] for age in AGES}
    return {f"covers: {name}, {what}": covered for what, covered in found.items()}
