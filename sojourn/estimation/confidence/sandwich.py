"""The middle of a sandwich variance: the scores of a likelihood, summed within each life."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, Ints, blocks
from sojourn._common.groups import repeat_ranks
from sojourn.estimation.likelihood.build import Experience
from sojourn.estimation.likelihood.objective import Objective
from sojourn.estimation.slopes import Slopes, dense
from sojourn.experience.cells import Cells
from sojourn.experience.clustering import influence_scale
from sojourn.experience.views import view


def lives_of(batch: Experience) -> tuple[Ints, Floats]:
    """The life of each record, and the number of like lives that it stands for."""
    life, weight = (None, None) if isinstance(batch, Cells) else (view(batch).life, view(batch).weight)
    life = np.arange(len(batch)) if life is None else life
    return life, influence_scale(life, weight) ** -2.0


def score_products(point: Floats, root: Floats, batch: Experience, objective: Objective) -> tuple[Floats, float, int]:
    """Sums over lives of each score's outer product and fourth power, in standard errors; and the number of lives."""
    rates, (life, copies) = objective.parameters.at(point), lives_of(batch)
    life = pd.factorize(life)[0]
    present = np.zeros(life.max() + 1)

    def by_life() -> Iterator[tuple[Slopes, Ints]]:
        """The scores of one term after another, and the life of each column."""
        for term in objective.by_record():
            rows = term.records.row
            assert rows is not None
            (place, lives), present[life[rows]] = pd.factorize(life[rows]), copies[rows]
            scores = term.by_record(rates, 1)[1].times(term.records.weight / np.sqrt(copies[rows]))
            yield scores.summed(place, len(lives)), lives

    with np.errstate(all="ignore"):
        products, squares = (_sparse_products if objective.is_sparse else _products)(by_life(), root, len(present))
    return products, float(np.sum(squares[present > 0] ** 2 / present[present > 0])), int(present.sum())


def _products(parts: Iterable[tuple[Slopes, Ints]], root: Floats, size: int) -> tuple[Floats, Floats]:
    """The sum of the outer products, and each life's sum of squares."""
    total = np.zeros((size, root.shape[1]))
    for scores, lives in parts:
        total[lives] += scores.placed(len(root)).T @ root
    return total.T @ total, np.einsum("ij,ij->i", total, total)


def _sparse_products(parts: Iterable[tuple[Slopes, Ints]], root: Floats, size: int) -> tuple[Floats, Floats]:
    """The same without multiplying each score by `root`, which would fill it."""
    from scipy.sparse import coo_array, csr_array

    found = ((coo_array(scores.rows), scores.slots, lives) for scores, lives in parts)
    entries = ((own.data, lives[own.col], slots[own.row]) for own, slots, lives in found)
    values, life, slot = map(np.concatenate, zip(*entries, strict=True))
    free = slot < len(root)
    scores = csr_array((values[free], (life[free], slot[free])), (size, len(root)))
    covariance, squares = root @ root.T, np.zeros(size)
    for rows in blocks(size):
        own = scores[rows]
        counts = np.diff(own.indptr)
        owner = np.repeat(np.arange(len(counts)), counts)
        one, rank = repeat_ranks(counts[owner])
        other = own.indptr[owner[one]] + rank
        terms = own.data[one] * own.data[other] * covariance[own.indices[one], own.indices[other]]
        squares[rows] = np.bincount(owner[one], terms, len(counts))
    return root.T @ dense(scores.T @ scores) @ root, squares
