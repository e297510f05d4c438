"""The variance ratio that comes of lives who hold several policies at once.

The ratio is 1 plus the mean number of other policies that move with a policy. Counting these at the events is
unbiased, but noisy when events are few. So the count is blended, by credibility, with a steadier figure: the mean
number of other policies over the time at risk, times the share of them that were seen to move too. That share is 1
for deaths and near 0 for independent lapses. Rows of a life that follow one another are not duplicates.

By amounts, each pair of policies counts for the product of their amounts.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.labels import Transition
from sojourn.experience.transition_sums import TransitionSums

if TYPE_CHECKING:
    from sojourn.experience.spells import Spells

RATIO_COLUMNS = ("duplicate_ratio", "duplicate_ratio_amount")
"""The columns in which a file of cells gives the ratios."""

_SAME_MOVE = 0.02  # years within which the exits of one life's overlapping policies are one move
_HALF_CREDIBLE = 100  # events; a larger number is steadier, but slower to see that duplicates have other rates
_DAY = 1 / 365.25


class Duplicates(TransitionSums):
    """Each array has a row by number and a row by amounts.

    A transition has the events, the others that moved with them, and the others that were then at risk. A state paired
    with itself has the exposure, and the exposure of the others beside it.
    """

    @classmethod
    def of(cls, spells: "Spells", amounts: Floats | None = None) -> Self | None:
        """The sums of spells, or None if their lives are not known. `amounts` replaces those that were read."""
        if spells._life is None:
            return None
        amounts = spells._amount if amounts is None else amounts
        sizes = np.stack([np.ones(len(spells)), *([] if amounts is None else [amounts])])
        return cls.from_pairs((pair, sums[[0, -1]]) for pair, sums in _sums(spells, spells._life, sizes))

    @classmethod
    def stated(cls, frame: pd.DataFrame) -> Self:
        """Sums that give back the ratios in the `RATIO_COLUMNS` of a frame of cells."""
        names = [name if name in frame else RATIO_COLUMNS[0] for name in RATIO_COLUMNS]
        sums = []
        for state, at_risk in frame.groupby("state", sort=False):
            most = at_risk[names].max().to_numpy() - 1
            sums.append(
                (
                    (state, state),
                    np.c_[np.ones(2), most] * at_risk.groupby("to", dropna=False, sort=False)["exposure"].sum().max(),
                )
            )
            for to, rows in at_risk.groupby("to", sort=False):
                excess = rows[names].mean().to_numpy() - 1
                sums.append(((state, to), np.c_[np.ones(2), excess, most] * rows["events"].sum()))
        return cls.from_pairs(sums)

    def ratio(self, transition: Transition, amounts: bool = False) -> float:
        """The variance of the events over that of independent policies, by number or by amounts."""
        at_risk, moves = self.of_pair((transition[0], transition[0])), self.of_pair(transition)
        exposure, beside = (0.0, 0.0) if at_risk is None else at_risk[int(amounts)]
        steady = beside / exposure if exposure > 0 else 0.0
        if moves is None or moves[int(amounts), 0] <= 0:
            return float(1 + steady)
        events, together, present = moves[0]
        steady *= together / present if present > 0 else 1.0
        credibility, counted = events / (events + _HALF_CREDIBLE), moves[int(amounts), 1] / moves[int(amounts), 0]
        return float(1 + credibility * counted + (1 - credibility) * steady)


def distinct_moves(spells: "Spells", moved: Bools) -> tuple[Ints, Ints]:
    """The spells that end in a move, and a number for each that is shared by one life's policies moving together."""
    rows = np.flatnonzero(moved)
    if spells._life is None or not rows.size:
        return rows, np.arange(rows.size)
    return _moves_of_lives(rows, spells._life, *_life_times(spells))


def _moves_of_lives(rows: Ints, life: Ints, entry: Floats, exit: Floats) -> tuple[Ints, Ints]:
    rows = rows[np.lexsort((exit[rows], life[rows]))]
    life, entry, exit = life[rows], entry[rows], exit[rows]
    overlaps = (entry[1:] < exit[:-1] - 1e-7) | (exit[1:] == exit[:-1])
    together = (life[1:] == life[:-1]) & (np.diff(exit) < _SAME_MOVE) & overlaps
    return rows, np.append(0, np.cumsum(~together))[: len(rows)]


def _life_times(spells: "Spells") -> tuple[Floats, Floats]:
    """Entry and exit on a scale that a life's policies share. A first day is left out: the row before may have it."""
    if (dates := spells._dates) is not None:
        return (dates.first + 1).astype(np.float64) * _DAY, dates.stop.astype(np.float64) * _DAY
    lead = spells._offsets.get("age", 0.0) if spells.scale == "duration" else 0.0
    return spells.entry + lead, spells.exit + lead


def _sums(spells: "Spells", life: Ints, sizes: Floats) -> Iterator[tuple[Transition, Floats]]:
    entry, exit = _life_times(spells)
    weighted = sizes if spells._weight is None else sizes * spells._weight
    own = weighted * sizes
    for code, state in enumerate(spells.states):
        in_state = spells._state == code
        repeated = in_state & (np.bincount(life, in_state)[life] > 1)
        others = np.zeros(sizes.shape)
        beside, others[:, repeated] = _overlaps(
            life[repeated], entry[repeated], exit[repeated], sizes[:, repeated], weighted[:, repeated]
        )
        yield (state, state), np.column_stack([own @ ((exit - entry) * in_state), beside])
        for to in (to for origin, to in spells.transitions if origin == state):
            moved = in_state & (spells._to == spells.states.index(to))
            rows, move = _moves_of_lives(np.flatnonzero(moved & repeated), life, entry, exit)
            together = np.stack([np.bincount(move, size[rows])[move] - size[rows] for size in sizes])
            pairs = ((weighted[:, rows] * each).sum(axis=1) for each in (together, np.fmax(others[:, rows], together)))
            yield (state, to), np.column_stack([own @ moved, *pairs])


def _overlaps(life: Ints, entry: Floats, exit: Floats, sizes: Floats, weighted: Floats) -> tuple[Floats, Floats]:
    """The years at risk of pairs of one life's policies; and for each policy, the size of the others at its exit."""
    times, lives = np.concatenate([entry, exit]).round(9), np.tile(life, 2)
    order = np.lexsort((times, lives))
    times, lives = times[order], lives[order]

    def in_force(values: Floats) -> Floats:
        return np.concatenate([values, -values], axis=-1)[..., order].cumsum(axis=-1)

    several, total = in_force(np.ones(len(life))) > 1, in_force(sizes)
    pairs = (in_force(weighted) * total - in_force(weighted * sizes)) * several
    is_new = (np.diff(times, prepend=np.nan) != 0) | (np.diff(lives, prepend=-1) != 0)
    before = np.empty(len(order), dtype=np.intp)  # the last change before each entry or exit, ties aside
    before[order] = np.flatnonzero(is_new)[is_new.cumsum() - 1] - 1
    at_exit = before[len(life) :]
    return np.maximum(pairs[:, :-1] @ np.diff(times), 0.0), (total[:, at_exit] - sizes) * several[at_exit]
