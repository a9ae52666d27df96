"""A table of estimates made elsewhere, checked and put under our own column names."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError, unknown
from simstudy.core.factors import check_keys, listed
from simstudy.core.fit import INFERENCE
from simstudy.external.status_column import looks_like_status, read_status
from simstudy.readers.columns import as_text, holds_numbers, number_column, place
from simstudy.readers.numerals import decimal_mark, is_number

NUMBERS = ("estimate", *INFERENCE)
ROLES = (*NUMBERS, "estimator", "coefficient", "replication", "status")
EXTRA = "extra_"
SOLE_ESTIMATOR, SOLE_COEFFICIENT = "estimate", "theta"

# Morris, White and Crowther's names, which are taken if ours are absent.
_ALSO_CALLED = {"estimator": "method", "coefficient": "estimand"}
_OUR_OWN = ("used", "message")  # in `Results.fits()`
_MAX_LEVELS = 50


@dataclass
class LongTable:
    """Attributes:
    rows: `cell`, a position in `cells`; the `ROLES` that the table has, always with the last four;
        `truth`, `message`, and further numbers under `EXTRA` and their name.
    columns: The user's name for each role that the table has.
    paired: Whether a replication is the same sample for every estimator.
    """

    rows: pd.DataFrame
    factors: list[str]
    cells: list[dict[str, Any]]
    columns: dict[str, str]
    paired: bool
    remarks: list[str]


def _find_columns(
    frame: pd.DataFrame, named: Mapping[str, str | None], taken: Sequence[str]
) -> dict[str, str]:
    for role, name in named.items():
        if isinstance(name, list | tuple | Mapping):
            raise StudyError(
                f"{role} takes one column. If each method has its own, make the table long "
                "first, as with pandas.melt or R's pivot_longer, and name the methods' column"
            )
    columns = {role: str(name) for role, name in named.items() if name is not None}
    for role, name in columns.items():
        check_keys([name], frame.columns, f"column for {role}")
    for role in ROLES:
        if role not in columns and role in frame and role not in columns.values():
            columns[role] = role
    for role, name in _ALSO_CALLED.items():
        unused = name in frame and name not in (*columns.values(), *taken)
        if role not in columns and unused and frame[name].nunique() > 1:
            columns[role] = name
    return columns


def _parsed(rows: pd.DataFrame, name: str, whole: pd.DataFrame) -> pd.Series:
    """The `whole` table may show a decimal mark that these of its rows leave in doubt."""
    texts = {cell.strip() for cell in rows[name].unique() if isinstance(cell, str)}
    mark = decimal_mark(whole, name, texts, of_model=False)
    return number_column(rows, name, mark, in_formula=False)


def _numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    if not holds_numbers(frame[name]):
        with suppress(ValueError, TypeError):  # R writes Inf, and most files need no more
            if frame.attrs.get("delimiter") in (",", None):
                return frame[name].replace({"NA": "nan", "": "nan"}).to_numpy(float)
    return _parsed(frame, name, frame).to_numpy()


def _labels(frame: pd.DataFrame, name: str) -> np.ndarray:
    codes, values = pd.factorize(frame[name], use_na_sentinel=False)
    labels = np.array([as_text(value) for value in values], object)[codes]
    if (labels == "").any():
        raise StudyError(
            f"column '{name}' is empty on {place(frame, int(np.argmax(labels == '')))}"
        )
    return labels


def _whole(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _is_categorical(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def _levels(frame: pd.DataFrame, name: str, sort: bool = False) -> tuple[np.ndarray, list[Any]]:
    """Each row's code, and the values that the codes stand for. A file's text may be numbers."""
    column = frame[name]
    has_order = _is_categorical(column) or holds_numbers(column)
    if "lines" in frame.attrs:
        distinct = frame[[name]].drop_duplicates()
        if all(is_number(text) for text in set(map(as_text, distinct[name])) - {"", "NA"}):
            numbers = np.array([*map(_whole, _parsed(distinct, name, frame))], object)
            column, has_order = numbers[pd.factorize(column, use_na_sentinel=False)[0]], True
    try:
        codes, values = pd.factorize(column, sort=sort and has_order, use_na_sentinel=False)
    except TypeError:
        raise StudyError(f"column '{name}' must hold numbers or text") from None
    plain = [value.item() if isinstance(value, np.generic) else value for value in values]
    return codes, [None if pd.isna(value) is True else value for value in plain]


def _cells(
    frame: pd.DataFrame, factors: list[str], sort: bool
) -> tuple[np.ndarray, list[dict[str, Any]]]:
    cell, levels = np.zeros(len(frame), int), {name: _levels(frame, name, sort) for name in factors}
    for codes, values in levels.values():
        cell = pd.factorize(cell * len(values) + codes, sort=sort)[0]
    firsts = np.unique(cell, return_index=True)[1]
    return cell, [{n: values[codes[i]] for n, (codes, values) in levels.items()} for i in firsts]


def _truth(frame: pd.DataFrame, truth: Any, coefficients: pd.Series) -> Any:
    if truth is None:
        return np.nan
    if isinstance(truth, str):
        check_keys([truth], frame.columns, "column for truth")
        return _numbers(frame, truth)
    if isinstance(truth, Real):
        return float(truth)
    if not isinstance(truth, Mapping) or not all(isinstance(v, Real) for v in truth.values()):
        raise StudyError("truth must be a number, a column's name, or a number for each estimand")
    values = {as_text(name): float(value) for name, value in truth.items()}
    for name in coefficients.unique():
        if name == SOLE_COEFFICIENT and name not in values:
            raise StudyError(
                "truth has a number for each estimand, so name their column with coefficient=. A "
                "truth that differs by a factor must be a column"
            )
        if name not in values:
            raise StudyError(
                f"truth lacks an estimand of the table: {unknown('key', name, values)}"
            )
    return coefficients.map(values)


def _looks_like_factor(column: pd.Series) -> bool:
    """It has a few values, none of them rare."""
    with suppress(TypeError):
        if column.iloc[:2000].nunique() <= _MAX_LEVELS:
            counts = column[column != ""].value_counts()
            counts = counts[counts > 0]
            return 1 < len(counts) <= _MAX_LEVELS and counts.min() >= max(2, 0.1 * counts.max())
    return False


def _pooled_columns(frame: pd.DataFrame, unused: list[str], groups: pd.Series) -> list[str]:
    """Those that look like factors, with repeated levels among rows summarised together."""
    likely = [name for name in unused if _looks_like_factor(frame[name])]
    sizes = groups.groupby(groups).size()
    levels = {name: frame[name].groupby(groups).nunique() for name in likely}
    return [name for name, own in levels.items() if ((own > 1) & (own < sizes)).any()]


def _in_regular_order(rows: pd.DataFrame) -> bool:
    """Whether in each cell the estimators come in equal blocks, or take turns."""
    samples = rows.groupby(["cell", "coefficient"], sort=False)
    for _, names in samples["estimator"]:
        codes, found = pd.factorize(names)
        each, spare = divmod(len(codes), len(found))
        order = np.arange(len(found))
        patterns = order.repeat(each), np.tile(order, each)
        if spare or not any(np.array_equal(codes, pattern) for pattern in patterns):
            return False
    return True


def _number_replications(rows: pd.DataFrame, groups: pd.Series) -> tuple[bool, list[str]]:
    """Fill in `replication` if need be. Returns whether it pairs the estimators, and remarks."""
    several = rows.groupby("cell")["estimator"].nunique().max() > 1
    if "replication" in rows:
        if not several or rows.duplicated(["cell", "coefficient", "replication"]).any():
            return True, []
        paired, remark = False, "No replication is shared by two estimators, so none are paired."
    elif paired := _in_regular_order(rows):
        remark = (
            "No column numbers the replications, so estimators are paired by their rows' order."
        )
    else:
        remark = (
            "No column numbers the replications and the rows are in no regular order, so the "
            "estimators are not paired."
        )
    rows["replication"] = rows.groupby(groups).cumcount()
    return paired, [remark] if several else []


def _doubts(rows: pd.DataFrame, columns: Mapping[str, str]) -> Iterator[str]:
    for role, name in columns.items():
        if role != name and _ALSO_CALLED.get(role) == name:
            yield f"The column '{name}' is read as the {role}."
    if "se" in rows and (count := (rows["se"] < 0).sum()):
        yield f"Column '{columns['se']}' has {count:,} negative values, which count as missing."
    if "p_value" in rows and (count := ((rows["p_value"] < 0) | (rows["p_value"] > 1)).sum()):
        yield f"Column '{columns['p_value']}' has {count:,} values that cannot be p-values."


def _refuse_repeats(frame: pd.DataFrame, rows: pd.DataFrame, pooled: list[str]) -> None:
    repeated = rows.duplicated(["cell", "estimator", "coefficient", "replication"])
    if repeated.any():
        hint = f" The rows differ in {', '.join(pooled)}." if pooled else ""
        raise StudyError(
            f"a replication appears twice for one estimator ({place(frame, repeated.argmax())}); "
            f"is a factor missing in by, or a column to be named as estimator or coefficient?{hint}"
        )


def require_frame(table: Any) -> pd.DataFrame:
    if hasattr(table, "to_pandas"):  # polars and Arrow
        return table.to_pandas()
    if not isinstance(table, pd.DataFrame):
        raise StudyError(f"the table must be a DataFrame, not {type(table).__name__}")
    return table


def read_long_table(
    frame: pd.DataFrame,
    named: Mapping[str, str | None],
    truth: Any,
    by: Any,
    ok: Any = None,
    sort: bool = False,
) -> LongTable:
    """`named` has the user's column for some of the `ROLES`; the rest are looked for by name.

    Levels come as they first appear, unless they are numbers or categories and `sort` is set.
    """
    if frame.empty:
        raise StudyError("the table has no rows")
    indices = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(indices).reset_index(drop=True).rename(columns=str)
    if frame.columns.has_duplicates:
        raise StudyError(f"two columns are named '{frame.columns[frame.columns.duplicated()][0]}'")
    by = list(dict.fromkeys(map(str, listed(by))))
    check_keys(by, frame.columns, "column in by")
    columns = _find_columns(frame, named, by)
    factors = [name for name in by if name not in map(columns.get, ("estimator", "coefficient"))]
    cell, cells = _cells(frame, factors, sort)
    rows = pd.DataFrame(
        {"cell": cell, "estimator": SOLE_ESTIMATOR, "coefficient": SOLE_COEFFICIENT}
    )
    if isinstance(truth, Mapping) and len(truth) == 1:
        rows["coefficient"] = str(*truth)
    for role, name in columns.items():
        if role in NUMBERS:
            rows[role] = _numbers(frame, name)
        elif role == "replication":
            codes, values = _levels(frame, name)
            whole = [*map(_whole, values)]
            numbered = all(isinstance(value, int) for value in whole)
            rows[role] = np.array(whole)[codes] if numbered else _labels(frame, name)
        elif role != "status":
            rows[role] = _labels(frame, name)
    rows["truth"] = _truth(frame, truth, rows["coefficient"])
    rows["status"], rows["message"] = read_status(frame, columns.get("status"), ok)
    for name in frame.columns:
        if name not in factors and name not in columns.values():
            with suppress(StudyError):
                if holds_numbers(frame[name]) or "lines" in frame.attrs:
                    _parsed(frame.head(100), name, frame)  # text fails here, and sooner
                    rows[EXTRA + name] = _numbers(frame, name)

    used = [*factors, *columns.values(), truth if isinstance(truth, str) else ""]
    unused = [name for name in frame.columns if name not in used and name not in _OUR_OWN]
    groups = rows.groupby(["cell", "estimator", "coefficient"], sort=False).ngroup()
    pooled = _pooled_columns(frame, unused, groups)
    if "replication" in rows:
        _refuse_repeats(frame, rows, pooled)
    paired, remarks = _number_replications(rows, groups)
    remarks += _doubts(rows, {r: n for r, n in columns.items() if r in NUMBERS or not named.get(r)})
    if pooled:
        remarks.append(
            f"Rows that differ in {', '.join(pooled)} are summarised together. Name a factor in "
            "by, and a column of methods as the estimator."
        )
    if "status" not in columns:
        flags = [name for name in unused if looks_like_status(name) and frame[name].nunique() > 1]
        remarks += [f"The column '{name}' is not used as the fits' status." for name in flags]
    for role in ("estimator", "coefficient"):
        if sort and role in columns and _is_categorical(column := frame[columns[role]]):
            rows = rows.iloc[np.argsort(column.cat.codes[rows.index].to_numpy(), kind="stable")]
    return LongTable(rows, factors, cells, columns, paired, remarks)
