"""Delimited text, read in blocks of whole lines so that memory stays bounded."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from sojourn._common.arrays import Bools
from sojourn._files import limits
from sojourn._files.batch import Batch
from sojourn._files.encodings import as_utf8, wide_encoding
from sojourn._files.names import find_header, header_names
from sojourn._files.style import Style
from sojourn.errors import DataError

BLOCK_BYTES = 16 * 1024**2
_HEAD_BYTES = 2 * limits.LINE_CHARACTERS
_DELIMITERS = ",;\t| "


def text_batches(path: Path, wanted: Sequence[str], style: Style) -> Iterator[Batch]:
    file = str(path)
    try:
        blocks = ((as_utf8(block, wanted, style, file), done) for block, done in _whole_lines(path, style))
        block, done = next(((block, done) for block, done in blocks if block and not block.isspace()), (b"", 1.0))
        delimiter, names, length = _header(block, wanted, style, file)
        first_row = 1
        for lines, progress in chain([(block[length:], done)], blocks):
            table, overfull = _regular(lines, names, delimiter) or _irregular(lines, names, delimiter, file, first_row)
            frame = table.to_pandas(types_mapper=pd.ArrowDtype)
            batch = Batch(frame, file=file, first_row=first_row, delimiter=delimiter, progress=progress, private=True)
            batch.overfull = overfull
            first_row += len(batch)
            yield batch
    except UnicodeError as error:
        raise DataError(
            f"is not in the encoding it claims ({error}): give encoding", file=file, advice={"encoding": ...}
        ) from error
    except csv.Error as error:
        raise DataError(f"is not a table of text ({error}); look for a quote that is not closed", file=file) from error
    except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError, RuntimeError) as error:
        raise DataError(f"cannot be unpacked, so may be damaged or cut short: {error}", file=file) from error


def _unpacked(raw: io.BufferedReader, stack: ExitStack) -> Any:
    start = raw.peek(10)
    if start.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(raw))
        members = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(members) != 1:
            raise DataError(f"holds {len(members)} files; unpack it and read the folder", file=raw.name)
        return stack.enter_context(archive.open(members[0]))
    openers: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, b"\xfd7zXZ": lzma.open}
    return next((stack.enter_context(opener(raw)) for magic, opener in openers.items() if re.match(magic, start)), raw)


def _chunks(path: Path, style: Style) -> Iterator[tuple[bytes, float]]:
    """The unpacked bytes, recoded if they are UTF-16 or UTF-32, with the fraction of the file done."""
    with ExitStack() as stack:
        raw = stack.enter_context(path.open("rb"))
        stream: IO[bytes] = _unpacked(raw, stack)
        size, unpacked = max(path.stat().st_size, 1), 0
        chunk = stream.read(BLOCK_BYTES)
        wide = wide_encoding(chunk, style, str(path))
        decoder = codecs.getincrementaldecoder(wide)() if wide else None
        while chunk:
            unpacked += len(chunk)
            if stream is not raw and unpacked > max(limits.UNPACKED_BYTES, limits.UNPACKING_RATIO * raw.tell()):
                cause = f"unpacks to over {limits.UNPACKING_RATIO} times its size, which is the limit; unpack it first"
                raise DataError(cause, file=str(path))
            done, following = min(raw.tell() / size, 1.0) if raw.seekable() else 0.0, stream.read(BLOCK_BYTES)
            yield decoder.decode(chunk, not following).encode() if decoder else chunk, done if following else 1.0
            chunk = following


def _whole_lines(path: Path, style: Style) -> Iterator[tuple[bytes, float]]:
    """Blocks that end at the end of a record, with every line ended by a line feed."""
    rest = b""
    for chunk, done in _chunks(path, style):
        block = rest + chunk
        if b"\r" in block:
            split = block.endswith(b"\r") and done < 1  # its line feed may come with the next chunk
            block = re.sub(rb"\r+\n?", b"\n", block) if b"\r\r\n" in block else block.replace(b"\r\n", b"\n")
            block = block[:-1].replace(b"\r", b"\n") + b"\r" if split else block.replace(b"\r", b"\n")
        for start in range(0, len(block), limits.LINE_CHARACTERS // 2):
            stop = block.find(b"\n", start)
            if (len(block) if stop < 0 else stop) - block.rfind(b"\n", 0, start) > limits.LINE_CHARACTERS + 1:
                cause = f"has a line of over {limits.LINE_CHARACTERS:,} characters, which is the limit"
                raise DataError(cause, file=str(path))
        end = len(block) if done == 1 else _end_of_record(block)
        block, rest = block[:end], block[end:]
        if block:
            yield (block.rstrip(b"\x1a\x00") if done == 1 else block), done
    if rest:
        yield rest, 1.0


def _end_of_record(block: bytes) -> int:
    """The end of the last line that lies outside quotes."""
    end = last = block.rfind(b"\n") + 1
    open_quote = block.count(b'"', 0, end) % 2 if b'"' in block else 0
    while open_quote and end > 0 and last - end < limits.LINE_CHARACTERS:
        start = block.rfind(b"\n", 0, end - 1) + 1
        open_quote, end = (open_quote + block.count(b'"', start, end)) % 2, start
    return last if open_quote else end


def _rows(lines: Any, delimiter: str) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_CHARACTERS))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _header(block: bytes, wanted: Sequence[str], style: Style, file: str) -> tuple[str, list[str], int]:
    """The delimiter, the columns' names, and the number of bytes before the first record."""
    lines = list(islice(io.BytesIO(block[:_HEAD_BYTES]), limits.TITLE_ROWS + 20))
    if not lines:
        raise DataError("is empty", file=file)
    texts, found = [line.decode(errors="replace").lstrip("\ufeff") for line in lines], []
    for delimiter in style.delimiter or _DELIMITERS:
        place, (held, width) = find_header([next(_rows([text], delimiter), []) for text in texts], wanted)
        rows = _rows(texts[place:], delimiter)
        header: list[str] = next(rows, [])
        score = (held, len(header) > 1 and delimiter != " ", min(width, len(header)), -place)
        found.append((score, delimiter, header, place, place + rows.line_num))
    _, delimiter, header, place, end = max(found, key=lambda candidate: candidate[0])
    if any(text.strip(f"{delimiter} \n") for text in texts[:place]):
        style.note(f"The header is on line {place + 1}; the lines above it are passed over.")
    return delimiter, header_names(header, file), sum(map(len, lines[:end]))


