"""A column of a table of estimates as numbers, as labels or as the levels of a factor."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.readers.columns import as_label, holds_numbers, is_categorical, number_column, place
from simstudy.readers.numerals import as_entered, decimal_mark, is_number

_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_CODE = re.compile(r"0\d+")  # such as 011, for the covariates that were selected
_DECIMALS = re.compile(r"[.,](\d*[1-9]0*)$")


def _parsed(rows: pd.DataFrame, name: str, whole: pd.DataFrame) -> pd.Series:
    """The `whole` table may show a decimal mark that these of its rows leave in doubt."""
    texts = {cell for cell in rows[name].unique() if isinstance(cell, str)}
    if infinite := {text: float(text) for text in texts if _INFINITE.fullmatch(text)}:
        rows = rows.assign(**{name: rows[name].astype(object).map(lambda v: infinite.get(v, v))})
    mark = decimal_mark(whole, name, {text.strip() for text in texts}, of_model=False)
    return number_column(rows, name, mark, in_formula=False)


def numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    if holds_numbers(frame[name]):
        return number_column(frame, name).to_numpy()
    with suppress(ValueError, TypeError):  # most files need no more
        if frame.attrs.get("delimiter") in (",", None):
            return frame[name].replace({"NA": "nan", "": "nan"}).to_numpy(float)
    try:
        return _parsed(frame, name, frame).to_numpy()
    except TypeError:
        raise StudyError(f"column '{name}' must hold one number in each row") from None


def decisions(frame: pd.DataFrame, name: str) -> np.ndarray:
    values = numbers(frame, name)
    if (other := ~np.isnan(values) & (values != 0) & (values != 1)).any():
        raise StudyError(
            f"column '{name}', {place(frame, int(other.argmax()))}: {values[other][0]:g} is no "
            "decision. Write true and false, or 1 and 0; a p-value is named with p_value="
        )
    return values


def _distinct(frame: pd.DataFrame, name: str) -> tuple[np.ndarray, Any]:
    try:
        return pd.factorize(frame[name], use_na_sentinel=False)
    except TypeError:
        raise StudyError(f"column '{name}' must hold numbers or text") from None


def _texts(frame: pd.DataFrame, name: str) -> np.ndarray:
    codes, values = _distinct(frame, name)
    return np.array([*map(as_label, values)], object)[codes]


def outcome(frame: pd.DataFrame, name: str) -> np.ndarray:
    """A further column: as numbers if it holds them, else as text with None where it is missing."""
    if holds_numbers(frame[name]):
        return numbers(frame, name)
    head = frame.head(100)
    is_raw = "lines" in frame.attrs
    if is_raw and not any(map(_CODE.fullmatch, _texts(head, name))):
        with suppress(StudyError):
            _parsed(head, name, frame)  # text fails here, and sooner
            return numbers(frame, name)
    texts = _texts(frame, name)
    return np.where(pd.Series(texts).isin(["", "NA"] if is_raw else [""]), np.array(None), texts)


def labels(frame: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """Several columns make one label, to which any of them may add nothing."""
    parts = [_texts(frame, name) for name in names]
    joined = parts[0]
    if len(parts) > 1:
        codes, rows = pd.MultiIndex.from_arrays(parts).factorize()
        texts = [" ".join(text for text in row if text not in ("", "NA")) for row in rows]
        if len(set(texts)) < len(texts):  # as for (a, none) and (none, a)
            texts = [", ".join(text or "NA" for text in row) for row in rows]
        joined = np.array(texts, object)[codes]
    if (empty := joined == "").any():
        raise StudyError(f"column '{names[0]}' is empty on {place(frame, int(empty.argmax()))}")
    return joined


def as_whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _level(value: Any) -> Any:
    if isinstance(value, str):
        return as_label(value)
    return None if pd.isna(value) is True else as_entered(value)


def alike_as_numbers(texts: Sequence[Any]) -> list[str]:
    """Two labels such as 1.1 and 1.10, if there are any. 1 and 1.0 are one number."""
    seen: dict[str, str] = {}
    for text in texts:
        if isinstance(text, str) and is_number(text) and _DECIMALS.search(text):
            other = seen.setdefault(text.rstrip("0"), text)
            if other != text:
                return [other, text]
    return []


def _numbered(frame: pd.DataFrame, name: str, codes: np.ndarray, values: list[Any]) -> Any:
    """The numbers that a file's levels spell, or None if they are labels."""
    texts = [text for text in map(as_label, values) if text not in ("", "NA")]
    spelt = all(is_number(text) or _INFINITE.fullmatch(text) for text in texts)
    if not spelt or alike_as_numbers(values):
        return None
    firsts = frame[[name]].iloc[np.unique(codes, return_index=True)[1]]
    return [as_whole(_level(number)) for number in _parsed(firsts, name, frame)]


def levels(frame: pd.DataFrame, name: str, sort: bool = False) -> tuple[np.ndarray, list[Any]]:
    """Each row's code, and the levels that the codes stand for.

    They come as they first appear, unless they are numbers or categories and `sort` is set.
    """
    column, (codes, found) = frame[name], _distinct(frame, name)
    values, are_numbers = [*map(_level, found)], holds_numbers(column)
    is_text = (
        not are_numbers and not is_categorical(column) and any(isinstance(v, str) for v in values)
    )
    if is_text and (spelt := _numbered(frame, name, codes, values)):
        values, are_numbers = spelt, True
    order = list(range(len(values)))
    if sort and is_categorical(column):
        order.sort(key=lambda code: (values[code] is None, found.codes[code]))
    elif sort and are_numbers:
        order.sort(key=lambda code: (values[code] is None, values[code] or 0))
    positions = {
        value: at for at, value in enumerate(dict.fromkeys(values[code] for code in order))
    }
    return np.array([positions[value] for value in values])[codes], list(positions)
