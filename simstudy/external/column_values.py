"""A column of a table of estimates as numbers, labels, the levels of a factor, or statuses."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.factors import listed
from simstudy.core.fit import ERROR, NO_CONVERGENCE, OK, STATUS_NAMES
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


_SUCCESS = {"ok", "converged", "success", "successful", "succeeded", "optimal", "done", "completed"}
_YES = {"true", "t", "yes", "y", "1"}
_NO = {"false", "f", "no", "n", "0"}
_BLANK = {"", "na", "nan"}
_NAMES_SUCCESS = re.compile(r"(is|has)?[ _.]?(converged|success|ok|valid)", re.IGNORECASE)
_NAMES_STATUS = re.compile(r"status|conv|converge|convergence", re.IGNORECASE)
_NAMES_FAILURE = re.compile(r"(is|has)?[ _.]?(failed|failure|error)", re.IGNORECASE)
_MAY_NAME_FAILURE = re.compile(
    r"fail|err|warn|diverg|separat|singular|miss|(?<![a-z])(no|un)", re.IGNORECASE
)


def _word(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower().rstrip(".")


def looks_like_status(name: str) -> bool:
    patterns = _NAMES_SUCCESS, _NAMES_STATUS
    return (
        "converg" in name.lower()
        or name.lower() == "failed"
        or any(p.fullmatch(name) for p in patterns)
    )


def _successes(name: str, words: set[str]) -> set[str]:
    """A code is never guessed at: 0 is success for R's optim, and failure for Stata."""
    if words & _SUCCESS:
        return _SUCCESS
    if words <= _YES | _NO | _BLANK and _NAMES_SUCCESS.fullmatch(name):
        return _YES
    if words <= _YES | _NO | _BLANK and _NAMES_FAILURE.fullmatch(name):
        return _NO | _BLANK
    if words <= (_YES | _NO | _BLANK) - {"0", "1"} and _NAMES_STATUS.fullmatch(name):
        return _YES
    if words <= _YES - {"1"} and not _MAY_NAME_FAILURE.search(name):
        return _YES
    if words & _BLANK and not any(word in _YES | _NO or word.isdigit() for word in words):
        return _BLANK  # a column of complaints
    if words <= set(STATUS_NAMES):
        return _SUCCESS
    raise StudyError(
        f"cannot tell which value of column '{name}' means that a fit succeeded: it has "
        f"{', '.join(sorted(words)[:8])}. Say which with ok=VALUE, which from_table takes"
    )


def _failure(word: str) -> int:
    if word in STATUS_NAMES[1:]:
        return STATUS_NAMES.index(word)
    return NO_CONVERGENCE if re.search(r"converg|^conv ", word) else ERROR


def read_status(frame: pd.DataFrame, name: str | None, ok: Any) -> tuple[Any, Any]:
    """Each row's status and message. `ok` has the values that mean success, if the user says."""
    if name is None:
        return np.int8(OK), ""
    codes, values = pd.factorize(frame[name], use_na_sentinel=False)
    texts = [as_label(value) for value in values]
    words = [_word(text) for text in texts]
    if ok is None:
        good = _successes(name, set(words))
    elif (good := {_word(as_label(value)) for value in listed(ok)}).isdisjoint(words):
        raise StudyError(f"ok={ok!r} is not in column '{name}', which has {', '.join(texts[:8])}")
    statuses = [
        OK if word in good else _failure(f"{name} {word}".lower() if word in _NO else word)
        for word in words
    ]
    messages = [
        "" if word in good else f"{name} is '{text}'"
        for word, text in zip(words, texts, strict=True)
    ]
    return np.array(statuses, np.int8)[codes], np.array(messages, object)[codes]
