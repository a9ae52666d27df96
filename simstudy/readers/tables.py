"""Reading a user's table, whichever program wrote it."""

import base64
import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.readers import signatures
from simstudy.readers.delimited import RawTable, read_delimited
from simstudy.readers.r_data import read_r_data
from simstudy.readers.text import decode, read_bytes
from simstudy.readers.workbooks import cell_text, read_workbook

_DECOMPRESS = {
    signatures.GZIP: gzip.decompress,
    signatures.BZIP2: bz2.decompress,
    signatures.XZ: lzma.decompress,
}
_READSTAT_READERS = {
    signatures.STATA: "read_dta",
    signatures.SPSS: "read_sav",
    signatures.SAS: "read_sas7bdat",
    signatures.SAS_TRANSPORT: "read_xport",
}
_WORKBOOKS = (signatures.EXCEL, signatures.OPEN_DOCUMENT)
_MARKUP = {
    "JSON": re.compile(r'\s*(\[\s*)?\{\s*"[^"]*"\s*:|\s*\[\s*\['),
    "HTML or XML": re.compile(r"\s*<(\?xml|!doctype|html|table)\b", re.IGNORECASE),
}


def read_table(path: Path, encoding: str | None = None, sheet: str | None = None) -> pd.DataFrame:
    """Text gives its cells as they are written, for `columns` to interpret; others keep types."""
    found = read_cells(path, encoding, sheet)
    return found.table() if isinstance(found, RawTable) else found


def read_cells(
    path: Path, encoding: str | None, sheet: str | None, with_formats: bool = False
) -> RawTable | pd.DataFrame:
    """A data frame if the format names its columns, and otherwise the bare cells."""
    data = _unpacked(read_bytes(path), path)
    kind = signatures.format_of(data)
    if sheet is not None and kind not in (*_WORKBOOKS, signatures.R_DATA):
        raise StudyError(f"{path} is not a workbook, so it has no sheet '{sheet}'")
    if kind is None:
        text = decode(data, path, encoding)
        for language, start in _MARKUP.items():
            if start.match(text):
                raise _unreadable(path, language)
        return read_delimited(text, path)
    with _reading(path, kind):
        if kind in _WORKBOOKS:
            return read_workbook(data, path, sheet, with_formats)
        if kind == signatures.R_DATA:
            return read_r_data(data, path, encoding, sheet)
        if kind in _READSTAT_READERS:
            return _read_labelled(data, kind, encoding)
        if kind in (signatures.PARQUET, signatures.FEATHER):
            read = _read_parquet if kind == signatures.PARQUET else pd.read_feather
            frame = read(io.BytesIO(data))
            return frame.rename(columns=lambda name: str(name).strip())
    raise _unreadable(path, kind)


def as_frame(data: Any) -> Any:
    """A file, another library's table, named columns or named rows as a data frame.

    Anything else is returned as it is.
    """
    if isinstance(data, str | os.PathLike):
        data = read_table(Path(data).expanduser())
    elif hasattr(data, "to_pandas"):
        data = data.to_pandas()
    elif isinstance(data, dict):
        data = pd.DataFrame({name: [v] if np.isscalar(v) else v for name, v in data.items()})
    elif _has_named_rows(data):
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        return data
    # Arrow's categories, which pandas can hold but does not count as its own.
    coded = [j for j, dtype in enumerate(data.dtypes) if str(dtype).startswith("dictionary<")]
    data = data.copy() if coded else data
    for j in coded:
        data.isetitem(j, data.iloc[:, j].array.__arrow_array__().to_pandas().array)
    return data


def _has_named_rows(data: Any) -> bool:
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    return isinstance(data, list) and bool(data) and isinstance(data[0], dict)


def _unreadable(path: Path, kind: str) -> StudyError:
    return StudyError(
        f"{path} is {kind}, which cannot be read. Save the table as CSV, Parquet, or a file of "
        "Excel, R, Stata, SPSS or SAS"
    )


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except StudyError:
        raise
    except ModuleNotFoundError:
        raise StudyError(f"{path} is {kind}. To read it: pip install 'simstudy[formats]'") from None
    except Exception as error:  # each library has exceptions of its own
        raise StudyError(f"{path} is {kind}, but damaged or protected: {error}") from None


def _unpacked(data: bytes, path: Path) -> bytes:
    kind = signatures.format_of(data)
    if kind in _DECOMPRESS:
        with _reading(path, kind):
            return _DECOMPRESS[kind](data)
    if kind != signatures.ZIP:
        return data
    with _reading(path, kind), zipfile.ZipFile(io.BytesIO(data)) as archive:
        # macOS adds hidden files to every archive that it makes.
        names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)\.", name)]
        if len(names) != 1:
            raise StudyError(f"{path} is {kind} of {len(names)} files; unpack the one to read")
        return archive.read(names[0])


def _read_parquet(file: io.BytesIO) -> pd.DataFrame:
    """Arrow restores only categories of text. The writer's notes say which others there were."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    frame, described = pd.read_parquet(file), pq.read_metadata(file)
    columns = (described.schema.to_arrow_schema().pandas_metadata or {}).get("columns", [])
    names = {column["name"] for column in columns if column["pandas_type"] == "categorical"}
    if schema := (described.metadata or {}).get(b"ARROW:schema"):
        fields = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(schema)))
        names |= {field.name for field in fields if pa.types.is_dictionary(field.type)}
    return frame.astype({name: "category" for name in frame if str(name) in names})


def _read_labelled(data: bytes, kind: str, encoding: str | None) -> pd.DataFrame:
    """Columns whose every value has a label become categories, with their codes in `attrs`."""
    import pyreadstat

    read = getattr(pyreadstat, _READSTAT_READERS[kind])
    table, described = read(io.BytesIO(data), encoding=encoding)
    codes = {}
    for name, labels in described.variable_value_labels.items():
        present = sorted(table[name].dropna().unique())
        if not all(code in labels for code in present):
            continue
        named = {str(labels[code]): code for code in present}
        if len(named) < len(present):  # two codes share a label, and must not be merged
            named = {f"{cell_text(code)} {labels[code]}": code for code in present}
        table[name] = pd.Categorical(table[name], present).rename_categories(list(named))
        if not any(isinstance(code, str) for code in present):
            codes[name] = {label: float(code) for label, code in named.items()}
    table.attrs = {"codes": codes}
    return table