def _regular(lines: bytes, names: list[str], delimiter: str) -> tuple[pa.Table, None] | None:
    """The quick way, for a block with one record of the full width on each line."""
    quoted = b'"' in lines
    if delimiter == " " or (quoted and (f'{delimiter} "'.encode() in lines or b'\n "' in lines)):
        return None
    with suppress(pa.ArrowInvalid):
        table = arrow_csv.read_csv(
            pa.py_buffer(lines),
            arrow_csv.ReadOptions(column_names=names, block_size=len(lines) + 1, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=quoted),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
        if not quoted or len(table) == lines.count(b"\n") + (not lines.endswith(b"\n")):
            return table, None
    return None


def _irregular(lines: bytes, names: list[str], delimiter: str, file: str, row: int) -> tuple[pa.Table, Bools | None]:
    """Records of any width. Short ones are padded; those with surplus fields are marked."""
    width, overfull = len(names), []
    records: list[list[str]] = []
    for record in _rows(io.StringIO(lines.decode()), delimiter):
        for name, value in zip(names, record, strict=False):
            if "\n" in value and value.partition("\n")[2].count(delimiter) >= max(width - 1, 1):
                cause = "a quote is not closed, so it takes in the rows that follow"
                raise DataError(cause, file=file, row=row + len(records), column=name)
        overfull.append(len(record) > width and any(map(str.strip, record[width:])))
        if overfull[-1]:
            record[width - 1] = delimiter.join(record[width - 1 :])
        records.append(record)
    if len(records) * width > limits.SHEET_CELLS:
        raise DataError("has rows that are far narrower than its header", file=file)
    columns = ([record[at] or None if at < len(record) else None for record in records] for at in range(width))
    table = pa.table([pa.array(column, pa.string()) for column in columns], names=names)
    return table, np.array(overfull) if any(overfull) else None
