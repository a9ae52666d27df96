"""Rows of results as data frames."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.factors import label
from simstudy.core.fit import ERROR, FIELDS, OK, STATUS_NAMES
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.summary.marks import Marking

VALUE_COLUMNS = ["value", "mcse", "n_used", "n_failed"]
# The key under which a row keeps its `Marking`. It is no column of the summary.
MARKING = "_marking"
# Likewise, for a maximum or a minimum: the levels at which it is reached.
REACHED_AT = "_at"

Columns = dict[str, Any]


def plain(value: Any) -> Any:
    """A factor's value as something that a data frame can group by."""
    return value if isinstance(value, str | int | float) else label(value)


def rows_frame(
    rows: Sequence[dict[str, Any]], factors: Sequence[str], columns: Sequence[str] | None
) -> pd.DataFrame:
    rows = [{**row, **{name: plain(row[name]) for name in factors}} for row in rows]
    return pd.DataFrame(rows, columns=columns)


def markings_frame(markings: Sequence[Sequence[Any]]) -> pd.DataFrame:
    """Those of an older record lack the last fields."""
    frame = pd.DataFrame([Marking(*each) for each in markings], columns=Marking._fields)
    return frame.astype({"target": float, "nominal": float, "percent": bool, "off_nominal": bool})


def summary_frame(
    rows: Sequence[dict[str, Any]], factors: Sequence[str], coefficients: object = None
) -> pd.DataFrame:
    """There is no coefficient column if a study's `coefficients` is one name, or no row has one."""
    last = ["coefficient", "estimator", "measure", *VALUE_COLUMNS]
    keys = dict.fromkeys([*factors, *(key for row in rows for key in row if key not in last)])
    keys.pop(MARKING, None)
    keys.pop(REACHED_AT, None)
    frame = rows_frame(rows, factors, [*keys, *last])
    for name in dict.fromkeys(name for row in rows for name in row.get(REACHED_AT, ())):
        levels = [plain(row.get(REACHED_AT, {}).get(name, np.nan)) for row in rows]
        frame[f"at_{name}" if name in frame else name] = levels
    if isinstance(coefficients, str) or frame["coefficient"].isna().all():
        return frame.drop(columns="coefficient")
    return frame


def _results_of(cell: CellFits, estimator: str) -> tuple[Columns, Columns]:
    """The columns of one method's fits, and those of its extras."""
    fits = cell.fits(estimator)
    count, names = len(fits), cell.coefficients(estimator)
    chosen = [fits.names.index(name) for name in names] or [0]
    shown: Sequence[str | None] = [*names] or [None]
    width = len(chosen)
    used = np.zeros((count, width), bool)
    for position, name in enumerate(shown):
        used[cell.estimates(estimator, name).replication, position] = True
    failed = np.column_stack([fits.failed(column) for column in chosen])
    status = np.where(failed & (fits.status == OK)[:, None], ERROR, fits.status[:, None])
    messages = np.full(count, "", object)
    messages[list(fits.messages)] = list(fits.messages.values())
    numbering = np.arange(count) if cell.numbering is None else cell.numbering
    columns = {
        "estimator": estimator,
        "replication": numbering.repeat(width),
        "coefficient": np.tile(np.array(shown, object), count),
        **{key: v[:, chosen].ravel() for key, v in fits.arrays((*FIELDS, "truth")).items()},
        "status": np.array(STATUS_NAMES, object)[status.ravel()],
        "message": messages.repeat(width),
        "used": used.ravel(),
    }
    if cell.failures.fallback:
        columns["fell_back"] = cell.estimates(estimator, None).fell_back.repeat(width)
    return columns, {key: values.repeat(width) for key, values in fits.extra.items()}


def fits_of_cells(cells: Iterable[CellFits]) -> pd.DataFrame:
    """One row for each method, replication and reported coefficient, or for the fit if it has none.

    No column is lost to another of its name. A result such as `df` keeps its name, and a factor is
    then `factor_df`. An extra gives way to both, as `extra_df`.
    """
    each = [(cell.factors, *_results_of(cell, name)) for cell in cells for name in cell.estimators]
    taken = {name for _, results, _ in each for name in results}
    frames = []
    for factors, results, extras in each:
        columns = {
            f"factor_{name}" if name in taken else name: plain(value)
            for name, value in factors.items()
        }
        columns |= results
        for name, values in extras.items():
            columns[f"extra_{name}" if name in columns or name in factors else name] = values
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def row_key(row: dict[str, Any]) -> tuple[str, ...]:
    keys = sorted(row.keys() - {*VALUE_COLUMNS, MARKING, REACHED_AT})
    return tuple(f"{name}={label(row[name])}" for name in keys)


def key_columns(frame: pd.DataFrame) -> list[str]:
    return list(frame.columns[: list(frame.columns).index("value")])


def key_labels(frame: pd.DataFrame, keys: Sequence[str]) -> list[tuple[str, ...]]:
    """Each row's keys as text, empty where a key does not apply."""
    columns = [["" if pd.isna(value) else label(value) for value in frame[key]] for key in keys]
    return list(zip(*columns, strict=True)) if keys else [()] * len(frame)
