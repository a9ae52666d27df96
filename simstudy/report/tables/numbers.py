"""Values and their Monte Carlo errors as text, with as many decimals as the errors justify."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from simstudy.report.names import Levels

MISSING = "--"
_MOST_DECIMALS = 7  # past which powers of ten are easier to read
_MOST_ADDED = 3
_HUGE = 1e7
# Below these, an error relative to its value, or a constant, is the arithmetic's own rounding.
_ROUNDING_ERROR, _ROUNDING_VALUE = 1e-10, 1e-13


class Numbers(NamedTuple):
    """For each row of the summary."""

    values: list[str]
    errors: list[str]


def _without_rounding(value: np.ndarray, mcse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    constant = np.isfinite(value) & (mcse <= _ROUNDING_ERROR * np.abs(value))
    vanishes = constant & (np.abs(value) < _ROUNDING_VALUE)
    return np.where(vanishes, 0.0, value), np.where(constant, 0.0, mcse)


def _decimals(value: np.ndarray, mcse: np.ndarray) -> int | None:
    """Enough for two digits of a typical error, or else four of a typical value."""
    for numbers, digits in ((mcse, 2), (np.abs(value), 4)):
        if len(positive := numbers[np.isfinite(numbers) & (numbers > 0)]):
            return max(digits - 1 - math.floor(math.log10(np.median(positive))), 0)
    return None


def _showing(value: np.ndarray, mcse: np.ndarray, usual: int) -> np.ndarray:
    """The decimals that each entry needs: the usual ones, unless those would hide it."""
    unit, size = 10.0**-usual, np.abs(value)
    with np.errstate(all="ignore"):
        for_error, for_value = 1 - np.floor(np.log10(mcse)), 2 - np.floor(np.log10(size))
    hidden = np.where(mcse > 0, (mcse <= unit / 2) & (size < 100 * unit), size < 10 * unit)
    hidden &= (size > 0) & ~(size < mcse)
    return np.where(hidden, np.fmin(for_error, for_value), usual).astype(int)


def _chosen_decimals(value: np.ndarray, mcse: np.ndarray, column: np.ndarray) -> np.ndarray:
    """One number for a measure, except in a column on quite another scale; within a column, one.

    An entry that would need far more than the rest of its column gets a power of ten instead.
    """
    usual, decimals = _decimals(value, mcse), np.zeros(len(value), int)
    for code in np.unique(column):
        own = column == code
        count = _decimals(value[own], mcse[own]) if (mcse[own] > 0).any() else None
        if count is None or (usual is not None and abs(count - usual) < 2):
            count = 2 if usual is None else usual
        needed = _showing(value[own], mcse[own], count)
        is_near = needed <= count + _MOST_ADDED
        decimals[own] = np.where(is_near, needed[is_near].max(initial=count), _MOST_DECIMALS + 1)
    return decimals


def _texts(numbers: np.ndarray, decimals: np.ndarray, powers: np.ndarray, nan: str) -> list[str]:
    decimals = np.where(powers & (numbers == 0), 0, decimals)
    powers = (powers & (numbers != 0)) | (np.abs(numbers) >= _HUGE)
    formats = np.array([f"z.{count}f" for count in range(decimals.max(initial=0) + 1)], object)
    chosen = np.where(powers, ".2e", formats[decimals]).tolist()
    texts = list(map(format, numbers.tolist(), chosen))
    for row in np.flatnonzero(np.isnan(numbers)):
        texts[row] = nan
    return texts


def format_numbers(
    value: np.ndarray,
    mcse: np.ndarray,
    measures: Levels,
    column: np.ndarray,
    digits: Mapping[str, int],
) -> Numbers:
    """`digits` has the decimals of those measures for which they are given."""
    value, mcse = _without_rounding(value, mcse)
    decimals, automatic = np.zeros(len(value), int), np.zeros(len(value), bool)
    for code, name in enumerate(measures.texts):
        own = measures.codes == code
        if name in digits:
            decimals[own] = digits[name]
        else:
            decimals[own] = _chosen_decimals(value[own], mcse[own], column[own])
            automatic[own] = True
    unit, tiny = 10.0**-decimals, automatic & (decimals > _MOST_DECIMALS)
    errors = _texts(mcse, decimals, tiny, "")
    for row in np.flatnonzero(~tiny & (mcse > 0) & (mcse <= unit / 2)):
        errors[row] = f"<{unit[row]:.{decimals[row]}f}"
    return Numbers(_texts(value, decimals, tiny, MISSING), errors)


def rounded(value: float, mcse: float, digits: int | None = None) -> tuple[str, str]:
    """For a sentence: to the place of the error's first digit, unless `digits` are given."""
    values, errors = _without_rounding(np.array([value], float), np.array([mcse], float))
    if digits is None:
        digits = _decimals(values, errors) or 0
        if 0 < errors[0] < math.inf:
            digits = -math.floor(math.log10(errors[0]))
            values, errors = values.round(digits), errors.round(digits)
    decimals = np.array([max(digits, 0)])
    powers = decimals > _MOST_DECIMALS
    return _texts(values, decimals, powers, MISSING)[0], _texts(errors, decimals, powers, MISSING)[
        0
    ]


def largest_error(value: np.ndarray, mcse: np.ndarray) -> str | None:
    """To two digits; None if no error is known."""
    _, mcse = _without_rounding(value, mcse)
    if np.isnan(mcse).all():
        return None
    largest = float(np.nanmax(mcse))
    if not 10.0 ** (1 - _MOST_DECIMALS) <= largest < _HUGE:
        return f"{largest:.2g}"
    return f"{largest:.{max(1 - math.floor(math.log10(largest)), 0)}f}"
