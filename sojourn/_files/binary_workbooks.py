"""The error cells and the date system of Excel's binary formats, which calamine reads but does not pass on.

Both formats are a run of records, each with its type and length. An .xls file keeps them in a compound file.
"""

import re
import struct
import zipfile
from collections.abc import Iterator

import numpy as np

Errors = dict[str, dict[tuple[int, int], str]]
"""By sheet, the text of each error cell by its row and column from 0."""

_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_FORMULA, _END, _DATE_MODE, _SHEET, _BOOLEAN_OR_ERROR, _BEGIN = 0x06, 0x0A, 0x22, 0x85, 0x205, 0x809  # of .xls
_ROW, _CELL_ERROR, _FORMULA_ERROR, _PROPERTIES, _BUNDLED_SHEET = 0, 3, 11, 153, 156  # of .xlsb
_SMALL_STREAM, _SMALL_SECTOR = 4096, 64


def xls_details(content: bytes) -> tuple[Errors, bool]:
    """The error cells of an .xls file, and whether it counts days from 1904."""
    book, errors, is_1904 = _workbook_stream(content), Errors(), False
    is_unicode = book[4:6] == b"\x00\x06"
    for kind, record in _xls_records(book, 0):
        if kind == _DATE_MODE:
            is_1904 = record[0] == 1
        elif kind == _SHEET:
            is_wide = is_unicode and record[7] & 1
            name = record[7 + is_unicode :].decode("utf-16-le" if is_wide else "latin-1")
            errors[name] = dict(_xls_errors(book, int.from_bytes(record[:4], "little")))
    return errors, is_1904


def _xls_errors(book: bytes, start: int) -> Iterator[tuple[tuple[int, int], str]]:
    for kind, record in _xls_records(book, start):
        if kind == _BOOLEAN_OR_ERROR and record[7]:
            yield struct.unpack_from("<HH", record), _ERRORS.get(record[6], "#ERROR")
        elif kind == _FORMULA and record[6] == 2 and record[12:14] == b"\xff\xff":
            yield struct.unpack_from("<HH", record), _ERRORS.get(record[8], "#ERROR")


def _xls_records(book: bytes, place: int) -> Iterator[tuple[int, bytes]]:
    """The records of the part that starts here, with those of any chart inside it."""
    depth = 0
    while place + 4 <= len(book):
        kind, length = struct.unpack_from("<HH", book, place)
        place += 4 + length
        yield kind, book[place - length : place]
        if (depth := depth + (kind == _BEGIN) - (kind == _END)) <= 0:
            return


def _workbook_stream(content: bytes) -> bytes:
    """A compound file keeps each stream as a chain of sectors, with tables that give the sector after each."""
    size = 1 << min(content[30], 12)
    directory, _, _, small_table, _, more, count = struct.unpack_from("<7i", content, 48)
    sectors = content[size:]

    def chain(start: int, table: bytes, data: bytes = sectors, size: int = size) -> bytes:
        following, parts = np.frombuffer(table, "<i4"), list[bytes]()
        while 0 <= start < len(following) and len(parts) * size < len(data):
            parts.append(data[start * size : (start + 1) * size])
            start = int(following[start])
        return b"".join(parts)

    places = list(struct.unpack_from("<109i", content, 76))
    for _ in range(min(count, len(content) // size**2 + 1)):
        *listed, more = struct.unpack_from(f"<{size // 4}i", sectors, more * size)
        places += listed
    table = b"".join(sectors[place * size : (place + 1) * size] for place in places if place >= 0)
    entries = chain(directory, table)
    for entry in range(0, len(entries), 128):
        name = entries[entry : entry + 64].decode("utf-16-le", "replace").partition("\0")[0]
        if name.lower() in ("workbook", "book"):
            start, length = struct.unpack_from("<iI", entries, entry + 116)
            if length >= _SMALL_STREAM:
                return chain(start, table)[:length]
            small = chain(struct.unpack_from("<i", entries, 116)[0], table)
            return chain(start, chain(small_table, table), small, _SMALL_SECTOR)[:length]
    raise ValueError("it is protected by a password, or is another kind of Office file")


def xlsb_details(archive: zipfile.ZipFile) -> tuple[Errors, bool]:
    """The error cells of an .xlsb file, and whether it counts days from 1904."""
    links = re.findall(r"<Relationship\s[^>]*>", archive.read("xl/_rels/workbook.bin.rels").decode())
    attributes = [dict(re.findall(r'(\w+)="([^"]*)"', link)) for link in links]
    parts = {link["Id"]: "xl/" + link["Target"].removeprefix("/xl/") for link in attributes}
    errors, is_1904 = Errors(), False
    for kind, record in _xlsb_records(archive.read("xl/workbook.bin")):
        if kind == _PROPERTIES:
            is_1904 = bool(record[0] & 1)
        elif kind == _BUNDLED_SHEET:
            end = 12 + 2 * int.from_bytes(record[8:12], "little")
            if part := parts.get(record[12:end].decode("utf-16-le")):
                errors[record[end + 4 :].decode("utf-16-le")] = dict(_xlsb_errors(archive.read(part)))
    return errors, is_1904


def _xlsb_errors(sheet: bytes) -> Iterator[tuple[tuple[int, int], str]]:
    row = 0
    for kind, record in _xlsb_records(sheet):
        if kind == _ROW:
            row = int.from_bytes(record[:4], "little") % 2**20
        elif kind in (_CELL_ERROR, _FORMULA_ERROR):
            yield (row, int.from_bytes(record[:4], "little") % 2**14), _ERRORS.get(record[8], "#ERROR")


def _xlsb_records(part: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and the length are each written seven bits to a byte, with the top bit set where more follow."""
    place = 0
    while place < len(part):
        numbers = []
        for _ in range(2):
            number = shift = 0
            while part[place] & 128 and shift < 21:
                number, shift, place = number | (part[place] & 127) << shift, shift + 7, place + 1
            numbers.append(number | part[place] << shift)
            place += 1
        kind, length = numbers
        place += length
        yield kind, part[place - length : place]
