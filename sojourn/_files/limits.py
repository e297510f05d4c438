"""Limits well above real use, past which a source is refused before it fills the memory."""

COLUMNS = 10_000
LINE_CHARACTERS = 1_000_000
TITLE_ROWS = 100
WORKBOOK_BYTES = 2 * 1024**3  # unpacked
SHEET_CELLS = 100_000_000  # from A1 to the farthest row and column in use
UNPACKING_RATIO = 500  # of a compressed file, once it has unpacked to more than UNPACKED_BYTES
UNPACKED_BYTES = 64 * 1024**2
