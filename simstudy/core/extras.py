"""The entries of `Fit.extra` over many fits: floats with NaN, or text with None, where missing."""

import re
from collections.abc import Sequence

import numpy as np

from simstudy.core.factors import label

# A leading zero or sixteen digits make a code, such as 011 for a selected model, and no number.
_NUMERAL = re.compile(
    r"\s*[+-]?(((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)\s*", re.IGNORECASE
)


def is_text(values: np.ndarray) -> bool:
    return values.dtype == object


def is_word(value: object) -> bool:
    """Whether a value is text that does not merely spell a number."""
    return isinstance(value, str) and not _NUMERAL.fullmatch(value)


def as_text(values: np.ndarray) -> np.ndarray:
    """Numbers among text are categories too, as in the stages 1, 2 and "final"."""
    if is_text(values):
        return values
    return np.array([None if np.isnan(value) else label(value) for value in values], object)


def blanked(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    return np.where(where, np.array(None) if is_text(values) else np.nan, values)


def joined(pieces: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([*map(as_text, pieces)] if any(map(is_text, pieces)) else pieces)
