"""Cox's proportional-hazards estimate of the rating factors, which assumes no law for the baseline.

lifelines maximises the partial likelihood, with Efron's rule for ties. It has no sandwich errors under late entry, so
those are found here from the score residuals. `cox_rows` says how a large study is made quick.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import Floats, Ints, normal_point
from sojourn._common.groups import group_sum, repeat_ranks
from sojourn._common.labels import State, Transition, arrow, listing
from sojourn._common.result import Result
from sojourn._common.time_scales import Scale, sole_scale
from sojourn.errors import FitError, ModelError, SojournWarning
from sojourn.estimation.fit import fit
from sojourn.estimation.nonparametric.arguments import CLUSTERED, checked_spells, clusters, on_scale
from sojourn.estimation.ratios.cox_rows import CoxRows, RankedSpells
from sojourn.estimation.results.fit import Fit
from sojourn.estimation.results.view import fit_view
from sojourn.experience.risk_sets import RiskSet
from sojourn.experience.spells import Spells
from sojourn.experience.views import view
from sojourn.models.laws import Constant
from sojourn.models.thresholds import axis_of

_MOST_COPIES = 20  # of an event that stands for many records; Efron's rule has all but reached its limit by then


@dataclass(frozen=True, eq=False, repr=False)
class CoxEstimate(Result):
    """The rating factors of a proportional hazards model, as `cox` returns them.

    Attributes
    ----------
    params : Series
        The log rate ratio of each term.
    cov : DataFrame
        Their covariance.
    transition : tuple
        The state left and the state entered.
    scale : str
        The time scale of the baseline.
    events : float
        The number of events.
    notes : tuple
        Any tying of times, sampling or clustering that was done.
    """

    params: pd.Series
    cov: pd.DataFrame
    transition: Transition
    scale: Scale
    events: float
    notes: tuple[str, ...]

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors of the log rate ratios."""
        return pd.Series(np.sqrt(np.diag(self.cov)), self.params.index)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald's confidence limits for the log rate ratios.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        DataFrame
            A row for each term, with `lower` and `upper`.
        """
        reach = normal_point(level) * self.std_errors
        return pd.DataFrame({"lower": self.params - reach, "upper": self.params + reach})

    def to_frame(self) -> pd.DataFrame:
        """A row for each term: the log ratio's estimate and std_error, then the ratio with its 95% limits."""
        figures = {"estimate": self.params, "std_error": self.std_errors, "ratio": np.exp(self.params)}
        return pd.DataFrame(figures).join(np.exp(self.conf_int()))

    def _title(self) -> str:
        return f"Cox regression of {arrow(self.transition)} by {self.scale}, on {self.events:,.10g} events"

    def _remarks(self) -> tuple[str, ...]:
        return self.notes


def cox(
    subject: Fit | Spells,
    factors: str | Sequence[str] | None = None,
    *,
    to: State | None = None,
    state: State | None = None,
    base: Mapping[str, object] | None = None,
    on: Scale | None = None,
    cluster: bool | None = None,
    most_times: int = 2_500,
    most_rows: int = 150_000,
    seed: int = 0,
) -> CoxEstimate:
    """Cox's estimate of the rating factors, by lifelines: the rate ratios that hold whatever the law may be.

    Parameters
    ----------
    subject : Fit or Spells
        A fit gives its records, factors, base levels, weights and time scale. Records may enter late.
    factors, base
        For spells, as in `fit`. Time scales in the formula run.
    to, state : str or int, optional
        The state entered and the state left, where there are several transitions.
    on : {"age", "duration", "year"}, optional
        The scale of the baseline. By default it is the law's one scale, or else that of the records. A constant
        law takes the one scale of its formula.
    cluster : bool, optional
        Whether errors are clustered by life. By default they are if `id=` shows duplicates or repeated moves.
    most_times : int, default 2500
        Beyond this many event times, or fewer in a large study, neighbouring ones are taken as tied.
    most_rows, seed : int, default 150000 and 0
        Beyond this many rows for lifelines, every event is kept and the others at risk are sampled, with this seed.
        Rating classes are added up first, so only a numeric covariate or a running term can need it.

    Returns
    -------
    CoxEstimate
        Its notes say whether anything was tied, sampled or left out.

    Raises
    ------
    FitError
        If a ratio has no finite estimate, or every term is part of the baseline.

    References
    ----------
    Cox, D. R. (1972). Regression models and life-tables. Journal of the Royal Statistical Society B 34, 187-220.

    Examples
    --------
    >>> import sojourn as sj
    >>> residents = sj.datasets.channing().query("exit > entry")
    >>> lives = sj.read_spells(residents, entry="entry", exit="exit", event="cens", unit="months")
    >>> sj.estimation.cox(lives, "sex").to_frame()["ratio"].round(2).to_dict()
    {'sex[Male]': 1.38}
    """
    fitted = _as_fit(subject, factors, to, state, base)
    own, pair = fit_view(fitted), fitted._arrow(to, state)
    design, transition = fitted._parameters.design(pair), own.transitions[pair]
    if not design.names:
        raise ModelError(f"{arrow(transition)} has no rating factors to estimate", argument="factors")
    spells, scales = checked_spells(fitted.data, "Cox regression"), fitted._family[pair].scales
    spells = view(spells).take(view(spells).state == view(spells).state_code(transition[0]))
    timed = on_scale(spells, on or sole_scale(scales or map(axis_of, design.times if subject is fitted else ())))
    risk, target = RiskSet.of(timed, transition[0]), view(spells).state_code(transition[1])
    events, life = float(risk.weights @ (risk.to == target)), clusters(spells, cluster)
    if own.by_amounts:
        risk = risk.weighted_by(own.weights(spells) / own.weights(spells).mean())
    if not (risk.to == target).any():
        raise FitError(f"there is no {arrow(transition)} event from which to estimate a ratio")
    limits = whole_number(most_times, "most_times", 1), whole_number(most_rows, "most_rows", 1)
    problem = CoxRows(timed, design, risk, target, *limits, whole_number(seed, "seed"))
    kept = problem.identified()
    coefficients, covariance = _maximised(problem.given, problem.matrix(problem.given)[:, kept], not own.by_amounts)
    if life is not None or own.by_amounts or problem.is_sampled:
        residuals = problem.rows.score_residuals(problem.matrix(problem.rows)[:, kept], coefficients)
        covariance = covariance @ _score_variance(residuals, problem.rows, spells, life) @ covariance
    names = pd.Index(list(compress(design.names, kept)), name="term")
    notes = [*_notes(timed.scale, scales, [name for name in design.names if name not in names]), *problem.notes]
    notes += ["Records are weighted by their amounts, as in the fit."] * own.by_amounts
    notes += [CLUSTERED] * (life is not None)
    if life is None and fitted.dispersion != 1:
        covariance = covariance * fitted.dispersion
        notes.append(f"Variances are multiplied by {fitted.dispersion:.3g}, as in the fit.")
    cov = pd.DataFrame(covariance, names, names)
    return CoxEstimate(pd.Series(coefficients, names), cov, transition, timed.scale, events, tuple(notes))


