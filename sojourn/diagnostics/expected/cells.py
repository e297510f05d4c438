"""Actual and expected events by cell, for one transition."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.groups import group_sum
from sojourn._common.labels import Transition, label_key
from sojourn.errors import ModelError
from sojourn.experience.axes import levels, whole_if_possible
from sojourn.experience.cell_frames import ENDS, time_axes

BY_LIVES = ("exposure", "actual", "expected", "variance", "binomial_trials")
BY_AMOUNTS = tuple(f"{name}_amount" for name in BY_LIVES)


@dataclass(frozen=True, eq=False)
class ExpectedCells:
    """A row a cell: the axes, the ends of time axes, and the sums `BY_LIVES` and perhaps `BY_AMOUNTS`.

    The variance is that of independent lives. Events are binomial on their trials, which are infinite for Poisson
    events. `gradients` are the derivatives of the log of each cell's expected events by the basis's parameters.
    `duplicate_ratio` says how far lives with several policies raise the variance, if the lives are known.
    `warnings` are those of the `notes` that need attention.
    """

    transition: Transition
    axes: tuple[str, ...]
    frame: pd.DataFrame
    gradients: Floats
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    duplicate_ratio: float | None = None
    duplicate_ratio_by_amounts: float | None = None
    amount_notes: tuple[str, ...] = ()  # those that matter only by amounts
    is_by_amounts: bool = False
    amount_dispersion: float = 1.0  # the mean square of the amounts claimed, over their squared mean

    def __getitem__(self, column: str) -> Floats:
        return np.asarray(self.frame[column], dtype=np.float64)

    def __len__(self) -> int:
        return len(self.frame)

    def __add__(self, other: "ExpectedCells") -> "ExpectedCells":
        """The cells of two batches of lives."""
        if not len(self) or not len(other):
            return self if len(self) else other
        frame = pd.concat([self.frame, other.frame], ignore_index=True)
        for axis in set(self.axes) - set(self.time_axes):
            frame[axis] = pd.Categorical.from_codes(*levels(frame[axis]))
        both = replace(self, frame=frame, notes=tuple(dict.fromkeys(self.notes + other.notes)))
        codes = both.codes(self.axes)
        gradients = group_sum(codes, both.shares(codes)[:, None] * np.vstack([self.gradients, other.gradients]))
        return replace(both, frame=both.summed(self.axes), gradients=gradients)

    @property
    def time_axes(self) -> list[str]:
        return time_axes(self.frame, self.axes)

    @property
    def variance_ratio(self) -> float:
        """The factor on the variances that the experience itself calls for."""
        return self.duplicate_ratio or 1.0

    @property
    def q(self) -> Floats:
        """The chance of an event at each trial; 0 for Poisson events."""
        return chance(self["expected"], self["binomial_trials"])

    @property
    def information(self) -> Floats:
        """The Fisher information of each cell on the log of its expected events."""
        return np.asarray(self["expected"] ** 2 / np.maximum(self["variance"], 1e-300))

    @property
    def claim_size(self) -> float:
        """The size of claim that, coming at random, would give the total its variance: 1 by lives."""
        unit_variance = float(self["expected"] @ (1 - self.q))
        return float(self["variance"].sum() / unit_variance) if self.is_by_amounts and unit_variance > 0 else 1.0

    def noting(self, note: str | None, *, warning: bool = False) -> "ExpectedCells":
        """With a further note, if there is one."""
        if not note:
            return self
        return replace(self, notes=(*self.notes, note), warnings=self.warnings + (note,) * warning)

    def with_ages(self, axes: Sequence[str]) -> "ExpectedCells":
        """With the attained age, issue age plus completed years, as an axis if these axes need it."""
        if "age" not in axes or "age" in self.axes or not {"issue_age", "duration"} <= set(self.axes):
            return self
        years = np.floor(self["duration"] + SAME_TIME)
        latest = {"issue_age": self["issue_age"] + 1, "duration": years + 1}
        if any((self[ENDS[axis]] > end + SAME_TIME).any() for axis, end in latest.items()):
            cause = "bands wider than a year do not give an attained age: tabulate the records by age"
            raise ModelError(cause, argument="by")
        age = whole_if_possible(self["issue_age"] + years)
        return replace(self, axes=(*self.axes, "age"), frame=self.frame.assign(**{"age": age, ENDS["age"]: age + 1}))

    def spelt(self, axes: Sequence[str]) -> tuple[str, ...]:
        """These axes as the cells spell them."""
        spelling = {label_key(axis): axis for axis in self.axes}
        for axis in axes:
            if label_key(axis) not in spelling:
                cause = f"the cells have no axis {axis!r}; they are by {', '.join(self.axes) or 'nothing'}"
                raise ModelError(cause, argument="by")
        return tuple(spelling[label_key(axis)] for axis in axes)

    def codes(self, axes: Sequence[str]) -> Ints:
        """Each cell's number, in order, among the cells on these axes alone."""
        codes = np.zeros(len(self), dtype=np.intp)
        for axis in axes:
            column = self.frame[axis]
            level, found = levels(column) if column.dtype == object else pd.factorize(column, sort=True)
            codes = pd.factorize(codes * len(found) + level, sort=True)[0]
        return codes

    def shares(self, codes: Ints) -> Floats:
        """Each cell's share of the expected events of the cells with its code."""
        return np.asarray(self["expected"] / np.maximum(np.bincount(codes, self["expected"]), 1e-300)[codes])

    def summed(self, axes: Sequence[str]) -> pd.DataFrame:
        """The cells added up onto these axes."""
        codes = self.codes(axes)
        first = np.unique(codes, return_index=True)[1]
        labels = {
            name: self.frame[name].array[first] for name in (*axes, *(ENDS[a] for a in time_axes(self.frame, axes)))
        }
        sums = {name: np.bincount(codes, self[name]) for name in (*BY_LIVES, *BY_AMOUNTS) if name in self.frame}
        return pd.DataFrame(labels | sums)

    def level_names(self, axis: str) -> list[str]:
        """The levels of an axis in order, as text. An open band ends with a plus."""
        first = self.frame.iloc[np.unique(self.codes([axis]), return_index=True)[1]]
        if axis not in self.time_axes:
            return [str(level) for level in first[axis]]
        return [f"{low:.4g}{'+' * (end == np.inf)}" for low, end in zip(first[axis], first[ENDS[axis]], strict=True)]

    def rescaled(self, factor: Floats) -> "ExpectedCells":
        """With the expected events of each cell multiplied."""
        on_variance = factor * (1 - self.q * factor) / (1 - self.q)
        factors = {"expected": factor, "variance": on_variance}
        factors |= {f"{name}_amount": by for name, by in factors.items() if f"{name}_amount" in self.frame}
        return replace(self, frame=self.frame.assign(**{name: self[name] * by for name, by in factors.items()}))

    def by_amounts(self) -> "ExpectedCells":
        """With the sums of amounts in place of the counts."""
        if "variance_amount" not in self.frame:
            cause = "a test by amounts needs records read with amount=, or cells read with events_amount="
            raise ModelError(cause, argument="amounts", advice={"amount": ..., "events_amount": ...})
        frame = self.frame.assign(**{name: self[f"{name}_amount"] for name in BY_LIVES})
        amounts = replace(self, frame=frame, duplicate_ratio=self.duplicate_ratio_by_amounts, is_by_amounts=True)
        amounts = replace(amounts, notes=self.notes + self.amount_notes)
        if not (total := amounts["expected"].sum()) > 0:
            return amounts
        return replace(amounts, amount_dispersion=amounts.claim_size * self["expected"].sum() / total)


