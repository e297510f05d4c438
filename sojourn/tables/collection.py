"""Several tables that came in one file."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NoReturn, TypeAlias

import pandas as pd

from sojourn._common.ages import AgeBasis
from sojourn.errors import ModelError
from sojourn.tables.decrements import DecrementTable
from sojourn.tables.duration import DurationTable
from sojourn.tables.generation import GenerationTable
from sojourn.tables.improvement import ImprovementScale
from sojourn.tables.labelled import Labelled
from sojourn.tables.life import LifeTable
from sojourn.tables.rate_table import RateTable
from sojourn.tables.select import SelectTable
from sojourn.tables.selection_factors import SelectionFactors

_Rates: TypeAlias = LifeTable | SelectTable | DurationTable | GenerationTable | RateTable | DecrementTable
SingleTable: TypeAlias = _Rates | ImprovementScale | SelectionFactors


class TableSet(Labelled):
    """The tables of a file whose blocks do not make one table, such as lapses by policies and by amounts.

    `read_table` returns it. Pick a table by its place from 0, as in `tables[0]`; `to_frame` says what each one is.

    Attributes
    ----------
    name : str
        The name that the file gives.
    metadata : dict
        The other texts of its heading.
    """

    def __init__(
        self,
        tables: Sequence[SingleTable],
        *,
        name: str,
        age_basis: AgeBasis | None,
        metadata: Mapping[str, Any] | None,
    ) -> None:
        super().__init__(name, age_basis, metadata)
        self._tables = tuple(tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __iter__(self) -> Iterator[SingleTable]:
        return iter(self._tables)

    def __getitem__(self, place: int) -> SingleTable:
        if place not in range(-len(self), len(self)):
            raise ModelError(f"the set has the tables 0 to {len(self) - 1}, not {place!r}")
        return self._tables[int(place)]

    def on(self, scale: str) -> NoReturn:
        """Refuse to put the set on a time scale, since it is not one table.

        Parameters
        ----------
        scale : str
            The time scale that was asked for.

        Raises
        ------
        ModelError
            Always, with advice on which blocks to read.
        """
        raise ModelError(
            f"the file holds {len(self)} separate tables, which .to_frame() lists: read those that make one, such as a "
            f"waiting period's months and the years after them, with block=[0, {len(self) - 1}]",
            advice={"block": ...},
        )

    def to_frame(self) -> pd.DataFrame:
        """What each table is."""
        rows = [(type(table).__name__, table.metadata.get("description_1", "")) for table in self]
        return pd.DataFrame(rows, columns=["kind", "description"]).rename_axis("block")

    def _title(self) -> str:
        return self._heading(f"{len(self)} separate tables")
