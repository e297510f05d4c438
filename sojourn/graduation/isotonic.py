"""Orderings for a table that already exists: where it breaks them, and the nearest table that does not."""

from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sojourn._common.arrays import Bools, Floats, floats
from sojourn._common.labels import label_key
from sojourn.errors import ModelError
from sojourn.graduation.layouts import GridLayout, Layout, SelectLayout, Table
from sojourn.graduation.monotonicity import Kind, OrderedPairs, Ordering, rules_for
from sojourn.graduation.quadratic_programme import minimise_quadratic
from sojourn.tables import DurationTable, LifeTable, RateTable, SelectTable

AnyTable = TypeVar("AnyTable", bound=Table)

_ROUNDING = 1e-10


def violations(table: Table, *, kind: Kind = "mortality", ordering: Ordering = None) -> pd.DataFrame:
    """Find the neighbouring cells of a table whose rates are in the wrong order.

    Parameters
    ----------
    table : LifeTable, SelectTable, DurationTable or RateTable
        The table. Its own rates are used: q, or the forces of a `RateTable`.
    kind : {"mortality", "lapse", "termination", "other"}, default "mortality"
        The kind of rate, which sets the default orderings as in `graduate`.
    ordering : str or dict, optional
        Changes to those orderings, as in `graduate`.

    Returns
    -------
    DataFrame
        A row for each such pair, in which `rate` should not exceed `other_rate`.

    Raises
    ------
    ModelError
        If an ordering cannot be read, or does not suit the table.

    Examples
    --------
    >>> import sojourn as sj
    >>> raw = sj.LifeTable([0.010, 0.013, 0.012, 0.016], first_age=60)
    >>> sj.graduation.violations(raw)[["rate", "other_rate"]].to_numpy().tolist()
    [[0.013, 0.012]]
    """
    layout, rates, _ = _as_vectors(table)
    pairs, values = _pairs(table, layout, rates, kind, ordering), _rescaled(rates, _shares(table, layout))
    broken = pairs.where(pairs.excess(values) > _ROUNDING * values[pairs.lower])
    return describe(layout, broken).assign(rate=rates[broken.lower], other_rate=rates[broken.upper])


def order_table(
    table: AnyTable, *, weights: Any = "equal", kind: Kind = "mortality", ordering: Ordering = None
) -> AnyTable:
    """Put a table's rates in order with the least change, and without smoothing them.

    It minimises the sum of weight × (change in rate)², which is isotonic regression.

    Parameters
    ----------
    table : LifeTable, SelectTable, DurationTable or RateTable
        The table. Its own rates are used: q, or the forces of a `RateTable`.
    weights : {"equal", "relative"} or array_like, default "equal"
        "relative" is 1/rate². Numbers, such as exposures, are shaped like `table.rates`. For a select table they are a
        pair, shaped like `table.select` and `table.ultimate.rates`.
    kind : {"mortality", "lapse", "termination", "other"}, default "mortality"
        The kind of rate, which sets the default orderings as in `graduate`.
    ordering : str or dict, optional
        Changes to those orderings, as in `graduate`.

    Returns
    -------
    table
        A table of the same kind that meets the orderings.

    Raises
    ------
    ModelError
        If an ordering cannot be read, or the weights do not match the table.

    Examples
    --------
    >>> import sojourn as sj
    >>> raw = sj.LifeTable([0.010, 0.013, 0.012, 0.016], first_age=60)
    >>> sj.graduation.order_table(raw).rates.round(4).tolist()
    [0.01, 0.0125, 0.0125, 0.016]
    """
    layout, rates, marks = _as_vectors(table)
    pairs, shares = _pairs(table, layout, rates, kind, ordering), _shares(table, layout)
    values = _rescaled(rates, shares)
    nearest = nearest_ordered(values, _weights(weights, layout, values), pairs)
    ordered = np.where(nearest == values, rates, _rescaled(nearest, 1 / shares))
    fractional = getattr(table, "fractional", "constant").replace("exact", "uniform")
    options = table._labels() | {"fractional": fractional, "extrapolated": marks}
    if isinstance(life := getattr(table, "ultimate", table), LifeTable):
        options["radix"] = life.radix
    if isinstance(table, RateTable):
        forces = ordered.reshape(table.rates.shape)
        return cast(AnyTable, RateTable(forces, table.edges, extrapolated=table.extrapolated, **table._labels()))
    return cast(AnyTable, layout.table(ordered, ordered, **options))


def nearest_ordered(values: Floats, weights: Floats, pairs: OrderedPairs) -> Floats:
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
            return pairs.enforced(pooled)
    return pairs.enforced(solved)


