"""Writing a frame in the format that its name asks for, and a set of outputs together."""

import shutil
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from sojourn._files.sheets import csv_text, frame_rows, write_workbook
from sojourn._files.storage import replacing, write_text
from sojourn.errors import SojournError

Writer: TypeAlias = Callable[[Path], object]


def write_frame(path: Path, frame: pd.DataFrame) -> None:
    """A workbook, a Parquet file or CSV, as the name says."""
    if path.suffix.lower() == ".xlsx":
        write_workbook(path, {"results": frame_rows(frame)})
    elif path.suffix.lower() == ".parquet":
        mixed = [name for name in frame.select_dtypes(object) if "mixed" in pd.api.types.infer_dtype(frame[name])]
        with replacing(path) as temporary:
            frame.astype(dict.fromkeys(mixed, "string")).to_parquet(temporary, index=False)
    else:
        write_text(path, csv_text(frame))


def write_together(folder: Path, writers: Mapping[str, Writer]) -> list[Path]:
    """Write each named file aside, and move them into the folder only when all are complete."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        aside = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
        try:
            for name, write in writers.items():
                write(aside / name)
            return [(aside / name).replace(folder / name) for name in writers]
        finally:
            shutil.rmtree(aside, ignore_errors=True)
    except OSError as error:
        raise SojournError(f"cannot write in {folder}: {error.strerror or error}") from error
