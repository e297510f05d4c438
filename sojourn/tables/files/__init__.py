"""Table files: XTbML, the table library's CSV export, Excel, and plain columns of rates."""

from sojourn.tables.files.access import read_table, write_table

__all__ = ["read_table", "write_table"]
