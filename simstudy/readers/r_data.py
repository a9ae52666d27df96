"""The table in a file that R wrote with saveRDS or save."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys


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
