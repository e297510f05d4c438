"""Several tables that came in one file."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from sojourn.errors import ModelError
from sojourn.tables.labelled import Labelled


class TableSet(Labelled):
    """The tables of a file whose blocks do not make one table, such as lapses by policies and by amounts.

    `read_table` makes it. Pick a table by its place, from 0.
    """

    def __init__(self, tables: Sequence[Any], **labels: Any) -> None:
        super().__init__(**labels)
        self._tables = tuple(tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._tables)

    def __getitem__(self, place: int) -> Any:
        if place not in range(-len(self), len(self)):
            raise ModelError(f"the set has the tables 0 to {len(self) - 1}, not {place!r}")
        return self._tables[int(place)]

    def to_frame(self) -> pd.DataFrame:
        """What each table is."""
        rows = [(type(table).__name__, table.metadata.get("description_1", "")) for table in self]
        return pd.DataFrame(rows, columns=["kind", "description"]).rename_axis("block")

    def _title(self) -> str:
        return self._heading(f"{len(self)} separate tables")
