"""Fitting a model to experience."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict

import pandas as pd

from sojourn._common.arguments import choice
from sojourn._common.labels import State
from sojourn._common.progress import progress
from sojourn._common.warning import warn
from sojourn.errors import ModelError
from sojourn.estimation.fit_options import FitOptions
from sojourn.estimation.fit_problem import FitProblem
from sojourn.estimation.likelihood.build import Experience
from sojourn.estimation.results.fit import Fit
from sojourn.estimation.results.solution import solve
from sojourn.experience.cells import Cells
from sojourn.experience.spells import Spells
from sojourn.experience.streaming import Scan
from sojourn.experience.transitions import pooled_causes
from sojourn.models.estimate import Estimate
from sojourn.models.formula import summed_terms
from sojourn.models.intensity import Intensity
from sojourn.models.laws import law_named
from sojourn.models.markov import MarkovModel, as_model


class FitKeywords(TypedDict, total=False):
    """The keywords of `fit`."""

    to: State | Sequence[State] | None
    state: State | None
    method: Literal["likelihood", "pearson", "neyman", "modified"]
    factors: str | Sequence[str] | Mapping[Any, str] | None
    base: Mapping[str, Any] | None
    fixed: Mapping[str, float] | None
    shared: str | Sequence[str | Sequence[str]]
    amounts: bool
    weights: str | None
    information: Literal["observed", "expected"]
    variance: Literal["auto", "model", "sandwich", "quasi"]
    variance_ratio: float
    start: Mapping[str, float] | None


def fit(
    model: Intensity | MarkovModel | str,
    data: Experience | Scan,
    *,
    to: State | Sequence[State] | None = None,
    state: State | None = None,
    method: Literal["likelihood", "pearson", "neyman", "modified"] = "likelihood",
    factors: str | Sequence[str] | Mapping[Any, str] | None = None,
    base: Mapping[str, Any] | None = None,
    fixed: Mapping[str, float] | None = None,
    shared: str | Sequence[str | Sequence[str]] = (),
    amounts: bool = False,
    weights: str | None = None,
    information: Literal["observed", "expected"] = "observed",
    variance: Literal["auto", "model", "sandwich", "quasi"] = "auto",
    variance_ratio: float = 1.0,
    start: Mapping[str, float] | None = None,
) -> Fit:
    """Fit a law or a multistate model to experience, by maximum likelihood or minimum chi-square.

    Parameters that have no value are estimated, and no starting values are needed. Censoring and left truncation are
    allowed for.

    Parameters
    ----------
    model : Intensity, MarkovModel or str
        A law, a multistate model, or the name of a law such as "makeham". Values given to a law are held.
    data : Spells, Panel, Cells or Scan
        The experience. Cells with initial exposure are fitted as probabilities.
    to, state : str or int, optional
        The state entered and the state left, which choose the transition for a lone law where the experience has
        several. Other exits count as censoring.
        A list for `to` counts those causes as one.
    method : {"likelihood", "pearson", "neyman", "modified"}, default "likelihood"
        The last three are minimum chi-square, for cells; the modified one has the likelihood's estimate.
    factors : str, list of str or mapping, optional
        The rating factors: a formula such as "sex + smoker", a list of its terms, or a dict with a formula for each
        transition. Each rate is multiplied by the exponential of the terms.

        A column of text has an effect for each level, and one of numbers has a slope. `C(plan)` takes numbers as
        levels. `sex * smoker` adds an interaction, and `sex:smoker` is the interaction alone. Arithmetic and
        comparisons go in `I(...)`, as in `I(bmi > 30)`, and `log`, `exp` and `sqrt` may be used. A name with spaces
        goes between backticks. `age`, `duration`, `year` and `time_in_state` run with the clock, and `issue_age` and
        `onset_age` stand still. A formula is never run as Python.
    base : mapping, optional
        The base level of any factors, such as `{"sex": "M"}`. By default it is the first level in order.
    fixed : mapping, optional
        Parameters to hold, with their values, such as `{"gamma": 0.1}`.
    shared : str or list, optional
        The names of parameters that have one value in every law that has them, such as "gamma"; or groups of full
        names, such as `[("a>b.gamma", "a>c.gamma")]`.
    amounts : bool, default False
        Weight each record by its amount.
    weights : str, optional
        Weight each record by this column.
    information : {"observed", "expected"}, default "observed"
        The information from which errors are found.
    variance : {"auto", "model", "sandwich", "quasi"}, default "auto"
        "model" trusts that events are independent; "sandwich" is clustered by life; "quasi" scales by the cells'
        chi-square over its df. "auto" allows for the duplicates that `id=` revealed, and is otherwise the model's.
    variance_ratio : float, default 1
        A known factor on the variances, as for duplicated policies without an identifier.
    start : mapping, optional
        Starting values to try besides the laws' own, by name. They are seldom needed.

    Returns
    -------
    Fit
        With a warning if it lies on a boundary, is only a local maximum, or plainly does not follow its cells.

    Raises
    ------
    FitError
        If no estimate exists.

    References
    ----------
    Andersen, P. K., Borgan, Ø., Gill, R. D. and Keiding, N. (1993). Statistical Models Based on Counting Processes.
    Springer.

    Macdonald, A. S., Richards, S. J. and Currie, I. D. (2018). Modelling Mortality with Actuarial Applications.
    Cambridge University Press.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn as sj
    >>> frame = pd.DataFrame({"policy_year": [0, 1, 2], "lapses": [200, 100, 100], "years": 1000.0})
    >>> cells = sj.read_cells(frame, events="lapses", exposure="years", duration="policy_year")
    >>> sj.fit(sj.Constant(), cells, factors="I(duration < 1)").rate([0.5, 10]).round(3)
    array([0.2, 0.1])
    """
    if isinstance(model, Estimate):
        raise ModelError("this is already an estimate: fit its law again, or scale it with Multiple(...)")
    basis = law_named(model) if isinstance(model, str) else model
    if isinstance(to, Sequence) and not isinstance(to, str):
        if not isinstance(data, Spells | Cells):
            raise ModelError("only records in memory and cells can be fitted to several causes as one", argument="to")
        data, to = pooled_causes(data, to, state)  # type: ignore[type-var]
    options = FitOptions(
        lone=not isinstance(basis, MarkovModel),
        to=to,
        state=state,
        method=choice(method, "method", ("likelihood", "pearson", "neyman", "modified")),
        factors=summed_terms(factors),
        base=_named_values(base, "base"),
        fixed=_named_values(fixed, "fixed"),
        shared=_groups(shared),
        amounts=amounts,
        weights=weights,
        information=choice(information, "information", ("observed", "expected")),
        variance=choice(variance, "variance", ("auto", "model", "sandwich", "quasi")),
        variance_ratio=variance_ratio,
        start=_named_values(start, "start"),
    )
    problem = FitProblem.of(as_model(basis), data, options)
    with progress("Fitting"):
        solution, problem = solve(problem)
    for message in solution.warnings:
        warn(message)
    return Fit(solution, problem)


def _groups(shared: Any) -> list[Any]:
    if not isinstance(shared, Iterable | None):
        raise ModelError(
            f"shared must be the name of a parameter, or a list of names or groups, not {shared!r}", argument="shared"
        )
    return [shared] if isinstance(shared, str) else list(shared or ())


def _named_values(values: Any, name: str) -> dict[str, Any]:
    if values is not None and not isinstance(values, Mapping | pd.Series):
        raise ModelError(f"{name} must map names to values, not be {values!r}", argument=name)
    return {} if values is None else dict(values.items())