def describe(layout: Layout, pairs: OrderedPairs) -> pd.DataFrame:
    """The ordering and the two cells of each pair."""
    names = np.array([rule.name for rule in pairs.rules], dtype=object)
    here, other = (
        layout.class_columns(cells) | {axis: labels[cells] for axis, labels in layout.labels.items()}
        for cells in (pairs.lower, pairs.upper)
    )
    there = {f"other_{name}": column for name, column in other.items()}
    return pd.DataFrame({"ordering": names[pairs.rule], **here, **there})


def _pooled(values: Floats, weights: Floats, pairs: OrderedPairs, tied: Bools) -> Floats:
    links = sparse.coo_array((np.ones(tied.sum()), (pairs.lower[tied], pairs.upper[tied])), shape=(len(values),) * 2)
    block = connected_components(links, directed=False)[1]
    means = np.bincount(block, weights * values) / np.bincount(block, weights)
    return np.where(np.bincount(block)[block] > 1, means[block], values)


def _as_vectors(table: object) -> tuple[Layout, Floats, Bools]:
    """A table's layout, and its rates and marks of extrapolation as vectors."""
    if isinstance(table, DurationTable | RateTable):
        bounds = table.edges if isinstance(table, RateTable) else {"duration": table.edges}
        if isinstance(table, DurationTable) and table.rates.ndim == 2:
            bounds = {"issue_age": table.rates.index[0] + np.arange(len(table.rates) + 1.0), **bounds}
        return GridLayout(bounds), table.rates.to_numpy().ravel(), table.extrapolated.to_numpy().ravel()
    if not isinstance(table, LifeTable | SelectTable):
        hint = "; for a graduation use its .table" if hasattr(table, "table") else ""
        raise ModelError(f"expected a life, select, duration or rate table, not {type(table).__name__}{hint}")
    select, marks = (table.select, table.extrapolated) if isinstance(table, SelectTable) else [pd.DataFrame()] * 2
    life = table if isinstance(table, LifeTable) else getattr(table, "ultimate", None)
    rates, later_marks = [pd.Series(dtype=float)] * 2 if life is None else (life.rates, life.extrapolated)
    issue_ages, ages = (range(at[0], at[-1] + 1) if len(at) else range(0) for at in (select.index, rates.index))
    layout = SelectLayout(issue_ages, select.shape[1], ages, last_age=np.inf, aggregate=table is life)
    return layout, layout.vector(select, rates).astype(np.float64), layout.vector(marks, later_marks).astype(bool)


def _pairs(table: Table, layout: Layout, rates: Floats, kind: Kind, ordering: Ordering) -> OrderedPairs:
    certain = (rates == 1) & (not isinstance(table, RateTable))
    return OrderedPairs.of(layout, rules_for(layout, kind, ordering), certain=certain, empty=np.isnan(rates))


def _shares(table: Table, layout: Layout) -> Floats:
    """The part of each cell that is as long as the shortest, over which probabilities can be compared."""
    return layout.widths.min() / layout.widths if isinstance(table, DurationTable) else np.ones(layout.size)


def _rescaled(q: Floats, shares: Floats) -> Floats:
    """The probabilities over a share of each period, under a constant force."""
    changed, rescaled = (shares != 1) & (q < 1), q.copy()
    rescaled[changed] = -np.expm1(shares[changed] * np.log1p(-q[changed]))
    return rescaled


def _weights(weights: Any, layout: Layout, rates: Floats) -> Floats:
    if isinstance(weights, str):
        if label_key(weights) not in ("equal", "relative"):
            raise ModelError(f"weights must be 'equal', 'relative' or numbers, not {weights!r}", argument="weights")
        return np.fmax(rates, 1e-8) ** -2.0 if label_key(weights) == "relative" else np.ones(rates.size)
    select = isinstance(layout, SelectLayout) and layout.period > 0
    shapes: list[tuple[int, ...]] = [getattr(layout, "shape", rates.shape)]
    if isinstance(layout, SelectLayout) and select:
        shapes = [(len(layout.issue_ages), layout.period), (len(layout.ages),)]
    try:
        parts = zip(weights if select else [weights], shapes, strict=True)
        vector = np.concatenate([np.broadcast_to(part, shape).ravel() for part, shape in parts])
    except (TypeError, ValueError):
        raise ModelError(
            f"weights must be numbers in the shape {' and '.join(map(str, shapes))}", argument="weights"
        ) from None
    vector = floats(np.where(np.isnan(rates), 1.0, vector), "weights")
    if not (np.isfinite(vector) & (vector > 0)).all():
        raise ModelError(
            "weights must be positive, so that one table is nearest; give an empty cell a small weight",
            argument="weights",
        )
    return vector
