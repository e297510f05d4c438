"""Formats that are not read, told by their first bytes, each with the way out."""

import re

from sojourn.errors import DataError

_EXPORT = "export the table as CSV or Parquet"
_UNPACK = "unpack it first"
_KNOWN = (
    (rb"\$FL[23]|.{200,600}SPSSPORT", "an SPSS file", "read it with pandas.read_spss and give the frame"),
    (rb"RD[XAB][23]\n|[XB]\n\x00\x00\x00[\x02\x03]", "an R data file (RDS or RData)", "save it with write.csv"),
    (rb"SQLite format 3", "an SQLite database", "read the table with pandas.read_sql and give the frame"),
    (rb".{8}DUCK.{2}\x00", "a DuckDB database", 'give duckdb.connect(file).table("name") as the source'),
    (rb".{4}Standard (Jet|ACE) DB", "an Access database", _EXPORT),
    (rb"[\x03\x30\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f].{8}\x00\x00", "a dBase file", _EXPORT),
    (rb"\x89HDF", "an HDF5 file", "read it with pandas.read_hdf and give the frame"),
    (rb"MATLAB \d", "a MATLAB file", _EXPORT),
    (rb"\x93NUMPY", "a NumPy array", "load it, and give it as a DataFrame"),
    (rb"\x80[\x02-\x05][\x95c}\](]", "a Python pickle", "if you trust it, load it and give the frame"),
    (rb"ORC[\x00-\x1f]", "an ORC file", "read it with pandas.read_orc and give the frame"),
    (rb"Obj\x01", "an Avro file", _EXPORT),
    (rb"%PDF-", "a PDF document", "ask for the table as CSV or as a workbook"),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb".{257}ustar[\x00 ]", "a tar archive", _UNPACK),
    (rb"PAR1\x15|ARROW1\x00|<stata_dta>|HEADER RECORD\*{7}|PK\x03\x04|\xd0\xcf\x11\xe0", "a packed table", _UNPACK),
)
_MARKED_UP = (
    (rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:', "JSON", "read it with pandas.read_json and give the frame"),
    (rb"\s*<\?xml.*office:spreadsheet", "an Excel 2003 XML workbook", "save it as .xlsx"),
    (rb"\s*<\?xml", "XML", "read it with pandas.read_xml and give the frame; read_table reads XTbML"),
    (rb"MIME-Version:", "a web page in one file (MHTML)", "open it in Excel and save it as .xlsx"),
)


def refuse_known_format(start: bytes, file: str, *, marked_up: bool = False) -> None:
    """Refuse a binary format by name; or, with `marked_up`, text that is not a plain table."""
    for signature, name, way_out in _MARKED_UP if marked_up else _KNOWN:
        if re.match(signature, start[:4096].removeprefix(b"\xef\xbb\xbf"), re.DOTALL):
            raise DataError(f"is {name}, which is not read: {way_out}", file=file)
