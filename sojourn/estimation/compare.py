"""Ranking models on one experience, with likelihood-ratio tests between those that are nested."""

import warnings
from collections.abc import Iterable, Mapping
from itertools import permutations, product
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sojourn._common.arguments import choice, whole_number
from sojourn._common.labels import listing
from sojourn._common.progress import tracked
from sojourn._common.result import Result
from sojourn._common.warning import warn
from sojourn.errors import FitError, ModelError, SojournWarning
from sojourn.estimation.fit import FitKeywords, fit
from sojourn.estimation.likelihood.build import Experience
from sojourn.estimation.results.candidate import Candidate, Comparable, model_name
from sojourn.estimation.results.fit import Fit
from sojourn.experience.cells import Cells
from sojourn.experience.streaming import Scan
from sojourn.experience.views import view
from sojourn.models.formula import summed_terms
from sojourn.models.intensity import components
from sojourn.models.laws import GM, law_named
from sojourn.models.laws.law import Nesting
from sojourn.models.laws.relations import nesting


class Comparison(Result):
    """Fits to one experience in order of an information criterion, as `compare` returns them.

    Attributes
    ----------
    best : Fit
        The fit with the least criterion.
    fits : dict
        All the fits by name, the best first.
    tests : DataFrame
        Likelihood-ratio tests of the nested pairs.
    failures : dict
        The models that have no estimate, each with the reason.
    """

    def __init__(self, fits: Mapping[str, Fit], failures: Mapping[str, str], by: str) -> None:
        self._failures, self._by = dict(failures), by
        candidates = {name: found._candidate() for name, found in fits.items()}
        _check_alike(candidates)
        # Dependent events inflate every difference in log-likelihood; the richest model says by how much.
        self._inflation = max(candidates.values(), key=lambda found: found.parameters).inflation
        self._candidates = dict(sorted(candidates.items(), key=lambda item: self._criteria(item[1])[by]))
        self._fits = {name: fits[name] for name in self._candidates}

    @property
    def fits(self) -> dict[str, Fit]:
        """The fits by name, the best first."""
        return dict(self._fits)

    @property
    def best(self) -> Fit:
        """The fit with the least AIC, or BIC if they were ranked by that."""
        return next(iter(self._fits.values()))

    @property
    def failures(self) -> dict[str, str]:
        """The models that have no estimate, each with the reason."""
        return dict(self._failures)

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each pair that is known to be nested: statistic, df, p_value and the reference distribution."""
        rows = {}
        laws = [(name, found) for name, found in self._fits.items() if isinstance(found, Fit)]
        for (simple, small), (rich, large) in permutations(laws, 2):
            if (df := len(large.params) - len(small.params)) > 0 and (kind := _nested(small, large)):
                statistic = max(2 * (large.loglik - small.loglik), 0.0) / large._solution.covariance.inflation
                halved = kind == "boundary" and df == 1 and statistic > 1e-6
                reference = "chi-square" if kind == "interior" else "half chi-square" if df == 1 else "approximate"
                rows[simple, rich] = statistic, df, chdtrc(df, statistic) / (1 + halved), reference
        index = pd.MultiIndex.from_tuples(list(rows), names=["simpler", "richer"])
        return pd.DataFrame(list(rows.values()), index, ["statistic", "df", "p_value", "reference"])

    def to_frame(self) -> pd.DataFrame:
        """A row for each model: parameters, loglik, aic, bic, their excess over the least, and the fit's status."""
        rows = {
            name: {"parameters": found.parameters, "loglik": found.loglik, **self._criteria(found)}
            for name, found in self._candidates.items()
        }
        frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
        excess = {f"delta_{name}": frame[name] - frame[name].min() for name in ("aic", "bic")}
        return frame.assign(**excess, status=[found.status for found in self._candidates.values()])

    def _criteria(self, found: Candidate) -> dict[str, float]:
        allowance = 2 * found.loglik * (1 - 1 / self._inflation) if abs(self._inflation - 1) > 1e-6 else 0.0
        return {"aic": found.aic + allowance, "bic": found.bic + allowance}

    def _title(self) -> str:
        return f"Models ranked by {self._by.upper()}"

    def _remarks(self) -> tuple[str, ...]:
        scaled = (
            f"The criteria divide the log-likelihood by {self._inflation:.3g}, as events are not independent or equal."
        )
        failures = (f"{name} has no estimate: {reason}." for name, reason in self._failures.items())
        return (scaled, *failures) if abs(self._inflation - 1) > 1e-6 else tuple(failures)


