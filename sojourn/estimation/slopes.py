"""Derivatives that touch only a few of a fit's parameters each, kept so that their cost does not grow with the rest."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_sum

Matrix: TypeAlias = Any
"""A NumPy array, or a SciPy sparse array where a design has many columns. Only what both can do is asked of it."""


class Columns(NamedTuple):
    """Some columns of a design matrix, and their `places` in it."""

    places: Ints
    matrix: Matrix


class Slopes(NamedTuple):
    """A row of derivatives for each of some `slots` of the point. A slot may repeat, and one beyond it is held."""

    slots: Ints
    rows: Matrix

    def placed(self, size: int) -> Matrix:
        """A row for every coordinate of a point of this size."""
        if isinstance(self.rows, np.ndarray):
            placed = np.zeros((size, self.rows.shape[1]))
            for slot, row in zip(self.slots.tolist(), self.rows, strict=True):
                if slot < size:
                    placed[slot] += row
            return placed
        from scipy.sparse import csr_array

        free = np.flatnonzero(self.slots < size)
        return csr_array((np.ones(len(free)), (self.slots[free], free)), (size, len(self.slots))) @ self.rows

    def total(self, weights: Floats, size: int) -> Floats:
        """The derivatives of the weighted sum, by every coordinate."""
        return np.bincount(self.slots, self.rows @ weights, size)[:size].astype(np.float64)

    def products(self, weights: Floats, size: int) -> Floats:
        """The weighted sum of the outer products, by every pair of coordinates."""
        local = (self.rows * weights) @ self.rows.T
        if isinstance(local, np.ndarray):
            row, column, values = self.slots[:, None], self.slots, local
        else:
            entries = local.tocoo()
            row, column, values = self.slots[entries.row], self.slots[entries.col], entries.data
        free = (row < size) & (column < size)
        return (
            np.bincount((row * size + column)[free], values[free], size**2)
            .astype(float, copy=False)
            .reshape(size, size)
        )

    def summed(self, group: Ints, size: int) -> "Slopes":
        """The derivatives of the sum over each group."""
        if isinstance(self.rows, np.ndarray):
            return Slopes(self.slots, group_sum(group, self.rows.T, size).T)
        from scipy.sparse import csr_array

        members = csr_array((np.ones(len(group)), (np.arange(len(group)), group)), (len(group), size))
        return Slopes(self.slots, self.rows @ members)

    def times(self, factors: Floats) -> "Slopes":
        return Slopes(self.slots, self.rows * factors)


NO_SLOPES = Slopes(np.zeros(0, dtype=np.intp), np.zeros((0, 1)))
"""What a term gives where no derivatives were wanted."""


def stacked(parts: list[Slopes]) -> Slopes:
    """The rows of all the parts; sparse if any of them is."""
    slots, rows = np.concatenate([part.slots for part in parts]), [part.rows for part in parts]
    if all(isinstance(part, np.ndarray) for part in rows):
        return Slopes(slots, np.concatenate(rows))
    from scipy.sparse import csc_array, vstack

    return Slopes(slots, vstack([csc_array(part) for part in rows], format="csc"))


def dense(matrix: Matrix) -> Floats:
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
