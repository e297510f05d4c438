"""What the other packages may read of spells, panels and cells.

The arrays behind experience are not public, so that their layout can change between releases. Other packages reach
them through `view(experience)` and never through a private attribute. A view copies nothing: do not write to it.
"""

from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar, overload

import pandas as pd

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.labels import State, Transition, label_key
from sojourn._common.time_scales import Clock
from sojourn.experience import cell_files
from sojourn.experience.cells import Cells
from sojourn.experience.cells_view import CellsView
from sojourn.experience.duplicates import Duplicates
from sojourn.experience.panel import Panel
from sojourn.experience.spells import PolicyDates, Spells

R = TypeVar("R", bound=Spells | Panel)

UNKNOWN_STATE = -2
"""A state code that matches no record, not even a censored one."""


@dataclass(frozen=True)
class RecordsView(Generic[R]):
    """Arrays with an entry for each spell, or for each pair of visits."""

    records: R

    @property
    def state(self) -> Ints:
        """The state at risk, as a position in `states`."""
        return self.records._state

    @property
    def to(self) -> Ints:
        """The next state, as a position in `states`; -1 for censoring."""
        return self.records._to

    @property
    def life(self) -> Ints | None:
        """A number for each life, if the records were read with `id=`."""
        return self.records._life

    @property
    def weight(self) -> Floats | None:
        """How many identical records each one stands for, if they were read with `weight=`."""
        return self.records._weight

    @property
    def column_names(self) -> tuple[str, ...]:
        """The columns of the source."""
        return self.records._names

    def column(self, name: str) -> pd.Series:
        """A column of the source: numbers as numbers; text, codes and declared categoricals as a categorical."""
        return self.records._column(name)

    @property
    def own_times(self) -> tuple[str, ...]:
        """The columns of the source that gave the records their own times: of entry, exit, a move or a visit."""
        return self.records._own_times

    def fixed_factor_note(self, name: str) -> str | None:
        """A note for the user if the name of a time scale stands for a fixed column; None if it means the scale.

        A source column that is named like a time scale stays a fixed factor, unless it is among `own_times`.
        """
        return self.records._fixed_factor_note(name)

    def clock(self) -> Clock:
        """Every known time scale at entry, or at the earlier visit."""
        return self.records._clock()

    def state_code(self, state: State) -> int:
        """The position of a state in `states`, or `UNKNOWN_STATE` if it never occurs."""
        keys = [label_key(known) for known in self.records.states]
        return keys.index(label_key(state)) if label_key(state) in keys else UNKNOWN_STATE

    def take(self, index: Any) -> R:
        """Some of the records, by mask or by position."""
        return self.records._take(index)  # type: ignore[return-value]


class SpellsView(RecordsView[Spells]):
    """The arrays of spells. Each is None unless the reader was given its column."""

    @property
    def amount(self) -> Floats | None:
        """The sum assured, or other size, of each spell."""
        return self.records._amount

    @property
    def entered(self) -> Floats | None:
        """When the state was entered, which may be before observation began."""
        return self.records._entered

    def need_onsets(self, among: Bools | None = None) -> None:
        """Raise an error unless the time in state is known for all the spells, or for those `among`."""
        self.records._need_onsets(among)

    @property
    def last_seen(self) -> Floats | None:
        """For a move known only to lie in an interval, the start of that interval; otherwise NaN."""
        return self.records._last_seen

    @property
    def planned_exit(self) -> Floats | None:
        """When observation would have ended had there been no move."""
        return self.records._planned_exit

    @property
    def dates(self) -> PolicyDates | None:
        """The days behind spells that were read from dates."""
        return self.records._dates

    def duplicate_ratio(self, transition: Transition, amounts: bool = False) -> float | None:
        """The variance ratio due to lives with several policies, or None if lives are not known; see `duplicates`."""
        duplicates = Duplicates.of(self.records)
        return None if duplicates is None else duplicates.ratio(transition, amounts)

    def replaced(self, **arrays: Any) -> Spells:
        """The spells with other arrays, named as in this view, or with another `entry` or `exit`."""
        public = ("entry", "exit")
        return replace(self.records, **{name if name in public else f"_{name}": new for name, new in arrays.items()})


class PanelView(RecordsView[Panel]):
    """The arrays of a panel."""

    @property
    def exact(self) -> Bools:
        """Whether the later state was entered exactly at the later visit."""
        return self.records._exact

    def stays(self, rows: Ints, entry: Floats, exit: Floats, state: Ints, to: Ints) -> Spells:
        """Spells that lie within the pairs of visits at `rows`. They keep all that those know but the life."""
        pairs = self.take(rows)
        shared = ("states", "scale", "_weight", "_offsets", "_source", "_rows", "_own_times")
        return Spells(entry=entry, exit=exit, _state=state, _to=to, **{name: getattr(pairs, name) for name in shared})


def cells_from_document(content: dict[str, Any]) -> Cells:
    """Cells that were saved within another result."""
    return cell_files.from_document(Cells, content)


@overload
def view(experience: Spells) -> SpellsView: ...
@overload
def view(experience: Panel) -> PanelView: ...
@overload
def view(experience: Cells) -> CellsView: ...
def view(experience: Spells | Panel | Cells) -> SpellsView | PanelView | CellsView:
    """The internal view of some experience. All three kinds have `column` and `take`."""
    if isinstance(experience, Cells):
        return CellsView(experience)
    return SpellsView(experience) if isinstance(experience, Spells) else PanelView(experience)
