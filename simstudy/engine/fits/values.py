"""The values in a user's fit as arrays of the right shape, or an error that says what is wrong."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy.core.extras import as_text, is_word
from simstudy.core.labels import DefaultNames, Names, labels_of, listing

SCALARS = {float, int, bool, np.float64, np.int64, np.bool_}

# One sample's row, or the rows of a vectorised call, whose values have a leading axis.
Rows = int | range


class MissingAxis(ValueError):
    """A vectorised function's result does not have one entry for each sample."""


def each(rows: Rows) -> range:
    return range(rows, rows + 1) if isinstance(rows, int) else rows


def labels_on(value: Any, rows: Rows) -> Names | None:
    """In a vectorised call, an index counts the samples, so only keys and columns are labels."""
    one_sample = isinstance(rows, int)
    if isinstance(columns := getattr(value, "columns", None), list):  # a polars frame
        named = columns != [f"column_{j}" for j in range(len(columns))]
        return tuple(columns) if named and (not one_sample or len(value) == 1) else None
    if one_sample or isinstance(value, Mapping):
        return labels_of(value)
    return None if columns is None else labels_of(value.iloc[:1])


def given_names(names: Any) -> Names | None:
    if isinstance(names, DefaultNames):
        return None
    return (names,) if isinstance(names, str) else tuple(map(str, names))


def _floats(key: str, value: Any) -> np.ndarray:
    try:
        if hasattr(value, "filled"):  # a masked entry has no value, whatever lies under the mask
            return np.ma.filled(value.astype(float), np.nan)
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise TypeError(f"{key} must be numeric, not {value!r:.60}") from None


def has_words(value: Any) -> bool:
    if isinstance(value, float | int | str):
        return is_word(value)
    values = np.asarray(value)
    return values.dtype.kind in "OUT" and any(map(is_word, values.flat))


def categories(key: str, value: Any, rows: Rows) -> Any:
    """One text for each sample, or None where it is missing."""

    def category(entry: Any) -> str | None:
        if is_word(entry):
            return entry.encode(errors="replace").decode()
        if type(entry).__name__ == "NAType":  # pandas' missing text
            return None
        return as_text(_floats(key, entry).reshape(1))[0]

    return _one_each(key, np.vectorize(category, otypes=[object])(np.asarray(value, object)), rows)


def per_estimand(key: str, value: Any, rows: Rows, names: Names) -> Any:
    """One number for each name along the last axis. One `df` may serve for all."""
    if type(value) in SCALARS and isinstance(rows, int) and len(names) == 1:
        return value
    if isinstance(value, Mapping):
        if isinstance(rows, int) and SCALARS.issuperset(map(type, value.values())):
            return np.fromiter(value.values(), float, len(value))
        shared = key in ("df", "se")
        columns = [per_sample(f"{key}[{k!r}]", v, rows, shared) for k, v in value.items()]
        if isinstance(rows, int):
            return np.array(columns)
        return np.stack(np.broadcast_arrays(*columns), axis=-1)
    values = _floats(key, value)
    if isinstance(rows, int):
        values = values.ravel()
    elif values.ndim == 0 and (key in ("df", "se") or len(rows) == 1):
        values = values.reshape(1, 1)
    elif values.shape[:1] == (len(rows),):
        values = values.reshape(len(rows), -1)
    elif len(rows) == 1:
        values = values.reshape(1, -1)
    else:
        raise MissingAxis(f"{key} has shape {values.shape} for {len(rows)} samples")
    size = values.shape[-1]
    if size != len(names) and not (key == "df" and size == 1):
        raise ValueError(
            f"{key} has {size} value(s), but needs one for each of {listing(names)}. To give only "
            f"some, name them: {key}={{'{names[-1]}': value}}"
        )
    return values


def per_sample(key: str, value: Any, rows: Rows, may_be_shared: bool = True) -> Any:
    """One number for each sample."""
    if type(value) in SCALARS and isinstance(rows, int):
        return value
    return _one_each(key, _floats(key, value), rows, may_be_shared)


def _one_each(key: str, values: np.ndarray, rows: Rows, may_be_shared: bool = True) -> Any:
    count = len(each(rows))
    if values.size == count and (count == 1 or len(values) == count):
        return values.item() if isinstance(rows, int) else values.ravel()
    if values.ndim == 0 and may_be_shared:
        return values
    if count > 1 and values.shape[:1] != (count,):
        raise MissingAxis(f"{key} has shape {values.shape} for {count} samples")
    raise ValueError(
        f"{key} has {values.size // count} values, but must be one number. Give each a name of "
        "its own, as in {f'b{j}': value for j, value in enumerate(values)}"
    )
