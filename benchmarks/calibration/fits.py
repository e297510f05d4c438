"""Default intervals for parameters and rates, and default joint sets, of fitted laws."""

import numpy as np

import sojourn as sj
from benchmarks.calibration.outcomes import interval_error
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
    errors = {
        key: interval_error(value, *limits.loc[key, ["lower", "upper"]], np.log if key == "beta" else np.asarray)
        for key, value in truth.values.items()
    }
    errors |= {f"rate at {age}": interval_error(truth.rate(age), *band.loc[age, ["lower", "upper"]]) for age in AGES}
    return {
        f"covers: {name}, joint set": truth.values in fit.confidence_set(),
        f"covers at 50%: {name}, joint set": truth.values in fit.confidence_set(level=0.5),
    } | {f"covers: {name}, {what}": error for what, error in errors.items()}