def _as_fit(
    subject: Fit | Spells,
    factors: str | Sequence[str] | None,
    to: State | None,
    state: State | None,
    base: Mapping[str, object] | None,
) -> Fit:
    """For spells, a constant rate is fitted only to code the factors as every fit does."""
    if isinstance(subject, Fit):
        if factors is not None or base is not None:
            raise ModelError("a fit has its own factors: to try others, give its spells", argument="factors")
        return subject
    spells = checked_spells(subject, "Cox regression")
    if factors is None:
        raise ModelError("give the rating factors, such as 'sex + smoker'", argument="factors")
    with warnings.catch_warnings(action="ignore", category=SojournWarning):
        return fit(Constant(), spells, factors=factors, to=to, state=state, base=base)


def _maximised(rows: RankedSpells, design: Floats, counts: bool) -> tuple[Floats, Floats]:
    """lifelines' estimate and inverse information. If weights are `counts`, an event is as many tied events."""
    from lifelines import CoxTimeVaryingFitter
    from lifelines.exceptions import ConvergenceError

    copies = np.where(rows.moved & counts, np.clip(np.round(rows.weight), 1, _MOST_COPIES), 1).astype(np.intp)
    place = repeat_ranks(copies)[0]
    rows = replace(rows, weight=rows.weight / copies)[place]
    frame = pd.DataFrame(design[place]).add_prefix("x")
    frame = frame.assign(start=rows.first, stop=rows.stop, event=rows.moved, weight=rows.weight)
    unbounded = FitError("Cox's rate ratios have no finite estimate: merge any level that has no events with another")
    with warnings.catch_warnings(action="ignore"):  # its advice names columns and options that the caller never saw
        try:
            found = CoxTimeVaryingFitter().fit(frame, "event", weights_col="weight", fit_options={"step_size": 1.0})
        except ConvergenceError as error:
            raise unbounded from error
    if not (found.standard_errors_.to_numpy() * np.ptp(design, axis=0) < 1e3).all():
        raise unbounded
    return found.params_.to_numpy(), found.variance_matrix_.to_numpy()


def _score_variance(residuals: Floats, rows: RankedSpells, spells: Spells, life: Ints | None) -> Floats:
    """Lives are independent; so are the identical records that one weighted record stands for."""
    copies = view(spells).weight
    residuals = residuals if copies is None else residuals / np.sqrt(copies[rows.spell, None])
    by_life = group_sum(rows.spell if life is None else life[rows.spell].astype(np.intp), residuals)
    return by_life.T @ by_life


def _notes(scale: Scale, scales: frozenset[str], absorbed: Sequence[str]) -> list[str]:
    def words(names: Sequence[str]) -> str:
        return " and ".join(names).replace("_", " ")

    notes = [f"Cox's baseline is any curve by {words([scale])}. lifelines fitted it, with Efron's rule for ties."]
    if others := sorted(scales - {scale}):
        notes.append(f"The fitted law also depends on {words(others)}, for which Cox's estimate does not allow.")
    if absorbed:
        notes.append(f"Part of that baseline, and so without a Cox estimate: {listing(absorbed)}.")
    return notes