def compare(
    models: Iterable[Any] | Mapping[str, Any] = (),
    data: Experience | Scan | None = None,
    *,
    gm: tuple[int, int] | None = None,
    by: Literal["aic", "bic"] = "aic",
    **options: Unpack[FitKeywords],
) -> Comparison:
    """Fit several models to one experience, and rank them by an information criterion.

    Parameters
    ----------
    models : list or dict, optional
        Laws or their names, multistate models, or fits that you already have. A dict gives them names of your own.
    data : Spells, Panel, Cells or Scan, optional
        The experience. By default it is that of the first fit among the models.
    gm : pair of int, optional
        Adds every GM(r, s) law up to these orders.
    by : {"aic", "bic"}, default "aic"
        The criterion by which they are ranked.
    to, state, method, factors, base, fixed, shared
        What is fitted and how, as for `fit`.
    amounts, weights, information, variance, variance_ratio, start
        The weights, errors and starting values, as for `fit`.

    Returns
    -------
    Comparison
        The fits with the best first, likelihood-ratio tests of nested pairs, and the models that have no estimate.

    Raises
    ------
    DataError
        If there are models to fit and no experience.
    ModelError
        If the fits are not of the same experience.
    FitError
        If none of the models has an estimate.

    References
    ----------
    Akaike, H. (1974). A new look at the statistical model identification. IEEE Transactions on Automatic Control 19,
    716-723.

    Examples
    --------
    >>> import sojourn as sj
    >>> lives = sj.read_spells(sj.datasets.lives(1000), entry="entry", exit="exit", event="died")
    >>> list(sj.compare([sj.Constant(), sj.Gompertz()], lives).fits)
    ['Gompertz', 'Constant']
    """
    by, named = choice(by, "by", ("aic", "bic")), _named(models, gm, options.get("factors"))
    data = next((model.data for model in named.values() if isinstance(model, Fit)), None) if data is None else data
    fits, failures = _fitted(named, data, options)
    unused = [found._left_out for found in fits.values() if isinstance(found, Fit) and found.data is data]
    if isinstance(data, Cells) and np.any(unused, axis=0).sum() > min(map(np.sum, unused), default=0):
        warn("Open bands are left out for every model, because the rate of some of them varies across those bands.")
        fits, failures = _fitted(named, view(data).take(~np.any(unused, axis=0)), options)
    if not fits:
        raise FitError(f"none of {listing(failures)} has an estimate; for the first, {next(iter(failures.values()))}")
    comparison = Comparison(fits, failures, by)
    name, best = next(iter(comparison._candidates.items()))
    for message in best.warnings:
        warn(f"{name} ranks first. {message}")
    return comparison


def _fitted(named: Mapping[str, Any], data: Any, options: FitKeywords) -> tuple[dict[str, Any], dict[str, str]]:
    """The models that have an estimate, fitted if they were not; and why each of the others has none."""
    fits, failures = {}, {}
    for name, model in tracked(named.items(), "Fitting"):
        try:
            with warnings.catch_warnings(action="ignore", category=SojournWarning):
                fits[name] = model if isinstance(model, Comparable) else fit(model, data, **options)
        except FitError as error:
            failures[name] = str(error)
    return fits, failures


def _named(models: Any, gm: tuple[int, int] | None, factors: Any) -> dict[str, Any]:
    if isinstance(models, str) or not isinstance(models, Iterable):
        raise ModelError("give the models first, in a list: compare([Gompertz(), Makeham()], data)")
    named = {str(name): model for name, model in models.items()} if isinstance(models, Mapping) else {}
    unnamed = [] if isinstance(models, Mapping) else [law_named(m) if isinstance(m, str) else m for m in models]
    if gm is not None:
        if np.shape(gm) != (2,):
            raise ModelError(f"gm gives the highest orders, such as (2, 4), not {gm!r}", argument="gm")
        orders = product(*(range(whole_number(order, "an order of gm") + 1) for order in gm))
        unnamed += [GM(r, s) for r, s in orders if s > 1 or (r, s) == (0, 1) or (r > 1 and not s)]
    formulas = list(factors.values()) if isinstance(factors, Mapping) else [summed_terms(factors)]
    for model in unnamed:
        name = model._candidate().name if isinstance(model, Comparable) else model_name(model, formulas)
        copies = sum(known == name or known.startswith(f"{name} #") for known in named)
        named[f"{name} #{copies + 1}" if copies else name] = model
    if not named:
        raise ModelError("there are no models to compare")
    return named


def _check_alike(candidates: Mapping[str, Candidate]) -> None:
    """Likelihoods compare only on the same experience, transitions and weights."""
    (first, one), *others = candidates.items()
    for name, other in others:
        if other.experience != one.experience:
            raise ModelError(f"{first} and {name} were fitted to different experience, transitions or weights")


def _nested(small: Fit, large: Fit) -> Nesting:
    """Whether one fit's family lies within another's; None if it does not, or is not known to."""
    narrow, wide = small._parameters, large._parameters
    if not wide.fixed.items() <= narrow.fixed.items() or narrow.transitions != wide.transitions:
        return None
    if any(ties not in narrow.shared for ties in wide.shared):
        return None
    for one, other in permutations(wide.transitions, 2):
        laws = [
            set(components([found.family[one]])) & set(components([found.family[other]])) for found in (narrow, wide)
        ]
        if laws[1] & wide.slots.keys() and (not laws[0] or narrow.family[one] is not narrow.family[other]):
            return None
    kinds = [nesting(narrow.family[pair], wide.family[pair]) for pair in narrow.transitions]
    if None in kinds or not all(_damped_step(small, large, pair) for pair in narrow.transitions):
        return None
    resting = any(narrow.fixed.get(name) == 0 for name in np.array(wide.names)[wide.bounded])
    return "boundary" if resting or "boundary" in kinds else "interior"


def _damped_step(small: Fit, large: Fit, pair: Any) -> bool:
    """Whether the simpler fit's factors are among the richer one's."""
    return set(small._parameters.design(pair).names) <= set(large._parameters.design(pair).names)
