"""Telling a text file's encoding."""

import codecs
import re
from collections.abc import Sequence
from contextlib import suppress

from sojourn._files.formats import refuse_known_format
from sojourn._files.style import Style
from sojourn.errors import DataError

_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949", "cp950", "cp850")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[a-z][\xa3\xa5\xb3\xb9\xbf][a-z]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def wide_encoding(start: bytes, style: Style, file: str) -> str | None:
    """UTF-16 or UTF-32, if the first bytes show it. Other files with zero bytes at the start are not text."""
    refuse_known_format(start, file)
    wide = next((name for mark, name in _WIDE_MARKS.items() if start.startswith(mark)), None)
    even, odd = start[0:200:2].count(0), start[1:200:2].count(0)
    if wide is None and max(even, odd) > max(len(start[:200]) // 4, 10 * min(even, odd)):
        wide = "utf-16-be" if even > odd else "utf-16-le"
    if wide is None and (style.encoding or "").startswith(("utf-16", "utf-32")):
        wide = style.encoding
    if wide is None and len(re.findall(rb"[\x00-\x08\x0e-\x19]", start[:1000])) > 20 and style.delimiter != "\x01":
        raise DataError("is not text, Parquet or a workbook", file=file)
    if wide or start.startswith(codecs.BOM_UTF8):
        style.marked.add(file)
    return wide


def as_utf8(block: bytes, wanted: Sequence[str], style: Style, file: str) -> bytes:
    """Whole lines in UTF-8. A code page is taken from `encoding`, or from the names sought, or is Western."""
    if block.isascii():
        return block
    if style.encoding and file not in style.marked:
        return block.decode(style.encoding).encode()
    with suppress(UnicodeDecodeError):
        block.decode()
        return block
    mixed = block.decode(errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(mixed))
    if len(mixed) - len(mixed.encode("ascii", "ignore")) >= 2 * strays and not _NOT_WESTERN.search(block):
        style.note("Some bytes are not UTF-8, and are read as Windows-1252.")
        return _STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252"), mixed).encode()
    page = style.code_pages[file] = style.code_pages.get(file) or _code_page(block, wanted)
    remark = f"The text is not UTF-8 and is read as {page}; if any code looks wrong, give encoding."
    style.note(remark)
    if page != "cp1252" and all(str(name).isascii() for name in wanted):  # nothing confirms the guess
        style.warnings[remark] = None
    try:
        return block.decode(page).encode()
    except UnicodeDecodeError:
        raise DataError(
            'is in an unknown encoding: give one, such as encoding="cp1250"', file=file, advice={"encoding": "cp1250"}
        ) from None


def _code_page(block: bytes, wanted: Sequence[str]) -> str:
    sought = [name.casefold() for name in map(str, wanted) if not name.isascii()]
    for page in _CODE_PAGES if sought else ():
        head = block[:100_000].decode(page, errors="replace").casefold()
        if all(name in head for name in sought):
            return page
    if not _NOT_WESTERN.search(block):
        return "cp1252"
    from charset_normalizer import from_bytes

    foreign = [line for line in block[:1_000_000].split(b"\n") if not line.isascii()] or [block]
    words = re.findall(rb"[^,;\t|\"]*[\x80-\xff][^,;\t|\"]*", b",".join(foreign[:500]))
    best = from_bytes(b" ".join(words), cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "cp1252"