def chance(expected: Floats, trials: Floats) -> Floats:
    """The chance of an event at each trial. It stops just short of 1, so that no variance is 0."""
    return np.minimum(np.divide(expected, trials, out=np.zeros(len(expected)), where=trials > 0), 1 - 1e-12)


def axis_columns(sums: pd.DataFrame, axes: Sequence[str]) -> pd.DataFrame:
    """The columns that name some cells for the user.

    A time axis holds lower edges. Where its bands are open or differ in width, a column such as `age_band` follows it
    with their labels: "65-69", "70+".
    """
    columns = {}
    for axis in axes:
        columns[axis] = sums[axis]
        widths = (sums[ENDS[axis]] - sums[axis]).to_numpy() if time_axes(sums, [axis]) else np.zeros(0)
        if len(widths) and (np.isinf(widths).any() or np.ptp(widths) > SAME_TIME):
            columns[f"{axis}_band"] = pd.Series(map(band_label, sums[axis], sums[ENDS[axis]]), sums.index)
    return pd.DataFrame(columns, sums.index)


def band_label(low: float, end: float) -> str:
    if np.isinf(end):
        return f"{low:g}+"
    if low % 1 or end % 1:
        return f"{round(low, 4):.8g} to {round(end, 4):.8g}"
    return f"{low:g}" if end == low + 1 else f"{low:g}-{end - 1:g}"
