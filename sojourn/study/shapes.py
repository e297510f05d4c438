"""Reading experience of any shape from plain options, in memory or in batches."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, Literal, TypeAlias, get_type_hints

from sojourn import experience
from sojourn._files.sources import source_files
from sojourn._files.style import FileOptions
from sojourn.errors import DataError
from sojourn.experience import Cells, Panel, Scan, Spells
from sojourn.experience.readers.cell_amounts import BY_STATE, BY_TRANSITION, CellKeywords
from sojourn.experience.readers.extracts import EXTRACT_OPTIONS
from sojourn.study.keys import parameters

Experience: TypeAlias = Spells | Scan | Panel | Cells
Need: TypeAlias = Literal["one pass", "sums", "records"]
Progress: TypeAlias = Callable[[float], object]

READERS: dict[str, Callable[..., Experience]] = {
    "policies": experience.read_policies,
    "spells": experience.read_spells,
    "cells": experience.read_cells,
    "panel": experience.read_panel,
}
WINDOW = ("start", "end")
COLUMNS = frozenset(
    {"issue", "birth", "issue_age", "birth_year", "entry", "exit", "length", "event_time", "last_seen", "planned_exit"}
    | {"event", "status", "state", "to", "moves", "time", "id", "policy", "amount", "weight", "snapshot"}
    | {"events", "rate", "exposure", "initial_exposure", "age", "duration", "year", "factors"}
    | {"onset", "onset_age", "time_in_state"}
    | {"opening", "closing"}
    | {*BY_STATE, *BY_TRANSITION}
)
"""The options of the readers that name columns."""

_SCANNERS: dict[str, Callable[..., Scan]] = {"policies": experience.scan_policies, "spells": experience.scan_spells}
_SIGNS = {
    "policies": {"issue", "status", "active", "start", "end"},
    "cells": {"events", "exposure", "rate", "initial_exposure"},
    "panel": {"time"},
}
_PACKED = {".gz", ".bz2", ".xz", ".zip", ".parquet", ".pq", ".feather"}
IN_MEMORY_BYTES = 150 * 1024**2


def shape_of(options: Collection[str]) -> str:
    """The shape of data that these options describe."""
    return next((shape for shape, signs in _SIGNS.items() if signs & set(options)), "spells")


def reader_options(shape: str) -> dict[str, Any]:
    """The type of each option of a shape's reader."""
    named = {name: kind for name, (kind, _) in parameters(READERS[shape]).items() if name != "source"}
    return named | get_type_hints(CellKeywords if shape == "cells" else FileOptions)


def usual_axes(shape: str, options: Mapping[str, Any]) -> list[str]:
    """Issue age and duration where the records give both, and otherwise their one time scale.

    Claims with an onset go by the age at onset and the time in state.
    """
    if {"onset", "onset_age"} & options.keys() or options.get("scale") == "time_in_state":
        by_age = shape == "spells" and options.get("scale", "age") == "age"
        aged = by_age or {"birth", "issue_age", "onset_age"} & options.keys()
        return ["onset_age", "time_in_state"] if aged else ["time_in_state"]
    if "issue_age" in options or (shape == "policies" and "birth" in options):
        return ["issue_age", "duration"]
    scale = "duration" if shape == "policies" else options.get("scale", "age")
    return ["age" if scale == "time" else scale]


def read_experience(
    source: Any,
    shape: str,
    options: Mapping[str, Any],
    *,
    scheduler: str | None = None,
    progress: Progress | None = None,
    need: Need = "sums",
) -> Experience:
    """Records are scanned in batches on a cluster, for one pass, or if they are many and only their sums are needed."""
    one_pass = need == "one pass"
    can_scan = shape in _SCANNERS and (scheduler or options.keys().isdisjoint(EXTRACT_OPTIONS))
    if can_scan and (scheduler or one_pass or (need == "sums" and _unpacked_bytes(source) > IN_MEMORY_BYTES)):
        return _SCANNERS[shape](source, scheduler=scheduler, progress=progress, keep=not one_pass, **options)
    if scheduler:
        raise DataError(f"a scheduler serves policies and spells, not data in the shape {shape!r}")
    return READERS[shape](source, **options)


def _unpacked_bytes(source: Any) -> int:
    """Roughly the size of the source as text."""
    return sum(file.stat().st_size * (5 if file.suffix.lower() in _PACKED else 1) for file in source_files(source))
