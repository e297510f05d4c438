"""How closely a basis can follow the experience from which it was estimated, which is what the tests must allow for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sojourn._common.arrays import Floats, Ints
from sojourn.diagnostics.battery.variance import VarianceRatio
from sojourn.diagnostics.expected.cells import ExpectedCells
from sojourn.errors import ModelError

_EVEN_UP_TO = 2.0
"""The leverage, in multiples of the effective parameters, up to which it is scaled evenly. Lower, binding orderings
would fail true tables; higher, tables that lean on a standard would be tested too weakly."""


@dataclass(frozen=True, eq=False)
class FittedCells:
    """One transition's cells, with how closely the basis can follow them.

    The outer product of `slopes` is the covariance of the logs of the expected events, for independent lives. It has a
    row a cell, unless `rows` says which row each cell shares.
    """

    cells: ExpectedCells
    slopes: Floats
    rows: Ints | None = None

    def regrouped(self, axes: Sequence[str]) -> tuple[ExpectedCells, Floats]:
        """The cells summed onto these axes, and their slopes."""
        from scipy.sparse import csr_array

        codes = self.cells.codes(axes)
        rows = np.arange(len(codes)) if self.rows is None else self.rows
        cells = replace(self.cells, axes=tuple(axes), frame=self.cells.summed(axes), gradients=np.zeros((0, 0)))
        return cells, csr_array((self.cells.shares(codes), (codes, rows)), (len(cells), len(self.slopes))) @ self.slopes


@dataclass(frozen=True, eq=False)
class Leverage:
    """The cells of each transition to test, and the variance ratio that the estimation used."""

    transitions: Sequence[FittedCells]
    variance_ratio: VarianceRatio = field(default_factory=VarianceRatio)
    notes: tuple[str, ...] = ()


def polynomial_slopes(cells: ExpectedCells, parameters: int) -> Floats:
    """For rates that were fitted elsewhere: each parameter stands for a further term of a polynomial in time."""
    if not parameters:
        return np.zeros((len(cells), 0))
    times = [cells[axis] for axis in cells.time_axes if len(np.unique(cells[axis])) > 1]
    scaled = [2 * (time - time.min()) / np.ptp(time) - 1 for time in times[:2]]
    if parameters > len(cells) or (parameters > 1 and not scaled):
        cause = f"{parameters} parameters cannot have been fitted to these {len(cells)} cells"
        raise ModelError(cause, argument="parameters")
    first, second = (*scaled, np.zeros(len(cells)), np.zeros(len(cells)))[:2]
    degrees = [(total - j, j) for total in range(parameters) for j in range(1 + total * (len(scaled) > 1))]
    terms = [np.cos(i * np.arccos(first)) * np.cos(j * np.arccos(second)) for i, j in degrees[:parameters]]
    return whitened([np.column_stack(terms)], [cells])[0]


def limited_to(edf: float, slopes: Floats, information: Floats) -> Floats:
    """Slopes that cost at most `edf` degrees of freedom.

    A graduation's errors may include uncertainty about its orderings or its standard, which costs none. A binding
    ordering can stop the table from following the data in any direction, so every direction gives up the same share.
    Where most of the error is not from the data, the directions that they decide most are kept whole.
    """
    weighted = np.sqrt(information)[:, None] * slopes
    if (spent := float(np.vdot(weighted, weighted))) <= _EVEN_UP_TO * edf:
        return np.asarray(slopes * np.sqrt(min(edf / max(spent, 1e-300), 1.0)))
    shares, directions = (part[..., ::-1] for part in np.linalg.eigh(weighted.T @ weighted))
    kept = np.diff(np.minimum(np.cumsum(shares.clip(0, 1)), edf), prepend=0.0)
    return np.asarray(slopes @ directions[:, kept > 0] * np.sqrt(kept[kept > 0] / shares[kept > 0]))


def whitened(gradients: Sequence[Floats], cells: Sequence[ExpectedCells]) -> list[Floats]:
    """Gradients of the log expected events, in the coordinates that give these cells the identity as information."""
    weighted = np.vstack([np.sqrt(one.information)[:, None] * part for part, one in zip(gradients, cells, strict=True)])
    if not weighted.size:
        return [part[:, :0] for part in gradients]
    lengths = np.maximum(np.linalg.norm(weighted, axis=0), 1e-300)
    _, sizes, directions = np.linalg.svd(weighted / lengths, full_matrices=False)
    root = (directions[sizes > 1e-9] / sizes[sizes > 1e-9, None] / lengths).T
    return [part @ root for part in gradients]
