"""Orderings for a table that already exists: where it breaks them, and the nearest table that does not."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sojourn._common.arrays import Bools, Floats, floats
from sojourn._common.labels import label_key
from sojourn.errors import ModelError
from sojourn.graduation.layouts import Layout, SelectLayout
from sojourn.graduation.orderings import Ordering, Pairs, rules_for
from sojourn.graduation.quadratic import minimise_quadratic
from sojourn.tables import LifeTable, SelectTable


def violations(table: LifeTable | SelectTable, *, kind: str = "mortality", ordering: Ordering = None) -> pd.DataFrame:
    """A row for each pair of neighbouring rates in the wrong order: `q` should not exceed `other_q`."""
    layout, q, pairs = _opened(table, kind, ordering)
    broken = pairs.where(pairs.excess(q) > 0)
    return describe(layout, broken).assign(q=q[broken.lower], other_q=q[broken.upper])


def order_table(
    table: LifeTable | SelectTable, *, weights: Any = "equal", kind: str = "mortality", ordering: Ordering = None
) -> LifeTable | SelectTable:
    """The table that meets the orderings with the least Σ weight × (change in q)².

    `weights` is "equal", "relative" (1/q²), numbers by age for a life table, or for a select table a pair: numbers
    shaped like `table.select`, and numbers by age for `table.ultimate`.
    """
    layout, q, pairs = _opened(table, kind, ordering)
    ordered = nearest_ordered(q, _weights(weights, layout, q), pairs)
    ultimate = getattr(table, "ultimate", table if isinstance(table, LifeTable) else None)
    marks = layout.vector(
        table.extrapolated if isinstance(table, SelectTable) else np.zeros((0, 0)),
        [] if ultimate is None else ultimate.extrapolated,
    )
    options = table._labels() | ({} if ultimate is None else {"radix": ultimate.radix})
    fractional = "uniform" if table.fractional == "exact" else table.fractional
    return layout.table(ordered, ordered, fractional=fractional, extrapolated=marks.astype(bool), **options)


def nearest_ordered(values: Floats, weights: Floats, pairs: Pairs) -> Floats:
    """Weighted least squares under the pairs' orderings.

    The answer pools blocks of cells at their weighted mean. The solver finds the blocks, and the means are then exact.
    """
    excess = pairs.excess(values)
    if not (excess > 0).any():
        return values
    used = np.union1d(pairs.lower, pairs.upper)
    # Changes are measured in the size of each value, or rates of 0.0001 would drown in the solver's tolerance.
    unit = np.maximum(np.abs(values), np.abs(values[used]).max() * 1e-6)
    pair_unit = np.maximum(unit[pairs.lower], unit[pairs.upper])
    rows = sparse.diags_array(1 / pair_unit) @ pairs.contrasts(len(values))[:, used]
    cost = weights[used] / np.median(weights[used] * unit[used] ** 2)
    solved = values.copy()
    solved[used] += minimise_quadratic(sparse.diags_array(cost), np.zeros(len(used)), rows, -excess / pair_unit)
    for tolerance in (1e-5, 1e-7, 1e-9):
        pooled = _pooled(values, weights, pairs, pairs.excess(solved) > -tolerance * pair_unit)
        if np.abs((pooled - solved) / unit)[used].max() < 1e-4 and (pairs.excess(pooled) <= 1e-12 * pair_unit).all():
            return pairs.mended(pooled)
    return pairs.mended(solved)


def describe(layout: Layout, pairs: Pairs) -> pd.DataFrame:
    """The ordering and the two cells of each pair."""
    names = np.array([rule.name for rule in pairs.rules], dtype=object)
    here = {axis: labels[pairs.lower] for axis, labels in layout.labels.items()}
    there = {f"other_{axis}": labels[pairs.upper] for axis, labels in layout.labels.items()}
    return pd.DataFrame({"ordering": names[pairs.rule], **here, **there})


def _pooled(values: Floats, weights: Floats, pairs: Pairs, tied: Bools) -> Floats:
    links = sparse.coo_array((np.ones(tied.sum()), (pairs.lower[tied], pairs.upper[tied])), shape=(len(values),) * 2)
    block = connected_components(links, directed=False)[1]
    means = np.bincount(block, weights * values) / np.bincount(block, weights)
    return np.where(np.bincount(block)[block] > 1, means[block], values)


def _opened(table: object, kind: str, ordering: Ordering) -> tuple[SelectLayout, Floats, Pairs]:
    if not isinstance(table, LifeTable | SelectTable):
        hint = "; for a graduation use its .table" if hasattr(table, "table") else ""
        raise ModelError(f"expected a LifeTable or SelectTable, not {type(table).__name__}{hint}")
    select = table.select if isinstance(table, SelectTable) else pd.DataFrame()
    ultimate = table if isinstance(table, LifeTable) else getattr(table, "ultimate", None)
    rates = pd.Series(dtype=float) if ultimate is None else ultimate.rates
    issue_ages, ages = (
        range(index[0], index[-1] + 1) if len(index) else range(0) for index in (select.index, rates.index)
    )
    layout = SelectLayout(issue_ages, select.shape[1], ages, last_age=np.inf, aggregate=isinstance(table, LifeTable))
    q = layout.vector(select, rates).astype(np.float64)
    return layout, q, Pairs.of(layout, rules_for(layout, kind, ordering), certain=q == 1, empty=np.isnan(q))


def _weights(weights: Any, layout: SelectLayout, q: Floats) -> Floats:
    if isinstance(weights, str):
        if label_key(weights) not in ("equal", "relative"):
            raise ModelError(f"weights must be 'equal', 'relative' or numbers, not {weights!r}")
        return np.fmax(q, 1e-8) ** -2.0 if label_key(weights) == "relative" else np.ones(q.size)
    shapes = (len(layout.issue_ages), layout.period), (len(layout.ages),)
    try:
        parts = weights if layout.period else (np.ones(shapes[0]), weights)
        vector = layout.vector(*(np.broadcast_to(part, shape) for part, shape in zip(parts, shapes, strict=True)))
    except (TypeError, ValueError):
        wanted = f"a pair of arrays of shapes {shapes[0]} and " if layout.period else "an array of shape "
        raise ModelError(f"weights must be {wanted}{shapes[1]}") from None
    vector = floats(np.where(np.isnan(q), 1.0, vector), "weights")
    if not (np.isfinite(vector) & (vector > 0)).all():
        raise ModelError("weights must be positive, so that one table is nearest; give an empty cell a small weight")
    return vector
