"""The individual and collective risk models: totals of claims, each after any deductible and limit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import Floats, number
from sojourn._common.groups import group_codes
from sojourn.contingencies.risk.aggregate_claims import Claim, Total, as_risk, discrete
from sojourn.contingencies.risk.claim_counts import BinomialClaims, Poisson
from sojourn.contingencies.risk.layers import layer, paid
from sojourn.contingencies.risk.random_variables import Compound, Count, Discrete, Risk, Sum
from sojourn.errors import ModelError
from sojourn.valuation.arguments import chances, common_shape, finite, not_negative, span, whole_numbers


def individual_claims(
    probability: ArrayLike,
    claim: Claim = 1.0,
    *,
    policies: ArrayLike = 1,
    deductible: ArrayLike = 0.0,
    limit: ArrayLike | None = None,
) -> Total:
    """The distribution of total claims in the individual risk model, where each policy claims once at most.

    Parameters
    ----------
    probability : float or array
        The chance that a policy has a claim. Arrays give groups.
    claim : float, dict, SciPy distribution or Total, default 1
        Its amount; or an array or list with one for each group.
    policies : int or array, default 1
        The policies in each group.
    deductible, limit : float or array, optional
        Each claim is cut to its excess over the deductible, and then to the limit, which is the most that is paid.

    Returns
    -------
    Total
        The total that is paid.

    Raises
    ------
    ModelError
        If a probability is not between 0 and 1, or the claim is not an amount or a distribution.

    References
    ----------
    Kaas, R., Goovaerts, M., Dhaene, J. and Denuit, M. (2008). Modern Actuarial Risk Theory, 2nd edition. Springer.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.contingencies.individual_claims(0.5, {5: 0.5, 50: 0.5}, policies=10, deductible=2, limit=20).mean
    57.5
    """
    named = {"probability": chances(probability, "probability"), "policies": whole_numbers(policies, "policies")}
    (chance, count), amounts, kinds = _groups(named, claim, _layer_terms(deductible, limit))
    parts: list[Risk] = []
    for risk, rows in kinds:
        place, first = group_codes([chance[rows], amounts[rows]])
        group = BinomialClaims(
            np.bincount(place, count[rows]).astype(np.float64), chance[rows][first], amounts[rows][first]
        )
        parts.append(group if risk is None else Compound(group, risk))
    return Total(Sum(parts))


def compound_poisson(
    expected: ArrayLike, claim: Claim = 1.0, *, deductible: ArrayLike = 0.0, limit: ArrayLike | None = None
) -> Total:
    """The distribution of total claims in the collective risk model, where their number is Poisson.

    Parameters
    ----------
    expected : float or array
        The mean number of claims, with those that fall below the deductible. Arrays give groups.
    claim : float, dict, SciPy distribution or Total, default 1
        The amount of each; or an array or list with one for each group.
    deductible, limit : float or array, optional
        Each claim is cut to its excess over the deductible, and then to the limit, which is the most that is paid.

    Returns
    -------
    Total
        The total that is paid.

    Raises
    ------
    ModelError
        If an expected number is negative, or the claim is not an amount or a distribution.

    References
    ----------
    Kaas, R., Goovaerts, M., Dhaene, J. and Denuit, M. (2008). Modern Actuarial Risk Theory, 2nd edition. Springer.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.contingencies.compound_poisson(4, {5: 0.5, 50: 0.5}, deductible=2, limit=20).mean
    46.0
    """
    named = {"expected": not_negative(expected, "expected")}
    (means,), amounts, kinds = _groups(named, claim, _layer_terms(deductible, limit))
    parts: list[Risk] = []
    for risk, rows in kinds:
        if mean := float(means[rows].sum()):
            parts.append(Compound(Poisson(mean), risk or discrete(amounts[rows], means[rows] / mean)))
    return Total(Sum(parts))


def compound(count: Claim, claim: Claim, *, deductible: float = 0.0, limit: float | None = None) -> Total:
    """The distribution of total claims, when their number is fixed or has any discrete distribution.

    Parameters
    ----------
    count : int, dict or discrete SciPy distribution
        The number of claims, with those that fall below the deductible.
    claim : float, dict, SciPy distribution or Total
        The amount of each.
    deductible, limit : float, optional
        Each claim is cut to its excess over the deductible, and then to the limit, which is the most that is paid.

    Returns
    -------
    Total
        The total that is paid.

    Raises
    ------
    ModelError
        If the count is neither a whole number nor a discrete distribution.

    References
    ----------
    Kaas, R., Goovaerts, M., Dhaene, J. and Denuit, M. (2008). Modern Actuarial Risk Theory, 2nd edition. Springer.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.contingencies.compound(3, {5: 0.5, 50: 0.5}, deductible=2, limit=20).mean
    34.5
    """
    many = BinomialClaims.certain(whole_number(count, "count")) if np.isscalar(count) else _counted(count)
    if many is None:
        listed = as_risk(count)
        if not isinstance(listed, Discrete):
            raise ModelError("count must be a whole number, or a discrete distribution")
        whole_numbers(listed.values, "count")
        many = listed
    cut = _layer_terms(number(deductible, "deductible"), limit)
    if cut["limit"].ndim:
        raise ModelError("limit must be one number", argument="limit")
    return Total(Compound(many, layer(as_risk(claim), *(float(at) for at in cut.values()))))


def _layer_terms(deductible: ArrayLike, limit: ArrayLike | None) -> dict[str, Floats]:
    return {"deductible": not_negative(deductible, "deductible"), "limit": span(limit, "limit")}


def _groups(
    named: Mapping[str, Floats], claim: Any, cut: Mapping[str, Floats]
) -> tuple[list[Floats], Floats, list[tuple[Risk | None, Any]]]:
    """Flat arrays by group, their fixed amounts, and the rows that have each random claim or None; all as paid."""
    listed = isinstance(claim, Sequence) and not isinstance(claim, str) and any(map(_is_random, claim))
    sizes = np.ones(len(claim)) if listed else _multiples(claim)
    shape = common_shape({**named, "claim": sizes, **cut})
    *arrays, amounts, deductible, limit, kind = (
        np.broadcast_to(array, shape).ravel()
        for array in (*named.values(), sizes, *cut.values(), np.arange(len(claim)) if listed else 0)
    )
    if not listed and not _is_random(claim):
        return arrays, paid(amounts, deductible, limit), [(None, slice(None))]
    risks, (place, first) = list(map(as_risk, claim if listed else [claim])), group_codes([kind, deductible, limit])
    layers = [layer(risks[kind[row]], deductible[row], limit[row]) for row in first]
    return arrays, amounts, [(risk, place == at) for at, risk in enumerate(layers)]


def _multiples(claim: Any) -> Floats:
    """The amounts of fixed claims; 1 for a random one."""
    if _is_random(claim):
        return np.ones(())
    sizes = finite(claim, "claim")
    if isinstance(claim, pd.Series) and sizes.size > 1 and sizes.min() >= 0 and np.isclose(sizes.sum(), 1):
        choices = "give claim.to_dict() for a distribution, or claim.to_numpy() for an amount for each group"
        raise ModelError(f"claim is a Series that adds up to 1, so it may hold probabilities: {choices}")
    return sizes


def _is_random(claim: Claim) -> bool:
    return isinstance(claim, Total | Mapping) or hasattr(claim, "ppf")


def _counted(law: Any) -> Count | None:
    """SciPy's usual counts in closed form, found from their first two moments."""
    name = getattr(getattr(law, "dist", None), "name", None)
    if name not in ("poisson", "nbinom", "binom") or np.ndim(law.mean()) or law.support()[0] != 0:
        return None
    mean, variance = float(law.mean()), float(law.var())
    if name == "binom":
        size = float(law.support()[1])
        return BinomialClaims(np.array([size]), np.array([mean / max(size, 1)]), np.ones(1))
    return Poisson(mean, variance / mean - 1 if mean and name == "nbinom" else 0.0)
