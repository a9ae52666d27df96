"""Another program's words for how a fit ended."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.factors import listed
from simstudy.core.status import ERROR, NO_CONVERGENCE, OK, STATUS_NAMES
from simstudy.readers.columns import as_label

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
