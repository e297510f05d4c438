"""The files of SAS and Stata, through pandas' readers."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from sojourn._files.batch import Batch
from sojourn._files.dates import ORIGINS
from sojourn._files.style import Style
from sojourn.errors import DataError

_SAS = b"\x00" * 12 + b"\xc2\xea\x81\x60"
_CARD = 80  # bytes, to a multiple of which a transport file is padded with spaces


def statistical_package(path: Path, start: bytes) -> str | None:
    """The name of the format, if it is one of these."""
    if start.startswith(b"<stata_dta>") or (path.suffix.lower() == ".dta" and start[1:3] in (b"\1\1", b"\2\1")):
        return "Stata"
    return "SAS" if start.startswith(_SAS) else "SAS transport" if start.startswith(b"HEADER RECORD*******") else None


def statistical_batches(path: Path, package: str, style: Style, size: int) -> Iterator[Batch]:
    """Labelled values come as their labels. Both packages count days from 1960."""
    done = 0
    with closing(_frames(path, package, style, size)) as frames:
        while True:
            try:
                with warnings.catch_warnings(action="ignore"):
                    frame, progress = next(frames)
            except StopIteration:
                break
            except Exception as error:  # the readers meet damage with errors of every kind
                cause = f"cannot be read as a {package} file ({error}): export it as CSV"
                raise DataError(cause, file=str(path)) from error
            batch = Batch(frame, file=str(path), first_row=done + 1, progress=progress, private=True)
            batch.origins = {ORIGINS["sas"]}
            done += len(batch)
            yield batch
    if not done:
        raise DataError("there are no records", file=str(path))


def _frames(path: Path, package: str, style: Style, size: int) -> Any:
    """Frames, each with the fraction done."""
    with path.open("rb") as stream:
        if package == "Stata":
            yield pd.read_stata(stream), 1.0  # whole, since parts may differ in their labels
            return
        is_transport = package != "SAS"
        form, encoding = ("xport", style.encoding) if is_transport else ("sas7bdat", style.encoding or "infer")
        reader, done = pd.read_sas(stream, format=form, encoding=encoding, chunksize=size), 0
        if is_transport:
            reader.nobs = _transport_rows(path, reader.record_start, reader.record_length)
        rows = reader.nobs if is_transport else reader.row_count
        for frame in reader:
            for name in frame.select_dtypes(float) if is_transport else ():
                frame[name] = frame[name].mask(frame[name].abs() < 1e-78, 0.0)  # pandas reads 0 as 5.4e-79
            done += len(frame)
            yield frame, done / rows
        if done != rows:
            raise ValueError(f"it has {done:,} rows, but says that it has {rows:,}")


def _transport_rows(path: Path, start: int, length: int) -> int:
    """The number of records. pandas takes any blank field near the end for padding, and so may lose the last."""
    with path.open("rb") as stream:
        stream.seek(-_CARD, 2)
        filled = stream.tell() + len(stream.read().rstrip(b" ")) - start
    return -(-filled // length)
