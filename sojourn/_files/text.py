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

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from sojourn._files import limits
from sojourn._files.batch import Batch
from sojourn._files.encodings import as_utf8, wide_encoding
from sojourn._files.formats import refuse_known_format
from sojourn._files.grids import without_dittos
from sojourn._files.irregular import GAP, TextLayout, first_record, has_row_names, irregular_table, split_rows
from sojourn._files.names import find_header, header_names, joined_header, refuse_late_header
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
        refuse_known_format(block, file, marked_up=True)
        layout, length = _header(block, wanted, style, file)
        first_row, above = 1, None
        for lines, progress in chain([(block[length:], done)], blocks):
            regular = _regular(lines, layout.names, layout.delimiter)
            table, overfull = regular or irregular_table(lines.decode(), layout, file, first_row)
            frame = table.to_pandas(types_mapper=pd.ArrowDtype)
            if not regular or (b'"' in lines and b'""""' in lines) or (not lines.isascii() and "〃".encode() in lines):
                frame = without_dittos(frame, style, above)
            above, delimiter = frame.iloc[-1:], layout.delimiter[0]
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


def _header(block: bytes, wanted: Sequence[str], style: Style, file: str) -> tuple[TextLayout, int]:
    """The layout of the records, and the number of bytes before the first."""
    head = io.BytesIO(block[:_HEAD_BYTES])
    lines = list(islice(head, limits.TITLE_ROWS + 20))
    if not lines:
        raise DataError("is empty", file=file)
    texts, found = [line.decode(errors="replace").lstrip("\ufeff") for line in lines], []
    for delimiter in (" ", GAP) if style.delimiter == " " else style.delimiter or (*_DELIMITERS, GAP):
        cells: list[list[str]] = [next(split_rows([text], delimiter), []) for text in texts]
        place, (held, width) = find_header(cells, wanted)
        header, end = first_record(texts[place:], delimiter)
        end += place
        if joined := joined_header(cells, place, wanted):
            header, end, held = joined[1], joined[0] + 1, held + 1
        is_plain = len(header) > 1 and delimiter not in (" ", GAP)
        score = (held, is_plain, min(width, len(header)), delimiter != " " or len(header) <= width, -place)
        found.append((score, delimiter, header, place, end))
    (held, *_), delimiter, header, place, end = max(found, key=lambda candidate: candidate[0])
    if not held:
        later = (re.split(r'"?[,;\t|]"?|\s{2,}', line.decode(errors="replace").strip()) for line in head)
        refuse_late_header(later, wanted, file)
    if any(text.strip(f"{delimiter} \n") for text in texts[:place]):
        style.note(f"The header is on line {place + 1}; the lines above it are passed over.")
    if has_row_names(len(header), texts[end:], delimiter, style):
        header = ["", *header]
    return TextLayout(delimiter, header_names(header, file), texts[end - 1]), sum(map(len, lines[:end]))


def _regular(lines: bytes, names: list[str], delimiter: str) -> tuple[pa.Table, None] | None:
    """The quick way, for a block with one record of the full width on each line."""
    quoted = b'"' in lines
    if delimiter in (" ", GAP):
        return None
    lone, spaced = f'{delimiter}"'.encode(), f'{delimiter} "'.encode()
    if quoted and (spaced in lines or b'\n "' in lines or lines[-100:].rstrip().endswith(lone)):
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
