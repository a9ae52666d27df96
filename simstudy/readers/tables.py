"""Reading a user's table, whichever program wrote it."""

import base64
import bz2
import gzip
import io
import lzma
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys
from simstudy.readers.delimited import RawTable, read_delimited
from simstudy.readers.text import decode, read_bytes
from simstudy.readers.workbooks import cell_text, read_workbook


def _dates(days: Any, attributes: Any) -> pd.DatetimeIndex:
    return pd.to_datetime(days, unit="D")


def _times(seconds: Any, attributes: Any) -> pd.DatetimeIndex:
    return pd.to_datetime(seconds, unit="s")


def _as_table(value: Any) -> pd.DataFrame | None:
    """A matrix whose columns have names is one too."""
    if getattr(value, "ndim", 0) == 2 and hasattr(value, "to_pandas"):
        return value.to_pandas().rename_axis(index=None, columns=None)
    return value if isinstance(value, pd.DataFrame) else None


def read_r_data(data: bytes, path: Path, encoding: str | None, chosen: str | None) -> pd.DataFrame:
    from rdata import conversion, parser

    classes = {**conversion.DEFAULT_CLASS_MAP, "Date": _dates, "POSIXct": _times}
    with warnings.catch_warnings(action="ignore"):  # of classes such as a tibble's
        found = conversion.convert(parser.parse_data(data), classes, default_encoding=encoding)
    named = found if isinstance(found, dict) else {"": found}
    tables = {name: table for name, one in named.items() if (table := _as_table(one)) is not None}
    if chosen is not None:
        check_keys([chosen], tables, f"table of {path}")
        tables = {chosen: tables[chosen]}
    if len(tables) > 1:
        raise StudyError(f"{path} holds the tables {', '.join(tables)}. Name one with sheet=")
    if not tables:
        raise StudyError(f"{path} holds no data frame. Save one with saveRDS")
    (table,) = tables.values()
    if pd.api.types.is_integer_dtype(table.index):  # R's own row numbers
        table = table.reset_index(drop=True)
    return table.rename(columns=str)


_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_OF_R = (".rds", ".rdata", ".rda")
_OF_ARROW = (".parquet", ".parq", ".pq", ".feather", ".arrow")
_READSTAT_READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
_DECOMPRESS = {".gz": gzip.decompress, ".bz2": bz2.decompress, ".xz": lzma.decompress}
_OTHER_TEXT = (".json", ".jsonl", ".html", ".htm", ".xml", ".rtf")


def read_table(path: Path, encoding: str | None = None, sheet: str | None = None) -> pd.DataFrame:
    """Text gives its cells as they are written, for `columns` to interpret; others keep types."""
    found = read_cells(path, encoding, sheet)
    return found.table() if isinstance(found, RawTable) else found


def read_cells(
    path: Path, encoding: str | None, sheet: str | None, with_formats: bool = False
) -> RawTable | pd.DataFrame:
    """A data frame if the format names its columns, and otherwise the bare cells."""
    data, suffix = _unpacked(path)
    if sheet is not None and suffix not in (*_WORKBOOKS, *_OF_R):
        raise StudyError(f"{path} is not a workbook, so it has no sheet '{sheet}'")
    if suffix in _OTHER_TEXT:
        raise StudyError(
            f"a {suffix} file such as {path} cannot be read. Save the table as CSV, Parquet, or a "
            "file of Excel, R, Stata, SPSS or SAS"
        )
    with _reading(path, suffix):
        if suffix in _WORKBOOKS:
            return read_workbook(data, path, sheet, with_formats)
        if suffix in _OF_R:
            return read_r_data(data, path, encoding, sheet)
        if suffix in _READSTAT_READERS:
            return _read_labelled(data, suffix, encoding)
        if suffix in _OF_ARROW:
            read = _read_parquet if suffix.startswith(".p") else pd.read_feather
            return read(io.BytesIO(data)).rename(columns=lambda name: str(name).strip())
    return read_delimited(decode(data, path, encoding), path)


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


@contextmanager
def _reading(path: Path, suffix: str) -> Iterator[None]:
    try:
        yield
    except StudyError:
        raise
    except ModuleNotFoundError:
        raise StudyError(f"to read {path}: pip install 'simstudy[formats]'") from None
    except Exception as error:  # each library has exceptions of its own
        raise StudyError(f"{path} is damaged, protected, or no {suffix} file: {error}") from None


def _unpacked(path: Path) -> tuple[bytes, str]:
    """A file's content and its suffix, or those of the file within it."""
    data, suffix = read_bytes(path), path.suffix.lower()
    with _reading(path, suffix):
        if suffix in _DECOMPRESS:
            return _DECOMPRESS[suffix](data), Path(path.stem).suffix.lower()
        if suffix != ".zip":
            return data, suffix
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # macOS adds hidden files to every archive that it makes.
            names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)\.", name)]
            if len(names) != 1:
                raise StudyError(f"{path} holds {len(names)} files; unpack the one to read")
            return archive.read(names[0]), Path(names[0]).suffix.lower()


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


def _read_labelled(data: bytes, suffix: str, encoding: str | None) -> pd.DataFrame:
    """Columns whose every value has a label become categories, with their codes in `attrs`."""
    import pyreadstat

    read = getattr(pyreadstat, _READSTAT_READERS[suffix])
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
