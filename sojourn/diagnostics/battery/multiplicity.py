"""P-values that allow for the number of tests, and p-values from a bootstrap."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from sojourn._common.arrays import Floats
from sojourn.diagnostics.battery.findings import Row, simulated_p


def holm(p_values: Floats) -> Floats:
    """P-values raised to allow for their number, however the tests depend on each other; NaN stays NaN.

    This is Holm's method. Importing that of statsmodels would take longer than the whole battery.
    """
    adjusted = np.full(len(p_values), np.nan)
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1.0)
    return adjusted


def bootstrapped(
    rows: Sequence[Row], replicate: Callable[[np.random.Generator], Iterable[Row]], count: int, seed: int
) -> tuple[list[Row], Floats]:
    """The rows with p-values from replicates, and those p-values judged against the least in each replicate.

    A test's usual p-value serves as its statistic. One that a replicate does not hold is given a uniform draw.
    """
    generator, place = np.random.default_rng([seed, 5]), {_key(row): number for number, row in enumerate(rows)}
    observed = np.array([finding.p_value for *_, finding in rows])
    drawn, repeated = generator.random((count, len(rows))), np.zeros(len(rows), dtype=bool)
    for chances in drawn:
        for row in replicate(generator):
            if (number := place.get(_key(row))) is not None:
                chances[number], repeated[number] = row[2].p_value, True
    tested = ~np.isnan(observed)
    least = drawn[:, tested].min(axis=1, initial=1.0)
    adjusted = np.array([simulated_p(-p_value, -least) for p_value in observed])
    found = [
        (*row[:2], replace(row[2], p_value=simulated_p(-row[2].p_value, -chances))) if again else row
        for row, chances, again in zip(rows, drawn.T, repeated & tested, strict=True)
    ]
    return found, np.where(tested, adjusted, np.nan)


def _key(row: Row) -> tuple[str, str, str]:
    return row[0], row[1], row[2].test
