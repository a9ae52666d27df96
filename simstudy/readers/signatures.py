"""Telling a file's format from its content, since its name may say anything."""

import re

EXCEL = "an Excel workbook"
OPEN_DOCUMENT = "an OpenDocument spreadsheet"
STATA = "a Stata file"
SPSS = "an SPSS file"
SAS = "a SAS data set"
SAS_TRANSPORT = "a SAS transport file"
R_DATA = "an R data file"
PARQUET = "a Parquet file"
FEATHER = "a Feather file"
GZIP = "a gzip archive"
BZIP2 = "a bzip2 archive"
XZ = "an xz archive"
ZIP = "a zip archive"

_ZIPPED = rb"PK\x03\x04"
_OLD_OFFICE = rb"\xd0\xcf\x11\xe0"
# The first that matches names the file, so a container comes after the formats built on it.
_SIGNATURES = {
    PARQUET: rb"PAR1[\x00-\x1f]",
    FEATHER: rb"ARROW1\0|FEA1\0",
    STATA: rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0",
    SPSS: rb"\$FL[23]@",
    SAS: rb"\0{12}\xc2\xea\x81\x60",
    SAS_TRANSPORT: rb"HEADER RECORD\*{7}LIB",
    OPEN_DOCUMENT: _ZIPPED + rb".{26}mimetypeapplication/vnd\.oasis\.opendocument\.spreadsheet",
    EXCEL: _ZIPPED + rb".*xl/workbook\.|" + _OLD_OFFICE + rb".*(W\0o\0r\0k\0b|B)\0o\0o\0k\0",
    "a Word document": _ZIPPED + rb".*word/document\.xml",
    "an Apple Numbers workbook": _ZIPPED + rb".*Index/Document\.iwa",
    "an archive of NumPy arrays": _ZIPPED + rb".{26}\w+\.npy",
    "an Office document, or a workbook with a password": _OLD_OFFICE,
    ZIP: _ZIPPED,
    GZIP: rb"\x1f\x8b",
    BZIP2: rb"BZh\d1AY&SY",
    XZ: rb"\xfd7zXZ\0",
    "a Zstandard archive": rb"\x28\xb5\x2f\xfd",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a tar archive": rb".{257}ustar[\0 ]",
    R_DATA: rb"RD[ABX][23]\n|[XB]\n\0\0\0[\x02\x03]|A\n[23]\n\d{6}\n",
    "an SPSS portable file": rb".{0,200}ASCII SPSS PORT FILE",
    "an HDF5 file": rb"\x89HDF",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "a NumPy array": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "an SQLite database": rb"SQLite format 3\0",
    "a DuckDB database": rb".{8}DUCK[\x01-\x7f]\0",
    "an Access database": rb"\0\x01\0\0Standard (Jet|ACE) DB",
    "a PDF document": rb"%PDF-",
    "an RTF document": rb"\{\\rtf",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a",
}


def format_of(data: bytes) -> str | None:
    """The format's name with its article, or None for plain text and for what is unknown."""
    return next(
        (name for name, start in _SIGNATURES.items() if re.match(start, data, re.DOTALL)), None
    )
