"""Fitting a model to experience."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict

import pandas as pd

from sojourn._common.arguments import choice
from sojourn._common.labels import State
from sojourn._common.warning import warn
from sojourn.errors import ModelError
from sojourn.estimation.fit_problem import FitOptions, FitProblem
from sojourn.estimation.likelihood.build import Experience
from sojourn.estimation.results.fit import Fit
from sojourn.estimation.results.solution import solve
from sojourn.experience.streaming import Scan
from sojourn.models.design import summed_terms
from sojourn.models.estimate import Estimate
from sojourn.models.intensity import Intensity
from sojourn.models.laws import law_named
from sojourn.models.markov import MarkovModel, as_model


class FitKeywords(TypedDict, total=False):
    """The keywords of `fit`."""

    to: State | None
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
    to: State | None = None,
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
    """Estimate the open parameters of a law (or its name) or a MarkovModel from spells, a panel, cells or a scan.

    to, state: the transition for a lone law, where the experience has several.
    method: on cells, also minimum chi-square; the modified one has the likelihood's estimate.
    factors: a formula over the source's columns or the cells' axes, such as "sex + smoker", a list of its terms,
        or a formula for each transition. Each rate is multiplied by the exponential of its terms.
    base: the base level of any factors.
    fixed: parameters to hold, by name. Values given to a law are held too.
    shared: names of parameters that every law having them shares, or groups of full names.
    amounts, weights: weight each record by its amount, or by a column.
    information: the observed information, or Fisher's expected information.
    variance: "model" trusts that events are independent; "sandwich" is clustered by life; "quasi" scales by the cells'
        chi-square over its df. "auto" is the sandwich if a life is at risk twice at once, and otherwise the model's.
    variance_ratio: a known factor on the variances, as for duplicated policies without an identifier.
    start: values to try besides the laws' own.

    Raises FitError if no estimate exists, and warns if it lies on a boundary or is only a local maximum.
    """
    if isinstance(model, Estimate):
        raise ModelError("this is already an estimate: fit its law again, or scale it with Multiple(...)")
    basis = law_named(model) if isinstance(model, str) else model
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
    solution, problem = solve(FitProblem.of(as_model(basis), data, options))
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
