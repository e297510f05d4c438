"""Actual and expected events by cell, for one transition."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.groups import group_sum
from sojourn._common.labels import Transition, label_key
from sojourn._common.time_scales import TIME_AXES
from sojourn.errors import ModelError
from sojourn.experience.axes import levels, whole_if_possible
from sojourn.experience.cell_frames import ENDS
from sojourn.experience.cells import Cells
from sojourn.experience.views import view

BY_LIVES = ("exposure", "actual", "expected", "variance")
BY_AMOUNTS = tuple(f"{name}_amount" for name in BY_LIVES)


@dataclass(frozen=True, eq=False)
class ExpectedCells:
    """A row a cell: the axes, the ends of time axes, exposure, actual, expected and variance for independent lives.

    `gradients` are the derivatives of the log of each cell's expected events by the parameters, if they were asked for.
    The ratios say how far lives with several policies raise the variance, by lives and by amounts.
    """

    transition: Transition
    axes: tuple[str, ...]
    frame: pd.DataFrame
    gradients: Floats
    variance_ratio: float = 1.0
    amount_ratio: float = 1.0
    notes: tuple[str, ...] = ()
    is_by_amounts: bool = False
    amount_dispersion: float = 1.0  # the mean square of the amounts claimed, over their squared mean

    @classmethod
    def of_cells(cls, cells: Cells, transition: Transition, rate: Floats, gradients: Floats) -> "ExpectedCells":
        """One transition's cells, given the expected rate in each."""
        source = view(cells).frame
        columns = {axis: source[axis] for axis in cells.axes}
        columns |= {ENDS[axis]: source[axis] + view(cells).widths(axis) for axis in cells.axes if axis in TIME_AXES}
        expected = rate * source["exposure"]
        columns |= dict(zip(BY_LIVES, (source["exposure"], source["events"], expected, expected), strict=True))
        if "exposure_amount" in source and "events_amount" in source:
            exposure, squares = source["exposure_amount"], source.get("exposure_amount_squared", np.nan)
            sums = exposure, source["events_amount"], rate * exposure, rate * squares
            columns |= dict(zip(BY_AMOUNTS, sums, strict=True))
        return cls(transition, cells.axes, pd.DataFrame(columns), gradients)

    def __getitem__(self, column: str) -> Floats:
        return np.asarray(self.frame[column], dtype=np.float64)

    def __len__(self) -> int:
        return len(self.frame)

    def __add__(self, other: "ExpectedCells") -> "ExpectedCells":
        """The cells of two batches of lives."""
        if not len(self) or not len(other):
            return self if len(self) else other
        frame = pd.concat([self.frame, other.frame], ignore_index=True)
        for axis in set(self.axes) - set(TIME_AXES):
            frame[axis] = pd.Categorical.from_codes(*levels(frame[axis]))
        both = replace(self, frame=frame)
        codes, weight = both.codes(self.axes), both["expected"]
        share = weight / np.maximum(np.bincount(codes, weight), 1e-300)[codes]
        gradients = group_sum(codes, share[:, None] * np.vstack([self.gradients, other.gradients]))
        ratios = [(part.variance_ratio, part.amount_ratio) for part in (self, other)]
        ratio, by_amount = np.average(ratios, 0, [part["actual"].sum() + 1e-300 for part in (self, other)]).tolist()
        notes = tuple(dict.fromkeys(self.notes + other.notes))
        return ExpectedCells(self.transition, self.axes, both.summed(self.axes), gradients, ratio, by_amount, notes)

    def with_ages(self, axes: Sequence[str]) -> "ExpectedCells":
        """With the attained age, issue age plus completed years, as an axis if these axes need it."""
        if "age" not in axes or "age" in self.axes or not {"issue_age", "duration"} <= set(self.axes):
            return self
        years = np.floor(self["duration"] + SAME_TIME)
        if (self[ENDS["issue_age"]] > self["issue_age"] + 1).any() or (
            self[ENDS["duration"]] > years + 1 + SAME_TIME
        ).any():
            raise ModelError("bands wider than a year do not give an attained age: tabulate the records by age")
        age = whole_if_possible(self["issue_age"] + years)
        return replace(self, axes=(*self.axes, "age"), frame=self.frame.assign(**{"age": age, ENDS["age"]: age + 1}))

    def spelt(self, axes: Sequence[str]) -> tuple[str, ...]:
        """These axes as the cells spell them."""
        spelling = {label_key(axis): axis for axis in self.axes}
        for axis in axes:
            if label_key(axis) not in spelling:
                raise ModelError(f"the cells have no axis {axis!r}; they are by {', '.join(self.axes) or 'nothing'}")
        return tuple(spelling[label_key(axis)] for axis in axes)

    def codes(self, axes: Sequence[str]) -> Ints:
        """Each cell's number, in order, among the cells on these axes alone."""
        codes = np.zeros(len(self), dtype=np.intp)
        for axis in axes:
            column = self.frame[axis]
            level, found = levels(column) if column.dtype == object else pd.factorize(column, sort=True)
            codes = np.unique(codes * len(found) + level, return_inverse=True)[1]
        return codes

    def summed(self, axes: Sequence[str]) -> pd.DataFrame:
        """The cells added up onto these axes."""
        codes = self.codes(axes)
        first = np.unique(codes, return_index=True)[1]
        labels = {name: self.frame[name].array[first] for name in (*axes, *(ENDS[a] for a in axes if a in ENDS))}
        sums = {name: np.bincount(codes, self[name]) for name in (*BY_LIVES, *BY_AMOUNTS) if name in self.frame}
        return pd.DataFrame(labels | sums)

    def rescaled(self, factor: Floats) -> "ExpectedCells":
        """With the rate in each cell multiplied."""
        names = [name for name in (*BY_LIVES[2:], *BY_AMOUNTS[2:]) if name in self.frame]
        return replace(self, frame=self.frame.assign(**{name: self[name] * factor for name in names}))

    def by_amounts(self) -> "ExpectedCells":
        """With the sums of amounts in place of the counts."""
        if "variance_amount" not in self.frame or np.isnan(self["variance_amount"]).any():
            raise ModelError("a test by amounts needs records read with amount=, or cells with sums of squared amounts")
        frame = self.frame.assign(**{name: self[f"{name}_amount"] for name in BY_LIVES})
        count, total, squares = (self[name].sum() for name in ("expected", "expected_amount", "variance_amount"))
        amount_dispersion = count * squares / total**2 if total > 0 else 1.0
        return replace(
            self, frame=frame, variance_ratio=self.amount_ratio, is_by_amounts=True, amount_dispersion=amount_dispersion
        )

    @property
    def information(self) -> Floats:
        """The Fisher information of each cell on the log of its expected events."""
        return np.asarray(self["expected"] ** 2 / np.maximum(self["variance"], 1e-300))

    @property
    def claim_size(self) -> float:
        """The size of claim that, coming at random, would give the total its variance: 1 by lives."""
        return float(self["variance"].sum() / total) if (total := self["expected"].sum()) > 0 else 1.0
